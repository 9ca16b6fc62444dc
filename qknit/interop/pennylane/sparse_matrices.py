"""A sparse matrix as a short sum of products, in whichever of two ways suits it.

A sum of a few Paulis has entries in every row, and a matrix with a few entries has exponentially many Paulis. So the
first is taken in Paulis, and the second entry by entry.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord

from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS, walsh_hadamard
from qknit.engine.arrays import Array
from qknit.errors import LimitError

_ROUNDING = 1e-13
_MOST_PAULI_TERMS = 200_000
_LETTER_OF_FLIP_AND_SIGN = {(0, 0): "I", (1, 0): "X", (1, 1): "Y", (0, 1): "Z"}


def has_few_entries(matrix: Any) -> bool:
    """Whether `products_of_entries` can take a matrix, and gives fewer terms than Paulis would."""
    entries = matrix.tocoo()
    most_flips = np.bitwise_count(entries.row ^ entries.col).max(initial=0)
    is_hermitian = abs(matrix - matrix.conj().T).max() <= _ROUNDING * abs(matrix).max()
    # With k entries among N rows, there are at least N / k Paulis.
    return bool(0 < entries.nnz**2 < matrix.shape[0] and most_flips <= LARGEST_MATRIX_QUBITS and is_hermitian)


def products_of_entries(matrix: Any, wires: Sequence[Hashable]) -> list[Operator]:
    """A product for each entry of a Hermitian matrix, together with its mirror image.

    Where the bits of its row and its column agree, |row⟩⟨column| is a projector. The other wires get a small matrix.
    """
    entries = matrix.tocoo()
    products = []
    for row, column, value in zip(entries.row.tolist(), entries.col.tolist(), entries.data, strict=True):
        if row > column:
            continue
        factors = []
        flipped_wires = []
        small_row = 0  # of the small matrix, whose column has the opposite bits
        for shift, wire in zip(reversed(range(len(wires))), wires, strict=True):
            row_bit = row >> shift & 1
            if row_bit == column >> shift & 1:
                factors.append(qml.Projector([row_bit], [wire]))
            else:
                flipped_wires.append(wire)
                small_row = 2 * small_row + row_bit

        if not flipped_wires:
            products.append(qml.s_prod(value.real, qml.prod(*factors)))
            continue
        small = np.zeros((2 ** len(flipped_wires),) * 2, complex)
        small[small_row, -1 - small_row] = value
        products.append(qml.prod(qml.Hermitian(small + small.conj().T, flipped_wires), *factors))
    return products


def paulis_of_entries(rows: Array, columns: Array, values: Array, wires: Sequence[Hashable]) -> PauliSentence:
    """A sparse matrix in Paulis.

    The entries whose row and column differ by the same flips f are Xᶠ times a diagonal. The Walsh-Hadamard transform of
    that diagonal has the weight of each Xᶠ Zᶻ, and on one wire X Z is −i Y.
    """
    size = 2 ** len(wires)
    cutoff = _ROUNDING * np.abs(values).max(initial=0)
    flips_of_entry = rows ^ columns
    paulis: dict[PauliWord, complex] = {}
    for flips in np.unique(flips_of_entry).tolist():
        diagonal = np.zeros(size, complex)
        np.add.at(diagonal, columns[flips_of_entry == flips], values[flips_of_entry == flips])
        weights = walsh_hadamard(diagonal) / size
        all_signs = np.flatnonzero(np.abs(weights) > cutoff).tolist()
        if len(paulis) + len(all_signs) > _MOST_PAULI_TERMS:
            raise LimitError(
                f"a matrix on {len(wires)} wires has over {_MOST_PAULI_TERMS:,} Pauli terms. "
                "Write it as a sum of products of Paulis and projectors."
            )
        for signs in all_signs:
            letters = {
                wire: _LETTER_OF_FLIP_AND_SIGN[flips >> bit & 1, signs >> bit & 1]
                for bit, wire in enumerate(reversed(list(wires)))
            }
            paulis[PauliWord(letters)] = weights[signs] * (-1j) ** (flips & signs).bit_count()
    return PauliSentence(paulis)
