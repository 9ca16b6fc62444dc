"""Chooses the column of each gate in a picture.

A gate goes in the first column that is after the gates it must follow, and in which the rows from its top qubit to its
bottom one are free. Two gates that are both diagonal on every qubit they share commute, so neither must follow the
other. That turns a chain of CZs, which in the written order is a staircase, into two columns.
"""

from collections import defaultdict
from collections.abc import Sequence


class ColumnPacker:
    """Places gates, given in time order, on a grid of ``rows`` qubits and at most ``max_columns`` columns.

    >>> packer = ColumnPacker(rows=5, max_columns=10)
    >>> [packer.place((qubit, qubit + 1), diagonal=(True, True)) for qubit in range(4)]
    [0, 1, 0, 1]
    """

    def __init__(self, rows: int, max_columns: int):
        self._rows = rows
        self._max_columns = max_columns
        self._taken_rows = [0] * max_columns  # by column: bit r is set if a gate covers row r
        # By qubit: the first column after all its gates, and the first after those that are not diagonal on it.
        self._after_all: dict[int, int] = defaultdict(int)
        self._after_mixing: dict[int, int] = defaultdict(int)

    def place(self, qubits: Sequence[int], diagonal: Sequence[bool]) -> int | None:
        """The next gate's column; or None if it is off the grid, to the right or wholly below."""
        if len(qubits) == 1:
            # Moving a gate on one qubit would save little room, and would make the program harder to recognise.
            diagonal = (False,)

        column = 0
        for qubit, is_diagonal in zip(qubits, diagonal, strict=True):
            must_follow = self._after_mixing if is_diagonal else self._after_all
            column = max(column, must_follow[qubit])

        covered_rows = self._covered_rows(qubits)
        while column < self._max_columns and self._taken_rows[column] & covered_rows:
            column += 1

        # A gate off the grid still holds back those that follow it.
        for qubit, is_diagonal in zip(qubits, diagonal, strict=True):
            self._after_all[qubit] = max(self._after_all[qubit], column + 1)
            if not is_diagonal:
                self._after_mixing[qubit] = column + 1

        if column >= self._max_columns or not covered_rows:
            return None
        self._taken_rows[column] |= covered_rows
        return column

    def _covered_rows(self, qubits: Sequence[int]) -> int:
        """A bit for each row of the grid from the gate's top qubit to its bottom one."""
        first = min(min(qubits), self._rows)
        stop = min(max(qubits) + 1, self._rows)
        return (1 << stop) - (1 << first)
