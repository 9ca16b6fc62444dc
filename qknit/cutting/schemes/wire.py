"""A wire cut: the qubit is measured on one side, and prepared again on the other.

Any state of a qubit is

    ρ = ⟨P0⟩ |0⟩⟨0| + ⟨P1⟩ |1⟩⟨1| + ½ ⟨X⟩ (|+⟩⟨+| − |−⟩⟨−|) + ½ ⟨Y⟩ (|+i⟩⟨+i| − |−i⟩⟨−i|)

So the sending side has four variants, which take three circuits as P0 and P1 share one, and the receiving side has six.
The weights have the shape (4, 6), and γ = 4.
"""

from collections.abc import Sequence

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.circuit.factors import FACTOR_NAMES
from qknit.circuit.instructions import Measure, Operation, WireCut
from qknit.circuit.rewriting import named_operation
from qknit.cutting.bases import MEASUREMENT_ANGLES, PREPARATION_ANGLES
from qknit.cutting.schemes.base import Cut, CutScheme, Decomposition, LocalSide, Readout, constant_weights

_X, _Y, _Z = (FACTOR_NAMES.index(pauli) for pauli in "XYZ")

# The columns are the preparations |0⟩, |1⟩, |+⟩, |−⟩, |+i⟩ and |−i⟩.
_WEIGHTS = np.array(
    [
        [1, 0, 0, 0, 0, 0],  # P0
        [0, 1, 0, 0, 0, 0],  # P1
        [0, 0, 0.5, -0.5, 0, 0],  # X
        [0, 0, 0, 0, 0.5, -0.5],  # Y
    ]
)


class WireScheme(CutScheme):
    """Cuts a wire by measuring and preparing, with no communication between the sides."""

    def applies_to(self, cut: Cut) -> bool:
        """Every wire cut."""
        return isinstance(cut, WireCut)

    def decompose(self, cut: Cut) -> Decomposition:
        """The same for every wire."""
        return _DECOMPOSITION

    def gamma(self, cut: Cut) -> Angle:
        """1 each for P0, P1, X and Y."""
        return 4.0


def _rotate_to_z(qubit: int, setting: Sequence[Angle]) -> list[Operation | Measure]:
    theta, lam = setting
    return [named_operation("u", [qubit], theta, 0.0, lam)]


def _prepare(qubit: int, setting: Sequence[Angle]) -> list[Operation | Measure]:
    theta, phi = setting
    return [named_operation("u", [qubit], theta, phi, 0.0)]


def _decomposition() -> Decomposition:
    sender = LocalSide(
        instructions=_rotate_to_z,
        settings=MEASUREMENT_ANGLES[[_Z, _Z, _X, _Y]],
        readouts=np.array([Readout.IF_ZERO, Readout.IF_ONE, Readout.SIGN, Readout.SIGN]),
        ends_wire=True,
    )
    receiver = LocalSide(
        instructions=_prepare,
        settings=PREPARATION_ANGLES[[_Z, _X, _Y]].reshape(6, 2),
        readouts=np.full(6, Readout.IGNORE),
    )
    # P0 + P1 is the identity, so these discard the qubit, and start |0⟩ in its place.
    idle_weights = np.zeros(_WEIGHTS.shape)
    idle_weights[:2, 0] = 1
    return Decomposition((sender, receiver), constant_weights(_WEIGHTS), idle_weights)


_DECOMPOSITION = _decomposition()
