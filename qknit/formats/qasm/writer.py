"""Writes a Program as OpenQASM 3. A gate that stdgates.inc lacks is defined in the text, from simpler ones."""

from collections.abc import Callable, Iterable, Sequence
from math import pi

from qknit.circuit.expressions import FUNCTIONS, Symbol
from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import GATES, is_in_table
from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.multi_controlled import as_toffoli_circuit
from qknit.circuit.program import Program
from qknit.circuit.rewriting import rewrite_once
from qknit.formats.writing import UniqueNames, angle_text

HEADER = ["OPENQASM 3.0;", 'include "stdgates.inc";']

# What OpenQASM calls each built-in gate that needs no definition.
_SAME_NAMES = "id x y z h s sdg t tdg sx rx ry rz p cx cy cz ch cp crx cry crz cu swap ccx cswap gphase".split()
_STANDARD_NAMES = {
    **{name: name for name in _SAME_NAMES},
    "u": "U",
    "u3": "U",  # stdgates.inc gives u2 and u3 another global phase than Qiskit does, so both are written as U
    "u1": "p",
    "cu1": "cp",
}

_KEYWORDS = """OPENQASM include defcalgrammar def cal defcal gate extern box let break continue if else end return
    for while in switch case default pragma input output const readonly mutable qreg qubit creg bit
    bool int uint float angle complex array void duration stretch inv pow ctrl negctrl durationof
    delay reset measure barrier true false pi tau euler π τ ℇ im U CX phase cphase floor ceiling mod
    opaque""".split()

# The operators that OpenQASM lacks, or defines otherwise for negative numbers.
_OPERATOR_TEMPLATES = {"//": "floor({} / {})", "%": "({0} - {1} * floor({0} / {1}))", "abs": "sqrt(({}) ** 2)"}


def write_qasm(program: Program, comments: Iterable[str] = ()) -> str:
    """The program's text, which ends with the lines of ``comments``.

    Each entry of a parameter or an input becomes an ``input``. Cuts, which OpenQASM lacks, become comments.
    """
    # This is filled below, with names claimed from the writer so that none is also a gate's or a register's.
    input_names: dict[tuple[str, tuple[int, ...]], str] = {}  # by an array's name and an index into it
    writer = GateWriter(lambda symbol: input_names[symbol.name, symbol.index])

    qubit_declarations = []
    qubit_names = []
    for register in program.registers:
        name = writer.names.claim(register.name)
        qubit_declarations.append(f"qubit[{len(register.qubits)}] {name};")
        qubit_names += [f"{name}[{index}]" for index in range(len(register.qubits))]

    for variable in program.variables:
        for symbol in variable.symbols():
            wanted_name = "_".join([symbol.name, *map(str, symbol.index)])
            input_names[symbol.name, symbol.index] = writer.names.claim(wanted_name)
    input_declarations = [f"input float[64] {name};" for name in input_names.values()]

    statements = [_instruction_text(instruction, writer, qubit_names) for instruction in program.instructions]

    bit_names = {name: writer.names.claim(name) for name, _ in program.measurement_map.registers}
    bit_declarations = [f"bit[{size}] {bit_names[name]};" for name, size in program.measurement_map.registers]
    for name, place, qubit in program.measurement_map.by_register():
        statements.append(f"{bit_names[name]}[{place}] = measure {qubit_names[qubit]};")

    declarations = [*input_declarations, *qubit_declarations, *bit_declarations]
    comment_lines = [f"// {comment}" for comment in comments]
    lines = [*HEADER, *writer.definitions, *declarations, *statements, *comment_lines]
    return "\n".join(lines) + "\n"


def _instruction_text(instruction: Instruction, writer: "GateWriter", qubit_names: Sequence[str]) -> str:
    if isinstance(instruction, WireCut):
        return f"// cut {qubit_names[instruction.qubit]}"
    assert isinstance(instruction, Operation), "a user's program has only gates and cuts"
    statement = writer.statement(instruction, qubit_names)
    if instruction.cut:
        return f"{statement}  // cut"
    return statement


def _plain_name(symbol: Symbol) -> str:
    return symbol.name


