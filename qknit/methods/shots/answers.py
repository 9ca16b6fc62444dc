"""The questions that a run with shots asks of its estimator, and the result."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qknit.circuit.observables import FACTOR_NAMES, ObservableSums, PauliTerm, pauli_code_table
from qknit.engine.arrays import Array
from qknit.errors import InputError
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
        letters = outcome_letters(bits, self._outcomes, self._qubits)
        return Query(np.arange(len(bits)), np.ones(len(bits)), letters, np.full(len(bits), product))


def refuse_whole_state(request: Request) -> None:
    if request.amplitudes or request.samples:
        raise InputError(
            "amplitudes and samples of the whole circuit cannot be had from shots on fragments. "
            "Ask for --marginal or --top K, or use --method knit."
        )


def every_outcome(qubits: int) -> Array:
    return (np.arange(2**qubits)[:, None] >> np.arange(qubits)[::-1] & 1).astype(np.uint8)


def outcome_letters(bits: Array, qubits: tuple[int, ...], width: int) -> Array:
    """Projectors onto outcomes of the first of ``qubits``."""
    letters = np.zeros((len(bits), width), np.uint8)
    letters[:, list(qubits[: bits.shape[1]])] = _P0 + bits
    return letters


def outcome_table(
    request: Request, width: int, estimate: Callable[[Array], tuple[Array, Array]]
) -> tuple[Array, Array, Array]:
    """Outcomes with their probabilities and errors: all of them, or the likeliest by a beam search over prefixes."""
    count = len(request.outcome_qubits(width))
    if not request.top:
        return (bits := every_outcome(count)), *estimate(bits)
    bits = np.zeros((1, 0), np.uint8)
    while True:
        more = every_outcome(min(_BEAM_QUBITS, count - bits.shape[1]))
        bits = np.hstack([np.repeat(bits, len(more), axis=0), np.tile(more, (len(bits), 1))])
        values, errors = estimate(bits)
        best = np.argsort(-values.max(axis=0), kind="stable")[: request.top if bits.shape[1] == count else request.beam]
        if (bits := bits[best]).shape[1] == count:
            return bits, values[:, best], errors[:, best]
