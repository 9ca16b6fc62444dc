"""A tape run on a cluster, with its columns of rows and slices dealt out as tasks.

    this process                                            a worker
    the tape, pickled ──────────────── once ──────────────▶ an `Executor`, kept for later tasks
    feeds, a range of columns, cotangents ── each task ───▶ `Executor.run`
    sums, in the order of the tasks ◀────────────────────── outputs and gradients

A task holds all that it needs and changes nothing, so the cluster can repeat it if a worker is lost.
"""

import pickle
import uuid
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qknit.engine.arrays import Array, ceil_divide
from qknit.engine.backends.cluster import Cluster
from qknit.engine.runtime.executor import Executor
from qknit.engine.runtime.meter import FlopMeter
from qknit.engine.runtime.rows import Cotangent, MatrixRows, Pullback, RowSource

_TASK_SECONDS = 2.0  # long beside Dask's overhead, and short enough to repeat when a worker is lost
_TASK_BYTES = 1 << 23  # Dask warns of a task over 10 MB
_DOUBLE_BYTES = 8
_EXECUTORS_ON_A_WORKER = 64  # older ones are dropped, and unpickled again if they are needed

_worker_executors: dict[str, Executor] = {}  # in a worker's process, by the tape's key, from oldest to newest


class TapeTask(NamedTuple):
    """The arguments of `work_on_task`. They travel one by one, so that Dask can put the shared tape in its place."""

    tape_key: str  # tells a worker whether it has this tape already
    pickled_tape: Any  # from `Cluster.share`
    shared_feed: Array
    row_feed: Array  # (row feed size, rows), for the task's rows only
    first_column: int  # counted from the start of the task's first row
    column_count: int
    cotangents: Array | None  # (rows, entries), if the gradient is wanted


class TaskOutcome(NamedTuple):
    """One task's share of the answer."""

    outputs: Array  # (rows, entries), summed over the task's slices
    shared_gradient: Array  # by the shared feed
    row_gradient: Array | None  # by the row feed; None without cotangents
    flops: int


class _SharedTape(NamedTuple):
    key: str
    pickled: Any  # from `Cluster.share`


class RemoteTape:
    """Runs an executor's tape on a cluster, and is called as the executor is."""

    def __init__(self, executor: Executor, cluster: Cluster):
        self._executor = executor
        self._cluster = cluster

    def run(
        self, shared_feed: Array, rows: RowSource, out: Array, cotangent: Cotangent | None, meter: FlopMeter
    ) -> Array:
        """Add the tape's outputs to ``out``, and return the gradient by the shared feed; see `Executor.run`.

        A task's cotangents are sent along with it, so ``cotangent`` is shown zeros in place of the outputs.
        """
        thread_count = self._cluster.thread_count()
        slice_count = self._executor.slice_count
        column_count = len(rows) * slice_count
        columns_per_task = ceil_divide(column_count, self._task_count(len(rows), out.shape[1], thread_count))
        awaited: deque[tuple[slice, Pullback]] = deque()  # the rows and the pullback of each task that is under way

        def tasks() -> Iterator[TapeTask]:
            """Each is made only when the cluster is ready for it, so that few feeds are held at a time."""
            for start in range(0, column_count, columns_per_task):
                stop = min(start + columns_per_task, column_count)
                task_rows = slice(start // slice_count, ceil_divide(stop, slice_count))
                row_feed, pullback = rows.feed(task_rows)
                awaited.append((task_rows, pullback))
                cotangents = None
                if cotangent is not None:
                    cotangents = cotangent(task_rows, np.zeros_like(out[task_rows]))
                yield self.task(shared_feed, row_feed, start % slice_count, stop - start, cotangents)

        shared_gradient = np.zeros(len(shared_feed))
        for outcome in self._cluster.map_in_order(work_on_task, tasks(), thread_count):
            task_rows, pullback = awaited.popleft()
            out[task_rows] += outcome.outputs
            shared_gradient += outcome.shared_gradient
            if outcome.row_gradient is not None:
                pullback(outcome.row_gradient)
            meter.add(outcome.flops)
        return shared_gradient

    def task(
        self, shared_feed: Array, row_feed: Array, first_column: int, column_count: int, cotangents: Array | None = None
    ) -> TapeTask:
        """The task of running this tape on some columns of a feed."""
        return TapeTask(
            tape_key=self._shared_tape.key,
            pickled_tape=self._shared_tape.pickled,
            shared_feed=shared_feed,
            row_feed=row_feed,
            first_column=first_column,
            column_count=column_count,
            cotangents=cotangents,
        )

    def _task_count(self, rows: int, entries: int, thread_count: int) -> int:
        """Enough tasks that each is short and small, and the same number for every thread."""
        seconds = self._executor.schedule(rows).seconds
        bytes_moved = _DOUBLE_BYTES * rows * (self._executor.tape.row_feed_size + 2 * entries)
        tasks_needed = int(max(seconds / _TASK_SECONDS, bytes_moved / _TASK_BYTES))
        tasks_per_thread = 1 + tasks_needed // thread_count
        return thread_count * tasks_per_thread

    @cached_property
    def _shared_tape(self) -> _SharedTape:
        """The tape on the cluster, where it is put at its first use."""
        tape = self._executor.tape
        worker_resources = replace(self._executor.resources, threads=1, cluster=None)
        # The nodes go first, operands before their users, so that pickle never has to recurse down the graph.
        pickled = pickle.dumps((tape.nodes, tape, worker_resources))
        return _SharedTape(uuid.uuid4().hex, self._cluster.share(pickled))


def work_on_task(*arguments: Any) -> TaskOutcome:
    """Run in a worker's process, on the fields of a `TapeTask`."""
    task = TapeTask(*arguments)
    executor = _executor_of(task)
    rows = MatrixRows(task.row_feed)
    meter = FlopMeter()
    entries = sum(node.size for node in executor.tape.outputs)
    outputs = np.zeros((len(rows), entries), complex)
    columns = range(task.first_column, task.first_column + task.column_count)

    cotangent = None
    row_gradient = None
    if task.cotangents is not None:
        cotangent = _fixed_cotangent(task.cotangents)
        row_gradient = rows.gradient  # the run fills it
    shared_gradient = executor.run(task.shared_feed, rows, outputs, cotangent, meter, columns)
    return TaskOutcome(outputs=outputs, shared_gradient=shared_gradient, row_gradient=row_gradient, flops=meter.flops)


def _fixed_cotangent(cotangents: Array) -> Cotangent:
    return lambda rows, _outputs: cotangents[rows]


def _executor_of(task: TapeTask) -> Executor:
    executor = _worker_executors.get(task.tape_key)
    if executor is None:
        for key in list(_worker_executors)[:-_EXECUTORS_ON_A_WORKER]:
            _worker_executors.pop(key, None)  # another thread of this worker may have been first
        # The pickle comes from this cluster's own client, as every task does, so it needs no more trust than they do.
        _, tape, resources = pickle.loads(task.pickled_tape)
        executor = Executor(tape, resources, host_bytes_per_row=0)
        _worker_executors[task.tape_key] = executor
    return executor
