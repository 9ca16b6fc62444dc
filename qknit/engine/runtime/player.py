"""Plays one lowered stage on a memory: all in one call of the kernel, or segment by segment if it has large steps."""

from functools import cache
from types import ModuleType

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.routine import RoutineHost
from qknit.engine.runtime.blas import BlasStep
from qknit.engine.runtime.direct import play_directly
from qknit.engine.runtime.lowering import KernelSteps, LoweredStage, Segment, ThreadedStep
from qknit.engine.runtime.meter import FlopMeter
from qknit.engine.runtime.records import OUTER_COUNT, OUTER_START
from qknit.engine.runtime.steps import Op, Stage, Step
from qknit.engine.threads import map_in_order

_NO_SPANS = np.empty((0, 2), np.int64)


class Player:
    """Plays stages one after another on the same memory, so that each finds what the one before has left there.

    Parameters
    ----------
    memory
        Where the stages' slots lie, of shape (tiles, floats, lanes), or (tiles, floats) for one lane. If it has room
        for fewer tiles than are played, they take turns in it.
    shared
        The shared memory, of shape (floats,). For a shared stage, it is the one tile of ``memory``.
    columns
        How many columns there are. A feed can have more, to fill its last tile.
    threads
        How many a large step may use.
    meter
        Counts the multiply-adds as they are done.
    """

    def __init__(self, memory: Array, shared: Array, columns: int, threads: int, meter: FlopMeter):
        self._memory = memory
        self._shared = shared
        self._columns = columns
        self._threads = threads
        self._meter = meter

    def play(self, stage: LoweredStage, feed: Array) -> Array:
        """The stage's results for each column of a feed. Both have a line for each float, and equally many columns."""
        results = np.empty((stage.result_floats, feed.shape[1]), feed.dtype)
        first_segment = stage.segments[0]
        if len(stage.segments) == 1 and isinstance(first_segment, KernelSteps):
            multiply_adds = _kernel().play(
                first_segment.records,
                stage.tables,
                self._memory,
                self._shared,
                stage.input_spans,
                feed,
                stage.result_spans,
                results,
            )
            self._meter.add(multiply_adds * self._columns)
            return results

        # Large steps are set apart only with one lane, where a tile is one column.
        for column in range(self._columns):
            tile = self._memory[column % len(self._memory)]
            _load_inputs(tile, stage.input_spans, feed[:, column])
            for segment in stage.segments:
                self._meter.add(self._play_segment(segment, stage.tables, tile))
            _copy_results(tile, stage.result_spans, results[:, column])
        return results

    def play_directly(self, stage: Stage, feed: Array) -> Array:
        """As `play`, for a small forward stage that has not been lowered, and for one column."""
        host = RoutineHost(self._threads, self._meter.add)
        return play_directly(stage, self._memory[0], self._shared, feed[:, 0], host)[:, None]

    def weighted_sums(self, stage: LoweredStage, weights: Array) -> Array:
        """The stage's summed results: for each of their floats, Σ weight · float over the columns, in double precision.

        The stage must have just been played, with room in the memory for every tile. ``weights`` has a number for each
        column of the feed.
        """
        totals = np.zeros(stage.summed_floats)
        _kernel().add_weighted(self._memory, stage.summed_spans, weights, totals)
        return totals

    def _play_segment(self, segment: Segment, tables: Array, tile: Array) -> int:
        """Play it on one column, whose memory has the shape (floats,). Returns the multiply-adds."""
        if isinstance(segment, BlasStep):
            return segment.run(tile, self._shared, self._threads)
        if isinstance(segment, Step):
            self._play_routine(segment, tile)
            return 0  # it has counted them itself, as it went

        one_empty_column = np.empty((0, 1), tile.dtype)

        def play_in_place(records: Array) -> int:
            multiply_adds: int = _kernel().play(
                records, tables, tile[None], self._shared, _NO_SPANS, one_empty_column, _NO_SPANS, one_empty_column
            )
            return multiply_adds

        if isinstance(segment, KernelSteps):
            return play_in_place(segment.records)
        return sum(map_in_order(play_in_place, _shares_of(segment, self._threads), self._threads))

    def _play_routine(self, step: Step, tile: Array) -> None:
        assert step.routine is not None
        out, *operands = (tile[slot.address : slot.address + slot.float_count] for slot in (step.out, *step.operands))
        host = RoutineHost(self._threads, self._meter.add)
        if step.op is Op.ROUTINE:
            step.routine.forward(operands[0], out, host)
        else:
            operand, result, result_adjoint = operands
            step.routine.reverse(operand, result, result_adjoint, out, host)


@cache
def _kernel() -> ModuleType:
    """Importing it loads numba, which a small run does without."""
    from qknit.engine.runtime import kernel

    return kernel


def _shares_of(step: ThreadedStep, threads: int) -> Array:
    """For each thread, a list of one record that covers its part of the outer table; no two write the same entry."""
    bounds = np.linspace(0, step.record[OUTER_COUNT], threads + 1).astype(np.int64)
    records = np.repeat(step.record[None], threads, axis=0)
    records[:, OUTER_START] += bounds[:-1]
    records[:, OUTER_COUNT] = np.diff(bounds)
    return records[:, None]


def _load_inputs(tile: Array, spans: Array, feed: Array) -> None:
    line = 0
    for address, length in spans.tolist():
        tile[address : address + length] = feed[line : line + length]
        line += length


def _copy_results(tile: Array, spans: Array, results: Array) -> None:
    line = 0
    for address, length in spans.tolist():
        results[line : line + length] = tile[address : address + length]
        line += length
