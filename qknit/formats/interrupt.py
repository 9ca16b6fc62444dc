"""Holds Ctrl-C back for a moment, around library code that cannot be stopped cleanly."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interrupt_held() -> Iterator[None]:
    """Let the block finish, and only then act on a Ctrl-C that came meanwhile."""
    handler = signal.getsignal(signal.SIGINT)
    # Only the main thread is ever interrupted, and only if the handler is one of Python's.
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return

    received = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(signal.SIGINT, None)
