"""The classical types of OpenQASM 3, and its operators on them.

A value whose type has no width is one of Python's: an int, a float or a complex number, and 0 or 1 for a bool. One with
a width is a `FixedWidth`, which wraps around as the hardware's would. As in C, integers divide towards zero, and one of
under 32 bits is *promoted* to a plain integer for arithmetic, so that it wraps only when it is stored.
"""

import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qknit.circuit.expressions import Expr
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.reading.arithmetic import compute
from qknit.formats.reading.values import FixedWidth, UnlocatedError, Value, describe

COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
_ARITHMETIC = ("neg", "+", "-", "*", "/", "%")
_SHIFTS = ("<<", ">>")

_PROMOTED_BELOW = 32  # bits, as in C
_MACHINE_WIDTH = 64  # of a uint or an angle that is declared without one
_FLOAT_OF_WIDTH: dict[int, Any] = {16: np.float16, 32: np.float32}  # any other is held in double precision


class ClassicalType(NamedTuple):
    """Such as ``uint[8]``."""

    kind: str  # bool, int, uint, float, angle, bit or complex
    width: int | None = None

    @property
    def is_real(self) -> bool:
        """Whether its values have fractions."""
        return self.kind in ("float", "angle", "complex")

    def __str__(self) -> str:
        return self.kind if self.width is None else f"{self.kind}[{self.width}]"


def plain(value: Value) -> Value:
    """A value without its width: an angle as radians, and bits as their number."""
    return value.number if isinstance(value, FixedWidth) else value


def cast(value: Value, target: ClassicalType) -> Value:
    """A value as another type. An array is cast entry by entry."""
    if isinstance(value, np.ndarray):
        entries: Value = np.frompyfunc(partial(cast, target=target), 1, 1)(value)
        return entries
    if isinstance(value, Expr) and target.kind in ("float", "angle"):  # it is known only when the program runs
        return value
    if target.kind == "angle":
        return _as_angle(value, target.width or _MACHINE_WIDTH)

    number = plain(value)
    if target.kind == "complex" and isinstance(number, int | float | complex):
        return complex(number)
    if not isinstance(number, int | float):
        raise UnlocatedError(f"a value of type {target.kind} must be a real constant, but this is {describe(number)}.")
    if target.kind == "bool":
        return int(number != 0)
    if target.kind == "float":
        return _as_float(number, target.width)
    if target.kind == "bit":
        return FixedWidth.of("bit", target.width or 1, _bits_of(value, "a cast to bits"))
    if target.width is not None:
        return FixedWidth.of(target.kind, target.width, int(number))
    if target.kind == "uint" and number < 0:
        return int(number) % (1 << _MACHINE_WIDTH)
    return int(number)


def _as_float(number: float, width: int | None) -> float:
    with np.errstate(over="ignore"):
        rounded = float(_FLOAT_OF_WIDTH.get(width or 0, float)(float(number)))
    if not math.isfinite(rounded):
        raise UnlocatedError(f"this number is too large for float[{width}].")
    return rounded


def _as_angle(value: Value, width: int) -> FixedWidth:
    """The nearest multiple of 2π / 2^width, modulo 2π. Bits are copied as they are."""
    if isinstance(value, FixedWidth) and value.kind == "bit":
        return FixedWidth.of("angle", width, value.bits)
    if isinstance(value, FixedWidth) and value.kind == "angle":
        turns = Fraction(value.bits, 2**value.width)
    else:
        radians = plain(value)
        if not isinstance(radians, int | float):
            raise UnlocatedError(f"an angle is a real number, but this is {describe(radians)}.")
        turns = Fraction(radians) / Fraction(math.tau)
    return FixedWidth.of("angle", width, round(turns * 2**width))  # a tie goes to the even one, as is specified


def drops_remainder(left: Value, right: Value) -> bool:
    """Whether ``left / right`` is a division of integers that does not come out whole."""
    dividend, divisor = plain(left), plain(right)
    return isinstance(dividend, int) and isinstance(divisor, int) and divisor != 0 and dividend % divisor != 0


def operate(sign: str, *operands: Value) -> Value:
    """An operator or a function of `compute`, a comparison, or an operator on bits."""
    if any(isinstance(operand, np.ndarray) for operand in operands):
        raise UnlocatedError("an array has no arithmetic; take its entries one at a time.")
    if sign in _ARITHMETIC:
        operands = tuple(map(_promoted, operands))
    if sign in ("neg", "~") and isinstance(operands[0], FixedWidth):
        return _with_bits(operands[0], -operands[0].bits if sign == "neg" else ~operands[0].bits)
    if sign == "~":
        return ~_bits_of(operands[0], "'~'")
    if len(operands) == 1:
        return compute(sign, plain(operands[0]))

    left, right = operands
    if sign in COMPARISONS:
        return _compare(sign, left, right)
    if sign in _BITWISE:
        subject = "'^', which is exclusive or and not a power like '**'," if sign == "^" else f"'{sign}'"
        return _in_common_type(_BITWISE[sign](_bits_of(left, subject), _bits_of(right, subject)), left, right)
    if sign in _SHIFTS:
        return _shifted(sign, left, _bits_of(right, f"'{sign}'"))
    if _is_angle(left) or _is_angle(right):
        return _on_angles(sign, left, right)

    if sign != "**" and isinstance(left, FixedWidth) and isinstance(right, FixedWidth):
        common = _wider_of(left, right)
        converted = [_with_bits(common, int(side.number)).number for side in (left, right)]
        return _with_bits(common, _bits_of(_on_numbers(sign, *converted), sign))
    return _on_numbers(sign, plain(left), plain(right))


