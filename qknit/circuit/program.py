"""`Program`, and the records of what it declares: registers, blocks, parameters and inputs. All are immutable.

Parameters and inputs are named arrays to the user, but flat inside: the parameters lie end to end in one vector, and
the inputs end to end in each row of a table. A `Variable` says where one array lies.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from qknit import notebook
from qknit.circuit.expressions import Angle, Symbol, subexpressions
from qknit.circuit.gate import PickledAs
from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.measurement_map import MeasurementMap
from qknit.circuit.observables import Observable
from qknit.engine.arrays import Array
from qknit.wording import counted


class InitialValues(NamedTuple):
    """Where a variable's values come from when none are given."""

    kind: str  # "normal", "uniform" or "values"
    numbers: tuple[float, ...]  # (mean, deviation); (low, high); or one value for all entries, or one for each

    @property
    def fault(self) -> str | None:
        """Why the numbers describe no distribution, or None if all is well."""
        if self.kind == "uniform":
            low, high = self.numbers
            if not 0 <= high - low < np.inf:
                return "low must not be above high"
        if self.kind == "normal":
            _, deviation = self.numbers
            if not 0 <= deviation < np.inf:
                return "a deviation cannot be negative"
        return None

    def draw(self, generator: np.random.Generator, rows: int, size: int) -> Array:
        """Values of shape (rows, size)."""
        if self.kind == "normal":
            mean, deviation = self.numbers
            return generator.normal(mean, deviation, (rows, size))
        if self.kind == "uniform":
            low, high = self.numbers
            return generator.uniform(low, high, (rows, size))
        return np.broadcast_to(np.array(self.numbers), (rows, size))


class Variable(NamedTuple):
    """A named array of real numbers on which angles can depend: a parameter or an input."""

    name: str
    shape: tuple[int, ...]  # for an input, that of one row
    offset: int  # of its first entry, among all parameters or in a row of inputs
    per_row: bool  # True for an input, and False for a parameter, which all rows share
    initial_values: InitialValues | None = None

    @property
    def size(self) -> int:
        """The number of its entries."""
        return prod(self.shape)

    @property
    def span(self) -> slice:
        """Where its entries lie, among all parameters or in a row of inputs."""
        return slice(self.offset, self.offset + self.size)

    def symbols(self) -> list[Symbol]:
        """A symbol for each entry, in row-major order."""
        indices = product(*map(range, self.shape))
        return [Symbol(self.name, index, position, self.per_row) for position, index in enumerate(indices, self.offset)]

    def __str__(self) -> str:
        """As it is declared: ``x``, or ``theta[2, 3]``."""
        if not self.shape:
            return self.name
        return f"{self.name}{list(self.shape)}"


class Register(NamedTuple):
    """A named run of qubits."""

    name: str
    qubits: range  # their numbers in the whole program


