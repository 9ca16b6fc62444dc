"""A row of a table as it stands in a file, before anything is known of the table."""

import re
from typing import NamedTuple

from qknit.errors import InputError
from qknit.formats.table_columns import as_number
from qknit.wording import counted

SAMPLE_ROWS = 200  # from which a table's delimiter and layout are worked out

_START_OF_A_NUMBER = re.compile(r"[+-]?[.,]?\d")
_MARKS_OF_MISSING_DATA = frozenset(("na", "n/a", "#n/a", "null", "none", "?", "-"))


class TextRow(NamedTuple):
    """A row as it stands in a file."""

    number: int  # from 1, counting empty rows too
    cells: list[str]  # without the spaces around them
    is_comment: bool = False
    is_quoted: bool = False  # whether its first cell stood in quotation marks

    @property
    def holds_data(self) -> bool:
        """Whether it is neither empty nor a comment. It may still be a title or a header."""
        return not self.is_comment and any(self.cells)


def cells_of_width(source: str, row: TextRow, width: int) -> list[str]:
    """A row's cells, without any empty ones beyond the table's width. A row of any other length is an error."""
    cells = row.cells
    if len(cells) < width:
        found = len(cells)
    elif any(cells[width:]):
        found = filled_width(cells)
    else:
        return cells[:width]
    raise InputError(f"{source}: row {row.number} has {counted(found, 'column')}, but the table has {width}.")


def filled_width(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    width = len(cells)
    while not cells[width - 1]:
        width -= 1
    return width


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number, nor a mistyped one, nor a mark of missing data. An empty one counts."""
    if as_number(cell) is not None or _START_OF_A_NUMBER.match(cell):
        return False
    return cell.casefold() not in _MARKS_OF_MISSING_DATA
