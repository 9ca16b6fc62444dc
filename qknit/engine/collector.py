"""Holds Python's garbage collector back while a large structure without garbage is being built."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the search for reference cycles, in a ``with`` block or for a decorated function.

    Making many small objects sets that search off again and again. Over a syntax tree or a graph it takes a third of
    the time of building them, and frees nothing.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
