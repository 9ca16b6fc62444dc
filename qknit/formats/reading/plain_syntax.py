"""The *plain* statements of OpenQASM, which are found by regular expressions and need no parser.

Nearly all of a long file is lines such as these, and lark takes twenty times as long over them as is needed::

    rz(-3*pi/4) q[0];        cx $0, $1;        barrier q[0], q[1];
    measure q[0] -> c[0];    c[0] = measure q[0];

A plain statement lies in one line, either outside all braces or directly in a gate's body. Each of its operands is one
qubit, and each of its angles is a product or quotient of numbers and pi. The patterns here accept nothing that
grammar/qasm.lark does not, so every mistake of syntax is still lark's to find. A *run* is as many plain statements as
follow each other.
"""

import re
from collections import Counter
from collections.abc import Iterator

from lark import Token

RUN_TERMINAL = "PLAIN_RUN"  # the grammar's name for the token that holds a run's text
RUN_RULE = "plain_run"  # and for the statement that consists of it

# The words with which a statement other than a gate's call can start.
KEYWORDS = frozenset(
    "OPENQASM include qreg creg qubit bit input output const int uint float angle bool complex array duration stretch "
    "let gate opaque measure reset delay box pragma for if else ctrl negctrl inv pow".split()
)

# A `+` after a repetition forbids going back into it, so the time of a match is linear in its length.
_GAP = r"(?:\s++|//[^\n]*+)*+"
_SPACE = r"[ \t]*+"
_WORD = r"[A-Za-z_][A-Za-z0-9_]*+"
_NUMBER = r"(?:[0-9]++(?:\.[0-9]*+)?+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+"
_FACTOR = rf"-?(?:{_NUMBER}|pi)"
_ANGLE = rf"{_FACTOR}(?:{_SPACE}[*/]{_SPACE}{_FACTOR})*+"
_ENTRY = rf"{_WORD}\[[0-9]{{1,8}}\]"
_QUBIT = rf"(?:{_ENTRY}|\$[0-9]{{1,8}})"
_NO_KEYWORD = rf"(?!(?:{'|'.join(sorted(KEYWORDS))})\b)"


def _listed(item: str) -> str:
    return rf"{item}(?:{_SPACE},{_SPACE}{item})*+"


def _call_on(operand: str) -> str:
    gate = rf"(?!barrier\b){_NO_KEYWORD}{_WORD}(?:{_SPACE}\({_SPACE}{_listed(_ANGLE)}{_SPACE}\))?+"
    return rf"(?:barrier(?=[ \t])|{gate}){_SPACE}{_listed(operand)}"


def _run_of(statement: str) -> re.Pattern[str]:
    """Its groups are the gap before the run, and the run."""
    return re.compile(rf"({_GAP})((?:{_GAP}(?:{statement}){_SPACE};)++)")


_MEASUREMENT = rf"measure[ \t]++{_QUBIT}{_SPACE}->{_SPACE}{_ENTRY}"
_ASSIGNED_MEASUREMENT = rf"{_NO_KEYWORD}(?!barrier\b){_ENTRY}{_SPACE}={_SPACE}measure[ \t]++{_QUBIT}"

RUN = _run_of(f"{_call_on(_QUBIT)}|{_MEASUREMENT}|{_ASSIGNED_MEASUREMENT}")
RUN_IN_A_GATE = _run_of(_call_on(_WORD))

# Takes apart a statement of a run, which is known to be plain. Its groups are the gap before the statement, the whole
# statement, its first word, the text between its round brackets, and the rest before the semicolon.
_STATEMENT = re.compile(rf"({_GAP})(({_WORD}){_SPACE}(?:\(([^)]*+)\))?+{_SPACE}([^;]*+);)")

# Its one group is the first word of a statement, or is empty if that is a bit which is assigned to.
_FIRST_WORD = re.compile(rf"{_GAP}(?:{_ENTRY}|({_WORD}))[^;]*+;")


def statements_of(run: Token) -> Iterator[tuple[int, int, str, str, str, str]]:
    """Each statement's line, column and text, and then its first word, its angles, and the rest of it.

    These are plain tuples, because making a named one takes as long as all else that is done for a statement.
    """
    line = run.line or 1
    column = run.column or 1
    for match in _STATEMENT.finditer(run):
        gap, statement, word, angles, rest = match.groups("")
        if gap == "\n":  # by far the most common
            line += 1
            column = 1
        elif "\n" in gap:
            line += gap.count("\n")
            column = len(gap) - gap.rindex("\n")
        else:
            column += len(gap)
        yield line, column, statement, word, angles, rest
        column += len(statement)


def calls_in(run: Token) -> Counter[str]:
    """How often each gate is called in a run."""
    calls = Counter(_FIRST_WORD.findall(run))
    for other in ("barrier", "measure", ""):
        del calls[other]
    return calls


def first_calls_in(run: Token) -> list[Token]:
    """The name of each gate that a run in a gate's body calls, at the place of its first call."""
    calls = {}
    for line, column, _, word, _, _ in statements_of(run):
        if word not in calls and word != "barrier":
            calls[word] = Token("NAME", word, line=line, column=column)
    return list(calls.values())
