"""A program's networks as a function of its parameters and rows of inputs, with its gradient.

Shapes: ``params`` is (parameter entries,), ``inputs`` is (rows, input entries), and the values are (rows, entries),
with the entries of all the networks' outputs side by side.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.backends.array_library import ArrayLibrary
from qknit.engine.graph.nodes import Graph, Kind, Node
from qknit.engine.paths.planner import Planner
from qknit.engine.runtime.rows import Cotangent
from qknit.network.feed import BoundFeed, Feed
from qknit.simulation.planning import PlannedGraph
from qknit.simulation.settings import Settings

# Adds networks to the planner's graph, with their angles drawn from the feed, and returns their output nodes.
AddNetworks: TypeAlias = Callable[[Planner, Feed], Sequence[Node]]


class Gradient(NamedTuple):
    """The values of one pass, and the gradient of Re Σ cotangent · values."""

    values: Array  # (rows, entries), complex
    params: Array  # (parameter entries,)
    inputs: Array | None  # (rows, input entries), if it was asked for


class Evaluator:
    """Plans networks once, and then evaluates or differentiates them at any parameters and inputs.

    Parameters
    ----------
    add_networks
        Says which networks, as `Quantities.add_networks` does.
    settings
        The limits, and the work that the paths will serve.
    source
        The program's name, for error messages.
    differentiable
        The names of the parameters and inputs whose gradient will be asked for. None leaves the reverse pass out.
    """

    def __init__(
        self, add_networks: AddNetworks, settings: Settings, source: str, differentiable: frozenset[str] | None = None
    ):
        make_feed = partial(_make_feed, source, differentiable or frozenset())
        self.planned: PlannedGraph[Feed] = PlannedGraph(
            make_feed, add_networks, settings, gradient=differentiable is not None
        )

    def __call__(self, params: Array, inputs: Array) -> Array:
        """The values: complex, of shape (rows, entries)."""
        feed = BoundFeed(self.planned.feed, params, inputs, input_gradient=False)
        return self.planned.execute(feed.shared, feed).outputs

    def gradient(self, params: Array, inputs: Array, cotangent: Cotangent, of_inputs: bool = False) -> Gradient:
        """The values and their gradient, from one forward and one reverse pass."""
        feed = BoundFeed(self.planned.feed, params, inputs, of_inputs)
        execution = self.planned.execute(feed.shared, feed, cotangent)
        feed.pull_back_shared(execution.shared_gradient)
        return Gradient(execution.outputs, feed.param_gradient, feed.input_gradient)

    def in_library(self, library: ArrayLibrary, params: Any, inputs: Any) -> Any:
        """The values, computed by torch or JAX on their own arrays, along the same paths."""
        feed = self.planned.feed
        shared_values = feed.shared_formulas.in_library(library, params, inputs[:1])
        row_values = feed.row_formulas.in_library(library, params, inputs)

        variables = {}
        for node in self._variable_nodes():
            columns = slice(node.offset, node.offset + node.size)
            if node.per_row:
                variables[node] = row_values[:, columns].reshape((-1, *node.shape))
            else:
                variables[node] = shared_values[:, columns].reshape(node.shape)
        outputs = library.contract(self.planned.compiled.outputs, variables)

        # An output that no input affects has one row, and multiplying by ones repeats it in every library.
        ones = library.array(np.ones((len(inputs), 1)), library.complex)
        tables = [ones * output.reshape(len(output), -1) for output in outputs]
        return library.do("concatenate", tables, 1)

    def _variable_nodes(self) -> list[Node]:
        tapes = [executor.tape for executor in self.planned.compiled.executors]
        return [node for tape in tapes for node in tape.nodes if node.kind is Kind.VARIABLE]


def _make_feed(source: str, differentiable: frozenset[str], graph: Graph) -> Feed:
    return Feed(graph, source, differentiable)
