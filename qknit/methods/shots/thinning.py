"""A run's shots dealt out at random into two independent parts: one to choose outcomes by, and one to estimate them.

Each shot goes to the choosing part with a fixed chance, whatever its outcome, and so does each draw of a term. A
circuit that this would leave without shots in either part gives them all to the estimating part, which must have no
bias.
"""

import numpy as np

from qknit.methods.outcomes import CHOOSING_SHARE
from qknit.methods.shots.design import Design
from qknit.methods.shots.drawn_terms import LEAST_DRAWS
from qknit.methods.shots.estimate import KnitEstimator, Round
from qknit.simulation.counts import Counts

_NO_DRAW = 1e-12  # stands in for a count of 0, by which the formulas divide


def split_in_two(estimator: KnitEstimator, generator: np.random.Generator) -> tuple[KnitEstimator, KnitEstimator]:
    """The choosing part, and the estimating part."""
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
    estimating = counts.times - choosing

    has_empty_part = (np.bincount(counts.circuit, choosing) == 0) | (np.bincount(counts.circuit, estimating) == 0)
    is_not_split = has_empty_part[counts.circuit]
    estimating[is_not_split] = counts.times[is_not_split]
    # With drawn terms, such a circuit mostly serves a single draw, and only the part which got that draw reads it.
    choosing[is_not_split] = counts.times[is_not_split] if terms_are_drawn else 0
    return counts._replace(times=choosing), counts._replace(times=estimating)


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
