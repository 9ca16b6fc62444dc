"""Snapshots that aim for an error: how many to take. `qknit.methods.shot_search` finds that, by the trials made here.

Every snapshot is a circuit to simulate, so a rehearsal takes real ones only while they are few. Beyond that,
`projection` says what they would give.
"""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np

from qknit.devices.rounds import Rounds, complete
from qknit.engine.arrays import Array
from qknit.errors import LimitError
from qknit.methods.figures import LARGEST_LOG10
from qknit.methods.outcomes import LEADING_QUBITS, leading_outcomes
from qknit.methods.rehearsal_budget import most_affordable_shots, seconds_for_a_trial, seconds_of_a_circuit
from qknit.methods.request import Request
from qknit.methods.shadows.bounds import ShadowShots
from qknit.methods.shadows.collection import SnapshotCollection, most_snapshots
from qknit.methods.shadows.estimate import ObservableEstimator, WeightedTerms
from qknit.methods.shadows.projection import ProjectedEstimator
from qknit.methods.shadows.recombine import MOST_CUTS
from qknit.methods.shot_search import first_pilot_shots, rehearse, run_pilots
from qknit.methods.simulated_cost import MOST_SHOTS
from qknit.random_streams import SEED_LIMIT, Stream

_LEAST_SNAPSHOTS = 8  # of each fragment
_LEAST_SAMPLE = 100  # of each fragment, for a projection
_LARGEST_SAMPLE = 5000
_MATCHES_IN_A_PILOT = 2  # that the heaviest Pauli string is expected to have
_MOST_REPLICAS = 8
_LONGEST_PROJECTION = 4  # in trials; most of it is spent only once, on the exact entries
_WIDEST_CHOI_STATE = 20  # columns

_SECONDS_PER_SNAPSHOT_AND_STRING = 1e-10  # of matching
_SECONDS_PER_STRING = 1e-6  # of knitting
_SECONDS_PER_AMPLITUDE_AND_TERM = 2e-8  # of a Choi state
_SECONDS_PER_TRIAL_AND_FRAGMENT = 3e-3


