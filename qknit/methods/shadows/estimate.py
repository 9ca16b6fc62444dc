"""Observables with standard errors, from the snapshots of every fragment.

An observable is O = Σ_P α_P P, and each ⟨P⟩ is knitted from one tensor T_f for each fragment (equation 13, in
`recombine`). The estimators differ in how they get T_f, and in how they get the error.

- ``mean`` and ``median`` take each entry from the snapshots that measured it (`matching`). The fragments are measured
  independently, so to first order their variances add: Var O = Σ_f Var(Σ ∂O/∂T_f · T_f).
- ``likelihood`` fits each Choi state (`likelihood`). The error is the scatter of O over bootstrap replicas of the fits.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qknit import progress
from qknit.engine.arrays import Array, in_whole_groups
from qknit.errors import LimitError
from qknit.methods.recombine import Knitter
from qknit.methods.shadows.channels import FragmentChannel, FragmentGraph
from qknit.methods.shadows.likelihood import BOOTSTRAP_REPLICAS, MOST_COLUMNS, ChoiFit, fit_choi_state
from qknit.methods.shadows.matching import Matches, SnapshotMatcher
from qknit.methods.shadows.recombine import MOST_CUTS, LocalTerms, knit_terms, split_terms
from qknit.methods.shadows.snapshots import Snapshots
from qknit.random_streams import Stream
from qknit.wording import option_setting

_TENSOR_ENTRIES_AT_ONCE = 1 << 22  # over all fragments; bounds the memory of one pass
_MEDIAN_VARIANCE_RATIO = np.pi / 2  # the variance of a median of means, over that of the mean


class WeightedTerms(NamedTuple):
    """Some observables, as one list of all their Pauli terms."""

    observable_indices: Array  # (terms,): whose term each one is; these count up from 0
    coefficients: Array  # (terms,): the α_P
    pauli_codes: Array  # (terms, qubits)

    def sum_by_observable(self, by_term: Array) -> Array:
        """From a number for each term to their total for each observable."""
        return np.bincount(self.observable_indices, by_term)


class ShadowEstimates(NamedTuple):
    """What the snapshots say about some observables."""

    values: Array  # (observables,)
    errors: Array  # (observables,): one standard error
    unobserved: Array  # (observables,): how many of the Pauli strings that it needs no snapshot has measured


class ObservableEstimator:
    """Estimates observables from one fixed set of snapshots, and keeps what can serve the next call."""

    def __init__(self, graph: FragmentGraph, snapshots: Sequence[Snapshots], knitter: Knitter, seed: int):
        self._graph = graph
        self._snapshots = snapshots
        self._knitter = knitter
        self._seed = seed
        self._fit_of_fragment: dict[int, ChoiFit] = {}

    def estimate(self, terms: WeightedTerms, estimator: str) -> ShadowEstimates:
        """Estimate by ``"mean"``, ``"median"`` or ``"likelihood"``."""
        estimates = []
        with progress.task("estimating", len(terms.coefficients)) as advance:
            for some_terms in _in_passes(terms, self._terms_at_once(estimator)):
                if estimator == "likelihood":
                    estimates.append(self._by_likelihood(some_terms))
                else:
                    estimates.append(self._by_matching(some_terms, takes_median=estimator == "median"))
                advance(len(some_terms.coefficients))
        return ShadowEstimates(
            values=np.concatenate([some.values for some in estimates]),
            errors=np.concatenate([some.errors for some in estimates]),
            unobserved=np.concatenate([some.unobserved for some in estimates]),
        )

    def _terms_at_once(self, estimator: str) -> int:
        entries_per_term: int = sum(4 ** min(len(channel.cuts), MOST_CUTS) for channel in self._graph.channels)
        if estimator == "likelihood":
            entries_per_term *= 1 + BOOTSTRAP_REPLICAS
        return max(1, _TENSOR_ENTRIES_AT_ONCE // entries_per_term)

    def _by_matching(self, terms: WeightedTerms, takes_median: bool) -> ShadowEstimates:
        parts = split_terms(self._graph, terms.pauli_codes)
        matches_of_part = []
        tensors = []
        for part in parts:
            matcher = self._matchers[part.fragment]
            matches = matcher.matches(part.pauli_codes)
            tensor = matcher.medians_of_means(part.pauli_codes) if takes_median else matches.means()
            matches_of_part.append(matches)
            tensors.append(tensor[None])
        knitted = knit_terms(self._knitter, parts, tensors, len(terms.coefficients))

        variances = self._propagated_variances(terms, parts, matches_of_part, knitted.gradients)
        if takes_median:
            variances = variances * _MEDIAN_VARIANCE_RATIO
        # An entry that was never observed counts as 0. Where two fragments both have such entries, each makes the
        # gradient by the other 0, and the value would look certain. So the error is at least the term's unknown share.
        unobserved = _unobserved_strings(parts, matches_of_part, len(terms.coefficients))
        least_variances = terms.sum_by_observable(terms.coefficients**2 * unobserved.largest_shares**2)
        return ShadowEstimates(
            values=terms.sum_by_observable(terms.coefficients * knitted.values[0]),
            errors=np.sqrt(np.maximum(variances, least_variances)),
            unobserved=terms.sum_by_observable(unobserved.counts).astype(int),
        )

    def _propagated_variances(
        self, terms: WeightedTerms, parts: list[LocalTerms], matches_of_part: list[Matches], gradients: list[Array]
    ) -> Array:
        """Each observable's variance, to first order in the noise of the fragments' means."""
        variances = np.zeros(terms.observable_indices[-1] + 1)
        for part, matches, gradient in zip(parts, matches_of_part, gradients, strict=True):
            variances += self._matchers[part.fragment].variances(
                pauli_codes=part.pauli_codes[part.local_of_term],
                matches=matches.take(part.local_of_term),
                weights=gradient * terms.coefficients[:, None],
                observable_indices=terms.observable_indices,
            )
        return variances

    @cached_property
    def _matchers(self) -> list[SnapshotMatcher]:
        return [
            SnapshotMatcher(snapshots, len(channel.cuts))
            for snapshots, channel in zip(self._snapshots, self._graph.channels, strict=True)
        ]

    def _by_likelihood(self, terms: WeightedTerms) -> ShadowEstimates:
        parts = split_terms(self._graph, terms.pauli_codes)
        for part in parts:  # before any time is spent on a fit
            _check_can_be_fitted(self._graph.channels[part.fragment])
        tensors = [self._fit(part.fragment).tensors(part.pauli_codes) for part in parts]
        knitted = knit_terms(self._knitter, parts, tensors, len(terms.coefficients))

        # The first row is from the fits to all the snapshots, and the others from the bootstrap.
        values, *replicas = [terms.sum_by_observable(terms.coefficients * by_term) for by_term in knitted.values]
        errors = np.zeros(len(values))
        if replicas:  # there are none if every term is the identity
            deviations = np.array(replicas) - values
            errors = np.sqrt(np.mean(np.square(deviations), axis=0))
        return ShadowEstimates(values, errors, unobserved=np.zeros(len(values), int))

    def _fit(self, fragment: int) -> ChoiFit:
        if fragment not in self._fit_of_fragment:
            seed = [self._seed, Stream.LIKELIHOOD_START, fragment]
            self._fit_of_fragment[fragment] = fit_choi_state(self._snapshots[fragment], seed)
        return self._fit_of_fragment[fragment]


class _UnobservedStrings(NamedTuple):
    """The entries of the fragments' tensors that a term needs, but that no snapshot matches."""

    counts: Array  # (terms,): how many, over all fragments
    largest_shares: Array  # (terms,): their share of the needed entries, in the fragment where it is largest


