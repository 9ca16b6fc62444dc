"""Files of parameters and of input rows."""

import io
import json
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from qknit.engine.arrays import Array
from qknit.errors import InputError, require
from qknit.formats import limits
from qknit.formats.archive import arrays_in, damaged, read_npy, read_zip
from qknit.formats.files import PathLike, read_bytes, read_text
from qknit.formats.syntax import Source
from qknit.formats.tables import Table, table_from_rows, table_from_text
from qknit.wording import listing


def read_params(path: PathLike) -> dict[str, Any]:
    """JSON or ``.npz``, from name to array."""
    arrays = read_npz(path) if Path(path).suffix.lower() == ".npz" else _read_json(path)
    if not isinstance(arrays, dict):
        raise InputError(f'{path}: parameters are a JSON object from name to values, such as {{"theta": [0.1, 0.2]}}.')
    return arrays


def read_inputs(path: PathLike) -> Any:
    """One array of rows, or arrays by input name."""
    data = read_data(path)
    return data.numbers(range(data.width)) if isinstance(data, Table) else data


def read_data(path: PathLike) -> Any:
    """A Table of text, one array, or arrays by name."""
    suffix = Path(path).suffix.lower()
    if suffix == ".npy":
        with damaged(path, ".npy"):
            return read_npy(read_bytes(path, limits.DATA_BYTES))
    if suffix == ".npz":
        return read_npz(path)
    if suffix in (".xlsx", ".xlsm"):
        return _read_workbook(path)
    if suffix in (".xls", ".ods", ".parquet", ".pkl", ".h5"):
        raise InputError(f"{path}: qknit does not read {suffix} files. Save the table as CSV or .xlsx.")
    if suffix == ".json":
        return _read_json(path)
    return table_from_text(str(path), read_text(path, limits.DATA_BYTES, keeps_words=True))


def _read_workbook(path: PathLike) -> Table:
    """Its one sheet that has cells. A formula gives the value that the spreadsheet last worked out."""
    require("openpyxl", "excel", "reading a spreadsheet")
    from openpyxl import load_workbook

    with damaged(path, ".xlsx"), warnings.catch_warnings(action="ignore"):  # about styles, which are not read
        read_zip(path)  # checks its unpacked size
        workbook = load_workbook(io.BytesIO(read_bytes(path)), read_only=True, data_only=True)
        sheets = {}
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # those that the file states may be far too large
            sheets[sheet.title] = [["" if cell is None else str(cell).strip() for cell in row] for row in sheet.values]
    filled = {title: rows for title, rows in sheets.items() if any(map(any, rows))}
    if len(filled) > 1:
        raise InputError(f"{path}: the sheets {listing(filled)} all hold cells. Keep only the one with the data.")
    rows = next(iter(filled.values()), [])
    width = max(map(len, rows), default=0)
    return table_from_rows(str(path), lambda: ((at, row + [""] * (width - len(row))) for at, row in enumerate(rows, 1)))


def read_npz(path: PathLike) -> dict[str, Array]:
    with damaged(path, ".npz"):
        return arrays_in(read_zip(path))


def _read_json(path: PathLike) -> Any:
    return parse_json(Source(str(path), read_text(path)))


def parse_json(source: Source) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{source.name}: the key '{twice}' appears twice.")
        return entries

    try:
        return json.loads(source.text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise source.error_at(error.lineno, error.colno, f"this is not valid JSON: {error.msg.lower()}.") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(
            f"{source.name}: this JSON is nested too deeply, or holds a number too long to read."
        ) from None
