"""Labelled data for training, the same columns found again for prediction, and predictions written out."""

import csv
import io
import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.formats.data import read_data
from qknit.formats.files import PathLike, write_text
from qknit.formats.tables import Table, as_number, plain_name, table_from_array
from qknit.wording import counted, listing, suggestion


class Columns(NamedTuple):
    """How the training data was laid out."""

    names: Sequence[str] = ()  # of the input columns, if they had any
    target: str | int | None = None  # its name; or without a header, its number


def read_labelled(path: PathLike, target: str, program: Program) -> tuple[Any, Array, Columns]:
    data = _read(path)
    if isinstance(data, Table):
        at = data.column(target)
        others = [column for column in range(data.width) if column != at]
        _check_width(data, len(others), program, " besides the target")
        names = [data.names[column] for column in others] if data.names else []
        return data.numbers(others), data.labels(at), Columns(names, data.names[at] if names else at)
    if target not in data:
        raise InputError(f"{path}: there is no array '{target}'; there are {listing(data)}.{suggestion(target, data)}")
    return _inputs_among(data, target, program), np.asarray(data[target]), Columns((), target)


def read_unlabelled(path: PathLike, columns: Columns, program: Program) -> Any:
    """Columns are matched by their training names where both tables have a header, and otherwise taken in order."""
    data = _read(path)
    if not isinstance(data, Table):
        return _inputs_among(data, columns.target, program)
    wanted, present = ([plain_name(name) for name in names] for names in (columns.names, data.names))
    if wanted and present and len(set(columns.names)) == len(wanted):
        if missing := [name for name, plain in zip(columns.names, wanted, strict=True) if plain not in present]:
            hint = suggestion(missing[0], set(data.names) - set(columns.names))
            raise InputError(
                f"{path}: the model was trained on columns that are missing here: {listing(missing)}.{hint}"
            )
        chosen = [data.column(name) for name in columns.names]
    else:
        chosen = list(range(data.width))
        if len(chosen) == program.width(per_row=True) + 1 and (isinstance(columns.target, int) or present):
            chosen.remove(data.column(columns.target or 0))
        _check_width(data, len(chosen), program, "")
    labels = [data.names[at] if present else at + 1 for at in range(data.width) if at not in chosen]
    if unused := [label for label in labels if plain_name(str(label)) != plain_name(str(columns.target))]:
        logging.getLogger("qknit").info(
            "%s: not an input of the model, so left aside: column %s", path, listing(unused)
        )
    return data.numbers(chosen)


def write_predictions(path: PathLike, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_inert, row) for row in (header, *rows)])
    write_text(path, text.getvalue())


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    risky = isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") and as_number(cell) is None
    return f"'{cell}" if risky else cell


def _read(path: PathLike) -> Table | Mapping[str, Any]:
    data = read_data(path)
    if isinstance(data, dict) and len(data) == 1 and np.ndim(only := next(iter(data.values()))) == 2:
        data = only
    if isinstance(data, Table | dict):
        return data
    try:
        return table_from_array(str(path), np.asarray(data))
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError(f"{path}: the rows differ in length.") from None


def _inputs_among(arrays: Mapping[str, Any], target: object, program: Program) -> Any:
    """Arrays by input name, or else one array of rows under any name."""
    rest = {name: values for name, values in arrays.items() if name != target}
    return next(iter(rest.values())) if len(rest) == 1 and rest.keys() != program.inputs.keys() else rest


def _check_width(table: Table, found: int, program: Program, besides: str) -> None:
    if found != (needed := program.width(per_row=True)):
        raise InputError(
            f"{table.source}: there {'is' if found == 1 else 'are'} {counted(found, 'column')}{besides}, but a row of "
            f"inputs has {counted(needed, 'number')}: {listing(program.arrays(per_row=True))}."
        )
