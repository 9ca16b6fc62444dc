"""Angles that depend on parameters and inputs, as immutable scalar expressions.

An `Angle` is a plain number or an `Expr`. An `Expr` is a tree whose branches are `OPERATORS`, and whose leaves are
numbers and `Symbol`s. Python's arithmetic works on both kinds of angle, so code that computes with angles, such as a
gate's definition, need not ask which it has.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qknit.engine.arrays import Array


class Operator(NamedTuple):
    """A function y(a) or y(a, b) that an expression may use."""

    on_numbers: Callable[..., Any]  # Python's version, which keeps integers exact and raises outside its domain
    on_arrays: Callable[..., Array]  # NumPy's ufunc
    derivatives: tuple[Callable[..., Array | float], ...]  # ∂y/∂a and ∂y/∂b, each from the arrays (y, a) or (y, a, b)


def _one_where_zero(size: Array) -> Array:
    """A safe divisor, for a quotient whose numerator vanishes with it."""
    return np.where(size > 0, size, 1.0)


def _power_derivative_in_base(power: Array, base: Array, exponent: Array) -> Array:
    # a⁰ is constant even at a = 0, where the formula would give 0 · ∞.
    return np.where(exponent == 0, 0.0, exponent * base ** (exponent - 1))


def _power_derivative_in_exponent(power: Array, base: Array, exponent: Array) -> Array:
    # Likewise 0ᵇ is constant.
    derivative: Array = power * np.log(np.where(base == 0, 1.0, base))
    return derivative


OPERATORS: dict[str, Operator] = {
    "+": Operator(operator.add, np.add, (lambda y, a, b: 1.0, lambda y, a, b: 1.0)),
    "-": Operator(operator.sub, np.subtract, (lambda y, a, b: 1.0, lambda y, a, b: -1.0)),
    "*": Operator(operator.mul, np.multiply, (lambda y, a, b: b, lambda y, a, b: a)),
    "/": Operator(operator.truediv, np.divide, (lambda y, a, b: 1 / b, lambda y, a, b: -y / b)),
    "**": Operator(operator.pow, np.power, (_power_derivative_in_base, _power_derivative_in_exponent)),
    # These two jump, so their derivatives are those between the jumps.
    "//": Operator(operator.floordiv, np.floor_divide, (lambda y, a, b: 0.0, lambda y, a, b: 0.0)),
    "%": Operator(operator.mod, np.mod, (lambda y, a, b: 1.0, lambda y, a, b: -(a // b))),
    "neg": Operator(operator.neg, np.negative, (lambda y, a: -1.0,)),
    "sin": Operator(math.sin, np.sin, (lambda y, a: np.cos(a),)),
    "cos": Operator(math.cos, np.cos, (lambda y, a: -np.sin(a),)),
    "tan": Operator(math.tan, np.tan, (lambda y, a: 1 + y * y,)),
    "arcsin": Operator(math.asin, np.arcsin, (lambda y, a: 1 / np.sqrt(1 - a * a),)),
    "arccos": Operator(math.acos, np.arccos, (lambda y, a: -1 / np.sqrt(1 - a * a),)),
    "arctan": Operator(math.atan, np.arctan, (lambda y, a: 1 / (1 + a * a),)),
    "exp": Operator(math.exp, np.exp, (lambda y, a: y,)),
    "log": Operator(math.log, np.log, (lambda y, a: 1 / a,)),
    "sqrt": Operator(math.sqrt, np.sqrt, (lambda y, a: 0.5 / y,)),
    "abs": Operator(abs, np.abs, (lambda y, a: np.sign(a),)),
    # The language does not have these two; the closed form of a cut `cu` needs them.
    "arctan2": Operator(
        math.atan2,
        np.arctan2,
        (lambda y, a, b: b / _one_where_zero(a * a + b * b), lambda y, a, b: -a / _one_where_zero(a * a + b * b)),
    ),
    "norm2": Operator(
        math.hypot,
        np.hypot,
        (lambda y, a, b: a / _one_where_zero(y), lambda y, a, b: b / _one_where_zero(y)),
    ),
}

# The operators that a program calls by name.
FUNCTIONS = ("sin", "cos", "tan", "arcsin", "arccos", "arctan", "exp", "log", "sqrt", "abs")

_NO_NAMES: frozenset[str] = frozenset()


class Expr:
    """An operator applied to angles, at least one of which is not a number.

    Expressions with the same structure are equal, so that a repeated one is computed only once.
    """

    __slots__ = ("_hash", "args", "names", "op", "per_row", "size")

    def __init__(self, op: str, *args: "Angle"):
        self.op = op  # a key of OPERATORS; in a Symbol, "param" or "input"
        self.args = args
        self._hash = hash((op, args))  # kept, so that a look-up does not walk the tree

        self.names: frozenset[str] = _NO_NAMES  # of the parameters and inputs that it reads
        self.per_row: bool = False  # whether it reads an input, and so differs from row to row
        self.size: int = 1  # its operators and symbols, when it is written out
        for arg in args:
            if not isinstance(arg, Expr):
                continue
            if self.names <= arg.names:
                self.names = arg.names  # shared, as a set for every node would take much memory
            else:
                self.names = self.names | arg.names
            self.per_row |= arg.per_row
            self.size += arg.size

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Expr):
            return False
        return self._hash == other._hash and self.op == other.op and self.args == other.args

    def __reduce__(self) -> tuple[type["Expr"], tuple[object, ...]]:
        """Pickle only what the constructor takes, because the hash of a string differs from process to process."""
        return Expr, (self.op, *self.args)

    def __deepcopy__(self, memo: object) -> "Expr":
        return self  # it is immutable

    def __repr__(self) -> str:
        return f"<expression in {', '.join(sorted(self.names))}>"

    def __add__(self, other: "Angle") -> "Expr":
        return _arithmetic("+", self, other)

    def __radd__(self, other: float) -> "Expr":
        return _arithmetic("+", other, self)

    def __sub__(self, other: "Angle") -> "Expr":
        return _arithmetic("-", self, other)

    def __rsub__(self, other: float) -> "Expr":
        return _arithmetic("-", other, self)

    def __mul__(self, other: "Angle") -> "Expr":
        return _arithmetic("*", self, other)

    def __rmul__(self, other: float) -> "Expr":
        return _arithmetic("*", other, self)

    def __truediv__(self, other: "Angle") -> "Expr":
        return _arithmetic("/", self, other)

    def __rtruediv__(self, other: float) -> "Expr":
        return _arithmetic("/", other, self)

    def __pow__(self, other: "Angle") -> "Expr":
        return _arithmetic("**", self, other)

    def __rpow__(self, other: float) -> "Expr":
        return _arithmetic("**", other, self)

    def __neg__(self) -> "Expr":
        return Expr("neg", self)

    def __abs__(self) -> "Expr":
        return Expr("abs", self)


# numpy.sin(x) calls x.sin() where x is not a number, so these methods let a Builder's user write NumPy.
for _function in FUNCTIONS:
    setattr(Expr, _function, lambda self, function=_function: Expr(function, self))


def _arithmetic(op: str, left: "Angle", right: "Angle") -> Expr:
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return NotImplemented  # NumPy then applies the operator entry by entry
    return Expr(op, left, right)


class Symbol(Expr):
    """One entry of a parameter or an input. It is identified by where its value lies; its name is for people."""

    __slots__ = ("index", "name", "position")

    def __init__(self, name: str, index: tuple[int, ...], position: int, per_row: bool):
        super().__init__("input" if per_row else "param", position)
        self.name = name  # of the array
        self.index = index  # of the entry in that array
        self.position = position  # among all parameters, or in a row of inputs
        self.names = frozenset((name,))
        self.per_row = per_row

    def __reduce__(self) -> tuple[type[Expr], tuple[object, ...]]:
        return Symbol, (self.name, self.index, self.position, self.per_row)

    def __repr__(self) -> str:
        if not self.index:
            return self.name
        return f"{self.name}{list(self.index)}"


Angle: TypeAlias = float | Expr


def apply_operator(op: str, *args: Angle) -> Angle:
    """One of `OPERATORS` applied to angles. Numbers give a number, which is NaN outside the operator's domain."""
    if any(isinstance(arg, Expr) for arg in args):
        return Expr(op, *args)
    with np.errstate(all="ignore"):
        return float(OPERATORS[op].on_arrays(*args))


def substitute(angle: Angle, value_of: Callable[[Symbol], Angle]) -> Angle:
    """The angle with each symbol replaced. A part that no longer has a symbol becomes a number."""
    if isinstance(angle, Symbol):
        return value_of(angle)
    if not isinstance(angle, Expr):
        return angle
    args = [substitute(arg, value_of) for arg in angle.args]
    return apply_operator(angle.op, *args)


def subexpressions(angles: Iterable[Angle]) -> list[Expr]:
    """Every expression in the angles, each after its arguments. It does not recurse, so any depth will do."""
    listed: dict[int, Expr] = {}  # by id, as a comparison of expressions would recurse
    stack = [angle for angle in angles if isinstance(angle, Expr)]
    while stack:
        expression = stack[-1]
        unlisted = [arg for arg in expression.args if isinstance(arg, Expr) and id(arg) not in listed]
        if unlisted:
            stack += unlisted
        else:
            listed[id(expression)] = expression
            stack.pop()
    return list(listed.values())
