"""Lowers a stage of a tape: translates its steps into the records and offset tables that the lane kernel plays.

For a product, that means deciding how its loops are nested (see `product_loops` for the nest itself):

    kept loops ───┬─▶ the block      up to 4 × 2 entries of the output, which are summed in registers
                  ├─▶ inner table    the fastest of the rest, as many as make a short table
                  └─▶ outer table    all the others
    summed loops ───▶ summed table

With one lane, a large step is set apart from the runs of small ones, so that it can use BLAS or several threads.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.collector import collector_paused
from qknit.engine.graph.nodes import Pattern
from qknit.engine.lanes import most_totals
from qknit.engine.runtime.blas import BlasStep, suits_blas
from qknit.engine.runtime.loops import OUT, A, B, Loop, extent, loops_as_array, loops_of, offset_table
from qknit.engine.runtime.records import (
    A_ADDRESS,
    A_STRIDE_M,
    ACCUMULATE,
    B_ADDRESS,
    B_IS_SHARED,
    B_STRIDE_N,
    CONJUGATE,
    FLOAT_COUNT,
    INNER_COUNT,
    INNER_START,
    MULTIPLY_ADDS,
    OPCODE,
    OUT_ADDRESS,
    OUT_STRIDE_M,
    OUT_STRIDE_N,
    OUTER_COUNT,
    OUTER_START,
    PRODUCT_FORMS,
    RECORD_LENGTH,
    RESCALE,
    SUMMED_COUNT,
    SUMMED_START,
    ZERO,
    ProductForm,
)
from qknit.engine.runtime.steps import Op, Slot, Stage, Step, total_floats

WORTH_THREADS = 1 << 19  # multiply-adds; a step with this many repays sharing it between threads

_LONGEST_INNER_TABLE = 512  # lines, so that it stays in the first-level cache
_NO_LOOP = Loop(size=1, out=0, a=0, b=0)
_PRODUCT_OPCODES = {form: opcode for opcode, form in enumerate(PRODUCT_FORMS)}
_OTHER_OPCODES = {Op.CONJUGATE: CONJUGATE, Op.RESCALE: RESCALE, Op.ZERO: ZERO}

_Record: TypeAlias = list[int]  # its fields are listed in `records`


class KernelSteps(NamedTuple):
    """Consecutive steps that one call of the kernel plays."""

    records: Array  # (steps, RECORD_LENGTH)


class ThreadedStep(NamedTuple):
    """One large step that the kernel plays, with its outer table shared out between threads."""

    record: Array  # (RECORD_LENGTH,)


Segment: TypeAlias = KernelSteps | ThreadedStep | BlasStep | Step  # a step that is left as it is has a routine


class LoweredStage(NamedTuple):
    """A stage ready to be played, for one number of lanes."""

    segments: list[Segment]  # the last is always `KernelSteps`, even if it has none
    tables: Array  # (lines, 3): the offset tables of all the records, one after another
    # Each of these is (spans, 2): the address and length of the runs of memory that some of the stage's slots cover.
    input_spans: Array
    result_spans: Array
    summed_spans: Array
    result_floats: int  # the lengths of the result spans together
    summed_floats: int  # and of the summed spans


@collector_paused()
def lower(stage: Stage, lanes: int) -> LoweredStage:
    """Translate a stage for one lane, or for a full vector of them."""
    writer = _RecordWriter(stage.per_row, lanes)
    segments: list[Segment] = []
    small_steps: list[_Record] = []
    for step in stage.steps:
        large_step = _set_apart(step, writer) if lanes == 1 else None
        if large_step is None:
            small_steps.append(writer.record(step))
            continue
        if small_steps:
            segments.append(_kernel_steps(small_steps))
            small_steps = []
        segments.append(large_step)
    segments.append(_kernel_steps(small_steps))

    return LoweredStage(
        segments=segments,
        tables=writer.all_tables(),
        input_spans=_spans(stage.inputs),
        result_spans=_spans(stage.results),
        summed_spans=_spans(stage.summed_results),
        result_floats=stage.result_floats,
        summed_floats=total_floats(stage.summed_results),
    )


def _set_apart(step: Step, writer: "_RecordWriter") -> Segment | None:
    """A segment for this step alone, if it has a routine, or is large enough to deserve one."""
    if step.routine:
        return step
    if step.pattern is None:
        return None
    if suits_blas(step.pattern):
        return BlasStep(step)
    if step.pattern.multiply_adds >= WORTH_THREADS:
        return ThreadedStep(np.array(writer.record(step), np.int64))
    return None


def _kernel_steps(records: list[_Record]) -> KernelSteps:
    return KernelSteps(np.array(records, np.int64).reshape(-1, RECORD_LENGTH))


def _spans(slots: Sequence[Slot]) -> Array:
    """The address and length of each slot, with neighbours in memory joined into one span."""
    addresses: list[int] = []
    lengths: list[int] = []
    for slot in slots:
        if addresses and addresses[-1] + lengths[-1] == slot.address:
            lengths[-1] += slot.float_count
        else:
            addresses.append(slot.address)
            lengths.append(slot.float_count)
    return np.array([addresses, lengths], np.int64).T.copy()


class _Table(NamedTuple):
    """Where an offset table lies among all the tables of its stage."""

    start: int
    line_count: int


class _RecordWriter:
    """Writes the records of one stage, and collects the tables that they point to.

    A circuit has thousands of steps but only a few kinds, so each kind's loops are worked out once, as a *template*: a
    record without addresses.
    """

    def __init__(self, per_row: bool, lanes: int):
        self._per_row = per_row
        self._lanes = lanes
        self._templates: dict[tuple[object, ...], _Record] = {}
        self._tables: dict[tuple[Loop, ...], _Table] = {}
        self._offsets: list[Array] = [np.empty((0, 3), np.int32)]  # the lines of each table
        self._line_count = 0

    def all_tables(self) -> Array:
        """The tables of the records so far, as one array."""
        return np.concatenate(self._offsets)

    def record(self, step: Step) -> _Record:
        """The record of a step."""
        if step.pattern is None:
            return _record_without_loops(step)

        out = step.out
        a, b = step.operands
        swap = b.per_row and not a.per_row  # in a row step, the kernel can read only b from the shared memory
        if swap:
            a, b = b, a

        kind = (step.pattern, swap, out.real, a.real, b.real)
        template = self._templates.get(kind)
        if template is None:
            template = self._template(step.pattern, swap, out, a, b)
            self._templates[kind] = template

        record = template.copy()
        record[OUT_ADDRESS] = out.address
        record[A_ADDRESS] = a.address
        record[B_ADDRESS] = b.address
        record[ACCUMULATE] = step.accumulate
        record[B_IS_SHARED] = self._per_row and not b.per_row
        return record

    def _template(self, einsum: Pattern, swap: bool, out: Slot, a: Slot, b: Slot) -> _Record:
        slots = {OUT: out, A: a, B: b}
        floats_per_entry = [1 if slot.real else 2 for slot in slots.values()]
        loops = loops_of(einsum, floats_per_entry, swap)
        # The loops with the shortest strides go last, and so run fastest.
        summed = sorted((loop for loop in loops if not loop.out), key=lambda loop: -loop.a)
        kept = sorted((loop for loop in loops if loop.out), key=lambda loop: -loop.out)

        # A side of 4 is compiled only for complex tensors, and pays only if there is a sum to keep in registers.
        all_complex = not (out.real or a.real or b.real)
        allow_side_of_four = self._lanes > 1 and extent(summed) > 1 and all_complex
        m, n = self._take_block(kept, allow_side_of_four)

        # Follow the largest tensor through memory, so that what is read again and again is a small one.
        largest = max(slots, key=lambda tensor: slots[tensor].float_count)
        kept.sort(key=lambda loop: -loop.stride(largest))
        first_inner = _first_inner_loop(kept)
        outer_table = self._table(kept[:first_inner])
        inner_table = self._table(kept[first_inner:])
        summed_table = self._table(summed)

        # The real part of a product with a real factor needs only the other factor's real part.
        only_real_parts = out.real and (a.real or b.real)
        form = ProductForm(
            a_real=a.real or only_real_parts,
            b_real=b.real or only_real_parts,
            out_real=out.real,
            m=m.size,
            n=n.size,
        )

        record = [0] * RECORD_LENGTH
        record[OPCODE] = _PRODUCT_OPCODES[form]
        record[MULTIPLY_ADDS] = einsum.multiply_adds // outer_table.line_count
        record[OUTER_START], record[OUTER_COUNT] = outer_table
        record[INNER_START], record[INNER_COUNT] = inner_table
        record[SUMMED_START], record[SUMMED_COUNT] = summed_table
        record[A_STRIDE_M] = m.a
        record[OUT_STRIDE_M] = m.out
        record[B_STRIDE_N] = n.b
        record[OUT_STRIDE_N] = n.out
        return record

    def _take_block(self, kept: list[Loop], allow_side_of_four: bool) -> tuple[Loop, Loop]:
        """The block's loops m and n, which are taken out of ``kept``. They double in turn, while registers last."""

        def may_double(side: Loop, other_side: Loop) -> bool:
            has_room = side.size * other_side.size < most_totals(self._lanes)
            return has_room and (side.size == 1 or other_side.size == 2)  # the kernel has no 4 × 1 block

        m = _NO_LOOP
        n = _NO_LOOP
        rounds = 2 if allow_side_of_four else 1
        for _ in range(rounds):
            if may_double(m, n):
                m = _doubled(m, kept, absent_from=B)
            if may_double(n, m):
                n = _doubled(n, kept, absent_from=A)
        return m, n

    def _table(self, loops: Sequence[Loop]) -> _Table:
        """The offset table of some loops, which is added unless an equal one is there."""
        key = tuple(loops)
        if key not in self._tables:
            line_count = extent(loops)
            self._offsets.append(offset_table(loops_as_array(loops), 0, line_count))
            self._tables[key] = _Table(self._line_count, line_count)
            self._line_count += line_count
        return self._tables[key]


