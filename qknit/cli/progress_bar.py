"""The progress bar. A thread of its own draws it, and sleeps through short work so that it costs nothing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from qknit.numerals import seconds_text
from qknit.progress import Advance

_QUIET_SECONDS = 1.0  # shorter work shows no bar
_LINE_SECONDS = 5.0  # between lines of progress, where there is no terminal to redraw
_FIRST_LINE_SECONDS = 2.0  # after the quiet ones
_REDRAW_SECONDS = 0.1
_SHARE_OF_OVERRUN = 0.5


@contextmanager
def progress_bar(description: str, total: float | None) -> Iterator[Advance]:
    """Show a task's progress on standard error while the block runs. This is the command line's `progress.Display`."""
    bar = _Bar(description, total)
    painter = threading.Thread(target=bar.draw, daemon=True)
    painter.start()
    try:
        yield bar.advance
    finally:
        bar.finished.set()
        painter.join()


class _Bar:
    def __init__(self, description: str, total: float | None):
        self.finished = threading.Event()
        self._description = description
        self._total = total
        self._done = 0.0
        self._note = ""
        self._started = time.monotonic()
        self._expected_end: float | None = None  # as the work itself has foretold it

    def advance(self, amount: float, note: str | None = None, seconds_left: float | None = None) -> None:
        self._done += amount
        self._note = note or self._note
        if seconds_left is not None:
            self._expected_end = time.monotonic() + seconds_left

    def draw(self) -> None:
        if self.finished.wait(_QUIET_SECONDS):
            return
        if sys.stderr.isatty():
            self._redraw_in_terminal()
        else:
            self._print_lines()

    def _seconds_left(self) -> float | None:
        """From the pace so far, or else as foretold; None if neither says anything."""
        now = time.monotonic()
        if self._total and self._done:
            return (now - self._started) * max(0.0, self._total / self._done - 1)
        if self._expected_end is None or self._expected_end == inf:
            return None
        # Work that has overrun its forecast is taken to need a little longer still.
        return max(self._expected_end - now, _SHARE_OF_OVERRUN * (now - self._expected_end))

    def _share_done(self) -> float | None:
        seconds_left = self._seconds_left()
        if seconds_left is None:
            return 0.0 if self._total else None
        elapsed = time.monotonic() - self._started
        return elapsed / (elapsed + seconds_left)

    def _time_left_text(self) -> str:
        seconds_left = self._seconds_left()
        if seconds_left is None:
            return "time left unknown" if self._expected_end == inf else ""
        return f"about {seconds_text(max(1.0, seconds_left))} left"

    def _print_lines(self) -> None:
        wait = _FIRST_LINE_SECONDS
        while not self.finished.wait(wait):
            wait = _LINE_SECONDS
            state = f"{time.monotonic() - self._started:.0f} s"
            share = self._share_done()
            if share is not None:
                state = f"{share:.0%} after {state}"
            state = f"{state}, {self._time_left_text()}".removesuffix(", ")
            print(f"{self._description}: {state}  {self._note}".rstrip(), file=sys.stderr)

    def _redraw_in_terminal(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        texts = [TextColumn(f"{{task.fields[{field}]}}", markup=False) for field in ("left", "note")]
        columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), *texts)
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(self._description, total=None, left="", note="")
            while not self.finished.wait(_REDRAW_SECONDS):
                share = self._share_done()
                total = None if share is None else 1.0
                bar.update(task, total=total, completed=share or 0.0, left=self._time_left_text(), note=self._note)