class GateWriter:
    """Writes gates as statements, and collects the definitions of those that the standard library lacks.

    ``symbol_text`` names an entry of a parameter or an input.
    """

    def __init__(self, symbol_text: Callable[[Symbol], str] = _plain_name):
        self.names = UniqueNames(reserved=(*_KEYWORDS, *GATES, *FUNCTIONS))  # callers claim their registers' names here
        self.definitions: list[str] = []  # lines that must stand before the statements written so far
        self._symbol_text = symbol_text
        self._defined_names: dict[Gate, str] = {}

    def statement(self, operation: Operation, qubit_names: Sequence[str]) -> str:
        """Such as ``rx(pi / 2) q[0];``. ``qubit_names`` has the text of each qubit, by its number."""
        return self._statement(operation, qubit_names, self._symbol_text)

    def _statement(self, operation: Operation, qubit_names: Sequence[str], symbol_text: Callable[[Symbol], str]) -> str:
        if operation.gate is GATES["u2"]:
            operation = operation._replace(gate=GATES["u"], angles=(pi / 2, *operation.angles))

        call = self._gate_name(operation.gate)
        if operation.angles:
            angles = [angle_text(angle, symbol_text, _OPERATOR_TEMPLATES) for angle in operation.angles]
            call += f"({', '.join(angles)})"
        if not operation.qubits:
            return f"{call};"
        operands = [qubit_names[qubit] for qubit in operation.qubits]
        return f"{call} {', '.join(operands)};"

    def _gate_name(self, gate: Gate) -> str:
        """What a statement calls the gate by. A gate that needs a definition gets one at its first use."""
        standard_name = self._standard_name(gate)
        if standard_name is not None:
            return standard_name
        if gate not in self._defined_names:
            self._define(gate)
        return self._defined_names[gate]

    def _standard_name(self, gate: Gate) -> str | None:
        """None for a gate that needs a definition."""
        if is_in_table(gate):
            return _STANDARD_NAMES.get(gate.name)
        if gate.base is not None:  # mcx or mcz
            return f"ctrl({gate.controls}) @ {gate.base.name}"
        return None

    def _parts(self, operation: Operation) -> list[Operation]:
        """The body of a definition."""
        return rewrite_once(operation)

    def _define(self, gate: Gate) -> None:
        angles = [Symbol(f"_t{position}", (), position, per_row=False) for position in range(gate.angle_count)]
        operand_names = [f"_q{position}" for position in range(gate.qubits)]
        parts = self._parts(Operation(gate, tuple(range(gate.qubits)), tuple(angles)))
        # Writing the body defines the gates that it needs, which so come before this one.
        body = [f"  {self._statement(part, operand_names, _plain_name)}" for part in parts]

        # The names in the gate table are reserved for its own gates, unless the standard library has taken them.
        has_own_name = is_in_table(gate) and gate.name not in _STANDARD_NAMES
        wanted_name = f"{gate.name}_{gate.axis.lower()}" if gate.axis else gate.name
        name = gate.name if has_own_name else self.names.claim(wanted_name)
        self._defined_names[gate] = name
        signature = name
        if angles:
            signature += f"({', '.join(angle.name for angle in angles)})"
        self.definitions += [f"gate {signature} {', '.join(operand_names)} {{", *body, "}"]


class PortableGateWriter(GateWriter):
    """Writes circuits that are only to be measured, in the part of OpenQASM 3 that other tools read too.

    Cirq has no ``gphase``, no ``ctrl @``, and no ``cu`` with four angles. The first cannot be measured and is left out,
    and the others get definitions.
    """

    def _standard_name(self, gate: Gate) -> str | None:
        if not is_in_table(gate) or gate is GATES["cu"]:
            return None
        return super()._standard_name(gate)

    def _parts(self, operation: Operation) -> list[Operation]:
        if not is_in_table(operation.gate) and operation.gate.base is not None:
            return as_toffoli_circuit(operation)
        parts = [part for part in rewrite_once(operation) if part.gate is not GATES["gphase"]]
        return parts or [Operation(GATES["id"], (0,), ())]  # nor does Cirq read an empty body
