"""The circuit of the reduced partition model, in which partition gates stand for each half of each cut gate.

The model (Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023), equation 8) is a sum of L terms over fragments k:

    f(x) = Σᵢ λᵢ Πₖ ⟨0| Uₖ†(θ, x, ζ′ᵢ) Mₖ Uₖ(θ, x, ζᵢ) |0⟩

This module makes the circuits Uₖ. Each partition gate has a *slot*, the place of its ζ in a vector ζᵢ of shape
(slots,). At integer ζ a cut's partition gates are one term of the sum in `partition_gates`. Wire cuts stay exact.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qknit.circuit.expression_batch import evaluate_angles
from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import is_in_table
from qknit.circuit.instructions import Operation, PartitionGate
from qknit.circuit.kak import Kak, kak
from qknit.circuit.rewriting import rewrite_until
from qknit.cutting.canonical import CanonicalForm, canonical, from_kak
from qknit.cutting.layout import Layout, PlacedInstruction
from qknit.cutting.partition_gates import partition_gates, term_coefficients
from qknit.cutting.recutting import as_two_qubit_cuts, lowered
from qknit.engine.arrays import Array


class PartitionCut(NamedTuple):
    """One cut gate of the reduced model."""

    angles: tuple[Angle, Angle, Angle]  # of its canonical form
    slots: Array  # (2 halves, bits of a term's number): the slot of each of its partition gates

    @property
    def terms(self) -> int:
        """How many terms its exact sum has: 2 or 4."""
        bits: int = self.slots.shape[1]
        return 1 << bits


class PartitionedCircuit:
    """A layout with partition gates in place of its cut gates.

    Parameters
    ----------
    layout
        Its cut gates must all be on two qubits, as `for_reduced_model` leaves them.
    forms
        The ``forms`` of the partition that some stored ζ belong to. Cartan's decomposition of a matrix is not unique,
        so whoever stores ζ must store these too, and give them back.

    Attributes
    ----------
    layout
        The new layout, whose only cuts are of wires.
    cuts
        The gates that were replaced, in time order.
    forms
        Cartan's decomposition of each of those that has no closed form.
    fragment_of_slot
        The fragment in which each partition gate lies.
    """

    def __init__(self, layout: Layout, forms: Sequence[Kak] = ()):
        self.cuts: list[PartitionCut] = []
        self.forms: list[Kak] = []
        self.fragment_of_slot: list[int] = []
        instructions = []
        for placed in layout.placed:
            if placed.sides:
                form = self._form_of(placed.operation, forms)
                instructions += self._add_cut(placed, form, layout)
            else:
                instructions.append(placed)
        self.layout = replace(layout, placed=instructions)

    @property
    def slots(self) -> int:
        """The number of partition gates."""
        return len(self.fragment_of_slot)

    def coefficients(self, params: Array) -> list[Array]:
        """For each cut, the coefficient α of each of its terms."""
        all_four = term_coefficients(self._canonical_angles(params).T).T
        return [alphas[: cut.terms] for alphas, cut in zip(all_four, self.cuts, strict=True)]

    def zeta_of(self, terms: Array) -> Array:
        """From a term's number for each cut, of shape (..., cuts), to the ζ that give it, of shape (..., slots)."""
        zeta = np.zeros((*terms.shape[:-1], self.slots))
        for number, cut in enumerate(self.cuts):
            for bit, slots_of_both_halves in enumerate(cut.slots.T):
                zeta[..., slots_of_both_halves] = (terms[..., number, None] >> bit) & 1
        return zeta

    def neutral(self, params: Array) -> Array:
        """The ζ at which each half does what its gate would if the other qubit were 0: ½, the identity, for cz."""
        zeta = np.zeros(self.slots)
        for cut, (_, _, zz_angle) in zip(self.cuts, self._canonical_angles(params), strict=True):
            zeta[cut.slots[:, 0]] = -zz_angle / np.pi
        return zeta

    def _canonical_angles(self, params: Array) -> Array:
        """Of shape (cuts, 3)."""
        angles = [angle for cut in self.cuts for angle in cut.angles]
        no_inputs = np.empty((1, 0))
        return evaluate_angles(angles, params, no_inputs).reshape(-1, 3)

    def _form_of(self, operation: Operation, stored_forms: Sequence[Kak]) -> CanonicalForm:
        """The canonical form of the next cut gate. That of a matrix is kept in ``forms``."""
        if _has_closed_form(operation.gate):
            return canonical(operation)
        if stored_forms:
            self.forms.append(stored_forms[len(self.forms)])
        else:
            self.forms.append(kak(operation.matrix()))
        return from_kak(self.forms[-1])

    def _add_cut(self, cut: PlacedInstruction, form: CanonicalForm, layout: Layout) -> list[PlacedInstruction]:
        """Give a cut gate its slots, and return the one-qubit instructions that stand for it."""
        bits = form.pauli_count // 2
        slots = self.slots + np.arange(2 * bits).reshape(2, bits)
        self.cuts.append(PartitionCut(form.angles, slots))

        middle: list[Operation | PartitionGate] = []
        for half, wire in enumerate(cut.wires):
            self.fragment_of_slot += [layout.fragment_of[wire]] * bits
            middle += partition_gates(half, slots[half].tolist())

        gate = cut.operation
        placed = []
        for local in [*form.before, *middle, *form.after]:
            (half,) = local.qubits
            instruction = local.on((gate.qubits[half],))
            if isinstance(instruction, Operation):
                instruction = instruction._replace(line=gate.line)
            placed.append(PlacedInstruction(instruction, (cut.wires[half],)))
        return placed


def for_reduced_model(layout: Layout) -> Layout:
    """The layout with only such cut gates as `Partition` can replace."""
    return lowered(layout, _as_cuts_free_of_inputs)


def _as_cuts_free_of_inputs(cut: PlacedInstruction) -> list[Operation] | None:
    """The terms' coefficients become λ, which no input may affect. So a gate that reads one is cut as cx gates."""
    if cut.operation.gate.qubits > 2 and not _has_closed_form(cut.operation.gate):
        return None  # a matrix's rewriting is not unique, so stored ζ could not be trusted
    gates = as_two_qubit_cuts(cut)
    if gates is None:
        return None
    return list(rewrite_until(gates, _is_local_or_free_of_inputs))


def _is_local_or_free_of_inputs(operation: Operation) -> bool:
    if len(operation.qubits) < 2:
        return True
    return not any(isinstance(angle, Expr) and angle.per_row for angle in operation.angles)


def _has_closed_form(gate: Gate) -> bool:
    return is_in_table(gate) or bool(gate.axis)
