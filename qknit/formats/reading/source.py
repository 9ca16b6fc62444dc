"""A text with its name, and errors that point into it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from lark import Token

from qknit.errors import InputError, QknitError

Syntax: TypeAlias = Any


class Source(NamedTuple):
    name: str
    text: str

    def error(
        self, where: Syntax, message: str, notes: Sequence[str] = (), kind: type[QknitError] = InputError
    ) -> QknitError:
        """An error at a token, or at the start of a tree."""
        token = first_token(where)
        return self.error_at(token.line or 1, token.column or 1, message, notes, kind, len(token))

    def error_at(
        self,
        line: int,
        column: int,
        message: str,
        notes: Sequence[str] = (),
        kind: type[QknitError] = InputError,
        width: int = 1,
    ) -> QknitError:
        lines = self.text.split("\n", line)
        start = max(0, column - 80)  # of a very long line, only the part at fault
        shown = "".join(c if c.isprintable() else " " for c in lines[min(line, len(lines)) - 1][start : column + 80])
        caret = " " * (column - 1 - start) + "^" * max(1, min(width, len(shown) - column + 1 + start))
        gutter = " " * len(str(line))
        parts = [f"{self.name}:{line}:{column}: {message}", f" {line} | {shown}".rstrip(), f" {gutter} | {caret}"]
        error = kind("\n".join([*parts, *(f" {gutter} = {note}" for note in notes)]))
        error.line, error.column = line, column
        return error


def first_token(where: Syntax) -> Token:
    stack = [where]
    while stack:
        node = stack.pop()
        if isinstance(node, Token):
            return node
        if node is not None:
            stack.extend(reversed(node.children))
    return Token("", "")
