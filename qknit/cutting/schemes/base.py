"""What a kind of cut is: a way to write a wire or a two-qubit gate as a sum of things that its two sides do apart.

    the channel of the wire or gate = Σ_ab W[a, b] · A_a ⊗ B_b        γ = Σ_ab |W[a, b]|

A_a and B_b are the *variants* of the two sides, and a pair (a, b) whose weight is not zero is a *term*. All variants
of a side share one list of instructions. They differ in their *setting*, which gives those instructions their angles,
and in their *readout*, which says how the side's measured bit counts towards a shot's value.

The shots that a given error needs grow as γ² at most. Hadamard tests cost a little more; `hadamard` says why.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.expression_batch import evaluate_angles
from qknit.circuit.expressions import Angle
from qknit.circuit.instructions import Measure, Operation, WireCut
from qknit.engine.arrays import Array

Cut: TypeAlias = WireCut | Operation  # an operation here is always on two qubits

NEGLIGIBLE_WEIGHT = 1e-14  # a smaller one is a zero with rounding error, and must not cost a circuit

# From the values of a decomposition's angles, of shape (angles, rows of inputs), to its weights W, of shape
# (rows, variants of side 0, variants of side 1).
WeightFunction: TypeAlias = Callable[[Array], Array]


class Readout(IntEnum):
    """The factor that a measured bit gives to a shot's value. Exported folders store these numbers."""

    IGNORE = 0  # 1, whatever the bit
    SIGN = 1  # +1 for the bit 0, and −1 for the bit 1
    IF_ZERO = 2  # 1 for the bit 0, and 0 for the bit 1
    IF_ONE = 3  # 0 for the bit 0, and 1 for the bit 1


@dataclass(frozen=True, eq=False)
class LocalSide:
    """A side whose variants are gates on its own qubit, with at most one measurement.

    Variants with equal settings share a circuit, and each of its shots counts towards only one of them. So they must
    have the readouts `IF_ZERO` and `IF_ONE`, or the same readout.
    """

    # From the qubit and a setting to the instructions. The setting is symbolic, as one template serves all variants;
    # `Measure.enabled` lets it decide whether a measurement is made.
    instructions: Callable[[int, Sequence[Angle]], list[Operation | Measure]]
    settings: Array  # (variants, numbers in a setting)
    readouts: Array  # (variants,): a `Readout` each
    ends_wire: bool = False  # whether its wire ends here, and its bit is that wire's final measurement

    def __post_init__(self) -> None:
        """Refuse a side that would give wrong values without any sign of it."""
        instructions = self.instructions(0, self.settings[0].tolist())
        bits = self.ends_wire + sum(isinstance(instruction, Measure) for instruction in instructions)
        if bits > 1:
            raise ValueError("a side of a cut can measure only one bit.")
        if bits == 0 and (self.readouts != Readout.IGNORE).any():
            raise ValueError("a side of a cut has a readout, but measures nothing.")

        for first, second in combinations(range(len(self.settings)), 2):
            readouts = {self.readouts[first], self.readouts[second]}
            can_share = len(readouts) == 1 or readouts == {Readout.IF_ZERO, Readout.IF_ONE}
            if not can_share and np.array_equal(self.settings[first], self.settings[second]):
                raise ValueError(
                    f"variants {first} and {second} share a circuit, so they must be read as IF_ZERO and IF_ONE."
                )


@dataclass(frozen=True, eq=False)
class HadamardTestSide:
    """A side whose variants apply one unitary to the ket and another to the bra.

    All such sides in a fragment are controlled by one ancilla, which the fragment prepares and measures.
    """

    instructions: Callable[[int, int, Sequence[Angle]], list[Operation]]  # from the qubit, the ancilla and a setting
    settings: Array  # (variants, numbers in a setting): pairs of a number for the ket and then that for the bra


CutSide: TypeAlias = LocalSide | HadamardTestSide


class Decomposition(NamedTuple):
    """One cut as a weighted sum over the variants of its two sides."""

    sides: tuple[CutSide, CutSide]  # of a gate, its operands; of a wire, the stretch that ends and the one that starts
    weights: WeightFunction
    # (variants of side 0, variants of side 1): the weights that stand in for an observable which the cut cannot affect.
    # They must leave a gate's qubits alone, or discard a wire and start any state. They may use variants whose readout
    # is IGNORE, and IF_ZERO together with its IF_ONE.
    idle_weights: Array
    angles: Sequence[Angle] = ()  # the numbers or expressions on which the weights depend
    before: Sequence[Operation] = ()  # one-qubit gates that precede every variant, on "qubit" 0 or 1 for the side
    after: Sequence[Operation] = ()  # and those that follow it


class CutScheme(ABC):
    """A kind of cut."""

    @abstractmethod
    def applies_to(self, cut: Cut) -> bool:
        """Whether it can make this cut. The other methods are given only such cuts."""

    @abstractmethod
    def decompose(self, cut: Cut) -> Decomposition:
        """The cut's variants and their weights."""

    @abstractmethod
    def gamma(self, cut: Cut) -> Angle:
        """The sum of the absolute weights. It is an expression if the gate's angles are, so that it can be trained."""

    def gammas_at(self, cuts: Sequence[Cut], params: Array, inputs: Array) -> Array:
        """The γ of many cuts as numbers, of shape (cuts, rows of inputs)."""
        return evaluate_angles([self.gamma(cut) for cut in cuts], params, inputs)


def constant_weights(weights: Array) -> WeightFunction:
    """The weight function of a cut that has no angles, from its matrix W."""
    return partial(_for_each_row, weights)


def only_first_term(variants: int) -> Array:
    """The idle weights of a gate cut whose variant 0 does nothing on either side."""
    weights = np.zeros((variants, variants))
    weights[0, 0] = 1
    return weights


def _for_each_row(weights: Array, angles: Array) -> Array:
    rows = angles.shape[1]
    return np.tile(weights, (rows, 1, 1))
