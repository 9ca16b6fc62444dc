"""Any unitary as built-in gates on one and two qubits, global phase included."""

from cmath import phase
from collections.abc import Sequence
from math import atan2

import numpy as np

from qknit.circuit.gates import GATES, NEGLIGIBLE
from qknit.circuit.instructions import Operation
from qknit.circuit.kak import kak
from qknit.engine.arrays import Array


def synthesise(unitary: Array, qubits: Sequence[int]) -> list[Operation]:
    """By the quantum Shannon decomposition of Shende, Bullock and Markov, down to Cartan's form on two qubits."""
    if len(qubits) == 1:
        return _synthesise_one_qubit(unitary, qubits[0])
    if len(qubits) == 2:
        form = kak(unitary)
        sides = [
            [op for k in (0, 1) for op in _synthesise_one_qubit(side[k], qubits[k])]
            for side in (form.before, form.after)
        ]
        names = zip(("rxx", "ryy", "rzz"), form.angles, strict=True)
        return [
            *sides[0],
            *(Operation(GATES[name], tuple(qubits), (angle,)) for name, angle in names if angle),
            *sides[1],
        ]
    from scipy.linalg import cossin

    half = len(unitary) // 2
    after, angles, before = cossin(unitary, half, half, separate=True)
    return [*_selected(before, qubits), *_selected_rotations("ry", 2 * angles, qubits), *_selected(after, qubits)]


def eigensystem(unitary: Array) -> tuple[Array, Array]:
    """The eigenvalues' phases in (−π, π], and orthonormal eigenvectors even where phases repeat."""
    from scipy.linalg import schur

    triangle, vectors = schur(unitary, output="complex")
    phases = np.angle(triangle.diagonal())
    return np.where(phases < -np.pi + 1e-12, np.pi, phases), vectors


def _synthesise_one_qubit(unitary: Array, qubit: int) -> list[Operation]:
    overall = phase(np.linalg.det(unitary)) / 2
    top, bottom = unitary[:, 0] * np.exp(-1j * overall)
    angles = 2 * atan2(abs(bottom), abs(top)), phase(bottom) - phase(top), -phase(bottom) - phase(top)
    return [Operation(GATES["u3"], (qubit,), angles), Operation(GATES["gphase"], (), (overall + phase(top),))]


def _selected(pair: tuple[Array, Array], qubits: Sequence[int]) -> list[Operation]:
    """One of two unitaries on the later qubits, as the first qubit selects."""
    if_zero, if_one = pair
    phases, after = eigensystem(if_zero @ if_one.conj().T)
    before = np.exp(0.5j * phases)[:, None] * after.conj().T @ if_one
    return [
        *synthesise(before, qubits[1:]),
        *_selected_rotations("rz", -phases, qubits),
        *synthesise(after, qubits[1:]),
    ]


def _selected_rotations(name: str, angles: Array, qubits: Sequence[int]) -> list[Operation]:
    """A rotation of the first qubit by the angle that the others select."""
    target, *selectors = qubits
    if not selectors:
        return [Operation(GATES[name], (target,), (float(angles[0]),))]
    low, high = np.split(angles, 2)
    rest = [target, *selectors[1:]]
    operations = _selected_rotations(name, (low + high) / 2, rest)
    if np.abs(low - high).max() > NEGLIGIBLE:
        flip = Operation(GATES["cx"], (selectors[0], target))
        operations += [flip, *_selected_rotations(name, (low - high) / 2, rest), flip]
    return operations


def u3_angles(unitary: Array) -> tuple[float, ...]:
    """The angles (θ, φ, λ) of the u3 gate that equals a one-qubit unitary up to a global phase."""
    return _synthesise_one_qubit(unitary, 0)[0].angles  # type: ignore[return-value]


one_qubit = _synthesise_one_qubit  # TRANSITIONAL: one_qubit(unitary, 0)[0].angles -> u3_angles(unitary)
