"""Cartan's form of a two-qubit unitary, also called its KAK decomposition:

    U = (A₀ ⊗ A₁) · rxx(a) ryy(b) rzz(c) · (B₀ ⊗ B₁)

The three angles hold all of U's power to entangle, and so decide what it costs to cut.

It is found in the *magic basis*. There a product of one-qubit gates is a real rotation, up to a phase, and XX, YY and
ZZ are diagonal. So the form reads M = L D Rᵀ, with L and R real rotations and D diagonal. Then MᵀM = R D² Rᵀ, whose
eigenvectors give R and whose eigenvalues give D. All matrices are 4 × 4, but for the A and B, which are 2 × 2.
"""

from math import pi
from typing import NamedTuple

import numpy as np

from qknit.circuit.matrices import PAULIS
from qknit.engine.arrays import Array

# The columns are the magic basis: the four Bell states, with the phases that make one-qubit gates real.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_MIXING_ANGLES = (0.4, 1.3, 2.1, 2.9)  # arbitrary, and unrelated to π; see `_real_eigenvectors`
_ZERO_ANGLE = 1e-13  # a smaller angle is rounding error


def _to_magic_basis(matrix: Array) -> Array:
    changed: Array = _MAGIC.conj().T @ matrix @ _MAGIC
    return changed


# (3, 4): the diagonals of XX, YY and ZZ in the magic basis. They are ±1, and orthogonal to each other.
_SIGNS = np.array([_to_magic_basis(np.kron(PAULIS[axis], PAULIS[axis])).diagonal().real for axis in "XYZ"])


class Kak(NamedTuple):
    """A two-qubit unitary in Cartan's form. The one-qubit gates carry its global phase."""

    before: tuple[Array, Array]  # B₀ and B₁
    angles: tuple[float, float, float]  # a, b and c, each within ±π/2
    after: tuple[Array, Array]  # A₀ and A₁


def kak(unitary: Array) -> Kak:
    """Cartan's form of a 4 × 4 unitary. An angle that is not needed is exactly 0."""
    in_magic_basis = _to_magic_basis(unitary)  # M
    symmetric = in_magic_basis.T @ in_magic_basis
    right = _real_eigenvectors(symmetric)  # R

    # D is a square root of the eigenvalues. The sign of one root is chosen to make L a rotation, not a reflection.
    phases = np.angle((right.T @ symmetric @ right).diagonal()) / 2
    left = in_magic_basis @ right * np.exp(-1j * phases)
    if np.linalg.det(left).real < 0:
        phases[0] += pi

    # The phases are −(a, b, c) @ _SIGNS / 2 and a constant. A rotation by π about XX, YY or ZZ is a product of
    # one-qubit gates, so each angle can be brought within ±π/2, and the A make up for it.
    angles = -_SIGNS @ phases / 2
    angles = (angles + pi / 2) % pi - pi / 2
    angles[np.abs(angles) < _ZERO_ANGLE] = 0

    middle = _MAGIC * np.exp(-0.5j * angles @ _SIGNS) @ _MAGIC.conj().T
    before = _MAGIC @ right.T @ _MAGIC.conj().T
    after = unitary @ (middle @ before).conj().T
    a, b, c = angles.tolist()
    return Kak(_kronecker_factors(before), (a, b, c), _kronecker_factors(after))


def _real_eigenvectors(symmetric: Array) -> Array:
    """A real rotation whose columns are eigenvectors of a symmetric unitary.

    The real and imaginary parts of such a matrix commute, so almost any mixture of the two has their common
    eigenvectors. A mixture fails if it has a repeated eigenvalue by chance, so the best of several is taken.
    """

    def off_diagonal_error(vectors: Array) -> float:
        return float(np.abs(np.triu(vectors.T @ symmetric @ vectors, 1)).max())

    candidates = []
    for angle in _MIXING_ANGLES:
        mixture = np.cos(angle) * symmetric.real + np.sin(angle) * symmetric.imag
        candidates.append(np.linalg.eigh(mixture).eigenvectors)
    vectors: Array = min(candidates, key=off_diagonal_error)
    vectors[:, 0] *= np.sign(np.linalg.det(vectors))
    return vectors


def _kronecker_factors(product: Array) -> tuple[Array, Array]:
    """The A and B of A ⊗ B. With A's indices as the row and B's as the column, the product is a matrix of rank 1."""
    rank_one = product.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    left, singular_values, right = np.linalg.svd(rank_one)
    scale = np.sqrt(singular_values[0])
    return left[:, 0].reshape(2, 2) * scale, right[0].reshape(2, 2) * scale
