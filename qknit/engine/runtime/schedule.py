"""How the columns of a call are spread over lanes and threads, and what that costs in time and memory.

    columns   0 1 2 3 │ 4 5 6 7 │ 8 9 10 11 │ 12 13 · ·      with 4 lanes; the last tile is padded
    tiles        0    │    1    │     2     │     3
    jobs              0         │           1                with 2 tiles to a job
    workers       thread 0      │       thread 1

Many columns of small tensors do best with all the lanes, and with a job for every thread. A few columns of large
tensors do best with one lane and one worker, whose large steps then go to BLAS on all the threads. The scheduler
estimates every combination, and takes the fastest one that fits in memory.
"""

from functools import lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

from qknit.engine.arrays import ceil_divide
from qknit.engine.lanes import VECTOR_BYTES
from qknit.engine.runtime.resources import Resources
from qknit.engine.runtime.steps import Stage
from qknit.engine.runtime.tape import Tape
from qknit.engine.runtime.timing import CACHE_BYTES, HUGE, estimate_timing

_JOB_SECONDS = 0.02  # long enough to hide Python's share, and short enough for Ctrl-C and the progress bar
_JOB_BYTES = 1 << 21  # of a job's feeds and results
_LARGEST_WORKER_BYTES = 1 << 29  # with a larger tile, threads share one tile's steps rather than take a tile each

_PYTHON_SECONDS = 1.2e-4  # of one pass of a job, forward or reverse; it holds Python's lock, so threads do not help
_WAKING_SECONDS = 6e-4  # of sharing a call between threads
_COPYING_SECONDS = 1e-10  # for each byte of feeds and results
_ENDLESS_SECONDS = 1e300  # caps an estimate, so that it stays finite
_DOUBLE_BYTES = 8


class Schedule(NamedTuple):
    """One way to run a call, with its cost."""

    lanes: int  # columns in a tile: a full vector, or 1
    workers: int  # threads that take jobs; if there is only one, the threads share its large steps
    columns_per_job: int
    tiles_in_memory: int  # that a job keeps at once
    flops: int
    memory_bytes: int
    seconds: float


