"""Gates that prepare a matrix product state from all zeros.

The state is undone from its first qubit on. The qubits met so far that are still entangled with the rest form a
*window*. Its Schmidt vectors, r of them, fit into the last ⌈log₂ r⌉ of its qubits, and one unitary puts them there and
leaves the others 0. Preparing the state is that in reverse, so a bond of r costs a gate on ⌈log₂ r⌉ + 1 qubits.
"""

from collections.abc import Sequence

import numpy as np

from qknit.circuit.gate import matrix_gate
from qknit.circuit.instructions import Operation
from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS
from qknit.circuit.rewriting import named_operation
from qknit.engine.arrays import Array
from qknit.errors import InputError, LimitError

_NORM_TOLERANCE = 1e-6


def preparation_of(tensors: Sequence[Array], rounding: float) -> list[Operation]:
    """From a tensor of shape (left bond, 2, right bond) for each qubit. Anything below ``rounding`` counts as 0."""
    undoing = []
    window: list[int] = []
    on_window = np.ones((1, 1), complex)  # (states of the window, bond to the rest)
    for qubit, tensor in enumerate(_right_canonical(tensors)):
        window.append(qubit)
        on_window = np.tensordot(on_window, tensor, 1).reshape(2 ** len(window), -1)
        if len(window) > LARGEST_MATRIX_QUBITS:
            raise LimitError(f"the starting state is too entangled for gates on {LARGEST_MATRIX_QUBITS} qubits.")

        vectors, schmidt_values, _ = np.linalg.svd(on_window)
        rank = max(1, int(np.count_nonzero(schmidt_values > rounding)))
        kept_qubits = (rank - 1).bit_length()
        if kept_qubits == len(window):
            continue
        if np.linalg.norm(on_window[2**kept_qubits :]) > rounding:
            undoing.append(Operation(matrix_gate("prepare", vectors), tuple(window)))
            on_window = vectors.conj().T @ on_window
        on_window = on_window[: 2**kept_qubits]
        window = window[len(window) - kept_qubits :]

    amplitude = on_window.item()
    if abs(abs(amplitude) - 1) > _NORM_TOLERANCE:
        raise InputError(f"the starting state has the norm {abs(amplitude):.6g}; normalise it.")
    if abs(np.angle(amplitude)) > rounding:
        undoing.append(named_operation("gphase", [], float(np.angle(amplitude))))
    return undoing[::-1]


def chain_of(state: Array, rounding: float) -> list[Array]:
    """A state vector as such tensors. Qubit 0 is its most significant bit."""
    tensors = []
    rest = state.reshape(1, -1)
    while rest.shape[1] > 2:
        vectors, values, rest = np.linalg.svd(rest.reshape(2 * len(rest), -1), full_matrices=False)
        rank = max(1, int(np.count_nonzero(values > rounding)))
        tensors.append(vectors[:, :rank].reshape(-1, 2, rank))
        rest = values[:rank, None] * rest[:rank]
    return [*tensors, rest.reshape(-1, 2, 1)]


def _right_canonical(tensors: Sequence[Array]) -> list[Array]:
    """The same state, with orthonormal vectors to the right of every bond, so that Schmidt values can be read off."""
    canonical = [np.asarray(tensor, complex) for tensor in tensors]
    for site in range(len(canonical) - 1, 0, -1):
        left_bond, _, right_bond = canonical[site].shape
        orthonormal, triangle = np.linalg.qr(canonical[site].reshape(left_bond, -1).T)
        canonical[site] = orthonormal.T.reshape(-1, 2, right_bond)
        canonical[site - 1] = canonical[site - 1] @ triangle.T
    return canonical
