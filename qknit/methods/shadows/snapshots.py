"""Snapshots of one fragment's Choi state.

A snapshot measures each qubit of the state in the basis of X, Y or Z, and notes the bases and the outcomes (section
3.1). A fragment's snapshots are a table with a *column* for each of those qubits, in the order that `FragmentChannel`
gives.
"""

from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array

# Pauli codes, as in `qknit.circuit.factors`. There 0 is the identity, and those above Z are projectors.
X = 1
Y = 2
Z = 3

BYTES_PER_SNAPSHOT_COLUMN = 6  # while estimating: its basis, its bit and its masks for matching


class SnapshotConfig(NamedTuple):
    """How snapshots are taken."""

    seed: int = 0
    ancillas: bool = False  # a quantum input is half of a Bell pair, and not a random eigenstate (figure 2)
    fixed_cuts: bool = False  # the bases of the cut wires follow a fixed schedule, and are not drawn (section 5)


class Snapshots(NamedTuple):
    """The bases and outcomes of one fragment."""

    bases: Array  # (snapshots, columns) of uint8: the Pauli code of X, Y or Z
    bits: Array  # (snapshots, columns) of uint8: 0 for the eigenvalue +1, and 1 for −1

    def with_measured_bits(self, measured_bits: Array) -> "Snapshots":
        """Planned snapshots, completed by a device's outcomes, of shape (snapshots, measured columns).

        The measured columns are the last ones. Any before them were prepared, so their bits were known in advance.
        """
        prepared_columns = self.bits.shape[1] - measured_bits.shape[1]
        return Snapshots(self.bases, np.hstack([self.bits[:, :prepared_columns], measured_bits]))


def no_snapshots(columns: int) -> Snapshots:
    """An empty table."""
    empty = np.empty((0, columns), np.uint8)
    return Snapshots(empty, empty)


def concatenate_snapshots(tables: list[Snapshots]) -> Snapshots:
    """Several tables of one fragment as one."""
    bases = np.concatenate([table.bases for table in tables])
    bits = np.concatenate([table.bits for table in tables])
    return Snapshots(bases, bits)
