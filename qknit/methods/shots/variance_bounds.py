"""Bounds on an output's variance with one shot in all, from the cuts' weights alone. N shots divide them by N.

An output is O = Σ_P c_P P. Let γ_P be that of all the cuts in the light cone of P, and γ_fP that of only those among
them that touch fragment f.

    the worst case           (Σ_P |c_P| γ_P)²
    plain sampling           that, times the F fragments: each draw of a term takes a shot on every one of them
    the graph of fragments   (Σ_f Σ_P |c_P| γ_fP)², over the P that reach f

The last is for qknit's own estimator when no cut is drawn, and follows from `importance`. Along a chain it grows as the
square of the length, where the others grow exponentially. It leaves out the products of two fragments' noise, which
fall as 1 / N². The bounds can pass the range of a float, so they are handled as logarithms.
"""

from math import log
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, group_starts
from qknit.methods.figures import LARGEST_LOG10
from qknit.methods.shots.drawn_terms import fits_without_draws
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.query import Query


class ShotBounds(NamedTuple):
    """The shots that bring the worst output to some error, by the formulas at the top."""

    log10_worst_case: float
    log10_expected: float  # the least of the other two that holds

    @property
    def expected(self) -> float:
        """The latter itself, as far as a float can hold it."""
        return float(10 ** min(self.log10_expected, LARGEST_LOG10))


def shot_bounds(experiment: Experiment, cut_weights: list[Array], query: Query, epsilon: float) -> ShotBounds:
    """For the error ``epsilon`` in each of the query's outputs."""

    def log10_shots(log_gammas: Array) -> float:
        by_summand = log_gammas[query.pauli_term_of_summand] + _log(np.abs(query.weights))
        by_output = np.logaddexp.reduceat(by_summand, group_starts(query.output_of_summand))
        return max(0.0, 2 * (float(by_output.max()) - log(epsilon)) / log(10))

    log_gammas = _log_gammas_of_cones(experiment, cut_weights)
    log10_expected = log10_shots(log_gammas + _log_fragments(experiment) / 2)
    if fits_without_draws(experiment):
        log10_expected = min(log10_expected, log10_shots(_log_gammas_by_graph(experiment, cut_weights)))
    return ShotBounds(log10_worst_case=log10_shots(log_gammas), log10_expected=log10_expected)


def log_variance_of_plain_sampling(experiment: Experiment, cut_weights: list[Array], pauli_term_sizes: Array) -> float:
    """The natural logarithm of the second formula, for one sum of all the experiment's Pauli terms."""
    log_sum = np.logaddexp.reduce(_log_gammas_of_cones(experiment, cut_weights) + _log(pauli_term_sizes))
    return 2 * float(log_sum) + _log_fragments(experiment)


def _log_gammas_of_cones(experiment: Experiment, cut_weights: list[Array]) -> Array:
    """ln γ_P for each Pauli term; and −∞ for the identity, which has no error."""
    pauli_terms = np.arange(experiment.pauli_codes.shape[0])
    is_identity = np.diff(experiment.pauli_codes.indptr) == 0
    return np.where(is_identity, -np.inf, experiment.log_gammas(cut_weights, pauli_terms, range(len(cut_weights))))


def _log_gammas_by_graph(experiment: Experiment, cut_weights: list[Array]) -> Array:
    """ln Σ_f γ_fP for each Pauli term."""
    logs = np.full(experiment.pauli_codes.shape[0], -np.inf)
    for subexperiment in experiment.subexperiments:
        pauli_terms = subexperiment.pauli_terms
        near_cuts = sorted({location.cut for location in subexperiment.locations})
        logs[pauli_terms] = np.logaddexp(logs[pauli_terms], experiment.log_gammas(cut_weights, pauli_terms, near_cuts))
    return logs


def _log_fragments(experiment: Experiment) -> float:
    return log(max(1, len(experiment.subexperiments)))


def _log(sizes: Array) -> Array:
    logs: Array = np.log(sizes, where=sizes > 0, out=np.full(len(sizes), -np.inf))
    return logs
