"""The addresses of a tape's tensors."""

import numpy as np

from qknit.engine.runtime.arena import Arena


def test_live_tensors_never_overlap():
    rng = np.random.default_rng(0)
    arena = Arena()
    live = {}  # the size of the tensor at each address
    for _ in range(3000):
        if live and rng.random() < 0.5:
            start = int(rng.choice(list(live)))
            arena.release(start, live.pop(start))
        else:
            floats = int(rng.choice([2, 8, 512, 1000, 4096]))
            start = arena.take(floats)
            assert all(start + floats <= other or other + size <= start for other, size in live.items())
            assert start + floats <= arena.size
            live[start] = floats
