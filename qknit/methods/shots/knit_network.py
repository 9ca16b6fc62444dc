"""The formula in `design` as a tensor network: from the means of the cells to some summands' values, and back.

The network has the terms' weights wₜ, a tensor T_f for each of some fragments, and the weights W_c of the summed cuts
on those. The other fragments lie outside the summands' light cones, and are left out. A cut that leads to one of them
has its idle weights, and that side is closed with what the fragment would give there.

Arrays have the axes (rows of inputs, summands, …). The engine takes those two as one axis.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import LEAST_DIVISOR, Array, sum_by_bin
from qknit.methods.recombine import Knitter
from qknit.methods.sensitivity import Knitted
from qknit.methods.shots.design import NO_BASIS, Design, FragmentDesign, term_weights
from qknit.methods.shots.query import Query
from qknit.methods.sparse_tables import dense_block

_TERM_LEG = "term"  # the other legs of the network are pairs of a cut and a side


class _Tensor(NamedTuple):
    """A tensor of the network."""

    legs: tuple[Hashable, ...]
    values: Array  # (rows, summands, and an axis for each leg)


class KnittedTerms(NamedTuple):
    """All that one contraction of the network gives."""

    summands: Knitted  # the real value of each summand, and its gradient by each fragment's cells
    term_values: Array  # (rows, summands, terms): the value of each term, before its weight


class KnitNetwork:
    """The network of a query's summands, over the fragments with these numbers.

    ``idle_sides`` is what `idle_sides_of` gives for the design.

    Attributes
    ----------
    term_weights
        The wₜ times each summand's own weight, of shape (rows, summands, terms).
    """

    def __init__(
        self,
        design: Design,
        rows: int,
        query: Query,
        fragments: list[int],
        idle_sides: dict[tuple[int, int], Array],
        knitter: Knitter,
    ):
        self._design = design
        self._knitter = knitter
        self._fragments = [design.fragments[number] for number in fragments]
        pauli_terms = query.pauli_term_of_summand
        self._is_idle = [fragment.bases_for(pauli_terms) == NO_BASIS for fragment in self._fragments]  # by summand

        weights = term_weights(design.cuts, design.terms, pauli_terms) * query.weights.reshape(len(pauli_terms), -1)
        self.term_weights = np.broadcast_to(weights, (rows, len(pauli_terms), design.terms.size))
        self._cut_tensors = self._summed_cuts(pauli_terms, idle_sides)

    def __call__(self, cell_means: Sequence[Array]) -> Knitted:
        """The summands' values and gradients, from each fragment's means of shape (rows, summands, cells)."""
        return self.with_terms(cell_means).summands

    def with_terms(self, cell_means: Sequence[Array]) -> KnittedTerms:
        """The same, and the value of each term."""
        tensors = [_Tensor((_TERM_LEG,), self.term_weights)]
        for fragment, means, is_idle in zip(self._fragments, cell_means, self._is_idle, strict=True):
            tensors.append(_fragment_tensor(fragment, means, is_idle))
        tensors += self._cut_tensors

        rows_and_summands = self.term_weights.shape[:2]
        values, gradients = self._knitter([(legs, array.reshape(-1, *array.shape[2:])) for legs, array in tensors])

        by_cell = []
        for fragment, gradient, is_idle in zip(self._fragments, gradients[1:], self._is_idle, strict=False):
            by_cell.append(self._gradient_by_cell(fragment, gradient).reshape(*rows_and_summands, -1))
            by_cell[-1][:, is_idle] = 0
        return KnittedTerms(
            summands=Knitted(values.real.reshape(rows_and_summands), by_cell),
            term_values=gradients[0].reshape(self.term_weights.shape),  # the network is linear in the terms' weights
        )

    def _summed_cuts(self, pauli_terms: Array, idle_sides: dict[tuple[int, int], Array]) -> list[_Tensor]:
        """The weights W_c."""
        cuts = self._design.cuts
        open_legs = {(cut, side) for fragment in self._fragments for cut, side in fragment.legs.tolist()}
        summed_cuts = sorted({cut for cut, _ in open_legs})
        needs_cut = dense_block(cuts.needs_cut, pauli_terms, summed_cuts)

        tensors = []
        for place, cut in enumerate(summed_cuts):
            weights = np.where(needs_cut[:, place, None, None], cuts.weights[cut][:, None], cuts.idle_weights[cut])
            for side in (1, 0):
                if (cut, side) not in open_legs:
                    # A cut with joined sides has no side 1, and its weights have just one column.
                    weights = np.tensordot(weights, idle_sides.get((cut, side), np.ones(1)), axes=(2 + side, 0))
            legs = tuple((cut, side) for side in (0, 1) if (cut, side) in open_legs)
            tensors.append(_Tensor(legs, weights))
        return tensors

    def _gradient_by_cell(self, fragment: FragmentDesign, gradient: Array) -> Array:
        """`_fragment_tensor` in reverse: from the gradient by its result to one of shape (rows × summands, cells)."""
        by_entry = gradient.reshape(len(gradient), -1)
        if fragment.depends_on_term:
            # The terms of one combination share its entries.
            by_term = gradient.reshape(len(gradient), len(fragment.combination_of_term), -1)
            entries_per_term = by_term.shape[2]
            entry_of = (fragment.combination_of_term[:, None] * entries_per_term + np.arange(entries_per_term)).ravel()
            real_part = _summed_by_entry(by_term.real, entry_of, fragment.entry_count)
            imaginary_part = _summed_by_entry(by_term.imag, entry_of, fragment.entry_count)
            by_entry = real_part + 1j * imaginary_part
            if self._design.terms.are_drawn:
                by_entry *= np.sqrt(_share_between_draws(by_term, by_entry, entry_of, self._design.terms.draw_counts))

        by_part = (by_entry[:, :, None] * fragment.part_factors).real.reshape(len(gradient), -1)
        return sum_by_bin(by_part, fragment.cells_of_entry.ravel(), len(fragment.readouts))


def idle_sides_of(design: Design) -> dict[tuple[int, int], Array]:
    """For each leg, what its variants give if the fragment is not run. The idle entries are the product of these."""
    idle_sides = {}
    for fragment in design.fragments:
        idle_tensor = fragment.idle_entries.reshape(fragment.shape)
        for axis, (cut, side) in enumerate(fragment.legs.tolist(), start=1):
            by_variant = np.moveaxis(idle_tensor, axis, 0).reshape(fragment.shape[axis], -1)
            idle_sides[cut, side] = by_variant.max(axis=1)
    return idle_sides


def _fragment_tensor(fragment: FragmentDesign, means: Array, is_idle: Array) -> _Tensor:
    """The tensor T_f."""
    measured_entries = (means[:, :, fragment.cells_of_entry] * fragment.part_factors).sum(axis=3)
    entries = np.where(is_idle[:, None], fragment.idle_entries, measured_entries)
    tensor = entries.reshape(*means.shape[:2], *fragment.shape)

    legs = tuple((cut, side) for cut, side in fragment.legs.tolist())
    if fragment.depends_on_term:
        return _Tensor((_TERM_LEG, *legs), tensor[:, :, fragment.combination_of_term])
    return _Tensor(legs, tensor[:, :, 0])


def _share_between_draws(by_term: Array, by_entry: Array, entry_of: Array, draw_counts: Array) -> Array:
    """The share of each entry's shot noise that the spread between the draws does not show.

    An entry's gradient is g = Σₜ gₜ, over the terms that use it, and its noise counts with |g|². Each of a term's nₜ
    draws has the gradient gₜ / nₜ, so the spread holds Σₜ |gₜ|² / nₜ of that. The rest moves all those draws together.
    """
    in_spread = _summed_by_entry(np.abs(by_term) ** 2 / draw_counts[:, None], entry_of, by_entry.shape[1])
    in_all = np.maximum(np.abs(by_entry) ** 2, LEAST_DIVISOR)
    share: Array = np.maximum(0, 1 - np.minimum(in_spread, in_all) / in_all)
    return share


def _summed_by_entry(by_term: Array, entry_of: Array, entries: int) -> Array:
    """From the shape (rows × summands, terms, entries of one term) to (rows × summands, entries)."""
    return sum_by_bin(by_term.reshape(len(by_term), -1), entry_of, entries)
