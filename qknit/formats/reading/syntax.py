"""Text to syntax trees with lark, and errors that point into the text."""

import re
import unicodedata
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedCharacters, UnexpectedToken
from lark.lark import PostLex

from qknit.errors import LimitError, QknitError
from qknit.formats import limits
from qknit.formats.reading.source import Source
from qknit.wording import listing, suggestion

Syntax: TypeAlias = Any  # a lark Tree or Token, whose children each grammar rule lays out in its own way

# What a word processor or a PDF puts in place of ASCII. One for one, so columns stay right.
_TYPOGRAPHY = str.maketrans("−–‐‑×·⋅∗÷“”‘’\u200b\ufeff", "----****/\"\"''  ")
_TERMINALS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a quoted name",
    "COMPARE": "a comparison",
    "TYPE": "a type",
    "MODIFIER": "a gate modifier",
    "PHYSICAL": "a physical qubit",
    "DURATION": "a duration",
    "_NEWLINE": "the end of the line",
    "$END": "the end of the text",
    "_OPEN": "'{'",
    "_ELSE": "'else'",
    **dict.fromkeys(("STAR", "SLASH", "FLOOR", "PERCENT", "POWER"), "an operator"),
}
_CONTINUING = frozenset("+ - * / // % ** , = ~ .. == != < <= > >= and or not".split())


def children(tree: Syntax) -> list[Syntax]:
    """Of an optional part, which may be absent."""
    return [] if tree is None else list(tree.children)


class _Brackets(PostLex):
    """Limits nesting, and in .qk lets a statement go on inside brackets and after an operator or a comma."""

    def __init__(self, joins_lines: bool):
        self.always_accept = ("_NEWLINE",) if joins_lines else ()

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        opened: list[Token] = []
        previous = Token("", "")
        for token in stream:
            last = token[-1]
            if token.type == "_NEWLINE":
                if (opened and opened[-1][-1] != "{") or previous.lower() in _CONTINUING:
                    continue
            elif last in "([{":
                opened.append(token)
                if len(opened) > limits.NESTING:
                    raise _TooDeep(token)
            elif last in ")]}" and opened:
                opened.pop()
            previous = token
            yield token


class _TooDeep(Exception):
    pass


@cache
def _parser(language: str) -> Lark:
    package = Path(__file__).parents[2]
    folder = package / "grammar" if (package / "grammar").is_dir() else package.parent / "grammar"
    names = [language] if language == "qsim" else [language, "expression"]
    return Lark(
        "\n".join((folder / f"{name}.lark").read_text(encoding="utf-8") for name in names),
        parser="lalr",
        start=["program", "observable"] if language == "qk" else "program",
        postlex=_Brackets(joins_lines=language == "qk"),
    )


def parse_tree(source: Source, language: str, start: str = "program", refused: Mapping[str, str] = {}) -> Tree[Token]:
    """``refused`` words the error for a line that starts with a keyword which the grammar leaves out."""
    parser = _parser(language)
    reading: Any = parser.parse_interactive(source.text.translate(_TYPOGRAPHY), start)
    tokens: deque[Token] = deque(maxlen=200)  # the latest, for an error to quote
    try:
        for token in reading.lexer_thread.lex(reading.parser_state):
            tokens.append(token)
            reading.parser_state.feed_token(token)
        tree: Tree[Token] = reading.feed_token(
            Token.new_borrow_pos("$END", "", tokens[-1]) if tokens else Token("$END", "")
        )
    except _TooDeep as error:
        message = f"brackets are nested past the limit of {limits.NESTING}."
        raise source.error(error.args[0], message, kind=LimitError) from None
    except UnexpectedCharacters as error:
        character = source.text[error.pos_in_stream or 0]
        name = f" ({unicodedata.name(character, f'U+{ord(character):04X}').lower()})" * (not " " < character <= "~")
        found = Token("", character, line=error.line, column=error.column)
        raise _unexpected(
            source, parser, reading, found, f"the character {character!r}{name}", tokens, refused
        ) from None
    except UnexpectedToken as error:
        found = error.token
        before = [token for token in tokens if token is not found]
        described = _TERMINALS[found.type] if found.type in ("_NEWLINE", "$END") else repr(found.split()[-1][:40])
        raise _unexpected(source, parser, reading, found, described, before, refused) from None
    return tree


def _unexpected(
    source: Source,
    parser: Lark,
    reading: Any,
    found: Token,
    described: str,
    before: Sequence[Token],
    refused: Mapping[str, str],
) -> QknitError:
    statement: list[Token] = []
    for token in reversed(before):
        if token.type == "_NEWLINE" or token[-1] in ";{}":
            break
        statement.append(token)
    first = statement[-1] if statement else found
    if first in refused:
        return source.error(first, refused[first])
    words = {terminal.name: terminal.pattern.value for terminal in parser.terminals}
    acceptable = [name for name in reading.choices() if name.isupper() and _accepts(reading, name)]
    accepted = {_TERMINALS.get(name) or f"'{words[name]}'" for name in acceptable}
    if "an operator" in accepted:
        accepted -= {"'+'", "'-'"}
    if "the end of the line" in accepted:
        accepted -= {"the end of the text", "';'"}
    if not statement and "a name" in accepted:
        accepted = {"a statement"}
    after = f" after '{statement[0]}'" if statement else ""
    message = f"found {described}{after}; expected {listing(sorted(accepted, reverse=True), most=12, last='or')}."
    if first.type == "NAME" and statement:
        keywords = [word for word in words.values() if re.fullmatch("[a-zA-Z]{4,}", word)]
        message += suggestion(first, keywords) if len(first) > 3 else ""
    if found.type in ("_NEWLINE", "$END") or (statement and statement[0].line != found.line):
        # What is missing belongs at the end of the unfinished statement, not on the line that follows it.
        last = statement[0] if statement else next((t for t in reversed(before) if t.strip()), found)
        return source.error_at(last.end_line or 1, last.end_column or 1, message)
    return source.error(found, message)


def _accepts(reading: Any, terminal: str) -> bool:
    """Whether the parser could shift this terminal. Its table alone allows more, and trying would copy the tree."""
    states = list(reading.parser_state.state_stack)
    table = reading.parser_state.parse_conf
    while terminal in table.states[states[-1]]:
        action, rule = table.states[states[-1]][terminal]
        if action.name == "Shift":
            return True
        del states[len(states) - len(rule.expansion) :]
        states.append(table.states[states[-1]][rule.origin.name][1])
        if terminal == "$END" and states[-1] == table.end_state:
            return True
    return False
