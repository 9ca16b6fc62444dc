"""Files of an observable's terms, for ``--observe @FILE``: a term on each line, a table of terms and weights, or JSON.

Only the file's form is read here. Each term stays text, which `qknit.formats.observables` holds against the program.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

from qknit.errors import InputError
from qknit.formats.data import parse_json
from qknit.formats.files import read_text
from qknit.formats.pauli_sums import COEFFICIENT, FLAGS, is_product
from qknit.formats.reading.source import Source
from qknit.formats.reading.syntax import TYPOGRAPHY_TO_ASCII

_WEIGHT = re.compile(rf"[+-]? (?:{COEFFICIENT})", FLAGS)
_DELIMITER = re.compile(r"[,;:\t]")
_TITLE = re.compile(r"[^\W\d][\w .]*")
_SHAPES = 'a JSON object such as {"ZZ": 0.5}, or a list of pairs such as [["ZZ", 0.5]]'


class FileTerm(NamedTuple):
    """A text times a weight. The text may be a whole sum."""

    text: str
    weight: complex
    place: str  # for an error: the file, and the line or the entry


def read_term_file(path: str) -> list[FileTerm]:
    """The terms of a file, of which there is at least one."""
    text = read_text(path).translate(TYPOGRAPHY_TO_ASCII)
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    terms = _from_json(path, parse_json(Source(path, text))) if is_json else _from_lines(path, text)
    if not terms:
        raise InputError(f"{path}: there are no terms in it. A line is written like '0.5 Z0 Z1' or 'ZZI, 0.5'.")
    return terms


def _from_lines(path: str, text: str) -> list[FileTerm]:
    terms: list[FileTerm] = []
    has_header = False
    has_row_names = False
    open_sign = ""  # that which the line before ended in
    for number, whole_line in enumerate(text.split("\n"), start=1):
        line = whole_line.partition("#")[0].strip()
        cells = _cells(line)
        if not any(cells):
            continue
        if not terms and not has_header and _is_header(cells):
            has_header = True
            has_row_names = not cells[0]  # as pandas and R write them
            continue

        place = f"{path}:{number}"
        sign = -1 if open_sign == "-" else 1
        open_sign = line[-1] if line[-1] in "+-" else ""
        row = _table_row(cells[1:] if has_row_names else cells)
        term, weight = row or (line.removesuffix(open_sign), 1)
        terms.append(FileTerm(term, sign * weight, place))

    if open_sign:
        raise InputError(f"{terms[-1].place}: the file ends in '{open_sign}', so it may have been cut short.")
    return terms


def _cells(line: str) -> list[str]:
    """Split at a delimiter, or failing that at the last space."""
    cells = _DELIMITER.split(line) if _DELIMITER.search(line) else line.rsplit(maxsplit=1)
    return [cell.strip().strip("\"'") for cell in cells]


def _is_header(cells: list[str]) -> bool:
    titles = [cell for cell in cells if cell]
    return len(titles) > 1 and all(_TITLE.fullmatch(title) and not is_product(title) for title in titles)


def _table_row(cells: list[str]) -> tuple[str, complex] | None:
    """A product and its weight, which may come in either order. None for any other line."""
    filled = [cell for cell in cells if cell]
    if len(filled) != 2:
        return None
    for product, weight in (filled, filled[::-1]):
        if is_product(product) and _WEIGHT.fullmatch(weight):
            return product, _signed_number(weight)
    return None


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