def _unobserved_strings(parts: list[LocalTerms], matches_of_part: list[Matches], terms: int) -> _UnobservedStrings:
    counts = np.zeros(terms)
    largest_shares = np.zeros(terms)
    for part, matches in zip(parts, matches_of_part, strict=True):
        is_needed = part.factors != 0
        has_no_match = matches.counts[part.local_of_term] == 0
        missing = (is_needed & has_no_match).sum(axis=1)
        counts += missing
        largest_shares = np.maximum(largest_shares, missing / is_needed.sum(axis=1))
    return _UnobservedStrings(counts, largest_shares)


def _in_passes(terms: WeightedTerms, terms_at_once: int) -> Iterator[WeightedTerms]:
    """About so many terms at a time. An observable is never split, because its terms share their snapshots' noise."""
    indices = terms.observable_indices
    for stretch in in_whole_groups(indices, terms_at_once):
        yield WeightedTerms(
            observable_indices=indices[stretch] - indices[stretch.start],
            coefficients=terms.coefficients[stretch],
            pauli_codes=terms.pauli_codes[stretch],
        )


def _check_can_be_fitted(channel: FragmentChannel) -> None:
    if channel.column_count > MOST_COLUMNS:
        raise LimitError(
            f"fragment {channel.name} has {channel.column_count} qubits in its Choi state, over the limit of "
            f"{MOST_COLUMNS}. Use {option_setting('estimator', 'mean')}."
        )
