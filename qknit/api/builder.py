"""`Builder`: a program made by calls, without text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qknit.checks import whole_number
from qknit.circuit.bindings import numbers
from qknit.circuit.expressions import Expr
from qknit.circuit.gates import ALIASES, ANY_WIDTH, GATES, Gate, haar, matrix_gate, multi_controlled
from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.observables import Observable
from qknit.circuit.program import Block, InitialValues, Program, Register, Variable
from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.formats.arithmetic import Fault
from qknit.formats.matrices import check_width, checked_unitary
from qknit.formats.qk_values import read_observables
from qknit.wording import counted, suggestion


class Builder:
    """Qubits are numbers. Gates are methods that take their angles and then their operands, as ``b.rx(0.1, 0)``.

    Sequences of angles and operands broadcast as in the language, and ``cut=True`` cuts a gate.
    """

    def __init__(self, qubits: int | None = None):
        self._program = Program((), (), source="<builder>")
        self._operations: list[Instruction] = []
        self._gates: dict[str, Gate] = {**GATES, **{alias: GATES[name] for alias, name in ALIASES.items()}}
        if qubits is not None:
            self.qubits("q", qubits)

    def qubits(self, name: str, size: int) -> range:
        """Add a register. Returns its qubits."""
        start = self._program.qubits
        if start + whole_number("size", size) > limits.QUBITS:
            raise LimitError(f"this is more than the limit of {limits.QUBITS:,} qubits.")
        register = Register(self._new(name), range(start, start + size))
        self._program = replace(self._program, registers=(*self._program.registers, register))
        return register.qubits

    def param(
        self, name: str, shape: int | Sequence[int] = (), *, values: Any = None, normal: Any = None, uniform: Any = None
    ) -> Any:
        """Add trainable values. Returns an array of symbols, for arithmetic and for ``numpy.sin`` and its like."""
        return self._variable(name, shape, False, {"values": values, "normal": normal, "uniform": uniform})

    def input(self, name: str, shape: int | Sequence[int] = (), *, normal: Any = None, uniform: Any = None) -> Any:
        """Add an input of one row. Returns its symbols."""
        return self._variable(name, shape, True, {"normal": normal, "uniform": uniform})

    def define(self, name: str, matrix: Any) -> "Builder":
        """Add a gate given as a unitary, whose first operand is the most significant bit."""
        if not name.isidentifier() or name.lower() in (*self._gates, *ANY_WIDTH) or hasattr(type(self), name.lower()):
            raise InputError(f"'{name}' cannot name a new gate; choose another name.")
        try:
            self._gates[name.lower()] = matrix_gate(name, checked_unitary(name, np.array(matrix, complex)))
        except (Fault, TypeError, ValueError) as fault:
            raise InputError(str(fault)) from None
        return self

    def gate(self, name: str, *arguments: Any, cut: bool = False) -> "Builder":
        if name.lower() in ANY_WIDTH:
            seeds = int(name.lower() == "haar")
            operands = tuple(qubit for own in arguments[seeds:] for qubit in self._operands(own))
            if not operands:
                raise InputError(f"gate '{name}' takes {'a seed and ' * seeds}at least one qubit.")
            check_width(len(operands) * seeds)
            gate = (
                haar(whole_number("seed", arguments[0], 0), len(operands))
                if seeds
                else multi_controlled(name.lower()[-1], len(operands) - 1)
            )
            return self._add([(gate, (), operands)], cut)
        if name.lower() not in self._gates:
            raise InputError(f"unknown gate '{name}'.{suggestion(name, [*self._gates, *ANY_WIDTH])}")
        gate = self._gates[name.lower()]
        if len(arguments) != (count := len(gate.waves)) + gate.qubits:
            takes = f"{counted(count, 'angle')} and then {counted(gate.qubits, 'operand')}"
            raise InputError(f"gate '{name}' takes {takes}, but has {counted(len(arguments), 'argument')}.")
        columns = [*map(self._angles, arguments[:count]), *map(self._operands, arguments[count:])]
        if len(lengths := {len(column) for column in columns} - {1}) > 1:
            raise InputError(f"the sequences given to '{name}' must have one length, but have {sorted(lengths)}.")
        rows = [[column[at % len(column)] for column in columns] for at in range(min(lengths, default=1))]
        return self._add([(gate, tuple(row[:count]), tuple(row[count:])) for row in rows], cut)

    def cut(self, qubits: Any) -> "Builder":
        """Cut these wires here."""
        line = len(self._operations) + 1
        self._operations += [WireCut(qubit, line) for qubit in self._operands(qubits)]
        return self

    def block(self, name: str, qubits: Any) -> "Builder":
        own, blocks = tuple(sorted(set(self._operands(qubits)))), self._program.blocks
        if not (own and name.isidentifier()) or any(
            other.name == name or set(own) & set(other.qubits) for other in blocks
        ):
            raise InputError(f"block '{name}' needs a name and qubits that no other block has.")
        self._program = replace(self._program, blocks=(*blocks, Block(name, own)))
        return self

    def observe(self, name: str, observable: str | Mapping[str, float]) -> "Builder":
        """Declare an observable, as `qknit.run` takes it, or as a mapping from such texts to coefficients."""
        if not name.isidentifier() or name in self._program.observables:
            raise InputError(f"'{name}' cannot name a new observable; choose another name.")
        weights = {observable: 1.0} if isinstance(observable, str) else observable
        parts = read_observables(self._program, list(weights))
        terms = (
            (size * float(numbers(weights[text], "a coefficient")), own)
            for text in parts
            for size, own in parts[text].terms
        )
        self._program = replace(self._program, declared=(*self._program.declared, (name, Observable.of(terms))))
        return self

    def build(self) -> Program:
        if not self._program.qubits:
            raise InputError("the program has no qubits. Call qubits(name, size) first.")
        return replace(self._program, instructions=tuple(self._operations))

    def __getattr__(self, name: str) -> Callable[..., "Builder"]:
        if name.startswith("_") or name.lower() not in (*self._gates, *ANY_WIDTH):
            raise AttributeError(f"a Builder has no method or gate '{name}'")
        return lambda *arguments, cut=False: self.gate(name, *arguments, cut=cut)

    def _add(self, calls: list[tuple[Gate, tuple[Any, ...], tuple[int, ...]]], cut: bool) -> "Builder":
        for gate, _, qubits in calls:
            if len(set(qubits)) < len(qubits):
                raise InputError(f"gate '{gate.name}' has the qubits {qubits}, which must differ.")
        line = len(self._operations) + 1
        self._operations += [
            Operation(gate, qubits, angles, cut and len(qubits) > 1, line) for gate, angles, qubits in calls
        ]
        return self

    def _new(self, name: str) -> str:
        if not name.isidentifier() or name in (
            *dict(self._program.registers),
            *self._program.params,
            *self._program.inputs,
        ):
            raise InputError(f"'{name}' is not a new name; choose another.")
        return name

    def _variable(self, name: str, shape: Any, per_row: bool, starts: dict[str, Any]) -> Any:
        sizes = tuple(whole_number("a length", size) for size in (shape if np.ndim(shape) else [shape]))
        given = {kind: numbers(own, kind) for kind, own in starts.items() if own is not None}
        start = next((InitialValues(kind, tuple(own.ravel().tolist())) for kind, own in given.items()), None)
        allowed = {"values": ((), sizes), "normal": ((2,),), "uniform": ((2,),)}
        if (
            len(given) > 1
            or any(own.shape not in allowed[kind] for kind, own in given.items())
            or (start and start.fault)
        ):
            raise InputError(
                f"'{name}' takes one of: values of its shape, normal=(mean, deviation), or uniform=(low, high)."
            )
        variable = Variable(self._new(name), sizes, self._program.width(per_row), per_row, start)
        self._program = replace(self._program, variables=(*self._program.variables, variable))
        return np.array(variable.symbols(), object).reshape(sizes)[()]

    def _angles(self, given: Any) -> list[Any]:
        items = np.array(given, object).ravel().tolist()
        for item in items:
            if isinstance(item, Expr) and not item.names <= {own.name for own in self._program.variables}:
                raise InputError("an angle holds symbols of another Builder.")
        return [item if isinstance(item, Expr) else float(numbers(item, "an angle")) for item in items]

    def _operands(self, given: Any) -> list[int]:
        qubits = [whole_number("a qubit", qubit, 0) for qubit in np.array(given, object).ravel().tolist()]
        if max(qubits, default=-1) >= self._program.qubits:
            raise InputError(f"qubit {max(qubits)} is out of range: there are {self._program.qubits}, counted from 0.")
        return qubits
