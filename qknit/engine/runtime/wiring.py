"""Connects the caller's feeds to the stages of a tape.

The caller's two feeds have a line for each float of *every* variable of the graph, in the order in which the variables
were made. A stage takes only the variables that its tape uses, in the tape's order, and some inputs of its own:

    shared feed ── some lines, then the constants ──▶ shared_forward
    row feed ───── some lines, then the selectors ──▶ row_forward

The adjoints that the backward stages give are put back into the same lines, as the gradients of the feeds.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import NO_LEG, Kind, Node
from qknit.engine.runtime.tape import Tape


class Wiring:
    """Which lines of the caller's feeds go into a tape, and which get a gradient from it."""

    def __init__(self, tape: Tape, dtype: np.dtype[np.floating]):
        self._dtype = dtype  # of the kernel's floats
        self._slices = tape.slices
        self.output_floats = sum(output.float_count for output in tape.outputs)
        self.border_floats = tape.shared_backward.input_floats

        self._shared_lines = _feed_lines(tape.nodes_of(Kind.VARIABLE, per_row=False))
        constants = [node.data.reshape(-1).view(float) for node in tape.nodes_of(Kind.CONSTANT, per_row=False)]
        self._constants = np.concatenate([np.empty(0), *constants])
        self._shared_gradient_lines = _feed_lines(tape.differentiated_shared_variables)
        self._shared_gradient_signs = _gradient_signs(tape.differentiated_shared_variables)

        self._row_lines = _feed_lines(tape.nodes_of(Kind.VARIABLE, per_row=True))
        self._selectors = tape.nodes_of(Kind.SELECTOR, per_row=True)
        self._row_input_floats = tape.row_forward.input_floats
        self._row_gradient_lines = _feed_lines(tape.differentiated_row_variables)
        self._row_gradient_signs = _gradient_signs(tape.differentiated_row_variables)

    def shared_inputs(self, shared_feed: Array) -> Array:
        """The inputs of the shared forward stage, of shape (floats,)."""
        return np.concatenate([shared_feed[self._shared_lines], self._constants], dtype=self._dtype)

    def row_inputs(self, row_feed: Array, slice_numbers: Array, padded_columns: int) -> Array:
        """The inputs of the row forward stage, of shape (floats, padded columns). The padding is zero.

        ``row_feed`` has the shape (row feed size, columns), and ``slice_numbers`` says which slice each column is.
        """
        columns = len(slice_numbers)
        inputs = np.zeros((self._row_input_floats, padded_columns), self._dtype)
        line = len(self._row_lines)
        inputs[:line, :columns] = row_feed[self._row_lines]
        for selector in self._selectors:
            leg = selector.offset
            if leg == NO_LEG:
                inputs[line, :columns] = 1
            else:
                # A slice's number has a digit for each sliced leg, of which the first is the least significant.
                leg_values = slice_numbers // prod(self._slices[:leg]) % selector.size
                inputs[line + leg_values, np.arange(columns)] = 1
            line += selector.size
        return inputs

    def shared_gradient(self, adjoints: Array, feed_size: int) -> Array:
        """The gradient by the shared feed, from the results of the shared backward stage."""
        gradient = np.zeros(feed_size)
        gradient[self._shared_gradient_lines] = adjoints * self._shared_gradient_signs
        return gradient

    def row_gradient(self, adjoints: Array, feed_size: int) -> Array:
        """The gradient by the row feed, of shape (feed size, rows), from the row backward stage's results by row."""
        gradient = np.zeros((feed_size, adjoints.shape[1]))
        gradient[self._row_gradient_lines] = adjoints * self._row_gradient_signs[:, None]
        return gradient


def _feed_lines(variables: Sequence[Node]) -> Array:
    """The line in the caller's feed of each float of some variables, taken one after another."""
    offsets = np.array([node.offset for node in variables], np.int64)
    lengths = np.array([node.float_count for node in variables], np.int64)
    packed_offsets = np.cumsum(lengths) - lengths
    lines: Array = np.arange(lengths.sum()) + np.repeat(offsets - packed_offsets, lengths)
    return lines


def _gradient_signs(variables: Sequence[Node]) -> Array:
    """What turns each float of the variables' adjoints into the derivative by the same float of the variable.

    For a complex entry z with the adjoint z′, dL = Re(z′ · dz) = Re z′ · d(Re z) − Im z′ · d(Im z).
    """
    signs = [np.empty(0)]
    for node in variables:
        signs_of_entry = [1.0] if node.real else [1.0, -1.0]
        signs.append(np.tile(signs_of_entry, node.size))
    return np.concatenate(signs)
