"""Plays a small forward stage with NumPy, one call for each step.

That is ten times slower than the kernel for each step. But a stage that is played just once, for one column, then needs
no lowering; and a small run neither loads numba nor, on a new machine, waits for it to compile.
"""

from functools import lru_cache
from string import ascii_letters
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Pattern
from qknit.engine.graph.routine import RoutineHost
from qknit.engine.runtime.steps import Op, Slot, Stage, Step

_MOST_STEPS = 5000
_MOST_MULTIPLY_ADDS = 200_000  # of all its products
_MOST_LABELS = 16  # of one product


class _Einsum(NamedTuple):
    equation: str
    shapes: tuple[tuple[int, ...], ...]  # of the result and the two operands


def is_small(stage: Stage) -> bool:
    """Whether playing it directly takes a few hundredths of a second at most, apart from any routines."""
    if len(stage.steps) > _MOST_STEPS:
        return False
    patterns = [step.pattern for step in stage.steps if step.pattern]
    are_narrow = all(len(pattern.sizes) <= _MOST_LABELS for pattern in patterns)
    return are_narrow and sum(pattern.multiply_adds for pattern in patterns) <= _MOST_MULTIPLY_ADDS


def play_directly(stage: Stage, memory: Array, shared: Array, feed: Array, host: RoutineHost) -> Array:
    """The stage's results. All arrays are flat, and are those of one column."""
    complex_dtype = np.dtype(f"c{2 * memory.itemsize}")

    def floats_of(slot: Slot) -> Array:
        return (memory if slot.per_row else shared)[slot.address : slot.address + slot.float_count]

    def entries_of(slot: Slot) -> Array:
        return floats_of(slot) if slot.real else floats_of(slot).view(complex_dtype)

    line = 0
    for slot in stage.inputs:
        floats_of(slot)[:] = feed[line : line + slot.float_count]
        line += slot.float_count

    multiply_adds = 0
    for step in stage.steps:
        operand = step.operands[0]
        if step.pattern is not None:
            _multiply(step, entries_of(step.out), entries_of(operand), entries_of(step.operands[1]))
            multiply_adds += step.pattern.multiply_adds
        elif step.routine is not None:
            step.routine.forward(floats_of(operand), floats_of(step.out), host)
        elif step.op is Op.CONJUGATE:
            np.conjugate(entries_of(operand), out=entries_of(step.out))
        else:
            floats_of(step.out)[0] = _rescaling_factor(floats_of(operand))
    host.advance(multiply_adds)
    return np.concatenate([feed[:0], *map(floats_of, stage.results)])


def _multiply(step: Step, out: Array, left: Array, right: Array) -> None:
    assert step.pattern is not None
    equation, (out_shape, left_shape, right_shape) = _einsum_of(step.pattern)
    np.einsum(equation, left.reshape(left_shape), right.reshape(right_shape), out=out.reshape(out_shape))


@lru_cache(maxsize=1 << 12)
def _einsum_of(pattern: Pattern) -> _Einsum:
    labels_by_tensor = (pattern.out, pattern.left, pattern.right)
    out, left, right = ("".join(ascii_letters[label] for label in labels) for labels in labels_by_tensor)
    shapes = tuple(tuple(pattern.sizes[label] for label in labels) for labels in labels_by_tensor)
    return _Einsum(f"{left},{right}->{out}", shapes)


def _rescaling_factor(floats: Array) -> float:
    """As the kernel has it: the power of two that brings the largest float into [1, 2); 1 if all are zero."""
    peak = float(np.abs(floats).max())
    if peak == 0:
        return 1.0
    _, exponent = np.frexp(max(peak, 2 * float(np.finfo(floats.dtype).tiny)))
    return 2.0 ** (1 - int(exponent))
