"""What measured fragments can say about the outcomes of the whole circuit.

The probability of the bits b on some qubits is the expectation value of the projector |b⟩⟨b|, which is a product of
the factors P0 and P1. So it is knitted as any Pauli term is. Amplitudes and samples are not expectation values, and
cannot be had in this way.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.observables import FACTOR_NAMES
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.methods.request import Request
from qknit.wording import option_name, option_setting

BEAM_STEP_QUBITS = 5  # how many qubits each step of the search for the likeliest outcomes adds

_CODE_OF_P0 = FACTOR_NAMES.index("P0")  # that of P1 is the next

# From outcomes, of shape (outcomes, bits), to their probabilities and standard errors, each of shape (rows, outcomes).
# The outcomes may be prefixes, which have bits for only the first of the qubits that were asked for.
EstimateOutcomes: TypeAlias = Callable[[Array], tuple[Array, Array]]


class OutcomeTable(NamedTuple):
    """Some outcomes, with their estimated probabilities."""

    bits: Array  # (outcomes, qubits asked for), each 0 or 1
    probabilities: Array  # (rows, outcomes)
    errors: Array  # (rows, outcomes): the standard errors


def refuse_whole_state(request: Request) -> None:
    """Raise an `InputError` if amplitudes or samples are asked for."""
    if request.needs_whole_state:
        raise InputError(
            "amplitudes and samples of the whole circuit cannot be had from shots on fragments. "
            f"Ask for {option_name('marginal')} or {option_setting('top', 'K')}, "
            f"or use {option_setting('method', 'knit')}."
        )


def every_outcome(qubits: int) -> Array:
    """All outcomes of so many qubits in counting order, of shape (2^qubits, qubits)."""
    numbers = np.arange(2**qubits)
    bits = np.empty((len(numbers), qubits), np.uint8)
    for qubit in range(qubits):  # a column at a time, as a table of 64-bit numbers would be eight times as large
        bits[:, qubit] = (numbers >> (qubits - 1 - qubit)) & 1
    return bits


def outcome_projectors(bits: Array, qubits: tuple[int, ...], program_qubits: int) -> Array:
    """The projector onto each outcome, as Pauli codes of shape (outcomes, program_qubits).

    Column k of ``bits`` belongs to ``qubits[k]``. Any qubits beyond its last column get the identity.
    """
    pauli_codes = np.zeros((len(bits), program_qubits), np.uint8)
    projected_qubits = list(qubits[: bits.shape[1]])
    pauli_codes[:, projected_qubits] = _CODE_OF_P0 + bits
    return pauli_codes


def outcome_table(request: Request, program_qubits: int, estimate: EstimateOutcomes) -> OutcomeTable:
    """The outcomes that a request asks for: all those of its marginal, or with ``top`` the likeliest."""
    width = len(request.outcome_qubits(program_qubits))
    if request.top:
        return _likeliest_outcomes(request, width, estimate)
    bits = every_outcome(width)
    probabilities, errors = estimate(bits)
    return OutcomeTable(bits, probabilities, errors)


def _likeliest_outcomes(request: Request, width: int, estimate: EstimateOutcomes) -> OutcomeTable:
    """A beam search: continue the likeliest prefixes in every way, a few qubits at a time."""
    prefixes = np.zeros((1, 0), np.uint8)
    while True:
        endings = every_outcome(min(BEAM_STEP_QUBITS, width - prefixes.shape[1]))
        each_prefix = np.repeat(prefixes, len(endings), axis=0)
        each_ending = np.tile(endings, (len(prefixes), 1))
        candidates = np.hstack([each_prefix, each_ending])
        probabilities, errors = estimate(candidates)
        # With several rows of inputs, an outcome is ranked by the row in which it is likeliest.
        ranking = np.argsort(-probabilities.max(axis=0), kind="stable")
        if candidates.shape[1] == width:
            best = ranking[: request.top]
            return OutcomeTable(candidates[best], probabilities[:, best], errors[:, best])
        prefixes = candidates[ranking[: request.beam]]
