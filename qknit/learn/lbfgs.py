"""L-BFGS for several independent starts at once, whose trial points are evaluated together as rows.

Each start remembers its last few moves s and changes of gradient y, from which the two-loop recursion gives a Newton
step (Nocedal and Wright, Numerical Optimization, algorithm 7.4). Along that direction d, the length t is doubled or
bisected until it meets the weak Wolfe conditions,

    f(x + t d) ≤ f(x) + c₁ t g(x)·d         and         g(x + t d)·d ≥ c₂ g(x)·d

SciPy's version would not do here. It asks for one point at a time, and its memory cannot be stored in a checkpoint.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.engine.arrays import Array

MEMORY = 20  # moves; checkpoints store so many

_SUFFICIENT_DECREASE = 1e-4  # c₁
_CURVATURE = 0.9  # c₂
_MOST_TRIALS = 30

# Of any one entry, in the first trial along a direction. They keep the search in the valley where it started.
_MOVE_WITHOUT_MEMORY = 0.1
_LARGEST_MOVE = 1.0

# From the numbers of some starts and a point for each, to the values and gradients there. A value may be infinite.
Evaluate: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


class LbfgsState(NamedTuple):
    """Where each start stands, and what it remembers."""

    points: Array  # (starts, entries)
    values: Array  # (starts,)
    gradients: Array  # (starts, entries)
    moves: Array  # (starts, MEMORY, entries), the newest first; zeros where there are not yet so many
    gradient_changes: Array  # over each of those moves
    has_converged: Array  # (starts,)

    @classmethod
    def at(cls, points: Array, evaluate: Evaluate) -> "LbfgsState":
        """With nothing remembered."""
        starts, entries = points.shape
        values, gradients = evaluate(np.arange(starts), points)
        return cls(
            points=points,
            values=values,
            gradients=gradients,
            moves=np.zeros((starts, MEMORY, entries)),
            gradient_changes=np.zeros((starts, MEMORY, entries)),
            has_converged=np.zeros(starts, bool),
        )


def iterated(state: LbfgsState, evaluate: Evaluate, least_gain: float) -> LbfgsState:
    """The state after one move of each start that has not converged. No value rises."""
    has_memory = state.moves[:, 0].any(axis=1)
    found = _line_search(state, _directions(state), evaluate, least_gain)
    found = _remembering(found, found.points - state.points, found.gradients - state.gradients)

    # A small gain may be the fault of the memory. So that is cleared, and only a second small gain ends the search.
    has_stalled = state.values - found.values <= least_gain
    is_kept = ~has_stalled[:, None, None]
    return found._replace(
        moves=found.moves * is_kept,
        gradient_changes=found.gradient_changes * is_kept,
        has_converged=has_stalled & ~has_memory,
    )


def _directions(state: LbfgsState) -> Array:
    """−H g for each start, where H is the inverse Hessian that its memory implies."""
    moves = state.moves
    changes = state.gradient_changes
    inverse_curvatures = _ratio(1.0, _dot(moves, changes))  # 0 for an empty place, which then has no effect
    places = np.flatnonzero(inverse_curvatures.any(axis=0)).tolist()

    directions = -state.gradients
    shares = {}
    for place in places:
        shares[place] = inverse_curvatures[:, place] * _dot(moves[:, place], directions)
        directions = directions - shares[place][:, None] * changes[:, place]

    newest_scale = _ratio(_dot(moves[:, 0], changes[:, 0]), _dot(changes[:, 0], changes[:, 0]))
    first_scale = _ratio(_MOVE_WITHOUT_MEMORY, np.abs(state.gradients).max(axis=1))
    directions = directions * np.where(newest_scale > 0, newest_scale, first_scale)[:, None]

    for place in reversed(places):
        correction = shares[place] - inverse_curvatures[:, place] * _dot(changes[:, place], directions)
        directions = directions + correction[:, None] * moves[:, place]

    excess = np.maximum(1.0, np.abs(directions).max(axis=1) / _LARGEST_MOVE)
    shortened: Array = directions / excess[:, None]
    return shortened


def _line_search(state: LbfgsState, directions: Array, evaluate: Evaluate, least_gain: float) -> LbfgsState:
    """The state with each start at the last point along its direction that was low enough."""
    found = state._replace(points=state.points.copy(), values=state.values.copy(), gradients=state.gradients.copy())
    slopes = _dot(state.gradients, directions)
    too_short = np.zeros(len(slopes))
    too_long = np.full(len(slopes), np.inf)
    lengths = np.ones(len(slopes))

    searching = np.flatnonzero(~state.has_converged & (slopes < 0))
    for _ in range(_MOST_TRIALS):
        if len(searching) == 0:
            break
        trial_lengths = lengths[searching]
        trial_slopes = slopes[searching]
        points = state.points[searching] + trial_lengths[:, None] * directions[searching]
        values, gradients = evaluate(searching, points)

        is_low_enough = values <= state.values[searching] + _SUFFICIENT_DECREASE * trial_lengths * trial_slopes
        is_flat_enough = _dot(gradients, directions[searching]) >= _CURVATURE * trial_slopes
        lowered = searching[is_low_enough]
        found.points[lowered] = points[is_low_enough]
        found.values[lowered] = values[is_low_enough]
        found.gradients[lowered] = gradients[is_low_enough]

        too_short[lowered] = trial_lengths[is_low_enough]
        too_long[searching[~is_low_enough]] = trial_lengths[~is_low_enough]
        lengths = np.where(np.isinf(too_long), 2 * too_short, (too_short + too_long) / 2)

        gain_in_reach = (too_long - too_short)[searching] * -trial_slopes
        searching = searching[~(is_low_enough & is_flat_enough) & (gain_in_reach > least_gain)]
    return found


def _remembering(state: LbfgsState, moves: Array, changes: Array) -> LbfgsState:
    """The state with a new move in each memory. One along which the function curves down would make H indefinite."""
    curves_up = (_dot(moves, changes) > 0)[:, None, None]

    def pushed(newest: Array, memory: Array) -> Array:
        return np.where(curves_up, np.concatenate([newest[:, None], memory[:, :-1]], axis=1), memory)

    return state._replace(moves=pushed(moves, state.moves), gradient_changes=pushed(changes, state.gradient_changes))


def _dot(first: Array, second: Array) -> Array:
    """Over the last axis."""
    products: Array = np.einsum("...i,...i->...", first, second)
    return products


def _ratio(numerator: Array | float, denominator: Array) -> Array:
    """The quotient; or 0 where the denominator is too small to divide by."""
    is_usable = denominator > np.finfo(float).tiny ** 0.5
    quotient: Array = np.divide(numerator, denominator, out=np.zeros(denominator.shape), where=is_usable)
    return quotient
