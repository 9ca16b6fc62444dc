"""Runs one tape, from the caller's feeds to the outputs and their gradient.

    shared forward stage                                                            once
    for each job of columns:                                                        on the worker threads
        row feed ─▶ row forward stage ─▶ outputs ─▶ cotangents ─▶ row backward stage
    for each job, in order:                                                         on the caller's thread
        add up the outputs, the border's adjoints and the row feed's gradient
    shared backward stage                                                           once

A *column* is one slice of one row: column = row · slices + slice. A row's output is the sum over its slices. The kernel
may work in single precision, but every sum over columns is made in double precision, and always in the same order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, ceil_divide, group_starts
from qknit.engine.runtime.direct import is_small
from qknit.engine.runtime.lowering import LoweredStage, lower
from qknit.engine.runtime.memory import MemoryPool
from qknit.engine.runtime.meter import FlopMeter
from qknit.engine.runtime.player import Player
from qknit.engine.runtime.rescaling import Rescaling, power_of_two_below
from qknit.engine.runtime.resources import Resources
from qknit.engine.runtime.rows import Cotangent, Pullback, RowSource
from qknit.engine.runtime.schedule import Schedule, Scheduler
from qknit.engine.runtime.steps import Stage
from qknit.engine.runtime.tape import Tape
from qknit.engine.runtime.wiring import Wiring
from qknit.engine.threads import map_in_order


@dataclass
class _Call:
    """What all the jobs of one call have in common."""

    schedule: Schedule
    shared_memory: Array  # (floats,), as the shared forward stage left it
    shared_factors: Array  # (factors,): that stage's rescaling factors
    rows: RowSource
    cotangent: Cotangent | None
    meter: FlopMeter  # the caller's, which only the caller's thread may use


class _JobColumns:
    """The rows and slices that one job's columns are. Its first and last row may have more slices in other jobs."""

    def __init__(self, columns: range, tape: Tape, lanes: int):
        self._is_sliced = bool(tape.slices)
        self.count = len(columns)
        self.padded_count = ceil_divide(self.count, lanes) * lanes  # to whole tiles
        row_numbers, self.slice_numbers = np.divmod(np.arange(columns.start, columns.stop), prod(tape.slices))
        self.rows = slice(int(row_numbers[0]), int(row_numbers[-1]) + 1)
        self.row_of_column = row_numbers - self.rows.start  # counted from the job's first row

    def repeat_for_slices(self, by_row: Array) -> Array:
        """From shape (lines, rows) to (lines, columns)."""
        if not self._is_sliced:
            return by_row
        return by_row[:, self.row_of_column]

    def sum_over_slices(self, by_column: Array) -> Array:
        """From shape (lines, columns) to (lines, rows)."""
        if not self._is_sliced:
            return by_column
        first_column_of_row = group_starts(self.row_of_column)
        return np.add.reduceat(by_column, first_column_of_row, axis=1)


class _Adjoints(NamedTuple):
    """What one job's reverse pass gives."""

    border: Array  # (border floats,): the border's adjoints, summed over the job's columns
    row_gradient: Array | None  # (row feed size, rows); None if no row variable needs a gradient


class _JobOutcome(NamedTuple):
    """One job's share of the answer."""

    rows: slice
    outputs: Array  # (rows, entries), summed over the job's slices
    adjoints: _Adjoints | None  # None without a cotangent
    pullback: Pullback  # takes the row gradient
    unreported_flops: int  # that the caller's meter has yet to count


