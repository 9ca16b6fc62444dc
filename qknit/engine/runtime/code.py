"""A stage of a tape lowered to the kernel's records and offset tables, with its large steps set apart."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.collector import collector_paused
from qknit.engine.graph.nodes import Pattern
from qknit.engine.jit import jit
from qknit.engine.runtime import kernel
from qknit.engine.runtime.blas import BlasStep, suits_blas
from qknit.engine.runtime.loops import Loop, as_array, extent, loops_of, offsets
from qknit.engine.runtime.tape import Op, Slot, Stage, Step
from qknit.engine.threads import in_order

WORTH_THREADS = 1 << 19  # multiply-adds in one step
_INNER_BLOCKS = 512  # in the inner table, so that it stays in the first-level cache
_CODES = {variant: code for code, variant in enumerate(kernel.VARIANTS)}
_SINGLE_CODES = {Op.CONJUGATE: kernel.CONJUGATE, Op.GAUGE: kernel.GAUGE, Op.ZERO: kernel.ZERO}
_NO_SPANS = np.empty((0, 2), np.int64)


class _WideStep(NamedTuple):
    """One large step that the kernel plays, with its outer loop shared between threads."""

    record: Array


_Segment: TypeAlias = Array | _WideStep | BlasStep


class Code:
    """A stage ready to run, at one lane or at a full vector of them."""

    @collector_paused()
    def __init__(self, stage: Stage, lanes: int):
        self._per_row, self._lanes = stage.per_row, lanes
        self._loads, self._stores = _spans(stage.loads), _spans(stage.stores)
        self._sums = _spans(stage.sums)
        self._stored_units = stage.stored_units
        self._table_rows = 0
        self._pieces: list[Array] = [np.empty((0, 3), np.int32)]
        self._known_tables: dict[tuple[Loop, ...], tuple[int, int]] = {}
        self._templates: dict[tuple[object, ...], tuple[int, tuple[int, ...]]] = {}
        self._segments: list[_Segment] = []
        run: list[tuple[int, ...]] = []
        for step in stage.steps:
            large = lanes == 1 and step.pattern and (suits_blas(step.pattern) or step.pattern.macs >= WORTH_THREADS)
            if not large:
                run.append(self._record(step))
                continue
            if run:
                self._segments.append(np.array(run, np.int64))
                run = []
            blas = suits_blas(step.pattern)
            self._segments.append(BlasStep(step) if blas else _WideStep(np.array([self._record(step)], np.int64)))
        self._segments.append(np.array(run, np.int64).reshape(-1, kernel.COLUMNS))
        self._tables = np.concatenate(self._pieces)
        del self._pieces, self._known_tables, self._templates

    def run(
        self, memory: Array, shared: Array, feed: Array, threads: int, tick: Callable[[int], None] | None = None
    ) -> tuple[Array, int]:
        """The stored units for each column of ``feed``, and the multiply-adds done for one column.

        ``tick`` hears of the multiply-adds of large steps as they finish.
        """
        results = np.empty((self._stored_units, feed.shape[1]), feed.dtype)
        if len(self._segments) == 1:
            steps = self._segments[0]
            assert isinstance(steps, np.ndarray)
            return results, kernel.play(steps, self._tables, memory, shared, self._loads, feed, self._stores, results)
        macs = 0
        for column in range(feed.shape[1]):
            own = memory[column % len(memory)][None]
            _copy_spans(own[0], self._loads, feed[:, column], into_memory=True)
            macs = 0
            for segment in self._segments:
                done = self._run_segment(segment, own, shared, threads)
                macs += done
                if tick:
                    tick(done)
            _copy_spans(own[0], self._stores, results[:, column], into_memory=False)
        return results, macs

    def add_sums(self, memory: Array, weights: Array, totals: Array) -> None:
        """After a run in which each tile had a memory of its own. ``weights`` has one number for each column."""
        _add_sums(memory.reshape(*memory.shape[:2], -1), self._sums, weights.reshape(-1, memory[0, 0].size), totals)

    def _run_segment(self, segment: _Segment, own: Array, shared: Array, threads: int) -> int:
        if isinstance(segment, BlasStep):
            return segment.run(own[0], shared, threads)
        nothing = np.empty((0, 1), own.dtype)

        def play(steps: Array) -> int:
            return kernel.play(steps, self._tables, own, shared, _NO_SPANS, nothing, _NO_SPANS, nothing)

        if not isinstance(segment, _WideStep):
            return play(segment)
        bounds = np.linspace(0, segment.record[0, kernel.OUTER_COUNT], threads + 1).astype(np.int64)
        shares = np.repeat(segment.record, threads, axis=0)
        shares[:, kernel.OUTER] += bounds[:-1]
        shares[:, kernel.OUTER_COUNT] = np.diff(bounds)
        return sum(in_order(play, shares[:, None], threads))

    def _record(self, step: Step) -> tuple[int, ...]:
        out = step.out
        if step.pattern is None:
            source = step.operands[0] if step.operands else out
            record = [_SINGLE_CODES[step.op], out.address, source.address, 0, step.accumulate]
            record += [0] * (kernel.COLUMNS - len(record))
            record[kernel.KEPT_COUNT] = source.units
            return tuple(record)
        a, b = step.operands
        swap = b.per_row and not a.per_row  # only b can be read from the shared memory
        if swap:
            a, b = b, a
        key = (step.pattern, swap, out.real, a.real, b.real)
        if key not in self._templates:
            self._templates[key] = self._template(step.pattern, swap, out, a, b)
        code, tail = self._templates[key]
        return (code, out.address, a.address, b.address, step.accumulate, self._per_row and not b.per_row, *tail)

    def _template(self, einsum: Pattern, swap: bool, out: Slot, a: Slot, b: Slot) -> tuple[int, tuple[int, ...]]:
        """The parts of a record that do not depend on addresses."""
        loops = loops_of(einsum, [1 if slot.real else 2 for slot in (out, a, b)], swap)
        summed = sorted((loop for loop in loops if not loop.out), key=lambda loop: -loop.a)
        kept = sorted((loop for loop in loops if loop.out), key=lambda loop: -loop.out)
        block = {False: Loop(1, 0, 0, 0), True: Loop(1, 0, 0, 0)}  # m and n, by whether it is n
        is_tall = self._lanes > 1 and extent(summed) > 1 and not (a.real or b.real or out.real)
        for is_n in (False, True, False, True)[: 4 if is_tall else 2]:
            if block[False].size * block[True].size < (kernel.ACCUMULATORS if self._lanes > 1 else 4) and (
                block[is_n].size == 1 or block[not is_n].size == 2
            ):
                block[is_n] = _doubled(block[is_n], kept, is_n)
        m, n = block.values()
        # Follow the largest tensor through memory, so that the small ones are what is read again.
        leader = max((1, out), (2, a), (3, b), key=lambda entry: entry[1].units)[0]
        kept.sort(key=lambda loop: -loop[leader])
        split = len(kept)
        while split and (split == len(kept) or extent(kept[split - 1 :]) <= _INNER_BLOCKS):
            split -= 1
        # The real part of a product with a real factor needs only the other factor's real part.
        only_real = out.real and (a.real or b.real)
        variant = kernel.Variant(a.real or only_real, b.real or only_real, out.real, m.size, n.size)
        tables = (*self._table(kept[:split]), *self._table(kept[split:]), *self._table(summed))
        return _CODES[variant], (einsum.macs // tables[1], *tables, m.a, m.out, n.b, n.out)

    def _table(self, loops: Sequence[Loop]) -> tuple[int, int]:
        key = tuple(loops)
        if key not in self._known_tables:
            self._pieces.append(offsets(as_array(loops), 0, extent(loops)))
            self._known_tables[key] = self._table_rows, len(self._pieces[-1])
            self._table_rows += len(self._pieces[-1])
        return self._known_tables[key]


@jit
def _add_sums(memory: Array, spans: Array, weights: Array, totals: Array) -> None:
    for tile in range(len(weights)):
        line = 0
        for span in range(len(spans)):
            for unit in range(spans[span, 0], spans[span, 0] + spans[span, 1]):
                total = 0.0
                for lane in range(memory.shape[2]):
                    total += memory[tile, unit, lane] * weights[tile, lane]
                totals[line] += total
                line += 1


def _doubled(held: Loop, kept: list[Loop], is_n: bool) -> Loop:
    """A loop in registers made twice as long, by splitting the innermost suitable one of ``kept``, if there is one."""
    for at in reversed(range(len(kept))):
        size, out, a, b = kept[at]
        continues = held.size == 1 or (out, a, b) == (held.size * held.out, held.size * held.a, held.size * held.b)
        if size % 2 == 0 and not (a if is_n else b) and continues:
            kept[at : at + 1] = [Loop(size // 2, 2 * out, 2 * a, 2 * b)] if size > 2 else []
            return Loop(2, out, a, b) if held.size == 1 else held._replace(size=2 * held.size)
    return held


def _spans(slots: Sequence[Slot]) -> Array:
    spans: list[list[int]] = []
    for slot in slots:
        if spans and sum(spans[-1]) == slot.address:
            spans[-1][1] += slot.units
        else:
            spans.append([slot.address, slot.units])
    return np.array(spans, np.int64).reshape(-1, 2)


def _copy_spans(memory: Array, spans: Array, packed: Array, into_memory: bool) -> None:
    start = 0
    for address, units in spans.tolist():
        pair = memory[address : address + units], packed[start : start + units]
        np.copyto(*(pair if into_memory else pair[::-1]))
        start += units
