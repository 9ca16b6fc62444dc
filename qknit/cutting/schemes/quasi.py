"""A gate cut by quasi-probabilities, after Mitarai and Fujii, Quantum 5, 388 (2021).

The middle of a gate's canonical form is Σⱼ uⱼ Pⱼ ⊗ Pⱼ, so its channel is Σⱼₖ uⱼ ūₖ (Pⱼ · Pₖ) ⊗ (Pⱼ · Pₖ), where
P · Q is the map ρ → PρQ. For j = k each side just applies a Pauli. For j < k, write

    PρQ = A(ρ) + i B(ρ)        A(ρ) = (PρQ + QρP) / 2        B(ρ) = (PρQ − QρP) / 2i

With m = 2 uⱼ ūₖ, the terms jk and kj then add up to

    Re m · (A ⊗ A − B ⊗ B) − Im m · (A ⊗ B + B ⊗ A)

A device can do both A and B. One is a measurement whose outcome gives a sign, and the other is half the difference of
the channels of two unitaries:

    P = I:        A measures Q                          B has the unitaries (I ± iQ) / √2
    otherwise:    B measures iPQ, and then applies P    A has the unitaries (P ± Q) / √2

So a side has a variant for each Pauli and three for each pair: 5 if only II and ZZ occur, and otherwise 22. Both sides
have the same variants, and γ = 1 + 4 Σ_{j<k} (|Re uⱼūₖ| + |Im uⱼūₖ|).
"""

from collections.abc import Sequence
from functools import cache, lru_cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Angle, apply_operator
from qknit.circuit.gate import Gate
from qknit.circuit.instructions import Measure, Operation
from qknit.circuit.matrices import PAULIS
from qknit.circuit.rewriting import named_operation
from qknit.circuit.synthesis import u3_angles
from qknit.cutting.canonical import canonical, pauli_weights
from qknit.cutting.schemes.base import Cut, CutScheme, Decomposition, LocalSide, Readout, only_first_term
from qknit.engine.arrays import Array

_PAULI_MATRICES = list(PAULIS.values())  # by Pauli code: I, X, Y, Z
_IDENTITY = _PAULI_MATRICES[0]
_PAULI_CODES_BY_TERMS = {2: [0, 3], 4: [0, 1, 2, 3]}  # the j that occur in a canonical form with so many terms


class QuasiProbabilityScheme(CutScheme):
    """Cuts any two-qubit gate into one-qubit gates and measurements."""

    def applies_to(self, cut: Cut) -> bool:
        """Every gate cut."""
        return isinstance(cut, Operation)

    def decompose(self, cut: Cut) -> Decomposition:
        """The decomposition of the gate's middle, between the one-qubit gates of its canonical form."""
        assert isinstance(cut, Operation)
        form = canonical(cut)
        return _decomposition_of_middle(form.pauli_count)._replace(
            angles=form.angles, before=form.before, after=form.after
        )

    def gamma(self, cut: Cut) -> Angle:
        """1 + 2 |sin θ| for an rzz(θ), which is 3 for a cz; and at most 7, as for a swap."""
        assert isinstance(cut, Operation)
        return _gamma(cut.gate, cut.angles)


class _Variant(NamedTuple):
    """What one side does: a gate, perhaps a measurement of Z, and another gate."""

    first: Array  # (2, 2)
    measures: bool
    last: Array  # (2, 2)


class _CrossTerm(NamedTuple):
    """The map PⱼρPₖ = A + iB, for j < k."""

    j: int
    k: int
    a: Array  # (variants,): A as a sum of variants
    b: Array  # (variants,): and B


@cache
def _decomposition_of_middle(terms: int) -> Decomposition:
    pauli_codes = _PAULI_CODES_BY_TERMS[terms]
    pairs = list(combinations(pauli_codes, 2))
    variant_count = len(pauli_codes) + 3 * len(pairs)
    unit_vectors = np.eye(variant_count)

    variants = [_unitary_variant(_PAULI_MATRICES[code]) for code in pauli_codes]
    cross_terms = []
    for j, k in pairs:
        measurement, plus, minus = unit_vectors[len(variants) : len(variants) + 3]
        variants += _variants_of_pair(j, k)
        half_difference = (plus - minus) / 2
        if j == 0:
            cross_terms.append(_CrossTerm(j=j, k=k, a=measurement, b=half_difference))
        else:
            cross_terms.append(_CrossTerm(j=j, k=k, a=half_difference, b=measurement))

    side = _side_of_phases(variants) if terms == 2 else _side_of_any_gates(variants)
    return Decomposition((side, side), partial(_weights, pauli_codes, cross_terms), only_first_term(variant_count))


