"""The lane kernel: plays a list of steps on a tile of rows that lie side by side in SIMD lanes.

A memory of shape (tiles, units, lanes) holds one vector per real number; one of shape (tiles, units) is the same
kernel at one lane. The loops of a product are written as LLVM IR, once for each variant, in vectors that LLVM
lowers to AVX-512, AVX2 or NEON. They stay in this file because numba's disk cache watches only this file.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from qknit.engine.arrays import Array
from qknit.engine.jit import jit

VECTOR_BYTES = 64
# Complex sums that the registers can hold: AVX-512 has room for 32 vectors, and AVX2 and NEON for 8.
ACCUMULATORS = (
    8 if "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES) else 2
)

# The columns of a step's record. A table is a run of rows (out, a, b) of offsets, given by its start and length.
CODE, OUT, A, B, ACCUMULATE, B_SHARED, MACS = range(7)
OUTER, OUTER_COUNT, KEPT, KEPT_COUNT, SUMMED, SUMMED_COUNT = range(7, 13)
A_M, OUT_M, B_N, OUT_N = range(13, 17)  # strides within a register block
COLUMNS = 17
# Codes below 0 are the steps with one operand, over KEPT_COUNT units.
CONJUGATE, GAUGE, ZERO = -1, -2, -3


class Variant(NamedTuple):
    """One specialisation of out[m, n] = Σₖ a[m, k] · b[k, n], on an m × n block of registers."""

    a_real: bool
    b_real: bool
    out_real: bool
    m: int
    n: int


_FIELDS = [(False, False, False), (False, True, False), (True, False, False), (True, True, True), (False, False, True)]
VARIANTS = [Variant(*fields, m, n) for fields, m, n in product(_FIELDS, (1, 2), (1, 2))]
VARIANTS += [Variant(False, False, False, 4, 2), Variant(False, False, False, 2, 4)]


def _lanes(memory_type: Any) -> int:
    return VECTOR_BYTES * 8 // int(memory_type.dtype.bitwidth) if memory_type.ndim == 3 else 1


class _Emitter:
    """Writes the loops of one product step."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any):
        def data(position: int) -> Any:
            return context.make_array(signature.args[position])(context, builder, arguments[position]).data

        self.builder = builder
        self.lanes = _lanes(signature.args[0])
        self.scalar = context.get_value_type(signature.args[0].dtype)
        self.vector = ir.VectorType(self.scalar, self.lanes) if self.lanes > 1 else self.scalar
        self.tables = data(2)
        record = builder.gep(data(3), [builder.mul(arguments[4], _index(COLUMNS))])
        self.field = [builder.load(builder.gep(record, [_index(column)])) for column in range(COLUMNS)]
        self.own = builder.gep(builder.bitcast(data(0), self.vector.as_pointer()), [arguments[5]])
        self.shared = data(1)

    def dispatch(self) -> None:
        builder, field = self.builder, self.field
        done = builder.append_basic_block()
        is_shared = builder.icmp_signed("!=", field[B_SHARED], _index(0))
        if self.lanes == 1:  # both memories have one layout, so one loop serves either
            homes = [builder.select(is_shared, self.shared, self.own)]
            switch = builder.switch(field[CODE], done)
        else:
            homes = [self.own, self.shared]
            switch = builder.switch(builder.add(field[CODE], builder.mul(field[B_SHARED], _index(len(VARIANTS)))), done)
        for code, (home, variant) in enumerate(product(homes, VARIANTS)):
            block = builder.append_basic_block()
            switch.add_case(_index(code), block)
            builder.position_at_end(block)
            starts = [builder.gep(base, [field[at]]) for base, at in ((self.own, OUT), (self.own, A), (home, B))]
            with cgutils.for_range(builder, field[OUTER_COUNT]) as outer:
                bases = self._moved(starts, OUTER, outer.index)
                with cgutils.for_range(builder, field[KEPT_COUNT]) as kept:
                    self._block(variant, self._moved(bases, KEPT, kept.index))
            builder.branch(done)
        builder.position_at_end(done)

    def _block(self, variant: Variant, pointers: list[Any]) -> None:
        builder, field = self.builder, self.field
        cells = list(product(range(variant.m), range(variant.n), range(1 if variant.out_real else 2)))
        totals = {cell: cgutils.alloca_once(builder, self.vector) for cell in cells}
        for cell, term in self._terms(variant, pointers, dict.fromkeys(cells)).items():
            builder.store(term, totals[cell])
        with cgutils.for_range(builder, field[SUMMED_COUNT], start=_index(1)) as summed:
            so_far = {cell: builder.load(total) for cell, total in totals.items()}
            for cell, term in self._terms(variant, self._moved(pointers, SUMMED, summed.index), so_far).items():
                builder.store(term, totals[cell])
        targets = {
            (m, n, part): self._at(self._at(self._at(pointers[0], m, field[OUT_M]), n, field[OUT_N]), part, _index(1))
            for m, n, part in cells
        }
        with builder.if_then(builder.icmp_signed("!=", field[ACCUMULATE], _index(0))):
            for cell, total in totals.items():
                builder.store(builder.fadd(builder.load(total), self._load(targets[cell])), total)
        for cell, total in totals.items():
            builder.store(builder.load(total), targets[cell], align=4)

    def _terms(self, variant: Variant, pointers: list[Any], totals: dict[Any, Any]) -> dict[Any, Any]:
        """``totals`` with the products at one value of k added; None stands for zero."""
        builder, fused = self.builder, ("contract",)
        a = [self._entry(self._at(pointers[1], m, self.field[A_M]), variant.a_real) for m in range(variant.m)]
        b = [self._entry(self._at(pointers[2], n, self.field[B_N]), variant.b_real) for n in range(variant.n)]
        for i, j, m, n in product(range(len(a[0])), range(len(b[0])), range(variant.m), range(variant.n)):
            if (cell := (m, n, i ^ j)) in totals:
                term = builder.fmul(a[m][i], b[n][j], flags=fused)
                combine = builder.fsub if i & j else builder.fadd
                totals[cell] = term if totals[cell] is None else combine(totals[cell], term, flags=fused)
        return totals

    def _entry(self, pointer: Any, real: bool) -> list[Any]:
        return [self._load(self._at(pointer, part, _index(1))) for part in range(1 if real else 2)]

    def _load(self, pointer: Any) -> Any:
        value = self.builder.load(pointer, align=4)
        if value.type == self.vector:
            return value
        single = self.builder.insert_element(ir.Constant(self.vector, ir.Undefined), value, ir.IntType(32)(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), self.lanes), None)
        return self.builder.shuffle_vector(single, single, everywhere)

    def _at(self, pointer: Any, count: int, stride: Any) -> Any:
        return self.builder.gep(pointer, [self.builder.mul(stride, _index(count))]) if count else pointer

    def _moved(self, pointers: list[Any], table: int, row: Any) -> list[Any]:
        builder = self.builder
        entry = self._at(self.tables, 3, builder.add(self.field[table], row))
        offsets = [builder.sext(builder.load(builder.gep(entry, [_index(k)])), ir.IntType(64)) for k in range(3)]
        return [builder.gep(pointer, [offset]) for pointer, offset in zip(pointers, offsets, strict=True)]


