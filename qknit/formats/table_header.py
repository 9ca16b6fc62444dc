"""Tells the row that names a table's columns from the rows of data.

A wrong guess would drop a row of data unseen. So a row is taken for a header only on good evidence, and whatever is
not obvious is logged.
"""

import logging
import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from qknit.formats.table_columns import as_number
from qknit.formats.table_rows import TextRow, cells_of_width, filled_width, is_word

_log = logging.getLogger("qknit")

_FRACTION = re.compile(r"[+-]?\d*[.,]\d.*")

_ROWS_BELOW_A_HEADER = 19  # that it is compared with
_MOST_ROWS_ABOVE_DATA = 12  # titles, headers and units, where a title is as wide as the table
_SURELY_COLUMN_NUMBERS = 8  # a first row that counts from 0 over so many columns is not data


class TableHints(NamedTuple):
    """What is known of a table before it is read."""

    is_expected_name: Callable[[str], bool] = lambda _: False  # of a column, such as the target or an input
    may_have_numbers_as_names: bool = True  # not so a list of edges, whose first row may well be 0, 1

    def names_columns(self, cells: list[str]) -> bool:
        """Whether a row has a name that is expected in the header."""
        return any(cell and is_word(cell) and self.is_expected_name(cell) for cell in cells)


NO_HINTS = TableHints()


def header_and_data(
    source: str, rows: list[TextRow], width: int, hints: TableHints
) -> tuple[TextRow | None, list[TextRow]]:
    """The row that names the columns, if one does, and the rows of data.

    Several rows of words may stand above the data, such as a title that holds the delimiter, the names, and their
    units. The header is then the one with the expected names, or else the last.
    """
    cells_by_row = [cells_of_width(source, row, width) for row in rows]
    word_rows = 0
    for place in range(min(len(rows), _MOST_ROWS_ABOVE_DATA)):
        if as_number(cells_by_row[place][0]) is not None or (place and place + 1 == len(rows)):
            break
        if _has_words_above_numbers(cells_by_row[place:]):
            word_rows = place + 1
        elif not _is_prose(cells_by_row[place]):
            break

    if not word_rows:
        if hints.names_columns(cells_by_row[0]) or _has_words_above_numbers(cells_by_row):
            return rows[0], rows[1:]
        has_index_column = cells_by_row[0][0] == ""  # no row of data has an empty cell
        if (hints.may_have_numbers_as_names or has_index_column) and _is_header_of_numbers(source, rows, cells_by_row):
            return rows[0], rows[1:]
        return None, rows

    expected = [row for row in rows[:word_rows] if hints.names_columns(row.cells)]
    header = (expected or rows[:word_rows])[-1]
    for row in rows[:word_rows]:
        if row.number < header.number:
            _log.info("%s: row %d is read as a title", source, row.number)
        elif row is not header:
            _log.warning("%s: row %d holds no numbers, so it is taken for units and left out", source, row.number)
    return header, rows[word_rows:]


def _is_prose(cells: list[str]) -> bool:
    """Whether a row may be a title that the delimiter has split, such as ``Readings of May, 2024``."""
    return bool(cells[0]) and is_word(cells[0])


def header_among_comments(
    comments: list[TextRow], rows: list[TextRow], width: int, hints: TableHints
) -> TextRow | None:
    """The comment that names the columns, as numpy.savetxt writes one, if any does.

    It is one that has an expected name for every column, however those are separated; or else the last.
    """
    for comment in reversed(comments):
        _, _, text = " ".join(comment.cells).rpartition(":")  # as in "columns: a b"
        words = re.findall(r"[^\s,;#%]+", text)
        if len(words) == width and all(map(hints.is_expected_name, words)):
            return comment._replace(cells=words)
    if comments and _could_name_columns(comments[-1], rows, width, hints):
        return comments[-1]
    return None


def _could_name_columns(comment: TextRow, rows: list[TextRow], width: int, hints: TableHints) -> bool:
    if filled_width(comment.cells) != width or len(comment.cells) < width:
        return False
    cells_by_row = [comment.cells[:width], *(row.cells for row in rows)]
    return hints.names_columns(comment.cells) or _has_words_above_numbers(cells_by_row)


def _telling_cells(cells_by_row: list[list[str]]) -> list[str]:
    """The first row's cells above numbers. A column of labels has words all the way down, and so tells nothing."""
    first = cells_by_row[0]
    below = cells_by_row[1 : 1 + _ROWS_BELOW_A_HEADER]
    telling = [cell for column, cell in enumerate(first) if any(as_number(row[column]) is not None for row in below)]
    return telling or first


def _has_words_above_numbers(cells_by_row: list[list[str]]) -> bool:
    """Whether the first of these rows reads as names. A row of data with a slip in one cell must not pass."""
    telling_cells = _telling_cells(cells_by_row)
    has_name = any(cell and is_word(cell) for cell in telling_cells)
    return has_name and all(as_number(cell) is None for cell in telling_cells)


def _is_header_of_numbers(source: str, rows: list[TextRow], cells_by_row: list[list[str]]) -> bool:
    """Whether a first row is the 0, 1, 2, … that pandas writes for columns without names, or such as wavelengths.

    Data could rise like that too, so there must be a second sign of a header.
    """
    first, *below = cells_by_row[: 1 + _ROWS_BELOW_A_HEADER]
    columns = [column for column, cell in enumerate(first) if as_number(cell) is not None]
    numbers = [first[column] for column in columns]
    if not below or not numbers or not all(number.isdecimal() and len(number) < 20 for number in numbers):
        return False
    if not all(int(left) < int(right) for left, right in pairwise(numbers)):
        return False

    has_index_column = first[0] == "" and all(row[0] for row in below)
    is_quoted_alone = rows[0].is_quoted and not rows[1].is_quoted
    has_a_name = any(is_word(cell) for cell in _telling_cells(cells_by_row))
    if numbers == [str(number) for number in range(len(numbers))]:
        goes_on_counting = below[0][columns[0]] == str(len(numbers))
        is_long = len(numbers) >= _SURELY_COLUMN_NUMBERS and not goes_on_counting
        is_header = has_a_name or is_long or (len(numbers) > 1 and any(map(_has_fraction, below)))
        if not is_header and not is_quoted_alone and len(numbers) > 2 and not goes_on_counting:
            _log.warning(
                "%s: row %d counts up from 0, but is read as data; delete it if it is a header", source, rows[0].number
            )
    else:
        # Whatever wrote every number below with a decimal mark would have written these with one too.
        has_only_fractions = all(_FRACTION.fullmatch(row[column]) for row in below for column in columns)
        is_header = len(numbers) > 1 and len(below) > 1 and has_only_fractions

    if is_header or has_index_column or is_quoted_alone:
        _log.warning("%s: row %d counts up, and is read as a header", source, rows[0].number)
        return True
    return False


def _has_fraction(cells: list[str]) -> bool:
    return any(_FRACTION.fullmatch(cell) for cell in cells)
