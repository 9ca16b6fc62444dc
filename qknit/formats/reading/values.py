"""What an expression in a program's text can be, and what a name can stand for."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import tau
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.expressions import Expr
from qknit.circuit.factors import Factor
from qknit.circuit.observables import Observable
from qknit.engine.arrays import Array
from qknit.wording import listing


class UnlocatedError(Exception):
    """A mistake in a value. Whoever catches it knows where the value came from, and raises an `InputError`."""


class RepeatedQubit(Exception):
    """Two factors of one product act on the same qubit. Whoever catches this knows the qubit's name."""

    def __init__(self, qubit: int):
        self.qubit = qubit


class Term(NamedTuple):
    """One term of an observable: a real number times a product of Paulis and projectors."""

    coefficient: float
    factors: dict[int, Factor]  # by qubit


@dataclass(eq=False, slots=True)
class TermSum:
    """An observable as it is written. Unlike an `Observable`, it may still hold identities and repeated terms."""

    terms: list[Term]
    multiplicands: tuple["TermSum", ...] = ()  # if the terms come from multiplying these out

    @classmethod
    def from_observable(cls, observable: Observable) -> "TermSum":
        """A finished observable, as a part for a new one."""
        return cls([Term(coefficient, dict(factors)) for coefficient, factors in observable.terms])

    def to_observable(self) -> Observable:
        """The finished observable, with equal terms merged."""
        return Observable.from_terms((term.coefficient, term.factors.items()) for term in self.terms)


class Qubits(NamedTuple):
    """What the name of a register, or of a gate's operand, stands for."""

    numbers: Sequence[int]  # of its qubits, among all those of the program
    is_single: bool = False  # a gate's operand, which takes no index


class Bits(NamedTuple):
    """What the name of a classical register stands for."""

    first: int  # the number of its first bit, among all those of the program
    size: int
    known: int | None = 0  # its value as a number; None once something is measured into it


class Unknown(NamedTuple):
    """What a name stands for if it has no value that can be used."""

    reason: str  # completes a sentence that starts with the name


@dataclass(frozen=True, slots=True)
class FixedWidth:
    """A value of one of the types of OpenQASM 3 that have a number of bits."""

    kind: str  # int, uint, bit or angle
    width: int
    bits: int  # from 0 to below 2^width

    @classmethod
    def of(cls, kind: str, width: int, bits: int) -> "FixedWidth":
        """Any bits beyond the width are dropped, and a negative number is taken as its two's complement."""
        return cls(kind, width, bits % 2**width)

    @property
    def number(self) -> int | float:
        """What it stands for; of an angle, the radians from 0 to below 2π."""
        if self.kind == "angle":
            return self.bits / (1 << self.width) * tau
        if self.kind == "int" and self.bits >> (self.width - 1):
            return self.bits - (1 << self.width)
        return self.bits

    def __str__(self) -> str:
        return str(self.number)


Number: TypeAlias = int | float | complex
# An `Expr` is an angle that depends on parameters or inputs. An array has the dtype object, and holds numbers and such
# angles, so that its integers stay exact.
Value: TypeAlias = Number | FixedWidth | Expr | TermSum | Array
Meaning: TypeAlias = Value | Qubits | Bits | Unknown  # of a name


def is_constant(value: Value) -> bool:
    """Whether a value is a number, or an array of nothing but numbers."""
    entries = value.flat if isinstance(value, np.ndarray) else [value]
    return not any(isinstance(entry, Expr | TermSum) for entry in entries)


def shape_of(value: Value) -> tuple[int, ...]:
    """The shape of an array. That of any other value is ()."""
    if isinstance(value, np.ndarray):
        return tuple(value.shape)
    return ()


def describe(value: Value) -> str:
    """A value in words, to complete the phrase "but this is" in an error."""
    if isinstance(value, np.ndarray):
        if value.ndim == 1:
            return f"a list of {len(value)}"
        return f"an array of shape {list(value.shape)}"
    if isinstance(value, Expr):
        quoted_names = [repr(name) for name in sorted(value.names)]
        return f"not a constant: it depends on {listing(quoted_names)}"
    if isinstance(value, TermSum):
        return "an observable"
    return str(value)
