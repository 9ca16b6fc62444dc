"""Operators and functions on the values of program text: numbers, angles, arrays of them, and observables.

An operator is named as in `qknit.circuit.expressions.OPERATORS`: ``"+"``, ``"**"``, ``"neg"``, ``"sin"`` and so on.
Nothing here knows its place in the text. `Context.located` adds that to the errors.
"""

import cmath
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from qknit.circuit.expressions import OPERATORS, Expr
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.reading.term_sums import add_term_sums, multiply_term_sums
from qknit.formats.reading.values import Number, Term, TermSum, UnlocatedError, Value, describe
from qknit.wording import counted, listing

_NumberType = TypeVar("_NumberType", bound=Number)

_NUMBER_TYPES = frozenset((int, float, complex))
_DIVISIONS = ("/", "//", "%")
# The functions of `math` refuse a complex number.
_COMPLEX_FUNCTIONS = {
    "sin": cmath.sin,
    "cos": cmath.cos,
    "tan": cmath.tan,
    "arcsin": cmath.asin,
    "arccos": cmath.acos,
    "arctan": cmath.atan,
    "exp": cmath.exp,
    "log": cmath.log,
    "sqrt": cmath.sqrt,
}


def read_number(text: str) -> Number:
    """The number that a literal such as ``12``, ``1e-3`` or ``2j`` stands for."""
    # Python refuses an integer of thousands of digits. As a float it is infinite, and so gets the usual error.
    if text.isdigit() and len(text) < limits.INTEGER_BITS:
        return _checked_size(int(text))
    if text[-1] in "jJ":
        return _checked_size(complex(text))
    return _checked_size(float(text))


def compute(operator: str, *operands: Value) -> Value:
    """Apply an operator or a function of the language. On arrays it acts entry by entry."""
    types = {type(operand) for operand in operands}
    if types <= _NUMBER_TYPES:
        return _on_numbers(operator, operands)
    if TermSum in types:
        return _on_observables(operator, operands)
    if np.ndarray in types:
        return _on_arrays(operator, operands)
    if complex in types:
        raise UnlocatedError("a parameter or input cannot be combined with a complex number.")
    return _on_angles(operator, operands)


def add_all(values: Sequence[Value]) -> Value:
    """The sum of many values: in linear time for observables, and as a shallow tree for angles."""
    if any(isinstance(value, TermSum) for value in values):
        return add_term_sums([as_term_sum(value) for value in values])
    if not values:
        return 0
    while len(values) > 1:
        values = _add_neighbours(values)
    return values[0]


def as_term_sum(value: Value) -> TermSum:
    """A value as an observable. A real number stands for that multiple of the identity."""
    if isinstance(value, TermSum):
        return value
    if not isinstance(value, int | float):
        raise UnlocatedError(f"an observable's coefficients are real constants, but this is {describe(value)}.")
    return TermSum([Term(float(value), {})])


# Numbers, angles and arrays


def _on_numbers(operator: str, numbers: Sequence[Any]) -> Number:
    function = OPERATORS[operator].on_numbers
    if isinstance(numbers[0], complex):
        function = _COMPLEX_FUNCTIONS.get(operator, function)
    try:
        if operator == "**" and all(isinstance(number, int) for number in numbers):
            base, exponent = numbers
            float(base) ** exponent  # overflows at once where the exact power would take for ever
        result: Number = function(*numbers)
        return _checked_size(result)
    except ZeroDivisionError:
        raise UnlocatedError("division by zero.") from None
    except OverflowError:
        raise UnlocatedError("this number is too large.") from None
    except (ValueError, TypeError):
        raise UnlocatedError(f"'{operator}' is not defined for {listing(numbers)}.") from None


def _checked_size(number: _NumberType) -> _NumberType:
    if isinstance(number, int):
        if number.bit_length() <= limits.INTEGER_BITS:
            return number
    elif cmath.isfinite(number):
        return number
    raise UnlocatedError("this number is too large.")


def _on_angles(operator: str, operands: Sequence[Any]) -> Expr:
    """The operands are real numbers and at least one `Expr`, so the result is computed only when the program runs."""
    if operator in _DIVISIONS:
        divisor = operands[1]
        if not isinstance(divisor, Expr) and divisor == 0:
            raise UnlocatedError("division by zero.")
    arguments = [operand if isinstance(operand, Expr) else float(operand) for operand in operands]
    angle = Expr(operator, *arguments)
    if angle.size > limits.ANGLE_SIZE:
        raise LimitError(f"this angle has more than the limit of {limits.ANGLE_SIZE} operators and symbols.")
    return angle


def _on_arrays(operator: str, operands: Sequence[Any]) -> Value:
    shapes = [operand.shape for operand in operands if isinstance(operand, np.ndarray)]
    try:
        size = np.prod(np.broadcast_shapes(*shapes))
    except ValueError:
        found = listing(map(describe, operands))
        raise UnlocatedError(f"'{operator}' needs equal lengths, but has {found}.") from None
    if size > limits.ARRAY_ENTRIES:
        raise LimitError(f"this array has more than the limit of {counted(limits.ARRAY_ENTRIES, 'number')}.")
    entry_by_entry = np.frompyfunc(partial(compute, operator), len(operands), 1)
    result: Value = entry_by_entry(*operands)
    return result


def _add_neighbours(values: Sequence[Value]) -> list[Value]:
    """Half as many values with the same sum."""
    sums = [compute("+", left, right) for left, right in zip(values[::2], values[1::2], strict=False)]
    if len(values) % 2:
        sums.append(values[-1])
    return sums


# Observables


def _on_observables(operator: str, operands: Sequence[Value]) -> TermSum:
    left = as_term_sum(operands[0])
    minus_one = as_term_sum(-1)
    if operator == "neg":
        return multiply_term_sums(left, minus_one)

    right = as_term_sum(operands[-1])
    if operator == "+":
        return add_term_sums([left, right])
    if operator == "-":
        return add_term_sums([left, multiply_term_sums(right, minus_one)])
    if operator == "*":
        return multiply_term_sums(left, right)
    if operator == "/" and not isinstance(operands[1], TermSum):
        reciprocal = compute("/", 1, operands[1])
        return multiply_term_sums(left, as_term_sum(reciprocal))
    raise UnlocatedError(
        f"'{operator}' does not apply here: observables can be added, multiplied, and divided by a number."
    )
