"""Works out from a table's first rows how wide it is, and whether it has titles, a header, a margin or row names.

A wrong guess would drop a row of data unseen. So a row is set aside only on good evidence, and whatever is not obvious
is logged.
"""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

from qknit.errors import InputError
from qknit.formats.table_columns import as_number
from qknit.wording import counted

_log = logging.getLogger("qknit")

_START_OF_A_NUMBER = re.compile(r"[+-]?[.,]?\d")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d.*")

SAMPLE_ROWS = 200  # from which the layout is worked out

_MARKS_OF_MISSING_DATA = frozenset(("na", "n/a", "#n/a", "null", "none", "?", "-"))
_NAMES_OF_AN_INDEX = ("", "Unnamed: 0")  # as pandas writes one, and as it writes one that it has read back
_ROWS_BELOW_A_HEADER = 19  # that it is compared with
_MOST_ROWS_ABOVE_DATA = 12  # titles, headers and units, where a title is as wide as the table
_SURELY_COLUMN_NUMBERS = 8  # a first row that counts from 0 over so many columns is not data


class TextRow(NamedTuple):
    """A row as it stands in a file."""

    number: int  # from 1, counting empty rows too
    cells: list[str]  # without the spaces around them
    is_comment: bool = False
    is_quoted: bool = False  # whether its first cell stood in quotation marks

    @property
    def holds_data(self) -> bool:
        """Whether it is neither empty nor a comment. It may still be a title or a header."""
        return not self.is_comment and any(self.cells)


class TableHints(NamedTuple):
    """What is known of a table before it is read."""

    is_expected_name: Callable[[str], bool] = lambda _: False  # of a column, such as the target or an input
    may_have_numbers_as_names: bool = True  # not so a list of edges, whose first row may well be 0, 1

    def names_columns(self, cells: list[str]) -> bool:
        """Whether a row has a name that is expected in the header."""
        return any(cell and _is_word(cell) and self.is_expected_name(cell) for cell in cells)


NO_HINTS = TableHints()


class TableLayout(NamedTuple):
    """Where a table's data is."""

    first_row: int  # the number of the first row of data
    width: int  # with the skipped columns
    margin: int  # the empty columns to the left of the table
    skipped_columns: int  # the margin, and then any column that only names the rows
    names: list[str]  # of the other columns; empty without a header


def find_layout(source: str, all_rows: Iterable[TextRow], hints: TableHints) -> TableLayout:
    """The layout that the first rows suggest."""
    comment, sample = _last_comment_and_sample(all_rows)
    if not sample:
        raise InputError(f"{source}: there are no rows of data.")
    margin = _margin(sample)
    rows = [_without_margin(row, margin) for row in sample]
    width = _usual_width(rows)

    rows = _without_titles(source, rows, width)
    has_row_names = _lacks_name_for_first_column(rows, width)
    if has_row_names:
        rows[0] = rows[0]._replace(cells=["", *rows[0].cells])
    width = max(width, _filled_width(rows[0].cells))  # a header may name a last column that is mostly empty

    header, rows = _header_and_data(source, rows, width, hints)
    if header is None and comment is not None and _could_name_columns(comment, rows, width, hints):
        header = comment  # as numpy.savetxt writes one
    if not rows:
        raise InputError(f"{source}: there is a header, but no rows of data.")

    names = [] if header is None else cells_of_width(source, header, width)
    index_columns = 0
    if len(names) > 1 and names[0] in _NAMES_OF_AN_INDEX:
        _log.info("%s: column %d has no name, and is read as an index of the rows", source, margin + 1)
        index_columns = 1
    return TableLayout(
        first_row=rows[0].number,
        width=margin + width,
        margin=margin,
        skipped_columns=margin + index_columns,
        names=names[index_columns:],
    )


def data_cells(source: str, row: TextRow, layout: TableLayout) -> list[str]:
    """The cells of a row of data, without the skipped columns."""
    cells = cells_of_width(source, row, layout.width)
    if layout.margin and any(cells[: layout.margin]):
        raise InputError(f"{source}: row {row.number} has a cell to the left of the table.")
    return cells[layout.skipped_columns :]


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


