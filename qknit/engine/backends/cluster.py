"""The connection to a Dask cluster, or to any `concurrent.futures` executor. It knows tasks, but no tapes."""

import atexit
import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import cache
from typing import Any, TypeVar

from qknit.errors import InputError, QknitError, require

_CONNECTING_SECONDS = 4  # the wait for a scheduler, and for its first worker
_ASSUMED_WORKERS = 2  # of an executor that does not say
_TASKS_IN_FLIGHT = 2  # for each thread of the cluster, so that its next task is there when it finishes one

Outcome = TypeVar("Outcome")


class Cluster:
    """Runs tasks on a Dask client, or on another object with the ``submit`` of `concurrent.futures`."""

    def __init__(self, executor: Any):
        self._executor = executor
        self._is_dask = hasattr(executor, "nthreads")

    def thread_count(self) -> int:
        """How many tasks run at once. Workers come and go, so a Dask scheduler is asked each time."""
        if not self._is_dask:
            return int(getattr(self._executor, "_max_workers", _ASSUMED_WORKERS))
        try:
            self._executor.wait_for_workers(1, timeout=_CONNECTING_SECONDS)
        except TimeoutError:
            raise InputError("the cluster has no workers. Start one with: dask worker ADDRESS") from None
        return max(1, sum(self._executor.nthreads().values()))

    def share(self, data: bytes) -> Any:
        """What to pass to many tasks in place of the same data. Each of them receives the data itself."""
        if not self._is_dask:
            return data
        # Dask copies a task's result to each worker only once, and can make it again if all the copies are lost.
        return self._submit(bytes, [data])

    def map_in_order(
        self, function: Callable[..., Outcome], tasks: Iterable[Sequence[Any]], thread_count: int
    ) -> Iterator[Outcome]:
        """Yield ``function(*task)`` for each task, in order. Tasks are drawn only a little ahead of their turn."""
        running: deque[Any] = deque()  # futures
        try:
            for task in tasks:
                running.append(self._submit(function, task))
                if len(running) > _TASKS_IN_FLIGHT * thread_count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        except Exception as error:
            if _is_failure_of_cluster(error):
                raise QknitError(f"the cluster failed: {error}. Is this qknit installed on every worker?") from error
            raise
        finally:
            for future in running:
                future.cancel()

    def _submit(self, function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        if self._is_dask:
            # Dask would otherwise hash the arguments, to see whether it has run the task before.
            return self._executor.submit(function, *arguments, pure=False)
        return self._executor.submit(function, *arguments)


def _is_failure_of_cluster(error: Exception) -> bool:
    """Whether an error comes from the connection or the workers' setting up, and not from the work itself."""
    is_from_dask = type(error).__module__.startswith("distributed")
    return is_from_dask or isinstance(error, OSError | ImportError | BrokenExecutor)


def cluster_of(given: Any) -> Cluster:
    """The cluster that a user means by a scheduler's address, by "local", or by a Dask client or another executor."""
    if isinstance(given, str):
        return _connect(given)
    if not hasattr(given, "submit"):
        raise InputError(f"cluster is {given!r}; it takes an address, 'local', or an executor such as a Dask client.")
    return Cluster(given)


@cache
def _connect(address: str) -> Cluster:
    """One connection for each address, which lasts until the process ends. "local" starts workers on this machine."""
    require("distributed", "dask", "a cluster")
    from distributed import Client

    try:
        if address == "local":
            client = Client(
                set_as_default=False,
                threads_per_worker=1,
                dashboard_address=None,
                host="127.0.0.1",
                silence_logs=logging.ERROR,
            )
        else:
            client = Client(set_as_default=False, address=address, timeout=_CONNECTING_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}. Start one with: dask scheduler") from None
    atexit.register(client.close)
    return Cluster(client)
