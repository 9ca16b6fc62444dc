"""Runs the plain statements of OpenQASM straight from their text; `plain_syntax` says which those are.

Only a statement that is certainly right is run here. Any other, be it wrong or in need of a warning, is handed to lark
and to the methods for whole syntax trees. So they alone word the errors, and decide the unusual cases.
"""

import math
import re

from lark import Token, Tree

from qknit.circuit.gate import Gate
from qknit.circuit.instructions import Operation
from qknit.errors import QknitError
from qknit.formats import limits
from qknit.formats.qasm.expressions import QasmExpressions
from qknit.formats.qasm.gate_statements import GateStatements
from qknit.formats.qasm.vendor_gates import is_idle
from qknit.formats.reading.plain_syntax import statements_of
from qknit.formats.reading.source import Source, SyntaxNode
from qknit.formats.reading.syntax import children, parse_tree
from qknit.formats.reading.values import Qubits

_OPERATOR = re.compile(r"([*/])")
_ENTRY = re.compile(r"(\w+)\[(\d+)\]|\$\d+")
_EXACT_INTEGERS = 2.0**31  # integers are multiplied as floats, which is the same for products up to this size


class PlainStatements(GateStatements):
    """Adds the runs of plain statements to those that define and apply gates."""

    def __init__(self, expressions: QasmExpressions):
        super().__init__(expressions)
        # A text means the same wherever a plain statement has it, since no name of the top level can be declared anew.
        self._qubit_of_text: dict[str, int] = {}
        self._qubits_of_text: dict[str, tuple[int, ...]] = {}
        self._angles_of_text: dict[str, tuple[float, ...]] = {"": ()}

    def do_plain_run(self, run: Token) -> None:
        """``h q[0]; cx q[0], q[1]; ...``"""
        if self.context.gate_calls:
            self._run_in_gate(run)
            return
        self.context.expect_steps(run.count(";"))
        if self._least_steps:  # the text defines gates, so a short run may expand to very many
            self._refuse_if_too_long(run)

        names_are_final = self.context.at_top_level  # they are not in a file that is included inside braces
        for line, column, statement, word, angle_text, rest in statements_of(run):
            if not names_are_final:
                is_done = False
            elif word == "measure" or rest[0] == "[":
                is_done = self._try_to_measure(statement, line)
            elif word == "barrier":
                is_done = self._plain_qubits(rest) is not None
            else:
                qubits = self._qubits_of_text.get(rest) or self._plain_qubits(rest)
                is_done = self._try_to_apply(word, angle_text, qubits, line, column)
            if not is_done:
                self._run_through_lark(statement, line, column)

    def _run_in_gate(self, run: Token) -> None:
        """The operands are names of the gate's own."""
        arguments = self.context.local_names.items()
        qubit_of_name = {name: meaning.numbers[0] for name, meaning in arguments if isinstance(meaning, Qubits)}
        for line, column, statement, word, angle_text, rest in statements_of(run):
            names = [name.strip() for name in rest.split(",")]
            qubits = tuple([qubit_of_name[name] for name in names if name in qubit_of_name])
            if len(set(qubits)) < len(names) or not self._try_to_apply(word, angle_text, qubits, line, column):
                self._run_through_lark(statement, line, column)

    def _refuse_if_too_long(self, run: Token) -> None:
        """Refuse at once, at the call that is certain to pass the limit on steps."""
        steps = 0
        for line, column, _, word, _, _ in statements_of(run):
            steps += self._least_steps.get(word, 0)
            if self.context.steps + steps > limits.STEPS:
                self.context.check_steps_ahead(Token("NAME", word, line=line, column=column), steps)
        self.context.expect_steps(steps)

    def _try_to_apply(self, name: str, angle_text: str, qubits: tuple[int, ...] | None, line: int, column: int) -> bool:
        """Apply a gate, and return True; or return False, having added nothing to the program."""
        context = self.context
        gate = self._gates.get(name)
        angles = self._angles_of_text.get(angle_text)
        if angles is None:
            angles = self._plain_angles(angle_text)
        if gate is None or qubits is None or angles is None:
            return False
        if len(qubits) != gate.qubits or len(angles) != gate.angle_count or name == "barrier":
            return False
        # Inside a gate's body, the outermost call has recorded these qubits.
        if not context.gate_calls and (is_idle(gate) or not self.history.try_to_record_gate(qubits)):
            return False
        if not context.try_to_count_step():
            return False

        if isinstance(gate, Gate):
            if context.gate_calls:
                line = context.gate_calls[0].line or 0
            self.operations.append(Operation(gate, qubits, angles, False, line))
        else:
            self._apply(Token("NAME", name, line=line, column=column), gate, angles, qubits)
        return True

    def _try_to_measure(self, statement: str, line: int) -> bool:
        """Likewise for ``measure q[0] -> c[0];`` and ``c[0] = measure q[0];``."""
        qubit, bit = map(_operand_node, _ENTRY.finditer(statement))
        if "=" in statement:
            bit, qubit = qubit, bit
        steps_before = self.context.steps
        try:
            self.history.record_measurement(Token("MEASURE", "measure", line=line), qubit, bit)
        except QknitError:
            self.context.steps = steps_before
            return False
        return True

    def _plain_qubits(self, text: str) -> tuple[int, ...] | None:
        """The qubits of some operands; or None, unless they all exist and differ."""
        qubits = []
        for operand in text.split(","):
            if operand not in self._qubit_of_text:
                (match,) = _ENTRY.finditer(operand)
                try:
                    (self._qubit_of_text[operand],) = self.expressions.qubits(_operand_node(match))
                except QknitError:
                    return None
            qubits.append(self._qubit_of_text[operand])
        if len(set(qubits)) < len(qubits):
            return None
        self._qubits_of_text[text] = tuple(qubits)
        return self._qubits_of_text[text]

    def _plain_angles(self, text: str) -> tuple[float, ...] | None:
        """The values of some angles; or None, if one of them needs the general arithmetic."""
        angles = []
        for angle_text in text.split(","):
            angle = _plain_angle(angle_text, self.expressions.version)
            if angle is None:
                return None
            angles.append(angle)
        self._angles_of_text[text] = tuple(angles)
        return self._angles_of_text[text]

    def _run_through_lark(self, text: str, line: int, column: int) -> None:
        """Run a statement in the general way, with its tokens at their places in the whole text."""
        (statement,) = children(parse_tree(Source(self.context.source.name, text), "qasm"))
        for token in statement.scan_values(lambda leaf: isinstance(leaf, Token)):
            token.line = line
            token.column += column - 1
        self.run_statement(statement)


