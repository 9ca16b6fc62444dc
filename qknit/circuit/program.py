"""A program: registers, arrays, a flat list of operations, blocks and observables. All of it is immutable."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from qknit import notebook
from qknit.circuit.expressions import Symbol
from qknit.circuit.instructions import Instruction, Operation
from qknit.circuit.observables import Observable
from qknit.engine.arrays import Array
from qknit.wording import counted


class InitialValues(NamedTuple):
    """Where an array's values come from when none are given."""

    kind: str  # "normal", "uniform" or "values"
    numbers: tuple[float, ...]  # a distribution's two; or one value for all, or one for each

    @property
    def fault(self) -> str | None:
        """Why it is not a distribution, if it is not."""
        if self.kind == "values" or 0 <= self.numbers[1] - self.numbers[0] * (self.kind == "uniform") < np.inf:
            return None
        return "low must not be above high" if self.kind == "uniform" else "a deviation cannot be negative"

    def draw(self, generator: np.random.Generator, rows: int, size: int) -> Array:
        if self.kind == "values":
            return np.broadcast_to(np.array(self.numbers), (rows, size))
        drawn: Array = getattr(generator, self.kind)(*self.numbers, (rows, size))
        return drawn


class Variable(NamedTuple):
    """A parameter or an input. Its entries lie from ``offset`` on, among all parameters or in a row of inputs."""

    name: str
    shape: tuple[int, ...]
    offset: int
    per_row: bool
    start: InitialValues | None = None

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def symbols(self) -> list[Symbol]:
        indices = enumerate(product(*map(range, self.shape)), self.offset)
        return [Symbol(self.name, index, position, self.per_row) for position, index in indices]

    def __str__(self) -> str:
        return self.name + (str(list(self.shape)) if self.shape else "")


class Register(NamedTuple):
    name: str
    qubits: range


class Block(NamedTuple):
    name: str  # empty for a block of `blocks of N`
    qubits: tuple[int, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Program:
    """A circuit with its cuts and observables. Get one from `qknit.load` or `qknit.parse`."""

    registers: tuple[Register, ...]
    instructions: tuple[Instruction, ...]
    variables: tuple[Variable, ...] = ()
    blocks: tuple[Block, ...] = ()
    declared: tuple[tuple[str, Observable], ...] = ()
    constants: tuple[tuple[str, object], ...] = ()  # for observables that are written later
    source: str = "<program>"
    compiled: Mapping[str, object] = field(default_factory=dict)  # the options and orders of a compiled file
    proved: bool | None = None  # whether its cuts are proved least, if they were searched for

    @property
    def qubits(self) -> int:
        """How many there are."""
        return self.registers[-1].qubits.stop if self.registers else 0

    @property
    def params(self) -> dict[str, tuple[int, ...]]:
        """The shape of each parameter, by name."""
        return {variable.name: variable.shape for variable in self.arrays(per_row=False)}

    @property
    def inputs(self) -> dict[str, tuple[int, ...]]:
        """The shape of each input in one row, by name."""
        return {variable.name: variable.shape for variable in self.arrays(per_row=True)}

    @property
    def observables(self) -> tuple[str, ...]:
        """The declared names."""
        return tuple(name for name, _ in self.declared)

    @cached_property
    def gates(self) -> int:
        """How many there are, after loops and gate bodies are expanded."""
        return len(self.operations)

    @cached_property
    def operations(self) -> tuple[Operation, ...]:
        """The gates alone, without the other instructions."""
        return tuple(instruction for instruction in self.instructions if isinstance(instruction, Operation))

    def arrays(self, per_row: bool) -> list[Variable]:
        return [variable for variable in self.variables if variable.per_row == per_row]

    def width(self, per_row: bool) -> int:
        """The entries of one row of inputs, or of all parameters."""
        return sum(variable.size for variable in self.arrays(per_row))

    def qubit_name(self, qubit: int) -> str:
        return qubit_name(self.registers, qubit)

    def in_blocks_of(self, size: int) -> "Program":
        return replace(self, blocks=consecutive_blocks(self.qubits, size), compiled={}, proved=None)

    def __deepcopy__(self, _: object) -> "Program":
        return self  # it is immutable

    def _repr_html_(self) -> str | None:
        """The circuit's picture, for Jupyter."""
        if notebook.program_as_html is None:
            return None
        return notebook.program_as_html(self)

    def __repr__(self) -> str:
        return f"<Program {self.source}: {counted(self.qubits, 'qubit')}, {counted(self.gates, 'gate')}>"


def qubit_name(registers: tuple[Register, ...] | list[Register], qubit: int) -> str:
    return next(f"{name}[{qubit - qubits.start}]" for name, qubits in registers if qubit in qubits)


def consecutive_blocks(qubits: int, size: int) -> tuple[Block, ...]:
    return tuple(Block("", tuple(range(start, min(start + size, qubits)))) for start in range(0, qubits, size))
