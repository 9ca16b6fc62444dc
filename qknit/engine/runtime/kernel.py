"""The lane kernel: compiled code that plays a list of steps on a tile of columns.

Lanes
-----
A circuit's tensors are too small to fill a processor's SIMD vectors, but every column takes the same steps. So each
column gets one *lane* of the vectors, and a memory of shape (tiles, floats, lanes) holds one vector at each address:

    address    lane 0     lane 1     …    lane 15
       0      Re x[0]    Re x[0]          Re x[0]       one vector: the same float of 16 columns
       1      Im x[0]    Im x[0]          Im x[0]
       2      Re x[1]    Re x[1]          Re x[1]

Arithmetic on vectors then reads like arithmetic on single numbers, and lanes never mix. A memory of shape
(tiles, floats) runs the same kernel with one lane. The shared memory always has one, and a number that is read from it
is copied to every lane.

Records
-------
A step is a *record* of integers, whose fields are listed below; `lowering` writes them. A product's record points to
three offset tables (see `loops`), and is played as

    for each line of the outer table:              threads can share this loop
        for each line of the inner table:          a short table, which stays in the cache
            for each line k of the summed table:
                totals[m, n] += a[m, k] · b[k, n]      for all m and n of a small block, held in registers
            out[m, n] = totals[m, n]

numba cannot be told to use vectors, so `_ProductWriter` writes those loops as LLVM IR, once for each `ProductForm`.
LLVM lowers them to AVX-512, AVX2 or NEON. All that is compiled into `play` has to stay in this file, because numba's
disk cache notices changes to this file only.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from qknit.engine.arrays import Array
from qknit.engine.jit import jit

VECTOR_BYTES = 64  # 16 lanes in single precision, and 8 in double; LLVM splits a vector that is too long for a register

# How many complex totals of a block the registers can hold. AVX-512 has room for 32 vectors, and AVX2 and NEON for 8.
_CPU_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
ACCUMULATORS = 8 if "+avx512f" in _CPU_FEATURES else 2

# The fields of a record. Addresses and strides count floats.
OPCODE = 0  # of a product, its place in PRODUCT_FORMS; of any other step, one of the negative opcodes below
OUT_ADDRESS = 1
A_ADDRESS = 2  # a is the first operand, or the only one
B_ADDRESS = 3
ACCUMULATE = 4  # 1 to add to out, and 0 to overwrite it
B_IS_SHARED = 5  # 1 if a row step reads b from the shared memory
MULTIPLY_ADDS = 6  # for each line of the outer table
OUTER_START = 7  # each table is a run of lines of the stage's one array of offsets
OUTER_COUNT = 8
INNER_START = 9
INNER_COUNT = 10
SUMMED_START = 11
SUMMED_COUNT = 12
A_STRIDE_M = 13  # from one m of a block to the next
OUT_STRIDE_M = 14
B_STRIDE_N = 15  # from one n to the next
OUT_STRIDE_N = 16
RECORD_LENGTH = 17
FLOAT_COUNT = INNER_COUNT  # a step that is no product has no tables, and keeps the size of its tensor here

# The opcodes of the steps that are no products.
CONJUGATE = -1
RESCALE = -2
ZERO = -3


class ProductForm(NamedTuple):
    """One compiled form of out[m, n] = Σₖ a[m, k] · b[k, n]."""

    a_real: bool
    b_real: bool
    out_real: bool
    m: int  # the sides of the block of totals; a larger block uses each entry that it loads more often
    n: int


def _all_forms() -> list[ProductForm]:
    real_tensors = [  # whether a, b and out are real
        (False, False, False),
        (False, True, False),
        (True, False, False),
        (True, True, True),
        (False, False, True),  # the real part of a complex product, which is a real tensor's adjoint
    ]
    forms = []
    for (a_real, b_real, out_real), m, n in product(real_tensors, (1, 2), (1, 2)):
        forms.append(ProductForm(a_real=a_real, b_real=b_real, out_real=out_real, m=m, n=n))
    for m, n in ((4, 2), (2, 4)):
        forms.append(ProductForm(a_real=False, b_real=False, out_real=False, m=m, n=n))
    return forms


PRODUCT_FORMS = _all_forms()


@jit
def play(
    records: Array,
    tables: Array,
    memory: Array,
    shared: Array,
    input_spans: Array,
    feed: Array,
    result_spans: Array,
    results: Array,
) -> int:
    """For each tile, load its inputs, play the steps, and copy its results out. Returns one column's multiply-adds.

    Parameters
    ----------
    records, tables
        The steps, of shape (steps, RECORD_LENGTH), and their offsets, of shape (lines, 3).
    memory
        Of shape (tiles, floats, lanes) or (tiles, floats). If it has room for fewer tiles, they take turns in it.
    shared
        The shared memory, of shape (floats,).
    input_spans, result_spans
        Of shape (spans, 2): the address and length of each run of memory that is filled before, or read after.
    feed, results
        A line for each float of those spans, and a column for each column, padded to whole tiles.
    """
    # Indices are made unsigned throughout, which spares numba its checks for negative ones.
    lanes = _lanes_of(memory)
    flat = memory.reshape(-1)
    peaks = np.empty(lanes, memory.dtype)
    multiply_adds = 0
    for tile in range(feed.shape[1] // lanes):
        origin = tile % len(memory) * memory.shape[1]  # the address at which this tile's memory starts
        first_column = np.uint64(tile * lanes)
        _load_inputs(flat, origin, input_spans, feed, first_column, lanes)
        multiply_adds = 0
        for step in range(len(records)):
            opcode = records[step, OPCODE]
            if opcode >= 0:
                _play_product(memory, shared, tables, records, step, origin)
                multiply_adds += records[step, MULTIPLY_ADDS] * records[step, OUTER_COUNT]
                continue
            out = (origin + records[step, OUT_ADDRESS]) * lanes
            operand = (origin + records[step, A_ADDRESS]) * lanes
            floats = records[step, FLOAT_COUNT]
            if opcode == RESCALE:
                _write_rescaling_factor(flat, out, operand, floats, peaks, lanes)
                continue
            if opcode == ZERO or not records[step, ACCUMULATE]:
                for place in range(floats * lanes):
                    flat[np.uint64(out + place)] = 0
            if opcode == CONJUGATE:
                _add_conjugate(flat, out, operand, floats, lanes)
        _copy_results(flat, origin, result_spans, results, first_column, lanes)
    return multiply_adds


# The parts of `play`. numba pastes them into it, so they cost no call. ``flat`` is the memory as one long array, in
# which the float at an address starts at address · lanes.
_inlined = njit(inline="always")


@_inlined  # type: ignore[untyped-decorator]
def _load_inputs(flat: Array, origin: int, spans: Array, feed: Array, first_column: np.uint64, lanes: int) -> None:
    line = 0
    for span in range(len(spans)):
        for offset in range(spans[span, 1]):
            vector = np.uint64((origin + spans[span, 0] + offset) * lanes)
            for lane in range(lanes):
                flat[vector + np.uint64(lane)] = feed[line, first_column + np.uint64(lane)]
            line += 1


@_inlined  # type: ignore[untyped-decorator]
def _copy_results(flat: Array, origin: int, spans: Array, results: Array, first_column: np.uint64, lanes: int) -> None:
    line = 0
    for span in range(len(spans)):
        for offset in range(spans[span, 1]):
            vector = np.uint64((origin + spans[span, 0] + offset) * lanes)
            for lane in range(lanes):
                results[line, first_column + np.uint64(lane)] = flat[vector + np.uint64(lane)]
            line += 1


@_inlined  # type: ignore[untyped-decorator]
def _write_rescaling_factor(flat: Array, out: int, operand: int, floats: int, peaks: Array, lanes: int) -> None:
    """In each lane, the power of two that brings the operand's largest float into [1, 2); 1 if all are zero."""
    for lane in range(lanes):
        peaks[lane] = 0
    for offset in range(floats):
        for lane in range(lanes):
            peaks[lane] = max(peaks[lane], abs(flat[np.uint64(operand + offset * lanes + lane)]))
    for lane in range(lanes):
        smallest_peak = 2 * np.finfo(flat.dtype).tiny  # the factor for a smaller one could overflow
        if peaks[lane]:
            exponent = np.floor(np.log2(max(peaks[lane], smallest_peak)))
            flat[out + lane] = np.exp2(-exponent)
        else:
            flat[out + lane] = 1.0


