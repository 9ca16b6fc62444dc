"""Tables of data as people save them: the delimiter, the header and the decimal mark are worked out, not assumed.

This module splits text into rows of cells, and makes a `DataTable` from those or from an array. `table_layout` finds
the header, and `table_columns` reads the cells as numbers or labels.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.formats.table_columns import DataTable, RowChunk
from qknit.formats.table_layout import TextRow, cells_of_width, find_layout

_DELIMITERS = ("\t", ";", "|", ",", " ")  # in the order of trial; a comma comes late because it may be a decimal mark
_DECLARED_DELIMITER = re.compile(r"sep=(.)(?=\n)")  # a first line that Excel writes and reads
_LINE = re.compile(r".*\n|.+")

# How much of a file the delimiter and the layout are worked out from.
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1 << 17
_FEW_ROWS = 4  # among so few, titles may outnumber the rows of data

_CELLS_IN_A_CHUNK = 1 << 16


def table_from_text(source: str, text: str) -> DataTable:
    """The table in CSV, TSV or the like. ``source`` names the file in messages.

    >>> table = table_from_text("example", "x;y\\n0,5;2\\n")
    >>> table.names, table.numbers([0, 1]).tolist()
    (['x', 'y'], [[0.5, 2.0]])
    """
    declaration = _DECLARED_DELIMITER.match(text)
    if declaration:
        delimiter = declaration[1]
        text = text[declaration.end() :]  # its line end stays, so that the rows keep their numbers
    else:
        delimiter = _guess_delimiter(source, text)
    read_rows = partial(_split_into_rows, source, text, delimiter)
    # Spreadsheets write semicolons in the countries whose decimal mark is the comma.
    return table_from_rows(source, read_rows, commas_are_decimal=delimiter == ";")


def table_from_rows(
    source: str, read_rows: Callable[[], Iterable[TextRow]], commas_are_decimal: bool = False
) -> DataTable:
    """The table in rows of text. They are gone through several times, and ``read_rows`` starts them afresh."""

    def filled_rows() -> Iterator[TextRow]:
        return (row for row in read_rows() if any(row.cells))

    layout = find_layout(source, list(islice(filled_rows(), _SAMPLE_ROWS)))

    def read_chunks() -> Iterator[RowChunk]:
        data_rows = islice(filled_rows(), layout.leading_rows, None)
        while True:
            row_numbers = []
            cells = []
            for row in islice(data_rows, _rows_in_a_chunk(layout.width)):
                row_numbers.append(row.number)
                cells.append(cells_of_width(source, row, layout.width)[layout.index_columns :])
            if not row_numbers:
                return
            yield RowChunk(row_numbers, np.array(cells, object))

    return DataTable(
        source=source,
        width=layout.width - layout.index_columns,
        read_chunks=read_chunks,
        names=layout.names,
        first_column_number=1 + layout.index_columns,
        commas_are_decimal=commas_are_decimal,
    )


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


def _guess_delimiter(source: str, text: str) -> str:
    """The first candidate that splits most of the rows."""
    sample = text[:_SAMPLE_CHARACTERS]
    for delimiter in _DELIMITERS:
        rows = islice(_split_into_rows(source, sample, delimiter), _SAMPLE_ROWS)
        is_split = [len(row.cells) > 1 for row in rows if any(row.cells)]
        if 2 * sum(is_split) > len(is_split):
            return delimiter
        if 0 < len(is_split) <= _FEW_ROWS and is_split[-1]:
            return delimiter
    return ","  # there is only one column


def _split_into_rows(source: str, text: str, delimiter: str) -> Iterator[TextRow]:
    # One line at a time, because a list of them would be a second copy of the text.
    lines = (match[0] for match in _LINE.finditer(text))
    if delimiter == " ":
        # Neither the spaces that align the columns nor the "# " before the header of numpy.savetxt may become cells.
        lines = (line.removeprefix("# ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield TextRow(reader.line_num, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise InputError(f"{source}: row {reader.line_num}: {error}. Is a quotation mark left open?") from None
