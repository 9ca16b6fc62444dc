"""A cut whose two sides lie in one fragment, as when a circuit is cut for depth.

Both sides are then set by the same circuit, so there is no need to run every variant of one with every variant of the
other. Only the pairs (a, b) that are terms are run: 6 for a cz, in place of 25. The sides get a variant for each such
pair, and the weights become a column, of shape (terms, 1).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from qknit.circuit.expressions import Expr
from qknit.cutting.schemes.base import NEGLIGIBLE_WEIGHT, CutSide, Decomposition, LocalSide, WeightFunction
from qknit.engine.arrays import Array


def with_joined_sides(decomposition: Decomposition) -> Decomposition:
    """The same cut, with variant t of both sides together being its term t."""
    a, b = np.nonzero(_can_have_weight(decomposition))
    first_side, second_side = decomposition.sides
    return decomposition._replace(
        sides=(_with_variants(first_side, a), _with_variants(second_side, b)),
        weights=partial(_weights_of_terms, decomposition.weights, a, b),
        idle_weights=decomposition.idle_weights[a, b, None],
    )


def _can_have_weight(decomposition: Decomposition) -> Array:
    """Of shape (variants of side 0, variants of side 1): whether the pair counts at any parameters, or when idle."""
    # A weight that vanishes at angles with nothing special about them vanishes at all angles.
    angles = np.sqrt(2 + np.arange(len(decomposition.angles)) * np.pi)
    for number, angle in enumerate(decomposition.angles):
        if not isinstance(angle, Expr):
            angles[number] = angle
    weights = decomposition.weights(angles[:, None])[0]
    can_have_weight: Array = (np.abs(weights) > NEGLIGIBLE_WEIGHT) | (decomposition.idle_weights != 0)
    return can_have_weight


def _with_variants(side: CutSide, variants: Array) -> CutSide:
    if isinstance(side, LocalSide):
        return replace(side, settings=side.settings[variants], readouts=side.readouts[variants])
    return replace(side, settings=side.settings[variants])


def _weights_of_terms(weights: WeightFunction, a: Array, b: Array, angles: Array) -> Array:
    return weights(angles)[:, a, b, None]