def _variants_of_pair(j: int, k: int) -> list[_Variant]:
    """The measurement, and the unitaries with + and with −, of the table at the top."""
    p = _PAULI_MATRICES[j]
    q = _PAULI_MATRICES[k]
    if j == 0:
        measured_pauli = q
        factor_of_q = 1j
    else:
        measured_pauli = 1j * p @ q
        factor_of_q = 1

    # eigh puts the least eigenvalue first, so with the sign turned the eigenvector of +1 goes to |0⟩.
    to_z = np.linalg.eigh(-measured_pauli).eigenvectors.conj().T
    variants = [_Variant(to_z, True, p @ to_z.conj().T)]
    for sign in (1, -1):
        variants.append(_unitary_variant((p + sign * factor_of_q * q) / np.sqrt(2)))
    return variants


def _unitary_variant(unitary: Array) -> _Variant:
    return _Variant(_IDENTITY, False, unitary)


def _weights(pauli_codes: list[int], cross_terms: list[_CrossTerm], angles: Array) -> Array:
    """From canonical angles, of shape (3, rows), to weights of shape (rows, variants, variants)."""
    u = pauli_weights(angles)
    rows = angles.shape[1]
    variant_count = len(cross_terms[0].a)
    weights = np.zeros((rows, variant_count, variant_count))

    pauli_variants = range(len(pauli_codes))
    weights[:, pauli_variants, pauli_variants] = np.abs(u[pauli_codes].T) ** 2
    for j, k, a, b in cross_terms:
        m = 2 * (u[j] * u[k].conj())[:, None, None]
        weights += m.real * (np.outer(a, a) - np.outer(b, b)) - m.imag * (np.outer(a, b) + np.outer(b, a))
    return weights


def _side_of_phases(variants: list[_Variant]) -> LocalSide:
    """Where every variant is diagonal, one phase gate will do. A setting is its angle, and whether to measure."""
    settings = []
    for variant in variants:
        product = variant.last @ variant.first
        settings.append((np.angle(product[1, 1] / product[0, 0]), variant.measures))
    return LocalSide(_phase_and_measurement, np.array(settings), _readouts(variants))


def _phase_and_measurement(qubit: int, setting: Sequence[Angle]) -> list[Operation | Measure]:
    phase, measures = setting
    return [named_operation("p", [qubit], phase), Measure(qubit, enabled=measures)]


def _side_of_any_gates(variants: list[_Variant]) -> LocalSide:
    """A setting is the three angles of the first gate, whether to measure, and the three angles of the last."""
    settings = []
    for variant in variants:
        settings.append((*u3_angles(variant.first), variant.measures, *u3_angles(variant.last)))
    return LocalSide(_measurement_between_gates, np.array(settings), _readouts(variants))


def _measurement_between_gates(qubit: int, setting: Sequence[Angle]) -> list[Operation | Measure]:
    return [
        named_operation("u", [qubit], *setting[:3]),
        Measure(qubit, enabled=setting[3]),
        named_operation("u", [qubit], *setting[4:]),
    ]


def _readouts(variants: list[_Variant]) -> Array:
    return np.array([Readout.SIGN if variant.measures else Readout.IGNORE for variant in variants])


@lru_cache(maxsize=4096)
def _gamma(gate: Gate, angles: tuple[Angle, ...]) -> Angle:
    """The sum at the top in terms of the canonical angles: over the cyclic orders of a, b and c,

    γ = 1 + Σ 2 |sin b sin c| + |sin a| · (|cos b + cos c| + |cos b − cos c|)
    """
    form = canonical(Operation(gate, (0, 1), angles))
    if form.pauli_count == 2:
        return 1 + 2 * apply_operator("abs", apply_operator("sin", form.angles[2]))

    sines = [apply_operator("abs", apply_operator("sin", angle)) for angle in form.angles]
    cosines = [apply_operator("cos", angle) for angle in form.angles]
    gamma: Angle = 1.0
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        of_sum = apply_operator("abs", cosines[b] + cosines[c])
        of_difference = apply_operator("abs", cosines[b] - cosines[c])
        twice_larger_cosine = of_sum + of_difference
        gamma = gamma + 2 * sines[b] * sines[c] + sines[a] * twice_larger_cosine
    return gamma
