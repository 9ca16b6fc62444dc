"""Angles that depend on parameters and inputs, as immutable scalar expressions."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qknit.engine.arrays import Array


class Operator(NamedTuple):
    on_numbers: Callable[..., Any]
    on_arrays: Callable[..., Array]
    slopes: tuple[Callable[..., Any], ...]  # one per argument, from (result, *arguments)


def _above_zero(size: Array) -> Array:
    return np.where(size > 0, size, 1.0)


def _power_slope(result: Array, base: Array, exponent: Array) -> Array:
    return np.where(exponent == 0, 0.0, exponent * base ** (exponent - 1))


OPERATORS: dict[str, Operator] = {
    "+": Operator(operator.add, np.add, (lambda y, a, b: 1.0, lambda y, a, b: 1.0)),
    "-": Operator(operator.sub, np.subtract, (lambda y, a, b: 1.0, lambda y, a, b: -1.0)),
    "*": Operator(operator.mul, np.multiply, (lambda y, a, b: b, lambda y, a, b: a)),
    "/": Operator(operator.truediv, np.divide, (lambda y, a, b: 1 / b, lambda y, a, b: -y / b)),
    "**": Operator(operator.pow, np.power, (_power_slope, lambda y, a, b: y * np.log(np.where(a == 0, 1.0, a)))),
    # These two jump, so their slopes are those between the jumps.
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
        (lambda y, a, b: b / _above_zero(a * a + b * b), lambda y, a, b: -a / _above_zero(a * a + b * b)),
    ),
    "norm2": Operator(math.hypot, np.hypot, (lambda y, a, b: a / _above_zero(y), lambda y, a, b: b / _above_zero(y))),
}
FUNCTIONS = tuple(name for name in OPERATORS if name.isalpha() and name != "neg")


class Expr:
    """An operator applied to angles, at least one of which is not a number."""

    __slots__ = ("_hash", "args", "names", "op", "per_row", "size")

    def __init__(self, op: str, *args: "Angle"):
        self.op, self.args, self._hash = op, args, hash((op, args))
        self.names: frozenset[str] = frozenset()  # of the arrays that it reads
        self.per_row: bool = False
        self.size: int = 1  # when written out
        for arg in args:
            if isinstance(arg, Expr):
                self.names = arg.names if self.names <= arg.names else self.names | arg.names
                self.per_row |= arg.per_row
                self.size += arg.size

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expr) and (self._hash, self.op, self.args) == (other._hash, other.op, other.args)

    def __reduce__(self) -> tuple[type["Expr"], tuple[object, ...]]:
        """Pickle only what the constructor takes. The hash of a string differs from process to process."""
        return Expr, (self.op, *self.args)

    def __deepcopy__(self, memo: object) -> "Expr":
        return self  # it is immutable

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


# NumPy applies a function to an object by calling the method of that name.
for _name in FUNCTIONS:
    setattr(Expr, _name, lambda self, name=_name: Expr(name, self))


def _arithmetic(op: str, a: "Angle", b: "Angle") -> Expr:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):  # NumPy then applies it entry by entry
        return NotImplemented
    return Expr(op, a, b)


class Symbol(Expr):
    """One entry of a parameter or an input, at ``position`` among all parameters or in a row of inputs."""

    __slots__ = ("index", "name", "position")

    def __init__(self, name: str, index: tuple[int, ...], position: int, per_row: bool):
        super().__init__("input" if per_row else "param", position)
        self.name, self.index, self.position = name, index, position
        self.names, self.per_row = frozenset((name,)), per_row

    def __reduce__(self) -> tuple[type[Expr], tuple[object, ...]]:
        return Symbol, (self.name, self.index, self.position, self.per_row)


Angle: TypeAlias = float | Expr


def apply_operator(op: str, *args: Angle) -> Angle:
    """An operator on angles. Numbers give a number, which is NaN outside the operator's domain."""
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
    return apply_operator(angle.op, *(substitute(arg, value_of) for arg in angle.args))


def subexpressions(angles: Iterable[Angle]) -> list[Expr]:
    """Every expression in the angles, each after its arguments. It does not recurse, so any depth will do."""
    ordered: dict[int, Expr] = {}  # by id, as a comparison of expressions would recurse
    pending = [angle for angle in angles if isinstance(angle, Expr)]
    while pending:
        expression = pending[-1]
        missing = [arg for arg in expression.args if isinstance(arg, Expr) and id(arg) not in ordered]
        if missing:
            pending += missing
        else:
            ordered[id(expression)] = pending.pop()
    return list(ordered.values())


apply = apply_operator  # TRANSITIONAL: apply -> apply_operator
