"""The questions that a run with shots asks of its estimator, and the result."""

from typing import Any

import numpy as np

from qknit.circuit.observables import FACTOR_NAMES, ObservableSums, PauliTerm, pauli_code_table
from qknit.engine.arrays import Array
from qknit.methods.outcomes import every_outcome, outcome_projectors, outcome_table, refuse_whole_state
from qknit.methods.request import Request
from qknit.methods.result import Result, by_key
from qknit.methods.shots.estimate import KnitEstimator, Query
from qknit.simulation.counts import bit_strings

_P0 = FACTOR_NAMES.index("P0")
_BEAM_QUBITS = 5


class Questions:
    """The products are the observables' own, and then one that measures every qubit whose outcomes are wanted."""

    def __init__(self, request: Request, qubits: int):
        refuse_whole_state(request)
        self._request, self._qubits, self._sums = request, qubits, ObservableSums(request.observables)
        self._outcomes = request.outcome_qubits(qubits)
        self.products: list[PauliTerm] = [
            *self._sums.products,
            *[tuple((q, "Z") for q in sorted(self._outcomes))] * bool(self._outcomes),
        ]
        sizes = np.bincount(self._sums.members, np.abs(self._sums.weights), len(self.products))
        self.sizes: Array = np.where(np.arange(len(sizes)) < len(self._sums.products), sizes, 1.0)

    def query(self) -> Query:
        """What a pilot judges the circuits by."""
        sums, last = self._sums, len(self.products) - 1
        if sums.names:
            return Query(
                sums.owners, sums.weights, pauli_code_table(sums.products, self._qubits)[sums.members], sums.members
            )
        return self._of_outcomes(every_outcome(min(len(self._outcomes), 2 * _BEAM_QUBITS)), last)

    def result(self, estimator: KnitEstimator, has_rows: bool) -> Result:
        sections: dict[str, Any] = {}
        if self._sums.names:
            values, errors, *_ = estimator(self.query())
            sections |= {
                "values": by_key(self._sums.names, values, has_rows),
                "errors": by_key(self._sums.names, errors, has_rows),
            }
        if self._outcomes:
            bits, values, errors = outcome_table(
                self._request, self._qubits, lambda own: estimator(self._of_outcomes(own, len(self.products) - 1))[:2]
            )
            keys = bit_strings(bits)
            sections |= {
                "probabilities": by_key(keys, values, has_rows),
                "probability_errors": by_key(keys, errors, has_rows),
            }
        return Result(**sections)

    def _of_outcomes(self, bits: Array, product: int) -> Query:
        letters = outcome_projectors(bits, self._outcomes, self._qubits)
        return Query(np.arange(len(bits)), np.ones(len(bits)), letters, np.full(len(bits), product))


# TRANSITIONAL: answers.outcome_letters -> qknit.methods.outcomes.outcome_projectors
outcome_letters = outcome_projectors
# TRANSITIONAL: answers.outcome_table, answers.refuse_whole_state -> qknit.methods.outcomes
__all__ = ["Questions", "outcome_letters", "outcome_table", "refuse_whole_state"]