class Block(NamedTuple):
    """Qubits that belong together. A gate that spans blocks is cut."""

    name: str  # empty for a block of `blocks of N`
    qubits: tuple[int, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Program:
    """A circuit with its parameters, inputs, cuts and observables.

    Get one from `qknit.load`, `qknit.parse` or a `qknit.Builder`. A program is immutable, can be pickled and so sent
    to other processes, and draws itself in Jupyter.

    Examples
    --------
    >>> import qknit
    >>> program = qknit.parse('''
    ...     qubits q[2]
    ...     param theta[2] = 0.5
    ...     input x
    ...     ry(theta * x) q
    ...     cut cz q[0], q[1]
    ...     observe zz = Z(q[0]) * Z(q[1])
    ... ''')
    >>> program
    <Program <text>: 2 qubits, 3 gates, 1 marked cut>
    >>> program.qubits, program.gates
    (2, 3)
    >>> program.params, program.inputs, program.observables
    ({'theta': (2,)}, {'x': ()}, ('zz',))
    """

    registers: tuple[Register, ...]  # in order, so that together they number the qubits from 0
    instructions: tuple[Instruction, ...]  # in time order, with loops and gate bodies expanded
    variables: tuple[Variable, ...] = ()  # the parameters and inputs, in order of declaration
    blocks: tuple[Block, ...] = ()
    named_observables: tuple[tuple[str, Observable], ...] = ()  # those that the program declares
    constants: tuple[tuple[str, object], ...] = ()  # by name; an observable that is written later may use them
    source: str = "<program>"  # the name of its file, for messages
    stored_plan: Mapping[str, object] = field(default_factory=dict)  # the options and paths of a compiled file
    cuts_proved_least: bool | None = None  # None unless the cuts were searched for
    measurement_map: MeasurementMap = field(default_factory=MeasurementMap)  # its bits, and the qubits that they get

    @property
    def qubits(self) -> int:
        """The number of qubits, in all registers together.

        Examples
        --------
        >>> import qknit
        >>> qknit.parse("qubits a[2]; qubits b[3]").qubits
        5
        """
        if not self.registers:
            return 0
        return self.registers[-1].qubits.stop

    @property
    def gates(self) -> int:
        """The number of gates, after loops and gate bodies are expanded. A wire cut is not a gate.

        Examples
        --------
        >>> import qknit
        >>> qknit.parse("qubits q[3]; h q; cut q[0]; cx q[0], q[1]").gates
        4
        """
        return len(self.operations)

    @property
    def params(self) -> dict[str, tuple[int, ...]]:
        """The shape of each parameter by name, in order of declaration.

        Examples
        --------
        >>> import qknit
        >>> qknit.parse("qubits q[1]; param weights[2, 3]; param bias").params
        {'weights': (2, 3), 'bias': ()}
        """
        return {variable.name: variable.shape for variable in self.param_variables}

    @property
    def inputs(self) -> dict[str, tuple[int, ...]]:
        """The shape of each input in one row of data, by name, in the order of a table's columns.

        Examples
        --------
        >>> import qknit
        >>> qknit.parse("qubits q[4]; input x[4]; rx(x) q").inputs
        {'x': (4,)}
        """
        return {variable.name: variable.shape for variable in self.input_variables}

    @property
    def observables(self) -> tuple[str, ...]:
        """The names of the declared observables, in order of declaration.

        Examples
        --------
        >>> import qknit
        >>> qknit.parse("qubits q[2]; observe left = Z(q[0]); observe right = X(q[1])").observables
        ('left', 'right')
        """
        return tuple(name for name, _ in self.named_observables)

    @cached_property
    def operations(self) -> tuple[Operation, ...]:
        """The gates alone, without the other instructions."""
        return tuple(instruction for instruction in self.instructions if isinstance(instruction, Operation))

    @property
    def param_variables(self) -> list[Variable]:
        """The parameters, in the order in which they lie in the flat vector."""
        return [variable for variable in self.variables if not variable.per_row]

    @property
    def input_variables(self) -> list[Variable]:
        """The inputs, in the order in which they lie in a row."""
        return [variable for variable in self.variables if variable.per_row]

    @property
    def param_size(self) -> int:
        """The length of the flat vector of all parameters."""
        return sum(variable.size for variable in self.param_variables)

    @property
    def input_size(self) -> int:
        """The length of one row of inputs."""
        return sum(variable.size for variable in self.input_variables)

    def qubit_name(self, qubit: int) -> str:
        """A qubit as the program's text names it, such as ``q[3]``. Internal."""
        return qubit_name(self.registers, qubit)

    def in_blocks_of(self, size: int) -> "Program":
        """The same circuit with its blocks replaced by runs of so many qubits. Internal: users pass ``blocks``."""
        blocks = consecutive_blocks(self.qubits, size)
        return replace(self, blocks=blocks, stored_plan={}, cuts_proved_least=None)

    def __reduce__(self) -> PickledAs:
        """Pickle the fields, after every subexpression of the angles from the innermost outwards.

        Pickle recurses, and would run out of stack in a long sum. In this order it meets each expression after its
        arguments, to which it then only refers. Expressions that angles share also stay shared.
        """
        angles: list[Angle] = []
        for instruction in self.instructions:
            angles += instruction.angles
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return _unpickled_program, (subexpressions(angles), values)

    def __deepcopy__(self, memo: object) -> "Program":
        return self  # it is immutable

    def _repr_html_(self) -> str | None:
        """The circuit's picture, for Jupyter."""
        if notebook.program_as_html is None:
            return None
        return notebook.program_as_html(self)

    def __repr__(self) -> str:
        contents = [counted(self.qubits, "qubit"), counted(self.gates, "gate")]
        if self.blocks:
            contents.append(counted(len(self.blocks), "block"))
        cut_gates = sum(operation.cut for operation in self.operations)
        cut_wires = sum(isinstance(instruction, WireCut) for instruction in self.instructions)
        if cut_gates or cut_wires:
            contents.append(counted(cut_gates + cut_wires, "marked cut"))
        return f"<Program {self.source}: {', '.join(contents)}>"


def _unpickled_program(_subexpressions: object, values: dict[str, Any]) -> Program:
    return Program(**values)


def qubit_name(registers: Iterable[Register], qubit: int) -> str:
    """A qubit by its register and its place there, such as ``q[3]``."""
    register = next(register for register in registers if qubit in register.qubits)
    return f"{register.name}[{qubit - register.qubits.start}]"


def consecutive_blocks(qubits: int, size: int) -> tuple[Block, ...]:
    """The blocks of ``blocks of N``: runs of ``size`` qubits, of which the last may be shorter."""
    blocks = []
    for start in range(0, qubits, size):
        stop = min(start + size, qubits)
        blocks.append(Block("", tuple(range(start, stop))))
    return tuple(blocks)
