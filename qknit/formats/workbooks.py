"""The table in an Excel workbook."""

import io
import logging
import warnings
from collections.abc import Iterator

from qknit.errors import InputError, require
from qknit.formats.archive import damaged, unzip
from qknit.formats.table_columns import DataTable, as_number
from qknit.formats.table_header import TableHints
from qknit.formats.table_rows import SAMPLE_ROWS, TextRow
from qknit.formats.tables import table_from_rows
from qknit.wording import listing

_Sheet = list[TextRow]


def table_from_workbook(source: str, content: bytes, hints: TableHints) -> DataTable:
    """The table on the one sheet that holds data."""
    sheets = _filled_sheets(source, content)
    rows = _sheet_with_data(source, sheets, hints) if sheets else []
    width = max((len(row.cells) for row in rows), default=0)

    def padded_rows() -> Iterator[TextRow]:
        # A spreadsheet does not store the empty cells at the end of a row.
        for row in rows:
            yield row._replace(cells=row.cells + [""] * (width - len(row.cells)))

    return table_from_rows(source, padded_rows, hints)


def _sheet_with_data(source: str, sheets: dict[str, _Sheet], hints: TableHints) -> _Sheet:
    """The only sheet; or else the only one that has the expected columns, or that is not mostly words."""
    titles = list(sheets)
    if len(titles) > 1:
        with_numbers = [title for title in titles if _is_mostly_numbers(sheets[title])]
        expected = [title for title in with_numbers or titles if _has_expected_header(sheets[title], hints)]
        titles = expected or with_numbers or titles
    if len(titles) > 1:
        raise InputError(f"{source}: the sheets {listing(titles)} all hold cells. Keep only the one with the data.")

    [title] = titles
    if len(sheets) > 1:
        others = listing(f"'{other}'" for other in sheets if other != title)
        logging.getLogger("qknit").info("%s: the sheet '%s' is read, and not %s", source, title, others)
    return sheets[title]


def _is_mostly_numbers(sheet: _Sheet) -> bool:
    """Whether at least half of the cells below any titles and header are numbers, and there is a row of only those."""
    rows = [[as_number(cell) is not None for cell in row.cells if cell] for row in sheet[:SAMPLE_ROWS]]
    with_numbers = [row for row in rows if any(row)]
    filled_rows = sum(1 for row in rows if row)
    has_several_numbers = any(all(row) or sum(row) > 1 for row in with_numbers)
    return has_several_numbers or len(with_numbers) >= max(2, filled_rows - 1)


def _has_expected_header(sheet: _Sheet, hints: TableHints) -> bool:
    return any(hints.names_columns(row.cells) for row in sheet[:SAMPLE_ROWS] if not any(map(as_number, row.cells)))


def _filled_sheets(source: str, content: bytes) -> dict[str, _Sheet]:
    """The rows of each sheet that is not empty, as text. A formula gives the value that was last worked out for it."""
    require("openpyxl", "excel", "reading a spreadsheet")
    from openpyxl import load_workbook

    sheets = {}
    # openpyxl warns about styles, which are not read.
    with damaged(source, ".xlsx"), warnings.catch_warnings(action="ignore"):
        unzip(source, content)  # a workbook is a zip file, and this checks its unpacked size
        workbook = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for worksheet in workbook.worksheets:
            worksheet.reset_dimensions()  # those that the file states may be far too large
            rows = [
                TextRow(number, list(map(_cell_text, values)))
                for number, values in enumerate(worksheet.values, start=1)
            ]
            if any(row.holds_data for row in rows):
                sheets[worksheet.title] = rows
    return sheets


def _cell_text(value: object) -> str:
    return "" if value is None else str(value).strip()
