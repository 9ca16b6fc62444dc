"""Writes the loops of the lane kernel's products as LLVM IR. It runs only while numba compiles `kernel.play`.

A product's record points to three offset tables (see `loops`), and is played as

    for each line of the outer table:              threads can share this loop
        for each line of the inner table:          a short table, which stays in the cache
            for each line k of the summed table:
                totals[m, n] += a[m, k] · b[k, n]      for all m and n of a small block, held in registers
            out[m, n] = totals[m, n]

numba cannot be told to use vectors, so `_ProductWriter` writes those loops, once for each `ProductForm`. LLVM lowers
them to AVX-512, AVX2 or NEON. An *intrinsic* is given the types of its arguments, and returns its signature and a
function that writes its instructions.
"""

from itertools import product
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qknit.engine.lanes import VECTOR_BYTES, most_totals
from qknit.engine.runtime.records import (
    A_ADDRESS,
    A_STRIDE_M,
    ACCUMULATE,
    B_ADDRESS,
    B_IS_SHARED,
    B_STRIDE_N,
    INNER_COUNT,
    INNER_START,
    OPCODE,
    OUT_ADDRESS,
    OUT_STRIDE_M,
    OUT_STRIDE_N,
    OUTER_COUNT,
    OUTER_START,
    PRODUCT_FORMS,
    RECORD_LENGTH,
    SUMMED_COUNT,
    SUMMED_START,
    ProductForm,
)


@intrinsic  # type: ignore[untyped-decorator]
def lanes_of(_: Any, memory: types.Array) -> Any:
    """The number of lanes as a constant to the compiler, so that loops over lanes become single instructions."""

    def write(*_: Any) -> ir.Value:
        return _integer(lane_count(memory))

    return types.int64(memory), write


@intrinsic  # type: ignore[untyped-decorator]
def play_product(_: Any, memory: Any, shared: Any, tables: Any, records: Any, step: Any, origin: Any) -> Any:
    """Play the product ``records[step]`` on the tile whose memory starts at the address ``origin``."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> None:
        *arrays, step_number, origin_address = arguments
        first_float, first_shared, first_offset, first_record = (
            context.make_array(array_type)(context, builder, array).data
            for array_type, array in zip(signature.args, arrays, strict=False)
        )
        lanes = lane_count(memory)
        float_type = context.get_value_type(memory.dtype)
        vector_type = ir.VectorType(float_type, lanes) if lanes > 1 else float_type
        tile_memory = builder.gep(builder.bitcast(first_float, vector_type.as_pointer()), [origin_address])
        record = builder.gep(first_record, [builder.mul(step_number, _integer(RECORD_LENGTH))])

        pointers = [tile_memory, first_shared, first_offset, record]
        function = _small_function(builder.module, [pointer.type for pointer in pointers])
        _ProductWriter(function, vector_type, lanes).write_all_forms()
        builder.call(function, pointers)

    return types.void(memory, shared, tables, records, types.int64, types.int64), write


def lane_count(memory_type: types.Array) -> int:
    """How many lanes a memory of this type has."""
    if memory_type.ndim == 2:
        return 1
    float_bytes = int(memory_type.dtype.bitwidth) // 8
    return VECTOR_BYTES // float_bytes


def _small_function(module: ir.Module, argument_types: list[ir.Type]) -> ir.Function:
    """An empty function whose loops LLVM will not unroll. That would double the time of compiling the kernel."""
    function_type = ir.FunctionType(ir.VoidType(), argument_types)
    function = ir.Function(module, function_type, module.get_unique_name("product_loops"))
    function.linkage = "internal"
    function.attributes.add("optsize")
    function.attributes.add("noinline")
    return function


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
    """Writes the LLVM IR of `play_product`.

    Nothing is computed here. Each call of ``builder`` appends one instruction, and returns a name for its result.
    ``gep`` is LLVM's word for moving a pointer. A Python loop writes its body out several times, whereas ``for_range``
    writes a loop that runs in the kernel.
    """

    def __init__(self, function: ir.Function, vector_type: ir.Type, lanes: int):
        builder = ir.IRBuilder(function.append_basic_block())
        self._builder = builder
        self._vector_type = vector_type
        self._lanes = lanes
        self._tile_memory, self._shared_memory, self._tables, record = function.args
        self._record = [builder.load(builder.gep(record, [_integer(field)])) for field in range(RECORD_LENGTH)]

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
            if form.m * form.n > most_totals(self._lanes):  # no record names it
                continue
            branch = builder.append_basic_block()
            switch.add_case(_integer(number), branch)
            builder.position_at_end(branch)
            self._write_kept_loops(form, memory_of_b)
            builder.branch(end)
        builder.position_at_end(end)
        builder.ret_void()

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
