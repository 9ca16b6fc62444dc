"""A text with its name, and errors that point into it.

An error looks like this. The lines after the carets are its notes::

    ring.qk:4:7: index 6 is out of range: 'q' takes 0 to 5.
     4 |   h q[i + 1]
       |       ^
       = with i = 5
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from lark import Token, Tree

from qknit.errors import InputError, QknitError

# A match of one rule of a grammar: ``data`` is the rule's name, and ``children`` are its parts.
SyntaxTree: TypeAlias = Tree[Token]
# A tree or a leaf. A `Token` is a string that also knows its terminal, as ``type``, and its line and column.
SyntaxNode: TypeAlias = Token | SyntaxTree

# Of a very long line, an error quotes only this many characters on each side of the mistake.
_QUOTED_EACH_SIDE = 80


class Source(NamedTuple):
    """A text that is being read."""

    name: str  # what errors call it: a file's path, an option's name, or "<text>"
    text: str

    def error(
        self, where: SyntaxNode, message: str, notes: Sequence[str] = (), kind: type[QknitError] = InputError
    ) -> QknitError:
        """An error that underlines a token, or the first token of a tree. The caller raises it."""
        token = first_token(where)
        return self.error_at(token.line or 1, token.column or 1, message, notes, kind, width=len(token))

    def error_at(
        self,
        line: int,
        column: int,
        message: str,
        notes: Sequence[str] = (),
        kind: type[QknitError] = InputError,
        width: int = 1,
    ) -> QknitError:
        """An error that underlines ``width`` characters from a line and column, both counted from 1."""
        start = max(0, column - _QUOTED_EACH_SIDE)
        quoted = _printable(self._line(line)[start : column + _QUOTED_EACH_SIDE])
        indent = column - 1 - start
        carets = "^" * max(1, min(width, len(quoted) - indent))
        gutter = " " * len(str(line))

        message_lines = [
            f"{self.name}:{line}:{column}: {message}",
            f" {line} | {quoted}".rstrip(),
            f" {gutter} | {' ' * indent}{carets}",
        ]
        message_lines += [f" {gutter} = {note}" for note in notes]
        error = kind("\n".join(message_lines))
        error.line = line
        error.column = column
        return error

    def _line(self, number: int) -> str:
        """The line of this number, or the last one if there are fewer."""
        lines = self.text.split("\n", number)
        return lines[min(number, len(lines)) - 1]


def first_token(node: SyntaxNode) -> Token:
    """The leftmost token under a node, or an empty token if it has none."""
    # A tree may be deeper than Python's limit on recursion. An optional part that is absent is None.
    stack: list[SyntaxNode | None] = [node]
    while stack:
        candidate = stack.pop()
        if isinstance(candidate, Token):
            return candidate
        if candidate is not None:
            stack.extend(reversed(candidate.children))
    return Token("", "")


def _printable(text: str) -> str:
    """The text with a space for each control character, which a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)
