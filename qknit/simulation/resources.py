"""The precision, threads, memory and cluster of a run, from the user's options and from the machine."""

import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from qknit.checks import choice, whole_number, wrong_value
from qknit.engine.backends.cluster import cluster_of
from qknit.engine.runtime.resources import Resources

_MOST_THREADS_PER_CORE = 4
_CONTAINER_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_POWER_OF_PREFIX = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4, "p": 5}
_SIZE = re.compile(
    r"""
    \s* (?P<number> [0-9]*\.?[0-9]+ (?:e\+?[0-9]{1,2})? )
    \s* (?: (?P<prefix>[kmgtp]) (?P<binary>i)? )? b? \s*
    """,
    re.VERBOSE,
)


def resources_of(
    dtype: Any = "complex128",
    memory: int | str | None = None,
    threads: int | None = None,
    cluster: Any = None,
    executor: Any = None,
) -> Resources:
    """Check the machine's options. By default a run takes every core and half of the memory."""
    if cluster is None:
        cluster = executor  # its other name
    precision = choice("dtype", _dtype_name(dtype), ("complex64", "complex128"))

    thread_count = _usable_cores()
    if threads is not None:
        thread_count = min(whole_number("threads", threads), _MOST_THREADS_PER_CORE * _usable_cores())

    return Resources(
        dtype=precision,
        threads=thread_count,
        memory=installed_memory() // 2 if memory is None else bytes_of(memory),
        cluster=None if cluster is None else cluster_of(cluster),
    )


def bytes_of(memory: int | float | str) -> int:
    """A size in bytes.

    >>> bytes_of("4GB"), bytes_of("4GiB"), bytes_of(4000)
    (4000000000, 4294967296, 4000)
    """
    match = _SIZE.fullmatch(str(memory).lower())
    if match:
        base = 1024 if match["binary"] else 1000
        size = float(match["number"]) * base ** _POWER_OF_PREFIX[match["prefix"]]
        if 1 <= size < 1e200:
            return int(size)
    raise wrong_value("memory", memory, "a size such as 500MB, 4GB or 2GiB")


@cache
def installed_memory() -> int:
    """The machine's memory in bytes, or its container's limit if that is lower."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        # Windows has no sysconf. psutil works everywhere, but is slow to import.
        import psutil

        total = int(psutil.virtual_memory().total)
    for limit_file in _CONTAINER_MEMORY_LIMITS:
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            total = min(total, int(Path(limit_file).read_text()))
    return total


def _dtype_name(dtype: Any) -> str:
    if isinstance(dtype, str):
        return dtype
    try:
        return str(np.dtype(dtype).name)
    except TypeError:
        return repr(dtype)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
