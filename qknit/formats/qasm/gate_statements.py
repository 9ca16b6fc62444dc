"""The statements of OpenQASM that define a gate or apply one."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from lark import Token

from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Register
from qknit.circuit.rewriting import unitary_of
from qknit.errors import QknitError
from qknit.formats.qasm.expressions import QasmExpressions
from qknit.formats.qasm.modifiers import Modifier, apply_modifiers
from qknit.formats.qasm.pragmas import braket_unitary
from qknit.formats.qasm.standard_gates import IDLE_GATE, STANDARD_GATES
from qknit.formats.qasm.vendor_gates import BRAKET_GATES, IDLE_GATES, TKET_GATES, VendorGate, is_idle
from qknit.formats.reading.measurements import UNITARY_ONLY, QubitHistory
from qknit.formats.reading.source import Source, SyntaxTree
from qknit.formats.reading.statements import GateDefinition, StatementReader, gates_called_in, statements_in
from qknit.formats.reading.syntax import children, parse_tree
from qknit.wording import suggestion

# The keywords that the grammar leaves out, and the message for each.
UNSUPPORTED = {
    keyword: f"'{keyword}' is not supported: {UNITARY_ONLY}."
    for keyword in "while switch def extern defcal cal defcalgrammar break continue end".split()
}
_RULES_IN_GATES = frozenset(("apply", "barrier", "delay", "directive", "for_loop", "plain_run"))

_AnyGate: TypeAlias = Gate | GateDefinition | VendorGate

# Braket's names are not among these, since other makers declare some of them with angles in other units.
_MAY_BE_OPAQUE: dict[str, _AnyGate] = {**IDLE_GATES, **TKET_GATES, **STANDARD_GATES}

# A definition is taken for the built-in gate of its name if their matrices agree at each of these sets of angles.
_TRIAL_ANGLES = ((0.7, -1.9, 2.3, 0.4, -4.1), (-4.1, 0.4, 2.3, -1.9, 0.7))
_SAME_MATRIX_TOLERANCE = 1e-12


class GateStatements(StatementReader):
    """Keeps the gates that are known so far, and the operations that the program has applied."""

    expressions: QasmExpressions

    def __init__(self, expressions: QasmExpressions):
        super().__init__(expressions)
        self.operations: list[Operation] = []
        self.history = QubitHistory(expressions)
        self.dropped_directives: list[Token] = []
        self._gates: dict[str, _AnyGate | None] = {**BRAKET_GATES, **_MAY_BE_OPAQUE}  # None for an opaque gate
        self._declared_gates: set[str] = set()  # by the text, which may declare a standard gate's name once

    # Defining gates

    def do_gate(self, name: Token, angles: SyntaxTree | None, operands: SyntaxTree, body: SyntaxTree) -> None:
        """``gate g(a, b) v, w { ... }``"""
        for statement in statements_in(body):
            if statement.data not in _RULES_IN_GATES:
                raise self.context.error(statement, "a gate's body can hold only gates and loops of them.")
        for call in gates_called_in(body):
            if call == name:
                raise self.context.error(call, f"gate '{name}' calls itself; gates cannot be recursive.")
            self._check_known(call)

        definition = self.define_gate(name, angles, operands, body)
        if self._spells_out_built_in(definition):
            self._declare_gate(name, GATES[name])  # one whole gate is cheaper to cut than its parts
        else:
            self._declare_gate(name, definition)

    def do_opaque(self, name: Token, *_arguments: SyntaxTree | None) -> None:
        """``opaque g(a) v;``. Such a gate can be applied only if it is a standard one."""
        is_delay = re.fullmatch(r"delay_\d+", name)  # Qiskit declares one of these for each length
        self._declare_gate(name, _MAY_BE_OPAQUE.get("delay" if is_delay else name))

    def _declare_gate(self, name: Token, gate: _AnyGate | None) -> None:
        if name in self._declared_gates:
            raise self.context.error(name, f"gate '{name}' is already defined; choose another name.")
        self._declared_gates.add(name)
        self._gates[name] = gate

    def _spells_out_built_in(self, definition: GateDefinition) -> bool:
        """Whether a definition has the name and the matrix of a built-in gate, as those that Qiskit exports do."""
        gate = GATES.get(definition.name)
        if gate is None or gate.angle_count != definition.angle_count or gate.qubits != definition.qubits:
            return False

        # The trial runs on a register of its own, since the program may have declared none yet.
        qubits = range(gate.qubits)
        program_registers = self.context.registers
        self.context.registers = [Register(definition.name, qubits)]
        try:
            for trial_angles in _TRIAL_ANGLES:
                angles = trial_angles[: gate.angle_count]
                operations = self._operations_of(definition.name, definition, angles, qubits)
                deviation = np.abs(unitary_of(operations, qubits) - gate.matrix(*angles)).max()
                if deviation > _SAME_MATRIX_TOLERANCE:
                    return False
        except QknitError:  # it is reported if the gate is ever applied
            return False
        finally:
            self.context.registers = program_registers
        return True

    # Applying gates

    def do_apply(
        self, prefix: SyntaxTree | None, call: Token, arguments: SyntaxTree | None, operands: SyntaxTree | None
    ) -> None:
        """``ctrl @ rx(theta) q[0], r;``: one gate, or one for each qubit of the registers and ranges."""
        context = self.context
        expressions = self.expressions
        angle_nodes = children(arguments)
        operand_nodes = children(operands)
        modifiers = [self._modifier(tree) for tree in children(prefix)]

        gate = self._gates.get(call)
        if gate is None:
            gate = self._idle_gate_or_refuse(call)
            angle_nodes = []  # its argument, the length of the wait, is ignored
        operand_count = gate.qubits
        for modifier in modifiers:
            operand_count += modifier.controls
        if call == "gphase" and len(operand_nodes) > operand_count:  # it may name qubits that it does nothing to
            expressions.all_qubits(operand_nodes[operand_count:])
            operand_nodes = operand_nodes[:operand_count]
        self.check_count(call, "angle", gate.angle_count, len(angle_nodes))
        self.check_count(call, "operand", operand_count, len(operand_nodes))

        angles = tuple([expressions.angle(node) for node in angle_nodes])
        columns = [expressions.qubits(node) for node in operand_nodes]
        for qubits in self.broadcast(call, operand_nodes, columns):
            context.check_distinct(call, qubits, f"gate '{call}'")
            # Inside a gate's body, the outermost call has recorded these qubits.
            if not context.gate_calls and not is_idle(gate):
                self.history.record_gate(call, qubits)
            if modifiers:
                self._apply_modified(call, modifiers, gate, angles, qubits)
            else:
                self._apply(call, gate, angles, qubits)

    def _check_known(self, call: Token) -> None:
        if call in self._gates or call == IDLE_GATE:
            return
        if call in UNSUPPORTED:
            raise self.context.error(call, UNSUPPORTED[call])
        hint = (
            suggestion(call, [*STANDARD_GATES, *self._declared_gates])
            or suggestion(call, self._gates)
            or " Define it with gate."
        )
        raise self.context.error(call, f"unknown gate '{call}'.{hint}")

    def _idle_gate_or_refuse(self, call: Token) -> _AnyGate:
        """Of the names that have no matrix or definition, only that of the idle gate can be applied."""
        self._check_known(call)
        if call in self._gates:
            raise self.context.error(call, f"gate '{call}' is opaque, so there is no matrix to simulate.")
        identity = self._gates["id"]
        assert identity is not None  # a standard gate is never opaque
        return identity

    def _modifier(self, tree: SyntaxTree) -> Modifier:
        kind, amount = children(tree)
        if (kind == "pow" and amount is None) or (kind == "inv" and amount is not None):
            raise self.context.error(kind, "expected 'inv @' or 'pow(exponent) @'.")
        if amount is None:
            return Modifier(kind, 1)
        if kind == "pow":
            return Modifier(kind, self.expressions.exponent(amount))
        return Modifier(kind, self.expressions.integer(amount, "a count", least=1))

    def _apply(self, call: Token, gate: _AnyGate, angles: tuple[Angle, ...], qubits: Sequence[int]) -> None:
        if isinstance(gate, GateDefinition):
            self.expand(call, gate, angles, qubits)
        elif isinstance(gate, VendorGate):
            for operation in gate.operations(*angles):
                its_qubits = tuple(qubits[operand] for operand in operation.qubits)
                self.operations.append(operation._replace(qubits=its_qubits, line=self.line_of(call)))
        else:
            self.operations.append(Operation(gate, tuple(qubits), angles, line=self.line_of(call)))

    def _apply_modified(
        self,
        call: Token,
        modifiers: list[Modifier],
        gate: _AnyGate,
        angles: tuple[Angle, ...],
        qubits: Sequence[int],
    ) -> None:
        has_fractional_power = any(modifier.amount % 1 for modifier in modifiers)
        if has_fractional_power and any(isinstance(angle, Expr) for angle in angles):
            self.expressions.warn(
                call, "this power multiplies the angle, which gives the principal power only for angles within ±π"
            )
        control_count = len(qubits) - gate.qubits
        bare_operations = self._operations_of(call, gate, angles, qubits[control_count:])
        operations = self.context.located(call, apply_modifiers, modifiers, qubits, bare_operations)
        self.context.count_steps(call, len(operations))
        line = self.line_of(call)
        self.operations += [operation._replace(line=line) for operation in operations]

    def _operations_of(
        self, call: Token, gate: _AnyGate, angles: tuple[Angle, ...], qubits: Sequence[int]
    ) -> list[Operation]:
        """The operations that applying a gate would add. The program's own stay as they are."""
        program_operations = self.operations
        self.operations = []
        try:
            self._apply(call, gate, angles, qubits)
            return self.operations
        finally:
            self.operations = program_operations

    def do_directive(self, directive: Token) -> None:
        """``#pragma ...`` or ``@annotation ...``"""
        unitary = braket_unitary(self.context, directive)
        if unitary is None:
            if not self.dropped_directives or directive is not self.dropped_directives[-1]:
                self.dropped_directives.append(directive)
            return

        # The operands are read as those of a barrier, in the same place of the same line, for the sake of errors.
        gate, operands = unitary
        column = (directive.column or 1) + len(directive) - len(operands)
        as_barrier = "\n" * ((directive.line or 1) - 1) + "barrier".ljust(column - 1) + operands + "\n;"
        barrier, *_ = children(parse_tree(Source(self.context.source.name, as_barrier), "qasm"))
        qubits = self.expressions.all_qubits(children(barrier.children[0]))
        call = directive.update(value="unitary")
        self.check_count(call, "operand", gate.qubits, len(qubits))
        self.context.check_distinct(call, qubits, "the unitary")
        self.history.record_gate(call, qubits)
        self._apply(call, gate, (), qubits)
