"""Writes a Program as OpenQASM 3."""

from collections.abc import Callable, Iterable, Sequence
from math import pi

from qknit.circuit.expressions import FUNCTIONS, Symbol
from qknit.circuit.gates import GATES, Gate
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Program
from qknit.circuit.rewriting import simpler
from qknit.formats.writing import UniqueNames, angle_text

HEADER = ["OPENQASM 3.0;", 'include "stdgates.inc";']
_STANDARD = "id x y z h s sdg t tdg sx rx ry rz p cx cy cz ch cp crx cry crz cu swap ccx cswap gphase".split()
# stdgates.inc gives u2 and u3 another global phase than Qiskit does, so both are written as U.
_SPELLINGS = {**{name: name for name in _STANDARD}, "u": "U", "u3": "U", "u1": "p", "cu1": "cp"}
_KEYWORDS = """OPENQASM include defcalgrammar def cal defcal gate extern box let break continue if else end return
    for while in switch case default pragma input output const readonly mutable qreg qubit creg bit
    bool int uint float angle complex array void duration stretch inv pow ctrl negctrl durationof
    delay reset measure barrier true false pi tau euler π τ ℇ im U CX phase cphase floor ceiling mod
    opaque""".split()
_FORMS = {"//": "floor({} / {})", "%": "mod({}, {})", "abs": "sqrt(({}) ** 2)"}


class GateWriter:
    """Writes gates as statements, and collects the definitions of those that the standard library lacks."""

    def __init__(self, symbol_text: Callable[[Symbol], str] = lambda symbol: symbol.name):
        self.names = UniqueNames((*_KEYWORDS, *GATES, *FUNCTIONS))
        self.definitions: list[str] = []
        self._symbol_text = symbol_text
        self._defined: dict[Gate, str] = {}

    def statement(self, operation: Operation, qubit_names: Sequence[str]) -> str:
        return self._statement(operation, qubit_names, self._symbol_text)

    def _statement(self, operation: Operation, qubit_names: Sequence[str], symbol_text: Callable[[Symbol], str]) -> str:
        if operation.gate is GATES["u2"]:
            operation = operation._replace(gate=GATES["u"], angles=(pi / 2, *operation.angles))
        angles = ", ".join(angle_text(angle, symbol_text, _FORMS) for angle in operation.angles)
        operands = ", ".join(qubit_names[qubit] for qubit in operation.qubits)
        return f"{self._name(operation.gate)}{f'({angles})' * bool(angles)} {operands}".rstrip() + ";"

    def _name(self, gate: Gate) -> str:
        built_in = GATES.get(gate.name) is gate
        if built_in and gate.name in _SPELLINGS:
            return _SPELLINGS[gate.name]
        if gate.base and not built_in:
            return f"ctrl({gate.controls}) @ {gate.base.name}"
        if gate not in self._defined:
            symbols = [Symbol(f"_t{k}", (), k, False) for k in range(len(gate.waves))]
            operands = [f"_q{k}" for k in range(gate.qubits)]
            parts = simpler(Operation(gate, tuple(range(gate.qubits)), tuple(symbols)))
            body = [f"  {self._statement(part, operands, lambda symbol: symbol.name)}" for part in parts]
            name = self._defined[gate] = gate.name if built_in else self.names.claim(gate.name)
            formals = f"({', '.join(symbol.name for symbol in symbols)})" * bool(symbols)
            self.definitions += [f"gate {name}{formals} {', '.join(operands)} {{", *body, "}"]
        return self._defined[gate]


def write_qasm(program: Program, comments: Iterable[str] = ()) -> str:
    """Each entry of a parameter or input becomes an ``input``. Cuts, which OpenQASM lacks, become comments."""
    inputs: dict[tuple[str, tuple[int, ...]], str] = {}
    gates = GateWriter(lambda symbol: inputs[symbol.name, symbol.index])
    registers = [(gates.names.claim(name), len(qubits)) for name, qubits in program.registers]
    qubit_names = [f"{name}[{index}]" for name, size in registers for index in range(size)]
    for symbol in (symbol for variable in program.variables for symbol in variable.symbols()):
        inputs[symbol.name, symbol.index] = gates.names.claim("_".join([symbol.name, *map(str, symbol.index)]))
    body = [
        f"// cut {qubit_names[operation.qubits[0]]}"
        if not isinstance(operation, Operation)
        else gates.statement(operation, qubit_names) + "  // cut" * operation.cut
        for operation in program.instructions
    ]
    declarations = [f"input float[64] {name};" for name in inputs.values()]
    declarations += [f"qubit[{size}] {name};" for name, size in registers]
    return "\n".join([*HEADER, *gates.definitions, *declarations, *body, *(f"// {line}" for line in comments)]) + "\n"