def wraps_around(sign: str, operands: Sequence[Value], result: Value) -> bool:
    """Whether arithmetic on integers gave another result than it would have without their widths."""
    is_integer = isinstance(result, FixedWidth) and result.kind != "angle"
    if sign not in _ARITHMETIC or not is_integer or any(map(_is_angle, operands)):
        return False
    return bool(plain(result) != operate(sign, *map(plain, operands)))


def _promoted(value: Value) -> Value:
    if isinstance(value, FixedWidth) and value.kind != "angle":
        return value.number if value.kind == "bit" or value.width < _PROMOTED_BELOW else value
    return value


def rotated_left(value: Value, distance: int) -> FixedWidth:
    """``rotl``: the bits that leave at the top come in at the bottom."""
    if not isinstance(value, FixedWidth):
        raise UnlocatedError("only a value with a width, such as a uint[8] or a bit[8], can be rotated.")
    distance %= value.width
    return _with_bits(value, value.bits << distance | value.bits >> (value.width - distance))


def ones_in(value: Value) -> int:
    """``popcount``"""
    bits = _bits_of(value, "popcount")
    return (bits if bits >= 0 else bits % 2**_MACHINE_WIDTH).bit_count()


def _with_bits(value: FixedWidth, bits: int) -> FixedWidth:
    return FixedWidth.of(value.kind, value.width, bits)


def _is_angle(value: Value) -> bool:
    return isinstance(value, FixedWidth) and value.kind == "angle"


def _bits_of(value: Value, subject: str) -> int:
    if isinstance(value, FixedWidth):
        return value.bits if value.kind != "int" else int(value.number)
    if not isinstance(value, int):
        raise UnlocatedError(f"{subject} takes integers or bits, but this is {describe(value)}.")
    return value


def _in_common_type(bits: int, left: Value, right: Value) -> Value:
    """An integer with no width counts as the widest."""
    if isinstance(left, FixedWidth) and isinstance(right, FixedWidth):
        return _with_bits(_wider_of(left, right), bits)
    return bits


def _wider_of(left: FixedWidth, right: FixedWidth) -> FixedWidth:
    """Of two that are equally wide, the unsigned one."""
    return max(left, right, key=lambda operand: (operand.width, operand.kind != "int"))


def _shifted(sign: str, value: Value, distance: int) -> Value:
    if distance < 0:
        raise UnlocatedError(f"'{sign}' takes a distance from 0 up, but this is {distance}.")
    bits = _bits_of(value, f"'{sign}'")
    distance = min(distance, 2 * limits.INTEGER_BITS)
    shifted = bits << distance if sign == "<<" else bits >> distance
    if isinstance(value, FixedWidth):
        return _with_bits(value, shifted)
    if shifted.bit_length() > limits.INTEGER_BITS:
        raise LimitError(f"this integer is over the limit of {limits.INTEGER_BITS:,} bits.")
    return shifted


def _compare(sign: str, left: Value, right: Value) -> int:
    """A number beside an angle is taken as an angle of that width."""
    widths = [side.width for side in (left, right) if isinstance(side, FixedWidth) and side.kind == "angle"]
    if widths:
        return int(COMPARISONS[sign](_as_angle(left, max(widths)).bits, _as_angle(right, max(widths)).bits))
    numbers: list[Any] = [plain(left), plain(right)]
    for number in numbers:
        can_be_compared = isinstance(number, int | float) or (isinstance(number, complex) and sign in ("==", "!="))
        if not can_be_compared:
            raise UnlocatedError(f"each side of a condition must be a real constant, but this is {describe(number)}.")
    return int(COMPARISONS[sign](*numbers))


def _on_numbers(sign: str, left: Any, right: Any) -> Value:
    if sign == "/" and isinstance(left, int) and isinstance(right, int):
        size = compute("//", abs(left), abs(right))
        return size if (left < 0) == (right < 0) else compute("neg", size)
    if sign != "%":
        return compute(sign, left, right)

    # The remainder has the sign of the dividend.
    size = compute("%", compute("abs", left), compute("abs", right))
    if isinstance(left, Expr):
        return compute("*", size, _sign_of(left))
    if not isinstance(left, int | float):
        raise UnlocatedError(f"'%' is not defined for {describe(left)}.")
    return compute("neg", size) if left < 0 else size


def _sign_of(number: Expr) -> Value:
    """±1, without a branch, as it depends on an input. The floor of x / (|x| + 1) is −1 for a negative x, or else 0."""
    floor = compute("//", number, compute("+", compute("abs", number), 1))
    return compute("+", compute("*", 2, floor), 1)


def _on_angles(sign: str, left: Value, right: Value) -> Value:
    """Angles add and subtract, and scale by integers, modulo 2π. Anything else takes them as radians."""
    width = max(side.width for side in (left, right) if isinstance(side, FixedWidth) and side.kind == "angle")
    left_number, right_number = plain(left), plain(right)
    if isinstance(left_number, int | float) and isinstance(right_number, int | float):
        left_bits = _as_angle(left, width).bits
        right_bits = _as_angle(right, width).bits
        if sign in ("+", "-"):
            return FixedWidth.of("angle", width, left_bits + right_bits if sign == "+" else left_bits - right_bits)
        if sign == "*" and isinstance(left_number, int):
            return FixedWidth.of("angle", width, left_number * right_bits)
        if sign in ("*", "/") and isinstance(right_number, int):
            return FixedWidth.of("angle", width, _bits_of(_on_numbers(sign, left_bits, right_number), sign))
        if sign == "/" and _is_angle(left) and _is_angle(right):
            return FixedWidth.of("uint", width, _bits_of(_on_numbers(sign, left_bits, right_bits), sign))
    return _on_numbers(sign, left_number, right_number)
