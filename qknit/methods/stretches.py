"""Long sums are knitted a stretch at a time, so that their memory stays bounded.

A stretch of summands is knitted as one network, of the fragments that any of them reaches. Neighbouring terms of a
local sum reach few fragments between them, so both the memory and the time grow only linearly along a chain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, in_whole_groups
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
