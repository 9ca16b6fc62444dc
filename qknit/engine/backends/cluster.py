"""Contractions spread over a Dask cluster, or over any `concurrent.futures` executor."""

import atexit
import logging
import pickle
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.runtime.executor import Cotangent, Executor, FlopMeter, Pullback, RowSource
from qknit.errors import InputError, QknitError, require

_CONNECTING_SECONDS = 4
_TASK_SECONDS = 2.0  # long beside Dask's overhead, and short enough to repeat when a worker is lost
_TASK_BYTES = 1 << 23  # Dask warns of a task over 10 MB
_PLANS_ON_A_WORKER = 64
_plans: dict[str, Executor] = {}  # in a worker's process


class Cluster:
    def __init__(self, executor: Any):
        self._executor, self._is_dask = executor, hasattr(executor, "nthreads")

    @property
    def slots(self) -> int:
        """How many tasks run at once."""
        if not self._is_dask:
            return int(getattr(self._executor, "_max_workers", 2))
        try:
            self._executor.wait_for_workers(1, timeout=_CONNECTING_SECONDS)
        except TimeoutError:
            raise InputError("the cluster has no workers. Start one with: dask worker ADDRESS") from None
        return max(1, sum(self._executor.nthreads().values()))

    def share(self, plan: bytes) -> Any:
        """As a task's result, which Dask copies to each worker once and can make again if they are all lost."""
        return self._executor.submit(bytes, plan, pure=False) if self._is_dask else plan

    def in_order(self, tasks: Iterable[tuple[Any, ...]], slots: int) -> Iterator["_Done"]:
        running: deque[Any] = deque()
        try:
            for task in tasks:
                running.append(self._executor.submit(_work, *task, **({"pure": False} if self._is_dask else {})))
                if len(running) > 2 * slots:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        except Exception as error:
            if type(error).__module__.startswith("distributed") or isinstance(
                error, OSError | ImportError | BrokenExecutor
            ):
                raise QknitError(f"the cluster failed: {error}. Is this qknit installed on every worker?") from error
            raise
        finally:
            for future in running:
                future.cancel()


def cluster_of(given: Any) -> Cluster:
    """From a scheduler's address, "local", a Dask client or another executor."""
    if isinstance(given, str):
        return _connected(given)
    if not hasattr(given, "submit"):
        raise InputError(f"cluster is {given!r}; it takes an address, 'local', or an executor such as a Dask client.")
    return Cluster(given)


@cache
def _connected(address: str) -> Cluster:
    require("distributed", "dask", "a cluster")
    from distributed import Client

    local = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1", "silence_logs": logging.ERROR}
    try:
        client = Client(
            set_as_default=False,
            **(local if address == "local" else {"address": address, "timeout": _CONNECTING_SECONDS}),
        )
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}. Start one with: dask scheduler") from None
    atexit.register(client.close)
    return Cluster(client)


class _Done(NamedTuple):
    values: Array
    by_shared: Array
    by_rows: Array
    flops: int


class RemoteTape:
    """Runs as an Executor does, with its columns of rows and slices dealt out as tasks."""

    def __init__(self, executor: Executor, cluster: Cluster):
        self._executor, self._cluster = executor, cluster

    @cached_property
    def _plan(self) -> tuple[str, Any]:
        tape, resources = self._executor.tape, replace(self._executor.resources, threads=1, cluster=None)
        # The nodes go first, operands before their users, so that pickle never has to recurse down the tree.
        return uuid.uuid4().hex, self._cluster.share(pickle.dumps((tape.nodes, tape, resources)))

    def task(self, shared_feed: Array, feed: Array, columns: range, seeds: Array | None = None) -> tuple[Any, ...]:
        return *self._plan, shared_feed, feed, (columns.start, columns.stop), seeds

    def run(
        self, shared_feed: Array, rows: RowSource, out: Array, cotangent: Cotangent | None, meter: FlopMeter
    ) -> Array:
        slices, slots, tape = self._executor.slices, self._cluster.slots, self._executor.tape
        total, seconds = len(rows) * slices, self._executor.schedule(len(rows)).seconds
        moved = 8 * len(rows) * (tape.feed_units[True] + 2 * out.shape[1])
        size = -(-total // (slots * (1 + int(max(seconds / _TASK_SECONDS, moved / _TASK_BYTES)) // slots)))
        waiting: deque[tuple[slice, Pullback]] = deque()

        def tasks() -> Iterator[tuple[Any, ...]]:
            for start in range(0, total, size):
                stop = min(start + size, total)
                own = slice(start // slices, -(-stop // slices))
                feed, pullback = rows.feed(own)
                waiting.append((own, pullback))
                seeds = cotangent(own, np.zeros_like(out[own])) if cotangent else None
                yield self.task(shared_feed, feed, range(start - own.start * slices, stop - own.start * slices), seeds)

        gradient = np.zeros(len(shared_feed))
        for done in self._cluster.in_order(tasks(), slots):
            own, pullback = waiting.popleft()
            out[own] += done.values
            gradient += done.by_shared
            if cotangent:
                pullback(done.by_rows)
            meter.add(done.flops)
        return gradient


class MatrixRows:
    """A row feed that is already a matrix, with a column per row."""

    def __init__(self, matrix: Array):
        self._matrix, self.gradient = matrix, np.zeros(matrix.shape)

    def __len__(self) -> int:
        return int(self._matrix.shape[1])

    def feed(self, rows: slice) -> tuple[Array, Pullback]:
        def pullback(gradient: Array) -> None:
            self.gradient[:, rows] += gradient

        return self._matrix[:, rows], pullback


def _work(
    token: str, plan: bytes, shared_feed: Array, feed: Array, columns: tuple[int, int], seeds: Array | None
) -> _Done:
    if (executor := _plans.get(token)) is None:
        for old in list(_plans)[:-_PLANS_ON_A_WORKER]:
            _plans.pop(old, None)
        _, tape, resources = pickle.loads(plan)  # from this cluster's own client, as every Dask task is
        executor = _plans[token] = Executor(tape, resources, 0)
    rows, meter = MatrixRows(feed), FlopMeter()
    values = np.zeros((len(rows), sum(node.size for node in executor.tape.outputs)), complex)
    cotangent = None if seeds is None else lambda own, _: seeds[own]
    by_shared = executor.run(shared_feed, rows, values, cotangent, meter, range(*columns))
    return _Done(values, by_shared, rows.gradient[:, : 0 if seeds is None else None], meter.flops)
