"""What commands print. Results go to standard output, and everything else to standard error."""

import json
import logging
import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qknit.methods.result import Result
    from qknit.progress import Advance

_QUIET_SECONDS = 1.0  # shorter work shows no bar
_LINE_SECONDS = 5.0  # between lines of progress, where there is no terminal to redraw
_ROWS_SHOWN = 20


def show(options: Mapping[str, Any], as_json: Mapping[str, Any], text: object) -> None:
    print(json.dumps(as_json) if options["json"] else printable(str(text)), flush=True)


def printable(text: str) -> str:
    """Users' names and labels must not be able to steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def show_result(options: Mapping[str, Any], result: "Result") -> None:
    show(options, result.to_json(), "" if options["json"] else _result_text(result))


def _result_text(result: "Result") -> str:
    import numpy as np

    from qknit.numerals import aligned

    sections = []
    for heading, title, entries, spreads in (
        ("observable", "value", result.values, result.errors),
        ("bits", "amplitude", result.amplitudes, {}),
        ("outcome", "probability", result.probabilities, result.probability_errors),
        ("outcome", "count", result.counts, {}),
    ):
        columns = {
            key: [_number_text(x) for x in np.atleast_1d(value)[:_ROWS_SHOWN].tolist()]
            for key, value in entries.items()
        }
        for key in columns.keys() & spreads.keys():
            errors = np.atleast_1d(spreads[key])
            blind = "  (not all observed)" * (key in result.unobserved)
            columns[key] = [
                _with_error(float(x), error) + blind for x, error in zip(columns[key], errors, strict=False)
            ]
        rows = max((np.size(value) for value in entries.values()), default=0)
        if rows == 1:
            sections.append(aligned([(heading, title), *((key, texts[0]) for key, texts in columns.items())]))
        elif rows:
            lines = [(str(number), *texts) for number, texts in enumerate(zip(*columns.values(), strict=True), 1)]
            more = f"\n... and {rows - len(lines):,} more rows; --json prints them all" * (rows > len(lines))
            sections.append(aligned([("row", *columns), *lines]) + more)
    if result.shots:
        sections.append(f"{result.shots:,} shots" + f" on {result.circuits:,} circuits" * bool(result.circuits))
    return "\n\n".join(sections)


def _with_error(value: float, error: float) -> str:
    digits = min(12, max(0, 1 - math.floor(math.log10(error)))) if error > 1e-13 else 6
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def _number_text(number: complex) -> str:
    if isinstance(number, complex):
        return f"{number.real:.12g} {'-' if number.imag < 0 else '+'} {abs(number.imag):.12g}i"
    return str(number) if isinstance(number, int) else f"{number + 0.0:.12g}"


class Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(
            f"{'warning' if record.levelno > logging.INFO else 'note'}: {printable(record.getMessage())}",
            file=sys.stderr,
        )


@contextmanager
def progress_bar(description: str, total: float | None) -> Iterator["Advance"]:
    """Drawn by a thread of its own, which sleeps through short work."""
    done, note, started, finished = 0.0, "", time.monotonic(), threading.Event()

    def advance(amount: float, text: str | None = None) -> None:
        nonlocal done, note
        done, note = done + amount, text or note

    def draw() -> None:
        if finished.wait(_QUIET_SECONDS):
            return
        if not sys.stderr.isatty():
            while not finished.wait(_LINE_SECONDS):
                share = f"{min(1, done / total):.0%} after " if total else ""
                print(f"{description}: {share}{time.monotonic() - started:.0f} s  {note}".rstrip(), file=sys.stderr)
            return
        from rich.console import Console
        from rich.progress import Progress, TextColumn

        columns = (*Progress.get_default_columns(), TextColumn("{task.fields[note]}", markup=False))
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(description, total=total, note="")
            while not finished.wait(0.1):
                bar.update(task, completed=done, note=note)

    painter = threading.Thread(target=draw, daemon=True)
    painter.start()
    try:
        yield advance
    finally:
        finished.set()
        painter.join()
