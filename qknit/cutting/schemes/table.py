"""The one table of the kinds of cut. A new kind is a subclass of `CutScheme`, and its line here."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from qknit.cutting.schemes import hadamard, quasi, wire
from qknit.cutting.schemes.base import Cut, CutScheme
from qknit.engine.arrays import Array


class GateCuts(Enum):
    """How a method cuts gates."""

    QUASI_PROBABILITY = auto()  # into one-qubit gates and measurements, with signed weights
    HADAMARD_TEST = auto()  # into products of unitaries, with an ancilla in each fragment


class SchemeEntry(NamedTuple):
    """A line of the table."""

    scheme: CutScheme
    used_with: Collection[GateCuts]  # the methods that may choose it, by how they cut gates


# The first line that fits is taken, so a kind for special cuts goes above the general one that it replaces.
SCHEMES = [
    SchemeEntry(wire.WireScheme(), {GateCuts.QUASI_PROBABILITY, GateCuts.HADAMARD_TEST}),
    SchemeEntry(quasi.QuasiProbabilityScheme(), {GateCuts.QUASI_PROBABILITY}),
    SchemeEntry(hadamard.HadamardTestScheme(), {GateCuts.HADAMARD_TEST}),
]


def scheme_for(cut: Cut, gate_cuts: GateCuts) -> CutScheme:
    """The kind of cut that a method makes of a wire or a two-qubit gate."""
    for scheme, used_with in SCHEMES:
        if gate_cuts in used_with and scheme.applies_to(cut):
            return scheme
    raise LookupError(f"no line of SCHEMES is used with {gate_cuts!r} and applies to {cut}.")


def gammas_at(cuts: Sequence[Cut], gate_cuts: GateCuts, params: Array, inputs: Array) -> Array:
    """The γ of wire cuts and two-qubit gates, each by its own kind of cut, of shape (cuts, rows of inputs)."""
    numbers_by_scheme: dict[CutScheme, list[int]] = defaultdict(list)
    for number, cut in enumerate(cuts):
        numbers_by_scheme[scheme_for(cut, gate_cuts)].append(number)

    gammas = np.empty((len(cuts), len(inputs)))
    for scheme, numbers in numbers_by_scheme.items():
        gammas[numbers] = scheme.gammas_at([cuts[number] for number in numbers], params, inputs)
    return gammas
