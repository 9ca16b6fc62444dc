"""The paper's estimator: a Pauli string's mean over the snapshots that measured it.

Snapshots lie along the bits of machine words, so that 64 are matched at once.
"""

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.bits import ones, packed
from qknit.engine.jit import jit
from qknit.methods.shadows.channels import Snapshots

_GROUPS = 8  # of the median of means: 2 ln(2 / δ) at δ = 0.05


class Matcher:
    """A product has letters on a fragment's qubits, and is wanted with every Pauli string on the cut wires."""

    def __init__(self, snapshots: Snapshots, cuts: int):
        recipes, bits = snapshots.recipes.T, snapshots.bits.T
        self._cuts, self._count = cuts, recipes.shape[1]
        # By column and letter: the snapshots that match; those where the factor is not 0; those where it is −1.
        everywhere, nowhere, z = np.ones_like(bits), np.zeros_like(bits), recipes == 3
        planes = [(everywhere, everywhere, nowhere), *((recipes == code, everywhere, bits) for code in (1, 2, 3))]
        planes += [(z, 1 - bits, nowhere), (z, bits, nowhere)]
        self._planes = np.ascontiguousarray(packed(np.array(planes, np.uint8)).transpose(2, 0, 1, 3))

    def tallies(self, letters: Array, within: Array | None = None) -> tuple[Array, Array]:
        """Of shape (products, 4^cuts): the sum over matching snapshots, and their number."""
        everything = self._planes[0, 0, 0]
        sums, counts = np.zeros((2, len(letters), 4**self._cuts))
        _tally(self._planes, letters, self._cuts, everything if within is None else within, sums, counts)
        return sums, counts

    def medians(self, letters: Array) -> Array:
        """Over the groups of snapshots that hold a match."""
        groups = packed(np.arange(self._count) % _GROUPS == np.arange(_GROUPS)[:, None])
        sums, counts = np.array([self.tallies(letters, group) for group in groups]).transpose(1, 0, 2, 3)
        means, filled = (
            np.sort(np.where(counts > 0, sums / np.maximum(counts, 1), np.inf), axis=0),
            (counts > 0).sum(axis=0),
        )
        middle = np.take_along_axis(means, np.maximum(0, [(filled - 1) // 2, filled // 2]), axis=0)
        return np.where(filled > 0, middle.mean(axis=0), 0.0)

    def variances(
        self, letters: Array, owners: Array, slopes: Array, sums: Array, counts: Array, outputs: int
    ) -> Array:
        """Of Σ slope · mean for each owner, from each snapshot's influence on it. Owners are in order."""
        variances = np.zeros(outputs)
        _add_variances(self._planes, letters, self._cuts, owners, slopes, sums, counts, variances)
        return variances


@jit
def _combine(planes: Array, letters: Array, product: int, cuts: int, entry: int, into: Array) -> None:
    """From the letters alone if ``entry`` is −1, into rows 0 to 2; or from those and an entry's Paulis, into 3 to 5."""
    base = 0 if entry < 0 else 3
    for part in range(3):
        for k in range(planes.shape[3]):
            into[base + part, k] = planes[0, 0, part, k] if entry < 0 else into[part, k]
    for column in range(cuts if entry < 0 else 0, len(planes) if entry < 0 else cuts):
        letter = letters[product, column - cuts] if entry < 0 else entry >> 2 * (cuts - 1 - column) & 3
        if letter:
            for k in range(planes.shape[3]):
                into[base, k] &= planes[column, letter, 0, k]
                into[base + 1, k] &= planes[column, letter, 1, k]
                into[base + 2, k] ^= planes[column, letter, 2, k]


@jit
def _tally(planes: Array, letters: Array, cuts: int, within: Array, sums: Array, counts: Array) -> None:
    masks = np.empty((6, planes.shape[3]), np.uint64)
    for product in range(len(letters)):
        _combine(planes, letters, product, cuts, -1, masks)
        for entry in range(4**cuts):
            _combine(planes, letters, product, cuts, entry, masks)
            count, total = 0, 0
            for k in range(len(within)):
                matching = masks[3, k] & within[k]
                count += ones(matching)
                total += ones(matching & masks[4, k]) - 2 * ones(matching & masks[4, k] & masks[5, k])
            sums[product, entry], counts[product, entry] = total, count


@jit
def _add_variances(
    planes: Array, letters: Array, cuts: int, owners: Array, slopes: Array, sums: Array, counts: Array, variances: Array
) -> None:
    masks = np.empty((6, planes.shape[3]), np.uint64)
    influence = np.zeros(64 * planes.shape[3])
    for product in range(len(letters)):
        _combine(planes, letters, product, cuts, -1, masks)
        owner = owners[product]
        last = product + 1 == len(letters) or owners[product + 1] != owner
        alone = last and (product == 0 or owners[product - 1] != owner)
        for entry in range(4**cuts):
            slope, count = slopes[product, entry], counts[product, entry]
            if not slope or not (entry or letters[product].any()):  # the identity is 1 for certain
                continue
            if not count:
                variances[owner] += slope * slope
                continue
            # The mean is drawn a little towards 0, so that a few matches which agree do not look certain.
            centre, scale = sums[product, entry] / (count + 2), slope * np.sqrt((count + 1) / count) / count
            _combine(planes, letters, product, cuts, entry, masks)
            if alone and not cuts:  # nothing else shares its snapshots, so their sum has a closed form
                nonzero = 0
                for k in range(planes.shape[3]):
                    nonzero += ones(masks[3, k] & masks[4, k])
                variances[owner] += scale**2 * (nonzero - 2 * centre * sums[product, entry] + count * centre**2)
                continue
            for k in range(planes.shape[3]):
                left = masks[3, k]
                while left:
                    bit = left & (~left + np.uint64(1))
                    left ^= bit
                    value = (masks[4, k] & bit != 0) * (1.0 - 2.0 * (masks[5, k] & bit != 0))
                    influence[64 * k + ones(bit - np.uint64(1))] += scale * (value - centre)
        if last and not (alone and not cuts):
            total = 0.0
            for snapshot in range(len(influence)):
                total += influence[snapshot] * influence[snapshot]
                influence[snapshot] = 0
            variances[owner] += total
