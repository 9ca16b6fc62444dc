"""Cartan's form of a two-qubit unitary."""

from math import pi
from typing import NamedTuple

import numpy as np

from qknit.circuit.matrices import PAULIS
from qknit.engine.arrays import Array

# In this basis a product of one-qubit gates is real orthogonal, and XX, YY and ZZ are diagonal.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_PAIRS = [np.kron(pauli, pauli) for pauli in PAULIS.values()]
_SIGNS = np.array([(_MAGIC.conj().T @ pair @ _MAGIC).diagonal().real for pair in _PAIRS])


class Kak(NamedTuple):
    """U = (after₀ ⊗ after₁) · rxx(a) ryy(b) rzz(c) · (before₀ ⊗ before₁), with each angle within ±π/2."""

    before: tuple[Array, Array]
    angles: tuple[float, float, float]
    after: tuple[Array, Array]


def kak(unitary: Array) -> Kak:
    magic = _MAGIC.conj().T @ unitary @ _MAGIC
    square = magic.T @ magic
    # The real and imaginary parts of `square` commute, so almost any mixture has their common eigenvectors.
    bases = [np.linalg.eigh(np.cos(mix) * square.real + np.sin(mix) * square.imag)[1] for mix in (0.4, 1.3, 2.1, 2.9)]
    right = min(bases, key=lambda basis: float(np.abs(np.triu(basis.T @ square @ basis, 1)).max()))
    right[:, 0] *= np.sign(np.linalg.det(right))
    phases = np.angle((right.T @ square @ right).diagonal()) / 2
    if np.linalg.det(magic @ right * np.exp(-1j * phases)).real < 0:
        phases[0] += pi
    # A rotation by π about XX, YY or ZZ is a product of one-qubit gates, so it moves into `after`.
    angles = (-_SIGNS[1:] @ phases / 2 + pi / 2) % pi - pi / 2
    angles[np.abs(angles) < 1e-13] = 0
    middle = _MAGIC * np.exp(-0.5j * angles @ _SIGNS[1:]) @ _MAGIC.conj().T
    before = _MAGIC @ right.T @ _MAGIC.conj().T
    a, b, c = angles.tolist()
    return Kak(_factors(before), (a, b, c), _factors(unitary @ (middle @ before).conj().T))


def _factors(product: Array) -> tuple[Array, Array]:
    left, weights, right = np.linalg.svd(product.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
    return left[:, 0].reshape(2, 2) * np.sqrt(weights[0]), right[0].reshape(2, 2) * np.sqrt(weights[0])