def _index(value: int) -> Any:
    return ir.IntType(64)(value)


@intrinsic  # type: ignore[untyped-decorator]
def _multiply(_: Any, memory: Any, shared: Any, tables: Any, steps: Any, step: Any, origin: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _Emitter(context, builder, signature, arguments).dispatch()

    return types.void(memory, shared, tables, steps, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _lanes_of(_: Any, memory: Any) -> Any:
    """A constant to the compiler, so that loops over lanes become single instructions."""
    return types.int64(memory), lambda *_: _index(_lanes(memory))


@jit
def play(
    steps: Array,
    tables: Array,
    memory: Array,
    shared: Array,
    loads: Array,
    feed: Array,
    stores: Array,
    results: Array,
) -> int:
    """For each tile: fill the spans ``loads`` from ``feed``, play the steps, and copy ``stores`` to ``results``.

    A span is (address, units). ``feed`` and ``results`` have a column per row, padded to whole tiles. Tiles take
    turns in one memory unless each has its own. Returns the multiply-adds done for each row.
    """
    lanes = _lanes_of(memory)
    flat = memory.reshape(-1)
    peak = np.empty(lanes, memory.dtype)
    macs = 0
    for tile in range(feed.shape[1] // lanes):
        origin = tile % len(memory) * memory.shape[1]
        column = np.uint64(tile * lanes)  # unsigned indices spare numba its checks for negative ones
        line = 0
        for span in range(len(loads)):
            for unit in range(loads[span, 1]):
                at = np.uint64((origin + loads[span, 0] + unit) * lanes)
                for lane in range(lanes):
                    flat[at + np.uint64(lane)] = feed[line, column + np.uint64(lane)]
                line += 1
        macs = 0
        for step in range(len(steps)):
            code = steps[step, CODE]
            if code >= 0:
                _multiply(memory, shared, tables, steps, step, origin)
                macs += steps[step, MACS] * steps[step, OUTER_COUNT]
                continue
            out, source = (origin + steps[step, OUT]) * lanes, (origin + steps[step, A]) * lanes
            units = steps[step, KEPT_COUNT]
            if code == GAUGE:
                for lane in range(lanes):
                    peak[lane] = 0
                for unit in range(units):
                    for lane in range(lanes):
                        peak[lane] = max(peak[lane], abs(flat[np.uint64(source + unit * lanes + lane)]))
                for lane in range(lanes):
                    least = 2 * np.finfo(memory.dtype).tiny
                    flat[out + lane] = np.exp2(-np.floor(np.log2(max(peak[lane], least)))) if peak[lane] else 1.0
                continue
            if code == ZERO or not steps[step, ACCUMULATE]:
                for unit in range(units * lanes):
                    flat[np.uint64(out + unit)] = 0
            if code == CONJUGATE:
                for entry in range(0, units * lanes, 2 * lanes):
                    for lane in range(entry, entry + lanes):
                        flat[np.uint64(out + lane)] += flat[np.uint64(source + lane)]
                        flat[np.uint64(out + lanes + lane)] -= flat[np.uint64(source + lanes + lane)]
        line = 0
        for span in range(len(stores)):
            for unit in range(stores[span, 1]):
                at = np.uint64((origin + stores[span, 0] + unit) * lanes)
                for lane in range(lanes):
                    results[line, column + np.uint64(lane)] = flat[at + np.uint64(lane)]
                line += 1
    return macs
