"""The design of a run: which circuits it has, and how their outcomes add up to a Pauli term's value.

At one row of inputs, the value of a Pauli term is

    Σₜ wₜ · Σ_variants Π_c W_c[a_c, b_c] · Π_f T_f[kₜ, the variants of f's sides]

Most cuts c are *summed*: all their variants are run, and the inner sum goes over them with the weights W_c. Where that
would take too many circuits, some cuts are *drawn* instead. A term t is then one random choice of the variants of all
the drawn cuts, and its weight wₜ makes the outer sum unbiased. For a reduced model t is a term of the model, and
without either there is one term, of weight 1.

T_f is the tensor of fragment f. Its first axis runs over *combinations* k, which are the distinct ways in which the
terms set this fragment. It has one more axis, a *leg*, for each side of a summed cut, or one for both sides if
they lie in this fragment. An *entry* of it is an expectation value, which is measured as one *cell*: the mean, over
the shots of one setting, of the product of the bits' readouts. In a Hadamard test an entry has two cells, for its real
and its imaginary part.

A design is only arrays. It is all that reconstruction needs, so counts can be knitted long after, and elsewhere.
"""

from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.methods.sparse_tables import SparseTable, dense_block

NO_BASIS = -1  # in place of a basis, for a Pauli term whose light cone misses the fragment

# The columns of `FragmentDesign.circuits`.
ROW = 0  # of inputs
SETTING = 1
BASIS = 2


class CutWeights(NamedTuple):
    """The weights W_c of all the cuts of an experiment."""

    weights: list[Array]  # by cut: (rows, variants of side 0, variants of side 1)
    idle_weights: list[Array]  # by cut: (variants of side 0, variants of side 1), for Pauli terms that do not need it
    needs_cut: SparseTable  # (Pauli terms, cuts): whether the term's light cone holds the cut


class Terms(NamedTuple):
    """The terms t of the outer sum."""

    drawn_cuts: Array  # (drawn cuts,): their numbers, in order
    variants: Array  # (terms, drawn cuts, 2 sides)
    draw_counts: Array  # (terms,): how often each was drawn; empty if nothing is drawn
    probabilities: Array  # (terms,): the chance of each in one draw; empty if nothing is drawn

    @classmethod
    def without_draws(cls, count: int) -> "Terms":
        """So many terms that are all taken once: those of a reduced model, or else just one."""
        return cls(
            drawn_cuts=np.empty(0, int),
            variants=np.zeros((count, 0, 2), int),
            draw_counts=np.empty(0),
            probabilities=np.empty(0),
        )

    @property
    def size(self) -> int:
        """The number of distinct terms."""
        return len(self.variants)

    @property
    def are_drawn(self) -> bool:
        """Whether the terms are a random sample."""
        return len(self.draw_counts) > 0


class ModelTerms(NamedTuple):
    """The terms of a reduced model."""

    zeta: Array  # (terms, 2 for ket and bra, slots)
    sizes: Array  # (terms,): |λ|, by which the terms get their shots


class FragmentDesign(NamedTuple):
    """How one fragment's tensor is measured. Its entries are numbered in C order."""

    legs: Array  # (legs, 2): the cut and the side of each axis but the first
    shape: Array  # (1 + legs,): the number of combinations, and then of each leg's variants
    combination_of_term: Array  # (terms,); empty if the fragment is the same in all terms
    cells_of_entry: Array  # (entries, parts), with two parts in a Hadamard test and otherwise one
    part_factors: Array  # (entries, parts): 1 for a real part, and ±i or 0 for an imaginary part
    idle_entries: Array  # (entries,): what stands in for the tensor if a Pauli term's light cone misses the fragment
    setting_of_cell: Array  # (cells,): the number of its setting, in ascending order
    readouts: Array  # (cells, bits): a `Readout` each. A Pauli term adds its own, on the first bits.
    qubits: Array  # (measured qubits,): the program's qubits that those first bits measure
    pauli_terms: Array  # (served terms,): the numbers of those whose light cones reach this fragment, in order
    basis_of: Array  # (served terms,): the number of the basis that serves it
    circuits: Array  # (circuits, 3): the ROW, SETTING and BASIS of each circuit that runs

    @property
    def depends_on_term(self) -> bool:
        """Whether it has a side of a drawn cut, or a partition gate of a reduced model."""
        return len(self.combination_of_term) > 0

    @property
    def entry_count(self) -> int:
        """The size of the tensor."""
        return len(self.idle_entries)

    @property
    def setting_count(self) -> int:
        """The number of distinct settings, of which not all need to run."""
        return int(self.setting_of_cell[-1]) + 1

    def bases_for(self, pauli_terms: Array) -> Array:
        """The basis that serves each of the Pauli terms with these numbers, or NO_BASIS."""
        places = np.searchsorted(self.pauli_terms, pauli_terms).clip(max=len(self.pauli_terms) - 1)
        return np.where(self.pauli_terms[places] == pauli_terms, self.basis_of[places], NO_BASIS)


class Design(NamedTuple):
    """All that is needed to turn a run's counts into values."""

    fragments: list[FragmentDesign]  # one for each subexperiment
    cuts: CutWeights
    terms: Terms

    @property
    def circuit_count(self) -> int:
        """The circuits of all fragments and rows."""
        return sum(len(fragment.circuits) for fragment in self.fragments)


def gamma_by_row(weights: Array) -> Array:
    """A cut's γ at each row of inputs, from its weights of shape (rows, variants, variants)."""
    gammas: Array = np.abs(weights).sum(axis=(1, 2))
    return gammas


def term_weights(cuts: CutWeights, terms: Terms, pauli_terms: Array) -> Array:
    """The weights wₜ for the Pauli terms with these numbers, of shape (rows, Pauli terms, terms).

    A term that came up nₜ times in N draws, with the probability pₜ in each, has wₜ = nₜ / (N pₜ) · Π_c W_c[a_c, b_c],
    over the drawn cuts.
    """
    rows = len(cuts.weights[0]) if cuts.weights else 1  # without cuts all rows are alike, and one is broadcast
    weights = np.ones((rows, len(pauli_terms), terms.size), np.result_type(float, *cuts.weights))
    if terms.are_drawn:
        weights *= terms.draw_counts / terms.draw_counts.sum() / terms.probabilities
    if len(terms.drawn_cuts) == 0:
        return weights

    needs_cut = dense_block(cuts.needs_cut, pauli_terms, terms.drawn_cuts)
    for place, cut in enumerate(terms.drawn_cuts):
        a, b = terms.variants[:, place].T
        is_needed = needs_cut[:, place, None]
        weights *= np.where(is_needed, cuts.weights[cut][:, None, a, b], cuts.idle_weights[cut][a, b])
    return weights
