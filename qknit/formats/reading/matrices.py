"""The checks on a gate that is given as a matrix.

A matrix U of shape (2ⁿ, 2ⁿ) is accepted if every entry of U†U − I is small. It is then replaced by the nearest
unitary, which is W V† for the singular value decomposition U = W Σ V†.
"""

import numpy as np

from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS
from qknit.engine.arrays import Array
from qknit.errors import LimitError
from qknit.formats.reading.values import UnlocatedError, Value, describe

# Bounds on the largest entry of U†U − I.
_ACCEPTED_DEVIATION = 1e-8
_ROUNDING_DEVIATION = 1e-14  # up to this the matrix is kept exactly as it was given


def check_matrix_width(qubits: int) -> None:
    """Refuse to form the matrix of a gate on too many qubits."""
    if qubits > LARGEST_MATRIX_QUBITS:
        raise LimitError(f"this is over the limit of {LARGEST_MATRIX_QUBITS} qubits for a matrix.")


def checked_unitary(name: str, value: Value) -> Array:
    """The complex unitary of the gate ``name``. A value that is not one, or nearly one, raises `UnlocatedError`."""
    if not isinstance(value, np.ndarray) or not _is_gate_shape(value.shape):
        raise UnlocatedError(f"a gate's matrix is square with side 2, 4, 8, ..., but this is {describe(value)}.")
    side = len(value)
    check_matrix_width(side.bit_length() - 1)

    matrix = value.astype(complex)
    with np.errstate(all="ignore"):
        deviation = np.abs(matrix.conj().T @ matrix - np.eye(side)).max()
    if np.isnan(deviation) or deviation > _ACCEPTED_DEVIATION:
        raise UnlocatedError(
            f"the matrix of '{name}' is not unitary: U†U is {deviation:.2g} from I, over {_ACCEPTED_DEVIATION:g}."
        )
    if deviation > _ROUNDING_DEVIATION:
        # A gate outside a light cone is dropped because U†U = I, so that has to hold to rounding error.
        left_vectors, _, right_vectors = np.linalg.svd(matrix)
        matrix = left_vectors @ right_vectors
    return matrix


def _is_gate_shape(shape: tuple[int, ...]) -> bool:
    if len(shape) != 2:
        return False
    rows, columns = shape
    is_power_of_two = rows.bit_count() == 1
    return rows == columns and rows >= 2 and is_power_of_two
