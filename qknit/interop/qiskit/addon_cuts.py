"""The gates that qiskit-addon-cutting has marked as cut.

The add-on replaces such a gate by a ``TwoQubitQPDGate``, which keeps only the gate's name and its decomposition
Σₖ cₖ Aₖ ⊗ Bₖ into one-qubit maps. Adding that sum up gives the gate's channel, and from it the unitary up to a phase.
A superoperator here has the axes (ket out, bra out, ket in, bra in).
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.quantum_info import Operator

from qknit.circuit.gate import matrix_gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.engine.arrays import Array

_ZERO = np.diag([1.0, 0])
_ONE = np.diag([0, 1.0])
# The Kraus operators of the add-on's steps that are not gates, each with its sign.
_SIGNED_KRAUS = {
    "qpd_measure": [(1, _ZERO), (-1, _ONE)],
    "reset": [(1, _ZERO), (1, np.array([[0, 1.0], [0, 0]]))],
}
_TOLERANCE = 1e-7


def is_cut_move(gate: Any) -> bool:
    """Whether a marked gate is a wire cut: its first qubit's state goes to the second, and the first is reset."""
    identity = np.eye(2)
    # The first qubit leaves in |0⟩⟨0| (ac). The second leaves with the first's ket (be) and bra (dg), and its own state
    # is traced out (fh).
    move = np.einsum("ac,be,dg,fh->abcdefgh", _ZERO, identity, identity, identity)
    return bool(np.allclose(_channel_of(gate), move, atol=_TOLERANCE))


def cut_operation(gate: Any, qubits: tuple[int, ...]) -> Operation | None:
    """The gate that a ``TwoQubitQPDGate`` stands for, marked as cut. None if that is not unitary."""
    # For a unitary U, the channel is U ⊗ U*, which has rank 1 as a matrix from ket to bra.
    ket_by_bra = _channel_of(gate).reshape(4, 4, 4, 4).transpose(0, 2, 1, 3).reshape(16, 16)
    weights, vectors = np.linalg.eigh(ket_by_bra)
    if np.abs(weights[:-1]).max() > _TOLERANCE:
        return None
    # Setting its singular values to 1 gives the nearest unitary, which undoes the norm and any rounding.
    left, _, right = np.linalg.svd(vectors[:, -1].reshape(4, 4))
    unitary = left @ right

    name = (gate.label or "").removeprefix("cut_")
    built_in = GATES.get(name)
    if built_in is not None and built_in.qubits == 2 and built_in.angle_count <= 1:
        for angles in _likely_angles(unitary) if built_in.angle_count else [()]:
            if abs(np.vdot(built_in.matrix(*angles), unitary)) > 4 - 1e-13:
                return Operation(built_in, qubits, angles, cut=True)
    return Operation(matrix_gate("cut_gate", unitary), qubits, cut=True)


def _likely_angles(unitary: Array) -> Iterable[tuple[float]]:
    """A rotation's angle is a difference of two of its eigenvalues' phases, or twice one."""
    phases = np.angle(np.linalg.eigvals(unitary))
    differences = np.angle(np.exp(1j * np.subtract.outer(phases, phases))).ravel()
    return [(float(factor * difference),) for factor in (1, 2) for difference in differences]


def _channel_of(gate: Any) -> Array:
    """With an axis for each of the two qubits in turn, in each of the four places."""
    channel = np.zeros((2,) * 8, complex)
    for coefficient, (first, second) in zip(gate.basis.coeffs, gate.basis.maps, strict=True):
        channel += coefficient * np.einsum("aceg,bdfh->abcdefgh", _superoperator(first), _superoperator(second))
    return channel


def _superoperator(steps: Iterable[Any]) -> Array:
    total = np.eye(4, dtype=complex)
    for step in steps:
        signed_kraus = _SIGNED_KRAUS.get(step.name) or [(1, Operator(step).data)]
        total = sum(sign * np.kron(kraus, kraus.conj()) for sign, kraus in signed_kraus) @ total
    return total.reshape(2, 2, 2, 2)
