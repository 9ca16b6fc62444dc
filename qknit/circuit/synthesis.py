"""Any unitary as built-in gates on one and two qubits, global phase included.

One qubit takes a u3, and two take Cartan's form. More take the quantum Shannon decomposition of Shende, Bullock and
Markov, which removes one qubit at a time. In blocks of shape (2ⁿ⁻¹, 2ⁿ⁻¹), by the first qubit's value:

    U = (A₀ ⊕ A₁) · [[cos Θ, −sin Θ], [sin Θ, cos Θ]] · (B₀ ⊕ B₁)        the cosine-sine decomposition; Θ is diagonal
    A₀ ⊕ A₁ = (I ⊗ V) · (D ⊕ D†) · (I ⊗ W)                               where A₀ A₁† = V D² V†, and W = D V† A₁

A *multiplexed* gate is one of several, as other qubits select. The two middle factors are a multiplexed ry and a
multiplexed rz of the first qubit, and V and W are unitaries on one qubit fewer.
"""

from cmath import phase
from collections.abc import Sequence
from math import atan2
from typing import NamedTuple

import numpy as np

from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.kak import kak
from qknit.circuit.matrices import NEGLIGIBLE
from qknit.engine.arrays import Array

_BRANCH_CUT_MARGIN = 1e-12  # a phase this close to −π is taken as +π


class Eigensystem(NamedTuple):
    """A unitary as ``vectors @ diag(exp(i · phases)) @ vectors†``."""

    phases: Array  # (dimension,), in (−π, π]
    vectors: Array  # (dimension, dimension): orthonormal columns, even where phases repeat


class _EulerForm(NamedTuple):
    """A one-qubit unitary as exp(i · global_phase) · u3(θ, φ, λ)."""

    angles: tuple[float, float, float]
    global_phase: float


def synthesise(unitary: Array, qubits: Sequence[int]) -> list[Operation]:
    """Operations, in time order, whose product is the unitary. The first qubit is the most significant bit."""
    if len(qubits) == 1:
        return _synthesise_one_qubit(unitary, qubits[0])
    if len(qubits) == 2:
        return _synthesise_two_qubits(unitary, qubits)

    from scipy.linalg import cossin  # SciPy is slow to import, and most programs never get here

    half = len(unitary) // 2
    after, angles, before = cossin(unitary, half, half, separate=True)
    return [
        *_multiplexed_unitary(before, qubits),
        *_multiplexed_rotation("ry", 2 * angles, qubits),
        *_multiplexed_unitary(after, qubits),
    ]


def u3_angles(unitary: Array) -> tuple[float, float, float]:
    """The angles (θ, φ, λ) of the u3 gate that equals a one-qubit unitary up to a global phase."""
    return _euler_form(unitary).angles


def eigensystem(unitary: Array) -> Eigensystem:
    """The eigenvalues' phases and the eigenvectors. A unitary's Schur form is diagonal, and its basis orthonormal."""
    from scipy.linalg import schur

    triangle, vectors = schur(unitary, output="complex")
    phases = np.angle(triangle.diagonal())
    # Rounding error must not decide the phase of the eigenvalue −1, or a root of the matrix would depend on it.
    phases = np.where(phases < -np.pi + _BRANCH_CUT_MARGIN, np.pi, phases)
    return Eigensystem(phases, vectors)


def _euler_form(unitary: Array) -> _EulerForm:
    # Scaled to determinant 1, the first column is (exp(−i(φ + λ)/2) cos(θ/2), exp(i(φ − λ)/2) sin(θ/2)).
    scale_phase = phase(np.linalg.det(unitary)) / 2
    top, bottom = unitary[:, 0] * np.exp(-1j * scale_phase)
    theta = 2 * atan2(abs(bottom), abs(top))
    phi = phase(bottom) - phase(top)
    lam = -phase(bottom) - phase(top)
    return _EulerForm((theta, phi, lam), global_phase=scale_phase + phase(top))  # u3's top left entry is real


def _synthesise_one_qubit(unitary: Array, qubit: int) -> list[Operation]:
    form = _euler_form(unitary)
    return [Operation(GATES["u3"], (qubit,), form.angles), Operation(GATES["gphase"], (), (form.global_phase,))]


def _synthesise_two_qubits(unitary: Array, qubits: Sequence[int]) -> list[Operation]:
    form = kak(unitary)
    operations = []
    for matrix, qubit in zip(form.before, qubits, strict=True):
        operations += _synthesise_one_qubit(matrix, qubit)
    for name, angle in zip(("rxx", "ryy", "rzz"), form.angles, strict=True):
        if angle != 0:
            operations.append(Operation(GATES[name], tuple(qubits), (angle,)))
    for matrix, qubit in zip(form.after, qubits, strict=True):
        operations += _synthesise_one_qubit(matrix, qubit)
    return operations


def _multiplexed_unitary(choices: tuple[Array, Array], qubits: Sequence[int]) -> list[Operation]:
    """One of two unitaries on the later qubits, as the first qubit selects."""
    if_zero, if_one = choices
    phases, after = eigensystem(if_zero @ if_one.conj().T)  # D² and V
    before = np.exp(0.5j * phases)[:, None] * after.conj().T @ if_one  # W
    return [
        *synthesise(before, qubits[1:]),
        *_multiplexed_rotation("rz", -phases, qubits),
        *synthesise(after, qubits[1:]),
    ]


def _multiplexed_rotation(name: str, angles: Array, qubits: Sequence[int]) -> list[Operation]:
    """An ry or rz of the first qubit, by ``angles[k]`` where the other qubits spell k."""
    target, *selectors = qubits
    if not selectors:
        return [Operation(GATES[name], (target,), (float(angles[0]),))]

    # Rotate by the mean of the first selector's two choices, and then by half their difference. Between two cx, that
    # second rotation runs backwards where the selector is 1.
    if_zero, if_one = np.split(angles, 2)
    remaining = [target, *selectors[1:]]
    operations = _multiplexed_rotation(name, (if_zero + if_one) / 2, remaining)
    if np.abs(if_zero - if_one).max() > NEGLIGIBLE:
        flip = Operation(GATES["cx"], (selectors[0], target))
        operations += [flip, *_multiplexed_rotation(name, (if_zero - if_one) / 2, remaining), flip]
    return operations
