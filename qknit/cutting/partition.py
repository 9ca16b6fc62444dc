"""Each half of each cut gate replaced by partition gates, diag(1, exp(−iπζ)), with one ζ per bit of the term.

A cut with two terms has Z^ζ on each half, and one with four has X^ζ₁ Z^ζ₀. At integer ζ these are the terms' Paulis.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.formulas import evaluate
from qknit.circuit.instructions import Operation, PartitionGate
from qknit.circuit.kak import Kak, kak
from qknit.circuit.rewriting import call, rewritten
from qknit.cutting.canonical import canonical, from_kak, has_closed_form, pauli_weights
from qknit.cutting.layout import Layout, PlacedInstruction
from qknit.cutting.lowering import as_two_qubit_cuts, lowered
from qknit.engine.arrays import Array


class PartitionCut(NamedTuple):
    angles: tuple[Angle, Angle, Angle]  # of the canonical form
    slots: Array  # the number of each partition gate, of shape (halves, bits)


class Partition:
    """A layout whose only cuts are of wires.

    Cartan's form of a matrix is not unique, so whoever stores ζ must store ``forms`` too, and give them back.
    """

    def __init__(self, layout: Layout, forms: Sequence[Kak] = ()):
        """``layout`` cuts only two-qubit gates."""
        self.cuts: list[PartitionCut] = []
        self.forms: list[Kak] = []
        self.fragment_of_slot: list[int] = []
        placed: list[PlacedInstruction] = []
        for old in layout.placed:
            placed += self._partitioned(old, layout, forms) if old.parts else [old]
        self.layout = replace(layout, placed=placed)

    @property
    def slots(self) -> int:
        return len(self.fragment_of_slot)

    def coefficients(self, params: Array) -> list[Array]:
        """For each cut, the weight α of each term."""
        four = term_weights(self._angles(params).T).T
        return [own[: 2 ** cut.slots.shape[1]] for own, cut in zip(four, self.cuts, strict=True)]

    def zeta_of(self, terms: Array) -> Array:
        """From each cut's term number, of shape (..., cuts), to ζ of shape (..., slots)."""
        zeta = np.zeros((*terms.shape[:-1], self.slots))
        for number, cut in enumerate(self.cuts):
            for bit, slots in enumerate(cut.slots.T):
                zeta[..., slots] = terms[..., number, None] >> bit & 1
        return zeta

    def neutral(self, params: Array) -> Array:
        """The ζ at which each half does what its gate would if the other qubit were 0: ½, the identity, for cz."""
        zeta = np.zeros(self.slots)
        for cut, angles in zip(self.cuts, self._angles(params), strict=True):
            zeta[cut.slots[:, 0]] = -angles[2] / np.pi
        return zeta

    def _angles(self, params: Array) -> Array:
        angles = [angle for cut in self.cuts for angle in cut.angles]
        return evaluate(angles, params, np.empty((1, 0))).reshape(-1, 3)

    def _partitioned(self, cut: PlacedInstruction, layout: Layout, stored: Sequence[Kak]) -> list[PlacedInstruction]:
        operation, wires = cut.operation, cut.wires
        if has_closed_form(operation):
            form = canonical(operation)
        else:
            self.forms.append(stored[len(self.forms)] if stored else kak(operation.matrix()))
            form = from_kak(self.forms[-1])
        slots = self.slots + np.arange(form.terms).reshape(2, -1)
        self.cuts.append(PartitionCut(form.angles, slots))
        middle: list[Operation | PartitionGate] = []
        for half, own in enumerate(slots.tolist()):
            self.fragment_of_slot += [layout.fragment_of[wires[half]]] * len(own)
            middle += partition_gates(half, own)
        placed = []
        for part in [*form.before, *middle, *form.after]:
            (half,) = part.qubits
            moved = part.on((operation.qubits[half],))
            if isinstance(moved, Operation):
                moved = moved._replace(line=operation.line)
            placed.append(PlacedInstruction(moved, (wires[half],)))
        return placed


def partition_gates(qubit: int, slots: Sequence[int]) -> list[Operation | PartitionGate]:
    gates: list[Operation | PartitionGate] = [PartitionGate(qubit, slot) for slot in slots]
    return gates if len(slots) == 1 else [gates[0], call("h", [qubit]), gates[1], call("h", [qubit])]


def term_weights(angles: Array) -> Array:
    """From (3, ...) canonical angles to (4, ...) weights α. Bit 0 of a term's number is Z, and bit 1 is X."""
    weights = pauli_weights(angles)
    return np.array([weights[0], weights[3], weights[1], -weights[2]])  # XZ ⊗ XZ is −Y ⊗ Y


def for_reduced_model(layout: Layout) -> Layout:
    """The weights of the terms become λ, which no input may affect, so such a gate is cut as cx gates."""

    def rewrite(cut: PlacedInstruction) -> list[Operation] | None:
        if cut.operation.gate.qubits > 2 and not has_closed_form(cut.operation):
            return None  # a matrix's rewriting is not unique, so stored ζ could not be trusted
        parts = as_two_qubit_cuts(cut)
        return parts and list(rewritten(parts, lambda part: len(part.qubits) < 2 or not _reads_inputs(part)))

    return lowered(layout, rewrite)


def _reads_inputs(operation: Operation) -> bool:
    return any(isinstance(angle, Expr) and angle.per_row for angle in operation.angles)
