"""The progress bar. A thread of its own draws it, and sleeps through short work so that it costs nothing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from qknit.progress import Advance

_QUIET_SECONDS = 1.0  # shorter work shows no bar
_LINE_SECONDS = 5.0  # between lines of progress, where there is no terminal to redraw
_REDRAW_SECONDS = 0.1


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

    def advance(self, amount: float, note: str | None = None) -> None:
        self._done += amount
        self._note = note or self._note

    def draw(self) -> None:
        if self.finished.wait(_QUIET_SECONDS):
            return
        if sys.stderr.isatty():
            self._redraw_in_terminal()
        else:
            self._print_lines()

    def _print_lines(self) -> None:
        while not self.finished.wait(_LINE_SECONDS):
            state = f"{time.monotonic() - self._started:.0f} s"
            if self._total:
                state = f"{min(1, self._done / self._total):.0%} after {state}"
            print(f"{self._description}: {state}  {self._note}".rstrip(), file=sys.stderr)

    def _redraw_in_terminal(self) -> None:
        from rich.console import Console
        from rich.progress import Progress, TextColumn

        columns = (*Progress.get_default_columns(), TextColumn("{task.fields[note]}", markup=False))
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(self._description, total=self._total, note="")
            while not self.finished.wait(_REDRAW_SECONDS):
                bar.update(task, completed=self._done, note=self._note)
