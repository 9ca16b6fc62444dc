"""Bits packed into 64-bit words."""

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.jit import jit


def packed(bits: Array) -> Array:
    """The last axis packed, with bit k in place k % 64 of word k // 64."""
    small = np.packbits(bits, axis=-1, bitorder="little")
    words = np.zeros((*small.shape[:-1], -(-small.shape[-1] // 8) * 8), np.uint8)
    words[..., : small.shape[-1]] = small
    return words.view("<u8")


@jit
def ones(word: np.uint64) -> int:
    """The number of bits that are set. LLVM knows this loop, and makes it one instruction."""
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


@jit
def parity(word: np.uint64) -> int:
    return ones(word) & 1
