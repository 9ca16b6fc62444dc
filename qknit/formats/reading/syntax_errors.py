"""The message for text that a grammar does not accept: what was found, and what could have stood there."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lark import Lark, Token
from lark.exceptions import UnexpectedCharacters, UnexpectedToken
from lark.parsers.lalr_interactive_parser import InteractiveParser

from qknit.errors import QknitError
from qknit.formats.reading.source import Source
from qknit.wording import listing, suggestion

# What a message calls a terminal of the grammars. Any other is a fixed word or sign, which is quoted.
_TERMINAL_DESCRIPTIONS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a quoted name",
    "COMPARE": "a comparison",
    "TYPE": "a type",
    "MODIFIER": "a gate modifier",
    "PHYSICAL": "a physical qubit",
    "DURATION": "a duration",
    "ASSIGN": "'='",
    "INVERT": "'!'",
    "QUALIFIER": "'const'",
    **dict.fromkeys(("_ARRAY", "_BOX", "_DELAY", "_DURATION_TYPE", "DIRECTIVE"), "a statement"),
    "_NEWLINE": "the end of the line",
    "$END": "the end of the text",
    "_OPEN": "'{'",
    "_ELSE": "'else'",
    **dict.fromkeys(("STAR", "SLASH", "FLOOR", "PERCENT", "POWER", "LOOSE"), "an operator"),
}
_HINTS = {"rotate": " A rotation takes a product of Paulis, as in 'rotate(0.3) X(q[0]) * Z(q[1])'."}
_ENDS = ("_NEWLINE", "$END")

_LONGEST_QUOTE = 40  # characters of the token that was found
_MOST_ALTERNATIVES = 12  # that a message lists
_SHORTEST_MISSPELLING = 4  # letters; a shorter word is too easily close to another by chance


class FailedParse(NamedTuple):
    """The parser at the moment when it met a mistake."""

    source: Source
    grammar: Lark
    parser: InteractiveParser
    tokens: Sequence[Token]  # the latest that were read, in order
    refused: Mapping[str, str]  # the message for each keyword that the grammar leaves out

    def explain(self, error: UnexpectedCharacters | UnexpectedToken) -> QknitError:
        """The error to raise in place of lark's."""
        if isinstance(error, UnexpectedCharacters):
            character = self.source.text[error.pos_in_stream or 0]
            found = Token("", character, line=error.line, column=error.column)
            return self._unexpected(found, _describe_character(character))
        return self._unexpected(error.token, _describe_token(error.token))

    def _unexpected(self, found: Token, description: str) -> QknitError:
        tokens_before = [token for token in self.tokens if token is not found]
        statement = _unfinished_statement(tokens_before)
        first_word = statement[0] if statement else found
        if first_word in self.refused:
            return self.source.error(first_word, self.refused[first_word])

        expected = self._expected(starts_statement=not statement)
        if statement:
            hint = _HINTS.get(first_word.lower()) or self._misspelt_keyword(first_word)
            message = f"found {description} after '{statement[-1]}'; expected {expected}.{hint}"
        else:
            message = f"found {description}; expected {expected}."

        # What is missing belongs at the end of the unfinished text, not in the line that follows it.
        if statement and (found.type in _ENDS or found.line != statement[-1].line):
            return self._error_after(statement[-1], message)
        if found.type in _ENDS:
            last_visible = next((token for token in reversed(tokens_before) if token.strip()), found)
            return self._error_after(last_visible, message)
        return self.source.error(found, message)

    def _error_after(self, token: Token, message: str) -> QknitError:
        return self.source.error_at(token.end_line or 1, token.end_column or 1, message)

    def _expected(self, starts_statement: bool) -> str:
        """What the parser would have accepted, in words."""
        spellings = {terminal.name: terminal.pattern.value for terminal in self.grammar.terminals}
        expected = set()
        for symbol in self.parser.choices():  # type: ignore[no-untyped-call]
            is_terminal = symbol in spellings or symbol == "$END"
            if is_terminal and _accepts(self.parser, symbol):
                expected.add(_TERMINAL_DESCRIPTIONS.get(symbol) or f"'{spellings[symbol]}'")

        # Leave out what another entry already says.
        if "an operator" in expected:
            expected -= {"'+'", "'-'"}
        if "the end of the line" in expected:
            expected -= {"the end of the text", "';'"}
        if starts_statement and "a name" in expected:
            expected = {"a statement"}
        return listing(sorted(expected, reverse=True), most=_MOST_ALTERNATIVES, last="or")

    def _misspelt_keyword(self, first_word: Token) -> str:
        """A hint for a statement that was taken for a gate because its keyword is misspelt; or nothing."""
        if first_word.type != "NAME" or len(first_word) < _SHORTEST_MISSPELLING:
            return ""
        spellings = [terminal.pattern.value for terminal in self.grammar.terminals]
        words = [spelling for spelling in spellings if re.fullmatch("[a-zA-Z]+", spelling)]
        return suggestion(first_word, [word for word in words if len(word) >= _SHORTEST_MISSPELLING])


def _describe_character(character: str) -> str:
    is_visible_ascii = " " < character <= "~"
    if is_visible_ascii:
        return f"the character {character!r}"
    name = unicodedata.name(character, f"U+{ord(character):04X}")
    return f"the character {character!r} ({name.lower()})"


def _describe_token(token: Token) -> str:
    if token.type in _ENDS:
        return _TERMINAL_DESCRIPTIONS[token.type]
    last_word = token.split()[-1]  # `{` and `else` include the blank lines and comments before them
    return repr(last_word[:_LONGEST_QUOTE])


def _unfinished_statement(tokens: Sequence[Token]) -> list[Token]:
    """The tokens since the last statement ended, in order."""
    statement: list[Token] = []
    for token in tokens:
        if token.type in ("_NEWLINE", "DIRECTIVE") or token[-1] in ";{}":
            statement = []
        else:
            statement.append(token)
    return statement


def _accepts(parser: InteractiveParser, terminal: str) -> bool:
    """Whether the parser could take this terminal next.

    An LALR table also lists terminals that only cause some reductions and then fail. So the reductions are followed
    here, on a copy of the stack of states. lark's own ``accepts`` would copy the whole tree that was read so far.
    """
    states = list(parser.parser_state.state_stack)
    table = parser.parser_state.parse_conf
    while terminal in table.states[states[-1]]:
        action, rule = table.states[states[-1]][terminal]
        if action.name == "Shift":
            return True
        # A reduction takes one state off the stack for each part of its rule, and goes on from the one beneath.
        del states[len(states) - len(rule.expansion) :]
        _, next_state = table.states[states[-1]][rule.origin.name]
        states.append(next_state)
        if terminal == "$END" and next_state == table.end_state:
            return True
    return False