def _operand_node(entry: re.Match[str]) -> SyntaxNode:
    """What lark makes of ``q[3]`` or ``$3``, but for its place in the text."""
    register, index = entry.groups()
    if register is None:
        return Token("PHYSICAL", entry[0])
    return Tree("index", [Token("NAME", register), Token("NUMBER", index)])


def _plain_angle(text: str, version: int) -> float | None:
    """A product or quotient of numbers and pi; or None, if it needs the rules for integers or is not finite."""
    first, *others = _OPERATOR.split(text)
    value, is_integer = _plain_factor(first)
    for operator, factor_text in zip(others[0::2], others[1::2], strict=True):
        factor, factor_is_integer = _plain_factor(factor_text)
        is_integer = is_integer and factor_is_integer
        if not math.isfinite(factor):
            return None
        if operator == "*":
            value *= factor
        elif factor == 0 or (is_integer and version == 3):  # that divides integers to an integer
            return None
        else:
            value /= factor
            is_integer = False
        if is_integer and not 0 < abs(value) <= _EXACT_INTEGERS:
            return None
    return value if math.isfinite(value) else None


def _plain_factor(text: str) -> tuple[float, bool]:
    """The value of a number or of pi, and whether it is written as an integer."""
    text = text.strip()
    if text.endswith("pi"):
        return (-math.pi if text[0] == "-" else math.pi), False
    if not text.removeprefix("-").isdigit():
        return float(text), False
    value = float(text) + 0.0  # an integer has no negative zero
    return (value if abs(value) <= _EXACT_INTEGERS else math.inf), True
