"""Large steps as matrix products, block by block.

Each block is gathered from its tensor into a buffer that fits in cache, so no tensor is ever transposed whole and
a step needs almost no memory besides its operands.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from math import prod

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Pattern
from qknit.engine.jit import jit
from qknit.engine.runtime.loops import Loop, as_array, extent, loops_of, offsets
from qknit.engine.runtime.tape import Slot, Step
from qknit.engine.threads import in_order, single_threaded_blas

_OUT, _A, _B = range(3)
_BATCH, _M, _N, _K = range(4)
_AXES = {_OUT: (_M, _N), _A: (_M, _K), _B: (_K, _N)}
_SIDE = 256  # of a block, when all three extents are large
_THIN_BLOCK = 1 << 14  # entries, when one of them is not


@lru_cache(maxsize=1 << 14)
def suits_blas(einsum: Pattern) -> bool:
    """Whether a step reuses its entries enough to repay gathering them, or sums more than a table should hold."""
    if einsum.macs < 1 << 13:
        return False
    batch, m, n, k = (extent(group) for group in _groups(einsum, swap=False))
    return k > 4096 or (m * n * k >= 2048 and m * n * k >= 3 * (m * k + k * n + m * n) and batch * m * n * k >= 1 << 15)


def _groups(einsum: Pattern, swap: bool) -> list[list[Loop]]:
    groups: list[list[Loop]] = [[], [], [], []]
    for loop in loops_of(einsum, (1, 1, 1), swap):
        groups[_K if not loop.out else _M if not loop.b else _BATCH if loop.a else _N].append(loop)
    # The fastest loops are those that move least in the large operand, so that a block covers whole cache lines.
    return [sorted(group, key=lambda loop: (loop.a, loop.out), reverse=True) for group in groups]


class BlasStep:
    def __init__(self, step: Step):
        assert step.pattern is not None
        swap = step.operands[0].units < step.operands[1].units
        self._slots = (step.out, *(step.operands[::-1] if swap else step.operands))
        self._accumulate = step.accumulate
        groups = _groups(step.pattern, swap)
        self._loops = [as_array(group) for group in groups]
        self._extents = [extent(group) for group in groups]
        self._block = _block_shape(self._extents)
        # A buffer is stored with its tensor's tighter axis last; BLAS takes either way round for free.
        self._transposed = [
            _tightest(groups[first], which) < _tightest(groups[second], which)
            for which, (first, second) in _AXES.items()
        ]

    @property
    def scratch_units(self) -> int:
        """Of one thread's buffers."""
        batch, m, n, k = self._block
        return 2 * batch * (m * k + k * n + m * n)

    def run(self, own: Array, shared: Array, threads: int) -> int:
        """Returns the multiply-adds done."""
        tensors = [_view(own if slot.per_row else shared, slot) for slot in self._slots]
        corners = list(product(*(range(0, self._extents[axis], self._block[axis]) for axis in (_BATCH, _N, _M))))
        per_job = max(1, min(-(-len(corners) // threads), (1 << 28) // (self._extents[_K] * prod(self._block[:3]))))
        jobs = [corners[start : start + per_job] for start in range(0, len(corners), per_job)]
        with single_threaded_blas():
            return sum(in_order(lambda job: self._multiply(tensors, job), jobs, min(threads, len(jobs))))

    def _multiply(self, tensors: list[Array], corners: Sequence[tuple[int, ...]]) -> int:
        dtype = np.result_type(tensors[_A], tensors[_B])
        buffers = [np.empty(self._block[_BATCH] * self._block[i] * self._block[j], dtype) for i, j in _AXES.values()]
        tables: list[Array] = [np.empty(0)] * 4
        blocks: list[Array] = [np.empty(0)] * 3
        starts = [-1] * 4
        macs = 0
        for (batch, n, m), k in product(corners, range(0, self._extents[_K], self._block[_K])):
            moved = {axis for axis, start in enumerate((batch, m, n, k)) if start != starts[axis]}
            starts = [batch, m, n, k]
            for axis in moved:
                stop = min(starts[axis] + self._block[axis], self._extents[axis])
                tables[axis] = offsets(self._loops[axis], starts[axis], stop)
            for which in (_A, _B, _OUT):
                axes = (_BATCH, *(_AXES[which][::-1] if self._transposed[which] else _AXES[which]))
                along = [tables[axis] for axis in axes]
                shape = [len(table) for table in along]
                stored = buffers[which][: shape[0] * shape[1] * shape[2]].reshape(shape)
                blocks[which] = stored.transpose(0, 2, 1) if self._transposed[which] else stored
                if which != _OUT and moved.intersection(axes):
                    _gather(stored, tensors[which], along[0], along[1], along[2], which)
            # The output's buffer is the last one set up. (AB)ᵀ = BᵀAᵀ keeps it contiguous for BLAS.
            if self._transposed[_OUT]:
                np.matmul(blocks[_B].transpose(0, 2, 1), blocks[_A].transpose(0, 2, 1), out=stored)
            else:
                np.matmul(blocks[_A], blocks[_B], out=stored)
            part = np.ascontiguousarray(stored.real) if self._slots[_OUT].real else stored
            _scatter(part, tensors[_OUT], along[0], along[1], along[2], self._accumulate or k > 0)
            macs += stored.size * len(tables[_K])
        return macs


def _block_shape(extents: list[int]) -> list[int]:
    block = [1, *(min(size, _SIDE) for size in extents[1:])]
    for axis in (_K, _M, _N, _BATCH):
        batch, m, n, k = block
        holding = [batch * m * k, batch * k * n, batch * m * n]
        largest = max(size for size, lacks in zip(holding, (_N, _M, _K), strict=True) if lacks != axis)
        block[axis] = min(extents[axis], block[axis] * max(1, _THIN_BLOCK // largest))
    return block


def _tightest(group: list[Loop], which: int) -> float:
    return min((loop[1 + which] for loop in group), default=np.inf)


def _view(memory: Array, slot: Slot) -> Array:
    entries = memory[slot.address : slot.address + slot.units]
    return entries if slot.real else entries.view(np.result_type(memory, np.complex64))


@jit
def _gather(block: Array, tensor: Array, batch: Array, outer: Array, inner: Array, which: int) -> None:
    for b in range(len(batch)):
        for i in range(len(outer)):
            base = batch[b, which] + outer[i, which]
            for j in range(len(inner)):
                block[b, i, j] = tensor[np.uint64(base + inner[j, which])]


@jit
def _scatter(block: Array, tensor: Array, batch: Array, outer: Array, inner: Array, accumulate: bool) -> None:
    for b in range(len(batch)):
        for i in range(len(outer)):
            base = batch[b, _OUT] + outer[i, _OUT]
            for j in range(len(inner)):
                at = np.uint64(base + inner[j, _OUT])
                tensor[at] = tensor[at] + block[b, i, j] if accumulate else block[b, i, j]
