"""Files of parameters, of input rows and of constants, told apart by their suffixes or else by their first bytes.

Only the files' form is checked here, and a table's columns are chosen. `qknit.circuit.bindings` holds their numbers
against the program.
"""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from qknit.circuit.input_names import is_input_name, is_records
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.formats import limits
from qknit.formats.archive import arrays_in, damaged, read_npy, read_zip, unzip
from qknit.formats.files import PathLike, decoded, read_bytes
from qknit.formats.input_columns import ColumnKeys, input_columns
from qknit.formats.reading.source import Source
from qknit.formats.table_columns import DataTable, plain_name
from qknit.formats.table_header import NO_HINTS, TableHints
from qknit.formats.tables import table_from_array, table_from_columns, table_from_text
from qknit.formats.workbooks import table_from_workbook

_KIND_OF_SUFFIX = {".npy": ".npy", ".npz": ".npz", ".json": ".json", ".xlsx": ".xlsx", ".xlsm": ".xlsx"}
_REFUSED_SUFFIXES = (".xls", ".ods", ".parquet", ".pkl", ".h5", ".mat", ".rds")  # any other is tried as text
_START_OF_JSON = re.compile(rb"\s*(\{\s*\"|\[\s*[-\[{\d])")
_UNNAMED_ARRAY = "arr_0"  # as numpy.savez calls it


def read_params(path: PathLike, program: Program) -> dict[str, Any]:
    """Arrays by name, from an ``.npz`` file or from JSON. An array with no name is the program's only parameter."""
    content = read_bytes(path)
    kind = _kind_of(path, content)
    arrays = _read_kind(path, content, kind if kind in (".npy", ".npz") else ".json", NO_HINTS)
    if isinstance(arrays, np.ndarray | list) and len(program.params) == 1:
        return dict.fromkeys(program.params, arrays)
    if not isinstance(arrays, dict):
        raise InputError(f'{path}: parameters are a JSON object from name to values, such as {{"theta": [0.1, 0.2]}}.')
    return arrays


def read_inputs(path: PathLike, program: Program, columns: ColumnKeys | None = None) -> Any:
    """One array of rows, or arrays by input name. ``columns`` chooses among those of a table."""
    data = read_data(path, hints_for(program, *(columns or ())))
    if columns is not None:
        return chosen_inputs(str(path), data, program, columns)
    if isinstance(data, DataTable):
        return data.numbers(input_columns(data, program))
    return data


def chosen_inputs(source: str, data: Any, program: Program, columns: ColumnKeys | None) -> Array:
    """The rows of inputs in some columns of a table, an array, a data frame or a mapping of columns."""
    table = as_table(source, data)
    return table.numbers(input_columns(table, program, columns))


def read_constant(path: PathLike) -> Any:
    """The numbers of a table, of an array or of JSON."""
    data = read_data(path, TableHints(may_have_numbers_as_names=False))
    if isinstance(data, dict) and len(data) == 1:
        [data] = data.values()
    if isinstance(data, dict):
        raise InputError(f"{path}: a constant is one number or one array, but this holds {len(data)} by name.")
    if not isinstance(data, DataTable):
        return data

    # NetworkX ends each edge with its attributes, which are {} if it has none.
    columns = list(range(data.width))
    if all((chunk.cells[:, -1] == "{}").all() for chunk in data.read_chunks()):
        columns.pop()
    return data.numbers(columns)


def read_npz(path: PathLike) -> dict[str, Array]:
    """The arrays of an ``.npz`` file, by name."""
    with damaged(path, ".npz"):
        return arrays_in(read_zip(path))


def hints_for(program: Program, *keys: str | int | None) -> TableHints:
    """A table for this program may name its columns as the inputs, or by these keys."""
    names = {plain_name(key) for key in keys if isinstance(key, str)}
    return TableHints(lambda name: plain_name(name) in names or is_input_name(program, name))


def read_data(path: PathLike, hints: TableHints = NO_HINTS) -> Any:
    """What a data file holds: a `DataTable`, one array, arrays by name, or any value of JSON."""
    suffix = Path(path).suffix.lower()
    if suffix in _REFUSED_SUFFIXES:
        raise InputError(f"{path}: qknit does not read {suffix} files. Save the table as CSV or .xlsx.")
    content = read_bytes(path, limits.DATA_BYTES)
    data = _read_kind(path, content, _kind_of(path, content), hints)

    # By default pandas writes each column to JSON as an object, from a row's label to its value.
    if isinstance(data, dict) and data and all(isinstance(column, dict) for column in data.values()):
        row_labels = next(iter(data.values())).keys()
        data = [{name: column.get(label) for name, column in data.items()} for label in row_labels]
    return as_table(str(path), data) if is_records(data) else data


def as_table(source: str, data: Any) -> DataTable:
    """Rows as a table, whose columns have names if the data has: as a data frame, a mapping or records do."""
    if isinstance(data, DataTable):
        return data
    if is_records(data):
        if isinstance(data, list):
            data = {name: [record.get(name) for record in data] for name in data[0]}
        else:
            data = {name: data[name] for name in data.dtype.names}

    try:
        if not isinstance(data, dict) and not hasattr(data, "columns"):
            return table_from_array(source, np.asarray(data))
        names = list(data if isinstance(data, dict) else data.columns)
        columns = [np.atleast_1d(np.asarray(data[name], object)).tolist() for name in names]
    except InputError:  # it is a ValueError too
        raise
    except ValueError:
        raise InputError(f"{source}: the rows differ in length.") from None
    return table_from_columns(source, list(map(str, names)), columns)


def _kind_of(path: PathLike, content: bytes) -> str:
    """The suffix that a file has, or that it would have if it were not a pipe."""
    suffix = Path(path).suffix.lower()
    if suffix in _KIND_OF_SUFFIX:
        return _KIND_OF_SUFFIX[suffix]
    if content.startswith(b"\x93NUMPY"):
        return ".npy"
    if content.startswith(b"PK\x03\x04"):
        return ".xlsx" if b"xl/workbook.xml" in content else ".npz"
    return ".json" if _START_OF_JSON.match(content) else ".csv"


def _read_kind(path: PathLike, content: bytes, kind: str, hints: TableHints) -> Any:
    if kind == ".npy":
        with damaged(path, kind):
            return read_npy(content)
    if kind == ".npz":
        with damaged(path, kind):
            arrays = arrays_in(unzip(path, content))
        return arrays[_UNNAMED_ARRAY] if list(arrays) == [_UNNAMED_ARRAY] else arrays
    if kind == ".json":
        return parse_json(Source(str(path), decoded(path, content)))
    if kind == ".xlsx":
        return table_from_workbook(str(path), content, hints)
    # The names of columns and classes are kept, so a wrong guess of the encoding would show.
    return table_from_text(str(path), decoded(path, content, warn_of_guess=True), hints)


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
