"""The tensors of the reduced model's partition gates.

The reduced partition model is a sum of L terms, which are one circuit with different numbers ζ in its partition gates
(equation 8 of Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023)):

    f(x) = Σᵢ λᵢ Πₖ ⟨0| Uₖ†(θ, x, ζ′ᵢₖ) Mₖ Uₖ(θ, x, ζᵢₖ) |0⟩

A partition gate is diag(1, exp(−iπζ)). Its tensor has shape (L, 2), with that diagonal for each term. The first leg is
the same for all partition gates and stays open, so one contraction gives every term's value, and whatever the terms
have in common is computed once.
"""

from math import pi

import numpy as np

from qknit.circuit.expressions import Angle, Symbol
from qknit.circuit.gate import FULL_ANGLE
from qknit.cutting.schmidt import OUT
from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Graph, Tensor
from qknit.network.feed import Feed, basis_entries
from qknit.network.fused_gates import FusedGate, KeptPartitionGate
from qknit.network.tensors import GatePart, GateTensors

ZETA = "ζ of the model"  # the name by which its gradient is asked for, which no program can declare

_TERM_LEG = "term"  # `Braket` leaves a leg open if its name is a string
_BASIS_LEG = "basis"
_QUBIT_LEG = (OUT, 0)
_COEFFICIENTS = np.array([[0, 1], [0, -1j], [1, 0]])  # from (cos πζ, sin πζ, 1) to the diagonal (1, exp(−iπζ))


class TermTensors(GateTensors):
    """The tensors of a circuit that has partition gates.

    ζ lies in the vector of parameters from ``offset`` on, with the shape (terms, 2, slots). The middle axis is for the
    ket and the bra, and each partition gate has one slot.
    """

    def __init__(self, graph: Graph, feed: Feed, offset: int, terms: int, slots: int):
        super().__init__(graph, feed)
        self._zeta_positions = offset + np.arange(terms * 2 * slots).reshape(terms, 2, slots)

    def build(self, gate: FusedGate) -> list[GatePart]:
        """Make a gate's tensors afresh. A partition gate's bra has a ζ of its own."""
        if not isinstance(gate, KeptPartitionGate):
            return super().build(gate)
        slot = gate.partition_gate.slot
        ket = self._diagonals(self._zeta_positions[:, 0, slot])
        bra = self._diagonals(self._zeta_positions[:, 1, slot])
        return [GatePart(ket, (0,), self.graph.conjugate(bra.node))]

    def _diagonals(self, positions: Array) -> Tensor:
        """The tensor of one partition gate, given where each term's ζ is among the parameters."""
        entries: list[Angle] = []
        for position in positions.tolist():
            zeta = Symbol(ZETA, (), position, False)
            entries += basis_entries(zeta * pi, FULL_ANGLE)
        bases = Tensor(self.feed.variable(entries, (len(positions), FULL_ANGLE.size)), (_TERM_LEG, _BASIS_LEG))
        coefficients = Tensor(self.graph.constant(_COEFFICIENTS), (_BASIS_LEG, _QUBIT_LEG))
        legs = (_TERM_LEG, _QUBIT_LEG)
        return self.graph.product(bases, coefficients, keep=legs, out_legs=legs)
