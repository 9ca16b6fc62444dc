"""From the entries of a fragment's tensor to the settings and the cells that measure them.

An entry chooses a variant for every side of a cut, and so has a setting and a readout for each bit. Entries with equal
settings share their circuits, and those that also have equal readouts share a cell.

In a Hadamard test the entry is z = ⟨bra| M |ket⟩. The ancilla selects the ket with 0 and the bra with 1, and gets a
phase φ before it is measured in X. The mean of its sign times M is then Re(exp(−iφ) z), which gives Re z at φ = 0 and
Im z at φ = π/2.
"""

from typing import NamedTuple

import numpy as np

from qknit.cutting.schemes.base import Readout
from qknit.engine.arrays import Array, distinct_rows
from qknit.methods.shots.design import FragmentDesign, ModelTerms, Terms
from qknit.methods.shots.subexperiments import ANCILLA_PHASE_COLUMN, Subexperiment


class FragmentTable(NamedTuple):
    """A fragment's cells, before it is known which of its circuits are worth running."""

    design: FragmentDesign  # with no circuits yet
    settings: Array  # (settings, numbers in a setting): the distinct ones, by their number in the design


class _Combinations(NamedTuple):
    """The distinct ways in which the terms set one fragment."""

    size: int
    variants: Array  # (combinations, the fragment's sides of drawn cuts)
    of_term: Array  # (terms,); empty if the fragment is the same in all terms


class _Parts(NamedTuple):
    """What has to be measured: first the real part of every entry, and then any imaginary parts."""

    settings: Array  # (parts × entries, numbers in a setting)
    readouts: Array  # (parts × entries, bits)
    factors: Array  # (entries, parts)


def tabulate_cells(subexperiment: Subexperiment, terms: Terms, model_terms: ModelTerms | None) -> FragmentTable:
    """List the fragment's entries, and find the distinct settings and cells among them."""
    place_of_cut = {cut: place for place, cut in enumerate(terms.drawn_cuts.tolist())}
    leg_sizes = subexperiment.leg_sizes
    drawn = [(cut, side) for cut, side in leg_sizes if cut in place_of_cut]
    summed = [(cut, side) for cut, side in leg_sizes if cut not in place_of_cut]
    combinations = _combinations(subexperiment, drawn, terms, place_of_cut)
    shape = [combinations.size, *(leg_sizes[leg] for leg in summed)]

    # The variant of each side at each entry: a drawn one follows from the first axis, and a summed one has its own.
    combination_of_entry, *summed_variants = np.indices(shape).reshape(len(shape), -1)
    drawn_variants = combinations.variants[combination_of_entry].T
    variants_at = dict(zip([*drawn, *summed], [*drawn_variants, *summed_variants], strict=True))
    variants = [variants_at[location.leg] for location in subexperiment.locations]

    entries = len(combination_of_entry)
    settings = subexperiment.settings_for(variants, entries)
    if model_terms is not None:  # each term is a combination
        for slot, columns in subexperiment.slots:
            settings[:, columns] = model_terms.zeta[combination_of_entry, :, slot]
    readouts = subexperiment.readouts_for(variants, entries)
    # Idle weights only ever sum over a bit's outcomes, so any outcomes will do for a fragment that is not run: zeros.
    idle_entries = np.isin(readouts, (Readout.IGNORE, Readout.IF_ZERO)).all(axis=1).astype(float)

    if subexperiment.has_ancilla:
        parts = _with_imaginary_parts(subexperiment, settings, readouts)
    else:
        parts = _Parts(settings, readouts, factors=np.ones((entries, 1)))
    distinct_settings, setting_of_part = distinct_rows(parts.settings)
    cells, cell_of_part = distinct_rows(np.column_stack([setting_of_part, parts.readouts]))

    design = FragmentDesign(
        legs=np.array(summed, int).reshape(-1, 2),
        shape=np.array(shape),
        combination_of_term=combinations.of_term,
        cells_of_entry=cell_of_part.reshape(-1, entries).T,
        part_factors=parts.factors,
        idle_entries=idle_entries,
        setting_of_cell=cells[:, 0],
        readouts=cells[:, 1:].astype(np.uint8),
        qubits=subexperiment.qubits,
        pauli_terms=subexperiment.pauli_terms,
        basis_of=subexperiment.basis_of,
        circuits=np.empty((0, 3), int),
    )
    return FragmentTable(design, distinct_settings)


def _combinations(
    subexperiment: Subexperiment, drawn: list[tuple[int, int]], terms: Terms, place_of_cut: dict[int, int]
) -> _Combinations:
    if subexperiment.slots:  # a reduced model draws no cuts, and each of its terms has a ζ of its own
        return _Combinations(terms.size, np.zeros((terms.size, 0), int), np.arange(terms.size))
    if not drawn:
        return _Combinations(1, np.zeros((1, 0), int), np.empty(0, int))
    variants_by_leg = [terms.variants[:, place_of_cut[cut], side] for cut, side in drawn]
    variants, combination_of_term = distinct_rows(np.array(variants_by_leg, int).T)
    return _Combinations(len(variants), variants, combination_of_term)


def _with_imaginary_parts(subexperiment: Subexperiment, settings: Array, readouts: Array) -> _Parts:
    """The two parts of each entry of a Hadamard test. ``settings`` and ``readouts`` are changed in place.

    Exchanging ket and bra only conjugates an entry. So each pair is put in one order, and both orders share circuits:
    an entry is Re z + i Im z if it was in that order already, and Re z − i Im z if it had to be exchanged.
    """
    kets = subexperiment.ket_columns
    bras = [column + 1 for column in kets]
    differences = settings[:, kets] - settings[:, bras]
    first_difference = differences[np.arange(len(settings)), (differences != 0).argmax(axis=1)]
    ordering = np.sign(first_difference)  # +1 if the ket comes after the bra, −1 if before, and 0 if they are equal
    exchanged = ordering > 0
    settings[np.ix_(exchanged, kets + bras)] = settings[np.ix_(exchanged, bras + kets)]

    # With equal ket and bra the entry is an ordinary expectation value: it is real, and needs no ancilla.
    is_real = ordering == 0
    readouts[:, subexperiment.ancilla_bit] = np.where(is_real, Readout.IGNORE, Readout.SIGN)
    imaginary_settings = settings.copy()
    imaginary_settings[:, ANCILLA_PHASE_COLUMN] = np.where(is_real, 0, np.pi / 2)
    return _Parts(
        settings=np.vstack([settings, imaginary_settings]),
        readouts=np.vstack([readouts, readouts]),
        factors=np.column_stack([np.ones(len(ordering)), -1j * ordering]),
    )
