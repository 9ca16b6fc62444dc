"""A result as tables of text."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

import qknit
from qknit.numerals import aligned

_ROWS_SHOWN = 20
_COLUMNS_SHOWN = 4096
_DIGITS = 12  # significant ones of an exact value; later ones are rounding error


def result_lines(result: "qknit.Result") -> Iterator[str]:
    """A table for each kind of answer that the result has, and the shots that they took."""
    paragraphs: list[Iterable[str]] = []
    if result.values:
        paragraphs.append(_table(("observable", "value"), result.values, result.errors, result.unobserved))
    if result.amplitudes:
        paragraphs.append(_table(("bits", "amplitude"), result.amplitudes, {}, ()))
    if result.probabilities:
        header = ("outcome", "probability")
        paragraphs.append(_table(header, result.probabilities, result.probability_errors, result.unobserved))
    if result.counts:
        paragraphs.append(_table(("outcome", "count"), result.counts, {}, ()))
    if result.shots and result.circuits:
        paragraphs.append([f"{result.shots:,} shots on {result.circuits:,} circuits"])
    elif result.shots:
        paragraphs.append([f"{result.shots:,} shots"])

    for number, paragraph in enumerate(paragraphs):
        if number:
            yield ""
        yield from paragraph


def _table(
    header: tuple[str, str], answers: Mapping[str, Any], errors: Mapping[str, Any], unobserved: Container[str]
) -> Iterator[str]:
    """One line for each answer; or with several rows of inputs, a column for each answer and a line for each row."""
    rows = np.size(next(iter(answers.values())))
    if rows == 1:
        name_title, answer_title = header
        width = max(len(name_title), max(map(len, answers)))
        yield f"{name_title:{width}}  {answer_title}"
        for name, value in answers.items():
            [cell] = _cells(value, errors.get(name), name in unobserved)
            yield f"{name:{width}}  {cell}"
        return

    names = list(islice(answers, _COLUMNS_SHOWN))
    columns = [_cells(answers[name], errors.get(name), name in unobserved) for name in names]
    lines = [("row", *names)]
    for number, line in enumerate(zip(*columns, strict=True), start=1):
        lines.append((str(number), *line))
    yield aligned(lines)
    if rows > _ROWS_SHOWN:
        yield f"... and {rows - _ROWS_SHOWN:,} more rows; --json prints them all"
    if len(answers) > _COLUMNS_SHOWN:
        yield f"... and {len(answers) - _COLUMNS_SHOWN:,} more columns; --json prints them all"


def _cells(values: Any, errors: Any, is_unobserved: bool) -> list[str]:
    """One answer's text at each row that is shown."""
    shown = np.atleast_1d(values)[:_ROWS_SHOWN].tolist()
    if errors is None:
        return [_number_text(value) for value in shown]
    remark = "  (not all observed)" if is_unobserved else ""
    shown_errors = np.atleast_1d(errors)[:_ROWS_SHOWN].tolist()
    return [_with_error(value, error) + remark for value, error in zip(shown, shown_errors, strict=True)]


def value_text(value: float, error: float | None) -> str:
    """A value with its standard error, if it has one."""
    return _number_text(value) if error is None else _with_error(value, error)


def _with_error(value: float, error: float) -> str:
    """The value to the place of its error's second digit."""
    decimals = 6
    if error > 1e-13:
        decimals = min(_DIGITS, max(0, 1 - math.floor(math.log10(error))))
    return f"{value + 0.0:.{decimals}f} ± {error:.{decimals}f}"


def _number_text(number: complex) -> str:
    if isinstance(number, int):
        return str(number)
    if isinstance(number, complex):
        sign = "-" if number.imag < 0 else "+"
        return f"{number.real:.{_DIGITS}g} {sign} {abs(number.imag):.{_DIGITS}g}i"
    return f"{number + 0.0:.{_DIGITS}g}"  # adding 0.0 turns -0.0 into 0.0
