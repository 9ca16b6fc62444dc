"""Some of a graph's nodes, compiled to tapes so that they can be costed and computed.

The result of a call is one table of shape (rows, entries), with the entries of all the outputs side by side. Inside,
an output that was asked for twice is computed once, and outputs that are sliced alike share a tape:

    asked for      x   y   x   z          where y is sliced, and x and z are not
    computed     [ x   z ][ y ]           the *distinct* entries, with a span for each tape
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.backends.remote import RemoteTape
from qknit.engine.graph.nodes import NO_LEG, Graph, Node
from qknit.engine.runtime.executor import Executor
from qknit.engine.runtime.meter import FlopMeter
from qknit.engine.runtime.resources import Resources
from qknit.engine.runtime.rows import Cotangent, RowSource
from qknit.engine.runtime.tape import Tape

_RESULT_ENTRY_BYTES = 16  # results are complex128, whatever the kernel's precision


class Work(NamedTuple):
    """What a computation costs."""

    flops: int = 0  # multiply-adds
    memory_bytes: int = 0  # at the peak
    slices: int = 1  # of the contraction that has most
    seconds: float = 0.0  # an estimate

    @classmethod
    def in_turn(cls, parts: Iterable["Work"]) -> "Work":
        """The cost of parts that run one after another."""
        works = [cls(), *parts]
        return cls(
            flops=sum(work.flops for work in works),
            memory_bytes=max(work.memory_bytes for work in works),
            slices=max(work.slices for work in works),
            seconds=sum(work.seconds for work in works),
        )


class GraphValues(NamedTuple):
    """What one call of a `CompiledGraph` gives."""

    outputs: Array  # (rows, entries), complex
    shared_gradient: Array  # by the shared feed, and of its shape; zero without a cotangent


class _CompiledTape(NamedTuple):
    executor: Executor
    remote: RemoteTape | None  # runs the same tape on the cluster, if there is one
    span: slice  # of its outputs, among the distinct entries


class CompiledGraph:
    """Computes every entry of some output nodes, for each row.

    Parameters
    ----------
    graph, outputs
        The nodes to compute, and the graph that they belong to.
    resources
        What a call may use.
    gradient
        Whether the tapes get a reverse pass, which a call with a cotangent needs.
    host_bytes_per_row
        The memory that the caller needs to make one row's feed.

    Attributes
    ----------
    outputs
        The nodes as the tapes compute them: with the same values, but complex and depending on the row.
    executors
        One for each tape.
    peak_size
        The entries of the largest tensor.
    """

    def __init__(
        self, graph: Graph, outputs: Sequence[Node], resources: Resources, gradient: bool, host_bytes_per_row: int = 0
    ):
        self.peak_size = max((node.peak_size for node in outputs), default=1)
        self.outputs = [_as_tape_output(graph, node) for node in outputs]
        self._is_local = resources.cluster is None

        self._tapes: list[_CompiledTape] = []
        self._first_entry: dict[Node, int] = {}  # of each output, among the distinct entries
        self._distinct_entries = 0
        for nodes in _sliced_alike(self.outputs):
            span_start = self._distinct_entries
            for node in nodes:
                self._first_entry[node] = self._distinct_entries
                self._distinct_entries += node.size
            executor = Executor(Tape(graph, nodes, gradient), resources, host_bytes_per_row)
            remote = None if self._is_local else RemoteTape(executor, resources.cluster)
            self._tapes.append(_CompiledTape(executor, remote, slice(span_start, self._distinct_entries)))

        self.executors = [tape.executor for tape in self._tapes]
        self._entries = sum(node.size for node in self.outputs)
        self._needs_rearranging = list(self._first_entry) != self.outputs

    @property
    def cotangent_sees_outputs(self) -> bool:
        """Whether the outputs that a cotangent is shown are complete, so that it may be worked out from them.

        Otherwise they lack other slices or other tapes, or are still to come from a cluster.
        """
        return self._is_local and len(self.executors) == 1 and not self.executors[0].tape.slices

    def work(self, rows: int) -> Work:
        """What one call on this many rows costs."""
        parts = []
        for executor in self.executors:
            schedule = executor.schedule(rows)
            part = Work(
                flops=schedule.flops,
                memory_bytes=schedule.memory_bytes,
                slices=executor.slice_count,
                seconds=schedule.seconds,
            )
            parts.append(part)
        total = Work.in_turn(parts)

        entries_held = self._distinct_entries
        if self._needs_rearranging:
            entries_held += self._entries
        return total._replace(memory_bytes=total.memory_bytes + _RESULT_ENTRY_BYTES * rows * entries_held)

    def __call__(
        self, shared_feed: Array, rows: RowSource, meter: FlopMeter, cotangent: Cotangent | None = None
    ) -> GraphValues:
        """The outputs, and with a cotangent the gradient of Re Σ cotangent · outputs.

        The gradient by the row feed goes to the pullbacks of ``rows``. See also `cotangent_sees_outputs`.
        """
        distinct = np.zeros((len(rows), self._distinct_entries), complex)
        shared_gradient = np.zeros(len(shared_feed))
        arrangement = self._arrangement()
        for tape in self._tapes:
            tape_cotangent = None
            if cotangent is not None:
                tape_cotangent = self._cotangent_of_span(cotangent, tape.span, arrangement)
            runner: Executor | RemoteTape = tape.executor
            if tape.remote is not None and len(rows) * tape.executor.slice_count > 1:  # one column cannot be dealt out
                runner = tape.remote
            shared_gradient += runner.run(shared_feed, rows, distinct[:, tape.span], tape_cotangent, meter)

        if arrangement is None:
            return GraphValues(distinct, shared_gradient)
        return GraphValues(distinct[:, arrangement], shared_gradient)

    def _arrangement(self) -> Array | None:
        """For each entry that was asked for, its place among the distinct entries; None if those are the same."""
        if not self._needs_rearranging:
            return None
        places = []
        for node in self.outputs:
            first = self._first_entry[node]
            places.append(np.arange(first, first + node.size))
        return np.concatenate(places)

    def _cotangent_of_span(self, cotangent: Cotangent, span: slice, arrangement: Array | None) -> Cotangent:
        """The caller's cotangent, which is for the entries as they were asked for, adapted to one tape's entries."""
        if arrangement is None and len(self._tapes) == 1:
            return cotangent

        def adapted(rows: slice, tape_outputs: Array) -> Array:
            distinct = np.zeros((len(tape_outputs), self._distinct_entries), complex)
            distinct[:, span] = tape_outputs
            if arrangement is None:
                return cotangent(rows, distinct)[:, span]
            # An entry that was asked for several times gets the sum of its cotangents.
            summed = np.zeros_like(distinct)
            np.add.at(summed.T, arrangement, cotangent(rows, distinct[:, arrangement]).T)
            return summed[:, span]

        return adapted


def _as_tape_output(graph: Graph, node: Node) -> Node:
    """The node times 1 as needed, since a tape's outputs depend on the row, have operands and are complex."""
    if not node.per_row or not node.operands:
        node = graph.scaled(node, graph.selector(node.slices, NO_LEG))
    if node.real:
        node = graph.scaled(node, graph.complex_one())
    return node


def _sliced_alike(outputs: Sequence[Node]) -> list[list[Node]]:
    """The distinct outputs, in groups that can share a tape, and so share the steps that they have in common."""
    groups: dict[tuple[int, ...], list[Node]] = defaultdict(list)
    for node in dict.fromkeys(outputs):
        groups[node.slices].append(node)
    return list(groups.values())
