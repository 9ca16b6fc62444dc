"""Long sums are knitted a stretch at a time, so that their memory stays bounded.

A stretch of summands is knitted as one network, of the fragments that any of them reaches. Neighbouring terms of a
local sum reach few fragments between them, so both the memory and the time grow only linearly along a chain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, distinct_rows, in_whole_groups
from qknit.methods.sparse_tables import SparseTable, used_columns

_MOST_ENTRIES = 1 << 20  # of all the tensors of one network; more would gain no speed
_BYTES_PER_ENTRY = 600  # for all its copies and gradients, with room left for the counts


class Stretch(NamedTuple):
    """Some consecutive summands."""

    summands: slice
    fragments: list[int]  # those that any of them reaches


class StretchFinder:
    """Divides summands into stretches that fit the memory.

    Parameters
    ----------
    reaches
        Whether a Pauli term needs a fragment, of shape (Pauli terms, fragments).
    entries
        For each fragment, the size of its tensor for one summand.
    memory
        The limit, in bytes.
    """

    def __init__(self, reaches: SparseTable, entries: Array, memory: int):
        self._reaches = reaches
        self._entries = np.asarray(entries, float)
        self._most_entries = min(_MOST_ENTRIES, memory // _BYTES_PER_ENTRY)

    def whole_outputs(self, output_of_summand: Array) -> Iterator[slice]:
        """Groups of summands whose gradients can be held together. An output's are never split: they share noise."""
        largest_summand = 1 + (self._reaches @ self._entries).max()
        return in_whole_groups(output_of_summand, max(1, int(self._most_entries // largest_summand)))

    def stretches(self, pauli_term_of_summand: Array) -> Iterator[Stretch]:
        """Stretches that cover these summands."""
        start = 0
        length = len(pauli_term_of_summand)
        while start < len(pauli_term_of_summand):
            pauli_terms = pauli_term_of_summand[start : start + length]
            fragments = used_columns(self._reaches[np.unique(pauli_terms)])
            entries = len(pauli_terms) * (1 + self._entries[fragments].sum())
            if entries > self._most_entries and len(pauli_terms) > 1:
                length = len(pauli_terms) // 2
                continue
            yield Stretch(slice(start, start + len(pauli_terms)), fragments.tolist())
            start += len(pauli_terms)
            if 4 * entries <= self._most_entries:  # twice the summands may reach twice the fragments
                length *= 2


class LocalGradients(NamedTuple):
    """How some outputs depend on one fragment's means. An item is an output and an operator on this fragment."""

    keys: Array  # (items, …): the output first, and then whatever names the operator
    gradients: Array  # (rows, items, means of one operator)

    def merged(self) -> "LocalGradients":
        """Summands of one output that are the same on this fragment read the same means, so their gradients add."""
        keys, key_of_item = distinct_rows(self.keys)
        rows, _, means = self.gradients.shape
        gradients = np.zeros((rows, len(keys), means))
        np.add.at(gradients.swapaxes(0, 1), key_of_item, self.gradients.swapaxes(0, 1))
        return LocalGradients(keys, gradients)


class GatheredGradients:
    """Collects each fragment's gradients over the stretches, as a variance can be taken only of a whole output."""

    def __init__(self) -> None:
        self._by_fragment: dict[int, LocalGradients] = {}

    def add(self, fragment: int, part: LocalGradients) -> None:
        """Add those of one stretch."""
        if fragment in self._by_fragment:
            so_far = self._by_fragment[fragment]
            part = LocalGradients(np.vstack([so_far.keys, part.keys]), np.hstack([so_far.gradients, part.gradients]))
        self._by_fragment[fragment] = part.merged()

    def __iter__(self) -> Iterator[tuple[int, LocalGradients]]:
        """Each fragment with all its gradients, in order of output."""
        return iter(self._by_fragment.items())
