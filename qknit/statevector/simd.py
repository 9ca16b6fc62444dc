"""The processor's SIMD vectors as values in compiled code, so that a kernel can be written in ordinary Python.

A *real vector* has 8 floats in single precision, or 4 in double, one in each *lane*. A *complex vector* is two of them:
the real parts and the imaginary parts. Memory is a flat array of floats, and is addressed in whole vectors:

    interleaved, as NumPy and the tape have it      Re₀ Im₀ Re₁ Im₁ Re₂ Im₂ Re₃ Im₃ │ …
    split, as `load` and `store` have it            Re₀ Re₁ Re₂ Re₃ Im₀ Im₁ Im₂ Im₃ │ …

numba has no such values, so each function here is an *intrinsic*: while numba compiles a kernel, it writes a few
instructions of LLVM's, which lowers them for the processor at hand. They cannot be called from Python.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from qknit.statevector.records import REAL_VECTOR_BYTES

_FUSABLE = ("contract",)  # lets LLVM make one instruction of a multiplication and an addition
_INDEX = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    """numba's type of a vector. It has one part if it is real, and two if it is complex."""

    def __init__(self, float_type: Any, parts: int):
        self.float_type = float_type
        self.parts = parts
        self.lanes = 8 * REAL_VECTOR_BYTES // float_type.bitwidth
        super().__init__(f"Vector({float_type}, {parts})")

    @property
    def part_type(self) -> ir.Type:
        """LLVM's type of one part."""
        return ir.VectorType(ir.FloatType() if self.float_type.bitwidth == 32 else ir.DoubleType(), self.lanes)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba that a vector is held as an array of its parts."""

    def __init__(self, manager: Any, vector: Vector):
        super().__init__(manager, vector, ir.ArrayType(vector.part_type, vector.parts))


class _Call(NamedTuple):
    """One call of an intrinsic, while its instructions are written."""

    builder: ir.IRBuilder  # each of its methods appends one instruction, and returns a name for the result
    result: Any  # numba's type of what the intrinsic returns


def _operation(result_type: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that writes instructions.

    ``result_type`` goes from the types of the arguments to that of the result. The function is given each vector as a
    list of its parts, and returns one so. It is given an array as a pointer to its first real vector.
    """

    def decorate(write: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]) -> Any:
            arguments = [_unpacked(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
            result = write(_Call(builder, signature.return_type), *arguments)
            return cgutils.pack_array(builder, result) if isinstance(result, list) else result

        @wraps(write)  # numba reads the number of arguments from the signature
        def typed(_: Any, *argument_types: Any) -> Any:
            widened = [types.int64 if isinstance(each, types.Integer) else each for each in argument_types]
            return result_type(*widened)(*widened), generate

        return intrinsic(typed)

    return decorate


def _unpacked(context: Any, builder: ir.IRBuilder, its_type: Any, value: ir.Value) -> Any:
    if isinstance(its_type, Vector):
        return cgutils.unpack_tuple(builder, value, its_type.parts)
    if isinstance(its_type, types.Array):
        first_float = context.make_array(its_type)(context, builder, value).data
        return builder.bitcast(first_float, Vector(its_type.dtype, 1).part_type.as_pointer())
    return value


def _real_vector(memory: Any, *_: Any) -> Vector:
    return Vector(memory.dtype, 1)


def _complex_vector(memory: Any, *_: Any) -> Vector:
    return Vector(memory.dtype, 2)


def _like_the_first(vector: Vector, *_: Any) -> Vector:
    return vector


def _nothing(*_: Any) -> Any:
    return types.void


# Memory


@_operation(lambda memory: types.int64)
def lane_count(call: _Call, memory: ir.Value) -> ir.Value:
    """How many floats of this array a real vector holds. To the compiler it is a constant."""
    return ir.IntType(64)(memory.type.pointee.count)


@_operation(_real_vector)
def load_real(call: _Call, memory: ir.Value, number: ir.Value) -> list[ir.Value]:
    """The real vector of this number."""
    return _load(call.builder, memory, number, parts=1)


@_operation(_complex_vector)
def load(call: _Call, memory: ir.Value, number: ir.Value) -> list[ir.Value]:
    """The complex vector of this number, from split memory."""
    return _load(call.builder, memory, number, parts=2)


@_operation(_nothing)
def store(call: _Call, memory: ir.Value, number: ir.Value, vector: list[ir.Value]) -> None:
    """The reverse of `load`, or of `load_real`."""
    _store(call.builder, memory, number, vector)


@_operation(_complex_vector)
def in_every_lane(call: _Call, memory: ir.Value, number: ir.Value) -> list[ir.Value]:
    """The single complex number of this number, from interleaved memory, copied to all the lanes."""
    builder = call.builder
    floats = builder.bitcast(memory, call.result.part_type.element.as_pointer())
    parts = []
    for value in _load(builder, floats, number, parts=2):
        in_first_lane = builder.insert_element(ir.Constant(call.result.part_type, ir.Undefined), value, _INDEX(0))
        parts.append(_shuffled(builder, [in_first_lane, in_first_lane], [0] * call.result.lanes))
    return parts


@_operation(_complex_vector)
def load_interleaved(call: _Call, memory: ir.Value, number: ir.Value) -> list[ir.Value]:
    """The complex vector of this number, from interleaved memory."""
    halves = _load(call.builder, memory, number, parts=2)
    floats = range(2 * call.result.lanes)
    return [_shuffled(call.builder, halves, floats[0::2]), _shuffled(call.builder, halves, floats[1::2])]


@_operation(_nothing)
def store_interleaved(call: _Call, memory: ir.Value, number: ir.Value, vector: list[ir.Value]) -> None:
    """The reverse of `load_interleaved`."""
    lanes = vector[0].type.count
    floats = [part * lanes + lane for lane in range(lanes) for part in range(2)]
    halves = [_shuffled(call.builder, vector, floats[:lanes]), _shuffled(call.builder, vector, floats[lanes:])]
    _store(call.builder, memory, number, halves)


def _addresses(builder: ir.IRBuilder, memory: ir.Value, number: ir.Value, parts: int) -> list[ir.Value]:
    first = builder.gep(memory, [builder.mul(number, number.type(parts))])
    return [builder.gep(first, [_INDEX(part)]) for part in range(parts)]


def _load(builder: ir.IRBuilder, memory: ir.Value, number: ir.Value, parts: int) -> list[ir.Value]:
    # The alignment of a single float is all that a tape's memory promises.
    return [builder.load(address, align=4) for address in _addresses(builder, memory, number, parts)]


def _store(builder: ir.IRBuilder, memory: ir.Value, number: ir.Value, vector: list[ir.Value]) -> None:
    for part, address in zip(vector, _addresses(builder, memory, number, len(vector)), strict=True):
        builder.store(part, address, align=4)


# Arithmetic, lane by lane


@_operation(_real_vector)
def real_zeros(call: _Call, memory: ir.Value) -> list[ir.Value]:
    """A real vector of zeros, in this array's precision."""
    return [ir.Constant(call.result.part_type, None)]


@_operation(_like_the_first)
def times(call: _Call, a: list[ir.Value], b: list[ir.Value]) -> list[ir.Value]:
    """a · b, of two real vectors or two complex ones."""
    by_real_part = [call.builder.fmul(a[0], part, flags=_FUSABLE) for part in b]
    return _plus_imaginary_part_times(call.builder, by_real_part, a, b)


@_operation(_like_the_first)
def plus_times(call: _Call, total: list[ir.Value], a: list[ir.Value], b: list[ir.Value]) -> list[ir.Value]:
    """total + a · b, of three real vectors or three complex ones."""
    by_real_part = [_plus_product(call.builder, so_far, a[0], part) for so_far, part in zip(total, b, strict=True)]
    return _plus_imaginary_part_times(call.builder, by_real_part, a, b)


@_operation(_like_the_first)
def plus(call: _Call, a: list[ir.Value], b: list[ir.Value]) -> list[ir.Value]:
    """a + b."""
    return [call.builder.fadd(*parts) for parts in zip(a, b, strict=True)]


@_operation(lambda bra, ket: Vector(bra.float_type, 1))
def overlap(call: _Call, bra: list[ir.Value], ket: list[ir.Value]) -> list[ir.Value]:
    """Re(conj(bra) · ket), of two complex vectors."""
    real_parts = call.builder.fmul(bra[0], ket[0], flags=_FUSABLE)
    return [_plus_product(call.builder, real_parts, bra[1], ket[1])]


def _plus_product(builder: ir.IRBuilder, total: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fadd(total, builder.fmul(a, b, flags=_FUSABLE), flags=_FUSABLE)


def _plus_imaginary_part_times(
    builder: ir.IRBuilder, total: list[ir.Value], a: list[ir.Value], b: list[ir.Value]
) -> list[ir.Value]:
    """total + i · Im(a) · b."""
    if len(a) == 1:
        return total
    real = builder.fsub(total[0], builder.fmul(a[1], b[1], flags=_FUSABLE), flags=_FUSABLE)
    return [real, _plus_product(builder, total[1], a[1], b[0])]


# Across the lanes


@_operation(lambda vector: types.float64)
def sum_of_lanes(call: _Call, vector: list[ir.Value]) -> ir.Value:
    """The sum of a real vector's floats, in double precision."""
    (floats,) = vector
    total = ir.DoubleType()(0)
    for lane in range(floats.type.count):
        value = call.builder.extract_element(floats, _INDEX(lane))
        total = call.builder.fadd(total, call.builder.fpext(value, ir.DoubleType()))
    return total


@_operation(_like_the_first)
def exchanged(call: _Call, vector: list[ir.Value], mask: ir.Value) -> list[ir.Value]:
    """The vector whose lane k has what this one has in lane k xor ``mask``.

    Processors shuffle quickly only by a fixed pattern, so there is a branch for each mask.
    """
    builder = call.builder
    lanes = call.result.lanes
    results = [cgutils.alloca_once_value(builder, part) for part in vector]
    with builder.if_then(builder.icmp_signed("!=", mask, mask.type(0))):
        end = builder.append_basic_block()
        switch = builder.switch(mask, end)
        for case in range(1, lanes):
            branch = builder.append_basic_block()
            switch.add_case(case, branch)
            builder.position_at_end(branch)
            for part, result in zip(vector, results, strict=True):
                builder.store(_shuffled(builder, [part, part], [lane ^ case for lane in range(lanes)]), result)
            builder.branch(end)
        builder.position_at_end(end)
    return [builder.load(result) for result in results]


def _shuffled(builder: ir.IRBuilder, pair: list[ir.Value], chosen: Sequence[int]) -> ir.Value:
    """A real vector of floats that are chosen from two, whose lanes are numbered on from the first to the second."""
    return builder.shuffle_vector(*pair, ir.Constant(ir.VectorType(_INDEX, len(chosen)), list(chosen)))
