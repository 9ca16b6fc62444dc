"""What each block contributes, so that the one that flattens the gradient can be named and rolled back."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from qknit.circuit.expressions import Angle, Expr, Symbol
from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.planner import Planner
from qknit.learn.ansatz import Ansatz
from qknit.network.braket import Braket, MeasurementOperator
from qknit.network.feed import Feed
from qknit.simulation.evaluator import Evaluator
from qknit.simulation.settings import Settings

_DEAD = 1e-3  # a factor
_WEAK, _FLAT = 0.15, 1e-4  # a factor this weak is to blame when the whole output is this small
_COLLAPSE = 0.1  # of a block's best factor so far


class Blocks:
    """A block's factor is the size of its part of the first observable's widest product, over terms and rows.

    In the reduced model without wire cuts, each term is exactly the product of those parts.
    """

    def __init__(self, ansatz: Ansatz, settings: Settings):
        layout = ansatz.layout
        self.names = [fragment.name for fragment in layout.fragments]
        parts: dict[int, list[tuple[int, str]]] = defaultdict(list)
        for qubit, factor in max(
            (product for _, product in next(iter(ansatz.observables.values())).terms), key=len, default=()
        ):
            parts[layout.fragment_of[layout.last_wire[qubit]]].append((qubit, factor))
        self._sizes: list[int] = []

        def probes(braket: Braket) -> list[MeasurementOperator]:
            return [braket.probe(tuple(parts[block]))._replace(only=block) for block in range(len(self.names))]

        def build(planner: Planner, feed: Feed) -> list[Node]:
            nodes = ansatz.measure(planner, feed, probes)
            self._sizes = [node.size for node in nodes]
            return nodes

        self._evaluator = Evaluator(build, settings, ansatz.program.source)
        entries: list[set[int]] = [set() for _ in self.names]  # of the vector of angles
        for operation, wires, _ in layout.placed:
            for wire in wires:
                entries[layout.fragment_of[wire]].update(
                    at for angle in operation.angles for at in _parameters_in(angle)
                )
        zeta = ansatz.theta_size + np.arange(np.prod(ansatz.zeta_shape)).reshape(ansatz.zeta_shape)
        for slot, block in enumerate(ansatz.partition.fragment_of_slot if ansatz.partition else ()):
            entries[block].update(zeta[:, :, slot].ravel().tolist())
        self._entries = [np.array(sorted(own), np.intp) for own in entries]
        self._holders = np.bincount(np.concatenate(self._entries))

    def factors(self, angles: Array, inputs: Array) -> Array:
        squares = (np.abs(self._evaluator(angles, inputs)) ** 2).mean(axis=0)
        factors: Array = np.sqrt(np.add.reduceat(squares, np.cumsum([0, *self._sizes[:-1]])) / self._sizes)
        return factors

    def gradient_norms(self, gradient: Array) -> list[float]:
        return [float(np.linalg.norm(gradient[entries])) for entries in self._entries]

    def own_entries(self, block: int) -> Array:
        """Those that no other block shares, which can be rolled back alone."""
        own: Array = self._entries[block][self._holders[self._entries[block]] == 1]
        return own

    def warning(self, factors: Array, output_size: float) -> str | None:
        weakest = int(factors.argmin())
        if output_size >= _DEAD or (
            factors[weakest] >= _DEAD and not (factors[weakest] < _WEAK and output_size < _FLAT)
        ):
            return None
        others = int((factors < _WEAK).sum()) - 1
        return (
            f"flat gradient: block {self.names[weakest]} is nearly dead, with a factor of {factors[weakest]:.1e}"
            + f" ({others} more below {_WEAK})" * bool(others)
            + f", and the circuit's output is about {output_size:.1e}. Start its angles near 0, as in "
            "'~ normal(0, 0.05)', scale the inputs down (--scale-inputs 0,0.3), or observe a sum of local terms."
        )


def collapsed(factors: Array, best: Array) -> list[int]:
    return [int(block) for block in np.flatnonzero(factors < _COLLAPSE * best)]


def _parameters_in(angle: Angle) -> Iterator[int]:
    if isinstance(angle, Symbol):
        yield from [angle.position] * (not angle.per_row)
    elif isinstance(angle, Expr):
        for arg in angle.args:
            yield from _parameters_in(arg)
