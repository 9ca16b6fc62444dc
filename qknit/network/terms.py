"""The tensors of partition gates: one row of ζ per term, all on one hyperedge."""

from math import pi

import numpy as np

from qknit.circuit.expressions import Symbol
from qknit.circuit.gates import FULL
from qknit.engine.graph.nodes import Graph, Tensor
from qknit.network.feed import Feed, wave_entries
from qknit.network.fusion import FusedGate
from qknit.network.tensors import GateTensors, Part

TERM = "term"
ZETA = "ζ of the model"  # the name that a gradient is asked for by, which no program can declare
_PHASE = np.array([[0, 1], [0, -1j], [1, 0]])  # from (cos πζ, sin πζ, 1) to the diagonal (1, exp(−iπζ))


class TermTensors(GateTensors):
    """ζ lies among the parameters from ``offset`` on, with shape (terms, ket and bra, slots)."""

    def __init__(self, graph: Graph, feed: Feed, offset: int, terms: int, slots: int):
        super().__init__(graph, feed)
        self._positions = offset + np.arange(terms * 2 * slots).reshape(terms, 2, slots)

    def build(self, piece: FusedGate) -> list[Part]:
        if piece.partition_gate is None:
            return super().build(piece)
        slot = piece.partition_gate.slot
        ket, bra = (self._gate(positions.tolist()) for positions in self._positions.T[slot])
        return [Part(ket, (0,), self.graph.conjugate(bra.node))]

    def _gate(self, positions: list[int]) -> Tensor:
        entries = [entry for at in positions for entry in wave_entries(Symbol(ZETA, (), at, False) * pi, FULL)]
        waves = Tensor(self.feed.variable(entries, (len(positions), 3)), (TERM, "wave"))
        legs = (TERM, ("out", 0))
        return self.graph.product(waves, Tensor(self.graph.constant(_PHASE), ("wave", ("out", 0))), legs, legs)
