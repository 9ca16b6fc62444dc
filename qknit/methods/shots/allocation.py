"""The second stage: which circuits run at these parameters and inputs, and what share of the shots each deserves.

Every circuit needs a shot, so no row of inputs may have more circuits than shots. All terms of all cuts are run if that
is possible. Otherwise terms are drawn at random, as many as the shots allow. They are also drawn where a shot for every
circuit would be wasteful: weak cuts have many terms that together deserve only a few.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.methods.shots.cells import tabulate_cells
from qknit.methods.shots.design import ROW, CutWeights, Design, ModelTerms, Terms
from qknit.methods.shots.drawn_terms import LEAST_DRAWS, cuts_to_draw, draw_terms, most_draws, some_of_the_draws
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.importance import circuit_importance
from qknit.methods.shots.sharing import ShotSharing
from qknit.methods.shots.variance_bounds import log_variance_of_plain_sampling
from qknit.wording import counted

# As factors on the variance. Summing pairs every shot of a fragment with every shot of its neighbour, and so wins back
# a good deal; a lone fragment has no such gain.
_TOLERATED_WASTE = 1.25
_TOLERATED_WASTE_OF_ONE_FRAGMENT = 1.02

# Added to the seed, to give these purposes random numbers of their own. A draw adds its size, which is at least 2.
_FEWER_DRAWS = 0
_TRIAL_DRAWS = 1


class ShotAllocation(NamedTuple):
    """The circuits of a run. Each list has an item for each subexperiment."""

    design: Design
    template_rows: list[Array]  # (circuits, inputs of the template): the row that picks each circuit
    importance: list[Array]  # (circuits,): above zero, and in proportion to the shots that each should get


def allocate(
    experiment: Experiment,
    params: Array,
    inputs: Array,
    pauli_term_sizes: Array,
    shots: int,
    seed: Sequence[int],
    model_terms: ModelTerms | None = None,
) -> ShotAllocation:
    """Choose the circuits to run.

    Parameters
    ----------
    experiment
        The subexperiments and their cuts.
    params, inputs
        The program's parameters, and its inputs of shape (rows, entries).
    pauli_term_sizes
        How much each of the experiment's Pauli terms counts, such as the absolute value of its coefficient.
    shots
        How many there are for each row of inputs.
    seed
        For drawing terms.
    model_terms
        Those of a reduced model, if the experiment has partition gates. They are all run, and no cuts are drawn.

    Raises
    ------
    InputError
        If the shots are too few even for the fewest draws.
    """
    weights = experiment.cut_weights(params, inputs)
    idle_weights = [decomposition.idle_weights for decomposition in experiment.decompositions]
    cuts = CutWeights(weights, idle_weights, experiment.needs_cut)

    if model_terms is not None:
        terms = Terms.without_draws(len(model_terms.sizes))
        allocation = _list_circuits(experiment, inputs, pauli_term_sizes, cuts, terms, model_terms)
        circuits = _most_circuits_of_a_row(allocation.design, len(inputs))
        if circuits > shots:
            raise _too_few_shots(shots, circuits)
        return allocation

    drawn_cuts = cuts_to_draw(experiment, weights, shots)
    with_most_draws = partial(_with_most_draws, experiment, inputs, pauli_term_sizes, cuts, shots)
    every_cut = list(range(len(weights)))
    if drawn_cuts == every_cut:
        return with_most_draws(every_cut, seed)

    # The choice is made on draws of its own. If it depended on those that are run, it would bias them.
    trial = with_most_draws(drawn_cuts, [*seed, _TRIAL_DRAWS])
    if _is_wasteful(experiment, trial, pauli_term_sizes, len(inputs), shots):
        with suppress(InputError):  # the shots may be too few for even two draws
            return with_most_draws(every_cut, seed)
    return with_most_draws(drawn_cuts, seed) if drawn_cuts else trial


def _with_most_draws(
    experiment: Experiment,
    inputs: Array,
    pauli_term_sizes: Array,
    cuts: CutWeights,
    shots: int,
    drawn_cuts: list[int],
    seed: Sequence[int],
) -> ShotAllocation:
    """The circuits for as many draws of these cuts as the shots allow."""
    weights = cuts.weights
    terms = draw_terms(experiment, weights, drawn_cuts, most_draws(experiment, drawn_cuts, shots), seed)
    generator = np.random.default_rng([*seed, _FEWER_DRAWS])
    # How many distinct circuits some draws give is known only once they are made, so some are dropped until they fit.
    while True:
        allocation = _list_circuits(experiment, inputs, pauli_term_sizes, cuts, terms)
        circuits = _most_circuits_of_a_row(allocation.design, len(inputs))
        if circuits <= shots:
            return allocation
        draws = int(terms.draw_counts.sum())
        if draws <= LEAST_DRAWS:
            break
        # Fewer in proportion to the excess, and by at least a quarter so that the search soon ends.
        fewer_draws = max(LEAST_DRAWS, min(draws * shots // circuits, draws * 3 // 4))
        terms = some_of_the_draws(terms, fewer_draws, generator)

    every_cut = list(range(len(weights)))
    if drawn_cuts == every_cut:
        raise _too_few_shots(shots, circuits)
    return _with_most_draws(experiment, inputs, pauli_term_sizes, cuts, shots, every_cut, seed)


def _is_wasteful(
    experiment: Experiment, allocation: ShotAllocation, pauli_term_sizes: Array, rows: int, shots: int
) -> bool:
    """Whether the circuits that get more than their share starve the others so, that drawing every cut does better."""
    sharing = ShotSharing(allocation.design, rows)
    importance = np.concatenate([np.empty(0), *allocation.importance])
    shares = sharing.shares(importance)
    # The variance, if all circuits are equally noisy, as a multiple of that with shots in exact proportion.
    waste = shots * sharing.sum_by_row(shares**2 / sharing.whole_shots(shots, importance))
    tolerated = _TOLERATED_WASTE if len(experiment.subexperiments) > 1 else _TOLERATED_WASTE_OF_ONE_FRAGMENT
    if waste.max() <= tolerated:
        return False

    # Drawing every cut gives at most the variance of plain sampling. Without its waste this allocation would give at
    # most that too, or (Σ importance)² if that is less. So it loses if the waste outweighs the gap between the two.
    log_of_plain = log_variance_of_plain_sampling(experiment, allocation.design.cuts.weights, pauli_term_sizes)
    log_without_waste = min(log_of_plain, 2 * np.log(sharing.sum_by_row(importance).max()))
    return bool(np.log(waste.max() / tolerated) + log_without_waste > log_of_plain)


def _list_circuits(
    experiment: Experiment,
    inputs: Array,
    pauli_term_sizes: Array,
    cuts: CutWeights,
    terms: Terms,
    model_terms: ModelTerms | None = None,
) -> ShotAllocation:
    """Every circuit that has any importance for these terms."""
    fragments = []
    template_rows = []
    importances = []
    for subexperiment in experiment.subexperiments:
        fragment, settings = tabulate_cells(subexperiment, terms, model_terms)
        importance = circuit_importance(
            subexperiment,
            fragment,
            cuts=cuts,
            terms=terms,
            model_terms=model_terms,
            pauli_term_sizes=pauli_term_sizes,
            rows=len(inputs),
        )
        circuits = np.argwhere(importance)
        row, setting, basis = circuits.T
        fragments.append(fragment._replace(circuits=circuits))
        template_rows.append(subexperiment.rows_for(inputs[row], settings[setting], subexperiment.bases[basis]))
        importances.append(importance[row, setting, basis])
    return ShotAllocation(Design(fragments, cuts, terms), template_rows, importances)


def _most_circuits_of_a_row(design: Design, rows: int) -> int:
    circuits_per_row = np.zeros(rows, int)
    for fragment in design.fragments:
        circuits_per_row += np.bincount(fragment.circuits[:, ROW], minlength=rows)
    return int(circuits_per_row.max(initial=0))


def _too_few_shots(shots: int, circuits: int) -> InputError:
    verb = "is" if shots == 1 else "are"
    return InputError(
        f"{counted(shots, 'shot')} {verb} too few: this needs at least {circuits:,}, one for each circuit."
    )
