"""Shares out each row's shots among its circuits, in whole numbers.

The circuits of all fragments are numbered in one sequence here, and every array has an item for each circuit unless
it is said to be by row.
"""

import numpy as np

from qknit.engine.arrays import LEAST_DIVISOR, Array
from qknit.methods.shots.design import ROW, Design

_SHOTS_FOR_TWO_EACH = 16  # with so many shots per circuit each gets at least two, which show its variance
_ABOVE_ZERO = 1e-9  # added to every claim, so that a row whose circuits claim nothing shares its shots evenly


class ShotSharing:
    """Knows to which row of inputs each circuit of a design belongs."""

    def __init__(self, design: Design, rows: int):
        self._rows = rows
        rows_by_fragment = [fragment.circuits[:, ROW] for fragment in design.fragments]
        self._row_of = np.concatenate([np.empty(0, int), *rows_by_fragment])
        self.circuits_per_row = np.bincount(self._row_of, minlength=rows)

    def sum_by_row(self, values: Array) -> Array:
        """The sum over each row's circuits."""
        return np.bincount(self._row_of, values, self._rows)

    def shares(self, importance: Array) -> Array:
        """The importance, scaled to add up to 1 in each row."""
        shares: Array = importance / np.maximum(self.sum_by_row(importance), LEAST_DIVISOR)[self._row_of]
        return shares

    def whole_shots(self, totals: Array | int, importance: Array) -> Array:
        """Shots in proportion to the importance, which add up to each row's total, and leave no circuit without."""
        totals = np.broadcast_to(totals, self._rows)
        least_by_row = np.where(totals >= _SHOTS_FOR_TWO_EACH * self.circuits_per_row, 2, 1)
        spare_by_row = totals - least_by_row * self.circuits_per_row
        least = least_by_row[self._row_of]

        # The spare shots go to the circuits whose fair share is above the least, in proportion to the difference.
        fair_shots = self.shares(importance) * totals[self._row_of]
        claims = np.maximum(0, fair_shots - least) + _ABOVE_ZERO
        ideal_extra = self.shares(claims) * spare_by_row[self._row_of]
        shots: Array = self._rounded(ideal_extra, spare_by_row) + least
        return shots

    def _rounded(self, ideal: Array, totals: Array) -> Array:
        """Round down, and give the shots that a row has left over to its circuits with the largest remainders."""
        shots: Array = np.floor(ideal).astype(np.int64)
        given = np.zeros(self._rows, np.int64)  # not by `sum_by_row`, whose floats cannot count the largest totals
        np.add.at(given, self._row_of, shots)
        left_over = totals - given

        ranking = np.lexsort((shots - ideal, self._row_of))  # by row, and then by largest remainder
        row_of_ranked = self._row_of[ranking]
        start_of_row = np.cumsum(self.circuits_per_row) - self.circuits_per_row
        rank_in_row = np.arange(len(ranking)) - start_of_row[row_of_ranked]
        shots[ranking] += rank_in_row < left_over[row_of_ranked]
        return shots
