"""Reads OpenQASM 2, and the circuit part of OpenQASM 3, into a Program.

There is a method ``do_RULE`` for each statement of grammar/qasm.lark. Loops and branches on constants are unrolled.
Barriers and delays are checked and then dropped.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from lark import Token

from qknit.circuit.expressions import Angle
from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Program, Register, Variable
from qknit.circuit.rewriting import unitary_of
from qknit.errors import QknitError
from qknit.formats.files import read_text
from qknit.formats.qasm.expressions import QasmExpressions
from qknit.formats.qasm.modifiers import Modifier, apply_modifiers
from qknit.formats.qasm.operands import MIXED_QUBITS
from qknit.formats.qasm.pragmas import braket_unitary, note_dropped
from qknit.formats.qasm.standard_gates import IDLE_GATE, STANDARD_GATES, STANDARD_INCLUDES, VENDOR_INCLUDES
from qknit.formats.qasm.variables import ClassicalVariables
from qknit.formats.qasm.vendor_gates import BRAKET_GATES, IDLE_GATES, TKET_GATES, VendorGate, is_idle
from qknit.formats.reading.measurements import UNITARY_ONLY, QubitHistory
from qknit.formats.reading.source import Source, SyntaxNode, SyntaxTree
from qknit.formats.reading.statements import GateDefinition, StatementReader, gates_called_in, statements_in
from qknit.formats.reading.syntax import children, parse_tree
from qknit.formats.reading.values import Qubits
from qknit.wording import suggestion

# The keywords that the grammar leaves out, and the message for each.
_UNSUPPORTED = {
    keyword: f"'{keyword}' is not supported: {UNITARY_ONLY}."
    for keyword in "while switch def extern defcal cal defcalgrammar break continue end".split()
}
_RULES_IN_GATES = frozenset(("apply", "barrier", "delay", "directive", "for_loop"))

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_VERSION = re.compile(r"\bOPENQASM\s+(\d)")
_SIGN_OF_VERSION_3 = re.compile(r"stdgates\.inc|\bqubit\b\s*(\[|\w+\s*;)|\$\d|\b(const|input)\s+\w")

_AnyGate: TypeAlias = Gate | GateDefinition | VendorGate

# Braket's names are not among these, since other makers declare some of them with angles in other units.
_MAY_BE_OPAQUE: dict[str, _AnyGate] = {**IDLE_GATES, **TKET_GATES, **STANDARD_GATES}

# A definition is taken for the built-in gate of its name if their matrices agree at each of these sets of angles.
_TRIAL_ANGLES = ((0.7, -1.9, 2.3, 0.4, -4.1), (-4.1, 0.4, 2.3, -1.9, 0.7))
_SAME_MATRIX_TOLERANCE = 1e-12


def read_qasm(source: Source, folder: Path | None) -> Program:
    """The program of an OpenQASM text. It may include files from ``folder``, if there is one."""
    reader = _QasmReader(source, folder)
    reader.run_source()
    note_dropped(source.name, reader.dropped_directives)
    reader.history.warn_of_unmeasured_ones()
    if not reader.context.registers:
        raise source.error_at(1, 1, "the program has no qubits. Declare some, as in 'qubit[2] q;'.")
    return Program(
        registers=tuple(reader.context.registers),
        instructions=tuple(reader.operations),
        variables=tuple(reader.variables),
        source=source.name,
        measurement_map=reader.history.measurement_map,
    )


def _version_of(text: str) -> int:
    """2 or 3, which decides the arithmetic. Without a header it is 3 if the text has any of that version's words."""
    header = _VERSION.match(text.lstrip())
    if header is None:
        text = _COMMENT.sub("", text)
        header = _VERSION.search(text)
    if header is not None:
        return int(header[1])
    return 3 if _SIGN_OF_VERSION_3.search(text) else 2