class SnapshotPlanner:
    """Plans the snapshots for the error ``epsilon`` in all that is requested, starting from an ``empty`` collection."""

    def __init__(
        self, empty: SnapshotCollection, request: Request, estimator: str, epsilon: float, formulas: ShadowShots
    ):
        self._empty = empty
        self._channels = empty.graph.channels
        self._request = request
        self._estimator = estimator
        self._epsilon = epsilon
        self._formulas = formulas
        self._trial_count = 0
        self.least_shots = _LEAST_SNAPSHOTS * len(self._channels)
        self.pilot_shots = 0  # that the device has taken for the plan

    @property
    def shots_by_formula(self) -> float:
        """The estimate that needs no trial."""
        return max(self.least_shots, float(10 ** min(self._formulas.log10_estimate, LARGEST_LOG10)))

    @property
    def _can_rehearse(self) -> bool:
        """Whether the fragments can be simulated within a second or two. A fit of their states takes longer."""
        most_columns = max(channel.column_count for channel in self._channels)
        most_cuts = max(len(channel.cuts) for channel in self._channels)
        if self._estimator == "likelihood" or most_columns > _WIDEST_CHOI_STATE or most_cuts > MOST_CUTS:
            return False
        if self._seconds_to_project > _LONGEST_PROJECTION * seconds_for_a_trial(self._empty.settings):
            return False
        return self._sample_size >= _LEAST_SAMPLE * len(self._channels)

    def by_rehearsal(self) -> float | None:
        """The snapshots, from trials on an ideal device; or None, if those would be too much work."""
        if not self._can_rehearse:
            return None
        first = np.array([max(self._first_pilot, (self._request.largest_norm / self._epsilon) ** 2)])
        search = rehearse(self._rehearsal, first, self.least_shots, MOST_SHOTS, self._epsilon)
        try:
            return float(complete(search, device=None)[0])
        except LimitError:
            return None

    def by_pilots(self) -> Rounds[float]:
        """The snapshots, from trials on the device itself."""
        first = np.array([min(self._first_pilot, self.shots_by_formula)])
        shots = yield from run_pilots(self._pilot, first, self.least_shots, self._epsilon)
        return float(shots[0])

    @cached_property
    def _queries(self) -> list[WeightedTerms]:
        """The observables, and the outcomes that stand for those of the request."""
        qubits = self._empty.graph.program.qubits
        queries = []
        if self._request.observables:
            queries.append(WeightedTerms.of_observables(self._request.observables, qubits))
        outcome_qubits = self._request.outcome_qubits(qubits)
        if len(outcome_qubits) > LEADING_QUBITS:
            logging.getLogger("qknit").warning(
                "the snapshots for shadows are forecast by the outcomes of the first %d qubits, and the rest may need "
                "far more",
                LEADING_QUBITS,
            )
        if outcome_qubits:
            queries.append(WeightedTerms.of_outcomes(leading_outcomes(len(outcome_qubits)), outcome_qubits, qubits))
        return queries

    @cached_property
    def _terms_by_fragment(self) -> Array:
        """How many terms reach each."""
        graph = self._empty.graph.as_seen_by(self._estimator)
        reached = [graph.fragments_reached(terms.pauli_codes).indices for terms in self._queries]
        return np.bincount(np.concatenate(reached), minlength=len(self._channels))

    @cached_property
    def _first_pilot(self) -> float:
        # A string of weight w matches one snapshot in 3^w, and one that never matches says nothing.
        log10_to_match = min(self._formulas.largest_degree * np.log10(3), LARGEST_LOG10 / 2)
        to_match = _MATCHES_IN_A_PILOT * len(self._channels) * float(10**log10_to_match)
        return max(self.least_shots, first_pilot_shots(self._request.largest_norm, self._epsilon), to_match)

    @cached_property
    def _string_count(self) -> float:
        return float(self._terms_by_fragment @ [4.0 ** len(channel.cuts) for channel in self._channels])

    @cached_property
    def _sample_size(self) -> int:
        """The most real snapshots of a rehearsal."""
        simulating = np.mean([seconds_of_a_circuit(template) for template in self._empty.templates])
        matching = self._string_count / len(self._channels) * _SECONDS_PER_SNAPSHOT_AND_STRING
        seconds = float(simulating + matching)
        affordable = most_affordable_shots(self._empty.templates, lambda shots: shots * seconds, self._empty.settings)
        fitting = most_snapshots(self._empty.graph, self._empty.settings)
        return int(min(affordable, fitting, _LARGEST_SAMPLE * len(self._channels)))

    @cached_property
    def _seconds_to_project(self) -> float:
        amplitudes = float(self._terms_by_fragment @ [2.0**channel.column_count for channel in self._channels])
        return amplitudes * _SECONDS_PER_AMPLITUDE_AND_TERM + self._string_count * _SECONDS_PER_STRING

    @cached_property
    def _sample(self) -> SnapshotCollection:
        return self._fresh(Stream.REHEARSAL).extended(self._sample_size, device=None)

    @cached_property
    def _projection(self) -> ProjectedEstimator:
        return ProjectedEstimator(self._sample, np.random.default_rng(self._seed(Stream.REHEARSAL)))

    def _rehearsal(self, shots: Array) -> Rounds[Array]:
        """The variance on average over some replicas: parts of the sample, or projections."""
        yield []  # the device is not needed
        seconds = self._seconds_to_project + len(self._channels) * _SECONDS_PER_TRIAL_AND_FRAGMENT
        replicas = int(np.clip(seconds_for_a_trial(self._empty.settings) // seconds, 1, _MOST_REPLICAS))
        share = shots[0] / self._sample_size
        if share > 1:
            self._projection.shots = float(shots[0])
            estimators: list[ObservableEstimator] = [self._projection] * replicas
        else:
            starts = share * np.arange(min(replicas, int(1 / share)))
            estimators = [self._sample.part(start, start + share).estimator for start in starts]
        return np.array([np.mean([self._worst_variance(estimator) for estimator in estimators])])

    def _pilot(self, shots: Array) -> Rounds[Array]:
        collection = yield from self._fresh(Stream.PILOT).extending(int(shots[0]))
        self.pilot_shots += collection.shots
        return np.array([self._worst_variance(collection.estimator)])

    def _worst_variance(self, estimator: ObservableEstimator) -> float:
        return float(max(estimator.estimate(terms, self._estimator).errors.max() for terms in self._queries) ** 2)

    def _fresh(self, stream: Stream) -> SnapshotCollection:
        """An empty collection, whose snapshots will be independent of the run's and of any other trial's."""
        assert self._empty.config is not None
        return replace(self._empty, config=self._empty.config._replace(seed=self._seed(stream)))

    def _seed(self, stream: Stream) -> int:
        assert self._empty.config is not None
        self._trial_count += 1
        return int(np.random.default_rng([self._empty.config.seed, stream, self._trial_count]).integers(SEED_LIMIT))
