"""How many shots an error ε takes, found by trial. It serves every method that measures, for each row of inputs apart.

A *trial* runs the method with some shots N, and gives the variance V that it reports for its worst output. To first
order the fragments' noise adds up. Products of noise, and outcomes that are too rare to have been seen, fade faster:

    V(N) = a / N + b / N²

The last two trials give a and b, and so the N at which V is ε². Trials are of two kinds.

- A *rehearsal* is on the built-in sampler. It costs no shots, so it goes on until it has tried about that N.
- A *pilot* is on the device, where the fragments are too large to rehearse. It aims to stay well below that N.

No trial's counts go into the answer. The size of the run is thus fixed before its first shot, and a lucky sample cannot
end it. Only a row whose error still comes out over 1.2 ε, as on a noisy device, is topped up.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.devices.rounds import Rounds
from qknit.engine.arrays import Array
from qknit.methods.result import Result, worst_errors
from qknit.methods.shot_limit import checked_shots

# From the shots of each row to the variance of each row's worst output.
RunTrial: TypeAlias = Callable[[Array], Rounds[Array]]

_TOLERATED_ERROR = 1.2  # times the one that was aimed for
MOST_TOP_UPS = 3

_MARGIN = 1.05  # on the variance, so that the error is more often below ε than above
_BAD_LUCK = 2.5  # standard deviations of a reported variance, which should not yet call for a top-up
_MOST_REHEARSALS = 7
_CLOSE_ENOUGH = 1.2  # the factor between the shots of a rehearsal and those that it predicts
_MOST_PILOTS = 3
_FIRST_PILOT = 10  # times ‖O‖ / ε: enough to see an outcome so rare that it moves the value by just ε
_PILOT_THAT_SUFFICES = 1 / 8  # of the shots that it predicts
_LARGEST_GROWTH = 100  # from one trial or run to the next; a variance from very few shots may be far too high
_LARGEST_SECOND_ORDER = 0.9  # the share of V that b may explain. A first order that is missed costs a top-up.
_LARGEST_EXCESS = 1e100  # of a variance over ε²; a float must hold its square


class Trial(NamedTuple):
    """What a trial has shown."""

    shots: Array  # (rows,)
    variances: Array  # (rows,)


def rehearse(run_trial: RunTrial, first: Array, least: int, most: float, epsilon: float) -> Rounds[Array]:
    """The shots that each row needs, by trials that start at ``first`` and stay between ``least`` and ``most``."""
    trials: list[Trial] = []
    needed = first
    for _ in range(_MOST_REHEARSALS):
        shots = np.clip(needed, least, most)
        if trials:
            shots = np.minimum(shots, _LARGEST_GROWTH**2 * trials[-1].shots)
            if (np.abs(np.log(shots / trials[-1].shots)) < np.log(_CLOSE_ENOUGH)).all():
                break
        shots = np.ceil(shots)
        trials.append(Trial(shots, (yield from run_trial(shots.astype(np.int64)))))
        needed = _between_trials(_extrapolated(trials, epsilon), trials, epsilon)
    at_least: Array = np.maximum(needed, least)
    return at_least


def first_pilot_shots(norm: float, epsilon: float) -> float:
    """For observables whose absolute coefficients add up to at most ``norm``."""
    return _FIRST_PILOT * norm / epsilon


def run_pilots(
    run_trial: RunTrial, first: Array, least: int, epsilon: float, most_pilots: int = _MOST_PILOTS
) -> Rounds[Array]:
    """The shots that each row needs, by a few small trials."""
    trials: list[Trial] = []
    shots = np.ceil(np.maximum(first, least))
    while True:
        trials.append(Trial(shots, (yield from run_trial(shots.astype(np.int64)))))
        needed: Array = np.maximum(_extrapolated(trials, epsilon), least)
        is_large_enough = shots >= _PILOT_THAT_SUFFICES * needed
        is_first_order = (len(trials) > 1) & (_second_order_share(trials) < 0.5)
        if len(trials) == most_pilots or (is_large_enough | is_first_order).all():
            return needed
        # Half way to the prediction, in the logarithm. If V fell as 1 / N² throughout, that would be the N sought.
        shots = np.ceil(shots * np.clip(np.sqrt(needed / shots), 2, _LARGEST_GROWTH))


def variance_to_plan_by(replicas: Array) -> Array:
    """From the variances that some replicas of a trial report, of shape (replicas, rows), one for each row.

    It is their mean; or more, where they scatter so that chance alone would often call for a top-up. That would dilute
    just the runs which saw many rare outcomes, and so bias the value.
    """
    unlucky = replicas.mean(axis=0) + _BAD_LUCK * replicas.std(axis=0)
    variances: Array = np.maximum(replicas.mean(axis=0), unlucky / _TOLERATED_ERROR**2)
    return variances


def top_up_shots(errors: Array, shots_so_far: Array, epsilon: float) -> Array:
    """For each row, from its worst error: the shots to add, which are 0 if that error will do."""
    growth = np.minimum(_MARGIN * np.minimum(errors / epsilon, _LARGEST_GROWTH) ** 2, _LARGEST_GROWTH)
    more = np.where(errors > _TOLERATED_ERROR * epsilon, shots_so_far * (growth - 1), 0)
    return whole_shots(more)


def warn_if_error_is_missed(result: Result, epsilon: float) -> None:
    """Say so, if even the top-ups have left an error too large."""
    worst = worst_errors(result).max()
    if worst > _TOLERATED_ERROR * epsilon:
        logging.getLogger("qknit").warning("the standard error came to %.2g, above the %g aimed for", worst, epsilon)


def check_error_is_in_reach(norm: float, epsilon: float) -> None:
    """Refuse, before any trial, an error that even an uncut circuit could be sure of only with too many shots."""
    checked_shots(min(norm / epsilon, _LARGEST_EXCESS) ** 2)


def whole_shots(shots: Array) -> Array:
    """The shots of each row rounded up; or a `LimitError`, if no run could take so many."""
    checked_shots(shots.max())
    return np.ceil(shots).astype(np.int64)


def _extrapolated(trials: list[Trial], epsilon: float) -> Array:
    """The N that solves the formula at the top.

    Let the last trial's variance be ``excess`` times ε², of which b / N² is the ``share``. For r times its shots,

        r² = (1 − share) · excess · r + share · excess
    """
    last = trials[-1]
    excess = np.minimum(_MARGIN * last.variances, _LARGEST_EXCESS * epsilon**2) / epsilon**2
    share = _second_order_share(trials)
    first_order = (1 - share) * excess
    needed: Array = last.shots * (first_order + np.sqrt(first_order**2 + 4 * share * excess)) / 2
    return needed


def _second_order_share(trials: list[Trial]) -> Array:
    """The share of the last trial's variance that is b / N². One trial alone cannot tell, and is taken to have none."""
    last = trials[-1]
    share = np.zeros(len(last.shots))
    if len(trials) < 2:
        return share
    previous = trials[-2]
    can_tell = (previous.shots != last.shots) & (last.variances > 0)
    # N · V = a + b / N, so the ratio of the two products gives the share.
    ratio = previous.shots[can_tell] * previous.variances[can_tell] / (last.shots * last.variances)[can_tell]
    share[can_tell] = (ratio - 1) / (last.shots[can_tell] / previous.shots[can_tell] - 1)
    return np.clip(share, 0, _LARGEST_SECOND_ORDER)


def _between_trials(needed: Array, trials: list[Trial], epsilon: float) -> Array:
    """Where V falls more steeply than the formula allows, a prediction may pass a trial that already says otherwise.

    It is then replaced by the geometric mean of the most shots that were too few and the fewest that were enough.
    """
    shots = np.array([trial.shots for trial in trials])
    is_enough = np.array([_MARGIN * trial.variances <= epsilon**2 for trial in trials])
    too_few = np.where(is_enough, 1, shots).max(axis=0)
    enough = np.where(is_enough, shots, np.inf).min(axis=0)
    is_contradicted = np.isfinite(enough) & ~is_enough.all(axis=0) & ((needed < too_few) | (needed > enough))
    return np.where(is_contradicted, np.sqrt(too_few * enough), needed)
