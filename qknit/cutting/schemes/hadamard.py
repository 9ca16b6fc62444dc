"""A gate cut by Hadamard tests, after Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023), section 5.1.

The middle of a gate's canonical form is Σₜ αₜ Vₜ ⊗ Vₜ, with the unitaries Vₜ of `partition_gates`. Its channel is

    ρ → Σₛₜ αₛ ᾱₜ (Vₛ ⊗ Vₛ) ρ (Vₜ ⊗ Vₜ)†

So a variant is a pair: a term s for the ket, and a term t for the bra. Both sides take the same pair, which makes the
weights a complex diagonal matrix, of shape (4, 4) or (16, 16). Their absolute values add up to γ = (Σₜ |αₜ|)².

A fragment's value is then an inner product ⟨ψₜ| M |ψₛ⟩, and a Hadamard test measures it. An ancilla in |+⟩ selects the
ket's partition gates if it is 0, and the bra's if it is 1. No other gate needs a control.

That γ is not the whole price. Where ket and bra differ, both a real and an imaginary part have to be measured. So cuts
whose γ multiply to Γ together cost as much as a γ of 2Γ − 1: 3 for one cz, and 7 for two.
"""

from collections.abc import Sequence
from functools import cache, partial
from math import pi

import numpy as np

from qknit.circuit.expression_batch import evaluate_angles
from qknit.circuit.expressions import Angle, apply_operator
from qknit.circuit.instructions import Operation, PartitionGate
from qknit.circuit.rewriting import named_operation
from qknit.cutting.canonical import CanonicalForm, canonical, pauli_weights
from qknit.cutting.partition_gates import partition_gates, term_coefficients
from qknit.cutting.schemes.base import Cut, CutScheme, Decomposition, HadamardTestSide, only_first_term
from qknit.engine.arrays import Array


class HadamardTestScheme(CutScheme):
    """Cuts any two-qubit gate into products of unitaries, at the price of an ancilla in each fragment."""

    def applies_to(self, cut: Cut) -> bool:
        """Every gate cut."""
        return isinstance(cut, Operation)

    def decompose(self, cut: Cut) -> Decomposition:
        """The decomposition of the gate's middle, between the one-qubit gates of its canonical form."""
        form = _form_of(cut)
        side = partition_gate_side(form.pauli_count)
        return Decomposition(
            sides=(side, side),
            weights=partial(_weights, form.pauli_count),
            idle_weights=only_first_term(form.pauli_count**2),
            angles=form.angles,
            before=form.before,
            after=form.after,
        )

    def gamma(self, cut: Cut) -> Angle:
        """2 for a cz, and at most 4, as for a swap."""
        angles = _form_of(cut).angles
        cos_a, cos_b, cos_c = (apply_operator("cos", angle / 2) for angle in angles)
        sin_a, sin_b, sin_c = (apply_operator("sin", angle / 2) for angle in angles)
        # The |αₜ| are the absolute values of the `pauli_weights`.
        one_norm = (
            apply_operator("norm2", cos_a * cos_b * cos_c, sin_a * sin_b * sin_c)
            + apply_operator("norm2", cos_a * sin_b * sin_c, sin_a * cos_b * cos_c)
            + apply_operator("norm2", sin_a * cos_b * sin_c, cos_a * sin_b * cos_c)
            + apply_operator("norm2", sin_a * sin_b * cos_c, cos_a * cos_b * sin_c)
        )
        return one_norm**2

    def gammas_at(self, cuts: Sequence[Cut], params: Array, inputs: Array) -> Array:
        """From the angles' values, which spares the cut finder an expression for every gate of a circuit."""
        angles = [angle for cut in cuts for angle in _form_of(cut).angles]
        values = evaluate_angles(angles, params, inputs).reshape(len(cuts), 3, len(inputs))
        gammas: Array = np.abs(pauli_weights(values.swapaxes(0, 1))).sum(axis=0) ** 2
        return gammas


@cache
def partition_gate_side(terms: int) -> HadamardTestSide:
    """One side of a cut with 2 or 4 terms. Its setting is the ket's ζ and the bra's, for each bit of a term."""
    ket_terms, bra_terms = _terms_of_variants(terms)
    columns = []
    for bit in range(terms // 2):
        columns.append((ket_terms >> bit) & 1)
        columns.append((bra_terms >> bit) & 1)
    return HadamardTestSide(_controlled_partition_gates, np.array(columns, float).T)


def _form_of(cut: Cut) -> CanonicalForm:
    assert isinstance(cut, Operation)
    return canonical(cut)


def _terms_of_variants(terms: int) -> tuple[Array, Array]:
    """The ket's term and the bra's, for each variant."""
    return np.divmod(np.arange(terms**2), terms)


def _weights(terms: int, angles: Array) -> Array:
    """From canonical angles, of shape (3, rows), to weights of shape (rows, variants, variants)."""
    ket_terms, bra_terms = _terms_of_variants(terms)
    alphas = term_coefficients(angles)
    diagonals = (alphas[ket_terms] * alphas[bra_terms].conj()).T
    weights: Array = diagonals[:, :, None] * np.eye(terms**2)
    return weights


def _controlled_partition_gates(qubit: int, ancilla: int, setting: Sequence[Angle]) -> list[Operation]:
    ket_zetas = setting[0::2]
    bra_zetas = setting[1::2]
    gates = []
    for gate in partition_gates(qubit, slots=range(len(ket_zetas))):
        if isinstance(gate, PartitionGate):
            # The ket's phase is always applied, and where the ancilla is 1 it is corrected to the bra's.
            ket_zeta = ket_zetas[gate.slot]
            bra_zeta = bra_zetas[gate.slot]
            gates.append(named_operation("p", [qubit], -pi * ket_zeta))
            gates.append(named_operation("cp", [ancilla, qubit], -pi * (bra_zeta - ket_zeta)))
        else:
            gates.append(gate)
    return gates