def _record_without_loops(step: Step) -> _Record:
    """The record of a step that is no product."""
    operand = step.out if step.op is Op.ZERO else step.operands[0]
    record = [0] * RECORD_LENGTH
    record[OPCODE] = _OTHER_OPCODES[step.op]
    record[OUT_ADDRESS] = step.out.address
    record[A_ADDRESS] = operand.address
    record[ACCUMULATE] = step.accumulate
    record[FLOAT_COUNT] = operand.float_count
    return record


def _doubled(side: Loop, kept: list[Loop], absent_from: int) -> Loop:
    """A side of the block made twice as long, by taking a factor of 2 out of the innermost suitable loop of ``kept``.

    In out[m, n] = Σₖ a[m, k] · b[k, n], m is absent from b, and n from a. If no loop suits, the side is unchanged.
    """
    for place in reversed(range(len(kept))):
        loop = kept[place]
        if loop.size % 2 != 0 or loop.stride(absent_from) != 0:
            continue
        if side.size > 1 and not _continues(loop, side):  # a side has only one stride in each tensor
            continue

        if loop.size == 2:
            del kept[place]
        else:
            kept[place] = Loop(size=loop.size // 2, out=2 * loop.out, a=2 * loop.a, b=2 * loop.b)
        if side.size == 1:
            return loop._replace(size=2)
        return side._replace(size=2 * side.size)
    return side


def _continues(outer: Loop, inner: Loop) -> bool:
    """Whether a turn of one loop goes on just where the other ends, so that the two act as one longer loop."""
    return all(outer.stride(tensor) == inner.size * inner.stride(tensor) for tensor in (OUT, A, B))


def _first_inner_loop(kept: Sequence[Loop]) -> int:
    """Where the inner table's loops start. It gets the last loop, however long, and any more that leave it short."""
    first = max(0, len(kept) - 1)
    while first > 0 and extent(kept[first - 1 :]) <= _LONGEST_INNER_TABLE:
        first -= 1
    return first
