"""What is coloured in a ``.qk`` file. The words come from the grammar and the gate table, so they cannot fall behind.

The patterns use only what Python's regular expressions share with Oniguruma's, which editors use.
"""

import re
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from qknit.circuit.expressions import FUNCTIONS
from qknit.circuit.factors import FACTORS
from qknit.circuit.gate_table import ALIASES, ANY_WIDTH, GATES
from qknit.formats.grammar import grammar_text


class Role(Enum):
    """What a stretch of text is."""

    SPACE = auto()
    COMMENT = auto()
    KEYWORD = auto()
    GATE = auto()  # a built-in one
    DEFINED_GATE = auto()  # the name in a gate's definition
    FUNCTION = auto()
    FACTOR = auto()  # of an observable
    CONSTANT = auto()
    NUMBER = auto()
    NAME = auto()
    OPERATOR = auto()
    PUNCTUATION = auto()


class Rule(NamedTuple):
    """A pattern, and the role of each of its groups. The groups cover all that it matches."""

    pattern: str
    roles: tuple[Role, ...]


_SPACE = r"[^\S\n]"
_STATEMENT_START = r"(?:^|(?<=[;{}]))"
_BEFORE_ARGUMENTS = rf"(?={_SPACE}*\()"
# A gate's name may also be a value's, as x often is. It is a gate where angles, operands or the statement's end follow.
_AFTER_A_GATE = rf"(?={_SPACE}*(?:[(;}}#]|$)|{_SPACE}+\w)"


def rules() -> list[Rule]:
    """The rules in the order in which they are tried."""
    grammar = grammar_text("qk")
    keyword = _any_of(re.findall(r'(?:"|\*)([a-z]+)(?:"|\\b/)i', grammar))  # as in "const"i, or /…*else\b/i
    gate = _any_of([*GATES, *ALIASES, *ANY_WIDTH])
    name = _terminal(grammar, "NAME")
    return [
        Rule(r"(#[^\n]*)", (Role.COMMENT,)),
        # These two are keywords only at the start of a statement.
        Rule(
            rf"{_STATEMENT_START}({_SPACE}*)({_any_of(['bits', 'measure'])})(?={_SPACE}+\w)", (Role.SPACE, Role.KEYWORD)
        ),
        Rule(rf"{_STATEMENT_START}({_SPACE}*)({gate}){_AFTER_A_GATE}", (Role.SPACE, Role.GATE)),
        Rule(
            rf"({_any_of(['cut'])})({_SPACE}+)({gate})(?={_SPACE}*\(|{_SPACE}+\w)",
            (Role.KEYWORD, Role.SPACE, Role.GATE),
        ),
        Rule(rf"({_any_of(['gate'])})({_SPACE}+)({name})", (Role.KEYWORD, Role.SPACE, Role.DEFINED_GATE)),
        Rule(rf"({keyword})", (Role.KEYWORD,)),
        Rule(rf"(~)({_SPACE}*)({name})", (Role.OPERATOR, Role.SPACE, Role.FUNCTION)),  # a distribution
        Rule(rf"({_any_of([*FUNCTIONS, 'sum', 'len'])}){_BEFORE_ARGUMENTS}", (Role.FUNCTION,)),
        Rule(rf"({_any_of(FACTORS)}){_BEFORE_ARGUMENTS}", (Role.FACTOR,)),
        Rule(rf"({_any_of(['pi', 'π'])})", (Role.CONSTANT,)),
        Rule(rf"({name})", (Role.NAME,)),
        Rule(r"(\.\.|[-+*/%=!<>~−×]+)", (Role.OPERATOR,)),
        Rule(rf"({_terminal(grammar, 'NUMBER')})", (Role.NUMBER,)),
        Rule(r"([()\[\]{},;])", (Role.PUNCTUATION,)),
    ]


def _any_of(words: Iterable[str]) -> str:
    """A pattern for any of these whole words, in any letter case."""
    return rf"\b(?i:{'|'.join(sorted(set(words)))})\b"


def _terminal(grammar: str, name: str) -> str:
    """The grammar's own pattern for a terminal, with its groups made not to capture."""
    definition = re.search(rf"^{name}: /(.*)/$", grammar, re.MULTILINE)
    assert definition is not None
    return re.sub(r"\((?!\?)", "(?:", definition[1])
