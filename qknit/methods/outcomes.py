"""What measured fragments can say about the outcomes of the whole circuit.

The probability of the bits b on some qubits is the expectation value of the projector |b⟩⟨b|, which is a product of
the factors P0 and P1. So it is knitted as any Pauli term is. Amplitudes and samples are not expectation values, and
cannot be had in this way.

The outcomes that look likeliest are partly those that were lucky, so estimates from the same shots would be too high.
They are therefore chosen by a third of the shots, and estimated from the rest. Only an outcome that is so far ahead
that luck had no part in choosing it is estimated from all of them.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from qknit.circuit.factors import FACTOR_NAMES
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.methods.request import Request
from qknit.methods.result import warn_if_unproved
from qknit.methods.sparse_tables import SparseTable
from qknit.simulation.counts import every_outcome
from qknit.wording import option_name, option_setting

BEAM_STEP_QUBITS = 5  # how many qubits each step of the search for the likeliest outcomes adds
CHOOSING_SHARE = 1 / 3  # of the shots
LEADING_QUBITS = 8  # the shots are planned by every outcome of at most so many qubits

_WIDENING = 8  # of the beam, for a second search if the first proves nothing
_CLEAR_LEAD = 4  # in standard errors, over the best outcome that was not chosen
_LEADING_BEAM = 4  # of the search for outcomes by which to plan the shots
_BITS_AT_ONCE = 1 << 20
_CODE_OF_P0 = FACTOR_NAMES.index("P0")  # that of P1 is the next


class OutcomeEstimates(NamedTuple):
    """The estimated probabilities of some outcomes."""

    probabilities: Array  # (rows, outcomes)
    errors: Array  # (rows, outcomes): the standard errors
    unobserved: Array  # (outcomes,): for a shadow, how many Pauli strings each needs that no snapshot measured


class OutcomeEstimator(Protocol):
    """Some shots, as they bear on outcomes.

    Outcomes are given as bits of shape (outcomes, bits). They may be prefixes, which have bits for only the first of
    the qubits that were asked for.
    """

    def probabilities(self, bits: Array) -> Array:
        """Of shape (rows, outcomes)."""

    def with_errors(self, bits: Array) -> OutcomeEstimates:
        """The same, with their errors."""

    def split(self) -> tuple["OutcomeEstimator", "OutcomeEstimator"]:
        """Two independent parts of the shots, of which the first has the `CHOOSING_SHARE`."""


class OutcomeTable(NamedTuple):
    """Some outcomes, with their estimates."""

    bits: Array  # (outcomes, qubits asked for), each 0 or 1
    estimates: OutcomeEstimates
    missed_bound: float = 0.0  # as in a `Result`


def refuse_whole_state(request: Request) -> None:
    """Raise an `InputError` if amplitudes or samples are asked for."""
    if request.needs_whole_state:
        raise InputError(
            "amplitudes and samples of the whole circuit cannot be had from shots on fragments. "
            f"Ask for {option_name('marginal')} or {option_setting('top', 'K')}, "
            f"or use {option_setting('method', 'knit')}."
        )


def leading_outcomes(qubits: int) -> Array:
    """The outcomes whose errors decide the shots: all of them, or for many qubits those of the first few."""
    return every_outcome(min(qubits, LEADING_QUBITS))


def leading_outcomes_in(estimator: OutcomeEstimator, qubits: int) -> Array:
    """The same once there are some shots: for many qubits, the few that look likeliest, which have the most noise."""
    if qubits <= LEADING_QUBITS:
        return every_outcome(qubits)
    outcomes, _ = _beam_search(_LEADING_BEAM, _LEADING_BEAM, qubits, estimator)
    return outcomes


def in_chunks(bits: Array) -> Iterator[Array]:
    """Some outcomes at a time, so that their projectors take little memory."""
    length = max(1, _BITS_AT_ONCE // bits.shape[1])
    return (bits[start : start + length] for start in range(0, len(bits), length))


def outcome_projectors(bits: Array, qubits: tuple[int, ...], program_qubits: int) -> SparseTable:
    """The projector onto each outcome, as Pauli codes of shape (outcomes, program_qubits).

    Column k of ``bits`` belongs to ``qubits[k]``. Any qubits beyond its last column get the identity.
    """
    outcomes, width = bits.shape
    qubit_of_entry = np.tile(qubits[:width], outcomes)
    row_starts = width * np.arange(outcomes + 1)
    return csr_array(((_CODE_OF_P0 + bits).ravel(), qubit_of_entry, row_starts), shape=(outcomes, program_qubits))


def outcome_table(request: Request, program_qubits: int, estimator: OutcomeEstimator) -> OutcomeTable:
    """The outcomes that a request asks for: all those of its marginal, or with ``top`` the likeliest."""
    width = len(request.outcome_qubits(program_qubits))
    if request.top:
        return _likeliest_outcomes(request, width, estimator)
    bits = every_outcome(width)
    return OutcomeTable(bits, estimator.with_errors(bits))


def _likeliest_outcomes(request: Request, width: int, estimator: OutcomeEstimator) -> OutcomeTable:
    choosing_part, estimating_part = estimator.split()
    outcomes, missed_bound = _beam_search(request.top, request.beam, width, choosing_part)
    if missed_bound:
        outcomes, missed_bound = _beam_search(request.top, _WIDENING * request.beam, width, choosing_part)
    warn_if_unproved(missed_bound)
    candidates = outcomes[: request.top + 1]
    chosen = candidates[: request.top]

    is_clear = np.ones(len(chosen), bool)
    if len(candidates) > len(chosen):
        probabilities, errors, _ = choosing_part.with_errors(candidates)
        least = (probabilities - _CLEAR_LEAD * errors / np.sqrt(2)).max(axis=0)
        most = (probabilities + _CLEAR_LEAD * errors / np.sqrt(2)).max(axis=0)
        is_clear = least[:-1] > most[-1]

    parts = []
    for shots, some in ((estimator, chosen[is_clear]), (estimating_part, chosen[~is_clear])):
        if len(some):
            parts.append(shots.with_errors(some))
    bits = np.vstack([chosen[is_clear], chosen[~is_clear]])
    estimates = OutcomeEstimates(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
    ranking = _ranking(estimates.probabilities)
    return OutcomeTable(bits[ranking], OutcomeEstimates(*(array[..., ranking] for array in estimates)), missed_bound)


def _beam_search(top: int, beam: int, width: int, estimator: OutcomeEstimator) -> tuple[Array, float]:
    """Outcomes from the likeliest down, found by continuing the likeliest prefixes, a few qubits at a time.

    With them comes the probability of the likeliest prefix that was dropped, or 0 if the first ``top`` all beat that.
    """
    prefixes = np.zeros((1, 0), np.uint8)
    largest_dropped = 0.0
    while prefixes.shape[1] < width:
        endings = every_outcome(min(BEAM_STEP_QUBITS, width - prefixes.shape[1]))
        each_prefix = np.repeat(prefixes, len(endings), axis=0)
        each_ending = np.tile(endings, (len(prefixes), 1))
        candidates = np.hstack([each_prefix, each_ending])

        probabilities = estimator.probabilities(candidates)
        ranking = _ranking(probabilities)
        prefixes = candidates[ranking[:beam]]
        ranked = probabilities.max(axis=0)[ranking]
        largest_dropped = max(largest_dropped, float(ranked[beam:].max(initial=0)))

    is_proved = largest_dropped <= ranked[:top].min()
    return prefixes, 0.0 if is_proved else largest_dropped


def _ranking(probabilities: Array) -> Array:
    """With several rows of inputs, an outcome is ranked by the row in which it is likeliest."""
    return np.argsort(-probabilities.max(axis=0), kind="stable")
