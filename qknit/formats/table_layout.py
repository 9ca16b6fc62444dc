"""Works out from a table's first rows how wide it is, and whether it has titles, a header or a column of indices.

A wrong guess would drop a row of data unseen. So a row is set aside only on good evidence, and whatever is not obvious
is logged.
"""

import logging
import re
from collections import Counter
from typing import NamedTuple

from qknit.errors import InputError
from qknit.formats.table_columns import as_number
from qknit.wording import counted

_log = logging.getLogger("qknit")

_START_OF_A_NUMBER = re.compile(r"[+-]?[.,]?\d")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d.*")
_COMMENT_SIGN = re.compile(r"^#\s+")  # which numpy.savetxt puts before a header

_MARKS_OF_MISSING_DATA = frozenset(("na", "n/a", "#n/a", "null", "none", "?", "-"))
_NAMES_OF_AN_INDEX = ("", "Unnamed: 0")  # as pandas writes one, and as it writes one that it has read back
_ROWS_BELOW_A_HEADER = 19  # that it is compared with


class TextRow(NamedTuple):
    """A row as it stands in a file."""

    number: int  # from 1, counting empty rows too
    cells: list[str]  # without the spaces around them


class TableLayout(NamedTuple):
    """Where a table's data is."""

    width: int  # with the index
    leading_rows: int  # the titles and the header, not counting empty rows
    index_columns: int  # 1 if the first column only numbers the rows, and otherwise 0
    names: list[str]  # of the other columns; empty without a header


def find_layout(source: str, first_rows: list[TextRow]) -> TableLayout:
    """The layout that the first rows suggest. None of them may be empty."""
    if not first_rows:
        raise InputError(f"{source}: there are no rows of data.")
    usual_width = _usual_width(first_rows)
    rows = _without_titles(source, first_rows, usual_width)
    titles = len(first_rows) - len(rows)

    # A header may name a last column that is mostly empty.
    width = max(usual_width, _filled_width(rows[0].cells))
    cells_by_row = [cells_of_width(source, row, width) for row in rows]
    if not _is_header(source, rows[0].number, cells_by_row):
        return TableLayout(width=width, leading_rows=titles, index_columns=0, names=[])
    if len(rows) == 1:
        raise InputError(f"{source}: there is a header, but no rows of data.")

    names = cells_by_row[0]
    names[0] = _COMMENT_SIGN.sub("", names[0])
    index_columns = 0
    if len(names) > 1 and names[0] in _NAMES_OF_AN_INDEX:
        _log.info("%s: column 1 has no name, and is read as an index of the rows", source)
        index_columns = 1
    return TableLayout(width=width, leading_rows=titles + 1, index_columns=index_columns, names=names[index_columns:])


def cells_of_width(source: str, row: TextRow, width: int) -> list[str]:
    """A row's cells, without any empty ones beyond the table's width. A row of any other length is an error."""
    cells = row.cells
    if len(cells) < width:
        found = len(cells)
    elif any(cells[width:]):
        found = _filled_width(cells)
    else:
        return cells[:width]
    raise InputError(f"{source}: row {row.number} has {counted(found, 'column')}, but the table has {width}.")


def _usual_width(rows: list[TextRow]) -> int:
    """The commonest width. In a tie the later rows decide, because the first may be titles."""
    widths = Counter(_filled_width(row.cells) for row in reversed(rows))
    [(width, _)] = widths.most_common(1)
    return width


def _filled_width(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    width = len(cells)
    while not cells[width - 1]:
        width -= 1
    return width


def _without_titles(source: str, rows: list[TextRow], width: int) -> list[TextRow]:
    while len(rows) > 1 and _is_title(rows[0].cells, rows[1].cells, width):
        _log.info("%s: row %d is read as a title", source, rows[0].number)
        rows = rows[1:]
    return rows


def _is_title(cells: list[str], next_cells: list[str], width: int) -> bool:
    """A title is a short row that does not start with a number. It is one cell, or else stands above a header."""
    if width == 1:  # no row is short, so a title must have a header to stand above
        return _is_word(cells[0]) and _is_word(next_cells[0])
    filled_width = _filled_width(cells)
    if as_number(cells[0]) is not None or filled_width >= width:
        return False
    return filled_width == 1 or all(_is_word(cell) for cell in next_cells)


def _is_header(source: str, row_number: int, cells_by_row: list[list[str]]) -> bool:
    """Whether the first of these rows names the columns. A row of data with a slip in one cell must not pass."""
    first = cells_by_row[0]
    below = cells_by_row[1 : 1 + _ROWS_BELOW_A_HEADER]

    # A column of labels has words all the way down, so only the cells above numbers are evidence.
    telling_cells = []
    for column, cell in enumerate(first):
        if any(as_number(cells[column]) is not None for cells in below):
            telling_cells.append(cell)
    if not telling_cells:
        telling_cells = first

    has_name = any(cell and _is_word(cell) for cell in telling_cells)
    has_number = any(as_number(cell) is not None for cell in telling_cells)
    if has_name and not has_number:
        return True
    if _numbers_the_columns(first, below, telling_cells):
        _log.warning("%s: row %d counts up from 0, and is read as a header", source, row_number)
        return True
    return False


def _numbers_the_columns(first: list[str], below: list[list[str]], telling_cells: list[str]) -> bool:
    """Whether a first row is the 0, 1, 2, … that pandas writes for columns without names.

    Data could count up like that too, so there must be a second sign of a header.
    """
    numbers = [cell for cell in first if as_number(cell) is not None]
    counts_up = numbers == [str(number) for number in range(len(numbers))]
    if not numbers or not counts_up or not below:
        return False
    has_index_column = first[0] == ""
    if has_index_column or any(_is_word(cell) for cell in telling_cells):
        return True
    # Whole numbers above fractions are unlikely to be data.
    return len(numbers) > 1 and any(_has_fraction(cells) for cells in below)


def _has_fraction(cells: list[str]) -> bool:
    return any(_FRACTION.fullmatch(cell) for cell in cells)


def _is_word(cell: str) -> bool:
    """Whether a cell is neither a number, nor a mistyped one, nor a mark of missing data. An empty one counts."""
    if as_number(cell) is not None or _START_OF_A_NUMBER.match(cell):
        return False
    return cell.casefold() not in _MARKS_OF_MISSING_DATA
