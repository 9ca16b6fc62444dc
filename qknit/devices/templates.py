"""Builds a fragment's template: its wires become qubits, and its settings become inputs."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

from qknit.circuit.expressions import Symbol
from qknit.circuit.instructions import Measure, Operation
from qknit.circuit.measurement_map import MeasurementMap
from qknit.circuit.program import Program, Register, Variable
from qknit.devices.interface import Template

_SETTINGS_INPUT = "setting of a circuit"  # the spaces keep it apart from any name that a program can declare


class TemplateBuilder:
    """Collects the gates of one fragment of ``program``.

    A wire is named by its number in the layout, and an extra qubit, such as an ancilla, by any other key. Each gets the
    next free qubit when it is first named.
    """

    def __init__(self, program: Program, name: str):
        self._program = program
        self._name = name
        self._first_setting = program.input_size  # in a row, the settings follow the program's inputs
        self._qubit_by_wire: dict[Hashable, int] = {}
        self.instructions: list[Operation | Measure] = []  # on the template's qubits
        self.setting_count = 0

    def qubit_of(self, wire: Hashable) -> int:
        """The template's qubit for a wire."""
        return self._qubit_by_wire.setdefault(wire, len(self._qubit_by_wire))

    def add(self, operation: Operation, wires: Iterable[Hashable]) -> None:
        """Append a gate, which acts on these wires in place of its own qubits."""
        qubits = tuple(map(self.qubit_of, wires))
        self.instructions.append(operation._replace(qubits=qubits, cut=False))

    def new_settings(self, count: int) -> list[Symbol]:
        """Symbols for the next few settings in a circuit's row, to be used as angles."""
        indices = range(self.setting_count, self.setting_count + count)
        self.setting_count += count
        return [Symbol(_SETTINGS_INPUT, (index,), self._first_setting + index, per_row=True) for index in indices]

    def finish(self, measured_wires: Iterable[Hashable]) -> Template:
        """The template that measures these wires at the end, into the first bits of its outcomes."""
        measured_qubits = tuple(map(self.qubit_of, measured_wires))
        settings = Variable(name=_SETTINGS_INPUT, shape=(self.setting_count,), offset=self._first_setting, per_row=True)
        program = replace(
            self._program,
            measurement_map=MeasurementMap(),  # that of the whole program, whose qubits these are not
            registers=(Register("q", range(len(self._qubit_by_wire))),),
            instructions=self._with_numbered_bits(first_bit=len(measured_qubits)),
            variables=(*self._program.variables, settings),
            blocks=(),
            named_observables=(),
            stored_plan={},
        )
        return Template(self._name, program, measured_qubits)

    def _with_numbered_bits(self, first_bit: int) -> tuple[Operation | Measure, ...]:
        """The instructions, with a bit of its own for each mid-circuit measurement."""
        numbered: list[Operation | Measure] = []
        next_bit = first_bit
        for instruction in self.instructions:
            if isinstance(instruction, Measure):
                numbered.append(replace(instruction, bit=next_bit))
                next_bit += 1
            else:
                numbered.append(instruction)
        return tuple(numbered)
