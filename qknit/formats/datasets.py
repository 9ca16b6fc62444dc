"""Labelled data for training, the same columns found again for prediction, and predictions written out."""

import csv
import io
import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qknit.circuit.bindings import Inputs
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.formats.data import read_data
from qknit.formats.files import PathLike, write_text
from qknit.formats.table_columns import DataTable, as_number, plain_name
from qknit.formats.tables import table_from_array
from qknit.wording import counted, listing, suggestion

_FORMULA_STARTS = ("=", "+", "-", "@")


class Columns(NamedTuple):
    """How the training data was laid out."""

    names: Sequence[str] = ()  # of the input columns, if they had any
    target: str | int | None = None  # its name; or without a header, its number


class LabelledData(NamedTuple):
    """Rows to train on."""

    inputs: Inputs  # one array of rows, or arrays by input name
    targets: Array  # (rows,): numbers, or the names of classes
    columns: Columns


def read_labelled(path: PathLike, target: str, program: Program) -> LabelledData:
    """Split a file into the column or array that ``target`` names, and the inputs, which are all the rest."""
    data = _read_table_or_arrays(path)
    if isinstance(data, DataTable):
        return _split_table(data, target, program)
    if target not in data:
        raise InputError(f"{path}: there is no array '{target}'; there are {listing(data)}.{suggestion(target, data)}")
    return LabelledData(_inputs_among(data, target, program), _as_array(path, data[target]), Columns(target=target))


def read_unlabelled(path: PathLike, columns: Columns, program: Program) -> Inputs:
    """The inputs for a model that was trained on these columns. The file may hold the target too.

    Columns are matched by name where both tables have a header, and are otherwise taken in order.
    """
    data = _read_table_or_arrays(path)
    if not isinstance(data, DataTable):
        return _inputs_among(data, columns.target, program)

    names_are_distinct = len(set(columns.names)) == len(columns.names)
    if data.names and columns.names and names_are_distinct:
        input_columns = _columns_by_name(data, columns.names)
    else:
        input_columns = _columns_in_order(data, columns.target, program)
    _note_unused_columns(data, input_columns, columns.target)
    return data.numbers(input_columns)


def write_predictions(path: PathLike, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Write a CSV file that is safe to open in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(map(_never_a_formula, row))
    write_text(path, text.getvalue())


def _read_table_or_arrays(path: PathLike) -> DataTable | Mapping[str, Any]:
    data = read_data(path)
    if isinstance(data, dict) and len(data) == 1:
        # A lone matrix is a table, whatever name it was saved under.
        [only_array] = data.values()
        if _as_array(path, only_array).ndim == 2:
            data = only_array
    if isinstance(data, DataTable | dict):
        return data
    return table_from_array(str(path), _as_array(path, data))


def _as_array(path: PathLike, rows: Any) -> Array:
    try:
        return np.asarray(rows)
    except ValueError:
        raise InputError(f"{path}: the rows differ in length.") from None


def _split_table(table: DataTable, target: str, program: Program) -> LabelledData:
    target_column = table.column(target)
    input_columns = [column for column in range(table.width) if column != target_column]
    _check_column_count(table, len(input_columns), program, qualifier=" besides the target")

    columns = Columns(names=[], target=target_column)
    if table.names:
        input_names = [table.names[column] for column in input_columns]
        columns = Columns(names=input_names, target=table.names[target_column])
    return LabelledData(table.numbers(input_columns), table.labels(target_column), columns)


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


def _columns_in_order(table: DataTable, target: str | int | None, program: Program) -> list[int]:
    """Every column; or if there is one too many, all but the target's."""
    input_columns = list(range(table.width))
    has_one_too_many = table.width == program.input_size + 1
    can_look_for_target = isinstance(target, int) or bool(table.names)
    if has_one_too_many and can_look_for_target:
        input_columns.remove(table.column(target or 0))
    _check_column_count(table, len(input_columns), program)
    return input_columns


def _note_unused_columns(table: DataTable, input_columns: list[int], target: str | int | None) -> None:
    """Say which columns are ignored, apart from the target, which is no surprise."""
    unused = []
    for column in range(table.width):
        label = table.names[column] if table.names else str(column + 1)
        if column not in input_columns and plain_name(label) != plain_name(str(target)):
            unused.append(label)
    if unused:
        logging.getLogger("qknit").info(
            "%s: not an input of the model, so left aside: column %s", table.source, listing(unused)
        )


def _check_column_count(table: DataTable, count: int, program: Program, qualifier: str = "") -> None:
    if count == program.input_size:
        return
    verb = "is" if count == 1 else "are"
    raise InputError(
        f"{table.source}: there {verb} {counted(count, 'column')}{qualifier}, but a row of inputs has "
        f"{counted(program.input_size, 'number')}: {listing(program.input_variables)}."
    )


def _never_a_formula(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula. An apostrophe in front keeps it text."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) and as_number(cell) is None:
        return f"'{cell}"
    return cell
