"""Observables: real sums of Pauli terms, O = Σₖ cₖ Pₖ.

A *Pauli term* is a product of one-qubit *factors*, each on a qubit of its own. Besides the Paulis, a factor may be one
of the projectors P0 = |0⟩⟨0| and P1 = |1⟩⟨1|.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.matrices import PAULIS
from qknit.engine.arrays import Array, group_starts

FACTORS: dict[str, Array] = {**PAULIS, "P0": np.diag([1 + 0j, 0]), "P1": np.diag([0, 1 + 0j])}
DIAGONAL_FACTORS = frozenset(("I", "Z", "P0", "P1"))

# Where factors are held in arrays, each is its place in this tuple: its *Pauli code*.
FACTOR_NAMES = tuple(FACTORS)
_CODE_OF_FACTOR = {name: code for code, name in enumerate(FACTOR_NAMES)}

PauliTerm: TypeAlias = tuple[tuple[int, str], ...]  # (qubit, factor's name), by rising qubit; empty for the identity


class Observable(NamedTuple):
    """A sum of distinct Pauli terms."""

    terms: tuple[tuple[float, PauliTerm], ...]  # each with its coefficient; empty for the observable 0

    @property
    def norm(self) -> float:
        """The sum of the absolute coefficients of all terms but the identity."""
        return sum(abs(coefficient) for coefficient, pauli_term in self.terms if pauli_term)

    @classmethod
    def from_terms(cls, terms: Iterable[tuple[float, Iterable[tuple[int, str]]]]) -> "Observable":
        """The sum of (coefficient, factors) pairs, with identities left out, equal terms merged and zeros dropped."""
        coefficients: dict[PauliTerm, float] = {}
        for coefficient, factors in terms:
            pauli_term = tuple(sorted([(qubit, name) for qubit, name in factors if name != "I"]))
            coefficients[pauli_term] = coefficients.get(pauli_term, 0.0) + coefficient
        return cls(tuple((coefficient, pauli_term) for pauli_term, coefficient in coefficients.items() if coefficient))


def diagonal_by_qubit(pauli_term: PauliTerm) -> dict[int, bool]:
    """The qubits of a Pauli term, and whether it is diagonal on each, as a light cone needs them."""
    return {qubit: factor in DIAGONAL_FACTORS for qubit, factor in pauli_term}


def pauli_code_table(pauli_terms: Sequence[PauliTerm], qubits: int) -> Array:
    """The code of each term's factor on each qubit, of shape (terms, qubits): 0 to 5 for I, X, Y, Z, P0 and P1."""
    rows = []
    columns = []
    codes = []
    for row, pauli_term in enumerate(pauli_terms):
        for qubit, name in pauli_term:
            rows.append(row)
            columns.append(qubit)
            codes.append(_CODE_OF_FACTOR[name])
    table = np.zeros((len(pauli_terms), qubits), np.uint8)
    table[rows, columns] = codes
    return table


class ObservableSums:
    """Several observables as sums over one list of Pauli terms, so that a term which they share is evaluated once.

    The observables' terms, one after another, are the *summands*. Summand k adds
    ``coefficients[k] * pauli_terms[term_indices[k]]`` to the observable ``names[observable_indices[k]]``.
    """

    def __init__(self, observables: Mapping[str, Observable]):
        index_of_term: dict[PauliTerm, int] = {}
        coefficients = []
        term_indices = []
        summand_counts = []
        for observable in observables.values():
            # np.add.reduceat cannot form an empty sum, so the observable 0 is written as 0 times the identity.
            summands = observable.terms or ((0.0, ()),)
            summand_counts.append(len(summands))
            for coefficient, pauli_term in summands:
                coefficients.append(coefficient)
                term_indices.append(index_of_term.setdefault(pauli_term, len(index_of_term)))

        self.names = tuple(observables)
        self.pauli_terms = list(index_of_term)  # the distinct ones, in order of first use
        self.coefficients = np.array(coefficients)  # (summands,)
        self.term_indices = np.array(term_indices, np.intp)  # (summands,)
        self.observable_indices = np.repeat(np.arange(len(observables)), summand_counts)  # (summands,), rising
        self._first_summands = group_starts(self.observable_indices)  # of each observable

    def __call__(self, term_values: Array) -> Array:
        """The observables' values from those of the terms: from shape (..., Pauli terms) to (..., observables)."""
        if not self.names:
            return term_values[..., :0]
        summands = term_values[..., self.term_indices] * self.coefficients
        sums: Array = np.add.reduceat(summands, self._first_summands, axis=-1)
        return sums

    def pull_back(self, cotangent: Array) -> Array:
        """The transpose of a call, for gradients: from shape (..., observables) to (..., Pauli terms)."""
        by_summand: Array = cotangent[..., self.observable_indices] * self.coefficients
        if len(self.term_indices) == len(self.pauli_terms):  # no term is shared, so the summands are the terms
            return by_summand
        by_term = np.zeros((*cotangent.shape[:-1], len(self.pauli_terms)), by_summand.dtype)
        np.add.at(by_term.T, self.term_indices, by_summand.T)
        return by_term
