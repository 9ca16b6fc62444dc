"""A design as the archive that is exported with its circuits, and is read again to reconstruct from their counts.

The keys here are the format of the file. They never change, whatever the fields of the records are called.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qknit.engine.arrays import Array
from qknit.formats.archive import Archive
from qknit.methods.request import Request
from qknit.methods.shots.design import NO_BASIS, CutWeights, Design, FragmentDesign, Terms

ARCHIVE_KIND = "design"


class StoredDesign(NamedTuple):
    """All that the file holds. The program itself is not needed."""

    design: Design
    request: Request
    qubits: int  # of the program
    rows: int  # of inputs
    has_rows: bool  # whether the inputs had an axis of rows, which the result then has too


def to_archive(stored: StoredDesign) -> Archive:
    """The archive to write."""
    design = stored.design
    arrays = {
        "needs_cut": design.cuts.needs_cut.toarray(),
        "drawn": design.terms.drawn_cuts,
        "draws": design.terms.variants,
        "times": design.terms.draw_counts,
        "chances": design.terms.probabilities,
    }
    for cut, weights in enumerate(design.cuts.weights):
        arrays[f"weights/{cut}"] = weights
    for cut, idle_weights in enumerate(design.cuts.idle_weights):
        arrays[f"idle/{cut}"] = idle_weights
    for number, fragment in enumerate(design.fragments):
        arrays |= _arrays_of_fragment(fragment, number, pauli_term_count=design.cuts.needs_cut.shape[0])

    details = {
        "sheets": len(design.fragments),
        "rows": stored.rows,
        "has_rows": stored.has_rows,
        "qubits": stored.qubits,
        "request": stored.request.to_json(),
    }
    return Archive(kind=ARCHIVE_KIND, program="", details=details, arrays=arrays)


def from_archive(archive: Archive) -> StoredDesign:
    """What `to_archive` was given."""
    arrays = archive.arrays
    details = archive.details
    cut_count = arrays["needs_cut"].shape[1]
    fragments = [_fragment_from_arrays(arrays, number) for number in range(details["sheets"])]
    cuts = CutWeights(
        weights=[arrays[f"weights/{cut}"] for cut in range(cut_count)],
        idle_weights=[arrays[f"idle/{cut}"] for cut in range(cut_count)],
        needs_cut=csr_array(arrays["needs_cut"]),
    )
    terms = Terms(
        drawn_cuts=arrays["drawn"],
        variants=arrays["draws"],
        draw_counts=arrays["times"],
        probabilities=arrays["chances"],
    )
    return StoredDesign(
        design=Design(fragments, cuts, terms),
        request=Request.from_json(details["request"]),
        qubits=details["qubits"],
        rows=details["rows"],
        has_rows=details["has_rows"],
    )


def _arrays_of_fragment(fragment: FragmentDesign, number: int, pauli_term_count: int) -> dict[str, Array]:
    return {
        f"sheet/{number}/legs": fragment.legs,
        f"sheet/{number}/shape": fragment.shape,
        f"sheet/{number}/combination_of": fragment.combination_of_term,
        f"sheet/{number}/cells": fragment.cells_of_entry,
        f"sheet/{number}/factors": fragment.part_factors,
        f"sheet/{number}/trace": fragment.idle_entries,
        f"sheet/{number}/setting_of": fragment.setting_of_cell,
        f"sheet/{number}/reads": fragment.readouts,
        f"sheet/{number}/qubits": fragment.qubits,
        f"sheet/{number}/basis_of": fragment.bases_for(np.arange(pauli_term_count)).astype(np.int32),
        f"sheet/{number}/circuits": fragment.circuits,
    }


def _fragment_from_arrays(arrays: Mapping[str, Array], number: int) -> FragmentDesign:
    basis_of = arrays[f"sheet/{number}/basis_of"].astype(int)  # for every Pauli term
    pauli_terms = np.flatnonzero(basis_of != NO_BASIS)
    return FragmentDesign(
        legs=arrays[f"sheet/{number}/legs"],
        shape=arrays[f"sheet/{number}/shape"],
        combination_of_term=arrays[f"sheet/{number}/combination_of"],
        cells_of_entry=arrays[f"sheet/{number}/cells"],
        part_factors=arrays[f"sheet/{number}/factors"],
        idle_entries=arrays[f"sheet/{number}/trace"],
        setting_of_cell=arrays[f"sheet/{number}/setting_of"],
        readouts=arrays[f"sheet/{number}/reads"],
        qubits=arrays[f"sheet/{number}/qubits"],
        pauli_terms=pauli_terms,
        basis_of=basis_of[pauli_terms],
        circuits=arrays[f"sheet/{number}/circuits"],
    )
