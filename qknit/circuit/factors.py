"""The factors of which an observable's terms are products.

Most factors act on one qubit and have a name: the Paulis, and the projectors onto their eigenstates. A `MatrixFactor`
is any Hermitian matrix on a few qubits. It keeps a product of n sums as n factors, where multiplying out would give
exponentially many terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qknit.circuit.matrices import PAULIS
from qknit.engine.arrays import Array

# Those that the language has names for.
FACTORS: dict[str, Array] = {**PAULIS, "P0": np.diag([1 + 0j, 0]), "P1": np.diag([0, 1 + 0j])}
DIAGONAL_FACTORS = frozenset(("I", "Z", "P0", "P1"))

# Each projector is (I + sign · Pauli) / 2. The letters of the last four are Qiskit's.
PAULI_AND_SIGN_OF_PROJECTOR = {
    "P0": ("Z", 1),
    "P1": ("Z", -1),
    "P+": ("X", 1),
    "P-": ("X", -1),
    "Pr": ("Y", 1),
    "Pl": ("Y", -1),
}
MATRIX_OF_FACTOR: dict[str, Array] = PAULIS | {
    name: (PAULIS["I"] + sign * PAULIS[pauli]) / 2 for name, (pauli, sign) in PAULI_AND_SIGN_OF_PROJECTOR.items()
}

# Where factors are held in arrays, each is its place in this tuple: its *Pauli code*.
FACTOR_NAMES = tuple(MATRIX_OF_FACTOR)
# By Pauli code: the code of the Pauli in whose basis the factor is measured.
BASIS_OF_PAULI_CODE = np.array(
    [0, 1, 2, 3, *(FACTOR_NAMES.index(pauli) for pauli, _ in PAULI_AND_SIGN_OF_PROJECTOR.values())], np.uint8
)

_PAULI_STACK = np.array(list(PAULIS.values()))  # (4, 2, 2)
_ROUNDING = 1e-14  # of the largest coefficient


@dataclass(frozen=True)
class MatrixFactor:
    """A Hermitian matrix on a few qubits. The first of them is its most significant bit."""

    qubits: tuple[int, ...]
    entries: bytes  # of the complex matrix; as bytes, so that equal factors are equal keys

    @classmethod
    def of(cls, matrix: Array, qubits: Sequence[int]) -> "MatrixFactor":
        """The factor of a matrix that is known to be Hermitian."""
        return cls(tuple(qubits), np.asarray(matrix, complex).tobytes())

    @property
    def matrix(self) -> Array:
        """Of shape (2ᵏ, 2ᵏ), for k qubits."""
        return np.frombuffer(self.entries, complex).reshape(2 ** len(self.qubits), -1)

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether it leaves the 0 and 1 of all its qubits unmixed."""
        return bool(np.count_nonzero(self.matrix) == np.count_nonzero(self.matrix.diagonal()))

    @cached_property
    def named_terms(self) -> list[tuple[float, list[tuple[int, str]]]]:
        """The matrix as a sum of products of named factors: one projector if it is one, and otherwise Paulis."""
        if len(self.qubits) == 1:
            trace = self.matrix.trace().real
            for name in PAULI_AND_SIGN_OF_PROJECTOR:
                if np.abs(self.matrix - trace * MATRIX_OF_FACTOR[name]).max() <= _ROUNDING * abs(trace):
                    return [(float(trace), [(self.qubits[0], name)])]

        coefficients = _pauli_coefficients(self.matrix, len(self.qubits))
        sizes = np.abs(coefficients)
        terms = []
        for codes in np.argwhere(sizes > _ROUNDING * sizes.max()).tolist():
            factors = [(qubit, FACTOR_NAMES[code]) for qubit, code in zip(self.qubits, codes, strict=True) if code]
            terms.append((float(coefficients[tuple(codes)]), factors))
        return terms


Factor: TypeAlias = str | MatrixFactor  # a name in `MATRIX_OF_FACTOR`, or a matrix


def is_diagonal(factor: Factor) -> bool:
    """Whether a factor commutes with Z on each of its qubits."""
    if isinstance(factor, MatrixFactor):
        return factor.is_diagonal
    return factor in DIAGONAL_FACTORS


def _pauli_coefficients(matrix: Array, qubits: int) -> Array:
    """tr(P M) / 2ᵏ for every Pauli string P, with an axis of length 4 for each of the k qubits."""
    tensor = matrix.reshape((2,) * (2 * qubits))
    for remaining in range(qubits, 0, -1):
        # The first of the remaining qubits has its row at axis 0, and its column after the rows of the others.
        tensor = np.tensordot(tensor, _PAULI_STACK, axes=((0, remaining), (2, 1))) / 2
    return tensor.real
