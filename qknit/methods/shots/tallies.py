"""Sums over one fragment's counts: the mean of each cell, and the variance of any linear function of them."""

from collections.abc import Sequence

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.bits import packed, parity
from qknit.engine.jit import jit
from qknit.errors import InputError
from qknit.methods.shots.cuts import IF_ONE, IF_ZERO, SIGN, UNREAD
from qknit.methods.shots.design import FragmentDesign
from qknit.simulation.counts import Counts

_FLOOR = 0.05  # of a circuit's mean square, so that one which happened to look certain still gets shots


class OutcomeSums:
    """``rounds`` has each round's counts with its weight. The weights were fixed beforehand and add up to 1."""

    def __init__(self, sheet: FragmentDesign, rows: int, rounds: Sequence[tuple[Counts, float]]):
        self._sheet, self._rows = sheet, rows
        self._rounds = []
        first_cell = np.searchsorted(sheet.setting_of, np.arange(sheet.setting_of[-1] + 2))
        for (circuit, bits, count), weight in rounds:
            words = packed(bits)
            # Compiled code trusts its indices, and these may have come from a file.
            known = ((sheet.circuits[:, :2] >= 0) & (sheet.circuits[:, :2] < (rows, len(first_cell) - 1))).all()
            complete = np.array_equal(circuit[np.diff(circuit, prepend=-1) != 0], np.arange(len(sheet.circuits)))
            if not (known and complete and bits.shape[1] == sheet.reads.shape[1]):
                raise InputError("the counts do not match the circuits that were to be run.")
            cells, signs = _match(words, sheet.circuits[circuit, 1], first_cell, _masks(sheet.reads))
            starts = np.searchsorted(circuit, np.arange(len(sheet.circuits) + 1))
            self._rounds.append(
                (np.ascontiguousarray(sheet.circuits), starts, words, cells, signs, count.astype(float), weight)
            )

    def means(self, letters: Array, bases: Array) -> Array:
        """Of shape (rows, products, cells), for products given by their letters on this fragment, and their bases."""
        means = np.zeros((self._rows, len(letters), len(self._sheet.reads)))
        masks = self._masks_of(letters)
        for lines in self._rounds:
            _add_means(means, masks, bases, *lines)
        certain = np.outer(~letters.any(axis=1), (self._sheet.reads == UNREAD).all(axis=1))
        return np.where(certain, 1.0, means)

    def variances(
        self, letters: Array, bases: Array, owners: Array, slopes: Array, outputs: int
    ) -> tuple[Array, Array]:
        """Output ``owners[k]`` has the slopes ``slopes[:, k]`` in product k's cells; owners are in order.

        Returns the outputs' variances, of shape (rows, outputs), and each circuit's variance at one shot.
        """
        variances, spreads = np.zeros((self._rows, outputs)), np.zeros(len(self._sheet.circuits))
        masks = self._masks_of(letters)
        for lines in self._rounds:
            _add_variances(variances, spreads, masks, bases, owners, slopes, *lines)
        return variances, spreads

    def _masks_of(self, letters: Array) -> Array:
        reads = np.full((len(letters), self._sheet.reads.shape[1]), UNREAD, np.uint8)
        reads[:, : letters.shape[1]] = np.array([UNREAD, SIGN, SIGN, SIGN, IF_ZERO, IF_ONE])[letters]
        return _masks(reads)


def _masks(reads: Array) -> Array:
    """Of shape (rows, 3, words): the bits that give a sign, those that are tested, and what they must be."""
    return np.stack([packed(reads == SIGN), packed(reads >= IF_ZERO), packed(reads == IF_ONE)], axis=1)


@jit
def _value(words: Array, line: int, masks: Array, which: int) -> float:
    odd = np.uint64(0)
    for k in range(words.shape[1]):
        if words[line, k] & masks[which, 1, k] != masks[which, 2, k]:
            return 0.0
        odd ^= words[line, k] & masks[which, 0, k]
    return 1.0 - 2.0 * parity(odd)


@jit
def _match(words: Array, settings: Array, first_cell: Array, masks: Array) -> tuple[Array, Array]:
    """The cells of one setting never overlap, so each line has at most one; its sign is 0 if it has none."""
    cells, signs = np.zeros(len(words), np.int64), np.zeros(len(words))
    for line in range(len(words)):
        for cell in range(first_cell[settings[line]], first_cell[settings[line] + 1]):
            sign = _value(words, line, masks, cell)
            if sign != 0:
                cells[line], signs[line] = cell, sign
                break
    return cells, signs


@jit
def _add_means(
    means: Array,
    masks: Array,
    bases: Array,
    circuits: Array,
    starts: Array,
    words: Array,
    cells: Array,
    signs: Array,
    counts: Array,
    weight: float,
) -> None:
    for circuit in range(len(circuits)):
        share = weight / counts[starts[circuit] : starts[circuit + 1]].sum()
        for product in range(len(bases)):
            if bases[product] == circuits[circuit, 2]:
                for line in range(starts[circuit], starts[circuit + 1]):
                    value = signs[line] * _value(words, line, masks, product)
                    means[circuits[circuit, 0], product, cells[line]] += share * counts[line] * value


@jit
def _add_variances(
    variances: Array,
    spreads: Array,
    masks: Array,
    bases: Array,
    owners: Array,
    slopes: Array,
    circuits: Array,
    starts: Array,
    words: Array,
    cells: Array,
    signs: Array,
    counts: Array,
    weight: float,
) -> None:
    for circuit in range(len(circuits)):
        row, start, stop = circuits[circuit, 0], starts[circuit], starts[circuit + 1]
        shots, values, touched = counts[start:stop].sum(), np.zeros(stop - start), False
        for product in range(len(bases)):
            if bases[product] == circuits[circuit, 2]:
                touched = True
                for line in range(start, stop):
                    values[line - start] += (
                        slopes[row, product, cells[line]] * signs[line] * _value(words, line, masks, product)
                    )
            if touched and (product + 1 == len(bases) or owners[product + 1] != owners[product]):
                mean, square = 0.0, 0.0
                for line in range(start, stop):
                    mean += counts[line] * values[line - start] / shots
                    square += counts[line] * values[line - start] ** 2 / shots
                    values[line - start] = 0
                # One shot says nothing of its spread, so the most that it could be is taken.
                spread = max(0.0, square - mean * mean) * shots / (shots - 1) if shots > 1.5 else square
                variances[row, owners[product]] += weight * weight * spread / shots
                spreads[circuit] += weight * (spread + _FLOOR * square)
                touched = False
