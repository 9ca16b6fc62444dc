"""The arrays that tapes are played in. They are kept between calls, because fresh pages of memory are slow to touch."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.lanes import VECTOR_BYTES

_LARGEST_KEPT_BYTES = 1 << 26


class MemoryPool:
    """Lends out uninitialised arrays of one type. Several threads may borrow at once."""

    def __init__(self, dtype: np.dtype[np.floating]):
        self._dtype = dtype
        self._spares: dict[tuple[int, ...], list[Array]] = {}  # by shape

    @contextmanager
    def borrow(self, shape: tuple[int, ...]) -> Iterator[Array]:
        """An array for the length of a ``with`` block. It may hold what an earlier borrower left."""
        spares = self._spares.setdefault(shape, [])
        try:
            memory = spares.pop()  # asking first whether there is one would race with other threads
        except IndexError:
            memory = self._aligned_array(shape)
        yield memory
        # After an exception the array is not taken back, because other threads may still be working in it.
        if memory.nbytes <= _LARGEST_KEPT_BYTES:
            spares.append(memory)

    def _aligned_array(self, shape: tuple[int, ...]) -> Array:
        """It starts at a multiple of a vector's size, so that no vector lies across two cache lines."""
        byte_count = prod(shape) * self._dtype.itemsize
        raw = np.empty(byte_count + VECTOR_BYTES, np.uint8)
        start = -raw.ctypes.data % VECTOR_BYTES
        return raw[start : start + byte_count].view(self._dtype).reshape(shape)
