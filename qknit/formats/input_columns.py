"""Chooses the columns of a table that fill a program's inputs, and says which are left aside."""

import logging
import re
from collections.abc import Sequence

from qknit.circuit.input_names import columns_by_name, is_input_name
from qknit.circuit.program import Program
from qknit.errors import InputError
from qknit.formats.table_columns import DataTable, plain_name
from qknit.wording import counted, listing, option_name

_NAME_OF_AN_ID = re.compile(r"(.*[ _.])?(id|idx|index)|row|rowid|rowname|no\.?|unnamed: \d+|")

ColumnKeys = Sequence[str | int]  # names, or numbers from 0


def input_columns(
    table: DataTable, program: Program, chosen: ColumnKeys | None = None, target: int | None = None
) -> list[int]:
    """The column of each entry of a row of inputs. ``target`` is a column that is none of them.

    They are the ``chosen`` ones; or those that the header names as the inputs; or else all of them in order, without
    any of text or of ids if there are too many.
    """
    if not program.input_size:
        raise InputError(f"{table.source}: data was given, but the program declares no inputs.")
    if chosen is not None:
        return _chosen_columns(table, program, chosen, target)

    others = [column for column in range(table.width) if column != target]
    candidates = others
    if len(others) > program.input_size:
        candidates = [column for column in others if not _is_label(table, column, program)]

    if table.names:
        places = columns_by_name(program, [table.names[column] for column in candidates], table.source)
        if places is not None:
            candidates = [candidates[place] for place in places]
    if len(candidates) != program.input_size:
        raise _wrong_count(table, len(others), program, " besides the target" if target is not None else "")
    note_unused_columns(table, [column for column in others if column not in candidates])
    return candidates


def note_unused_columns(table: DataTable, unused: Sequence[int]) -> None:
    """Say which columns are ignored, if any are."""
    if unused:
        labels = [(table.names and table.names[column]) or column + table.first_column_number for column in unused]
        logging.getLogger("qknit").info("%s: not an input, so left aside: column %s", table.source, listing(labels))


def _chosen_columns(table: DataTable, program: Program, chosen: ColumnKeys, target: int | None) -> list[int]:
    columns = [table.column(key) for key in chosen]
    if len(columns) != program.input_size:
        raise InputError(
            f"{option_name('columns')} has {counted(len(columns), 'column')}, but a row of inputs has "
            f"{counted(program.input_size, 'number')}: {listing(program.input_variables)}."
        )
    if target in columns:
        raise InputError(f"{option_name('columns')} has the target's column, which cannot also be an input.")
    return columns


def _is_label(table: DataTable, column: int, program: Program) -> bool:
    """Whether a column is text, or is named as one that only tells the rows apart."""
    if not table.names:
        return column in table.text_columns
    name = table.names[column]
    if is_input_name(program, name):
        return False
    return column in table.text_columns or _NAME_OF_AN_ID.fullmatch(plain_name(name)) is not None


def _wrong_count(table: DataTable, count: int, program: Program, qualifier: str) -> InputError:
    verb = "is" if count == 1 else "are"
    remedy = f" Choose among them with {option_name('columns')}." if count > program.input_size else ""
    return InputError(
        f"{table.source}: there {verb} {counted(count, 'column')}{qualifier}, but a row of inputs has "
        f"{counted(program.input_size, 'number')}: {listing(program.input_variables)}.{remedy}"
    )