class _QasmReader(StatementReader):
    expressions: QasmExpressions

    def __init__(self, source: Source, folder: Path | None):
        super().__init__(QasmExpressions(source, _version_of(source.text)))
        self.operations: list[Operation] = []
        self.history = QubitHistory(self.expressions)
        self.dropped_directives: list[Token] = []
        self._classical = ClassicalVariables(self.expressions)
        self._folder = folder
        self._included_files: set[Path] = set()
        self._gates: dict[str, _AnyGate | None] = {**BRAKET_GATES, **_MAY_BE_OPAQUE}  # None for an opaque gate
        self._declared_gates: set[str] = set()  # by the text, which may declare a standard gate's name once

    def run_source(self) -> None:
        """Parse and run the text at hand: the program's, or that of an included file."""
        is_version_2 = self.expressions.version == 2
        self.run_program(parse_tree(self.context.source, "qasm", refused=_UNSUPPORTED, caret_is_power=is_version_2))

    # The header

    def do_version(self, number: Token) -> None:
        """``OPENQASM 3.0;``"""
        major_version = number.split(".")[0]
        if major_version not in ("2", "3"):
            raise self.context.error(number, f"this is OpenQASM {number}; qknit reads versions 2 and 3.")

    def do_include(self, quoted_name: Token) -> None:
        """``include "gates.inc";``"""
        context = self.context
        name = quoted_name[1:-1]
        if name in STANDARD_INCLUDES:
            return
        if self._folder is None or not _is_file_in(self._folder, name):
            if name in VENDOR_INCLUDES:
                return
            raise context.error(quoted_name, f"cannot include '{name}': it must be a file in the program's own folder.")

        path = self._folder / name
        real_path = path.resolve()
        if real_path in self._included_files:
            raise context.error(quoted_name, f"'{name}' is included twice.")
        self._included_files.add(real_path)

        including_source = context.source
        context.source = Source(str(path), read_text(real_path))
        self.run_source()
        context.source = including_source

    # Declarations

    def do_qreg(self, name: Token, size: SyntaxNode | None) -> None:
        """``qreg q[4];``"""
        if self.expressions.uses_physical_qubits:
            raise self.context.error(name, MIXED_QUBITS)
        self.declare_register(name, size)

    def do_qubit(self, size: SyntaxNode | None, name: Token) -> None:
        """``qubit[4] q;``"""
        self.do_qreg(name, size)

    def do_creg(self, name: Token, size: SyntaxNode | None) -> None:
        """``creg c[4];``"""
        self.history.declare_bits(name, size)

    def do_bit(self, qualifier: Token | None, size: SyntaxNode | None, name: Token, initial: SyntaxNode | None) -> None:
        """``bit[4] c = measure q;``. Bits that are constant, or inside a loop, are no part of the outcomes."""
        is_measured = initial is not None and not isinstance(initial, Token) and initial.data == "measurement"
        if qualifier == "const" or not (self.context.at_top_level or is_measured or initial is None):
            its_type = self.expressions.type_of(name.update(value="bit"), size)
            self._classical.declare(name, its_type, initial, is_constant=qualifier == "const")
            return
        self.do_creg(name, size)
        if initial is not None:
            self.do_assignment(name, name.update(value="="), initial)

    def do_input(self, type_name: Token, _size: SyntaxNode | None, name: Token) -> None:
        """``input float theta;``, which becomes a parameter."""
        if type_name not in ("float", "angle"):
            raise self.context.error(type_name, f"an input of type '{type_name}' is not supported; use float or angle.")
        self.declare_variable(name, Variable(name=str(name), shape=(), offset=0, per_row=False))

    def do_classical(
        self,
        qualifier: Token | None,
        type_name: Token,
        size: SyntaxNode | None,
        name: Token,
        initial: SyntaxNode | None,
    ) -> None:
        """``const int n = 4;``"""
        self._classical.declare(name, self.expressions.type_of(type_name, size), initial, qualifier == "const")

    def do_array(
        self,
        _qualifier: Token | None,
        type_name: Token,
        size: SyntaxNode | None,
        sizes: SyntaxTree,
        name: Token,
        initial: SyntaxNode | None,
    ) -> None:
        """``array[float[64], 2] a = {0.1, 0.2};``"""
        self._classical.declare_array(name, self.expressions.type_of(type_name, size), children(sizes), initial)

    def do_duration(self, _qualifier: Token | None, name: Token, _length: Token | None) -> None:
        """``duration d = 20ns;``"""
        self._classical.declare_duration(name)

    def do_alias(self, name: Token, *operands: SyntaxNode) -> None:
        """``let r = q[0:1] ++ q[3];``"""
        self.context.check_new_name(name)
        qubits = self.expressions.all_qubits(operands)
        self.context.check_distinct(name, qubits, f"'{name}'")
        names = self.context.globals if self.context.at_top_level else self.context.local_names
        names[name] = Qubits(qubits)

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
        if call in _UNSUPPORTED:
            raise self.context.error(call, _UNSUPPORTED[call])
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

    # Statements that leave the unitary as it is

    def do_barrier(self, operands: SyntaxTree | None) -> None:
        """``barrier q;``"""
        for operand in children(operands):
            self.expressions.qubits(operand)

    def do_delay(self, _duration: Token, operands: SyntaxTree | None) -> None:
        """``delay[20ns] q;``"""
        self.do_barrier(operands)

    def do_box(self, _duration: Token | None, body: SyntaxTree) -> None:
        """``box [100ns] { ... }``"""
        self.run_body(body)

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

    def do_measure(self, measurement: SyntaxTree, target: SyntaxNode | None) -> None:
        """``measure q -> c;``"""
        keyword, operand = children(measurement)
        self.history.record_measurement(keyword, operand, target)

    def do_assignment(self, target: SyntaxNode, sign: Token, value: SyntaxNode) -> None:
        """``c = measure q;`` or ``i += 1;``"""
        if isinstance(value, Token) or value.data != "measurement":
            self._classical.assign(target, sign, value)
        elif sign != "=":
            raise self.context.error(sign, "a measurement is assigned with '='.")
        else:
            self.do_measure(value, target)

    def do_reset(self, keyword: Token, operands: SyntaxTree) -> None:
        """``reset q;``"""
        for operand in operands.children:
            self.history.check_reset(keyword, self.expressions.qubits(operand))

    # Loops and branches

    def do_for_loop(
        self,
        keyword: Token,
        type_name: Token | None,
        size: SyntaxNode | None,
        variable: Token,
        span: SyntaxTree,
        body: SyntaxTree,
    ) -> None:
        """``for int i in [0:3] { ... }``"""
        its_type = None if type_name is None else self.expressions.type_of(type_name, size)
        self._classical.declare_loop_variable(variable, its_type)
        with self.expressions.wanting(real=its_type is not None and its_type.is_real):
            values = self.expressions.loop_values(span)
        for value in self.context.loop_turns(keyword, variable, values):
            if its_type is not None:
                value = self.expressions.cast(span, value, its_type)
            with self.context.loop_scope(variable, value):
                self.run_statement(body)

    def do_branch(
        self, keyword: Token, condition: SyntaxNode, then: SyntaxTree, otherwise: SyntaxTree | None = None
    ) -> None:
        """``if (n > 2) { ... } else { ... }``"""
        self.history.check_condition(keyword, condition)
        if self.expressions.real(condition, "a condition"):
            self.run_statement(then)
        elif otherwise is not None:
            self.run_statement(otherwise)


def _is_file_in(folder: Path, name: str) -> bool:
    """Whether a name leads to a file within the folder, once links and ``..`` are followed."""
    if "\0" in name:  # no path has one, and pathlib would raise an error of its own
        return False
    path = (folder / name).resolve()
    return path.is_relative_to(folder.resolve()) and path.is_file()
