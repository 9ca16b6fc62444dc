"""Arithmetic on the values of program text: numbers, angles, arrays of them, and observables."""

import cmath
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from qknit.circuit.expressions import OPERATORS, Expr
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.wording import counted, listing

Value: TypeAlias = Any  # int, float, complex, Expr, Terms, or an object array of numbers and Exprs

_COMPLEX_NAMES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan"}


class UnlocatedError(Exception):
    """A mistake in a value. Whoever evaluates the text adds the place."""


class RepeatedQubit(Exception):
    """Two factors of one product act on the qubit in ``args[0]``."""


class Terms:
    """An observable being written: (coefficient, {qubit: factor}) for each product."""

    def __init__(self, terms: list[tuple[float, dict[int, str]]]):
        self.terms = terms

    @classmethod
    def of(cls, value: Value) -> "Terms":
        if isinstance(value, Terms):
            return value
        if not isinstance(value, int | float):
            raise UnlocatedError(f"an observable's coefficients are real constants, but this is {describe(value)}.")
        return cls([(float(value), {})])

    def times(self, other: "Terms") -> "Terms":
        _check_terms(len(self.terms) * len(other.terms))
        products = []
        for a, left in self.terms:
            for b, right in other.terms:
                if shared := left.keys() & right.keys():
                    raise RepeatedQubit(min(shared))
                products.append((_checked(a * b), left | right))
        return Terms(products)


def describe(value: Value) -> str:
    if isinstance(value, np.ndarray):
        return f"a list of {len(value)}" if value.ndim == 1 else f"an array of shape {list(value.shape)}"
    if isinstance(value, Expr):
        return f"not a constant: it depends on {listing(f'{name!r}' for name in sorted(value.names))}"
    return "an observable" if isinstance(value, Terms) else str(value)


def total(values: Sequence[Value]) -> Value:
    """The sum, in linear time for observables and as a shallow tree for angles."""
    if any(isinstance(value, Terms) for value in values):
        terms = [term for value in values for term in Terms.of(value).terms]
        _check_terms(len(terms))
        return Terms(terms)
    while len(values) > 1:
        pairs = [values[at : at + 2] for at in range(0, len(values), 2)]
        values = [compute("+", *pair) if len(pair) == 2 else pair[0] for pair in pairs]
    return values[0] if values else 0


def compute(op: str, *args: Value) -> Value:
    """Apply an operator or function of the language, element by element."""
    kinds = {type(arg) for arg in args}
    if kinds <= {int, float, complex}:
        return _on_numbers(op, args)
    if Terms in kinds:
        return _on_observables(op, args)
    if np.ndarray in kinds:
        shapes = [arg.shape for arg in args if isinstance(arg, np.ndarray)]
        try:
            size = np.prod(np.broadcast_shapes(*shapes))
        except ValueError:
            raise UnlocatedError(f"'{op}' needs equal lengths, but has {listing(map(describe, args))}.") from None
        if size > limits.ARRAY_ENTRIES:
            raise LimitError(f"this array has more than the limit of {counted(limits.ARRAY_ENTRIES, 'number')}.")
        return np.frompyfunc(lambda *items: compute(op, *items), len(args), 1)(*args)
    if complex in kinds:
        raise UnlocatedError("a parameter or input cannot be combined with a complex number.")
    if op in ("/", "//", "%") and not isinstance(args[1], Expr) and args[1] == 0:
        raise UnlocatedError("division by zero.")
    angle = Expr(op, *(arg if isinstance(arg, Expr) else float(arg) for arg in args))
    if angle.size > limits.ANGLE_SIZE:
        raise LimitError(f"this angle has more than the limit of {limits.ANGLE_SIZE} operators and symbols.")
    return angle


def _on_numbers(op: str, args: Sequence[Value]) -> Value:
    function = OPERATORS[op].on_numbers
    if op.isalpha() and op not in ("neg", "abs") and isinstance(args[0], complex):
        function = getattr(cmath, _COMPLEX_NAMES.get(op, op))
    try:
        if op == "**" and all(isinstance(arg, int) for arg in args):
            float(args[0]) ** args[1]  # overflows at once where the exact power would take for ever
        return _checked(function(*args))
    except ZeroDivisionError:
        raise UnlocatedError("division by zero.") from None
    except OverflowError:
        raise UnlocatedError("this number is too large.") from None
    except (ValueError, TypeError):
        raise UnlocatedError(f"'{op}' is not defined for {listing(args)}.") from None


def _checked(number: Value) -> Value:
    if number.bit_length() > limits.INTEGER_BITS if isinstance(number, int) else not cmath.isfinite(number):
        raise UnlocatedError("this number is too large.")
    return number


def literal(text: str) -> Value:
    if text.isdigit() and len(text) < limits.INTEGER_BITS:
        return _checked(int(text))
    return _checked(complex(text) if text[-1] in "jJ" else float(text))


def _on_observables(op: str, args: Sequence[Value]) -> Terms:
    first, last = Terms.of(args[0]), Terms.of(args[-1])
    if op == "neg":
        return first.times(Terms.of(-1))
    if op in ("+", "-"):
        return Terms.of(total([first, last if op == "+" else compute("neg", last)]))
    if op == "*":
        return first.times(last)
    if op == "/" and not isinstance(args[1], Terms):
        return first.times(Terms.of(compute("/", 1, args[1])))
    raise UnlocatedError(f"'{op}' does not apply here: observables can be added, multiplied, and divided by a number.")


def _check_terms(count: int) -> None:
    if count > limits.TERMS:
        raise LimitError(f"this observable has more than the limit of {counted(limits.TERMS, 'term')}.")
