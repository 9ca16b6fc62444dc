"""`Evolution`: the state ψ = Uₙ ⋯ U₁ |start⟩, made in place, and its gradient by the adjoint method.

Let the final real number L have dL = Re⟨λ|dψ⟩, which defines the *costate* λ. Undoing the gates on both, from the last
to the first, gives ψₖ and λₖ just after each gate k. If that gate has an angle φ, with the generator K, then

    dL/dφ = Re⟨λₖ| K |ψₖ⟩

(Jones and Gacon, arXiv:2009.02823). So the reverse pass holds two states, however deep the circuit is. It undoes a
gate by its adjoint, so the gates must be unitary.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.routine import Routine, RoutineCost, RoutineHost
from qknit.statevector.encoding import EncodedGates
from qknit.statevector.gate_run import GateRun, as_complex

SETUP_SECONDS_PER_GATE = 3e-5  # of fusing and encoding it


class Evolution(Routine):
    """From (cos φ, sin φ) of each symbolic angle, to the state.

    Parameters
    ----------
    start
        Each qubit's starting state, of shape (2,), from the most significant qubit down.
    gates
        What acts on them.
    float_bytes
        The precision, which decides how many amplitudes fit in the cache.
    """

    description = "gates on a state vector"
    real = False

    def __init__(self, start: Sequence[Array], gates: EncodedGates, float_bytes: int):
        self.shape = (2,) * len(start)
        self.setup_seconds = SETUP_SECONDS_PER_GATE * len(gates.records)
        self._gates = GateRun(gates, len(start), float_bytes)
        # The product state is the outer product of its two halves, which are small.
        middle = len(start) // 2
        self._halves = [product_state(half, float_bytes) for half in (start[:middle], start[middle:])]

    def cost(self, float_bytes: int, reverse: bool) -> RoutineCost:
        """That of the gates."""
        return self._gates.cost(reverse)

    def forward(self, operand: Array, result: Array, host: RoutineHost) -> None:
        """Write the starting state, and apply the gates."""
        high, low = self._halves
        np.multiply.outer(high, low, out=as_complex(result).reshape(len(high), len(low)))
        self._gates.apply(result, self._cos_sin(operand), host)

    def reverse(
        self, operand: Array, result: Array, result_adjoint: Array, operand_adjoint: Array, host: RoutineHost
    ) -> None:
        """Undo the gates, and pass on each angle's derivative."""
        costate = result_adjoint
        np.conjugate(as_complex(costate), out=as_complex(costate))  # a tape's adjoint is a bra
        cos_sin = self._cos_sin(operand)
        derivatives = self._gates.undo(result, costate, cos_sin, host)

        # (cos φ, sin φ) can move only along the unit circle, in the direction (−sin φ, cos φ).
        operand_adjoint[0::2] -= derivatives * cos_sin[:, 1]
        operand_adjoint[1::2] += derivatives * cos_sin[:, 0]

    def _cos_sin(self, operand: Array) -> Array:
        """(cos φ, sin φ) in the shape (angles, 2). If there are no angles, the operand is a placeholder."""
        return operand[: 2 * self._gates.angle_count].reshape(-1, 2)


def product_state(states: Sequence[Array], float_bytes: int) -> Array:
    """The amplitudes of qubits in these states, of which the first is the most significant."""
    amplitudes = reduce(np.multiply.outer, states, np.ones(1))
    return amplitudes.ravel().astype(f"c{2 * float_bytes}")
