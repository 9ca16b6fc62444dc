"""How long work tells of its progress. Nothing is shown unless the caller has installed a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeAlias

# Is called with the amount of work just done, and optionally with a note to show beside the bar.
Advance: TypeAlias = Callable[..., None]
# Opens a bar, given a description and the total amount of work, if that is known.
Display: TypeAlias = Callable[[str, float | None], AbstractContextManager[Advance]]

display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Advance]:
    """Show a bar while the block runs, and give the function that advances it."""
    open_bar = display.get()
    if open_bar is None:
        yield _ignore
        return
    # Only the outermost task is shown, so the tasks inside this one must find no display.
    token = display.set(None)
    try:
        with open_bar(description, total) as advance:
            yield advance
    finally:
        display.reset(token)


def _ignore(amount: float, note: str | None = None) -> None:
    pass
