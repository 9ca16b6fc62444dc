"""The lanes of the processor's SIMD vectors, and how memory is laid out for them.

A circuit's tensors are too small to fill a processor's SIMD vectors, but every column takes the same steps. So each
column gets one *lane* of the vectors, and a memory of shape (tiles, floats, lanes) holds one vector at each address:

    address    lane 0     lane 1     …    lane 15
       0      Re x[0]    Re x[0]          Re x[0]       one vector: the same float of 16 columns
       1      Im x[0]    Im x[0]          Im x[0]
       2      Re x[1]    Re x[1]          Re x[1]

Arithmetic on vectors then reads like arithmetic on single numbers, and lanes never mix. A memory of shape
(tiles, floats) runs the same kernel with one lane. The shared memory always has one, and a number that is read from it
is copied to every lane.
"""

from functools import cache

VECTOR_BYTES = 64  # 16 lanes in single precision, and 8 in double; LLVM splits a vector that is too long for a register


@cache
def accumulators() -> int:
    """How many complex totals of a block fit in registers: AVX-512 holds 32 vectors, and AVX2 and NEON 8."""
    from numba.core import config
    from numba.core.codegen import get_host_cpu_features

    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return 8 if "+avx512f" in features else 2
