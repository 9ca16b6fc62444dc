"""The lanes of the processor's SIMD vectors, and how memory is laid out for them.

A circuit's tensors are too small to fill a processor's SIMD vectors, but every column takes the same steps. So each
column gets one *lane* of the vectors, and a memory of shape (tiles, floats, lanes) holds one vector at each address:

    address    lane 0     lane 1     …    lane 7
       0      Re x[0]    Re x[0]          Re x[0]       one vector: the same float of 8 columns
       1      Im x[0]    Im x[0]          Im x[0]
       2      Re x[1]    Re x[1]          Re x[1]

Arithmetic on vectors then reads like arithmetic on single numbers, and lanes never mix. A memory of shape
(tiles, floats) runs the same kernel with one lane. The shared memory always has one, and a number that is read from it
is copied to every lane.
"""

import os

from numpy._core._multiarray_umath import __cpu_features__  # numba knows too, but is slow to import

_CHOSEN_FEATURES = os.environ.get("NUMBA_CPU_FEATURES")  # those to compile for, in place of this processor's
_HAS_AVX_512 = __cpu_features__.get("AVX512F") if _CHOSEN_FEATURES is None else "+avx512f" in _CHOSEN_FEATURES

# One register of AVX-512 or AVX2, or two of NEON. It has 16 or 8 lanes in single precision, and half that in double.
VECTOR_BYTES = 64 if _HAS_AVX_512 else 32


def most_totals(lanes: int) -> int:
    """How many complex totals of a product's block fit in the registers, of which AVX-512 has 32 and AVX2 has 16."""
    return 8 if lanes > 1 and VECTOR_BYTES == 64 else 4