def _last_comment_and_sample(all_rows: Iterable[TextRow]) -> tuple[TextRow | None, list[TextRow]]:
    """The last comment of words above the table, and the table's first rows that are not empty or comments."""
    comment = None
    sample: list[TextRow] = []
    for row in all_rows:
        if row.holds_data:
            sample.append(row)
        elif not sample and any(row.cells) and any(_is_word(cell.lstrip("#%")) for cell in row.cells):
            comment = row
        if len(sample) == SAMPLE_ROWS:
            break
    return comment, sample


def _margin(rows: list[TextRow]) -> int:
    """The columns on the left that are empty, but for titles."""
    first_filled = []
    for row in rows:
        filled = [column for column, cell in enumerate(row.cells) if cell]
        if len(filled) > 1 or not _is_word(row.cells[filled[0]]):
            first_filled.append(filled[0])
    return min(first_filled, default=0)


def _without_margin(row: TextRow, margin: int) -> TextRow:
    """A title may stand in the margin, and then moves to the first column."""
    first_filled = next(column for column, cell in enumerate(row.cells) if cell)
    return row._replace(cells=row.cells[min(margin, first_filled) :])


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
    while len(rows) > 1 and not _lacks_name_for_first_column(rows, width) and _is_title(rows[0], rows[1], width):
        _log.info("%s: row %d is read as a title", source, rows[0].number)
        rows = rows[1:]
    return rows


def _is_title(row: TextRow, next_row: TextRow, width: int) -> bool:
    """A title does not start with a number, and has another width than the table.

    It is one cell, or is wider than the table, or stands above a header. Anything else may be a header with a slip.
    """
    cells = row.cells
    if as_number(cells[0]) is not None:
        return False
    filled_width = _filled_width(cells)
    is_above_header = all(_is_word(cell) for cell in next_row.cells)
    if filled_width > width:
        is_prose = any(" " in cell for cell in cells) or not all(map(_is_word, cells))
        return is_above_header or (is_prose and filled_width > len(next_row.cells) and _is_word(cells[0]))
    if width == 1:  # no row is short, so a title must have a header to stand above
        return _is_word(cells[0]) and is_above_header
    return filled_width < width and (filled_width == 1 or is_above_header)


def _lacks_name_for_first_column(rows: list[TextRow], width: int) -> bool:
    """Whether the first row is a header above a column of row names, as R's write.table and pandas print one."""
    header, *below = rows
    if not below or len(header.cells) != width - 1 or any(len(row.cells) != width for row in below):
        return False
    row_names = [row.cells[0] for row in below]
    if len(set(row_names)) < len(row_names) or all(map(_is_word, below[0].cells)):
        return False
    if header.is_quoted and all(row.is_quoted for row in below):
        return True
    # Without quotation marks, a header of one name cannot be told from a title.
    counts_rows = row_names in ([str(start + row) for row in range(len(below))] for start in (0, 1))
    return width > 2 and all(map(_is_word, header.cells)) and (counts_rows or all(map(_is_word, row_names)))


def _header_and_data(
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
        if hints.may_have_numbers_as_names and _is_header_of_numbers(source, rows, cells_by_row):
            return rows[0], rows[1:]
        return None, rows

    expected = [row for row in rows[:word_rows] if hints.names_columns(row.cells)]
    header = (expected or rows[:word_rows])[-1]
    for row in rows[:word_rows]:
        if row is not header:
            _log.info("%s: row %d is read as a title", source, row.number)
    return header, rows[word_rows:]


def _is_prose(cells: list[str]) -> bool:
    """Whether a row may be a title that the delimiter has split, such as ``Readings of May, 2024``."""
    return bool(cells[0]) and _is_word(cells[0])


def _could_name_columns(comment: TextRow, rows: list[TextRow], width: int, hints: TableHints) -> bool:
    if _filled_width(comment.cells) != width or len(comment.cells) < width:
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
    has_name = any(cell and _is_word(cell) for cell in telling_cells)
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
    has_a_name = any(_is_word(cell) for cell in _telling_cells(cells_by_row))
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


def _is_word(cell: str) -> bool:
    """Whether a cell is neither a number, nor a mistyped one, nor a mark of missing data. An empty one counts."""
    if as_number(cell) is not None or _START_OF_A_NUMBER.match(cell):
        return False
    return cell.casefold() not in _MARKS_OF_MISSING_DATA
