"""The two ends of a run with shots: a request as Pauli terms to measure, and their estimates as a result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import vstack

from qknit.circuit.observables import ObservableSums, PauliTerm
from qknit.engine.arrays import Array
from qknit.methods.outcomes import (
    OutcomeEstimates,
    in_chunks,
    leading_outcomes,
    leading_outcomes_in,
    outcome_projectors,
    outcome_table,
    refuse_whole_state,
)
from qknit.methods.request import Request
from qknit.methods.result import Result, by_key
from qknit.methods.shots.estimate import KnitEstimator
from qknit.methods.shots.pooling import PooledRuns
from qknit.methods.shots.query import Query
from qknit.methods.sparse_tables import sparse_pauli_codes


class RequestedOutputs:
    """What a request asks of the estimator.

    Attributes
    ----------
    pauli_terms
        What the experiment must measure: the observables' distinct terms, and then, if probabilities are asked for, Z
        on all their qubits. Its circuits serve the projectors onto every outcome.
    pauli_term_sizes
        How much each counts when the shots are shared out: the sum of its absolute coefficients, or 1 for that last.
    """

    def __init__(self, request: Request, program_qubits: int):
        refuse_whole_state(request)
        self._request = request
        self._program_qubits = program_qubits
        self._sums = ObservableSums.to_measure(request.observables)
        self._outcome_qubits = request.outcome_qubits(program_qubits)

        self.pauli_terms: list[PauliTerm] = list(self._sums.pauli_terms)
        sizes = np.bincount(self._sums.term_indices, np.abs(self._sums.coefficients)).tolist()
        if self._outcome_qubits:
            self.pauli_terms.append(tuple((qubit, "Z") for qubit in sorted(self._outcome_qubits)))
            sizes.append(1.0)
        self.pauli_term_sizes = np.array(sizes, float)

    @property
    def norm(self) -> float:
        """The largest sum of absolute coefficients in any output, leaving out the identity."""
        return self._request.largest_norm

    def leading_query(self, trial: KnitEstimator | None = None) -> Query:
        """The outputs whose errors decide the shots: the observables, and some of the probabilities.

        A trial's counts, if there are any yet, show which outcomes of many qubits those should be.
        """
        width = len(self._outcome_qubits)
        if not width:
            return self._observables_query()
        if trial is None:
            bits = leading_outcomes(width)
        else:
            bits = leading_outcomes_in(_MeasuredOutcomes(self, PooledRuns.of_one(trial), seed=[]), width)
        outcomes = self.outcomes_query(bits)
        if not self._sums.names:
            return outcomes
        observables = self._observables_query()
        later_outputs = observables.output_count + outcomes.output_of_summand
        return Query(
            output_of_summand=np.concatenate([observables.output_of_summand, later_outputs]),
            weights=np.concatenate([observables.weights, outcomes.weights]),
            pauli_codes=vstack([observables.pauli_codes, outcomes.pauli_codes], format="csr"),
            pauli_term_of_summand=np.concatenate([observables.pauli_term_of_summand, outcomes.pauli_term_of_summand]),
        )

    def result(self, runs: PooledRuns, has_rows: bool, seed: Sequence[int]) -> Result:
        """The values and the probabilities that were asked for, with their errors. The seed is for ``top``."""
        result = Result(shots=runs.shots_taken, circuits=runs.circuit_count)
        if self._sums.names:
            estimate = runs(self._observables_query())
            result = replace(
                result,
                values=by_key(self._sums.names, estimate.values, has_rows),
                errors=by_key(self._sums.names, estimate.errors, has_rows),
            )
        if self._outcome_qubits:
            table = outcome_table(self._request, self._program_qubits, _MeasuredOutcomes(self, runs, seed))
            outcomes = self._request.outcome_keys(table.bits)
            result = replace(
                result,
                probabilities=by_key(outcomes, table.estimates.probabilities, has_rows),
                probability_errors=by_key(outcomes, table.estimates.errors, has_rows),
                missed_bound=table.missed_bound,
            )
        return result

    def outcomes_query(self, bits: Array) -> Query:
        """An output for each outcome, which is its projector alone."""
        all_z = len(self.pauli_terms) - 1
        return Query(
            output_of_summand=np.arange(len(bits)),
            weights=np.ones(len(bits)),
            pauli_codes=outcome_projectors(bits, self._outcome_qubits, self._program_qubits),
            pauli_term_of_summand=np.full(len(bits), all_z),
        )

    def _observables_query(self) -> Query:
        sums = self._sums
        return Query(
            output_of_summand=sums.observable_indices,
            weights=sums.coefficients,
            pauli_codes=sparse_pauli_codes(sums.pauli_terms, self._program_qubits)[sums.term_indices],
            pauli_term_of_summand=sums.term_indices,
        )


class _MeasuredOutcomes:
    """The probabilities of outcomes, as `qknit.methods.outcomes.OutcomeEstimator` has them."""

    def __init__(self, outputs: RequestedOutputs, runs: PooledRuns, seed: Sequence[int]):
        self._outputs = outputs
        self._runs = runs
        self._seed = seed

    def probabilities(self, bits: Array) -> Array:
        return np.hstack([self._runs.values(query) for query in self._queries(bits)])

    def with_errors(self, bits: Array) -> OutcomeEstimates:
        estimates = [self._runs(query) for query in self._queries(bits)]
        probabilities = np.hstack([estimate.values for estimate in estimates])
        errors = np.hstack([estimate.errors for estimate in estimates])
        return OutcomeEstimates(probabilities, errors, unobserved=np.zeros(len(bits), int))

    def split(self) -> tuple["_MeasuredOutcomes", "_MeasuredOutcomes"]:
        parts = self._runs.split(np.random.default_rng(self._seed))
        choosing, estimating = (_MeasuredOutcomes(self._outputs, runs, self._seed) for runs in parts)
        return choosing, estimating

    def _queries(self, bits: Array) -> Iterator[Query]:
        return map(self._outputs.outcomes_query, in_chunks(bits))
