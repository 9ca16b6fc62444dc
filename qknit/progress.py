"""How long work tells of its progress. Nothing is shown unless the caller has installed a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeAlias

Advance: TypeAlias = Callable[..., None]  # takes the amount done, and optionally a note
Display: TypeAlias = Callable[[str, float | None], AbstractContextManager[Advance]]

display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Advance]:
    """Only the outermost task is shown."""
    shown = display.get()
    if shown is None:
        yield lambda *_: None
        return
    token = display.set(None)
    try:
        with shown(description, total) as advance:
            yield advance
    finally:
        display.reset(token)
