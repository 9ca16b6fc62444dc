"""How a tape is spread over lanes and threads for a number of rows, and what that costs."""

from collections import Counter
from functools import lru_cache
from math import prod
from typing import NamedTuple

from qknit.engine.runtime.blas import BlasStep, suits_blas
from qknit.engine.runtime.code import WORTH_THREADS
from qknit.engine.runtime.kernel import VECTOR_BYTES
from qknit.engine.runtime.resources import Resources
from qknit.engine.runtime.tape import Stage, Tape

_JOB_SECONDS = 0.02  # long enough to hide Python, short enough for Ctrl-C and the progress bar
_PYTHON_SECONDS = 1.2e-4  # of one pass of a job, which holds the interpreter lock
_WAKING_SECONDS = 6e-4  # of sharing a call between threads
_JOB_BYTES = 1 << 21
_CACHE_BYTES = 1 << 20
_LARGEST_PRIVATE_MEMORY = 1 << 29  # past this, threads share one row rather than take one each
_HUGE = 10**290


__all__ = ["Resources"]  # TRANSITIONAL: runtime.schedule.Resources -> runtime.resources.Resources


class Schedule(NamedTuple):
    lanes: int
    workers: int  # threads that take jobs; with one, large steps are threaded instead
    columns: int  # rows times slices in one job
    memories: int  # tiles that a job keeps in memory at once
    flops: int
    memory_bytes: int
    seconds: float


class _Timing(NamedTuple):
    """Seconds for one pass of some stages, by a model fitted on one AMD Zen 4 core."""

    in_lanes: float
    serial: float
    threadable: float
    scratch_units: int


class Scheduler:
    def __init__(self, tape: Tape, resources: Resources, host_bytes_per_row: int):
        self._tape, self._resources = tape, resources
        shared, rows = (tape.setup, tape.setup_backward), (tape.forward, tape.backward)
        self._shared_macs, self._row_macs = (sum(stage.macs for stage in stages) for stages in (shared, rows))
        self._shared, self._row = (_timing(stages, resources.unit_bytes) for stages in (shared, rows))
        moved = sum(stage.loaded_units + stage.stored_units for stage in rows)
        # Whatever crosses the kernel's edge also stands once in double precision.
        self._column_bytes = moved * (resources.unit_bytes + 8) + host_bytes_per_row
        self._fixed_units = tape.units[False] + sum(stage.loaded_units + stage.stored_units for stage in shared)
        self.best = lru_cache(maxsize=16)(self._best)

    def _best(self, rows: int) -> Schedule:
        """The fastest schedule that fits in memory, or else the smallest."""
        resources = self._resources
        options = [
            self._schedule(rows, lanes, workers, frugal)
            for frugal in (False, True)
            for workers in dict.fromkeys((resources.threads, 1))
            for lanes in (VECTOR_BYTES // resources.unit_bytes, 1)
        ]
        fitting = [option for option in options if option.memory_bytes <= resources.memory]
        if fitting:
            return min(fitting, key=lambda option: option.seconds)
        return min(options, key=lambda option: option.memory_bytes)

    def _schedule(self, rows: int, lanes: int, workers: int, frugal: bool) -> Schedule:
        tape, threads, unit_bytes = self._tape, self._resources.threads, self._resources.unit_bytes
        columns = rows * prod(tape.slices)
        tiles = -(-columns // lanes)
        tile_bytes = tape.units[True] * lanes * unit_bytes
        tile_seconds = self._row.in_lanes if lanes > 1 else self._row.serial + self._row.threadable
        tile_seconds += min(self._column_bytes, _HUGE) * lanes * 1e-10
        if tile_bytes > _LARGEST_PRIVATE_MEMORY:
            workers = 1
        workers = min(workers, tiles)
        limits = [-(-tiles // workers), int(_JOB_SECONDS / tile_seconds), _JOB_BYTES // (self._column_bytes * lanes)]
        if tape.gradient:  # every tile of a job waits in memory for its cotangent
            limits.append(8 * _CACHE_BYTES // tile_bytes)
        per_job = 1 if frugal else max(1, min(limits))
        memories = per_job if tape.gradient else 1
        memory = self._fixed_units * unit_bytes + workers * (
            memories * tile_bytes + per_job * lanes * self._column_bytes
        )
        scratch_units = max(self._shared.scratch_units, self._row.scratch_units if lanes == 1 else 0)
        memory += threads * scratch_units * unit_bytes
        if lanes == 1 and workers == 1:
            tile_seconds -= self._row.threadable * (1 - 1 / threads)
        seconds = self._shared.serial + self._shared.threadable / threads
        seconds += min(-(-tiles // workers), _HUGE) * tile_seconds + min(tiles // per_job, _HUGE) * _PYTHON_SECONDS * (
            1 + tape.gradient
        )
        seconds += _WAKING_SECONDS * (workers > 1)
        flops = self._shared_macs + columns * self._row_macs
        return Schedule(lanes, workers, per_job * lanes, memories, flops, memory, min(seconds, 1e300))


def _timing(stages: tuple[Stage, ...], unit_bytes: int) -> _Timing:
    in_lanes = serial = threadable = 0.0
    scratch_units = 0
    steps = [step for stage in stages for step in stage.steps]
    kinds = [(step.pattern, *((slot.units, slot.real) for slot in (step.out, *step.operands))) for step in steps]
    examples = dict(zip(kinds, steps, strict=True))
    for kind, count in Counter(kinds).items():
        step = examples[kind]
        units = min(sum(slot.units for slot in (step.out, *step.operands)), _HUGE)
        macs = min(step.pattern.macs, _HUGE) if step.pattern else 0
        multiplies = macs * 4 / 2 ** sum(slot.real for slot in step.operands)
        spills = units * VECTOR_BYTES > 8 * _CACHE_BYTES
        in_lanes += count * (8e-9 + multiplies * (6e-10 if spills else 3.5e-10) + units * (3e-9 if spills else 5e-10))
        if step.pattern and suits_blas(step.pattern):
            threadable += count * (5e-5 + macs * unit_bytes * 2.4e-11 + units * (2e-9 if spills else 6e-10))
            if macs < _HUGE and units < 1 << 40:
                scratch_units = max(scratch_units, BlasStep(step).scratch_units)
        elif macs >= WORTH_THREADS:
            threadable += count * (multiplies * 2e-10 + units * 3e-10)
        else:
            serial += count * (8e-9 + multiplies * 2e-10 + units * 2e-10)
    return _Timing(in_lanes, serial, threadable, scratch_units)
