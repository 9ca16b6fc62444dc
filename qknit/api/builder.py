"""`Builder`: a program made by calls, without text."""

from collections.abc import Callable
from dataclasses import replace
from types import MethodType
from typing import Any, TypeAlias

import numpy as np

from qknit.api.argument_types import OneObservable
from qknit.api.builder_arguments import (
    Angles,
    Qubits,
    Shape,
    any_width_gate,
    broadcast_gate,
    checked_initial_values,
    checked_qubits,
    checked_shape,
)
from qknit.api.gate_methods import gate_method
from qknit.api.hosts import with_operators_read
from qknit.checks import whole_number
from qknit.circuit.gate import Gate, matrix_gate
from qknit.circuit.gate_table import ALIASES, ANY_WIDTH, GATES, REPLACEABLE
from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.program import Block, Program, Register, Variable
from qknit.engine.arrays import ArrayLike
from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.formats.observables import read_observable
from qknit.formats.reading.matrices import checked_unitary
from qknit.formats.reading.values import UnlocatedError
from qknit.wording import counted, suggestion

# One symbol, or a NumPy array of symbols, as the shape decides. NumPy's functions take both, which no type can say.
Symbols: TypeAlias = Any


class Builder:
    """Makes a `Program` by calls, in place of text.

    Qubits are numbers. Each gate is a method that takes its angles and then its operands, as in
    ``builder.rx(0.1, 0)``. Sequences of angles and operands broadcast as in the language, and ``cut=True`` cuts a
    gate. ``dir(builder)`` lists the gates, and ``help(builder.rx)`` describes one.

    Parameters
    ----------
    qubits
        The size of a first register, named ``q``. Default: none; add registers with `Builder.qubits`.

    Examples
    --------
    >>> import qknit
    >>> builder = qknit.Builder(2)
    >>> builder.h(0).cx(0, 1, cut=True).observe("zz", "Z0 Z1")
    <Builder: 2 qubits, 2 gates>
    >>> print(round(qknit.run(builder.build()).values["zz"], 6))
    1.0
    """

    def __init__(self, qubits: int | None = None):
        # All but the instructions, which are kept in a list so that adding one does not copy the others.
        self._declarations = Program((), (), source="<builder>")
        self._instructions: list[Instruction] = []
        self._gates: dict[str, Gate] = dict(GATES)  # those of a fixed width, by their names in lower case
        for alias, name in ALIASES.items():
            self._gates[alias] = GATES[name]
        if qubits is not None:
            self.qubits("q", qubits)

    def qubits(self, name: str, size: int) -> range:
        """Add a register of qubits, after those that there are.

        Parameters
        ----------
        name
            An identifier that no register, parameter or input has.
        size
            The number of qubits.

        Returns
        -------
        range
            The new qubits' numbers.

        Raises
        ------
        InputError
            If the name is taken, or the size is not a whole number from 1 up.
        LimitError
            If the program would have more than 100,000 qubits.

        Examples
        --------
        >>> import qknit
        >>> builder = qknit.Builder()
        >>> builder.qubits("data", 3), builder.qubits("ancilla", 1)
        (range(0, 3), range(3, 4))
        """
        start = self._declarations.qubits
        stop = start + whole_number("size", size)
        if stop > limits.QUBITS:
            raise LimitError(f"this is more than the limit of {limits.QUBITS:,} qubits.")
        self._check_name_is_new(name)
        register = Register(name, range(start, stop))
        self._declarations = replace(self._declarations, registers=(*self._declarations.registers, register))
        return register.qubits

    def param(
        self,
        name: str,
        shape: Shape = (),
        *,
        values: ArrayLike | None = None,
        normal: ArrayLike | None = None,
        uniform: ArrayLike | None = None,
    ) -> Symbols:
        """Add a parameter: an array of trainable values.

        At most one of the last three keywords says what the values are when a run is given none.

        Parameters
        ----------
        name
            An identifier that no register, parameter or input has.
        shape
            A length, or several. Default: a single number.
        values
            One number for all entries, or an array of the shape.
        normal
            The (mean, deviation) of a normal distribution to draw from.
        uniform
            The (low, high) of a uniform distribution to draw from.

        Returns
        -------
        symbol, or numpy.ndarray of symbols
            For use in angles. They take arithmetic, and ``numpy.sin`` and its like.

        Raises
        ------
        InputError
            If the name is taken, or the shape or the initial values are wrong.

        Examples
        --------
        >>> import qknit
        >>> builder = qknit.Builder(2)
        >>> theta = builder.param("theta", 2, normal=(0, 0.1))
        >>> theta[1]
        theta[1]
        >>> builder.ry(2 * theta, [0, 1]).build().params
        {'theta': (2,)}
        """
        lengths = checked_shape(shape)
        variable = Variable(
            name=name,
            shape=lengths,
            offset=self._declarations.param_size,
            per_row=False,
            initial_values=checked_initial_values(name, lengths, values=values, normal=normal, uniform=uniform),
        )
        return self._declare(variable)

    def input(
        self, name: str, shape: Shape = (), *, normal: ArrayLike | None = None, uniform: ArrayLike | None = None
    ) -> Symbols:
        """Add an input: an array that each row of data fills.

        Parameters
        ----------
        name
            An identifier that no register, parameter or input has.
        shape
            Its shape in one row: a length, or several. Default: a single number.
        normal
            The (mean, deviation) of a normal distribution, from which rows are drawn when a run is given none.
        uniform
            In place of that, the (low, high) of a uniform distribution.

        Returns
        -------
        symbol, or numpy.ndarray of symbols
            For use in angles, as a parameter's are.

        Raises
        ------
        InputError
            If the name is taken, or the shape or the distribution is wrong.

        Examples
        --------
        >>> import qknit
        >>> builder = qknit.Builder(1)
        >>> x = builder.input("x")
        >>> program = builder.rx(x, 0).observe("z", "Z0").build()
        >>> qknit.run(program, inputs=[[0.0], [1.0]]).values["z"].round(4).tolist()
        [1.0, 0.5403]
        """
        lengths = checked_shape(shape)
        variable = Variable(
            name=name,
            shape=lengths,
            offset=self._declarations.input_size,
            per_row=True,
            initial_values=checked_initial_values(name, lengths, normal=normal, uniform=uniform),
        )
        return self._declare(variable)

    def define(self, name: str, matrix: ArrayLike) -> "Builder":
        """Define a gate by its matrix. It becomes a method of this builder, as a built-in gate is.

        Parameters
        ----------
        name
            An identifier that no gate or method has, in upper or lower case.
        matrix
            A unitary of shape (2ⁿ, 2ⁿ). The gate's first operand is the most significant bit.

        Returns
        -------
        Builder
            This builder.

        Raises
        ------
        InputError
            If the name is taken, or the matrix is not unitary.
        LimitError
            If the gate has more than 10 qubits.

        Examples
        --------
        >>> import qknit
        >>> builder = qknit.Builder(1).define("flip", [[0, 1], [1, 0]])
        >>> builder.flip(0)
        <Builder: 1 qubit, 1 gate>
        """
        key = name.lower()
        is_free = not self._has_gate(name) or (key in REPLACEABLE and self._gates.get(key) is GATES.get(key))
        if not name.isidentifier() or not is_free or hasattr(type(self), key):
            raise InputError(f"'{name}' cannot name a new gate; choose another name.")
        try:
            unitary = checked_unitary(name, np.array(matrix, complex))
        except (UnlocatedError, TypeError, ValueError) as error:
            raise InputError(str(error)) from None
        self._gates[key] = matrix_gate(name, unitary)
        return self

    def gate(self, name: str, *arguments: Angles | Qubits | str, cut: bool = False) -> "Builder":
        """Apply a gate by its name. ``builder.gate("rx", 0.1, 0)`` is ``builder.rx(0.1, 0)``.

        Parameters
        ----------
        name
            A built-in or defined gate, in upper or lower case.
        *arguments
            The angles and then the operands. Sequences must have one length, and apply the gate once for each place.
            But mcx, mcz, haar and rotate make one gate on all the qubits given. Before those, haar takes a seed, and
            rotate an angle and a letter for each, as in ``gate("rotate", 0.3, "XZY", [0, 1, 4])``.
        cut
            Whether to cut the gate, if it has several qubits.

        Returns
        -------
        Builder
            This builder.

        Raises
        ------
        InputError
            If there is no such gate, or the arguments do not fit it. Nothing is added then.
        LimitError
            If a haar gate has more than 10 qubits.

        Examples
        --------
        >>> import qknit
        >>> qknit.Builder(4).gate("rzz", 0.3, [0, 2], [1, 3]).gate("mcx", range(4))
        <Builder: 4 qubits, 3 gates>
        """
        if name.lower() in self._gates:
            applications = broadcast_gate(self._declarations, name, self._gates[name.lower()], arguments)
        elif name.lower() in ANY_WIDTH:
            applications = [any_width_gate(self._declarations, name, arguments)]
        else:
            raise InputError(f"unknown gate '{name}'.{suggestion(name, self._gate_names())}")

        line = self._next_line()
        operations = []
        for gate, qubits, angles in applications:
            if len(set(qubits)) < len(qubits):
                raise InputError(f"gate '{gate.name}' has the qubits {qubits}, which must differ.")
            operations.append(Operation(gate, qubits, angles, cut=cut and len(qubits) > 1, line=line))
        self._instructions += operations
        return self

    def cut(self, qubits: Qubits) -> "Builder":
        """Cut wires, after the gates so far.

        Parameters
        ----------
        qubits
            One qubit, or several.

        Returns
        -------
        Builder
            This builder.

        Raises
        ------
        InputError
            If a qubit is out of range.

        Examples
        --------
        >>> import qknit
        >>> program = qknit.Builder(3).h(0).cx(0, 1).cut(1).cx(1, 2).build()
        >>> qknit.cost(program).wire_cuts
        1
        """
        line = self._next_line()
        self._instructions += [WireCut(qubit, line) for qubit in checked_qubits(self._declarations, qubits)]
        return self

    def block(self, name: str, qubits: Qubits) -> "Builder":
        """Declare a block of qubits. Every gate that spans blocks is cut.

        Parameters
        ----------
        name
            An identifier that no other block has.
        qubits
            At least one, and none of another block.

        Returns
        -------
        Builder
            This builder.

        Raises
        ------
        InputError
            If the name or a qubit is taken, or a qubit is out of range.

        Examples
        --------
        >>> import qknit
        >>> builder = qknit.Builder(4).block("left", [0, 1]).block("right", [2, 3])
        >>> qknit.cost(builder.h(0).cx([0, 1, 2], [1, 2, 3]).build()).gate_cuts
        1
        """
        members = set(checked_qubits(self._declarations, qubits))
        blocks = self._declarations.blocks
        clashes = any(block.name == name or members.intersection(block.qubits) for block in blocks)
        if not members or not name.isidentifier() or clashes:
            raise InputError(f"block '{name}' needs a name and qubits that no other block has.")
        self._declarations = replace(self._declarations, blocks=(*blocks, Block(name, tuple(sorted(members)))))
        return self

    def observe(self, name: str, observable: OneObservable) -> "Builder":
        """Declare an observable.

        Parameters
        ----------
        name
            An identifier that no other observable has.
        observable
            One observable as `qknit.run` takes it for ``observe``: a text such as ``"Z0 Z3"``, a mapping from such
            texts to their coefficients, or an operator of Qiskit or PennyLane.

        Returns
        -------
        Builder
            This builder.

        Raises
        ------
        InputError
            If the name is taken, a text cannot be read, or a coefficient is not a real number.

        Examples
        --------
        >>> import qknit
        >>> program = qknit.Builder(2).h(1).observe("energy", {"Z0": 2.0, "X1": -0.5}).build()
        >>> print(round(qknit.run(program).values["energy"], 6))
        1.5
        """
        if not name.isidentifier() or name in self._declarations.observables:
            raise InputError(f"'{name}' cannot name a new observable; choose another name.")
        read = read_observable(self._declarations, with_operators_read(observable))
        named_observables = (*self._declarations.named_observables, (name, read))
        self._declarations = replace(self._declarations, named_observables=named_observables)
        return self

    def build(self) -> Program:
        """The program so far. The builder can go on, and the program does not change with it.

        Returns
        -------
        Program
            With the source name ``<builder>``. In its messages, a line is an instruction's number, counted from 1.

        Raises
        ------
        InputError
            If there are no qubits.

        Examples
        --------
        >>> import qknit
        >>> qknit.Builder(3).h(range(3)).build()
        <Program <builder>: 3 qubits, 3 gates>
        """
        if not self._declarations.qubits:
            raise InputError("the program has no qubits. Call qubits(name, size) first.")
        return self._program()

    def __getattr__(self, name: str) -> Callable[..., "Builder"]:
        """The method that applies the gate of this name."""
        if name.startswith("_") or not self._has_gate(name):
            raise AttributeError(f"a Builder has no method or gate '{name}'")
        return MethodType(gate_method(name, self._gates.get(name.lower())), self)

    def __dir__(self) -> list[str]:
        # A gate whose name begins with an underscore is not a method; only `gate` reaches it.
        gate_methods = [name for name in self._gate_names() if not name.startswith("_")]
        return [*super().__dir__(), *gate_methods]

    def __getstate__(self) -> tuple[Program, dict[str, Gate]]:
        """The instructions are pickled as part of a program, which can take angles of any depth."""
        return self._program(), self._gates

    def __setstate__(self, state: tuple[Program, dict[str, Gate]]) -> None:
        program, gates = state
        self._declarations = replace(program, instructions=())
        self._instructions = list(program.instructions)
        self._gates = dict(gates)

    def __repr__(self) -> str:
        program = self._program()
        return f"<Builder: {counted(program.qubits, 'qubit')}, {counted(program.gates, 'gate')}>"

    def _program(self) -> Program:
        return replace(self._declarations, instructions=tuple(self._instructions))

    def _next_line(self) -> int:
        """There is no text, so a message points to a call by the number of the first instruction that it added."""
        return len(self._instructions) + 1

    def _has_gate(self, name: str) -> bool:
        return name.lower() in self._gates or name.lower() in ANY_WIDTH

    def _gate_names(self) -> list[str]:
        return [*self._gates, *ANY_WIDTH]

    def _check_name_is_new(self, name: str) -> None:
        """Registers, parameters and inputs share one set of names, as they do in a program's text."""
        taken = [register.name for register in self._declarations.registers]
        taken += [variable.name for variable in self._declarations.variables]
        if not name.isidentifier() or name in taken:
            raise InputError(f"'{name}' is not a new name; choose another.")

    def _declare(self, variable: Variable) -> Symbols:
        self._check_name_is_new(variable.name)
        self._declarations = replace(self._declarations, variables=(*self._declarations.variables, variable))
        symbols = np.array(variable.symbols(), object).reshape(variable.shape)
        return symbols[()]  # for the shape (), this is the symbol itself
