"""Files of an observable's terms, for ``--observe @FILE``: a term on each line, a table of terms and weights, or JSON.

Only the file's form is read here. Each term stays text, which `qknit.formats.observables` holds against the program.
"""

import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

from qknit.errors import InputError
from qknit.formats.data import parse_json
from qknit.formats.files import read_text
from qknit.formats.pauli_sums import COEFFICIENT, FLAGS, is_product
from qknit.formats.reading.source import Source
from qknit.formats.reading.syntax import TYPOGRAPHY_TO_ASCII
from qknit.wording import listing

_log = logging.getLogger("qknit")

_WEIGHT = re.compile(rf"[+-]? (?:{COEFFICIENT})", FLAGS)
_WITH_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(e[+-]?\d+)?", re.IGNORECASE)
_AS_ACCOUNTANTS_WRITE_NEGATIVES = re.compile(r"\([\d.]+\)")
_DELIMITERS = "\t;,:"  # in the order of trial; a comma comes late because it may be a decimal mark
_DECLARED_DELIMITER = re.compile(r"sep=.")  # a first line that Excel writes and reads
_IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
_TITLE = re.compile(r"[^\W\d][\w .]*")
_HEADERS_OF_PANDAS = (["", "0"], ["0", "1"], ["", "0", "1"])  # for columns without names
_MOST_CELLS_SHOWN = 6
_SHAPES = 'a JSON object such as {"ZZ": 0.5}, or a list of pairs such as [["ZZ", 0.5]]'


class FileTerm(NamedTuple):
    """A text times a weight. The text may be a whole sum."""

    text: str
    weight: complex
    place: str  # for an error: the file, and the line or the entry


def read_term_file(path: str) -> list[FileTerm]:
    """The terms of a file, of which there is at least one."""
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: terms are not read from a workbook. Save its sheet as CSV.")
    text = read_text(path).translate(TYPOGRAPHY_TO_ASCII)
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    terms = _from_json(path, parse_json(Source(path, text))) if is_json else _from_lines(path, text)
    if not terms:
        raise InputError(f"{path}: there are no terms in it. A line is written like '0.5 Z0 Z1' or 'ZZI, 0.5'.")
    return terms


class _Line(NamedTuple):
    place: str
    text: str  # without its comment
    cells: list[str]


def _from_lines(path: str, text: str) -> list[FileTerm]:
    header, lines = _header_and_body(_filled_lines(path, text))
    terms: list[FileTerm] = []
    open_sign = ""  # that which the line before ended in
    for line in lines:
        sign = -1 if open_sign == "-" else 1
        open_sign = line.text[-1] if line.text[-1] in "+-" else ""
        row = _table_row(line, header)
        term, weight = row or (line.text.removesuffix(open_sign), 1)
        terms.append(FileTerm(term, sign * weight, line.place))

    if open_sign:
        raise InputError(f"{terms[-1].place}: the file ends in '{open_sign}', so it may have been cut short.")
    if sum(bool(_WEIGHT.fullmatch(line.text)) for line in lines) > 1:
        _log.warning("%s: a line with only a number adds that constant; a weight must be on the line of its term", path)
    if header is not None and len(list(filter(None, header.cells))) > 2:
        _log.info("%s: columns of text other than the terms are left aside", path)
    return terms


def _filled_lines(path: str, text: str) -> list[_Line]:
    lines = []
    for number, whole_line in enumerate(text.split("\n"), start=1):
        line = whole_line.partition("#")[0].strip(" ")
        cells = _cells(line)
        if any(cells) and not _DECLARED_DELIMITER.fullmatch(line):
            lines.append(_Line(f"{path}:{number}", line.strip(), cells))
    return lines


def _delimiter_of(line: str) -> str | None:
    """A comma in brackets, as in ``Z(q[0], r)``, belongs to an expression."""
    outside_brackets = _IN_BRACKETS.sub("", line)
    return next((delimiter for delimiter in _DELIMITERS if delimiter in outside_brackets), None)


def _cells(line: str) -> list[str]:
    """Split at a delimiter, or failing that at the last space."""
    delimiter = _delimiter_of(line)
    cells = line.split(delimiter) if delimiter else line.rsplit(maxsplit=1)
    return [cell.strip().strip("\"'") for cell in cells]


