"""PennyLane's rotations and fermionic excitations, which its own decompositions would turn into long ladders of cx."""

from collections.abc import Callable, Sequence

from pennylane.operation import Operator

from qknit.circuit.expressions import Angle
from qknit.circuit.instructions import Operation
from qknit.circuit.rewriting import named_operation
from qknit.circuit.rotations import rotation


def _pauli_rotation(operator: Operator, qubits: Sequence[int], angle: Angle) -> list[Operation]:
    return [rotation(angle, operator.hyperparameters["pauli_word"], qubits)]


def _z_rotation(_: Operator, qubits: Sequence[int], angle: Angle) -> list[Operation]:
    return [rotation(angle, "Z" * len(qubits), qubits)]


def _ising_xy(_: Operator, qubits: Sequence[int], angle: Angle) -> list[Operation]:
    return [named_operation("xx_plus_yy", qubits, -angle, 0.0)]


def _fermionic_single(_: Operator, qubits: Sequence[int], angle: Angle) -> list[Operation]:
    first, *between, last = qubits
    return _signed_by(between, named_operation("single_excitation", (first, last), -angle))


def _fermionic_double(operator: Operator, qubits: Sequence[int], angle: Angle) -> list[Operation]:
    split = len(operator.hyperparameters["wires1"])
    first, *between_first_two, second = qubits[:split]
    third, *between_last_two, fourth = qubits[split:]
    excitation = named_operation("double_excitation", (first, second, third, fourth), angle)
    return _signed_by(between_first_two + between_last_two, excitation)


def _signed_by(between: Sequence[int], excitation: Operation) -> list[Operation]:
    """The excitation with Jordan and Wigner's sign: its angle is reversed if an odd number of these qubits are 1.

    A Z on one of its own qubits, before it and after it, reverses the angle.
    """
    signs = [named_operation("cz", (qubit, excitation.qubits[0])) for qubit in between]
    return [*signs, excitation, *signs]


# By PennyLane's name of a gate with one angle: from the operator, its qubits and that angle, to operations.
WITH_ONE_ANGLE: dict[str, Callable[[Operator, Sequence[int], Angle], list[Operation]]] = {
    "PauliRot": _pauli_rotation,
    "MultiRZ": _z_rotation,
    "IsingXY": _ising_xy,
    "FermionicSingleExcitation": _fermionic_single,
    "FermionicDoubleExcitation": _fermionic_double,
}
