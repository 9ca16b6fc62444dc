"""A product step as nested loops with strides, which is what both the lane kernel and BLAS start from.

Every einsum of two tensors is the one statement ``out[…] += a[…] · b[…]`` inside a loop for each label. Each turn of a
loop moves a fixed distance, its *stride*, in each tensor. For the product of a 2 × 3 and a 3 × 4 matrix,
out[i,j] = Σₖ a[i,k] · b[k,j], the loops are

    label   size   stride in out   in a   in b
      i       2          4           3      0
      k       3          0           1      4
      j       4          1           0      1

A loop that does not move in ``out`` is *summed*, and any other is *kept*. Any number of loops can be replaced by one
loop over an *offset table*, which lists the positions (out, a, b) that they visit. That is how one compiled kernel
serves tensors of every rank, and why no tensor ever has to be transposed.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Pattern
from qknit.engine.jit import jit

# The three tensors of a product, which are also the columns of an offset table.
OUT = 0
A = 1
B = 2


class Loop(NamedTuple):
    """The loop over one label."""

    size: int
    # The strides. Zero means that the tensor lacks the label.
    out: int
    a: int
    b: int

    def stride(self, tensor: int) -> int:
        """The stride in `OUT`, `A` or `B`."""
        return self[1 + tensor]


def loops_of(einsum: Pattern, entry_widths: Sequence[int], swap: bool) -> list[Loop]:
    """The loops of a product of row-major tensors, without those of size 1.

    ``entry_widths`` is the room that one entry takes in out, a and b, and so sets the unit of the strides. The
    pattern's left operand is a, and its right one is b, unless ``swap`` exchanges them.
    """
    labels_by_tensor = [einsum.out, einsum.left, einsum.right]
    if swap:
        labels_by_tensor = [einsum.out, einsum.right, einsum.left]

    strides_by_label = [[0, 0, 0] for _ in einsum.sizes]
    for tensor, labels in enumerate(labels_by_tensor):
        stride = entry_widths[tensor]
        for label in reversed(labels):
            strides_by_label[label][tensor] += stride  # the strides of a repeated label add up to that of a diagonal
            stride *= einsum.sizes[label]
    return [Loop(size, *strides) for size, strides in zip(einsum.sizes, strides_by_label, strict=True) if size > 1]


def extent(loops: Sequence[Loop]) -> int:
    """How many turns some nested loops make in all."""
    return prod(loop.size for loop in loops)


def loops_as_array(loops: Sequence[Loop]) -> Array:
    """The loops in the form that compiled code takes: shape (loops, 4), with the columns size, out, a and b."""
    return np.array(loops, np.int64).reshape(-1, 4)


def offset_table(loops: Array, start: int, stop: int) -> Array:
    """The offsets (out, a, b) at the turns from ``start`` up to ``stop``, of shape (turns, 3).

    ``loops`` comes from `loops_as_array`. They count like an odometer, whose last digit runs fastest.
    """
    table = np.empty((stop - start, 3), np.int32)
    _fill_offsets(table, loops, start, np.empty(len(loops), np.int64))
    return table


@jit
def _fill_offsets(table: Array, loops: Array, start: int, digits: Array) -> None:
    """The arrays are made outside, as numba is slow to compile that."""
    # Set the odometer to the first turn.
    out = 0
    a = 0
    b = 0
    remaining = start
    for loop in range(len(loops) - 1, -1, -1):
        size = loops[loop, 0]
        digits[loop] = remaining % size
        remaining //= size
        out += digits[loop] * loops[loop, 1 + OUT]
        a += digits[loop] * loops[loop, 1 + A]
        b += digits[loop] * loops[loop, 1 + B]

    for turn in range(len(table)):
        table[turn, OUT] = out
        table[turn, A] = a
        table[turn, B] = b
        # Advance it by one. A digit at its highest value goes back to zero, and carries to the one before.
        for loop in range(len(loops) - 1, -1, -1):
            size = loops[loop, 0]
            change = 1 if digits[loop] + 1 < size else -digits[loop]
            digits[loop] += change
            out += change * loops[loop, 1 + OUT]
            a += change * loops[loop, 1 + A]
            b += change * loops[loop, 1 + B]
            if change == 1:
                break
