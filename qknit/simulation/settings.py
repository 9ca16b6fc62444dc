"""The options that every kind of work shares, checked once."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from qknit.engine.backends.cluster import cluster_of
from qknit.engine.paths.cache import PathCache
from qknit.engine.runtime.schedule import Resources
from qknit.errors import InputError, choice, whole_number

EXACT_METHODS = ("exact", "knit")
METHODS = (*EXACT_METHODS, "quasi", "hadamard", "shadows")
_PREFIXES = "kmgtp"


@dataclass(frozen=True)
class Settings:
    method: str
    resources: Resources
    force: bool = False  # run work that would take over an hour
    hurried: bool = False  # search only briefly, for a rough figure
    batched: bool = False  # whether rows come many at a time
    runs: float = 1  # rows that a plan will serve, over all calls: a longer search pays for more of them
    calls: float = 1
    store: PathCache = field(default_factory=PathCache)


def resources_of(dtype: Any, memory: int | str | None, threads: int | None, cluster: Any = None) -> Resources:
    try:
        dtype = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    except TypeError:
        dtype = repr(dtype)
    return Resources(
        choice("dtype", dtype, ("complex64", "complex128")),
        _usable_cores() if threads is None else min(whole_number("threads", threads), 4 * _usable_cores()),
        installed_memory() // 2 if memory is None else bytes_of(memory),
        None if cluster is None else cluster_of(cluster),
    )


def bytes_of(memory: int | float | str) -> int:
    """``4GB`` is 4 × 10⁹ bytes, ``4GiB`` is 4 × 2³⁰, and a bare number is bytes."""
    match = re.fullmatch(
        rf"\s*([0-9]*\.?[0-9]+(?:e\+?[0-9]{{1,2}})?)\s*(?:([{_PREFIXES}])(i?))?b?\s*", str(memory).lower()
    )
    if match:
        power = _PREFIXES.index(match[2]) + 1 if match[2] else 0
        if 1 <= (size := float(match[1]) * (1024 if match[3] else 1000) ** power) < 1e200:
            return int(size)
    raise InputError(f"memory is {memory!r}; it takes a size such as 500MB, 4GB or 2GiB.")


def installed_memory() -> int:
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        import psutil

        total = int(psutil.virtual_memory().total)
    for container_limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            total = min(total, int(Path(container_limit).read_text()))
        except (OSError, ValueError):
            continue
    return total


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
