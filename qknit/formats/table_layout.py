"""Works out from a table's first rows how wide it is, and whether it has titles, a header, a margin or row names.

A row is set aside only on good evidence, and with a note. `table_header` decides which row names the columns.
"""

import logging
from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

from qknit.errors import InputError
from qknit.formats.table_columns import as_number
from qknit.formats.table_header import TableHints, header_among_comments, header_and_data
from qknit.formats.table_rows import SAMPLE_ROWS, TextRow, cells_of_width, filled_width, is_word

_log = logging.getLogger("qknit")

_NAMES_OF_AN_INDEX = ("", "Unnamed: 0")  # as pandas writes one, and as it writes one that it has read back


class TableLayout(NamedTuple):
    """Where a table's data is."""

    first_row: int  # the number of the first row of data
    width: int  # with the skipped columns
    margin: int  # the empty columns to the left of the table
    skipped_columns: int  # the margin, and then any column that only names the rows
    names: list[str]  # of the other columns; empty without a header


def find_layout(source: str, all_rows: Iterable[TextRow], hints: TableHints) -> TableLayout:
    """The layout that the first rows suggest."""
    comments, sample = _comments_and_sample(all_rows)
    if not sample:
        raise InputError(f"{source}: there are no rows of data.")
    margin = _margin(sample)
    rows = [_without_margin(row, margin) for row in sample]
    width = _usual_width(rows)

    rows = _without_titles(source, rows, width)
    has_row_names = _lacks_name_for_first_column(rows, width)
    if has_row_names:
        rows[0] = rows[0]._replace(cells=["", *rows[0].cells])
    width = max(width, filled_width(rows[0].cells))  # a header may name a last column that is mostly empty

    header, rows = header_and_data(source, rows, width, hints)
    if header is None:
        header = header_among_comments(comments, rows, width, hints)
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


def _comments_and_sample(all_rows: Iterable[TextRow]) -> tuple[list[TextRow], list[TextRow]]:
    """The last comments of words above the table, and the table's first rows that are not empty or comments."""
    comments: deque[TextRow] = deque(maxlen=SAMPLE_ROWS)
    sample: list[TextRow] = []
    for row in all_rows:
        if row.holds_data:
            sample.append(row)
        elif not sample and any(row.cells) and any(is_word(cell.lstrip("#%")) for cell in row.cells):
            comments.append(row)
        if len(sample) == SAMPLE_ROWS:
            break
    return list(comments), sample


def _margin(rows: list[TextRow]) -> int:
    """The columns on the left that are empty, but for titles."""
    first_filled = []
    for row in rows:
        filled = [column for column, cell in enumerate(row.cells) if cell]
        if len(filled) > 1 or not is_word(row.cells[filled[0]]):
            first_filled.append(filled[0])
    return min(first_filled, default=0)


def _without_margin(row: TextRow, margin: int) -> TextRow:
    """A title may stand in the margin, and then moves to the first column."""
    first_filled = next(column for column, cell in enumerate(row.cells) if cell)
    return row._replace(cells=row.cells[min(margin, first_filled) :])


def _usual_width(rows: list[TextRow]) -> int:
    """The commonest width. In a tie the later rows decide, because the first may be titles."""
    widths = Counter(filled_width(row.cells) for row in reversed(rows))
    [(width, _)] = widths.most_common(1)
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
    row_width = filled_width(cells)
    is_above_header = all(is_word(cell) for cell in next_row.cells)
    if row_width > width:
        is_prose = any(" " in cell for cell in cells) or not all(map(is_word, cells))
        return is_above_header or (is_prose and row_width > len(next_row.cells) and is_word(cells[0]))
    if width == 1:  # no row is short, so a title must have a header to stand above
        return is_word(cells[0]) and is_above_header
    return row_width < width and (row_width == 1 or is_above_header)


def _lacks_name_for_first_column(rows: list[TextRow], width: int) -> bool:
    """Whether the first row is a header above a column of row names, as R's write.table and pandas print one."""
    header, *below = rows
    if not below or len(header.cells) != width - 1 or any(len(row.cells) != width for row in below):
        return False
    row_names = [row.cells[0] for row in below]
    if len(set(row_names)) < len(row_names) or all(map(is_word, below[0].cells)):
        return False
    if header.is_quoted and all(row.is_quoted for row in below):
        return True
    # Without quotation marks, a header of one name cannot be told from a title.
    counts_rows = row_names in ([str(start + row) for row in range(len(below))] for start in (0, 1))
    return width > 2 and all(map(is_word, header.cells)) and (counts_rows or all(map(is_word, row_names)))
