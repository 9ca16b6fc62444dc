"""Observables with standard errors, from the snapshots of every fragment.

An observable is O = Σ_P α_P P, and each ⟨P⟩ is knitted from one tensor T_f for each fragment (equation 13, in
`recombine`). The estimators differ in how they get T_f, and in how they get the error.

- ``unbiased``, ``mean`` and ``median`` take each entry from the snapshots that measured it (`matching`). The fragments
  are measured independently, so to first order their variances add: Var O = Σ_f Var(Σ ∂O/∂T_f · T_f).
  `qknit.methods.sensitivity` corrects those gradients for few snapshots.
- ``likelihood`` fits each Choi state (`likelihood`). The error is the scatter of O over bootstrap replicas of the fits.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qknit import progress
from qknit.circuit.observables import Observable, ObservableSums
from qknit.engine.arrays import Array
from qknit.errors import LimitError
from qknit.methods.gathered_gradients import GatheredGradients, LocalGradients
from qknit.methods.outcomes import outcome_projectors
from qknit.methods.rare_outcomes import Variances
from qknit.methods.recombine import Knitter
from qknit.methods.sensitivity import MeasuredMeans, gradients_for_errors, measured_means
from qknit.methods.shadows.channels import FragmentGraph
from qknit.methods.shadows.likelihood import BOOTSTRAP_REPLICAS, MOST_COLUMNS, ChoiFit, fit_choi_state
from qknit.methods.shadows.matching import SnapshotMatcher
from qknit.methods.shadows.recombine import MOST_CUTS, LocalTerms, knit_terms, split_terms
from qknit.methods.shadows.snapshots import BYTES_PER_SNAPSHOT_COLUMN, SnapshotConfig, Snapshots
from qknit.methods.sparse_tables import SparseTable, sparse_pauli_codes, used_columns
from qknit.methods.stretches import StretchFinder
from qknit.random_streams import Stream
from qknit.wording import option_setting

_MEDIAN_VARIANCE_RATIO = np.pi / 2  # the variance of a median of means, over that of the mean
_LEAST_SPARE_SHARE = 0.1  # of the memory


class WeightedTerms(NamedTuple):
    """Some observables, as one list of all their Pauli terms."""

    observable_indices: Array  # (terms,): whose term each one is; these count up from 0
    coefficients: Array  # (terms,): the α_P
    pauli_codes: SparseTable  # (terms, qubits)

    @classmethod
    def of_observables(cls, observables: Mapping[str, Observable], program_qubits: int) -> "WeightedTerms":
        """In the order of their names."""
        sums = ObservableSums.to_measure(observables)
        distinct_codes = sparse_pauli_codes(sums.pauli_terms, program_qubits)
        return cls(sums.observable_indices, sums.coefficients, distinct_codes[sums.term_indices])

    @classmethod
    def of_outcomes(cls, bits: Array, qubits: tuple[int, ...], program_qubits: int) -> "WeightedTerms":
        """An outcome's probability is the value of its projector, which is an observable of one term."""
        return cls(np.arange(len(bits)), np.ones(len(bits)), outcome_projectors(bits, qubits, program_qubits))

    def sum_by_observable(self, by_term: Array) -> Array:
        """From a number for each term to their total for each observable."""
        return np.bincount(self.observable_indices, by_term)


class ShadowEstimates(NamedTuple):
    """What the snapshots say about some observables."""

    values: Array  # (observables,)
    errors: Array  # (observables,): one standard error
    unobserved: Array  # (observables,): how many of the Pauli strings that it needs no snapshot has measured


class _Stretch(NamedTuple):
    """Some consecutive terms, split over the fragments that they reach."""

    terms: slice  # among those of the observables at hand
    parts: list[LocalTerms]


class MatchedTensor(NamedTuple):
    """One fragment's tensor for each term. All arrays have the shape (terms, cut strings)."""

    measured: MeasuredMeans  # with an axis of one replica in front
    is_unobserved: Array  # whether the term needs the entry, but no snapshot matches it
    noise_factors: Array  # by which the estimator multiplies the noise of the plain mean


