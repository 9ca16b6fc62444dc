"""Matches the names of a table's columns to the entries of a program's inputs.

The entry ``x[2]`` may be written ``x_2``, ``x2``, ``x.2`` or ``x(2)``, and ``w[1, 0]`` also ``w[1][0]`` or ``w_1_0``.
A unit in brackets may follow, as in ``x2 (rad)``.
"""

import logging
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qknit.circuit.program import Program, Variable
from qknit.errors import InputError
from qknit.wording import listing, option_name

_INDICES = re.compile(r"(?:[\s_.,\[\]()]*+[0-9]{1,9}+)*[\s.\])]*")
_UNIT = re.compile(r"\s*[(\[][^\d()\[\]]+[)\]]$")


class _NamedEntry(NamedTuple):
    """A column whose name is that of an input, followed by numbers."""

    column: int
    indices: tuple[int, ...]


def is_input_name(program: Program, name: str) -> bool:
    """Whether a column's name looks like that of an input or of one of its entries."""
    return any(_indices_in(name, variable) is not None for variable in program.input_variables)


def columns_by_name(program: Program, names: Sequence[str], source: str) -> list[int] | None:
    """The column of each entry of a row of inputs; or None if the columns are to be taken in order.

    That is so if the names are not the inputs'. It is also so if only some are and no column is spare, with a warning
    unless those stand where the order would put them.
    """
    column_of_entry: dict[int, int] = {}
    for variable, entries in _entries_by_variable(program, names).items():
        for column, place in _places(variable, entries, source):
            position = variable.offset + place
            if position in column_of_entry:
                twins = f"'{names[column_of_entry[position]]}' and '{names[column]}'"
                raise InputError(f"{source}: the columns {twins} both name {_entry_name(program, position)}.")
            column_of_entry[position] = column

    if len(column_of_entry) == program.input_size:
        return [column_of_entry[position] for position in range(program.input_size)]
    agrees_with_order = all(position == column for position, column in column_of_entry.items())
    if not column_of_entry or (agrees_with_order and len(names) == program.input_size):
        return None

    missing = [position for position in range(program.input_size) if position not in column_of_entry]
    found = listing(names[column] for column in column_of_entry.values())
    lacking = listing(_entry_name(program, position) for position in missing[:20])
    fault = f"{source}: the header has {found} of the inputs, but no column for {lacking}"
    remedy = f"Rename the columns, or choose them with {option_name('columns')}"
    if len(names) != program.input_size:
        raise InputError(f"{fault}. {remedy}.")
    logging.getLogger("qknit").warning("%s, so the columns are taken in order. %s", fault, remedy)
    return None


def labels_of(rows: Any) -> list[Any] | None:
    """The labels of a data frame's columns, or of a Series, which is one row. None for anything else."""
    if hasattr(rows, "to_frame") and hasattr(rows, "keys"):
        return list(rows.keys())
    return list(rows.columns) if hasattr(rows, "columns") else None


def is_records(data: Any) -> bool:
    """Whether rows come as a list of mappings, or as one of NumPy's arrays with named fields."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return isinstance(data, list) and bool(data) and all(isinstance(record, dict) for record in data)


def _entries_by_variable(program: Program, names: Sequence[str]) -> dict[Variable, list[_NamedEntry]]:
    """A name goes to the input with the longest name that fits, so ``x1`` is an input of that name before ``x[1]``."""
    longest_first = sorted(program.input_variables, key=lambda variable: -len(variable.name))
    entries: dict[Variable, list[_NamedEntry]] = {}
    for column, name in enumerate(names):
        fitting = [(variable, _indices_in(name, variable)) for variable in longest_first]
        fitting.sort(key=lambda fit: fit[0].name not in name)  # the right letter case comes first
        for variable, indices in fitting:
            if indices is not None:
                entries.setdefault(variable, []).append(_NamedEntry(column, indices))
                break
    return entries


def _indices_in(name: str, variable: Variable) -> tuple[int, ...] | None:
    """The numbers that follow the input's name in a column's name. None if the column is not one of this input."""
    plain = _UNIT.sub("", name).lstrip("#% ").casefold()
    input_name = variable.name.casefold()
    if not plain.startswith(input_name) or not _INDICES.fullmatch(plain, len(input_name)):
        return None
    indices = tuple(int(digits) for digits in re.findall("[0-9]+", plain[len(input_name) :]))
    is_flat_index = len(indices) == 1 and bool(variable.shape)
    is_only_entry = not indices and variable.size == 1
    return indices if len(indices) == len(variable.shape) or is_flat_index or is_only_entry else None


def _places(variable: Variable, entries: list[_NamedEntry], source: str) -> list[tuple[int, int]]:
    """Each column with its entry's place in the flattened input. Entries that the input lacks are left out."""
    from_zero = _places_counting_from(0, variable, entries)
    from_one = _places_counting_from(1, variable, entries)
    if len(from_zero) < variable.size == len(from_one):  # as R, Octave and Julia count
        logging.getLogger("qknit").info("%s: the columns of '%s' are numbered from 1", source, variable.name)
        return from_one
    return from_zero


def _places_counting_from(first: int, variable: Variable, entries: list[_NamedEntry]) -> list[tuple[int, int]]:
    places = []
    for column, written in entries:
        indices = [index - first for index in written] or [0]
        shape = variable.shape if len(indices) == len(variable.shape) else (variable.size,)
        if all(0 <= index < length for index, length in zip(indices, shape, strict=True)):
            places.append((column, int(np.ravel_multi_index(indices, shape))))
    return places


def _entry_name(program: Program, position: int) -> str:
    variable = next(variable for variable in program.input_variables if position < variable.span.stop)
    if not variable.shape:
        return variable.name
    indices = np.unravel_index(position - variable.offset, variable.shape)
    return f"{variable.name}{list(map(int, indices))}"
