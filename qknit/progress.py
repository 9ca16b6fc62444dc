"""How long work tells of its progress. Nothing is shown unless the caller has installed a display."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")

# Is called with the amount of work just done, and optionally with a note to show beside the bar, or ``seconds_left``.
Advance: TypeAlias = Callable[..., None]
# Opens a bar, given a description and the total amount of work, if that is known.
Display: TypeAlias = Callable[[str, float | None], AbstractContextManager[Advance]]

_PATIENCE_SECONDS = 2.0

display: ContextVar[Display | None] = ContextVar("display", default=None)
_open_bar: ContextVar[Advance | None] = ContextVar("open_bar", default=None)  # only if it has no total
_seconds_after: ContextVar[float] = ContextVar("seconds_after", default=0.0)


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
            bar_token = _open_bar.set(advance if total is None else None)
            try:
                yield advance
            finally:
                _open_bar.reset(bar_token)
    finally:
        display.reset(token)


def expect(seconds: float) -> None:
    """Tell a bar without a total that the work at hand has about so long to go; inf if there is no telling."""
    advance = _open_bar.get()
    if advance is not None:
        advance(0, seconds_left=max(0.0, seconds) + _seconds_after.get())


@contextmanager
def followed_by(seconds: float) -> Iterator[None]:
    """Inside the block, the work at hand is known to be followed by so much more."""
    seconds_before = _seconds_after.get()
    _seconds_after.set(seconds_before + seconds)
    try:
        expect(0)
        yield
    finally:
        _seconds_after.set(seconds_before)


def timed_loop(items: Sequence[Item], more: float = 0) -> Iterator[Item]:
    """The items, each `followed_by` the time that the rest and ``more`` will take, if they are like those so far."""
    started = time.monotonic()
    for done, item in enumerate(items):
        usual_seconds = (time.monotonic() - started) / max(1, done)
        with followed_by(usual_seconds * (len(items) - done - 1 + more)):
            yield item


@contextmanager
def explained_if_slow(reason: str) -> Iterator[None]:
    """Log the reason as a warning if the block keeps its caller waiting. That needs no display."""
    timer = threading.Timer(_PATIENCE_SECONDS, logging.getLogger("qknit").warning, ["%s", reason])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _ignore(amount: float, note: str | None = None, seconds_left: float | None = None) -> None:
    pass
