"""The two ends of a run with shots: a request as Pauli terms to measure, and their estimates as a result."""

from dataclasses import replace
from functools import partial

import numpy as np

from qknit.circuit.observables import ObservableSums, PauliTerm, pauli_code_table
from qknit.engine.arrays import Array
from qknit.methods.outcomes import every_outcome, outcome_projectors, outcome_table, refuse_whole_state
from qknit.methods.request import Request
from qknit.methods.result import Result, by_key
from qknit.methods.shots.estimate import KnitEstimator, Query
from qknit.simulation.counts import bit_strings

_LEADING_OUTCOME_QUBITS = 10  # the outcomes of at most so many qubits stand for all of them in `leading_query`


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
        self._sums = ObservableSums(request.observables)
        self._outcome_qubits = request.outcome_qubits(program_qubits)

        self.pauli_terms: list[PauliTerm] = list(self._sums.pauli_terms)
        sizes = np.bincount(self._sums.term_indices, np.abs(self._sums.coefficients)).tolist()
        if self._outcome_qubits:
            self.pauli_terms.append(tuple((qubit, "Z") for qubit in sorted(self._outcome_qubits)))
            sizes.append(1.0)
        self.pauli_term_sizes = np.array(sizes, float)

    def leading_query(self) -> Query:
        """The outputs whose errors decide the shots: the observables, or without any the probabilities."""
        if self._sums.names:
            return self._observables_query()
        qubits = min(len(self._outcome_qubits), _LEADING_OUTCOME_QUBITS)
        return self._outcomes_query(every_outcome(qubits))

    def result(self, estimator: KnitEstimator, has_rows: bool) -> Result:
        """The values and the probabilities that were asked for, with their errors."""
        result = Result()
        if self._sums.names:
            estimate = estimator(self._observables_query())
            result = replace(
                result,
                values=by_key(self._sums.names, estimate.values, has_rows),
                errors=by_key(self._sums.names, estimate.errors, has_rows),
            )
        if self._outcome_qubits:
            table = outcome_table(self._request, self._program_qubits, partial(self._estimate_outcomes, estimator))
            outcomes = bit_strings(table.bits)
            result = replace(
                result,
                probabilities=by_key(outcomes, table.probabilities, has_rows),
                probability_errors=by_key(outcomes, table.errors, has_rows),
            )
        return result

    def _observables_query(self) -> Query:
        sums = self._sums
        return Query(
            output_of_summand=sums.observable_indices,
            weights=sums.coefficients,
            pauli_codes=pauli_code_table(sums.pauli_terms, self._program_qubits)[sums.term_indices],
            pauli_term_of_summand=sums.term_indices,
        )

    def _outcomes_query(self, bits: Array) -> Query:
        """An output for each outcome, which is its projector alone."""
        all_z = len(self.pauli_terms) - 1
        return Query(
            output_of_summand=np.arange(len(bits)),
            weights=np.ones(len(bits)),
            pauli_codes=outcome_projectors(bits, self._outcome_qubits, self._program_qubits),
            pauli_term_of_summand=np.full(len(bits), all_z),
        )

    def _estimate_outcomes(self, estimator: KnitEstimator, bits: Array) -> tuple[Array, Array]:
        estimate = estimator(self._outcomes_query(bits))
        return estimate.values, estimate.errors
