"""Observables: real sums of Pauli terms, O = Σₖ cₖ Pₖ.

A *Pauli term* is a product of *factors* on different qubits. Besides the Paulis, a factor may be a projector such as
P0 = |0⟩⟨0|, or a small matrix; see `qknit.circuit.factors`.
"""

from collections.abc import Iterable, Mapping
from itertools import chain, product
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.factors import Factor, MatrixFactor, is_diagonal
from qknit.engine.arrays import Array, group_starts
from qknit.errors import LimitError
from qknit.numerals import count_text
from qknit.wording import option_setting

# (qubit, factor), by rising qubit; empty for the identity. A matrix factor is listed at each of its qubits.
PauliTerm: TypeAlias = tuple[tuple[int, Factor], ...]

_MOST_TERMS_OF_A_PRODUCT = 100_000  # where it has to be multiplied out


class Observable(NamedTuple):
    """A sum of distinct Pauli terms."""

    terms: tuple[tuple[float, PauliTerm], ...]  # each with its coefficient; empty for the observable 0

    @property
    def norm(self) -> float:
        """The sum of the absolute coefficients of all terms but the identity."""
        return sum(abs(coefficient) * _norm_of(pauli_term) for coefficient, pauli_term in self.terms if pauli_term)

    @classmethod
    def from_terms(cls, terms: Iterable[tuple[float, Iterable[tuple[int, Factor]]]]) -> "Observable":
        """The sum of (coefficient, factors) pairs, with identities left out, equal terms merged and zeros dropped."""
        coefficients: dict[PauliTerm, float] = {}
        for coefficient, factors in terms:
            pauli_term = tuple(sorted([(qubit, factor) for qubit, factor in factors if factor != "I"]))
            coefficients[pauli_term] = coefficients.get(pauli_term, 0.0) + coefficient
        return cls(tuple((coefficient, pauli_term) for pauli_term, coefficient in coefficients.items() if coefficient))

    def measurable(self) -> "Observable":
        """The same observable without matrix factors, so that a device can read each term qubit by qubit."""
        if not any(matrix_factors(pauli_term) for _, pauli_term in self.terms):
            return self

        terms = []
        for coefficient, pauli_term in self.terms:
            named = [(qubit, factor) for qubit, factor in pauli_term if isinstance(factor, str)]
            sums = [factor.named_terms for factor in matrix_factors(pauli_term)]
            _check_can_be_multiplied_out(prod(map(len, sums)))
            for chosen in product(*sums):
                weight = prod(weight for weight, _ in chosen)
                terms.append((coefficient * weight, chain(named, *(factors for _, factors in chosen))))
        return Observable.from_terms(terms)


def matrix_factors(pauli_term: PauliTerm) -> list[MatrixFactor]:
    """Those of a term's factors that are matrices, each once."""
    return [factor for qubit, factor in pauli_term if isinstance(factor, MatrixFactor) and qubit == factor.qubits[0]]


def diagonal_by_qubit(pauli_term: PauliTerm) -> dict[int, bool]:
    """The qubits of a Pauli term, and whether it is diagonal on each, as a light cone needs them."""
    return {qubit: is_diagonal(factor) for qubit, factor in pauli_term}


def _norm_of(pauli_term: PauliTerm) -> float:
    return prod(sum(abs(weight) for weight, _ in factor.named_terms) for factor in matrix_factors(pauli_term))


def _check_can_be_multiplied_out(term_count: int) -> None:
    if term_count > _MOST_TERMS_OF_A_PRODUCT:
        raise LimitError(
            f"a device measures Paulis and their projectors, and a product of sums in the observable has "
            f"{count_text(term_count)} such terms, over the limit of {_MOST_TERMS_OF_A_PRODUCT:,}. "
            f"Rotate its qubits into such a basis first, or use {option_setting('method', 'exact')}."
        )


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

    @classmethod
    def to_measure(cls, observables: Mapping[str, Observable]) -> "ObservableSums":
        """The sums over terms that a device can read."""
        return cls({name: observable.measurable() for name, observable in observables.items()})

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
