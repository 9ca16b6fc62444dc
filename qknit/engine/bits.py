"""Bits packed into 64-bit words, so that one instruction works on 64 of them."""

import numpy as np

from qknit.engine.arrays import Array, ceil_divide
from qknit.engine.jit import jit

_BYTES_PER_WORD = 8


def pack_bits(bits: Array) -> Array:
    """Pack the last axis into words, with bit k in place k % 64 of word k // 64. Spare places are zero.

    >>> pack_bits(np.array([1, 0, 1], np.uint8)).tolist()
    [5]
    """
    as_bytes = np.packbits(bits, axis=-1, bitorder="little")
    *other_axes, byte_count = as_bytes.shape
    word_count = ceil_divide(byte_count, _BYTES_PER_WORD)
    padded = np.zeros((*other_axes, word_count * _BYTES_PER_WORD), np.uint8)
    padded[..., :byte_count] = as_bytes
    return padded.view("<u8")


@jit
def count_ones(word: np.uint64) -> int:
    """The number of bits that are set. LLVM knows this loop, and makes it one instruction."""
    count = 0
    while word:
        word &= word - np.uint64(1)  # clears the lowest bit that is set
        count += 1
    return count


@jit
def parity(word: np.uint64) -> int:
    """1 if an odd number of bits are set, and otherwise 0."""
    return count_ones(word) & 1
