"""Text to a syntax tree, by lark's LALR parser and the grammars in grammar/*.lark."""

import os
import re
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Token
from lark.exceptions import UnexpectedCharacters, UnexpectedToken
from lark.lark import PostLex
from lark.parsers.lalr_interactive_parser import InteractiveParser

from qknit import progress
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.grammar import grammar_text
from qknit.formats.reading.plain_syntax import RUN, RUN_IN_A_GATE, RUN_TERMINAL
from qknit.formats.reading.source import Source, SyntaxTree
from qknit.formats.reading.syntax_errors import FailedParse

# What a word processor or a PDF puts in place of ASCII. Each becomes one character, so columns stay right.
TYPOGRAPHY_TO_ASCII = str.maketrans("−–‐‑×·⋅∗÷“”‘’\u200b\ufeff", "----****/\"\"''  ")

# No statement of .qk can end with one of these, so after it the statement goes on in the next line.
_CONTINUES_LINE = frozenset("+ - * / // % ** , = ~ .. == != < <= > >= and or not".split())

_LANDMARKS = frozenset(("SEMICOLON", "_NEWLINE", "LBRACE", "RBRACE", "GATE"))  # tokens around which statements start
_CHARACTERS_PER_REPORT = 50_000
_READING_PER_PARSING = 1.5  # running the statements takes about half as long as parsing them

# How many of the latest tokens are kept, so that an error can find the start of its statement.
_REMEMBERED_TOKENS = 200


def parse_tree(
    source: Source, language: str, start: str = "program", refused: Mapping[str, str] = {}, caret_is_power: bool = False
) -> SyntaxTree:
    """The syntax tree of a text, from the rule ``start`` of the grammar of ``language``.

    ``refused`` has keywords that the grammar leaves out, each with the message for a statement that starts with it.
    ``caret_is_power`` is for OpenQASM 2, which shares its grammar with version 3.
    """
    grammar = _load_grammar(language)
    # The tokens are fed one by one, so that after a mistake the parser can be asked what it would have accepted.
    text = source.text.translate(TYPOGRAPHY_TO_ASCII)
    parser = grammar.parse_interactive(text, start)
    latest_tokens: deque[Token] = deque(maxlen=_REMEMBERED_TOKENS)
    reading = _Reading(parser, text, has_plain_runs=language == "qasm")
    try:
        for token in parser.lexer_thread.lex(parser.parser_state):  # type: ignore[no-untyped-call]
            if caret_is_power and token.value == "^":
                token.type = "POWER"
            latest_tokens.append(token)
            parser.parser_state.feed_token(token)
            if token.type in _LANDMARKS:
                run = reading.plain_run_after(token)
                if run is not None:
                    parser.parser_state.feed_token(run)
                    latest_tokens.append(run)
        tree: SyntaxTree = parser.feed_token(_end_token(latest_tokens))
    except _NestedTooDeep as error:
        message = f"brackets are nested past the limit of {limits.NESTING}."
        raise source.error(error.bracket, message, kind=LimitError) from None
    except (UnexpectedCharacters, UnexpectedToken) as error:
        failure = FailedParse(source=source, grammar=grammar, parser=parser, tokens=latest_tokens, refused=refused)
        raise failure.explain(error) from None
    return tree


def children(tree: SyntaxTree | None) -> list[Any]:
    """The parts of a tree; an optional one that is absent has none. Its rule in the grammar says what each part is."""
    if tree is None:
        return []
    return tree.children


@cache
def _load_grammar(language: str) -> Lark:
    is_qk = language == "qk"
    start_rules = ["program"]
    if is_qk:
        start_rules.append("observable")
    tracker = _BracketTracker(joins_lines=is_qk)
    return Lark(grammar_text(language), parser="lalr", start=start_rules, postlex=tracker, cache=_tables_file(language))


def _tables_file(language: str) -> str | bool:
    """Where lark keeps a grammar's tables, which take longer to work out than a small run does; or False.

    They go beside Python's own compiled files. lark makes them anew if they are damaged or out of date.
    """
    folder = Path(__file__).with_name("__pycache__")
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
    return os.access(folder, os.W_OK) and str(folder / f"{language}.tables")


class _Reading:
    """Follows the lexer from statement to statement, to take over plain runs and to tell how long is left."""

    def __init__(self, parser: InteractiveParser, text: str, has_plain_runs: bool):
        self._place = parser.lexer_thread.state.line_ctr  # type: ignore[union-attr]
        self._text = text
        self._has_plain_runs = has_plain_runs
        self._open_braces = 0
        self._is_in_gate = False
        self._started = time.monotonic()
        self._next_report = _CHARACTERS_PER_REPORT

    def plain_run_after(self, landmark: Token) -> Token | None:
        """The plain statements that come next in the text, if there are any. The lexer then goes on after them."""
        if self._place.char_pos > self._next_report:
            self._report()
        if not self._has_plain_runs:
            return None

        if landmark.type == "GATE":
            self._is_in_gate = not self._open_braces
        elif landmark.type == "LBRACE":
            self._open_braces += 1
        elif landmark.type == "RBRACE":
            self._open_braces -= 1
            self._is_in_gate &= self._open_braces > 0

        if landmark.type == "SEMICOLON" and not self._open_braces:
            return self._taken(RUN)
        if landmark.type in ("SEMICOLON", "LBRACE") and self._is_in_gate and self._open_braces == 1:
            return self._taken(RUN_IN_A_GATE)
        return None

    def _taken(self, pattern: re.Pattern[str]) -> Token | None:
        place = self._place
        match = pattern.match(self._text, place.char_pos)
        if match is None:
            return None
        gap, statements = match.groups()
        place.feed(gap)
        run = Token(RUN_TERMINAL, statements, start_pos=place.char_pos, line=place.line, column=place.column)
        place.feed(statements)
        run.end_line = place.line
        run.end_column = place.column
        return run

    def _report(self) -> None:
        done = self._place.char_pos
        seconds_so_far = time.monotonic() - self._started
        progress.expect(seconds_so_far * (_READING_PER_PARSING * len(self._text) / done - 1))
        self._next_report = done + _CHARACTERS_PER_REPORT


def _end_token(tokens: deque[Token]) -> Token:
    """The token that tells the parser that the text is over. It has the place of the last real one."""
    if tokens:
        return Token.new_borrow_pos("$END", "", tokens[-1])
    return Token("$END", "")


class _NestedTooDeep(Exception):
    def __init__(self, bracket: Token):
        self.bracket = bracket


class _BracketTracker(PostLex):
    """Stands between the lexer and the parser. It limits nesting, and drops the line ends that end no statement."""

    def __init__(self, joins_lines: bool):
        # The lexer looks only for what the grammar allows next, and for these.
        self.always_accept = ("_NEWLINE",) if joins_lines else ()

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        open_brackets: list[Token] = []
        previous = Token("", "")
        for token in stream:
            # The token of an opening brace includes the blank lines before it, so only the last character tells.
            last_character = token[-1]
            if token.type == "_NEWLINE":
                if _statement_goes_on(open_brackets, previous):
                    continue
            elif last_character in "([{":
                open_brackets.append(token)
                if len(open_brackets) > limits.NESTING:
                    raise _NestedTooDeep(token)
            elif last_character in ")]}" and open_brackets:
                open_brackets.pop()
            previous = token
            yield token


def _statement_goes_on(open_brackets: list[Token], previous: Token) -> bool:
    """Whether a line ends inside round or square brackets, or after an operator or a comma."""
    if open_brackets and open_brackets[-1][-1] != "{":
        return True
    return previous.lower() in _CONTINUES_LINE
