"""How a knitted value depends on the measured means: the gradients from which its error bar is made.

A value v is linear in the means x_f of each fragment f. To first order its variance is Σ_f Var(g_f · x_f), with the
gradients g_f = ∂v/∂x_f. Those are products of the other fragments' means, so they are noisy too. Mostly that only makes
the error bar a little too wide. But in two ways it can make it too narrow, and both are corrected here.

Ties. Means of few shots take few values. If v = x₁ x₂ and both come to just 0, then g₁ = x₂ and g₂ = x₁ are 0, and the
value looks certain. So the gradients are also taken with each mean moved by about half a count, and the set that gives
the larger variance is kept.

Long products. A product of many noisy factors is skewed: mostly too small, and with an error bar that is too small in
proportion. So the means are moved by two standard errors, in the direction that makes |v| grow fastest. If v then grows
by more than the first order says, the gradients are scaled up to match.

Both corrections vanish as the shots grow, and neither changes a value. They treat the means as independent, which is
good enough for a correction. Every array has the axes (…, means of the fragment), and each value is corrected alone.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.engine.arrays import LEAST_DIVISOR, Array

_STANDARD_ERRORS = 2
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2
# In effective numbers of noisy fragments. Two errors cover a product of two factors well enough as they are.
_LONGEST_PLAIN_PRODUCT = 2


class MeasuredMeans(NamedTuple):
    """One fragment's means, and how well they are known."""

    means: Array
    variances: Array  # of each mean
    steps: Array  # by how much one shot moves each mean; 0 for one that is certain


class Knitted(NamedTuple):
    """Some values, and their gradients."""

    values: Array  # (…)
    gradients: list[Array]  # by each fragment's means


# From the means of every fragment to the values and their gradients.
KnitFunction: TypeAlias = Callable[[Sequence[Array]], Knitted]


def measured_means(means: Array, mean_squares: Array, steps: Array) -> MeasuredMeans:
    """From the means of some readouts and of their squares, over 1 / ``steps`` shots. Agreeing shots leave a doubt."""
    variances = (np.maximum(0, mean_squares - means**2) + steps) * steps
    return MeasuredMeans(means, variances, steps)


def gradients_for_errors(knit: KnitFunction, fragments: Sequence[MeasuredMeans], at_means: Knitted) -> list[Array]:
    """The gradients of ``at_means``, which is what ``knit`` gives at the measured means, with both corrections."""
    if len(fragments) < 2:  # the value is linear
        return at_means.gradients
    gradients = _without_ties(knit, fragments, at_means.gradients)
    widening = _widening(knit, fragments, Knitted(at_means.values, gradients))
    return [gradient * widening[..., None] for gradient in gradients]


def _without_ties(knit: KnitFunction, fragments: Sequence[MeasuredMeans], gradients: list[Array]) -> list[Array]:
    nudged_means = [_moved(fragment, fragment.steps * _nudges(fragment.steps.shape[-1])) for fragment in fragments]
    nudged_gradients = knit(nudged_means).gradients
    is_larger = _variances(fragments, nudged_gradients).sum(axis=0) > _variances(fragments, gradients).sum(axis=0)
    return [
        np.where(is_larger[..., None], nudged, gradient)
        for nudged, gradient in zip(nudged_gradients, gradients, strict=True)
    ]


def _nudges(count: int) -> Array:
    """Numbers of size ½ to 1 and of either sign, in no pattern, so that no sum of them cancels."""
    spread_out = np.arange(1, count + 1) * _GOLDEN_RATIO % 1
    nudges: Array = np.where(spread_out < 0.5, spread_out - 1, spread_out)
    return nudges


def _widening(knit: KnitFunction, fragments: Sequence[MeasuredMeans], knitted: Knitted) -> Array:
    """For each value, the factor of at least 1 by which its error bar must grow."""
    variance_by_fragment = _variances(fragments, knitted.gradients)
    variance = np.maximum(variance_by_fragment.sum(axis=0), LEAST_DIVISOR)
    # The inverse participation ratio: it is F if F fragments share the variance equally.
    effective_fragments = 1 / np.maximum(((variance_by_fragment / variance) ** 2).sum(axis=0), 1 / len(fragments))
    # The correction sets in at two such fragments, and is whole from three.
    strength = np.clip(effective_fragments - _LONGEST_PLAIN_PRODUCT, 0, 1)
    if not strength.any():
        return np.ones(variance.shape)

    error = np.sqrt(variance)
    outwards = np.where(knitted.values < 0, -1, 1)
    moved_means = []
    for fragment, gradient in zip(fragments, knitted.gradients, strict=True):
        move = fragment.variances * gradient * (outwards * _STANDARD_ERRORS / error)[..., None]
        moved_means.append(_moved(fragment, move))
    growth = outwards * (knit(moved_means).values - knitted.values)
    widening: Array = 1 + strength * np.maximum(0, growth / (_STANDARD_ERRORS * error) - 1)
    return widening


def _variances(fragments: Sequence[MeasuredMeans], gradients: Sequence[Array]) -> Array:
    """What each fragment adds to each value's variance, of shape (fragments, …)."""
    pairs = zip(fragments, gradients, strict=True)
    return np.array([(gradient**2 * fragment.variances).sum(axis=-1) for fragment, gradient in pairs])


def _moved(fragment: MeasuredMeans, move: Array) -> Array:
    """No true mean lies beyond ±1, so none is moved further out than that."""
    limit = np.maximum(1, np.abs(fragment.means))
    moved: Array = np.clip(fragment.means + move, -limit, limit)
    return moved
