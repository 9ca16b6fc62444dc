"""Labelled data for training, the same columns found again for prediction, and predictions written out."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qknit.circuit.bindings import Inputs
from qknit.circuit.input_names import is_input_name
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.formats.data import as_table, hints_for, read_data
from qknit.formats.files import PathLike, write_text
from qknit.formats.input_columns import ColumnKeys, input_columns, note_unused_columns
from qknit.formats.table_columns import DataTable, as_number, plain_name
from qknit.formats.table_header import TableHints
from qknit.wording import listing, suggestion

_FORMULA_STARTS = ("=", "+", "-", "@")


class Columns(NamedTuple):
    """How the training data was laid out."""

    names: Sequence[str] = ()  # of the input columns, if they had any
    target: str | int | None = None  # its name; or without a header, its number
    # If the names put the columns in another order: where each input's stood among them. Rows that come later without
    # names are taken to be laid out in the same way.
    order: Sequence[int] = ()
    # False for a stored model that was trained before names were matched, and so took its columns in order.
    matches_names: bool = True


def order_of(columns_of_inputs: Sequence[int]) -> list[int]:
    """The `Columns.order` of these columns of a table.

    >>> order_of([5, 2, 3]), order_of([2, 3, 5])
    ([2, 0, 1], [])
    """
    if list(columns_of_inputs) == sorted(columns_of_inputs):
        return []
    order: list[int] = np.argsort(np.argsort(columns_of_inputs)).tolist()
    return order


class LabelledData(NamedTuple):
    """Rows to train on."""

    inputs: Inputs  # one array of rows, or arrays by input name
    targets: Array  # (rows,): numbers, or the names of classes
    columns: Columns


def read_labelled(path: PathLike, target: str, program: Program, chosen: ColumnKeys | None = None) -> LabelledData:
    """Split a file into the column or array that ``target`` names, and the inputs, which ``chosen`` may pick out."""
    data = _read_table_or_arrays(path, hints_for(program, target, *(chosen or ())), needs_table=chosen is not None)
    if isinstance(data, DataTable):
        return _split_table(data, target, program, chosen)
    if target not in data:
        raise InputError(f"{path}: there is no array '{target}'; there are {listing(data)}.{suggestion(target, data)}")
    return LabelledData(_inputs_among(data, target, program), _as_array(path, data[target]), Columns(target=target))


def read_unlabelled(path: PathLike, columns: Columns, program: Program, chosen: ColumnKeys | None = None) -> Inputs:
    """The inputs for a model that was trained on these columns. The file may hold the target too.

    Unless they are ``chosen``, columns are matched by their training names where both tables have a header.
    """
    hints = hints_for(program, columns.target, *columns.names, *(chosen or ()))
    data = _read_table_or_arrays(path, hints, needs_table=chosen is not None)
    if not isinstance(data, DataTable):
        return _inputs_among(data, columns.target, program)
    if chosen is not None:
        return data.numbers(input_columns(data, program, chosen))

    target = _target_column(data, columns.target, program)
    names_are_distinct = len(set(columns.names)) == len(columns.names)
    if not (data.names and columns.names and names_are_distinct):
        if not columns.matches_names:
            data = replace(data, names=())
        inputs = input_columns(data, program, target=target)
        is_named = data.names and any(is_input_name(program, name) for name in data.names)
        if columns.order and not is_named:
            inputs = [inputs[place] for place in columns.order]
        return data.numbers(inputs)
    as_trained = _columns_by_name(data, columns.names)
    note_unused_columns(data, [column for column in range(data.width) if column not in (*as_trained, target)])
    return data.numbers(as_trained)


def write_predictions(path: PathLike, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Write a CSV file that is safe to open in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(map(_never_a_formula, row))
    write_text(path, text.getvalue())


def _read_table_or_arrays(path: PathLike, hints: TableHints, needs_table: bool) -> DataTable | Mapping[str, Any]:
    data = read_data(path, hints)
    if isinstance(data, dict) and len(data) == 1:
        # A lone matrix is a table, whatever name it was saved under.
        [only_array] = data.values()
        if _as_array(path, only_array).ndim == 2:
            data = only_array
    if isinstance(data, dict) and not needs_table:
        return data
    return as_table(str(path), data)


def _as_array(path: PathLike, rows: Any) -> Array:
    try:
        return np.asarray(rows)
    except ValueError:
        raise InputError(f"{path}: the rows differ in length.") from None


def _split_table(table: DataTable, target: str, program: Program, chosen: ColumnKeys | None) -> LabelledData:
    target_column = table.column(target)
    inputs = input_columns(table, program, chosen, target_column)

    columns = Columns(names=[], target=target_column)
    if table.names:
        names = [table.names[column] for column in inputs]
        columns = Columns(names, table.names[target_column], order=order_of(inputs) if chosen is None else ())
    return LabelledData(table.numbers(inputs), table.labels(target_column), columns)


def _inputs_among(arrays: Mapping[str, Any], target: str | int | None, program: Program) -> Inputs:
    """The arrays other than the target. A single one that is not named as the program's input is an array of rows."""
    inputs = {name: array for name, array in arrays.items() if name != target}
    if len(inputs) == 1 and inputs.keys() != program.inputs.keys():
        rows: Inputs = next(iter(inputs.values()))
        return rows
    return inputs


def _columns_by_name(table: DataTable, training_names: Sequence[str]) -> list[int]:
    present = {plain_name(name) for name in table.names}
    missing = [name for name in training_names if plain_name(name) not in present]
    if missing:
        hint = suggestion(missing[0], set(table.names) - set(training_names))
        raise InputError(
            f"{table.source}: the model was trained on columns that are missing here: {listing(missing)}.{hint}"
        )
    return [table.column(name) for name in training_names]


def _target_column(table: DataTable, target: str | int | None, program: Program) -> int | None:
    """Where a table for prediction has the training target, if it has a column to spare for it."""
    if table.width <= program.input_size:
        return None
    if isinstance(target, int):
        return table.column(target) if table.width == program.input_size + 1 else None
    plain_names = [plain_name(name) for name in table.names]
    if target is not None and plain_name(target) in plain_names:
        return plain_names.index(plain_name(target))
    return None


def _never_a_formula(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula. An apostrophe in front keeps it text."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) and as_number(cell) is None:
        return f"'{cell}"
    return cell
