"""Builds a fragment's template: its wires become qubits, and its settings become inputs."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import count

from qknit.circuit.expressions import Symbol
from qknit.circuit.instructions import Measure, Operation
from qknit.circuit.program import Program, Register, Variable
from qknit.devices.interface import Template

_SETTING = "setting of a circuit"


class TemplateBuilder:
    def __init__(self, program: Program, name: str):
        self._program, self._name = program, name
        self._first = program.width(per_row=True)
        self.qubits: dict[Hashable, int] = {}  # by wire, or by any other key for an extra qubit
        self.operations: list[Operation | Measure] = []
        self.columns = 0

    def qubit(self, wire: Hashable) -> int:
        return self.qubits.setdefault(wire, len(self.qubits))

    def add(self, operation: Operation, wires: Iterable[Hashable]) -> None:
        self.operations.append(operation._replace(qubits=tuple(map(self.qubit, wires)), cut=False))

    def setting(self, numbers: int) -> list[Symbol]:
        """The next columns of a circuit's row, which follow the program's own inputs."""
        self.columns += numbers
        return [Symbol(_SETTING, (at,), self._first + at, True) for at in range(self.columns - numbers, self.columns)]

    def finish(self, measured: Iterable[Hashable]) -> Template:
        qubits = tuple(map(self.qubit, measured))
        bits = count(len(qubits))
        numbered = [replace(own, bit=next(bits)) if isinstance(own, Measure) else own for own in self.operations]
        program = replace(
            self._program,
            registers=(Register("q", range(len(self.qubits))),),
            instructions=tuple(numbered),
            variables=(*self._program.variables, Variable(_SETTING, (self.columns,), self._first, True)),
            blocks=(),
            declared=(),
            compiled={},
        )
        return Template(self._name, program, qubits)
