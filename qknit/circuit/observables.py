"""Observables: real sums of products of Paulis and projectors."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.matrices import PAULIS
from qknit.engine.arrays import Array

FACTORS: dict[str, Array] = {**PAULIS, "P0": np.diag([1 + 0j, 0]), "P1": np.diag([0, 1 + 0j])}
DIAGONAL_FACTORS = frozenset(("I", "Z", "P0", "P1"))

FACTOR_NAMES = tuple(FACTORS)  # a factor's place here is its code in a table of letters

PauliTerm: TypeAlias = tuple[tuple[int, str], ...]  # (qubit, factor) by qubit; empty for the identity


class Observable(NamedTuple):
    terms: tuple[tuple[float, PauliTerm], ...]

    @classmethod
    def from_terms(cls, terms: Iterable[tuple[float, Iterable[tuple[int, str]]]]) -> "Observable":
        """With identities left out and equal products merged."""
        merged: dict[PauliTerm, float] = {}
        for coefficient, factors in terms:
            product = tuple(sorted(factor for factor in factors if factor[1] != "I"))
            merged[product] = merged.get(product, 0.0) + coefficient
        return cls(tuple((coefficient, product) for product, coefficient in merged.items() if coefficient))

    @classmethod  # TRANSITIONAL: Observable.of -> from_terms
    def of(cls, terms: Iterable[tuple[float, Iterable[tuple[int, str]]]]) -> "Observable":
        return cls.from_terms(terms)


def pauli_code_table(products: Sequence[PauliTerm], qubits: int) -> Array:
    """The code of each product's factor on each qubit: 0 to 3 for I, X, Y and Z, then the projectors."""
    table, codes = np.zeros((len(products), qubits), np.uint8), {name: code for code, name in enumerate(FACTOR_NAMES)}
    entries = [(row, qubit, codes[name]) for row, product in enumerate(products) for qubit, name in product]
    rows, columns, letters = np.array(entries, np.intp).reshape(-1, 3).T
    table[rows, columns] = letters
    return table


class ObservableSums:
    """Observables as sums of their distinct products: term k is weights[k] × products[members[k]], of owners[k]."""

    def __init__(self, observables: Mapping[str, Observable]):
        self.names = tuple(observables)
        terms = [observable.terms or ((0.0, ()),) for observable in observables.values()]
        self.pauli_terms = list(dict.fromkeys(product for own in terms for _, product in own))
        number = {product: at for at, product in enumerate(self.pauli_terms)}
        self.coefficients = np.array([weight for own in terms for weight, _ in own])
        self.term_indices = np.array([number[product] for own in terms for _, product in own], np.intp)
        self.observable_indices = np.repeat(np.arange(len(terms)), [len(own) for own in terms])
        self._starts = np.flatnonzero(np.diff(self.observable_indices, prepend=-1))
        self.products = self.pauli_terms  # TRANSITIONAL: ObservableSums.products -> pauli_terms
        self.weights = self.coefficients  # TRANSITIONAL: ObservableSums.weights -> coefficients
        self.members = self.term_indices  # TRANSITIONAL: ObservableSums.members -> term_indices
        self.owners = self.observable_indices  # TRANSITIONAL: ObservableSums.owners -> observable_indices

    def __call__(self, values: Array) -> Array:
        """From (..., products) to (..., observables)."""
        if not self.names:
            return values[..., :0]
        sums: Array = np.add.reduceat(values[..., self.term_indices] * self.coefficients, self._starts, axis=-1)
        return sums

    def pull_back(self, cotangent: Array) -> Array:
        """From (..., observables) to (..., products)."""
        weighted: Array = cotangent[..., self.observable_indices] * self.coefficients
        if len(self.term_indices) == len(self.pauli_terms):
            return weighted
        summed = np.zeros((*cotangent.shape[:-1], len(self.pauli_terms)), weighted.dtype)
        np.add.at(summed.T, self.term_indices, weighted.T)
        return summed

    transposed = pull_back  # TRANSITIONAL: ObservableSums.transposed -> pull_back
