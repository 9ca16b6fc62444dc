"""Observables: real sums of products of Paulis and projectors."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.gates import PAULIS
from qknit.engine.arrays import Array

FACTORS: dict[str, Array] = {**PAULIS, "P0": np.diag([1 + 0j, 0]), "P1": np.diag([0, 1 + 0j])}
DIAGONAL_FACTORS = frozenset(("I", "Z", "P0", "P1"))

FACTOR_NAMES = tuple(FACTORS)  # a factor's place here is its code in a table of letters

PauliTerm: TypeAlias = tuple[tuple[int, str], ...]  # (qubit, factor) by qubit; empty for the identity


class Observable(NamedTuple):
    terms: tuple[tuple[float, PauliTerm], ...]

    @classmethod
    def of(cls, terms: Iterable[tuple[float, Iterable[tuple[int, str]]]]) -> "Observable":
        """With identities left out and equal products merged."""
        merged: dict[PauliTerm, float] = {}
        for coefficient, factors in terms:
            product = tuple(sorted(factor for factor in factors if factor[1] != "I"))
            merged[product] = merged.get(product, 0.0) + coefficient
        return cls(tuple((coefficient, product) for product, coefficient in merged.items() if coefficient))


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
        self.products = list(dict.fromkeys(product for own in terms for _, product in own))
        number = {product: at for at, product in enumerate(self.products)}
        self.weights = np.array([weight for own in terms for weight, _ in own])
        self.members = np.array([number[product] for own in terms for _, product in own], np.intp)
        self.owners = np.repeat(np.arange(len(terms)), [len(own) for own in terms])
        self._starts = np.flatnonzero(np.diff(self.owners, prepend=-1))

    def __call__(self, values: Array) -> Array:
        """From (..., products) to (..., observables)."""
        if not self.names:
            return values[..., :0]
        sums: Array = np.add.reduceat(values[..., self.members] * self.weights, self._starts, axis=-1)
        return sums

    def transposed(self, cotangent: Array) -> Array:
        """From (..., observables) to (..., products)."""
        weighted: Array = cotangent[..., self.owners] * self.weights
        if len(self.members) == len(self.products):
            return weighted
        summed = np.zeros((*cotangent.shape[:-1], len(self.products)), weighted.dtype)
        np.add.at(summed.T, self.members, weighted.T)
        return summed