class ObservableEstimator:
    """Estimates observables from one fixed set of snapshots, and keeps what can serve the next call."""

    allows_for_unseen = True  # see `qknit.methods.rare_outcomes`

    def __init__(self, graph: FragmentGraph, snapshots: Sequence[Snapshots], knitter: Knitter, config: SnapshotConfig):
        self._graph = graph
        self._snapshots = snapshots
        self._knitter = knitter
        self._config = config
        self._fit_of_fragment: dict[int, ChoiFit] = {}

    def estimate(self, terms: WeightedTerms, estimator: str) -> ShadowEstimates:
        """Estimate by ``"unbiased"``, ``"mean"``, ``"median"`` or ``"likelihood"``."""
        replicas = 1 + BOOTSTRAP_REPLICAS if estimator == "likelihood" else 1
        entries = [replicas * 4 ** min(len(channel.cuts), MOST_CUTS) for channel in self._graph.channels]
        graph = self._graph.as_seen_by(estimator)
        check_can_be_estimated(graph, terms.pauli_codes, estimator)
        finder = StretchFinder(graph.fragments_reached(terms.pauli_codes), np.array(entries), self._spare_memory)

        estimates = []
        with progress.task("estimating", len(terms.coefficients)) as advance:
            for group in finder.whole_outputs(terms.observable_indices):
                indices = terms.observable_indices[group]
                some = WeightedTerms(indices - indices[0], terms.coefficients[group], terms.pauli_codes[group])
                stretches = _stretches(graph, some, finder, first_term=group.start)
                if estimator == "likelihood":
                    estimates.append(self._by_likelihood(some, stretches))
                else:
                    estimates.append(self._by_matching(some, stretches, estimator))
                advance(len(indices))
        return ShadowEstimates(*map(np.concatenate, zip(*estimates, strict=True)))

    @property
    def _spare_memory(self) -> int:
        """What the snapshots leave for knitting, in bytes."""
        held = BYTES_PER_SNAPSHOT_COLUMN * sum(snapshots.bits.size for snapshots in self._snapshots)
        return max(self._knitter.memory - held, int(_LEAST_SPARE_SHARE * self._knitter.memory))

    def _by_matching(self, terms: WeightedTerms, stretches: Iterator[_Stretch], estimator: str) -> ShadowEstimates:
        values, unobserved, unknown_shares = np.zeros((3, len(terms.coefficients)))
        gathered = GatheredGradients()
        for which, parts in stretches:
            tensors = [self._matched_tensor(part, estimator) for part in parts]
            measured = [tensor.measured for tensor in tensors]
            knit = partial(knit_terms, self._knitter, parts, terms.coefficients[which])
            knitted = knit([fragment.means for fragment in measured])
            values[which] = knitted.values[0]

            gradients = gradients_for_errors(knit, measured, knitted)
            for part, tensor, gradient in zip(parts, tensors, gradients, strict=True):
                keys = np.column_stack([terms.observable_indices[which], part.pauli_codes[part.local_of_term]])
                weights = gradient * tensor.noise_factors
                gathered.add(part.fragment, LocalGradients(keys[part.is_reached], weights[:, part.is_reached]))

                missing = tensor.is_unobserved.sum(axis=1)
                unobserved[which] += missing
                unknown_shares[which] = np.maximum(unknown_shares[which], missing / (part.factors != 0).sum(axis=1))

        variances = self._variances(gathered, observables=terms.observable_indices[-1] + 1)
        if estimator == "median":
            variances = variances * _MEDIAN_VARIANCE_RATIO
        # An entry that was never observed counts as 0, and many such make the gradients by the others too small. So the
        # error is at least the term's unknown share, in the fragment where that is largest.
        least_variances = terms.sum_by_observable((terms.coefficients * unknown_shares) ** 2)
        return ShadowEstimates(
            values=terms.sum_by_observable(values),
            errors=np.sqrt(np.maximum(variances, least_variances)),
            unobserved=terms.sum_by_observable(unobserved).astype(int),
        )

    def _matched_tensor(self, part: LocalTerms, estimator: str) -> MatchedTensor:
        matcher = self._matchers[part.fragment]
        matches = matcher.matches(part.pauli_codes)
        is_observed = matches.counts > 0
        steps = 1 / np.maximum(matches.counts, 1)
        steps[~part.pauli_codes.any(axis=1), 0] = 0  # the identity is 1 for certain
        means, variances, _ = measured_means(matches.means(), matches.mean_squares(), steps)

        noise_factors = np.ones(means.shape)
        if estimator == "median":
            means = matcher.medians_of_means(part.pauli_codes)
        elif estimator == "unbiased":
            chances = matcher.chances_of_a_match(part.pauli_codes)
            means = means / chances
            # Where nothing matched, the variance is what it would be on average.
            noise_factors = np.where(is_observed, 1 / chances, 1 / np.sqrt(chances))

        by_term = [array[None, part.local_of_term] for array in (means, variances * noise_factors**2, steps)]
        return MatchedTensor(
            measured=MeasuredMeans(*by_term),
            is_unobserved=~is_observed[part.local_of_term] & (part.factors != 0),
            noise_factors=noise_factors[part.local_of_term],
        )

    def _variances(self, gathered: GatheredGradients, observables: int) -> Array:
        """Each observable's variance, from its gradients by the fragments' means."""
        variances = Variances.zeros((observables,))
        for fragment, (keys, weights) in gathered:
            pauli_codes = keys[:, 1:].astype(np.uint8)
            self._matchers[fragment].add_variances(variances, pauli_codes, weights[0], keys[:, 0].copy())
        return variances.total() if self.allows_for_unseen else variances.lopsided

    @cached_property
    def _matchers(self) -> list[SnapshotMatcher]:
        return [
            SnapshotMatcher(snapshots, len(channel.cuts), self._config.fixed_cuts)
            for snapshots, channel in zip(self._snapshots, self._graph.channels, strict=True)
        ]

    def _by_likelihood(self, terms: WeightedTerms, stretches: Iterator[_Stretch]) -> ShadowEstimates:
        # The first row is from the fits to all the snapshots, and the others from the bootstrap.
        by_term = np.zeros((1 + BOOTSTRAP_REPLICAS, len(terms.coefficients)))
        for which, parts in stretches:
            tensors = [self._fit(part.fragment).tensors(part.pauli_codes)[:, part.local_of_term] for part in parts]
            by_term[:, which] = knit_terms(self._knitter, parts, terms.coefficients[which], tensors).values

        values, *replicas = map(terms.sum_by_observable, by_term)
        errors = np.sqrt(np.mean(np.square(np.array(replicas) - values), axis=0))
        return ShadowEstimates(values, errors, unobserved=np.zeros(len(values), int))

    def _fit(self, fragment: int) -> ChoiFit:
        if fragment not in self._fit_of_fragment:
            seed = [self._config.seed, Stream.LIKELIHOOD_START, fragment]
            self._fit_of_fragment[fragment] = fit_choi_state(self._snapshots[fragment], seed)
        return self._fit_of_fragment[fragment]


def _stretches(
    graph: FragmentGraph, terms: WeightedTerms, finder: StretchFinder, first_term: int
) -> Iterator[_Stretch]:
    for which, fragments in finder.stretches(first_term + np.arange(len(terms.coefficients))):
        yield _Stretch(which, split_terms(graph, terms.pauli_codes[which], fragments))


def check_can_be_estimated(graph: FragmentGraph, pauli_codes: SparseTable, estimator: str) -> None:
    """Raise a `LimitError` if these Pauli terms reach a fragment that is too large for the estimator."""
    for fragment in used_columns(graph.fragments_reached(pauli_codes)):
        channel = graph.channels[fragment]
        if len(channel.cuts) > MOST_CUTS:
            raise LimitError(
                f"fragment {channel.name} has {len(channel.cuts)} cut wires, counting two for each cut gate, "
                f"over the limit of {MOST_CUTS}."
            )
        if estimator == "likelihood" and channel.column_count > MOST_COLUMNS:
            raise LimitError(
                f"fragment {channel.name} has {channel.column_count} qubits in its Choi state, over the limit of "
                f"{MOST_COLUMNS}. Use {option_setting('estimator', 'mean')}."
            )
