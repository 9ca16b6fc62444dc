"""Terms drawn at random, for cuts that have too many to run them all.

The circuits of a fragment multiply with each cut on it, and soon outnumber the shots. Such cuts are then sampled: each
draw picks one term of every drawn cut, with a probability in proportion to its absolute weight. `design.term_weights`
divides by that probability again, so the estimate has no bias.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from qknit.engine.arrays import Array
from qknit.methods.shots.design import Terms
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.subexperiments import Subexperiment

LEAST_DRAWS = 2  # fewer would say nothing of the spread between draws
MOST_TERMS = 200_000  # distinct ones

_LARGEST_TENSOR = 1 << 19  # entries; the cuts of a larger fragment are drawn whatever the shots
# A tensor that has a drawn cut is repeated for every combination, so the rest of it must be small: two wires' worth.
_LARGEST_REPEATED_TENSOR = 36


def cuts_to_draw(experiment: Experiment, cut_weights: list[Array], shots: int) -> list[int]:
    """The cuts of the largest fragments, until the rest fit in memory and have no more circuits than shots."""
    subexperiments = experiment.subexperiments
    all_circuit_counts = experiment.circuit_counts(cut_weights)
    drawn_cuts: set[int] = set()
    while True:
        chosen = [subexperiment for subexperiment in subexperiments if _is_too_large(subexperiment, drawn_cuts)]
        if not chosen:
            circuit_counts = experiment.circuit_counts(cut_weights, drawn_cuts)
            reducible = [
                number for number, subexperiment in enumerate(subexperiments) if _cuts_of(subexperiment) - drawn_cuts
            ]
            circuits_of_least_draws = map(min, all_circuit_counts, (LEAST_DRAWS * count for count in circuit_counts))
            if sum(circuits_of_least_draws) <= shots or not reducible:
                return sorted(drawn_cuts)
            busiest = sorted(reducible, key=lambda number: circuit_counts[number])[-1]
            chosen = [subexperiments[busiest]]
        for subexperiment in chosen:
            drawn_cuts |= _cuts_of(subexperiment)


def fits_without_draws(experiment: Experiment) -> bool:
    """Whether every fragment's whole tensor can be held, so that with enough shots no cut is drawn."""
    return not any(_is_too_large(subexperiment, set()) for subexperiment in experiment.subexperiments)


def most_draws(experiment: Experiment, drawn_cuts: Sequence[int], shots: int) -> int:
    """The draws that the shots allow, if each takes a shot in every basis of every fragment that has a drawn cut."""
    shots_of_a_draw = 0
    for subexperiment in experiment.subexperiments:
        if not _cuts_of(subexperiment).isdisjoint(drawn_cuts):
            shots_of_a_draw += len(subexperiment.bases)
    return max(LEAST_DRAWS, shots // max(1, shots_of_a_draw))


def draw_terms(
    experiment: Experiment, cut_weights: list[Array], drawn_cuts: Sequence[int], draws: int, seed: Sequence[int]
) -> Terms:
    """The distinct terms among so many draws, or among fewer if they would be too many to hold.

    All rows of inputs and all Pauli terms share them.
    """
    if not drawn_cuts:
        return Terms.without_draws(1)
    distributions = []  # by drawn cut: (variants of side 0, variants of side 1)
    for cut in drawn_cuts:
        weights = experiment.mean_absolute_weights(cut_weights, cut)
        distributions.append(weights / weights.sum())

    while True:
        terms = _draw_cut_by_cut(drawn_cuts, distributions, draws, np.random.default_rng([*seed, draws]))
        if terms is not None:
            return terms
        draws = max(MOST_TERMS, draws // 4)


def some_of_the_draws(terms: Terms, draws: int, generator: np.random.Generator) -> Terms:
    """So many of the draws, picked at random.

    This is how draws are made fewer until their circuits fit the shots. To draw afresh would favour the samples with
    few distinct terms, and so the heavy terms. But the mean of a random part is on average the mean of the whole,
    whatever it was about the whole that decided to take a part.
    """
    kept = generator.multivariate_hypergeometric(terms.draw_counts.astype(np.int64), draws)
    is_kept = kept > 0
    return terms._replace(
        variants=terms.variants[is_kept],
        draw_counts=kept[is_kept].astype(float),
        probabilities=terms.probabilities[is_kept],
    )


def _draw_cut_by_cut(
    drawn_cuts: Sequence[int], distributions: list[Array], draws: int, generator: np.random.Generator
) -> Terms | None:
    """The draws that agree so far are shared out among the next cut's terms, so the work does not grow with them.

    Gives None as soon as there are more than `MOST_TERMS` distinct ones.
    """
    variants = np.zeros((1, 0, 2), np.int16)
    draw_counts = np.array([draws])
    probabilities = np.ones(1)
    for distribution in distributions:
        pairs = np.argwhere(distribution).astype(np.int16)
        probability_of_pair = distribution[distribution > 0]
        shared_out = generator.multinomial(draw_counts, probability_of_pair)
        earlier, pair = np.nonzero(shared_out)
        if len(pair) > MOST_TERMS:
            return None
        variants = np.concatenate([variants[earlier], pairs[pair, None]], axis=1)
        draw_counts = shared_out[earlier, pair]
        probabilities = probabilities[earlier] * probability_of_pair[pair]
    return Terms(
        drawn_cuts=np.array(drawn_cuts, int),
        variants=variants,
        draw_counts=draw_counts.astype(float),
        probabilities=probabilities,
    )


def _cuts_of(subexperiment: Subexperiment) -> set[int]:
    return {location.cut for location in subexperiment.locations}


def _is_too_large(subexperiment: Subexperiment, drawn_cuts: set[int]) -> bool:
    """Whether the fragment's tensor would have too many entries, if only these cuts were drawn."""
    entries = prod(size for (cut, _), size in subexperiment.leg_sizes.items() if cut not in drawn_cuts)
    if not _cuts_of(subexperiment).isdisjoint(drawn_cuts):
        return entries > _LARGEST_REPEATED_TENSOR
    return entries > _LARGEST_TENSOR
