"""How long the steps of a tape take, by a model that was fitted to measurements on one AMD Zen 4 core.

    seconds of a step = overhead + arithmetic · (seconds for each) + floats touched · (seconds for each)

The three rates depend on how the step is played. The estimates choose a schedule, and are what `qknit.cost` reports.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from qknit.engine.lanes import VECTOR_BYTES
from qknit.engine.runtime.blas import BlasStep, suits_blas
from qknit.engine.runtime.lowering import WORTH_THREADS
from qknit.engine.runtime.steps import Stage, Step

CACHE_BYTES = 1 << 23  # what one core can keep out of main memory
HUGE = 10**290  # the counts of a hopeless network are capped at this, so that they can still be made floats

_MOST_PLAYABLE_FLOATS = 1 << 40  # a step that touches more is never played, so its buffers need no planning


class _Rates(NamedTuple):
    """The seconds that one way of playing a step takes."""

    overhead: float
    per_operation: float  # for the kernel, a real multiplication; for BLAS, a multiply-add times the bytes of a float
    per_float: float

    def seconds(self, operations: float, floats: int) -> float:
        """Of one step."""
        return self.overhead + operations * self.per_operation + floats * self.per_float


_LANES_IN_CACHE = _Rates(8e-9, 3e-10, 4e-10)
_LANES_OUT_OF_CACHE = _Rates(8e-9, 5e-10, 5e-11 * VECTOR_BYTES)
_BLAS_IN_CACHE = _Rates(5e-5, 2.4e-11, 6e-10)
_BLAS_OUT_OF_CACHE = _Rates(5e-5, 2.4e-11, 2e-9)
_ONE_LANE_LARGE = _Rates(0.0, 2e-10, 3e-10)
_ONE_LANE_SMALL = _Rates(8e-9, 2e-10, 2e-10)


class Timing(NamedTuple):
    """What it takes one thread to play some stages once."""

    tile_seconds: float  # for a whole tile, with a full vector of lanes
    # For one column with one lane, the time is the sum of these two.
    serial_seconds: float  # of the small steps
    threadable_seconds: float  # of the large steps, which threads can share
    scratch_floats: int  # of one thread's buffers for BLAS and routines
    table_bytes: int  # that the routines hold


def estimate_timing(stages: Sequence[Stage], float_bytes: int) -> Timing:
    """The timing of some stages together."""
    tile_seconds = 0.0
    serial_seconds = 0.0
    threadable_seconds = 0.0
    scratch_floats = 0
    table_bytes = 0
    for step, count in _distinct_steps(stages):
        if step.routine:
            cost = step.routine_cost(float_bytes)
            serial_seconds += count * cost.serial_seconds
            threadable_seconds += count * cost.threadable_seconds
            scratch_floats = max(scratch_floats, cost.scratch_floats)
            table_bytes += count * cost.table_bytes
            continue

        floats = min(HUGE, sum(slot.float_count for slot in (step.out, *step.operands)))
        multiply_adds = min(HUGE, step.pattern.multiply_adds) if step.pattern else 0
        # Two complex numbers take four real multiplications, and each real operand halves that.
        real_operands = sum(slot.real for slot in step.operands)
        multiplications = multiply_adds * 4 / 2**real_operands
        fits_in_cache = floats * VECTOR_BYTES <= CACHE_BYTES

        lane_rates = _LANES_IN_CACHE if fits_in_cache else _LANES_OUT_OF_CACHE
        tile_seconds += count * lane_rates.seconds(multiplications, floats)

        if step.pattern and suits_blas(step.pattern):
            blas_rates = _BLAS_IN_CACHE if fits_in_cache else _BLAS_OUT_OF_CACHE
            threadable_seconds += count * blas_rates.seconds(multiply_adds * float_bytes, floats)
            if multiply_adds < HUGE and floats < _MOST_PLAYABLE_FLOATS:
                scratch_floats = max(scratch_floats, BlasStep(step).scratch_floats)
        elif multiply_adds >= WORTH_THREADS:
            threadable_seconds += count * _ONE_LANE_LARGE.seconds(multiplications, floats)
        else:
            serial_seconds += count * _ONE_LANE_SMALL.seconds(multiplications, floats)

    return Timing(
        tile_seconds=tile_seconds,
        serial_seconds=serial_seconds,
        threadable_seconds=threadable_seconds,
        scratch_floats=scratch_floats,
        table_bytes=table_bytes,
    )


def _distinct_steps(stages: Sequence[Stage]) -> list[tuple[Step, int]]:
    """One step of each kind, with how many there are. Steps of one einsum on like tensors cost the same."""
    steps: list[Step] = []
    for stage in stages:
        steps += stage.steps
    kinds = [_kind_of(step) for step in steps]
    example_of = dict(zip(kinds, steps, strict=True))
    return [(example_of[kind], count) for kind, count in Counter(kinds).items()]


def _kind_of(step: Step) -> tuple[object, ...]:
    tensor_types = [(slot.float_count, slot.real) for slot in (step.out, *step.operands)]
    return (step.pattern, step.routine, *tensor_types)
