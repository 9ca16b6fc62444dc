"""A product step as nested loops with strides, which both the lane kernel and the BLAS path start from."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Pattern
from qknit.engine.jit import jit


class Loop(NamedTuple):
    """One index, and how far a step of it moves in each tensor. A stride of 0 means the tensor lacks it."""

    size: int
    out: int
    a: int
    b: int


def loops_of(einsum: Pattern, widths: Sequence[int], swap: bool) -> list[Loop]:
    """``widths`` is the units per entry of out, a and b. With ``swap``, a is the pattern's right operand."""
    operands = (einsum.right, einsum.left) if swap else (einsum.left, einsum.right)
    strides = [[0, 0, 0] for _ in einsum.sizes]
    for which, (labels, stride) in enumerate(zip((einsum.out, *operands), widths, strict=True)):
        for label in reversed(labels):
            strides[label][which] += stride
            stride *= einsum.sizes[label]
    return [Loop(size, *moves) for size, moves in zip(einsum.sizes, strides, strict=True) if size > 1]


def extent(loops: Sequence[Loop]) -> int:
    return prod(loop.size for loop in loops)


def as_array(loops: Sequence[Loop]) -> Array:
    return np.array(loops, np.int64).reshape(-1, 4)


@jit
def offsets(loops: Array, start: int, stop: int) -> Array:
    """The offsets (out, a, b) of iterations ``start`` to ``stop``; the last loop runs fastest."""
    table = np.empty((stop - start, 3), np.int32)
    digits = np.empty(len(loops), np.int64)
    out, a, b, rest = 0, 0, 0, start
    for k in range(len(loops) - 1, -1, -1):
        rest, digits[k] = rest // loops[k, 0], rest % loops[k, 0]
        out, a, b = out + digits[k] * loops[k, 1], a + digits[k] * loops[k, 2], b + digits[k] * loops[k, 3]
    for row in range(stop - start):
        table[row, 0], table[row, 1], table[row, 2] = out, a, b
        for k in range(len(loops) - 1, -1, -1):
            move = 1 if digits[k] + 1 < loops[k, 0] else -digits[k]
            digits[k] += move
            out, a, b = out + move * loops[k, 1], a + move * loops[k, 2], b + move * loops[k, 3]
            if move == 1:
                break
    return table
