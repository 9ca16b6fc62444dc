"""A run's shots dealt out at random into two independent parts: one to choose outcomes by, and one to estimate them.

Each shot goes to the choosing part with a fixed chance, whatever its outcome, and so does each draw of a term. Both
parts need every circuit, so one that is left without a shot takes one from the other. A lone shot has to serve both.
"""

import logging

import numpy as np

from qknit.engine.arrays import Array
from qknit.methods.outcomes import CHOOSING_SHARE
from qknit.methods.shots.design import Design
from qknit.methods.shots.drawn_terms import LEAST_DRAWS
from qknit.methods.shots.estimate import KnitEstimator, Round
from qknit.simulation.counts import Counts

_TOLERATED_LONE_SHOTS = 0.05  # as a share of all shots
_NO_DRAW = 1e-12  # stands in for a count of 0, by which the formulas divide


def split_in_two(estimator: KnitEstimator, generator: np.random.Generator) -> tuple[KnitEstimator, KnitEstimator]:
    """The choosing part, and the estimating part."""
    _warn_of_lone_shots(estimator)
    choosing_rounds = []
    estimating_rounds = []
    for counts_by_fragment, weight in estimator.rounds:
        pairs = [_split_counts(counts, estimator.design.terms.are_drawn, generator) for counts in counts_by_fragment]
        choosing_rounds.append(Round([choosing for choosing, _ in pairs], weight))
        estimating_rounds.append(Round([estimating for _, estimating in pairs], weight))

    choosing_design, estimating_design = _split_draws(estimator.design, generator)
    return (
        KnitEstimator(choosing_design, estimator.rows, choosing_rounds, estimator.knitter),
        KnitEstimator(estimating_design, estimator.rows, estimating_rounds, estimator.knitter),
    )


def _split_counts(counts: Counts, terms_are_drawn: bool, generator: np.random.Generator) -> tuple[Counts, Counts]:
    # Counts that stand for probabilities are not whole numbers. What is left of them is split in proportion.
    whole = np.floor(counts.times)
    choosing = generator.binomial(whole.astype(np.int64), CHOOSING_SHARE) + CHOOSING_SHARE * (counts.times - whole)
    # With drawn terms, a circuit of few shots mostly serves a single draw, and only the part which got that reads it.
    if not terms_are_drawn:
        choosing = _with_a_shot_in_each_part(counts, choosing, generator)
    estimating = counts.times - choosing

    has_empty_part = (np.bincount(counts.circuit, choosing) == 0) | (np.bincount(counts.circuit, estimating) == 0)
    serves_both = has_empty_part[counts.circuit]
    choosing[serves_both] = counts.times[serves_both]
    estimating[serves_both] = counts.times[serves_both]
    return counts._replace(times=choosing), counts._replace(times=estimating)


def _with_a_shot_in_each_part(counts: Counts, choosing: Array, generator: np.random.Generator) -> Array:
    """The choosing part's counts, after a shot picked at random has crossed over wherever a part had none."""
    shots = np.bincount(counts.circuit, counts.times)
    choosing_shots = np.bincount(counts.circuit, choosing)
    choosing = choosing.copy()
    is_one_sided = (shots >= 2) & ((choosing_shots == 0) | (choosing_shots == shots))

    # The entries of a circuit run a race, each at a rate in proportion to its shots, and the first gives the shot.
    entries = np.flatnonzero(is_one_sided[counts.circuit] & (counts.times >= 1))
    arrival = generator.exponential(1 / counts.times[entries])
    by_arrival = entries[np.argsort(arrival)]
    circuits, first_places = np.unique(counts.circuit[by_arrival], return_index=True)
    choosing[by_arrival[first_places]] += np.where(choosing_shots[circuits] == 0, 1, -1)
    return choosing


def _warn_of_lone_shots(estimator: KnitEstimator) -> None:
    all_counts = [counts for one_round in estimator.rounds for counts in one_round.counts]
    shots = np.concatenate([np.empty(0), *(np.bincount(counts.circuit, counts.times) for counts in all_counts)])
    if np.sum(shots == 1) > _TOLERATED_LONE_SHOTS * shots.sum() and not estimator.design.terms.are_drawn:
        logging.getLogger("qknit").warning(
            "many circuits had one shot, which both chose the outcomes and estimated them, so their probabilities may "
            "be too high. Take more shots"
        )


def _split_draws(design: Design, generator: np.random.Generator) -> tuple[Design, Design]:
    terms = design.terms
    choosing = generator.binomial(terms.draw_counts.astype(np.int64), CHOOSING_SHARE).astype(float)
    estimating = terms.draw_counts - choosing
    if min(choosing.sum(), estimating.sum()) < LEAST_DRAWS:  # as it is if nothing is drawn
        return design, design
    return (
        design._replace(terms=terms._replace(draw_counts=np.maximum(choosing, _NO_DRAW))),
        design._replace(terms=terms._replace(draw_counts=np.maximum(estimating, _NO_DRAW))),
    )
