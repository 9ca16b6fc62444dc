"""One row without slices has nothing to deal out but its fragments. Each becomes a task, and they are joined here."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.backends.cluster import MatrixRows, RemoteTape
from qknit.engine.contraction import CompiledGraph
from qknit.engine.graph.nodes import Graph, Kind, Node
from qknit.engine.runtime.executor import FlopMeter, RowSource
from qknit.engine.runtime.schedule import Resources
from qknit.engine.runtime.tape import schedule


class ScatteredFragments:
    def __init__(self, graph: Graph, outputs: Sequence[Node], roots: Sequence[Node], resources: Resources):
        """``roots`` are the fragments' tensors."""
        self._cluster, local = resources.cluster, replace(resources, cluster=None)
        self._parts = [
            RemoteTape(CompiledGraph(graph, [root], local, False).executors[0], self._cluster) for root in roots
        ]
        joining = Graph()
        joining.feed_units = dict(graph.feed_units)
        copies = {root: joining.variable(root.shape, per_row=False, real=False, varies=False) for root in roots}
        for node in schedule(outputs, given=roots):
            operands = [copies[operand] for operand in node.operands if operand.kind is not Kind.GAUGE]
            if node.kind is Kind.PRODUCT and len(operands) == 2:
                copies[node] = joining.by_pattern(operands[0], operands[1], node.pattern)
            elif node.kind is not Kind.GAUGE:
                remake = joining.conjugate if node.kind is Kind.CONJUGATE else joining.rescaled
                copies[node] = remake(operands[0]) if operands else node
        self._joining = CompiledGraph(joining, [copies[output] for output in outputs], local, False)

    def __call__(self, shared_feed: Array, rows: RowSource, meter: FlopMeter) -> Array:
        feed, tensors = rows.feed(slice(0, 1))[0], [shared_feed]
        for done in self._cluster.in_order(
            (part.task(shared_feed, feed, range(1)) for part in self._parts), self._cluster.slots
        ):
            tensors.append(done.values[0].view(float))
            meter.add(done.flops)
        return self._joining(np.concatenate(tensors), MatrixRows(feed), meter)[0]


Scattered = ScatteredFragments  # TRANSITIONAL: Scattered -> ScatteredFragments
