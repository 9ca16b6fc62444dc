"""A graph written out as flat lists of steps on addressed memory.

There are two memories. The *shared memory* holds the tensors that no row affects, such as gates whose angles are
parameters. The *row memory* holds the other tensors, for one column or for one tile of columns. A tape has four stages,
of which the last two stay empty unless a gradient is wanted:

    once for each call                        for every column
    ──────────────────                        ────────────────
    shared variables, constants               row variables, selectors
            │                                         │
            ▼              the border                 ▼
     shared_forward ───────────────────────────▶ row_forward ──▶ outputs

                       the border's adjoints,
                       summed over the columns
     shared_backward ◀────────────────────────── row_backward ◀── the outputs' cotangents
            │                                         │
            ▼                                         ▼
    the shared variables' adjoints            the row variables' adjoints

The *border* is the shared tensors that row steps read. Both forward stages also give out their rescaling factors, which
`rescaling` divides out of the outputs. `reverse` records the two backward stages.
"""

from collections.abc import Sequence

from qknit.engine.graph.nodes import Graph, Kind, Node
from qknit.engine.runtime.arena import assign_addresses
from qknit.engine.runtime.ordering import evaluation_order
from qknit.engine.runtime.reverse import ReversePass, record_reverse_pass
from qknit.engine.runtime.steps import Slot, Stage, forward_step


class Tape:
    """The steps that compute some of a graph's nodes, and optionally their gradient.

    Parameters
    ----------
    graph
        The graph that the outputs belong to.
    outputs
        Distinct nodes that are complex, depend on the row, have operands, and are all sliced alike.
    gradient
        Whether to record the reverse pass too.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Node], gradient: bool):
        self.outputs = outputs
        self.has_gradient = gradient
        self.slices = outputs[0].slices  # the sizes of the sliced legs
        self.row_feed_size = graph.row_feed_size
        self.nodes = evaluation_order(outputs)

        slots = {node: Slot(node, node.per_row) for node in self.nodes}
        self.shared_forward = self._record_shared_forward(slots)
        self.row_forward = self._record_row_forward(slots)

        reverse = record_reverse_pass(self.nodes, outputs, slots) if gradient else ReversePass()
        self.row_backward = reverse.row_stage
        self.shared_backward = reverse.shared_stage
        # The variables whose adjoints those two stages give, in the order of their results.
        self.differentiated_row_variables = reverse.row_variables
        self.differentiated_shared_variables = reverse.shared_variables

        sizes = assign_addresses([self.shared_forward, self.row_forward, self.row_backward, self.shared_backward])
        self.shared_memory_floats = sizes.shared_floats
        self.row_memory_floats = sizes.row_floats  # for one column

    def nodes_of(self, kind: Kind, *, per_row: bool) -> list[Node]:
        """The shared nodes of one kind, or the row nodes, in the order in which a stage takes or gives them."""
        return [node for node in self.nodes if node.kind is kind and node.per_row == per_row]

    def _record_shared_forward(self, slots: dict[Node, Slot]) -> Stage:
        inputs = self.nodes_of(Kind.VARIABLE, per_row=False) + self.nodes_of(Kind.CONSTANT, per_row=False)
        results = self.nodes_of(Kind.RESCALE, per_row=False)
        return Stage(
            per_row=False,
            inputs=[slots[node] for node in inputs],
            steps=[forward_step(node, slots) for node in self.nodes if node.operands and not node.per_row],
            results=[slots[node] for node in results],
        )

    def _record_row_forward(self, slots: dict[Node, Slot]) -> Stage:
        inputs = self.nodes_of(Kind.VARIABLE, per_row=True) + self.nodes_of(Kind.SELECTOR, per_row=True)
        results = [*self.outputs, *self.nodes_of(Kind.RESCALE, per_row=True)]
        return Stage(
            per_row=True,
            inputs=[slots[node] for node in inputs],
            steps=[forward_step(node, slots) for node in self.nodes if node.operands and node.per_row],
            results=[slots[node] for node in results],
        )