@_inlined  # type: ignore[untyped-decorator]
def _add_conjugate(flat: Array, out: int, operand: int, floats: int, lanes: int) -> None:
    """An entry is a vector of real parts, and then one of imaginary parts."""
    for entry in range(0, floats * lanes, 2 * lanes):
        for place in range(entry, entry + lanes):
            flat[np.uint64(out + place)] += flat[np.uint64(operand + place)]
            flat[np.uint64(out + lanes + place)] -= flat[np.uint64(operand + lanes + place)]


# The rest of this file runs only while numba compiles `play`. An *intrinsic* is given the types of its arguments, and
# returns its signature and a function that writes its instructions.


@intrinsic  # type: ignore[untyped-decorator]
def _lanes_of(_: Any, memory: types.Array) -> Any:
    """The number of lanes as a constant to the compiler, so that loops over lanes become single instructions."""

    def write(*_: Any) -> ir.Value:
        return _integer(_lane_count(memory))

    return types.int64(memory), write


@intrinsic  # type: ignore[untyped-decorator]
def _play_product(_: Any, memory: Any, shared: Any, tables: Any, records: Any, step: Any, origin: Any) -> Any:
    """Play the product ``records[step]`` on the tile whose memory starts at the address ``origin``."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> None:
        _ProductWriter(context, builder, signature.args, arguments).write_all_forms()

    return types.void(memory, shared, tables, records, types.int64, types.int64), write


def _lane_count(memory_type: types.Array) -> int:
    if memory_type.ndim == 2:
        return 1
    float_bytes = int(memory_type.dtype.bitwidth) // 8
    return VECTOR_BYTES // float_bytes


def _integer(value: int) -> ir.Value:
    return ir.IntType(64)(value)


class _Pointers(NamedTuple):
    """A position in each tensor of a product."""

    out: ir.Value
    a: ir.Value
    b: ir.Value


class _Cell(NamedTuple):
    """One float of a block of totals."""

    m: int
    n: int
    part: int  # 0 for the real part, and 1 for the imaginary part


class _ProductWriter:
    """Writes the LLVM IR of `_play_product`.

    Nothing is computed here. Each call of ``builder`` appends one instruction, and returns a name for its result.
    ``gep`` is LLVM's word for moving a pointer. A Python loop writes its body out several times, whereas ``for_range``
    writes a loop that runs in the kernel.
    """

    def __init__(self, context: Any, builder: ir.IRBuilder, argument_types: list[Any], arguments: list[ir.Value]):
        memory_type, shared_type, tables_type, records_type, _, _ = argument_types
        memory, shared, tables, records, step, origin = arguments

        def first_entry(array_type: types.Array, array: ir.Value) -> ir.Value:
            return context.make_array(array_type)(context, builder, array).data

        self._builder = builder
        self._lanes = _lane_count(memory_type)
        float_type = context.get_value_type(memory_type.dtype)
        self._vector_type = ir.VectorType(float_type, self._lanes) if self._lanes > 1 else float_type
        self._tables = first_entry(tables_type, tables)

        record = builder.gep(first_entry(records_type, records), [builder.mul(step, _integer(RECORD_LENGTH))])
        self._record = [builder.load(builder.gep(record, [_integer(field)])) for field in range(RECORD_LENGTH)]

        vectors = builder.bitcast(first_entry(memory_type, memory), self._vector_type.as_pointer())
        self._tile_memory = builder.gep(vectors, [origin])
        self._shared_memory = first_entry(shared_type, shared)

    def write_all_forms(self) -> None:
        """Write the loops of every form, and a switch that jumps to those that the record names."""
        builder = self._builder
        record = self._record
        end = builder.append_basic_block()
        if self._lanes == 1:
            # Both memories have the same layout, so the same loops can read b from either.
            b_is_shared = builder.icmp_signed("!=", record[B_IS_SHARED], _integer(0))
            memories_of_b = [builder.select(b_is_shared, self._shared_memory, self._tile_memory)]
            case = record[OPCODE]
        else:
            # Each form is written twice: to read vectors from the tile, and single numbers from the shared memory.
            memories_of_b = [self._tile_memory, self._shared_memory]
            case = builder.add(record[OPCODE], builder.mul(record[B_IS_SHARED], _integer(len(PRODUCT_FORMS))))

        switch = builder.switch(case, end)
        for number, (memory_of_b, form) in enumerate(product(memories_of_b, PRODUCT_FORMS)):
            branch = builder.append_basic_block()
            switch.add_case(_integer(number), branch)
            builder.position_at_end(branch)
            self._write_kept_loops(form, memory_of_b)
            builder.branch(end)
        builder.position_at_end(end)

    def _write_kept_loops(self, form: ProductForm, memory_of_b: ir.Value) -> None:
        """The loops over the outer and the inner table, which visit every block of the output."""
        builder = self._builder
        record = self._record
        tensors = _Pointers(
            out=builder.gep(self._tile_memory, [record[OUT_ADDRESS]]),
            a=builder.gep(self._tile_memory, [record[A_ADDRESS]]),
            b=builder.gep(memory_of_b, [record[B_ADDRESS]]),
        )
        with cgutils.for_range(builder, record[OUTER_COUNT]) as outer:
            outer_position = self._moved_by_table(tensors, OUTER_START, outer.index)
            with cgutils.for_range(builder, record[INNER_COUNT]) as inner:
                block = self._moved_by_table(outer_position, INNER_START, inner.index)
                totals = self._write_sum(form, block)
                self._write_output(totals, block.out)

    def _write_sum(self, form: ProductForm, block: _Pointers) -> dict[_Cell, ir.Value]:
        """The sum over k for one block. Returns the variables that hold its totals, which LLVM keeps in registers."""
        builder = self._builder
        parts = 1 if form.out_real else 2
        cells = [_Cell(*indices) for indices in product(range(form.m), range(form.n), range(parts))]
        totals = {cell: cgutils.alloca_once(builder, self._vector_type) for cell in cells}

        # The first line of a table is all zeros. Its products start the totals, which saves clearing them.
        for cell, value in self._with_products_added({}, form, block).items():
            builder.store(value, totals[cell])
        with cgutils.for_range(builder, self._record[SUMMED_COUNT], start=_integer(1)) as summed:
            so_far = {cell: builder.load(total) for cell, total in totals.items()}
            position = self._moved_by_table(block, SUMMED_START, summed.index)
            for cell, value in self._with_products_added(so_far, form, position).items():
                builder.store(value, totals[cell])
        return totals

    def _with_products_added(
        self, so_far: dict[_Cell, ir.Value], form: ProductForm, position: _Pointers
    ) -> dict[_Cell, ir.Value]:
        """The totals so far, plus a[m, k] · b[k, n] at one k. A total that is missing counts as zero."""
        builder = self._builder
        a = self._load_entries(position.a, form.m, self._record[A_STRIDE_M], form.a_real)
        b = self._load_entries(position.b, form.n, self._record[B_STRIDE_N], form.b_real)
        fusable = ("contract",)  # lets LLVM make one instruction of a multiplication and an addition

        # (a₀ + i·a₁)(b₀ + i·b₁) = (a₀b₀ − a₁b₁) + i·(a₀b₁ + a₁b₀)
        sums = dict(so_far)
        a_parts = range(len(a[0]))  # the real part, and the imaginary one if there is any
        b_parts = range(len(b[0]))
        for a_part, b_part, m, n in product(a_parts, b_parts, range(form.m), range(form.n)):
            is_imaginary = a_part != b_part
            if is_imaginary and form.out_real:
                continue
            cell = _Cell(m, n, int(is_imaginary))
            term = builder.fmul(a[m][a_part], b[n][b_part], flags=fusable)
            if cell not in sums:
                sums[cell] = term
            elif a_part == b_part == 1:
                sums[cell] = builder.fsub(sums[cell], term, flags=fusable)
            else:
                sums[cell] = builder.fadd(sums[cell], term, flags=fusable)
        return dict(sorted(sums.items()))  # in the order of the block's cells, whichever was reached first

    def _write_output(self, totals: dict[_Cell, ir.Value], out: ir.Value) -> None:
        """Store a block's totals, after adding what the output holds if the step accumulates."""
        builder = self._builder
        record = self._record
        targets = {}
        for cell in totals:
            row = self._moved(out, cell.m, record[OUT_STRIDE_M])
            entry = self._moved(row, cell.n, record[OUT_STRIDE_N])
            targets[cell] = self._moved(entry, cell.part, _integer(1))
        with builder.if_then(builder.icmp_signed("!=", record[ACCUMULATE], _integer(0))):
            for cell, total in totals.items():
                builder.store(builder.fadd(builder.load(total), self._load_vector(targets[cell])), total)
        for cell, total in totals.items():
            builder.store(builder.load(total), targets[cell], align=4)

    def _load_entries(self, first: ir.Value, count: int, stride: ir.Value, real: bool) -> list[list[ir.Value]]:
        """Evenly spaced entries, each as [real part] or as [real part, imaginary part]."""
        parts = 1 if real else 2
        entries = []
        for number in range(count):
            entry = self._moved(first, number, stride)
            entries.append([self._load_vector(self._moved(entry, part, _integer(1))) for part in range(parts)])
        return entries

    def _load_vector(self, pointer: ir.Value) -> ir.Value:
        """One float of every lane. A single number from the shared memory is copied to all the lanes."""
        builder = self._builder
        value = builder.load(pointer, align=4)  # promises no more than a single float's alignment
        if value.type == self._vector_type:
            return value
        in_first_lane = builder.insert_element(ir.Constant(self._vector_type, ir.Undefined), value, ir.IntType(32)(0))
        all_from_first_lane = ir.Constant(ir.VectorType(ir.IntType(32), self._lanes), None)  # None means zeros
        return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)

    def _moved(self, pointer: ir.Value, count: int, stride: ir.Value) -> ir.Value:
        """pointer + count · stride."""
        if count == 0:
            return pointer
        return self._builder.gep(pointer, [self._builder.mul(stride, _integer(count))])

    def _moved_by_table(self, pointers: _Pointers, start_field: int, line: ir.Value) -> _Pointers:
        """The pointers plus the offsets in one line of a table. ``start_field`` says which of the record's tables."""
        builder = self._builder
        line_length = len(pointers)
        first_offset = self._moved(self._tables, line_length, builder.add(self._record[start_field], line))
        offsets = []
        for tensor in range(line_length):
            offset = builder.load(builder.gep(first_offset, [_integer(tensor)]))
            offsets.append(builder.sext(offset, ir.IntType(64)))  # the tables hold 32-bit integers
        return _Pointers(*(builder.gep(pointer, [offset]) for pointer, offset in zip(pointers, offsets, strict=True)))
