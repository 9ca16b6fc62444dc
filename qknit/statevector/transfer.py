"""The narrow end of a sweep as a chain of matrices, through which many shots go side by side in the SIMD lanes.

A step of a sweep is linear. So with few live qubits it is one small *transfer matrix* T, from the state that the last
measurement left to the state just before the next. That is the circuit as a matrix product state, and a shot is

    ψ ← T ψ,     draw one qubit's outcome from |ψ|²,     ψ ← the half of ψ with that outcome, at length 1

This shares no work between shots, so `walk` turns to it once they have mostly gone their own ways.
"""

from collections.abc import Sequence

import numpy as np

from qknit.engine.arrays import Array, ceil_divide
from qknit.statevector.transfer_records import ROWS_AT_ONCE, STEP_RECORD


class TransferMatrices:
    """Some steps of a sweep.

    Parameters
    ----------
    images
        For each step, the transpose of its matrix: what it makes of each basis state. None stands for the identity.
    live_counts, measured_bits
        For each step, the qubits of the state that it makes, and which of them it measures.
    """

    def __init__(self, images: Sequence[Array | None], live_counts: Sequence[int], measured_bits: Sequence[int]):
        self._steps = np.zeros(len(images), STEP_RECORD)
        self._steps["rows"] = 1 << np.array(live_counts)
        self._steps["measured_bit"] = measured_bits

        # The entries are laid out in the order in which the kernel reads them: by group of rows, column and row.
        entries = [np.empty(0, complex)]
        length = 0
        for step, image in zip(self._steps, images, strict=True):
            if image is not None:
                columns, rows = image.shape
                padded = np.zeros((columns, ROWS_AT_ONCE * ceil_divide(rows, ROWS_AT_ONCE)), complex)
                padded[:, :rows] = image
                entries.append(padded.reshape(columns, -1, ROWS_AT_ONCE).swapaxes(0, 1).ravel())
                step["first_entry"] = length
                step["columns"] = columns
                length += padded.size
        self._entries = np.concatenate(entries)

    def outcomes(self, states: Array, step_count: int, generator: np.random.Generator) -> Array:
        """One shot's bits from each of the ``states``, over the last so many steps. The shape is (states, steps)."""
        from qknit.statevector.transfer_kernel import draw_outcomes  # importing it loads numba

        uniforms = generator.random((len(states), step_count))
        bits = np.empty(uniforms.shape, np.uint8)
        floats = self._entries.astype(states.dtype, copy=False).view(states.real.dtype)
        draw_outcomes(self._steps[-step_count:], floats, states, uniforms, bits)
        return bits
