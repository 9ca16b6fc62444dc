"""Large steps as matrix products, block by block.

The loops of any product (see `loops`) fall into four groups, by the tensors that they move in. With each group taken as
one axis, the product is a stack of matrix products:

    out[batch, m, n] = Σₖ a[batch, m, k] · b[batch, k, n]

BLAS needs its matrices laid out evenly in memory, which the tensors are not. Transposing them whole would double the
memory. So they are cut into blocks that fit in the cache, and each block passes through a buffer:

    a ──gather──▶ buffer ─┐
                          ├─ matmul ─▶ buffer ──scatter──▶ out
    b ──gather──▶ buffer ─┘

Threads take different blocks of the output, so they never write the same entry.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import product
from math import inf, prod
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, ceil_divide
from qknit.engine.graph.nodes import Pattern
from qknit.engine.jit import jit
from qknit.engine.runtime.loops import OUT, A, B, Loop, extent, loops_as_array, loops_of, offset_table
from qknit.engine.runtime.steps import Slot, Step
from qknit.engine.threads import map_in_order, single_threaded_blas

# The four axes. A list "by axis" has them in this order.
_BATCH = 0
_M = 1
_N = 2
_K = 3
_AXES_OF_TENSOR = {OUT: (_BATCH, _M, _N), A: (_BATCH, _M, _K), B: (_BATCH, _K, _N)}

_BLOCK_SIDE = 256  # when m, n and k are all long
_THIN_BLOCK_ENTRIES = 1 << 14  # when one of them is short, the other sides grow until a buffer holds this many
_JOB_MULTIPLY_ADDS = 1 << 28  # a thread takes at most this many at a time, so that Ctrl-C is prompt

# What a step needs to suit BLAS.
_SURELY_SMALL = 1 << 13  # multiply-adds; below this the loops are not even looked at
_LONGEST_KERNEL_SUM = 4096  # a longer sum goes to BLAS whatever its shape, since its table would be too long
_LEAST_PER_MATRIX = 2048  # multiply-adds of one matrix product
_LEAST_IN_ALL = 1 << 15  # and of the whole stack
_LEAST_REUSE = 3  # multiply-adds for each entry that is gathered or scattered


@lru_cache(maxsize=1 << 14)
def suits_blas(einsum: Pattern) -> bool:
    """Whether a product is better done by BLAS than by the lane kernel with one lane."""
    if einsum.multiply_adds < _SURELY_SMALL:
        return False
    batch, m, n, k = (extent(loops) for loops in _loops_by_axis(einsum, swap=False))
    if k > _LONGEST_KERNEL_SUM:
        return True
    per_matrix = m * n * k
    entries_moved = m * k + k * n + m * n
    is_large = per_matrix >= _LEAST_PER_MATRIX and batch * per_matrix >= _LEAST_IN_ALL
    return is_large and per_matrix >= _LEAST_REUSE * entries_moved


class _Corner(NamedTuple):
    """Where a block of the output starts."""

    batch: int
    n: int
    m: int


class BlasStep:
    """One product step, prepared for BLAS."""

    def __init__(self, step: Step):
        assert step.pattern is not None
        left, right = step.operands
        swap = left.float_count < right.float_count  # a is the larger operand
        self._slots = [step.out, right, left] if swap else [step.out, left, right]  # by tensor
        self._accumulate = step.accumulate

        loops_by_axis = _loops_by_axis(step.pattern, swap)
        self._loops = [loops_as_array(loops) for loops in loops_by_axis]
        self._lengths = [extent(loops) for loops in loops_by_axis]  # by axis
        self._block_shape = _block_shape(self._lengths)  # by axis
        self._transposed = [_is_better_transposed(tensor, loops_by_axis) for tensor in (OUT, A, B)]

    @property
    def scratch_floats(self) -> int:
        """The size of one thread's buffers, if they are complex."""
        return 2 * sum(_buffer_entries(tensor, self._block_shape) for tensor in (OUT, A, B))

    def run(self, row_memory: Array, shared_memory: Array, threads: int) -> int:
        """Play the step on memories of shape (floats,). Returns the multiply-adds."""
        tensors = [_entries_of(slot, row_memory if slot.per_row else shared_memory) for slot in self._slots]
        jobs = self._jobs(threads)
        with single_threaded_blas():
            return sum(map_in_order(partial(self._multiply_blocks, tensors), jobs, min(threads, len(jobs))))

    def _block_starts(self, axis: int) -> range:
        return range(0, self._lengths[axis], self._block_shape[axis])

    def _jobs(self, threads: int) -> list[list[_Corner]]:
        """The blocks of the output, in runs that one thread takes at a time."""
        starts = product(self._block_starts(_BATCH), self._block_starts(_N), self._block_starts(_M))
        corners = [_Corner(*start) for start in starts]
        multiply_adds_per_block = self._lengths[_K] * _buffer_entries(OUT, self._block_shape)
        even_share = ceil_divide(len(corners), threads)
        per_job = max(1, min(even_share, _JOB_MULTIPLY_ADDS // multiply_adds_per_block))
        return [corners[first : first + per_job] for first in range(0, len(corners), per_job)]

    def _multiply_blocks(self, tensors: list[Array], corners: Sequence[_Corner]) -> int:
        """Compute some blocks of the output. Returns the multiply-adds."""
        dtype = np.result_type(tensors[A], tensors[B])
        out, a, b = (_Buffer(tensor, self._transposed[tensor], self._block_shape, dtype) for tensor in (OUT, A, B))
        tables: dict[int, Array] = {}  # by axis: the offsets that the current block covers
        previous_starts: Sequence[int | None] = [None] * 4
        multiply_adds = 0
        for corner, k in product(corners, self._block_starts(_K)):
            starts = (corner.batch, corner.m, corner.n, k)
            moved_axes = {axis for axis, start in enumerate(starts) if start != previous_starts[axis]}
            previous_starts = starts
            for axis in moved_axes:
                stop = min(starts[axis] + self._block_shape[axis], self._lengths[axis])
                tables[axis] = offset_table(self._loops[axis], starts[axis], stop)

            # A buffer none of whose axes has moved still holds the right block.
            for buffer in (a, b):
                if not moved_axes.isdisjoint(buffer.axes):
                    buffer.move_to(tables)
                    buffer.gather(tensors[buffer.tensor])
            out.move_to(tables)

            if out.is_transposed:  # (AB)ᵀ = BᵀAᵀ lets BLAS write straight into the buffer
                np.matmul(b.matrices.transpose(0, 2, 1), a.matrices.transpose(0, 2, 1), out=out.stored)
            else:
                np.matmul(a.matrices, b.matrices, out=out.stored)
            out.scatter(tensors[OUT], self._slots[OUT].real, accumulate=self._accumulate or k > 0)
            multiply_adds += out.stored.size * len(tables[_K])
        return multiply_adds


class _Buffer:
    """Room for one block of one tensor."""

    # These are set by `move_to`.
    stored: Array  # the block as it lies in the buffer: contiguous, with the axes `axes`
    matrices: Array  # a view of it with the axes in the order of the formula

    def __init__(self, tensor: int, is_transposed: bool, block_shape: Sequence[int], dtype: np.dtype[np.generic]):
        self.tensor = tensor  # OUT, A or B
        self.is_transposed = is_transposed
        batch, rows, columns = _AXES_OF_TENSOR[tensor]
        self.axes = (batch, columns, rows) if is_transposed else (batch, rows, columns)
        self._room = np.empty(_buffer_entries(tensor, block_shape), dtype)
        self._tables: list[Array] = []  # the block's offsets along each of `axes`

    def move_to(self, tables: dict[int, Array]) -> None:
        """Stand for the block with these offsets along each axis. A block at a tensor's edge is smaller."""
        self._tables = [tables[axis] for axis in self.axes]
        shape = [len(table) for table in self._tables]
        self.stored = self._room[: prod(shape)].reshape(shape)
        self.matrices = self.stored.transpose(0, 2, 1) if self.is_transposed else self.stored

    def gather(self, entries: Array) -> None:
        """Copy the block out of its tensor."""
        batch, slow, fast = self._tables
        _gather(self.stored, entries, batch, slow, fast, self.tensor)

    def scatter(self, entries: Array, real: bool, accumulate: bool) -> None:
        """Copy or add the block, or only its real part, into its tensor."""
        batch, slow, fast = self._tables
        block = np.ascontiguousarray(self.stored.real) if real else self.stored
        _scatter(block, entries, batch, slow, fast, accumulate)


def _loops_by_axis(einsum: Pattern, swap: bool) -> list[list[Loop]]:
    """The loops that make up each of the four axes. Their strides count entries."""
    loops_by_axis: list[list[Loop]] = [[], [], [], []]
    for loop in loops_of(einsum, (1, 1, 1), swap):
        loops_by_axis[_axis_of(loop)].append(loop)
    # The loops that move least in the larger operand run fastest, so that a block covers whole cache lines.
    return [sorted(loops, key=lambda loop: (loop.a, loop.out), reverse=True) for loops in loops_by_axis]


def _axis_of(loop: Loop) -> int:
    if not loop.out:
        return _K
    if not loop.b:
        return _M
    if not loop.a:
        return _N
    return _BATCH


def _block_shape(lengths: Sequence[int]) -> list[int]:
    """The sides of a block, by axis: square at first, and then longer wherever the buffers have room."""
    shape = [min(length, _BLOCK_SIDE) for length in lengths]
    shape[_BATCH] = 1
    for axis in (_K, _M, _N, _BATCH):
        fullest = max(_buffer_entries(tensor, shape) for tensor, axes in _AXES_OF_TENSOR.items() if axis in axes)
        growth = max(1, _THIN_BLOCK_ENTRIES // fullest)
        shape[axis] = min(lengths[axis], shape[axis] * growth)
    return shape


def _buffer_entries(tensor: int, block_shape: Sequence[int]) -> int:
    batch, rows, columns = _AXES_OF_TENSOR[tensor]
    return block_shape[batch] * block_shape[rows] * block_shape[columns]


def _is_better_transposed(tensor: int, loops_by_axis: list[list[Loop]]) -> bool:
    """Copying is fastest if a buffer's last axis has the tensor's shortest stride. BLAS takes either way for free."""
    _, rows, columns = _AXES_OF_TENSOR[tensor]
    row_stride = min((loop.stride(tensor) for loop in loops_by_axis[rows]), default=inf)
    column_stride = min((loop.stride(tensor) for loop in loops_by_axis[columns]), default=inf)
    return row_stride < column_stride


def _entries_of(slot: Slot, memory: Array) -> Array:
    """A flat view of a slot's entries, as real or as complex numbers."""
    floats = memory[slot.address : slot.address + slot.float_count]
    if slot.real:
        return floats
    complex_dtype = np.result_type(memory, np.complex64)  # of the memory's precision
    return floats.view(complex_dtype)


@jit
def _gather(block: Array, entries: Array, batch: Array, slow: Array, fast: Array, tensor: int) -> None:
    """``batch``, ``slow`` and ``fast`` are the offset tables of the block's three axes, and ``tensor`` their column."""
    for matrix in range(len(batch)):
        for i in range(len(slow)):
            start = batch[matrix, tensor] + slow[i, tensor]
            for j in range(len(fast)):
                block[matrix, i, j] = entries[np.uint64(start + fast[j, tensor])]


@jit
def _scatter(block: Array, entries: Array, batch: Array, slow: Array, fast: Array, accumulate: bool) -> None:
    """The reverse of `_gather`, for the output."""
    for matrix in range(len(batch)):
        for i in range(len(slow)):
            start = batch[matrix, OUT] + slow[i, OUT]
            for j in range(len(fast)):
                place = np.uint64(start + fast[j, OUT])
                entries[place] = entries[place] + block[matrix, i, j] if accumulate else block[matrix, i, j]
