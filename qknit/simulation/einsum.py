"""A network of plain arrays on the engine. Every method that fills fragment tensors knits them through this.

The engine reads its variables from two flat tables of real numbers: one that all rows share, and one with a line for
each row. A complex entry takes two of those numbers, its real part and then its imaginary part.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.backends.array_library import ArrayLibrary
from qknit.engine.graph.network import ContractionPath, Network
from qknit.engine.graph.nodes import Graph, Node, Tensor
from qknit.engine.paths.planner import Planner
from qknit.engine.runtime.rows import Pullback
from qknit.simulation.planning import PlannedGraph
from qknit.simulation.settings import Settings

ChoosePath: TypeAlias = Callable[[Network, Planner], ContractionPath]

_BYTES_PER_NUMBER = 8


class Operand(NamedTuple):
    """What has to be known of an array before it is given."""

    legs: tuple[Hashable, ...]
    shape: tuple[int, ...]  # without the axis of rows
    per_row: bool = True  # whether its array has an axis of rows in front
    real: bool = False


class EinsumGradients(NamedTuple):
    """An einsum's result, and its derivative by each array."""

    result: Array  # (rows, *output shape), complex
    gradients: list[Array]  # each of the shape of its array


class Einsum:
    """Plans a network once, for arrays that are given later.

    Parameters
    ----------
    operands
        The legs and shape of each array.
    output
        The legs that stay open; all others are summed over.
    settings
        The limits, and the work that the path will serve.
    gradient
        Whether `with_gradients` will be called.
    choose_path
        Replaces the planner's own search.
    """

    def __init__(
        self,
        operands: Sequence[Operand],
        output: tuple[Hashable, ...],
        settings: Settings,
        gradient: bool,
        choose_path: ChoosePath | None = None,
    ):
        make_feed = partial(_ArrayFeed, operands)
        add_network = partial(_add_network, output, choose_path)
        self.planned: PlannedGraph[_ArrayFeed] = PlannedGraph(make_feed, add_network, settings, gradient)
        self._nodes = [tensor.node for tensor in self.planned.feed.tensors]
        self._shape = self.planned.outputs[0].shape

    def __call__(self, arrays: Sequence[Array]) -> Array:
        """The result: complex, with an axis of rows in front."""
        execution = self.planned.execute(self._shared_numbers(arrays), self._rows(arrays))
        return execution.outputs.reshape(-1, *self._shape)

    def in_library(self, library: ArrayLibrary, arrays: Sequence[Any]) -> Any:
        """The result, computed by torch or JAX on their own complex arrays, along the same path."""
        variables = dict(zip(self._nodes, arrays, strict=True))
        return library.contract(self.planned.compiled.outputs, variables)[0]

    def with_gradients(self, arrays: Sequence[Array], cotangent: Array | float = 1.0) -> EinsumGradients:
        """The result, and the derivative of Σ cotangent · result by each array. Nothing is conjugated."""
        rows = self._rows(arrays)
        rows.start_gradient()
        seeds = np.broadcast_to(cotangent, (len(rows), *self._shape)).reshape(len(rows), prod(self._shape))
        execution = self.planned.execute(self._shared_numbers(arrays), rows, lambda chosen, _: seeds[chosen])

        gradients = []
        for node in self._nodes:
            table = rows.gradient if node.per_row else execution.shared_gradient
            numbers = table[..., node.offset : node.offset + node.float_count]
            # The engine differentiates the real part by x and y. The derivative by z = x + iy is ∂/∂x − i ∂/∂y.
            entries = numbers if node.real else numbers[..., ::2] - 1j * numbers[..., 1::2]
            gradients.append(entries.reshape(numbers.shape[:-1] + node.shape))
        return EinsumGradients(execution.outputs.reshape(-1, *self._shape), gradients)

    def _shared_numbers(self, arrays: Sequence[Array]) -> Array:
        parts = [np.empty(0)]
        for node, array in zip(self._nodes, arrays, strict=True):
            if not node.per_row:
                parts.append(_as_real_numbers(array[None], node)[0])
        return np.concatenate(parts)

    def _rows(self, arrays: Sequence[Array]) -> "_ArrayRows":
        return _ArrayRows([(node, array) for node, array in zip(self._nodes, arrays, strict=True) if node.per_row])


class _ArrayFeed:
    """A variable of the graph for each operand."""

    def __init__(self, operands: Sequence[Operand], graph: Graph):
        self._graph = graph
        self.tensors: list[Tensor] = []
        for operand in operands:
            node = graph.variable(operand.shape, per_row=operand.per_row, real=operand.real, needs_gradient=True)
            self.tensors.append(Tensor(node, operand.legs))

    @property
    def bytes_per_row(self) -> int:
        return _BYTES_PER_NUMBER * self._graph.row_feed_size


def _add_network(
    output: tuple[Hashable, ...], choose_path: ChoosePath | None, planner: Planner, feed: _ArrayFeed
) -> list[Node]:
    network = Network(feed.tensors, output)
    path = choose_path(network, planner) if choose_path else None
    return [planner.contract(network, path)]


class _ArrayRows:
    """The arrays that have rows, handed to the engine some rows at a time. It gathers their gradient."""

    def __init__(self, arrays: list[tuple[Node, Array]]):
        self._arrays = arrays
        self.gradient = np.empty((0, 0))  # (rows, real numbers of a row)

    def __len__(self) -> int:
        if not self._arrays:
            return 1
        _, first_array = self._arrays[0]
        return len(first_array)

    def start_gradient(self) -> None:
        numbers_per_row = sum(node.float_count for node, _ in self._arrays)
        self.gradient = np.zeros((len(self), numbers_per_row))

    def feed(self, rows: slice) -> tuple[Array, Pullback]:
        """The real numbers of these rows, of shape (numbers, rows), and the function that takes their gradient."""

        def pullback(gradient: Array) -> None:
            self.gradient[rows] += gradient.T

        parts = [np.empty((rows.stop - rows.start, 0))]
        parts.extend(_as_real_numbers(array[rows], node) for node, array in self._arrays)
        return np.hstack(parts).T, pullback


def _as_real_numbers(array: Array, node: Node) -> Array:
    """From (rows, *shape) to (rows, real numbers)."""
    entries = np.ascontiguousarray(array, float if node.real else complex)
    return entries.reshape(len(array), node.size).view(float)
