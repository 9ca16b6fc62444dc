"""Tables of data as people save them: the delimiter, the header and the decimal mark are worked out, not assumed.

This module makes a `DataTable` from rows of text or from an array. `table_text` splits a file into such rows,
`table_layout` finds the header, and `table_columns` reads the cells as numbers or labels.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.formats.table_columns import DataTable, RowChunk, as_number
from qknit.formats.table_header import NO_HINTS, TableHints
from qknit.formats.table_layout import data_cells, find_layout
from qknit.formats.table_rows import TextRow
from qknit.formats.table_text import TableText

_CELLS_IN_A_CHUNK = 1 << 16


def table_from_text(source: str, text: str, hints: TableHints = NO_HINTS) -> DataTable:
    """The table in CSV, TSV or the like. ``source`` names the file in messages.

    >>> table = table_from_text("example", "x;y\\n0,5;2\\n")
    >>> table.names, table.numbers([0, 1]).tolist()
    (['x', 'y'], [[0.5, 2.0]])
    """
    table_text = TableText(source, text)
    # Spreadsheets write semicolons in the countries whose decimal mark is the comma.
    return table_from_rows(source, table_text.rows, hints, commas_are_decimal=table_text.delimiter == ";")


def table_from_rows(
    source: str, read_rows: Callable[[], Iterable[TextRow]], hints: TableHints, commas_are_decimal: bool = False
) -> DataTable:
    """The table in rows of text. They are gone through several times, and ``read_rows`` starts them afresh."""
    layout = find_layout(source, read_rows(), hints)
    has_noted_comments = False

    def data_rows() -> Iterator[TextRow]:
        nonlocal has_noted_comments
        for row in read_rows():
            if row.holds_data and row.number >= layout.first_row:
                yield row
            elif not has_noted_comments and _is_data_behind_a_mark(row):
                has_noted_comments = True
                logging.getLogger("qknit").info(
                    "%s: row %d is a comment, and is skipped with any others", source, row.number
                )

    def read_chunks() -> Iterator[RowChunk]:
        rows = data_rows()
        while some := list(islice(rows, _rows_in_a_chunk(layout.width))):
            cells = [data_cells(source, row, layout) for row in some]
            yield RowChunk([row.number for row in some], np.array(cells, object))

    return DataTable(
        source=source,
        width=layout.width - layout.skipped_columns,
        read_chunks=read_chunks,
        names=layout.names,
        first_column_number=1 + layout.skipped_columns,
        commas_are_decimal=commas_are_decimal,
    )


def table_from_columns(source: str, names: Sequence[str], columns: Sequence[Sequence[object]]) -> DataTable:
    """The table of some named columns, such as those of a data frame. They may hold text."""
    row_count = len(columns[0]) if columns else 0
    if not row_count or any(len(column) != row_count for column in columns):
        raise InputError(f"{source}: there are no rows of data, or the columns differ in length.")

    def read_chunks() -> Iterator[RowChunk]:
        chunk_size = _rows_in_a_chunk(len(names))
        for start in range(0, row_count, chunk_size):
            stop = min(start + chunk_size, row_count)
            texts = [list(map(_cell_text, column[start:stop])) for column in columns]
            yield RowChunk(row_numbers=range(start + 1, stop + 1), cells=np.array(texts, object).T)

    return DataTable(source, len(names), read_chunks, names)


def table_from_array(source: str, array: Array) -> DataTable:
    """The table whose rows lie along the array's first axis."""
    is_real = array.dtype.kind in "biuf"  # booleans, integers and floats
    if not is_real or array.ndim == 0 or array.size == 0:
        raise InputError(f"{source}: expected rows of real numbers, but found {array.dtype} of shape {array.shape}.")
    rows = array.reshape(len(array), -1)
    row_count, width = rows.shape

    def read_chunks() -> Iterator[RowChunk]:
        chunk_size = _rows_in_a_chunk(width)
        for start in range(0, row_count, chunk_size):
            stop = min(start + chunk_size, row_count)
            yield RowChunk(row_numbers=range(start + 1, stop + 1), cells=rows[start:stop])

    return DataTable(source, width, read_chunks)


def _rows_in_a_chunk(width: int) -> int:
    return max(1, _CELLS_IN_A_CHUNK // width)


def _is_data_behind_a_mark(row: TextRow) -> bool:
    """Such a comment is worth a note, since it may be a row that the user wants."""
    return row.is_comment and any(row.cells) and as_number(row.cells[0].lstrip("#%")) is not None


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value) if isinstance(value, bool) else value)
