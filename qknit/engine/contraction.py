"""Outputs of a graph compiled to tapes, with their cost."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.backends.cluster import RemoteTape
from qknit.engine.graph.nodes import Graph, Node
from qknit.engine.runtime.executor import Cotangent, Executor, FlopMeter, RowSource
from qknit.engine.runtime.schedule import Resources
from qknit.engine.runtime.tape import Tape


class Work(NamedTuple):
    flops: int = 0  # complex multiply-adds
    memory_bytes: int = 0
    slices: int = 1
    seconds: float = 0.0

    @classmethod
    def in_turn(cls, parts: Iterable["Work"]) -> "Work":
        """Of parts that run one after another."""
        flops, memory, slices, seconds = zip(cls(), *parts, strict=True)
        return cls(sum(flops), max(memory), max(slices), sum(seconds))


class CompiledGraph:
    """Computes every entry of the outputs, side by side, for each row.

    Outputs that are sliced alike share a tape, and so share their common steps.
    """

    def __init__(
        self, graph: Graph, outputs: Sequence[Node], resources: Resources, gradient: bool, host_bytes_per_row: int = 0
    ):
        self.peak_size = max((node.need for node in outputs), default=1)
        finals = [_as_output(graph, node) for node in outputs]
        alike: dict[tuple[int, ...], list[Node]] = defaultdict(list)
        for node in dict.fromkeys(finals):
            alike[node.slices].append(node)
        self.executors = [
            Executor(Tape(graph, nodes, gradient), resources, host_bytes_per_row) for nodes in alike.values()
        ]
        self.outputs, self._is_local = finals, resources.cluster is None
        self._remote = [] if self._is_local else [RemoteTape(own, resources.cluster) for own in self.executors]
        self._spans: list[slice] = []  # of each tape's entries among the distinct ones
        starts, end = {}, 0
        for nodes in alike.values():
            for node in nodes:
                starts[node], end = end, end + node.size
            self._spans.append(slice(starts[nodes[0]], end))
        self._distinct, self.entries = end, sum(node.size for node in finals)
        self._places = [(starts[node], node.size) for node in finals]
        self._in_order = list(starts) == finals

    def work(self, rows: int) -> Work:
        parts = []
        for executor in self.executors:
            schedule = executor.schedule(rows)
            parts.append(Work(schedule.flops, schedule.memory_bytes, prod(executor.tape.slices), schedule.seconds))
        total = Work.in_turn(parts)
        results = 16 * rows * (self._distinct + (0 if self._in_order else self.entries))
        return total._replace(memory_bytes=total.memory_bytes + results)

    @property  # TRANSITIONAL: CompiledGraph.largest -> CompiledGraph.peak_size
    def largest(self) -> int:
        return self.peak_size

    @property  # TRANSITIONAL: CompiledGraph.whole_rows -> CompiledGraph.cotangent_sees_outputs
    def whole_rows(self) -> bool:
        return self.cotangent_sees_outputs

    @property
    def cotangent_sees_outputs(self) -> bool:
        """Whether a job sees the finished outputs of its rows, from which a cotangent can be worked out."""
        return self._is_local and len(self.executors) == 1 and not self.executors[0].tape.slices

    def __call__(
        self, shared_feed: Array, rows: RowSource, meter: FlopMeter, cotangent: Cotangent | None = None
    ) -> tuple[Array, Array]:
        """The outputs, of shape (rows, entries), and the shared feed's gradient.

        ``cotangent`` is for a contraction made with ``gradient``. It may rely on the outputs that it is shown only
        if ``whole_rows``. As in JAX, nothing is conjugated.
        """
        out = np.zeros((len(rows), self._distinct), complex)
        gradient = np.zeros(len(shared_feed))
        columns = None if self._in_order else np.concatenate([np.arange(at, at + size) for at, size in self._places])
        for at, (executor, span) in enumerate(zip(self.executors, self._spans, strict=True)):
            own = cotangent and self._for_span(cotangent, span, columns)
            runner = self._remote[at] if self._remote and len(rows) * executor.slices > 1 else executor
            gradient += runner.run(shared_feed, rows, out[:, span], own, meter)
        return (out if columns is None else out[:, columns]), gradient

    def _for_span(self, cotangent: Cotangent, span: slice, columns: Array | None) -> Cotangent:
        if columns is None and len(self._spans) == 1:
            return cotangent

        def own(rows: slice, values: Array) -> Array:
            distinct = np.zeros((len(values), self._distinct), complex)
            distinct[:, span] = values
            if columns is None:
                return cotangent(rows, distinct)[:, span]
            summed = np.zeros_like(distinct)
            np.add.at(summed.T, columns, cotangent(rows, distinct[:, columns]).T)
            return summed[:, span]

        return own


def _as_output(graph: Graph, node: Node) -> Node:
    """A tape's outputs are complex, depend on the row, and are computed rather than loaded."""
    if not node.per_row or not node.operands:
        node = graph.scaled(node, graph.selector(node.slices, -1))
    if node.real:
        node = graph.scaled(node, graph.complex_one())
    return node
