"""`DataTable`: a table whose layout is known, and whose columns are read as numbers or as labels.

Every cell is read for certain or not at all. A fault is an error that gives its row and column in the file.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.wording import listing, suggestion

_COLUMN_NUMBER = re.compile(r"-?[0-9]{1,9}")
_WITH_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_FRACTION_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # such as 1,234
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # fits 64 bits, and would be printed just as it was written
_ZERO_PADDED = re.compile(r"0[0-9]+")  # such as 007, which is a name and not a number

_NOT_LABELS = ("", "nan", "n/a", "#n/a", "null", "?")
_MOST_NUMBERED_CLASSES = 10  # beside classes with names; more distinct numbers than this look like measurements
_MOST_NAMES_SHOWN = 12
_ROWS_THAT_SHOW_TEXT = 50
_LONGEST_QUOTED_CELL = 40


class RowChunk(NamedTuple):
    """Some consecutive rows of a table."""

    row_numbers: Sequence[int]  # in the file
    cells: Array  # (rows, columns): numbers; or with the dtype object, text as it stood in the file


class _Cell(NamedTuple):
    row_number: int  # in the file
    column: int
    text: str


@dataclass
class _DecimalMarks:
    """What the cells that have been read so far say about the decimal mark."""

    has_point: bool = False
    first_with_comma: _Cell | None = None
    has_certain_comma: bool = False  # one that cannot be a mark of thousands, as in 0,5

    def note_comma(self, cell: _Cell) -> None:
        if self.first_with_comma is None:
            self.first_with_comma = cell
        if not _FRACTION_OR_THOUSANDS.fullmatch(cell.text):
            self.has_certain_comma = True


@dataclass(frozen=True)
class DataTable:
    """The rows of data in a file, without any title, header or index. `qknit.formats.tables` makes one."""

    source: str  # the file's name, for messages
    width: int
    read_chunks: Callable[[], Iterator[RowChunk]]  # reads the rows afresh, so that their cells are never all in memory
    names: Sequence[str] = ()  # of the columns; empty without a header
    first_column_number: int = 1  # what the file's user would call column 0; it is 2 after an index
    commas_are_decimal: bool = False  # whether the delimiter alone settles what 1,234 means

    @cached_property
    def text_columns(self) -> frozenset[int]:
        """Those whose first rows hold no number."""
        cells = next(self.read_chunks()).cells
        if cells.dtype != object:
            return frozenset()
        by_column = enumerate(cells[:_ROWS_THAT_SHOW_TEXT].T)
        return frozenset(column for column, texts in by_column if all(as_number(text) is None for text in texts))

    def column(self, key: str | int) -> int:
        """A column by its name, whatever the spaces and letter case; or by its number, from 0 up or from −1 back."""
        if isinstance(key, str):
            named = self._columns_named(key)
            if len(named) > 1:
                raise InputError(f"{self.source}: {len(named)} columns are named '{key}'; give them different names.")
            if named:
                return named[0]
        if _COLUMN_NUMBER.fullmatch(str(key)) and -self.width <= int(key) < self.width:
            return int(key) % self.width

        known = f"numbered 0 to {self.width - 1}"
        if self.names:
            known = f"named {listing(self.names, _MOST_NAMES_SHOWN)}, and {known}"
        hint = suggestion(str(key), self.names)
        raise InputError(f"{self.source}: there is no column '{key}'; the columns are {known}.{hint}")

    def numbers(self, columns: Sequence[int]) -> Array:
        """These columns as finite floats, of shape (rows, columns)."""
        table = np.empty((0, len(columns)))
        marks = _DecimalMarks()
        for chunk in self.read_chunks():
            numbers = self._numbers_in(chunk, columns, marks)
            self._check_finite(numbers, chunk.row_numbers, columns)
            # It grows in place, because joining the chunks at the end would take twice the memory.
            table.resize((len(table) + len(numbers), len(columns)), refcheck=False)
            table[-len(numbers) :] = numbers
        self._check_decimal_marks(marks)
        return table

    def labels(self, column: int) -> Array:
        """A column of targets: whole numbers, numbers or text, whichever keeps every cell as it stood."""
        row_numbers: list[int] = []
        texts: list[str] = []
        for chunk in self.read_chunks():
            row_numbers.extend(chunk.row_numbers)
            texts.extend(map(str, chunk.cells[:, column].tolist()))

        if all(_PLAIN_INTEGER.fullmatch(text) for text in texts):
            return np.array([int(text) for text in texts])
        if _are_meant_as_numbers(set(texts)):
            return self.numbers([column])[:, 0]
        for row_number, text in zip(row_numbers, texts, strict=True):
            if text.casefold() in _NOT_LABELS:
                raise self._unexpected(_Cell(row_number, column, text), expected="a label")
        return np.array(texts)

    def _columns_named(self, key: str) -> list[int]:
        """Those of exactly this name; or if there are none, those that differ only in spaces and letter case."""
        exact = [column for column, name in enumerate(self.names) if name == key]
        if exact:
            return exact
        return [column for column, name in enumerate(self.names) if plain_name(name) == plain_name(key)]

    def _numbers_in(self, chunk: RowChunk, columns: Sequence[int], marks: _DecimalMarks) -> Array:
        """Some columns of a chunk as floats. The decimal marks that they use are noted in ``marks``."""
        cells = chunk.cells[:, list(columns)]
        if cells.dtype != object:
            return cells.astype(float)

        # Nearly always Python can read every cell, and NumPy then does so quickly. But Python would read 1_0 as 10.
        all_text = " ".join(cells.flat)
        if "." in all_text:
            marks.has_point = True
        if "_" not in all_text:
            with suppress(ValueError):
                return cells.astype(float)

        numbers = np.empty(cells.shape)
        for (row, position), text in np.ndenumerate(cells):
            number = as_number(text)
            if number is None:
                raise self._unexpected(_Cell(chunk.row_numbers[row], columns[position], text), expected="a number")
            numbers[row, position] = number
            if "," in text and not marks.has_certain_comma:
                marks.note_comma(_Cell(chunk.row_numbers[row], columns[position], text))
        return numbers

    def _check_finite(self, numbers: Array, row_numbers: Sequence[int], columns: Sequence[int]) -> None:
        is_finite = np.isfinite(numbers)
        if not is_finite.all():
            row, position = np.argwhere(~is_finite)[0]
            fault = f"found {numbers[row, position]}; expected a finite number"
            raise self._error(row_numbers[row], columns[position], fault)

    def _check_decimal_marks(self, marks: _DecimalMarks) -> None:
        """Each comma was read as a decimal mark. Refuse the table if that may have been wrong."""
        cell = marks.first_with_comma
        if cell is None:
            return
        if marks.has_point:
            fault = f"'{cell.text}' has a comma but others have a point; use one decimal mark"
            raise self._error(cell.row_number, cell.column, fault)
        if not marks.has_certain_comma and not self.commas_are_decimal:
            fault = f"the comma in '{cell.text}' may mark decimals or thousands"
            raise self._error(cell.row_number, cell.column, fault)

    def _unexpected(self, cell: _Cell, expected: str) -> InputError:
        fault = "the cell is empty"
        if cell.text:
            fault = f"found '{cell.text[:_LONGEST_QUOTED_CELL]}'; expected {expected}"
        return self._error(cell.row_number, cell.column, fault)

    def _error(self, row_number: int, column: int, fault: str) -> InputError:
        place = f"row {row_number}, column {column + self.first_column_number}"
        if self.names:
            place += f" ('{self.names[column]}')"
        return InputError(f"{self.source}: {place}: {fault}.")


def plain_name(name: str) -> str:
    """A column's name in the form in which names are compared.

    >>> plain_name(" Sepal   Length")
    'sepal length'
    """
    return " ".join(name.removeprefix("#").split()).casefold()


def as_number(cell: str) -> float | None:
    """The number in a cell, which may have a decimal comma or a typeset minus; or None if it holds none.

    >>> as_number("−1,5"), as_number("1_0")
    (-1.5, None)
    """
    if "_" in cell:
        return None
    text = cell.replace("−", "-")
    if _WITH_DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    try:
        return float(text)
    except ValueError:
        return None


def _are_meant_as_numbers(distinct_texts: set[str]) -> bool:
    """Whether all are numbers, or so many that a word among them is a slip and not the name of a class."""
    numbers = [text for text in distinct_texts if as_number(text) is not None and not _ZERO_PADDED.fullmatch(text)]
    if len(numbers) == len(distinct_texts):
        return True
    return len(numbers) > max(_MOST_NUMBERED_CLASSES, len(distinct_texts) / 2)
