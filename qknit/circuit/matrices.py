"""The Pauli matrices, and small operations on the dense matrices of gates.

A matrix on n qubits has shape (2ⁿ, 2ⁿ). The first qubit is the most significant bit of a row or column number.
"""

from collections.abc import Sequence

import numpy as np

from qknit.engine.arrays import Array

LARGEST_MATRIX_QUBITS = 10  # no wider gate is ever held as a dense matrix
NEGLIGIBLE = 2e-14  # an entry of a unitary that is only rounding error
_LAST_BIT = 4e-16  # about the error of one floating-point operation on numbers near 1

PAULIS: dict[str, Array] = {
    "I": np.eye(2, dtype=complex),
    "X": np.array([[0, 1], [1, 0]], complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]], complex),
}


def with_exact_zeros(values: Array) -> Array:
    """A complex copy with rounding error turned to exact zeros, so that real and diagonal tensors are seen to be so."""
    real_and_imaginary = np.array(values, complex, order="C", ndmin=1).view(float)
    real_and_imaginary[np.abs(real_and_imaginary) < _LAST_BIT] = 0
    return real_and_imaginary.view(complex).reshape(np.shape(values))


def diagonal_operands(matrix: Array) -> tuple[bool, ...]:
    """For each qubit, whether the matrix leaves its 0 and 1 unmixed."""
    if len(matrix) == 2:  # by far the most common case
        off_diagonal = abs(matrix[0, 1]) + abs(matrix[1, 0])
        return (bool(off_diagonal < NEGLIGIBLE),)

    # An entry mixes the qubits in whose bits its row and column differ.
    rows, columns = np.nonzero(np.abs(matrix) > NEGLIGIBLE)
    mixed_bits = int(np.bitwise_or.reduce(rows ^ columns))
    qubit_count = len(matrix).bit_length() - 1
    return tuple(not mixed_bits & (1 << bit) for bit in reversed(range(qubit_count)))


def apply_matrix(matrix: Array, operands: Sequence[int], target: Array) -> Array:
    """``matrix`` applied to some qubits of ``target``, whose first axis runs over the states of all the qubits."""
    count = len(operands)
    first = operands[0] if count else 0
    if list(operands) == list(range(first, first + count)):
        # Neighbours in rising order already form one axis, so nothing has to be transposed.
        grouped = target.reshape(2**first, 2**count, -1)
        return (matrix @ grouped).reshape(target.shape)

    qubit_count = len(target).bit_length() - 1
    axis_per_qubit = target.reshape(*(2,) * qubit_count, -1)
    operands_first = np.moveaxis(axis_per_qubit, operands, range(count))
    applied = matrix @ operands_first.reshape(2**count, -1)
    return np.moveaxis(applied.reshape(operands_first.shape), range(count), operands).reshape(target.shape)


def walsh_hadamard(values: Array) -> Array:
    """Σₓ (−1)^(the bits that x and z share) · values[x], for each z. The length is a power of 2."""
    transformed = np.array(values)
    half = len(transformed) // 2
    while half:
        pairs = transformed.reshape(-1, 2, half)
        transformed = np.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], axis=1).ravel()
        half //= 2
    return transformed
