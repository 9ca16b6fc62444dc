"""The arguments of a `Builder`'s methods, checked and turned into the records of a program."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qknit.checks import whole_number
from qknit.circuit.bindings import real_array
from qknit.circuit.expressions import Angle, Expr, Symbol, subexpressions
from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import haar, multi_controlled
from qknit.circuit.matrices import PAULIS
from qknit.circuit.program import InitialValues, Program
from qknit.circuit.rotations import rotation
from qknit.engine.arrays import Array, ArrayLike
from qknit.errors import InputError
from qknit.formats.reading.matrices import check_matrix_width
from qknit.wording import counted

Qubits: TypeAlias = int | np.integer[Any] | Sequence[int] | Array
Angles: TypeAlias = Angle | Sequence[Angle] | Array
Argument: TypeAlias = Angles | Qubits | str  # of a gate's method
Shape: TypeAlias = int | Sequence[int]


class GateApplication(NamedTuple):
    """One of the gates that a call stands for."""

    gate: Gate
    qubits: tuple[int, ...]
    angles: tuple[Angle, ...] = ()


def broadcast_gate(program: Program, name: str, gate: Gate, arguments: Sequence[Argument]) -> list[GateApplication]:
    """A gate of fixed width, once for each place in the sequences among its arguments. A single value serves all."""
    angle_count = gate.angle_count
    if len(arguments) != angle_count + gate.qubits:
        takes = f"{counted(angle_count, 'angle')} and then {counted(gate.qubits, 'operand')}"
        raise InputError(f"gate '{name}' takes {takes}, but has {counted(len(arguments), 'argument')}.")
    angle_lists = [_checked_angles(program, argument) for argument in arguments[:angle_count]]
    qubit_lists = [checked_qubits(program, argument) for argument in arguments[angle_count:]]

    lengths = {*map(len, angle_lists), *map(len, qubit_lists)} - {1}
    if len(lengths) > 1:
        raise InputError(f"the sequences given to '{name}' must have one length, but have {sorted(lengths)}.")

    applications = []
    for place in range(min(lengths, default=1)):
        angles = [values[place % len(values)] for values in angle_lists]
        qubits = [values[place % len(values)] for values in qubit_lists]
        applications.append(GateApplication(gate, tuple(qubits), tuple(angles)))
    return applications


def any_width_gate(program: Program, name: str, arguments: Sequence[Argument]) -> GateApplication:
    """One mcx, mcz, haar or rotate on all the qubits that are given."""
    if name.lower() == "rotate":
        return _rotation(program, arguments)
    if name.lower() == "haar":
        qubits = _all_qubits(program, arguments[1:])
        if not qubits:
            raise InputError(f"gate '{name}' takes a seed and at least one qubit.")
        check_matrix_width(len(qubits))
        seed = whole_number("seed", arguments[0], 0)
        return GateApplication(haar(seed, len(qubits)), qubits)

    qubits = _all_qubits(program, arguments)
    if not qubits:
        raise InputError(f"gate '{name}' takes at least one qubit.")
    base = name.lower().removeprefix("mc")
    return GateApplication(multi_controlled(base, len(qubits) - 1), qubits)


def _rotation(program: Program, arguments: Sequence[Argument]) -> GateApplication:
    example = "as in rotate(0.3, 'XZY', [0, 1, 4])"
    if len(arguments) < 3 or not isinstance(arguments[1], str) or len(_flattened(arguments[0])) != 1:
        raise InputError(f"gate 'rotate' takes one angle, the letters of a Pauli string, and its qubits, {example}.")
    [angle] = _checked_angles(program, arguments[0])
    letters = arguments[1].upper()
    qubits = _all_qubits(program, arguments[2:])
    if set(letters) - set(PAULIS) or len(letters) != len(qubits):
        raise InputError(
            f"gate 'rotate' has '{arguments[1]}' for {counted(len(qubits), 'qubit')}, "
            f"but takes one of I, X, Y and Z for each, {example}."
        )
    if len(set(qubits)) < len(qubits):
        raise InputError(f"gate 'rotate' has the qubits {qubits}, which must differ.")
    operation = rotation(angle, letters, qubits)
    return GateApplication(operation.gate, operation.qubits, operation.angles)


def checked_qubits(program: Program, given: Argument) -> list[int]:
    """One qubit or a sequence of them, as a list of qubits that the program has."""
    qubits = [whole_number("a qubit", qubit, 0) for qubit in _flattened(given)]
    if qubits and max(qubits) >= program.qubits:
        raise InputError(f"qubit {max(qubits)} is out of range: there are {program.qubits}, counted from 0.")
    return qubits


def checked_shape(shape: Shape) -> tuple[int, ...]:
    """A variable's shape as a tuple. A single number is a length."""
    lengths: Any = shape if np.ndim(shape) else [shape]
    return tuple(whole_number("a length", length) for length in lengths)


def checked_initial_values(name: str, shape: tuple[int, ...], **keywords: ArrayLike | None) -> InitialValues | None:
    """What the keywords ``values``, ``normal`` and ``uniform`` say. At most one of them may be given."""
    given = {kind: real_array(numbers, kind) for kind, numbers in keywords.items() if numbers is not None}
    if not given:
        return None

    kind, numbers = given.popitem()
    allowed_shapes = [(), shape] if kind == "values" else [(2,)]
    initial_values = InitialValues(kind, tuple(numbers.ravel().tolist()))
    if given or numbers.shape not in allowed_shapes or initial_values.fault:
        raise InputError(
            f"'{name}' takes one of: values of its shape, normal=(mean, deviation), or uniform=(low, high)."
        )
    return initial_values


def _all_qubits(program: Program, arguments: Sequence[Argument]) -> tuple[int, ...]:
    qubits = []
    for argument in arguments:
        qubits += checked_qubits(program, argument)
    return tuple(qubits)


def _checked_angles(program: Program, given: Argument) -> list[Angle]:
    angles: list[Angle] = []
    for item in _flattened(given):
        if not isinstance(item, Expr):
            angles.append(float(real_array(item, "an angle")))
        elif _has_own_symbols_only(program, item):
            angles.append(item)
        else:
            raise InputError("an angle holds symbols of another Builder.")
    return angles


def _has_own_symbols_only(program: Program, angle: Expr) -> bool:
    """A symbol is read by its position, so one that merely shares its name with the program's would read another."""
    variables = {variable.name: variable for variable in program.variables}
    for symbol in subexpressions([angle]):
        if not isinstance(symbol, Symbol):
            continue
        variable = variables.get(symbol.name)
        if variable is None or variable.per_row != symbol.per_row or len(variable.shape) != len(symbol.index):
            return False
        place = 0  # among the variable's entries, in row-major order
        for index, length in zip(symbol.index, variable.shape, strict=True):
            if index >= length:
                return False
            place = place * length + index
        if symbol.position != variable.offset + place:
            return False
    return True


def _flattened(given: object) -> list[object]:
    """The entries of a sequence or an array in row-major order; or a single value, alone in a list."""
    entries: list[object] = np.array(given, object).ravel().tolist()
    return entries
