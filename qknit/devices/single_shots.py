"""Batches in which each row is a single shot, as the snapshots of a classical shadow are.

A real device charges by the circuit, and a small fragment has few distinct settings. So equal rows are merged into one
circuit with many shots, and its outcomes are dealt out to the rows afterwards.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qknit.devices.interface import CircuitBatch
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.simulation.counts import Counts


class MergedBatch(NamedTuple):
    """A batch without repeated circuits, and the way back to the rows that it was made from."""

    batch: CircuitBatch
    circuit_of_row: Array  # (original rows,)


def merge_equal_rows(batch: CircuitBatch) -> MergedBatch:
    """Equal single-shot rows as one circuit each. A batch of any other kind stays as it is."""
    if batch.first_snapshot is None:
        return MergedBatch(batch, np.arange(len(batch.rows)))
    rows, circuit_of_row, shots = np.unique(batch.rows, axis=0, return_inverse=True, return_counts=True)
    return MergedBatch(batch._replace(rows=rows, shots=shots), circuit_of_row)


def deal_out_shots(counts: Counts, circuit_of_row: Array, seed: Sequence[int]) -> Counts:
    """From the counts of merged circuits to one outcome for each original row.

    Counts come sorted by outcome. They are shuffled, or the early snapshots would differ from the late ones. If a
    device has taken more shots than it was asked for, as one that twirls does, a random choice of them is used.
    """
    line_of_shot = np.repeat(np.arange(len(counts.times)), counts.times.astype(np.int64))
    shuffled_lines = np.random.default_rng(seed).permutation(line_of_shot)

    # Sorted by circuit, the shots and the rows pair off.
    lines_by_circuit = shuffled_lines[np.argsort(counts.circuit[shuffled_lines], kind="stable")]
    lines_by_circuit = lines_by_circuit[_is_needed(counts.circuit[lines_by_circuit], np.bincount(circuit_of_row))]
    rows_by_circuit = np.argsort(circuit_of_row, kind="stable")
    row_count = len(circuit_of_row)
    bits = np.empty((row_count, counts.bits.shape[1]), np.uint8)
    bits[rows_by_circuit] = counts.bits[lines_by_circuit]
    return Counts(circuit=np.arange(row_count), bits=bits, times=np.ones(row_count, np.int64))


def _is_needed(circuit_of_shot: Array, rows_by_circuit: Array) -> Array:
    """For shots in order of circuit: whether each is among the first of its circuit, as many as that has rows."""
    shots_by_circuit = np.bincount(circuit_of_shot, minlength=len(rows_by_circuit))
    if (shots_by_circuit < rows_by_circuit).any():
        raise InputError("the device gave fewer shots than it was asked for, but each snapshot needs one.")
    first_shots = np.cumsum(shots_by_circuit) - shots_by_circuit
    ranks = np.arange(len(circuit_of_shot)) - first_shots[circuit_of_shot]
    is_needed: Array = ranks < rows_by_circuit[circuit_of_shot]
    return is_needed


def uniform_rows(seed: Sequence[int], first_row: int, rows: int, columns: int) -> Array:
    """Some rows of the endless table of uniform random numbers that a seed stands for.

    A row does not depend on how many are drawn at a time, so two collections of snapshots equal one of their total.

    >>> bool((uniform_rows([1], 0, 5, 3)[2:] == uniform_rows([1], 2, 3, 3)).all())
    True
    """
    bit_generator = np.random.PCG64(seed).advance(first_row * columns)
    return np.random.Generator(bit_generator).random((rows, columns))
