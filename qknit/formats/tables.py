"""Tables of data as people save them: the delimiter, the header and the decimal mark are worked out, not assumed."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.wording import counted, listing, suggestion

_log = logging.getLogger("qknit")
_COMMA_NUMBER = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # 1,234: a fraction, or a thousand and more
_MISSING = frozenset(("na", "n/a", "#n/a", "null", "none", "?", "-"))

_SAMPLE_ROWS = 200  # from which the layout is worked out
_CHUNK_CELLS = 1 << 16  # held as text at one time

Row = tuple[int, list[str]]  # its number in the file, and its cells


class Chunk(NamedTuple):
    row_numbers: Sequence[int]  # in the file
    cells: Array  # of shape (rows, columns): numbers, or text as it stood in the file


@dataclass(frozen=True)
class Table:
    source: str
    width: int
    chunks: Callable[[], Iterator[Chunk]]  # reads the rows afresh, so that their text is never all in memory
    names: Sequence[str] = ()  # empty without a header
    first_column: int = 1  # the number in the file of column 0
    commas_are_decimal: bool = False  # whether the delimiter alone settles what 1,234 means

    def column(self, key: str | int) -> int:
        """A column by name, whatever its spaces and letter case; or by number from 0, or back from -1."""
        for form in (str, plain_name):
            found = [at for at, name in enumerate(self.names) if isinstance(key, str) and form(name) == form(key)]
            if len(found) > 1:
                raise InputError(f"{self.source}: {len(found)} columns are named '{key}'; give them different names.")
            if found:
                return found[0]
        if re.fullmatch(r"-?[0-9]{1,9}", str(key)) and -self.width <= int(key) < self.width:
            return int(key) % self.width
        named = f"named {listing(self.names, 12)}, and " if self.names else ""
        raise InputError(
            f"{self.source}: there is no column '{key}'; the columns are {named}numbered 0 to {self.width - 1}."
            + suggestion(str(key), self.names)
        )

    def numbers(self, columns: Sequence[int]) -> Array:
        values, marks = np.empty((0, len(columns))), _Marks()
        for row_numbers, cells in self.chunks():
            part = self._as_numbers(Chunk(row_numbers, cells[:, list(columns)]), columns, marks)
            if not np.isfinite(part).all():
                row, at = np.argwhere(~np.isfinite(part))[0]
                raise self.error(row_numbers[row], columns[at], f"found {part[row, at]}; expected a finite number")
            values.resize((len(values) + len(part), len(columns)), refcheck=False)
            values[-len(part) :] = part
        if marks.comma and marks.point:
            raise self.error(
                *marks.comma[:2], f"'{marks.comma[2]}' has a comma but others have a point; use one decimal mark"
            )
        if marks.comma and not marks.settled and not self.commas_are_decimal:
            raise self.error(*marks.comma[:2], f"the comma in '{marks.comma[2]}' may mark decimals or thousands")
        return values

    def labels(self, column: int) -> Array:
        """A column of targets: whole numbers, numbers or text, whichever keeps every cell as it stood."""
        cells = [
            (row, cell)
            for rows, chunk in self.chunks()
            for row, cell in zip(rows, chunk[:, column].tolist(), strict=True)
        ]
        texts = [str(cell) for _, cell in cells]
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in texts):
            return np.array(list(map(int, texts)))
        numeric = sum(as_number(text) is not None and not re.fullmatch(r"0[0-9]+", text) for text in set(texts))
        if numeric == len(set(texts)) or numeric > max(10, len(set(texts)) / 2):  # a stray word among numbers is a slip
            return self.numbers([column])[:, 0]
        for row, cell in cells:
            if str(cell).casefold() in ("", "nan", "n/a", "#n/a", "null", "?"):
                raise self.error(row, column, f"found '{cell}'; expected a label" if cell else "the cell is empty")
        return np.array(texts)

    def error(self, row: int, column: int, message: str) -> InputError:
        name = f" ('{self.names[column]}')" if self.names else ""
        return InputError(f"{self.source}: row {row}, column {column + self.first_column}{name}: {message}.")

    def _as_numbers(self, chunk: Chunk, columns: Sequence[int], marks: "_Marks") -> Array:
        if chunk.cells.dtype != object:
            return chunk.cells.astype(float)
        text = " ".join(chunk.cells.flat)
        marks.point |= "." in text
        if "_" not in text:  # Python reads 1_0 as 10
            with suppress(ValueError):
                return chunk.cells.astype(float)
        values = np.empty(chunk.cells.shape)
        for (row, at), cell in np.ndenumerate(chunk.cells):
            if (number := as_number(cell)) is None:
                fault = f"found '{cell[:40]}'; expected a number" if cell else "the cell is empty"
                raise self.error(chunk.row_numbers[row], columns[at], fault)
            values[row, at] = number
            if "," in cell:
                marks.comma = marks.comma or (chunk.row_numbers[row], columns[at], cell)
                marks.settled |= not _GROUPED.fullmatch(cell)
        return values


@dataclass
class _Marks:
    """The decimal marks seen so far."""

    point: bool = False
    comma: tuple[int, int, str] | None = None  # the row, column and text of the first
    settled: bool = False  # whether some comma cannot be a mark of thousands


def plain_name(name: str) -> str:
    return " ".join(name.split()).casefold()


def as_number(cell: str) -> float | None:
    cell = cell.replace("−", "-")
    try:
        return None if "_" in cell else float(cell.replace(",", ".") if _COMMA_NUMBER.fullmatch(cell) else cell)
    except ValueError:
        return None


def table_from_text(source: str, text: str) -> Table:
    declared = re.match(r"sep=(.)\n", text)  # as Excel writes it
    text = text[len("sep=;") :] if declared else text
    delimiter = declared[1] if declared else _delimiter(source, text)
    return table_from_rows(source, lambda: _split(source, text, delimiter), commas_are_decimal=delimiter == ";")


def table_from_array(source: str, array: Array) -> Table:
    if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
        raise InputError(f"{source}: expected rows of real numbers, but found {array.dtype} of shape {array.shape}.")
    rows = array.reshape(len(array), -1)
    step = max(1, _CHUNK_CELLS // rows.shape[1])
    starts = range(0, len(rows), step)
    return Table(
        source,
        rows.shape[1],
        lambda: (Chunk(range(at + 1, len(rows) + 1)[:step], rows[at : at + step]) for at in starts),
    )


def table_from_rows(source: str, read: Callable[[], Iterable[Row]], commas_are_decimal: bool = False) -> Table:
    def filled_rows() -> Iterator[Row]:
        return (row for row in read() if any(row[1]))

    rows = list(islice(filled_rows(), _SAMPLE_ROWS))
    if not (sampled := len(rows)):
        raise InputError(f"{source}: there are no rows of data.")
    width = Counter(_filled(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    while len(rows) > 1 and _is_title(rows[0][1], rows[1][1], width):
        _log.info("%s: row %d is read as a title", source, rows.pop(0)[0])
    width = max(width, _filled(rows[0][1]))
    rows = [_of_width(source, row, width) for row in rows]
    names = rows.pop(0)[1] if _is_header(source, rows, width) else []
    if not rows:
        raise InputError(f"{source}: there is a header, but no rows of data.")
    if names:
        names[0] = re.sub(r"^#\s+", "", names[0])  # as numpy.savetxt writes it
    skipped = int(len(names) > 1 and names[0] in ("", "Unnamed: 0"))
    if skipped:
        _log.info("%s: column 1 has no name, and is read as an index of the rows", source)

    def chunks() -> Iterator[Chunk]:
        body = (_of_width(source, row, width) for row in islice(filled_rows(), sampled - len(rows), None))
        while some := list(islice(body, max(1, _CHUNK_CELLS // width))):
            yield Chunk([number for number, _ in some], np.array([cells[skipped:] for _, cells in some], object))

    return Table(source, width - skipped, chunks, names[skipped:], 1 + skipped, commas_are_decimal)


def _of_width(source: str, row: Row, width: int) -> Row:
    number, cells = row
    if len(cells) < width or any(cells[width:]):
        found = counted(len(cells) if len(cells) < width else _filled(cells), "column")
        raise InputError(f"{source}: row {number} has {found}, but the table has {width}.")
    return number, cells[:width]


def _split(source: str, text: str, delimiter: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.removeprefix("# ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    except csv.Error as error:
        raise InputError(f"{source}: row {reader.line_num}: {error}. Is a quotation mark left open?") from None


def _delimiter(source: str, text: str) -> str:
    """The first candidate that splits most rows; a comma comes late because it may be a decimal mark."""
    for delimiter in "\t;|, ":
        rows = [cells for _, cells in islice(_split(source, text[: 1 << 17], delimiter), _SAMPLE_ROWS) if any(cells)]
        if 2 * sum(len(cells) > 1 for cells in rows) > len(rows) or (rows and len(rows) <= 4 and len(rows[-1]) > 1):
            return delimiter
    return ","


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next(count for count in range(len(cells), 0, -1) if cells[count - 1])


def _is_word(cell: str) -> bool:
    return as_number(cell) is None and cell.casefold() not in _MISSING and not re.match(r"[+-]?[.,]?\d", cell)


def _is_title(cells: list[str], following: list[str], width: int) -> bool:
    if width == 1:
        return _is_word(cells[0]) and _is_word(following[0])
    return (
        as_number(cells[0]) is None
        and _filled(cells) < width
        and (_filled(cells) == 1 or all(map(_is_word, following)))
    )


def _is_header(source: str, rows: list[Row], width: int) -> bool:
    """A first row with a slip in one cell must not pass for a header, or it would be dropped unseen."""
    first, *later = (cells[:width] for _, cells in rows[:20])
    numeric = [at for at in range(width) if not later or any(as_number(cells[at]) is not None for cells in later)]
    above = [first[at] for at in numeric or range(width)]
    if any(cell and _is_word(cell) for cell in above) and all(as_number(cell) is None for cell in above):
        return True
    # pandas numbers the columns of a frame that has no names.
    numbers = [cell for cell in first if as_number(cell) is not None]
    counts_up = numbers == [str(number) for number in range(len(numbers))] and numbers
    fractions_below = any(re.fullmatch(r"[+-]?\d*[.,]\d.*", cell) for cells in later for cell in cells)
    if counts_up and later and (not first[0] or any(map(_is_word, above)) or (len(numbers) > 1 and fractions_below)):
        _log.warning("%s: row %d counts up from 0, and is read as a header", source, rows[0][0])
        return True
    return False
