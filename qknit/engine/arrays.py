"""The array type of every annotation, and array helpers that NumPy lacks or does slowly."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

LEAST_DIVISOR = 1e-300  # stands in for a divisor of 0, where the numerator is then 0 too

_FEW_COLUMNS = 16


class SupportsArray(Protocol):
    """Whatever NumPy can read as an array, such as a pandas table or a torch tensor."""

    def __array__(self) -> Array: ...


# What users may give for an array. NumPy's own alias would fill half a screen wherever `help()` shows it.
ArrayLike: TypeAlias = complex | Sequence[Any] | SupportsArray


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """The distinct rows of a table, sorted, and for each of the table's rows its number among them.

    It gives what ``np.unique(table, axis=0, return_inverse=True)`` gives, faster.

    >>> distinct, numbers = distinct_rows(np.array([[1, 0], [0, 1], [1, 0]]))
    >>> distinct.tolist(), numbers.tolist()
    ([[0, 1], [1, 0]], [1, 0, 1])
    """
    row_count, column_count = table.shape
    if table.dtype == np.uint8 and column_count > _FEW_COLUMNS:
        # Rows of bytes are in the same order as strings of those bytes, which are sorted in one pass.
        strings = np.ascontiguousarray(table).view(f"V{column_count}")[:, 0]
        _, first_rows, numbers = np.unique(strings, return_index=True, return_inverse=True)
        return table[first_rows], numbers

    sort_keys = table.T[::-1]  # lexsort takes its last key as the most significant, and needs at least one
    ranking = np.lexsort(sort_keys) if column_count else np.arange(row_count)

    differs_from_previous = np.ones(row_count, bool)
    differs_from_previous[1:] = (table[ranking[1:]] != table[ranking[:-1]]).any(axis=1)

    numbers = np.empty(row_count, np.intp)
    numbers[ranking] = np.cumsum(differs_from_previous) - 1
    return table[ranking[differs_from_previous]], numbers


def sum_by_bin(values: Array, bins: Array, count: int) -> Array:
    """In each row, the sum of the values that fall in each of ``count`` bins.

    ``values`` is real, of shape (rows, columns), and ``bins`` gives each column's bin. The result is (rows, count).

    >>> sum_by_bin(np.array([[1.0, 2.0, 4.0]]), np.array([0, 1, 0]), 2).tolist()
    [[5.0, 2.0]]
    """
    row_count = len(values)
    # Each row gets bins of its own, so that one call of bincount serves all the rows.
    first_bin_of_row = np.arange(row_count)[:, None] * count
    flat_bins = (first_bin_of_row + bins).ravel()
    sums = np.bincount(flat_bins, values.ravel(), row_count * count)
    return sums.reshape(row_count, count)


def group_starts(labels: Array) -> Array:
    """Where each group of equal labels starts, as ``np.add.reduceat`` takes it. The labels rise, from 0 or above.

    >>> group_starts(np.array([0, 0, 1, 2, 2])).tolist()
    [0, 2, 3]
    """
    return np.flatnonzero(np.diff(labels, prepend=-1))


def in_whole_groups(labels: Array, length: int) -> Iterator[slice]:
    """Stretches of about this length that cover the rising labels. Each runs on to the end of its last group.

    >>> [(stretch.start, stretch.stop) for stretch in in_whole_groups(np.array([0, 1, 1, 1, 2]), 2)]
    [(0, 4), (4, 5)]
    """
    start = 0
    while start < len(labels):
        last_label = labels[start : start + length][-1]
        stop = int(np.searchsorted(labels, last_label, "right"))
        yield slice(start, stop)
        start = stop


def ceil_divide(numerator: int, denominator: int) -> int:
    """The quotient rounded up. It is exact for integers of any size, as ``math.ceil`` of a float is not.

    >>> ceil_divide(17, 8)
    3
    """
    return -(-numerator // denominator)