class Executor:
    """Runs a tape any number of times. It holds no state of a call, so several threads may call it at once.

    Parameters
    ----------
    tape, resources
        What is to run, and on what.
    host_bytes_per_row
        The memory that the caller needs to make one row's feed.
    """

    def __init__(self, tape: Tape, resources: Resources, host_bytes_per_row: int):
        self.tape = tape
        self.resources = resources
        self.slice_count = prod(tape.slices)
        self._scheduler = Scheduler(tape, resources, host_bytes_per_row)
        self._float_dtype = np.dtype(f"f{resources.float_bytes}")
        self._memory_pool = MemoryPool(self._float_dtype)
        self._lowered_stages: dict[tuple[Stage, int], LoweredStage] = {}  # by stage and lanes

    def schedule(self, rows: int) -> Schedule:
        """How a call on this many rows will run, and what it will cost."""
        return self._scheduler.best(rows)

    def run(
        self,
        shared_feed: Array,
        rows: RowSource,
        out: Array,
        cotangent: Cotangent | None,
        meter: FlopMeter,
        columns: range | None = None,
    ) -> Array:
        """Add the tape's outputs to ``out``, and return the gradient by the shared feed.

        Parameters
        ----------
        shared_feed, rows
            The values of the graph's variables. ``rows`` also receives the gradient by the row feed.
        out
            Complex, of shape (rows, entries), with the entries of the tape's outputs side by side.
        cotangent
            Given if the tape has a reverse pass. Without it the gradient is zero.
        meter
            Counts the multiply-adds.
        columns
            Those to compute, when a cluster's other workers do the rest. By default, all.
        """
        if columns is None:
            columns = range(len(rows) * self.slice_count)
        schedule = self.schedule(len(rows))
        wiring = self._wiring

        with self._memory_pool.borrow((1, self.tape.shared_memory_floats)) as memory:
            shared_memory = memory[0]
            player = Player(memory, shared_memory, columns=1, threads=self.resources.threads, meter=meter)
            shared_factors = self._play_shared(player, self.tape.shared_forward, wiring.shared_inputs(shared_feed))
            call = _Call(
                schedule=schedule,
                shared_memory=shared_memory,
                shared_factors=shared_factors,
                rows=rows,
                cotangent=cotangent,
                meter=meter,
            )
            border = self._run_jobs(call, columns, out)
            if len(border) == 0:
                return np.zeros(len(shared_feed))

            # The pass is linear, so it can run on numbers near 1, with their size put back in double precision.
            size = power_of_two_below(np.abs(border).max())
            adjoints = self._play_shared(player, self.tape.shared_backward, (border / size).astype(self._float_dtype))
        return wiring.shared_gradient(adjoints * size, len(shared_feed))

    def _play_shared(self, player: Player, stage: Stage, inputs: Array) -> Array:
        """The results of a shared stage, in double precision."""
        results = self._played(player, stage, inputs[:, None], lanes=1, is_whole_call=True)
        return results[:, 0].astype(float)

    def _played(self, player: Player, stage: Stage, inputs: Array, lanes: int, is_whole_call: bool) -> Array:
        """The results of a stage. ``is_whole_call`` says whether this is the only time that the call plays it."""
        is_played_once = self.resources.is_single_use and is_whole_call and not self.tape.has_gradient
        if is_played_once and lanes == 1 and is_small(stage):
            return player.play_directly(stage, inputs)
        return player.play(self._lowered(stage, lanes), inputs)

    def _run_jobs(self, call: _Call, columns: range, out: Array) -> Array:
        """Run the row stages, and deliver their outputs and row gradients. Returns the border's adjoints."""
        border = np.zeros(self._wiring.border_floats)
        jobs = _split(columns, call.schedule.columns_per_job)
        for outcome in map_in_order(partial(self._run_job, call), jobs, call.schedule.workers):
            out[outcome.rows] += outcome.outputs
            call.meter.add(outcome.unreported_flops)
            if outcome.adjoints is not None:
                border += outcome.adjoints.border
                if outcome.adjoints.row_gradient is not None:
                    outcome.pullback(outcome.adjoints.row_gradient)
        return border

    def _run_job(self, call: _Call, column_range: range) -> _JobOutcome:
        """Play the row stages for some columns. It may run on any thread, and changes nothing that others use."""
        schedule = call.schedule
        columns = _JobColumns(column_range, self.tape, schedule.lanes)
        row_feed, pullback = call.rows.feed(columns.rows)

        # A lone worker runs on the caller's thread, and has the other threads for its large steps. If its job is one
        # column, that may take long, so it reports its progress as it goes.
        threads = self.resources.threads if schedule.workers == 1 else 1
        unreported = FlopMeter()
        meter = call.meter if schedule.workers == 1 and schedule.columns_per_job == 1 else unreported

        with self._memory_pool.borrow(self._row_memory_shape(schedule)) as memory:
            player = Player(memory, call.shared_memory, columns=columns.count, threads=threads, meter=meter)
            outputs, corrections = self._play_forward(call, player, columns, row_feed)
            adjoints = None
            if call.cotangent is not None:
                cotangents = call.cotangent(columns.rows, outputs)
                # output = correction · (the tape's scaled output), so the chain rule brings in the same correction.
                scaled_cotangents = cotangents[columns.row_of_column].T * corrections
                adjoints = self._play_backward(call, player, columns, scaled_cotangents, len(row_feed))

        return _JobOutcome(
            rows=columns.rows,
            outputs=outputs,
            adjoints=adjoints,
            pullback=pullback,
            unreported_flops=unreported.flops,
        )

    def _play_forward(
        self, call: _Call, player: Player, columns: _JobColumns, row_feed: Array
    ) -> tuple[Array, Array | float]:
        """The outputs, of shape (rows, entries), and the corrections that undid their rescaling in each column."""
        wiring = self._wiring
        inputs = wiring.row_inputs(columns.repeat_for_slices(row_feed), columns.slice_numbers, columns.padded_count)
        is_whole_call = len(call.rows) * self.slice_count == 1
        results = self._played(player, self.tape.row_forward, inputs, call.schedule.lanes, is_whole_call)
        output_floats = results[: wiring.output_floats, : columns.count]
        row_factors = results[wiring.output_floats :, : columns.count]

        outputs = np.empty((wiring.output_floats // 2, columns.count), complex)
        outputs.real = output_floats[0::2]
        outputs.imag = output_floats[1::2]
        corrections = self._rescaling.corrections(call.shared_factors, row_factors)
        outputs *= corrections
        return columns.sum_over_slices(outputs).T, corrections

    def _play_backward(
        self, call: _Call, player: Player, columns: _JobColumns, cotangents: Array, row_feed_size: int
    ) -> _Adjoints:
        """The reverse pass, for cotangents of shape (entries, columns)."""
        wiring = self._wiring
        # The pass is linear, so each column can run on numbers near 1, with its size put back in double precision.
        sizes = power_of_two_below(np.abs(cotangents).max(axis=0))
        inputs = np.zeros((wiring.output_floats, columns.padded_count), self._float_dtype)
        inputs[0::2, : columns.count] = cotangents.real / sizes
        inputs[1::2, : columns.count] = cotangents.imag / sizes

        stage = self._lowered(self.tape.row_backward, call.schedule.lanes)
        variable_adjoints = player.play(stage, inputs)

        padded_sizes = np.zeros(columns.padded_count)
        padded_sizes[: columns.count] = sizes
        border = player.weighted_sums(stage, padded_sizes)

        if len(variable_adjoints) == 0:
            return _Adjoints(border, None)
        by_row = columns.sum_over_slices(variable_adjoints[:, : columns.count] * sizes)
        return _Adjoints(border, wiring.row_gradient(by_row, row_feed_size))

    def _row_memory_shape(self, schedule: Schedule) -> tuple[int, ...]:
        if schedule.lanes == 1:
            return (schedule.tiles_in_memory, self.tape.row_memory_floats)
        return (schedule.tiles_in_memory, self.tape.row_memory_floats, schedule.lanes)

    # What follows is made at its first use, because many tapes are only costed and never run.

    @cached_property
    def _wiring(self) -> Wiring:
        return Wiring(self.tape, self._float_dtype)

    @cached_property
    def _rescaling(self) -> Rescaling:
        return Rescaling(self.tape)

    def _lowered(self, stage: Stage, lanes: int) -> LoweredStage:
        key = (stage, lanes)
        if key not in self._lowered_stages:
            self._lowered_stages[key] = lower(stage, lanes)
        return self._lowered_stages[key]


def _split(columns: range, length: int) -> Iterator[range]:
    """Consecutive ranges of this length, of which the last may be shorter."""
    for start in range(columns.start, columns.stop, length):
        yield range(start, min(start + length, columns.stop))
