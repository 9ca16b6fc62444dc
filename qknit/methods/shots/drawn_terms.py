"""Terms drawn at random, for cuts that have too many to run them all.

The circuits of a fragment multiply with each cut on it, and soon outnumber the shots. Such cuts are then sampled: each
draw picks one term of every drawn cut, with a probability in proportion to its absolute weight. `design.term_weights`
divides by that probability again, so the estimate has no bias.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from qknit.engine.arrays import Array, distinct_rows
from qknit.methods.shots.design import Terms
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.subexperiments import Subexperiment

LEAST_DRAWS = 2  # fewer would say nothing of the spread between draws
MOST_DRAWS = 200_000

_LARGEST_TENSOR = 1 << 19  # entries; the cuts of a larger fragment are drawn whatever the shots
# A tensor that has a drawn cut is repeated for every combination, so the rest of it must be small: two wires' worth.
_LARGEST_REPEATED_TENSOR = 36


def cuts_to_draw(experiment: Experiment, cut_weights: list[Array], shots: int) -> list[int]:
    """The cuts of the largest fragments, until the rest fit in memory and have no more circuits than shots."""
    subexperiments = experiment.subexperiments
    drawn_cuts: set[int] = set()
    while True:
        chosen = [subexperiment for subexperiment in subexperiments if _is_too_large(subexperiment, drawn_cuts)]
        if not chosen:
            circuit_counts = experiment.circuit_counts(cut_weights, drawn_cuts)
            reducible = [
                number for number, subexperiment in enumerate(subexperiments) if _cuts_of(subexperiment) - drawn_cuts
            ]
            if sum(circuit_counts) <= shots or not reducible:
                return sorted(drawn_cuts)
            busiest = sorted(reducible, key=lambda number: circuit_counts[number])[-1]
            chosen = [subexperiments[busiest]]
        for subexperiment in chosen:
            drawn_cuts |= _cuts_of(subexperiment)


def most_draws(experiment: Experiment, drawn_cuts: Sequence[int], shots: int) -> int:
    """The draws that the shots allow, if each gives one new circuit to every fragment that has a drawn cut."""
    fragments = sum(not _cuts_of(subexperiment).isdisjoint(drawn_cuts) for subexperiment in experiment.subexperiments)
    affordable = shots // max(1, fragments)
    return min(MOST_DRAWS, max(LEAST_DRAWS, affordable))


def draw_terms(
    experiment: Experiment, cut_weights: list[Array], drawn_cuts: Sequence[int], draws: int, seed: Sequence[int]
) -> Terms:
    """The distinct terms among so many draws. All rows of inputs and all Pauli terms share them."""
    if not drawn_cuts:
        return Terms.without_draws(1)
    generator = np.random.default_rng([*seed, draws])
    distributions = []  # by drawn cut: (variants of side 0, variants of side 1)
    choices = []  # by drawn cut: (draws,), flat indices into its distribution
    for cut in drawn_cuts:
        weights = experiment.mean_absolute_weights(cut_weights, cut)
        distribution = weights / weights.sum()
        distributions.append(distribution)
        choices.append(generator.choice(distribution.size, draws, p=distribution.ravel()))
    distinct_choices, term_of_draw = distinct_rows(np.column_stack(choices))

    variants = []
    probabilities = []
    for chosen, distribution in zip(distinct_choices.T, distributions, strict=True):
        a, b = np.divmod(chosen, distribution.shape[1])
        variants.append(np.column_stack([a, b]))
        probabilities.append(distribution[a, b])
    return Terms(
        drawn_cuts=np.array(drawn_cuts, int),
        variants=np.stack(variants, axis=1),
        draw_counts=np.bincount(term_of_draw).astype(float),
        probabilities=np.prod(probabilities, axis=0),
    )


def _cuts_of(subexperiment: Subexperiment) -> set[int]:
    return {location.cut for location in subexperiment.locations}


def _is_too_large(subexperiment: Subexperiment, drawn_cuts: set[int]) -> bool:
    """Whether the fragment's tensor would have too many entries, if only these cuts were drawn."""
    legs = [location for location in subexperiment.locations if location.cut not in drawn_cuts]
    entries = prod(location.variant_count for location in legs)
    if len(legs) < len(subexperiment.locations):
        return entries > _LARGEST_REPEATED_TENSOR
    return entries > _LARGEST_TENSOR