def _header_and_body(lines: list[_Line]) -> tuple[_Line | None, list[_Line]]:
    """Of the lines of words at the top, the last that has two names is the header, and those above it are titles."""
    header_position = None
    for position, line in enumerate(lines):
        titles = [cell for cell in line.cells if cell]
        if line.cells in _HEADERS_OF_PANDAS or line.text == "QubitOperator:":  # the latter is OpenFermion's
            header_position = position
            break
        if not all(_TITLE.fullmatch(title) and not is_product(title) for title in titles):
            break
        if len(titles) > 1:
            header_position = position
    if header_position is None:
        return None, lines

    for line in lines[:header_position]:
        _log.info("%s is read as a title", line.place)
    return lines[header_position], lines[header_position + 1 :]


def _table_row(line: _Line, header: _Line | None) -> tuple[str, complex] | None:
    """A product and its weight, which may come in either order. None for a line that is no row of a table."""
    has_row_names = header is not None and len(header.cells) > 2 and not header.cells[0]  # as pandas and R write them
    cells = [cell for cell in line.cells[1 if has_row_names else 0 :] if cell]
    cells = [cell.replace(",", ".") if _WITH_DECIMAL_COMMA.fullmatch(cell) else cell for cell in cells]
    products = [cell for cell in cells if is_product(cell)]
    weights = [cell for cell in cells if _WEIGHT.fullmatch(cell)]
    column_count = 2 if header is None else max(2, len(header.cells))

    if len(products) == len(weights) == 1 and len(cells) <= column_count:
        [product], [weight] = products, weights
        if _AS_ACCOUNTANTS_WRITE_NEGATIVES.fullmatch(weight):
            raise InputError(f"{line.place}: the brackets of {weight} may mean a minus sign. Write it without them.")
        return product, _signed_number(weight)
    if _delimiter_of(line.text) in (None, "\t"):  # a tab may be mere spacing
        return None
    found = listing([f"'{cell}'" for cell in cells], _MOST_CELLS_SHOWN)
    raise InputError(f"{line.place}: a row must have one product of Paulis and one weight, but this has {found}.")


def _signed_number(text: str) -> complex:
    """As ``complex``, which takes no sign before a bracket."""
    if text.startswith("-("):
        return -complex(text[1:])
    return complex(text.removeprefix("+"))


def _from_json(path: str, content: Any) -> list[FileTerm]:
    # A list of terms often stands under a single key, such as "paulis" or "terms".
    if isinstance(content, dict) and len(content) == 1:
        [(key, inner)] = content.items()
        if isinstance(inner, list | dict) and not is_product(key):
            content = inner

    if isinstance(content, dict):
        content = [list(pair) for pair in content.items()]
    if not isinstance(content, list):
        raise InputError(f"{path}: expected {_SHAPES}.")
    return [_json_term(entry, f"{path}: entry {number}") for number, entry in enumerate(content, start=1)]


def _json_term(entry: Any, place: str) -> FileTerm:
    """A text alone; or a text and its weight in either order, as a list or as the two values of an object."""
    if isinstance(entry, str):
        return FileTerm(entry, 1, place)
    parts = list(entry.values()) if isinstance(entry, dict) else entry
    if isinstance(parts, list) and len(parts) == 2:
        for text, written_weight in (parts, parts[::-1]):
            weight = _json_number(written_weight)
            if isinstance(text, str) and weight is not None:
                return FileTerm(text, weight, place)
    raise InputError(f"{place} is not a term with its weight; expected {_SHAPES}.")


def _json_number(value: Any) -> complex | None:
    """JSON has no complex numbers, so they come as text, as ``[real, imaginary]`` or as ``{"real":, "imag":}``."""
    if isinstance(value, dict) and "real" in value and value.keys() <= {"real", "imag"}:
        value = [value["real"], value.get("imag", 0)]
    if isinstance(value, str) and _WEIGHT.fullmatch(value):
        return _signed_number(value)

    parts = value if isinstance(value, list) else [value, 0]
    if len(parts) != 2 or not all(type(part) in (int, float) for part in parts):
        return None
    real, imaginary = (float(str(part)) for part in parts)  # through text, a huge integer becomes inf and no error
    return complex(real, imaginary)
