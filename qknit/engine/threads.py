"""The worker threads, which the whole process shares.

Threads gain time although Python has a global lock, because compiled kernels and BLAS release it while they work.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from itertools import islice
from typing import Any, TypeVar

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def map_in_order(function: Callable[[Job], Outcome], jobs: Iterable[Job], threads: int) -> Iterator[Outcome]:
    """``map`` on several threads, of which the caller's is one.

    The outcomes come in the order of the jobs, so a sum of them is the same in every run. Jobs are started in rounds of
    one for each thread, so only a few outcomes wait in memory at a time.

    >>> list(map_in_order(abs, [-1, 2, -3], threads=2))
    [1, 2, 3]
    """
    if threads == 1:
        yield from map(function, jobs)
        return

    pool = _pool(threads - 1, os.getpid())
    waiting = iter(jobs)
    running: deque[Future[Outcome]] = deque()

    def start_round() -> list[Job]:
        """Keep the next job for the caller, and give one to each other thread. The list is empty if none is left."""
        # The caller works too: a thread that it woke and then only waited for would be put on the caller's core.
        callers_jobs = list(islice(waiting, 1))
        for job in islice(waiting, threads - 1):
            running.append(pool.submit(function, job))
        return callers_jobs

    try:
        callers_jobs = start_round()
        while callers_jobs:
            callers_outcome = function(callers_jobs[0])
            others_in_round = len(running)
            callers_jobs = start_round()  # before yielding, so that the pool is busy while the outcomes are used
            yield callers_outcome
            for _ in range(others_in_round):
                yield running.popleft().result()
    finally:
        # Jobs that have started are not waited for, so that Ctrl-C is prompt.
        for future in running:
            future.cancel()


@cache
def _pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    """Each process gets its own pool, because a forked child inherits its parent's pool but not the threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="qknit")


def single_threaded_blas() -> AbstractContextManager[None]:
    """Hold BLAS to one thread in a ``with`` block, so that its threads do not compete with qknit's."""
    return _BLAS_LIMIT.held()


class _BlasLimit:
    """BLAS has one setting for the whole process, so the first holder lowers it and the last one restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._controller: Any = None  # made at the first use, since it searches the loaded libraries
        self._limit: Any = None  # remembers the setting to restore

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep the limit for the length of a ``with`` block."""
        with self._lock:
            if self._controller is None:
                from threadpoolctl import ThreadpoolController

                self._controller = ThreadpoolController()
            if self._holders == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._limit.restore_original_limits()


_BLAS_LIMIT = _BlasLimit()
