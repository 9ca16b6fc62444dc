"""The figures of a cost report, in the form that JSON can hold.

Counts of terms and shots easily pass the range of a float. So each comes with its logarithm, under ``log10_NAME``,
and the count itself is None where it is too large.
"""

from math import log10
from typing import Any, TypeAlias

from qknit.engine.contraction import Work

Figures: TypeAlias = dict[str, Any]  # keyed as in `qknit cost --json`

LARGEST_LOG10 = 300
_LARGEST_COUNT: int = 10**LARGEST_LOG10


def count_figures(name: str, count: int) -> Figures:
    """A count and its logarithm."""
    return {
        name: count if count <= _LARGEST_COUNT else None,
        f"log10_{name}": log10(max(1, count)),
    }


def log_figures(name: str, log: float) -> Figures:
    """A count and its logarithm, from the logarithm."""
    count = None
    if log <= LARGEST_LOG10:
        count = round(float(f"{10**log:.12g}"))  # twelve digits, to drop the rounding error of the power
    return {name: count, f"log10_{name}": log}


def work_figures(work: Work, extra_seconds: float = 0.0) -> Figures:
    """The flops, memory, slices and time of work on this machine."""
    return {
        **count_figures("flops", work.flops),
        "memory_bytes": min(work.memory_bytes, _LARGEST_COUNT),
        "slices": min(work.slices, _LARGEST_COUNT),
        "seconds": min(work.seconds + extra_seconds, 1e300),
    }
