"""Counts the steps that statements are certain to take, so that a vast program is refused before it is unrolled.

The count is a lower bound. A loop's body is counted once with its variable unknown. Only if that leaves something
unsettled, such as the length of an inner loop, is it counted again for each turn. Branches count nothing.
"""

from collections import ChainMap
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from lark import Token

from qknit.errors import QknitError
from qknit.formats import limits
from qknit.formats.reading.context import length_of
from qknit.formats.reading.expressions import ExpressionReader
from qknit.formats.reading.plain_syntax import RUN_RULE, calls_in
from qknit.formats.reading.source import SyntaxNode, SyntaxTree, first_token
from qknit.formats.reading.syntax import children
from qknit.formats.reading.values import Meaning, Unknown

# The rules of the statements that apply a gate. OpenQASM has only the first.
GATE_CALL_RULES = ("apply", "cut_gate")

_UNKNOWN = Unknown("is not known yet")
_MOST_VISITS = 30_000  # of statements; after that no loop is counted turn by turn


class StepCounter:
    """One count. ``steps_of_gate`` gives the least steps of a defined gate's body, and 0 for any other name."""

    def __init__(self, expressions: ExpressionReader, steps_of_gate: Callable[[str], int]):
        self._expressions = expressions
        self._context = expressions.context
        self._steps_of_gate = steps_of_gate
        self._changing_names: set[str] = set()  # OpenQASM's variables that are assigned to, and so are unknown
        self._loop_depth = 0
        self._visits = 0
        self._unsettled = 0  # how many lengths could not be worked out

    def count(self, statements: Sequence[SyntaxTree], unknown_names: Iterable[str] = ()) -> int:
        """The least steps of some statements, in the present scope."""
        for statement in statements:
            if statement.data not in GATE_CALL_RULES:
                self._changing_names.update(map(first_token, statement.find_data("assignment")))
        with self._context.rehearsal():
            return self._statements(statements, dict.fromkeys([*unknown_names, *self._changing_names], _UNKNOWN))

    def _statements(self, statements: Iterable[SyntaxTree], names: dict[str, Meaning]) -> int:
        steps = 0
        with self._context.inside(ChainMap(names, *self._context.scope.maps), note=""):
            for statement in statements:
                self._visits += 1
                try:
                    steps += self._statement(statement)
                except QknitError:  # it needs an unknown name; or it is wrong, which running it will report
                    self._unsettled += 1
        return steps

    def _statement(self, statement: SyntaxTree) -> int:
        rule = statement.data
        if rule in GATE_CALL_RULES:
            return self._gate_count(statement) * (1 + self._steps_of_gate(called_name(statement)))
        if rule == RUN_RULE:
            (run,) = children(statement)
            return sum(times * (1 + self._steps_of_gate(name)) for name, times in calls_in(run).items())
        if rule == "for_loop":
            *_, variable, span, body = children(statement)
            self._loop_depth += 1
            try:
                return self._loop(variable, span, body)
            finally:
                self._loop_depth -= 1
        if rule == "const":
            name, expression = children(statement)
            # One of the top level may be overridden by the user, and so stays unknown.
            if self._loop_depth:
                self._context.local_names[name] = self._expressions.value(expression)
        if rule == "body":
            return self._statements(children(statement), {})
        if rule in ("classical", "array", "bit", "duration"):
            self._declare(statement)
        return 0

    def _declare(self, statement: SyntaxTree) -> None:
        """One of OpenQASM's variables, which may hide an outer one. A plain integer that never changes is followed."""
        *_, name, initial = children(statement)
        is_plain_integer = statement.data == "classical" and children(statement)[1:3] == ["int", None]
        value: Meaning = _UNKNOWN
        if is_plain_integer and initial is not None and name not in self._changing_names:
            with suppress(QknitError):
                value = self._expressions.integer(initial, "an integer")
        self._context.local_names[name] = value

    def _gate_count(self, statement: SyntaxTree) -> int:
        """How many gates one call broadcasts to."""
        count = 1
        for operand in children(children(statement)[-1]):
            if _may_be_several(operand) and not self._is_gate_operand(operand):
                length = len(self._expressions.qubits(operand))
                count = length if length != 1 else count
        return count

    def _is_gate_operand(self, operand: SyntaxNode) -> bool:
        """Inside a gate's body, which is one qubit."""
        return isinstance(operand, Token) and self._context.scope.get(operand) is _UNKNOWN

    def _loop(self, variable: Token, span: SyntaxTree, body: SyntaxTree) -> int:
        values: Sequence[Meaning] = self._expressions.loop_values(span)
        turns = length_of(values)
        statements = children(body) if body.data == "body" else [body]

        unsettled_before = self._unsettled
        of_any_turn = 1 + self._statements(statements, {variable: _UNKNOWN})
        steps = turns * of_any_turn
        if self._unsettled == unsettled_before or variable in self._changing_names:
            return steps
        for value in values:
            if steps > limits.STEPS or self._visits > _MOST_VISITS:
                break
            steps += 1 + self._statements(statements, {variable: value}) - of_any_turn
        return steps


def called_name(statement: SyntaxTree) -> Token:
    """The name of the gate that a statement applies. It may follow ``cut`` or some modifiers."""
    return next(part for part in statement.children if isinstance(part, Token) and part.type == "NAME")


def _may_be_several(operand: SyntaxNode) -> bool:
    if isinstance(operand, Token):
        return operand.type == "NAME"
    subscript = operand.children[-1]  # or in a rotation, the operands of one Pauli
    return not isinstance(subscript, Token) and subscript.data in ("range", "set")
