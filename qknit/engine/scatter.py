"""One row without slices, on a cluster. It has nothing to deal out but its fragments.

The graph is divided at the fragments' tensors. Each of those is one task, and what remains is computed here:

    feeds ─▶ fragment 0 (on a worker) ─▶ its tensor ─┐
    feeds ─▶ fragment 1 (on a worker) ─▶ its tensor ─┴─▶ the joining graph ─▶ outputs
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.backends.cluster import Cluster
from qknit.engine.backends.remote import RemoteTape, work_on_task
from qknit.engine.contraction import CompiledGraph
from qknit.engine.graph.nodes import Graph, Kind, Node
from qknit.engine.runtime.meter import FlopMeter
from qknit.engine.runtime.ordering import evaluation_order
from qknit.engine.runtime.resources import Resources
from qknit.engine.runtime.rows import MatrixRows, RowSource


class ScatteredFragments:
    """Computes a graph's outputs for one row, with each fragment on a worker. It gives no gradient.

    Parameters
    ----------
    graph, outputs
        The nodes to compute, and the graph that they belong to.
    fragments
        The node of each fragment's tensor.
    resources
        What a call may use, which includes a cluster.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Node], fragments: Sequence[Node], resources: Resources):
        self._cluster: Cluster = resources.cluster
        local_resources = replace(resources, cluster=None)
        self._fragment_tapes = []
        for fragment in fragments:
            (executor,) = CompiledGraph(graph, [fragment], local_resources, gradient=False).executors
            self._fragment_tapes.append(RemoteTape(executor, self._cluster))
        self._joining = _compile_joining_graph(graph, outputs, fragments, local_resources)

    def __call__(self, shared_feed: Array, rows: RowSource, meter: FlopMeter) -> Array:
        """The outputs of the first row, of shape (1, entries)."""
        row_feed, _ = rows.feed(slice(0, 1))
        thread_count = self._cluster.thread_count()
        tasks = (tape.task(shared_feed, row_feed, first_column=0, column_count=1) for tape in self._fragment_tapes)

        joining_feed = [shared_feed]
        for outcome in self._cluster.map_in_order(work_on_task, tasks, thread_count):
            fragment_tensor = outcome.outputs[0]
            joining_feed.append(fragment_tensor.view(float))
            meter.add(outcome.flops)
        return self._joining(np.concatenate(joining_feed), MatrixRows(row_feed), meter).outputs


def _compile_joining_graph(
    graph: Graph, outputs: Sequence[Node], fragments: Sequence[Node], resources: Resources
) -> CompiledGraph:
    """A copy of the graph in which each fragment's tensor is a variable, read from the end of the shared feed."""
    joining = Graph()
    joining.shared_feed_size = graph.shared_feed_size
    joining.row_feed_size = graph.row_feed_size
    copies = {fragment: joining.variable(fragment.shape, per_row=False, real=False) for fragment in fragments}
    for node in evaluation_order(outputs, given=fragments):
        if node.kind is not Kind.RESCALE:  # `Graph.rescaled` makes a factor anew, along with the product that uses it
            copies[node] = _copy_node(node, joining, copies)
    return CompiledGraph(joining, [copies[output] for output in outputs], resources, gradient=False)


def _copy_node(node: Node, joining: Graph, copies: dict[Node, Node]) -> Node:
    """The same operation on the copies of the node's operands. A node without operands serves both graphs."""
    if not node.operands:
        return node
    if node.kind is Kind.CONJUGATE:
        return joining.conjugate(copies[node.operands[0]])
    left, right = node.operands
    if right.kind is Kind.RESCALE:
        return joining.rescaled(copies[left])
    return joining.by_pattern(copies[left], copies[right], node.pattern)
