"""Writes the lane kernel's rescaling step as LLVM IR, as `product_loops` does for its products.

It works on the floats' bits. Without its sign, a float's bits are in the same order as its size. Its exponent's bits
alone are the power of two below it, and subtracting those from a constant gives the reciprocal.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qknit.engine.runtime.product_loops import lane_count


@intrinsic  # type: ignore[untyped-decorator]
def write_rescaling_factor(_: Any, memory: types.Array, out: Any, operand: Any, floats: Any) -> Any:
    """In each lane, the power of two that brings the operand's largest float into [1, 2); 1 if all are zero.

    ``out`` and ``operand`` are addresses, and the operand has so many floats.
    """
    bits = memory.dtype.bitwidth
    limits = np.finfo(f"f{bits // 8}")
    vector_type = ir.VectorType(ir.IntType(bits), lane_count(memory))

    def bits_of(number: Any) -> ir.Value:
        return vector_type([int(limits.dtype.type(number).view(f"i{bits // 8}"))] * vector_type.count)

    def write(context: Any, builder: ir.IRBuilder, _signature: Any, arguments: list[ir.Value]) -> None:
        array, out_address, operand_address, count = arguments
        vectors = builder.bitcast(context.make_array(memory)(context, builder, array).data, vector_type.as_pointer())

        def larger(first: ir.Value, second: ir.Value) -> ir.Value:
            return builder.select(builder.icmp_signed(">", first, second), first, second)

        peak = cgutils.alloca_once_value(builder, bits_of(0))
        without_sign = builder.not_(bits_of(-0.0))
        with cgutils.for_range(builder, count) as loop:
            value = builder.load(builder.gep(vectors, [builder.add(operand_address, loop.index)]), align=4)
            builder.store(larger(builder.load(peak), builder.and_(value, without_sign)), peak)

        # The factor for a smaller peak than this could overflow. Infinity has all the exponent's bits, and no others.
        power = builder.and_(larger(builder.load(peak), bits_of(2 * limits.tiny)), bits_of(np.inf))
        reciprocal = builder.add(builder.sub(bits_of(1), power), bits_of(1))
        is_zero = builder.icmp_signed("==", builder.load(peak), bits_of(0))
        factor = builder.select(is_zero, bits_of(1), larger(reciprocal, bits_of(limits.tiny)))
        builder.store(factor, builder.gep(vectors, [out_address]), align=4)

    return types.void(memory, types.int64, types.int64, types.int64), write
