"""Files of parameters and of input rows, told apart by their suffixes.

Only the files' form is checked here. `qknit.circuit.bindings` holds their numbers against the program.
"""

import io
import json
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qknit.engine.arrays import Array
from qknit.errors import InputError, require
from qknit.formats import limits
from qknit.formats.archive import arrays_in, damaged, read_npy, read_zip
from qknit.formats.files import PathLike, read_bytes, read_text
from qknit.formats.reading.source import Source
from qknit.formats.table_columns import DataTable
from qknit.formats.table_layout import TextRow
from qknit.formats.tables import table_from_rows, table_from_text
from qknit.wording import listing

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_REFUSED_SUFFIXES = (".xls", ".ods", ".parquet", ".pkl", ".h5")  # any other is tried as text


def read_params(path: PathLike) -> dict[str, Any]:
    """Arrays by name, from an ``.npz`` file or else from JSON."""
    if Path(path).suffix.lower() == ".npz":
        return read_npz(path)
    arrays = _read_json(path)
    if not isinstance(arrays, dict):
        raise InputError(f'{path}: parameters are a JSON object from name to values, such as {{"theta": [0.1, 0.2]}}.')
    return arrays


def read_inputs(path: PathLike) -> Any:
    """One array of rows, or arrays by input name."""
    data = read_data(path)
    if isinstance(data, DataTable):
        return data.numbers(range(data.width))
    return data


def read_data(path: PathLike) -> Any:
    """What a data file holds: a `DataTable` of text, one array, arrays by name, or any value of JSON."""
    suffix = Path(path).suffix.lower()
    if suffix == ".npy":
        with damaged(path, ".npy"):
            return read_npy(read_bytes(path, limits.DATA_BYTES))
    if suffix == ".npz":
        return read_npz(path)
    if suffix == ".json":
        return _read_json(path)
    if suffix in _WORKBOOK_SUFFIXES:
        return _read_workbook(path)
    if suffix in _REFUSED_SUFFIXES:
        raise InputError(f"{path}: qknit does not read {suffix} files. Save the table as CSV or .xlsx.")
    # The names of columns and classes are kept, so a wrong guess of the encoding would show.
    text = read_text(path, limits.DATA_BYTES, warn_of_guess=True)
    return table_from_text(str(path), text)


def read_npz(path: PathLike) -> dict[str, Array]:
    """The arrays of an ``.npz`` file, by name."""
    with damaged(path, ".npz"):
        return arrays_in(read_zip(path))


def parse_json(source: Source) -> Any:
    """JSON, with errors that point into the text. A repeated key is one too, where Python would keep the last value."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            [(repeated_key, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{source.name}: the key '{repeated_key}' appears twice.")
        return entries

    try:
        return json.loads(source.text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise source.error_at(error.lineno, error.colno, f"this is not valid JSON: {error.msg.lower()}.") from None
    except InputError:  # it is a ValueError too, and must not be taken for the next case
        raise
    except (RecursionError, ValueError):
        raise InputError(
            f"{source.name}: this JSON is nested too deeply, or holds a number too long to read."
        ) from None


def _read_json(path: PathLike) -> Any:
    return parse_json(Source(str(path), read_text(path)))


def _read_workbook(path: PathLike) -> DataTable:
    """The table on a spreadsheet's one sheet that has cells."""
    rows_by_title = _filled_worksheets(path)
    if len(rows_by_title) > 1:
        raise InputError(
            f"{path}: the sheets {listing(rows_by_title)} all hold cells. Keep only the one with the data."
        )
    rows = next(iter(rows_by_title.values()), [])
    width = max(map(len, rows), default=0)

    def padded_rows() -> Iterator[TextRow]:
        # A spreadsheet does not store the empty cells at the end of a row.
        for number, cells in enumerate(rows, start=1):
            yield TextRow(number, cells + [""] * (width - len(cells)))

    return table_from_rows(str(path), padded_rows)


def _filled_worksheets(path: PathLike) -> dict[str, list[list[str]]]:
    """The rows of each sheet that is not empty, as text. A formula gives the value that was last worked out for it."""
    require("openpyxl", "excel", "reading a spreadsheet")
    from openpyxl import load_workbook

    rows_by_title = {}
    # openpyxl warns about styles, which are not read.
    with damaged(path, ".xlsx"), warnings.catch_warnings(action="ignore"):
        read_zip(path)  # a workbook is a zip file, and this checks its unpacked size
        workbook = load_workbook(io.BytesIO(read_bytes(path)), read_only=True, data_only=True)
        for worksheet in workbook.worksheets:
            worksheet.reset_dimensions()  # those that the file states may be far too large
            rows = [list(map(_cell_text, values)) for values in worksheet.values]
            if any(any(cells) for cells in rows):
                rows_by_title[worksheet.title] = rows
    return rows_by_title


def _cell_text(value: object) -> str:
    return "" if value is None else str(value).strip()
