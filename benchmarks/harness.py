"""What every benchmark shares: timing, the check that answers agree, and the shape of a result."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

EXAMPLES = Path(__file__).parents[1] / "examples"
CIRCUITS = Path(__file__).parents[2] / "shared" / "circuits"


class Row(NamedTuple):
    workload: str
    peer: str
    ours: float
    theirs: float
    note: str = ""
    unit: str = "s"  # less is better, unless it is a rate


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def typical(work: Callable[[], Any], seconds: float = 2.0) -> tuple[float, Any]:
    """The median of at least three calls, after one that warms up."""
    answer, times = work(), list[float]()
    while len(times) < 3 or sum(times) < seconds:
        times.append(once(work)[0])
    return float(np.median(times)), answer


def in_turns(*works: Callable[[], Any], rounds: int = 7) -> list[float]:
    """The median time of each, over rounds in which they alternate, so that a slow spell of the machine hits all."""
    times = []
    for _ in range(rounds):
        for work in works:
            time.sleep(0.2)  # the other side's idle threads spin for a while
            times.append(typical(work, 0.4)[0])
    return np.median(np.reshape(times, (rounds, -1)), axis=0).tolist()


def agree(ours: Any, theirs: Any, tolerance: float, what: str) -> None:
    """``tolerance`` is relative to the largest entry."""
    miss = np.abs(np.asarray(ours) - np.asarray(theirs)).max() / max(np.abs(theirs).max(), 1e-300)
    if not miss <= tolerance:
        raise SystemExit(f"{what}: the answers differ by {miss:.2g}, more than {tolerance:g}")


def needs_circuits() -> None:
    if not CIRCUITS.is_dir():
        raise FileNotFoundError(f"the public circuits are not in {CIRCUITS}")


class Worker:
    """A process for a peer that may hang or run out of memory. ``warm_up`` runs, untimed, whenever it starts."""

    def __init__(self, warm_up: Callable[[], Any], limit: float):
        self._warm_up, self._limit = warm_up, limit
        self._pool: Any = None

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """None if the call fails or passes the limit."""
        if self._pool is None:
            self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            self._pool.submit(self._warm_up).result()
        try:
            return self._pool.submit(function, *arguments).result(self._limit)
        except (TimeoutError, MemoryError, ValueError, BrokenExecutor):
            self.close()
            return None

    def close(self) -> None:
        for worker in multiprocessing.active_children():
            for process in (*psutil.Process(worker.pid).children(recursive=True), worker):
                process.kill()
        if self._pool is not None:
            self._pool.shutdown()
        self._pool = None
