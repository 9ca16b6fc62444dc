"""How much each circuit of a fragment matters, before anything has been measured.

No entry of a fragment's tensor is larger than 1. So an error in an entry changes a Pauli term's value by at most the
sum of the absolute weights of everything that the entry multiplies:

    (Σ |wₜ| over the terms of its combination) · Π over its legs (Σ |W_c| over the other side's variants)
                                               · Π γ_c over the other summed cuts

A circuit's importance is that bound, added up over the entries that it measures and the Pauli terms that its basis
serves, each with its size. Shots in proportion to it give the least variance if all circuits are equally noisy.
"""

import numpy as np

from qknit.cutting.schemes.base import Readout
from qknit.engine.arrays import Array, distinct_rows, sum_by_bin
from qknit.methods.shots.design import CutWeights, FragmentDesign, ModelTerms, Terms, gamma_by_row, term_weights
from qknit.methods.shots.subexperiments import NO_BASIS, Subexperiment

_LEAST_SCALE = 1e-100  # an importance of zero would leave out a circuit that is needed, however little


def circuit_importance(
    subexperiment: Subexperiment,
    fragment: FragmentDesign,
    *,
    cuts: CutWeights,
    terms: Terms,
    model_terms: ModelTerms | None,
    pauli_term_sizes: Array,
    rows: int,
) -> Array:
    """Of shape (rows, settings, bases). It is 0 for a circuit that need not run."""
    near_cuts = sorted(set(fragment.legs[:, 0].tolist()) | set(terms.drawn_cuts.tolist()))
    scales = pauli_term_sizes * _gammas_of_other_cuts(cuts, near_cuts)
    reads_a_bit = (fragment.readouts != Readout.IGNORE).any(axis=1)  # by cell

    # Pauli terms that look alike from this fragment differ only in their scale, so one of each group is worked out.
    features = np.column_stack([subexperiment.basis_of, subexperiment.is_observed, cuts.needs_cut[:, near_cuts]])
    groups, group_of = distinct_rows(features)

    importance = np.zeros((rows, fragment.setting_count, len(subexperiment.bases)))
    for group in range(len(groups)):
        is_member = group_of == group
        pauli_term = int(np.argmax(is_member))
        basis = subexperiment.basis_of[pauli_term]
        if basis == NO_BASIS:
            continue
        by_entry = _weights_of_entries(fragment, cuts, terms, model_terms, pauli_term)
        # A cell that reads no bit, either for a cut or for the Pauli term, is 1 without being measured.
        is_measured = reads_a_bit | subexperiment.is_observed[pauli_term]
        by_part = by_entry[:, :, None] * np.abs(fragment.part_factors) * is_measured[fragment.cells_of_entry]
        setting_of_part = fragment.setting_of_cell[fragment.cells_of_entry]
        by_setting = sum_by_bin(by_part.reshape(len(by_part), -1), setting_of_part.ravel(), fragment.setting_count)
        importance[:, :, basis] += by_setting * max(_LEAST_SCALE, scales[is_member].sum())
    return importance


def _gammas_of_other_cuts(cuts: CutWeights, near_cuts: list[int]) -> Array:
    """For each Pauli term, the product of γ over the cuts in its light cone but for these.

    It could overflow, so it is divided by a number that is the same for all fragments: the largest whole product.
    """
    log_gammas = np.array([np.log(gamma_by_row(weights).mean()) for weights in cuts.weights])
    is_other = np.ones(len(log_gammas), bool)
    is_other[near_cuts] = False
    of_all_cuts = cuts.needs_cut @ log_gammas
    of_other_cuts = cuts.needs_cut @ (log_gammas * is_other)
    gammas: Array = np.exp(of_other_cuts - of_all_cuts.max())
    return gammas


def _weights_of_entries(
    fragment: FragmentDesign, cuts: CutWeights, terms: Terms, model_terms: ModelTerms | None, pauli_term: int
) -> Array:
    """The first line of the formula at the top, of shape (rows, entries). One row may stand for all."""
    by_term = np.abs(term_weights(cuts, terms, np.array([pauli_term]))[:, 0])
    if model_terms is not None:
        by_term = by_term * model_terms.sizes
    if fragment.depends_on_term:
        by_entry = sum_by_bin(by_term, fragment.combination_of_term, fragment.shape[0])
    else:
        by_entry = by_term.sum(axis=1)[:, None]

    for cut, side in fragment.legs:
        is_needed = cuts.needs_cut[pauli_term, cut]
        weights = np.abs(cuts.weights[cut] if is_needed else cuts.idle_weights[cut][None])
        axis_of_other_side = 2 - side
        by_variant = weights.sum(axis=axis_of_other_side)
        has_both_sides_here = np.count_nonzero(fragment.legs[:, 0] == cut) == 2
        if has_both_sides_here:  # each of its two legs adds up to γ, which should count only once
            by_variant = by_variant / np.sqrt(weights.sum(axis=(1, 2)))[:, None]
        outer_product = by_entry[:, :, None] * by_variant[:, None]
        by_entry = outer_product.reshape(len(outer_product), -1)
    return by_entry