class Scheduler:
    """Chooses the schedule of a tape for any number of rows.

    Parameters
    ----------
    tape, resources
        What is to run, and on what.
    host_bytes_per_row
        The memory that the caller needs to make one row's feed.
    """

    def __init__(self, tape: Tape, resources: Resources, host_bytes_per_row: int):
        self._tape = tape
        self._resources = resources

        shared_stages = [tape.shared_forward, tape.shared_backward]
        self._shared_flops = sum(stage.multiply_adds(resources.float_bytes) for stage in shared_stages)
        self._shared_timing = estimate_timing(shared_stages, resources.float_bytes)
        self._shared_bytes = (tape.shared_memory_floats + _floats_in_and_out(shared_stages)) * resources.float_bytes

        row_stages = [tape.row_forward, tape.row_backward]
        self._column_flops = sum(stage.multiply_adds(resources.float_bytes) for stage in row_stages)
        self._row_timing = estimate_timing(row_stages, resources.float_bytes)
        self._lane_counts = [VECTOR_BYTES // resources.float_bytes, 1]
        if tape.row_forward.routine_steps:  # a routine works on one column at a time
            self._lane_counts = [1]
        # Whatever goes into the kernel or comes out of it is also held once in double precision.
        bytes_per_float = resources.float_bytes + _DOUBLE_BYTES
        self._column_feed_bytes = _floats_in_and_out(row_stages) * bytes_per_float + host_bytes_per_row

        # Training asks for the same few numbers of rows at every step.
        self.best = lru_cache(maxsize=16)(self._best)

    def _best(self, rows: int) -> Schedule:
        """The fastest schedule that fits in memory, or else the smallest."""
        resources = self._resources
        columns = rows * prod(self._tape.slices)
        worker_counts = [resources.threads, 1] if resources.threads > 1 else [1]

        candidates = []
        for smallest_jobs, workers, lanes in product((False, True), worker_counts, self._lane_counts):
            candidates.append(self._candidate(columns, lanes, workers, smallest_jobs))

        fitting = [schedule for schedule in candidates if schedule.memory_bytes <= resources.memory]
        if fitting:
            return min(fitting, key=lambda schedule: schedule.seconds)
        return min(candidates, key=lambda schedule: schedule.memory_bytes)

    def _candidate(self, columns: int, lanes: int, most_workers: int, smallest_jobs: bool) -> Schedule:
        """With ``smallest_jobs``, a job is one tile, which saves memory and costs time."""
        tiles = ceil_divide(columns, lanes)
        if self._tile_bytes(lanes) > _LARGEST_WORKER_BYTES:
            most_workers = 1
        workers = min(most_workers, tiles)
        tiles_per_job = 1 if smallest_jobs else self._tiles_per_job(tiles, lanes, workers)
        # For a gradient, all of a job's tiles wait in memory for their cotangents. Otherwise they take turns.
        tiles_in_memory = tiles_per_job if self._tape.has_gradient else 1
        return Schedule(
            lanes=lanes,
            workers=workers,
            columns_per_job=tiles_per_job * lanes,
            tiles_in_memory=tiles_in_memory,
            flops=self._shared_flops + columns * self._column_flops,
            memory_bytes=self._memory_bytes(lanes, workers, tiles_per_job, tiles_in_memory),
            seconds=self._seconds(tiles, lanes, workers, tiles_per_job),
        )

    def _tiles_per_job(self, tiles: int, lanes: int, workers: int) -> int:
        """As many as keep every worker busy, and leave a job short and small."""
        limits = [
            ceil_divide(tiles, workers),
            int(_JOB_SECONDS / self._tile_seconds(lanes)),
            _JOB_BYTES // (self._column_feed_bytes * lanes),
        ]
        if self._tape.has_gradient:  # the reverse pass should find the forward values still in the cache
            limits.append(CACHE_BYTES // self._tile_bytes(lanes))
        return max(1, min(limits))

    def _tile_bytes(self, lanes: int) -> int:
        return self._tape.row_memory_floats * lanes * self._resources.float_bytes

    def _tile_seconds(self, lanes: int) -> float:
        """On one thread."""
        timing = self._row_timing
        playing = timing.tile_seconds if lanes > 1 else timing.serial_seconds + timing.threadable_seconds
        copying = min(self._column_feed_bytes, HUGE) * lanes * _COPYING_SECONDS
        return playing + copying

    def _memory_bytes(self, lanes: int, workers: int, tiles_per_job: int, tiles_in_memory: int) -> int:
        worker_bytes = tiles_in_memory * self._tile_bytes(lanes) + tiles_per_job * lanes * self._column_feed_bytes
        scratch_floats = self._shared_timing.scratch_floats
        if lanes == 1:  # only then do row steps go to BLAS
            scratch_floats = max(scratch_floats, self._row_timing.scratch_floats)
        scratch_bytes = self._resources.threads * scratch_floats * self._resources.float_bytes
        table_bytes = self._shared_timing.table_bytes + self._row_timing.table_bytes
        return self._shared_bytes + workers * worker_bytes + scratch_bytes + table_bytes

    def _seconds(self, tiles: int, lanes: int, workers: int, tiles_per_job: int) -> float:
        threads = self._resources.threads
        shared_seconds = self._shared_timing.serial_seconds + self._shared_timing.threadable_seconds / threads

        tile_seconds = self._tile_seconds(lanes)
        if lanes == 1 and workers == 1:  # the threads share the large steps
            tile_seconds -= self._row_timing.threadable_seconds * (1 - 1 / threads)
        tiles_per_worker = min(ceil_divide(tiles, workers), HUGE)
        jobs = min(tiles // tiles_per_job, HUGE)
        passes = 2 if self._tape.has_gradient else 1
        row_seconds = tiles_per_worker * tile_seconds + jobs * _PYTHON_SECONDS * passes

        seconds = shared_seconds + row_seconds
        if workers > 1:
            seconds += _WAKING_SECONDS
        return min(seconds, _ENDLESS_SECONDS)


def _floats_in_and_out(stages: list[Stage]) -> int:
    return sum(stage.input_floats + stage.result_floats for stage in stages)
