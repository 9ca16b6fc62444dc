"""Sets of qubits as *masks*: integers with a 1 in the bit of each member. These functions are for compiled code.

The number of an amplitude is a mask too, of the qubits that are 1 in its basis state.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qknit.engine.jit import jit


@intrinsic  # type: ignore[untyped-decorator]
def size_of(_: Any, mask: Any) -> Any:
    """How many members a mask has. It is one instruction."""

    def write(_context: Any, builder: ir.IRBuilder, _signature: Any, arguments: list[ir.Value]) -> ir.Value:
        return builder.ctpop(*arguments)

    return types.int64(types.int64), write


@jit
def packed(value: int, mask: int) -> int:
    """The bits of ``value`` at the mask's places, moved together.

    >>> bin(packed(0b10010, 0b10110))
    '0b101'
    """
    result = 0
    place = 1
    while mask:
        if value & mask & -mask:  # the last two are the lowest member
            result |= place
        place <<= 1
        mask &= mask - 1
    return result


@jit
def spread(value: int, mask: int) -> int:
    """The reverse of `packed`: the lowest bits of ``value``, moved apart to the mask's places.

    >>> bin(spread(0b101, 0b10110))
    '0b10010'
    """
    result = 0
    while value and mask:
        if value & 1:
            result |= mask & -mask
        value >>= 1
        mask &= mask - 1
    return result
