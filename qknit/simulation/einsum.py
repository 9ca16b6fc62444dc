"""A network of plain arrays on the engine. Every method that fills fragment tensors knits them through this."""

from collections.abc import Callable, Hashable, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.backends.array_library import ArrayLibrary
from qknit.engine.graph.network import ContractionPath, Network
from qknit.engine.graph.nodes import Node, Tensor
from qknit.engine.paths.planner import Planner
from qknit.engine.runtime.executor import Pullback
from qknit.simulation.evaluator import Planned
from qknit.simulation.settings import Settings


class Operand(NamedTuple):
    legs: tuple[Hashable, ...]
    shape: tuple[int, ...]  # without the axis of rows
    per_row: bool = True  # whether its array has one, in front
    real: bool = False


class Einsum(Planned):
    """``order`` replaces the planner's search."""

    def __init__(
        self,
        operands: Sequence[Operand],
        output: tuple[Hashable, ...],
        settings: Settings,
        gradient: bool,
        order: Callable[[Network, Planner], ContractionPath] | None = None,
    ):
        self._operands, self._output, self._order = operands, output, order
        super().__init__(settings, gradient)

    def build(self, planner: Planner) -> tuple[Sequence[Node], int]:
        graph = planner.graph
        self._nodes = [
            graph.variable(own.shape, per_row=own.per_row, real=own.real, varies=True) for own in self._operands
        ]
        network = Network(
            [Tensor(node, own.legs) for node, own in zip(self._nodes, self._operands, strict=True)], self._output
        )
        result = planner.contract(network, self._order and self._order(network, planner))
        self._shape = result.shape
        return [result], 8 * graph.feed_units[True]

    def __call__(self, arrays: Sequence[Array]) -> Array:
        """Complex, with an axis of rows in front."""
        return self.execute(*self._feeds(arrays), None)[0].reshape(-1, *self._shape)

    def in_library(self, library: ArrayLibrary, arrays: Sequence[Any]) -> Any:
        """As a call, on another library's complex arrays."""
        return library.contract(self.contraction.outputs, dict(zip(self._nodes, arrays, strict=True)))[0]

    def with_gradients(self, arrays: Sequence[Array], cotangent: Array | float = 1.0) -> tuple[Array, list[Array]]:
        """The result, and the derivative of Σ cotangent · result by each array. Nothing is conjugated."""
        shared, rows = self._feeds(arrays)
        seeds = np.broadcast_to(cotangent, (len(rows), *self._shape)).reshape(len(rows), prod(self._shape))
        rows.gradient = np.zeros((len(rows), sum(node.units for node in self._nodes if node.per_row)))
        values, by_shared = self.execute(shared, rows, lambda chosen, _: seeds[chosen])
        gradients = []
        for node in self._nodes:
            units = (rows.gradient if node.per_row else by_shared)[..., node.offset : node.offset + node.units]
            entries = units if node.real else units[..., ::2] - 1j * units[..., 1::2]
            gradients.append(entries.reshape(units.shape[:-1] + node.shape))
        return values.reshape(-1, *self._shape), gradients

    def _feeds(self, arrays: Sequence[Array]) -> tuple[Array, "_Rows"]:
        pairs = list(zip(self._nodes, arrays, strict=True))
        shared = [_units(array[None], node)[0] for node, array in pairs if not node.per_row]
        return np.concatenate([np.empty(0), *shared]), _Rows([pair for pair in pairs if pair[0].per_row])


class _Rows:
    gradient: Array

    def __init__(self, pairs: list[tuple[Node, Array]]):
        self._pairs = pairs

    def __len__(self) -> int:
        return len(self._pairs[0][1]) if self._pairs else 1

    def feed(self, rows: slice) -> tuple[Array, Pullback]:
        def pullback(gradient: Array) -> None:
            self.gradient[rows] += gradient.T

        parts = [_units(array[rows], node) for node, array in self._pairs]
        return np.hstack([np.empty((rows.stop - rows.start, 0)), *parts]).T, pullback


def _units(array: Array, node: Node) -> Array:
    return np.ascontiguousarray(array, float if node.real else complex).reshape(len(array), node.size).view(float)
