"""The checks on a gate that is given as a matrix."""

import numpy as np

from qknit.circuit.gates import LARGEST_MATRIX_QUBITS
from qknit.engine.arrays import Array
from qknit.errors import LimitError
from qknit.formats.reading.arithmetic import UnlocatedError, describe

_UNITARY_TO = 1e-8


def check_matrix_width(qubits: int) -> None:
    if qubits > LARGEST_MATRIX_QUBITS:
        raise LimitError(f"this is over the limit of {LARGEST_MATRIX_QUBITS} qubits for a matrix.")


def checked_unitary(name: str, value: Array) -> Array:
    side = len(value) if np.ndim(value) == 2 else 0
    if np.shape(value) != (side, side) or side < 2 or side & (side - 1):
        raise UnlocatedError(f"a gate's matrix is square with side 2, 4, 8, ..., but this is {describe(value)}.")
    check_matrix_width(side.bit_length() - 1)
    matrix = value.astype(complex)
    with np.errstate(all="ignore"):
        miss = np.abs(matrix.conj().T @ matrix - np.eye(side)).max()
    if not miss <= _UNITARY_TO:
        raise UnlocatedError(f"the matrix of '{name}' is not unitary: U†U is {miss:.2g} from I, over {_UNITARY_TO:g}.")
    if miss > 1e-14:  # light cones rely on U†U = 1, so take the nearest unitary
        left, _, right = np.linalg.svd(matrix)
        matrix = left @ right
    return matrix
