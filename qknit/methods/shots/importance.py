"""How much each circuit of a fragment matters, before anything has been measured.

An error in an entry of a fragment's tensor is multiplied by the weights of the cuts on that fragment, and by all that
lies beyond those cuts. The latter is an expectation value in the rest of the circuit, and so is at most 1, however many
more cuts it takes to measure. So the error changes a Pauli term's value by at most

    (Σ |wₜ| over the terms of the entry's combination) · Π over its legs (Σ |W_c| over the other side's variants)

A circuit's importance is that bound, added up over the entries that it measures and the Pauli terms that its basis
serves, each with its size. Shots in proportion to it give the least variance if all circuits are equally noisy.
"""

import numpy as np

from qknit.cutting.schemes.base import Readout
from qknit.engine.arrays import Array, distinct_rows, sum_by_bin
from qknit.methods.shots.design import CutWeights, FragmentDesign, ModelTerms, Terms, term_weights
from qknit.methods.shots.subexperiments import Subexperiment
from qknit.methods.sparse_tables import dense_block

_LEAST_SIZE = 1e-100  # an importance of zero would leave out a circuit that is needed, however little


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
    needs_cut = dense_block(cuts.needs_cut, subexperiment.pauli_terms, near_cuts)
    sizes = pauli_term_sizes[subexperiment.pauli_terms]
    reads_a_bit = (fragment.readouts != Readout.IGNORE).any(axis=1)  # by cell

    # Pauli terms that look alike from this fragment differ only in their size, so one of each group is worked out.
    features = np.column_stack([subexperiment.basis_of, subexperiment.is_observed, needs_cut])
    groups, group_of = distinct_rows(features)

    importance = np.zeros((rows, fragment.setting_count, len(subexperiment.bases)))
    for group in range(len(groups)):
        is_member = group_of == group
        member = int(np.argmax(is_member))
        needed_cuts = {cut for cut, is_needed in zip(near_cuts, needs_cut[member], strict=True) if is_needed}
        by_term = np.abs(term_weights(cuts, terms, subexperiment.pauli_terms[[member]])[:, 0])
        if model_terms is not None:
            by_term = by_term * model_terms.sizes
        by_entry = _weights_of_entries(fragment, cuts, by_term, needed_cuts)
        # A cell that reads no bit, either for a cut or for the Pauli term, is 1 without being measured.
        is_measured = reads_a_bit | subexperiment.is_observed[member]
        by_part = by_entry[:, :, None] * np.abs(fragment.part_factors) * is_measured[fragment.cells_of_entry]
        setting_of_part = fragment.setting_of_cell[fragment.cells_of_entry]
        by_setting = sum_by_bin(by_part.reshape(len(by_part), -1), setting_of_part.ravel(), fragment.setting_count)
        importance[:, :, subexperiment.basis_of[member]] += by_setting * max(_LEAST_SIZE, sizes[is_member].sum())
    return importance


def _weights_of_entries(fragment: FragmentDesign, cuts: CutWeights, by_term: Array, needed_cuts: set[int]) -> Array:
    """The formula at the top, of shape (rows, entries), from the |wₜ|. One row may stand for all."""
    if fragment.depends_on_term:
        by_entry = sum_by_bin(by_term, fragment.combination_of_term, fragment.shape[0])
    else:
        by_entry = by_term.sum(axis=1)[:, None]

    for cut, side in fragment.legs:
        weights = np.abs(cuts.weights[cut] if cut in needed_cuts else cuts.idle_weights[cut][None])
        axis_of_other_side = 2 - side
        by_variant = weights.sum(axis=axis_of_other_side)
        outer_product = by_entry[:, :, None] * by_variant[:, None]
        by_entry = outer_product.reshape(len(outer_product), -1)
    return by_entry
