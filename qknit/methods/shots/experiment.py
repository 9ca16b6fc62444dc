"""The first stage: what some Pauli terms need measured, whatever the parameters, the inputs and the shots.

Only what lies in a Pauli term's light cone can affect it. So the experiment keeps the instructions that are in some
term's cone, decomposes the cuts among them, and makes a subexperiment of each fragment that a cone reaches. For a
term whose own cone misses one of those cuts, the cut takes its idle weights, and costs no overhead.
"""

from collections.abc import Collection, Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from qknit.circuit.expression_batch import ExpressionBatch
from qknit.circuit.instructions import Operation, PartitionGate, WireCut
from qknit.circuit.lightcone import LightCones
from qknit.circuit.observables import PauliTerm, diagonal_by_qubit
from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, PlacedInstruction
from qknit.cutting.schemes.base import NEGLIGIBLE_WEIGHT, Decomposition, HadamardTestSide
from qknit.cutting.schemes.joined import with_joined_sides
from qknit.cutting.schemes.table import GateCuts, scheme_for
from qknit.engine.arrays import Array, distinct_rows
from qknit.errors import InputError
from qknit.methods.shots.design import gamma_by_row
from qknit.methods.shots.subexperiments import Subexperiment, SubexperimentBuilder
from qknit.methods.sparse_tables import (
    SparseTable,
    dense_block,
    membership_table,
    rows_by_column,
    sparse_pauli_codes,
    used_columns,
)


class _Reach(NamedTuple):
    """What the light cones of the Pauli terms hold."""

    positions: list[int]  # of the instructions that are in any of them, in time order
    cuts: SparseTable  # (Pauli terms, the cuts among those instructions)
    fragments: SparseTable  # (Pauli terms, fragments of the layout)


class Experiment:
    """The subexperiments and the cuts that some Pauli terms need.

    Parameters
    ----------
    program
        The circuit.
    layout
        Its layout, which cuts only wires and two-qubit gates, and may have a reduced model's partition gates.
    gate_cuts
        How the gates are cut.
    pauli_terms
        What is to be measured.
    join_sides
        Whether a cut with both sides in one fragment gets one leg for the two. See `qknit.cutting.schemes.joined`.

    Attributes
    ----------
    pauli_codes
        The Pauli terms as a sparse table, of shape (Pauli terms, qubits).
    decompositions
        That of each cut in a light cone. A cut's number is its place in this list, which is in time order.
    needs_cut
        Whether a Pauli term's light cone holds a cut, as a sparse table of shape (Pauli terms, cuts).
    subexperiments
        One for each fragment that a light cone reaches.
    """

    def __init__(
        self,
        program: Program,
        layout: Layout,
        gate_cuts: GateCuts,
        pauli_terms: Sequence[PauliTerm],
        join_sides: bool = True,
    ):
        self._source = program.source
        self.pauli_codes = sparse_pauli_codes(pauli_terms, program.qubits)
        reach = _reach_of(layout, pauli_terms)
        self.needs_cut = reach.cuts
        self._share_needing_cut = np.bincount(reach.cuts.indices, minlength=reach.cuts.shape[1]) / len(pauli_terms)

        self.decompositions: list[Decomposition] = []
        builders = [SubexperimentBuilder(program, fragment.name) for fragment in layout.fragments]
        for position in reach.positions:
            self._add_instruction(layout.placed[position], builders, layout, gate_cuts, join_sides)
        self.subexperiments = self._finish(builders, layout, reach)

        angles = [angle for decomposition in self.decompositions for angle in decomposition.angles]
        self._angles = ExpressionBatch(angles)

    def cut_weights(self, params: Array, inputs: Array) -> list[Array]:
        """The weights of each cut, of shape (rows, variants of side 0, variants of side 1)."""
        angles = self._angles.values(self._angles.tabulate(params, inputs))
        if not np.isfinite(angles).all():
            raise InputError(f"{self._source}: a cut gate's angle is not a finite number at these values.")
        cut_weights = []
        start = 0
        for decomposition in self.decompositions:
            stop = start + len(decomposition.angles)
            weights = decomposition.weights(angles[start:stop])
            cut_weights.append(np.where(np.abs(weights) > NEGLIGIBLE_WEIGHT, weights, 0))
            start = stop
        return cut_weights

    def log_gammas(self, cut_weights: list[Array], pauli_terms: Array, cuts: Sequence[int]) -> Array:
        """For each of these Pauli terms, ln γ of those of these cuts that its light cone holds.

        Each cut is taken at the row of inputs where its γ is largest.

        Cuts multiply their γ, except that Hadamard tests take all their cuts at once. If the γ of those multiply to Γ,
        then terms of total weight 1 have equal ket and bra. The others need both a real and an imaginary part, which
        makes γ = 2Γ − 1.
        """
        logs = np.array([np.log(gamma_by_row(cut_weights[cut]).max()) for cut in cuts])
        is_test = np.array([isinstance(self.decompositions[cut].sides[0], HadamardTestSide) for cut in cuts], bool)
        needs_cut = self.needs_cut[pauli_terms][:, np.asarray(cuts, int)]
        of_tests = needs_cut @ (logs * is_test)
        of_others = needs_cut @ (logs * ~is_test)
        # ln(2Γ − 1) = ln Γ + ln(2 − 1 / Γ), which cannot overflow.
        log_gammas: Array = of_others + of_tests + np.log(2 - np.exp(-of_tests))
        return log_gammas

    def mean_absolute_weights(self, cut_weights: list[Array], cut: int) -> Array:
        """How much each term of a cut matters over all rows and Pauli terms, of shape (variants, variants)."""
        share_needed = self._share_needing_cut[cut]
        where_needed = np.abs(cut_weights[cut]).mean(axis=0)
        mean: Array = share_needed * where_needed + (1 - share_needed) * np.abs(self.decompositions[cut].idle_weights)
        return mean

    def circuit_counts(self, cut_weights: list[Array], drawn_cuts: Collection[int] = ()) -> list[int]:
        """A bound on each subexperiment's circuits for one row of inputs, found without listing them.

        A cut whose terms are drawn counts as one setting, and so do a reduced model's partition gates.
        """
        counts = []
        for subexperiment in self.subexperiments:
            settings_by_leg: dict[tuple[int, int], list[Array]] = {}
            for location in subexperiment.locations:
                if location.cut not in drawn_cuts:
                    settings_by_leg.setdefault(location.leg, []).append(location.variants.settings)

            setting_counts = []
            for (cut, side), settings in settings_by_leg.items():
                is_used = self.mean_absolute_weights(cut_weights, cut).sum(axis=1 - side) > 0
                distinct_settings, _ = distinct_rows(np.hstack(settings)[is_used])
                setting_counts.append(len(distinct_settings))
            counts.append(len(subexperiment.bases) * prod(setting_counts))
        return counts

    def _add_instruction(
        self,
        placed: PlacedInstruction,
        builders: list[SubexperimentBuilder],
        layout: Layout,
        gate_cuts: GateCuts,
        join_sides: bool,
    ) -> None:
        """Hand an instruction to its fragment's builder, or a cut to the builders of both its sides."""
        builder_by_operand = [builders[layout.fragment_of[wire]] for wire in placed.wires]
        if placed.is_cut:
            decomposition = _decomposition_of(placed, gate_cuts)
            is_joined = join_sides and builder_by_operand[0] is builder_by_operand[1]
            if is_joined:
                decomposition = with_joined_sides(decomposition)
            cut = len(self.decompositions)
            self.decompositions.append(decomposition)
            for side, wire in enumerate(placed.wires):
                builder_by_operand[side].add_cut_side(cut, side, decomposition, wire, is_joined)
        elif isinstance(placed.instruction, PartitionGate):
            builder_by_operand[0].add_partition_gate(placed.instruction.slot, placed.wires[0])
        else:
            builder_by_operand[0].add_gate(placed.operation, placed.wires)

    def _finish(self, builders: list[SubexperimentBuilder], layout: Layout, reach: _Reach) -> list[Subexperiment]:
        """The subexperiments of the fragments that are reached."""
        measured_qubits = used_columns(self.pauli_codes).astype(int)
        last_fragment = np.array([layout.fragment_of[layout.last_wire[qubit]] for qubit in measured_qubits], int)

        subexperiments = []
        for fragment, pauli_terms in enumerate(rows_by_column(reach.fragments)):
            if len(pauli_terms):
                qubits = measured_qubits[last_fragment == fragment]
                wires = [layout.last_wire[qubit] for qubit in qubits]
                pauli_codes = dense_block(self.pauli_codes, pauli_terms, qubits)
                subexperiments.append(builders[fragment].finish(qubits, wires, pauli_terms, pauli_codes))
        return subexperiments


def _decomposition_of(placed: PlacedInstruction, gate_cuts: GateCuts) -> Decomposition:
    cut = placed.instruction
    assert isinstance(cut, Operation | WireCut)
    return scheme_for(cut, gate_cuts).decompose(cut)


def _reach_of(layout: Layout, pauli_terms: Sequence[PauliTerm]) -> _Reach:
    is_cut = np.array([placed.is_cut for placed in layout.placed], bool)
    in_some_cone = np.zeros(len(layout.placed), bool)
    cuts_by_term = []
    fragments_by_term = []
    for pauli_term, cone in zip(pauli_terms, _light_cones(layout.placed, pauli_terms), strict=True):
        positions = np.array(cone, int)
        in_some_cone[positions] = True
        cuts_by_term.append(positions[is_cut[positions]])

        wires = {wire for position in cone for wire in layout.placed[position].wires}
        # A qubit that no gate touches is in no cone, but is measured all the same.
        wires.update(layout.last_wire[qubit] for qubit, _ in pauli_term)
        fragments_by_term.append(sorted({layout.fragment_of[wire] for wire in wires}))

    cut_positions = np.flatnonzero(in_some_cone & is_cut)
    cut_numbers = [np.searchsorted(cut_positions, positions) for positions in cuts_by_term]
    return _Reach(
        positions=np.flatnonzero(in_some_cone).tolist(),
        cuts=membership_table(cut_numbers, len(cut_positions)),
        fragments=membership_table(fragments_by_term, len(layout.fragments)),
    )


def _light_cones(placed: Sequence[PlacedInstruction], pauli_terms: Sequence[PauliTerm]) -> Iterator[list[int]]:
    """For each Pauli term, the positions of the instructions that can affect it."""
    qubits = []
    diagonal: list[tuple[bool, ...]] = []
    partition_gates = set()  # they differ between ket and bra, so they never cancel
    for position, (instruction, _, _) in enumerate(placed):
        qubits.append(instruction.qubits)
        if isinstance(instruction, WireCut):  # it is measured in every basis, so it is not diagonal as the identity is
            diagonal.append((False,))
        else:
            diagonal.append(instruction.diagonal)
        if isinstance(instruction, PartitionGate):
            partition_gates.add(position)

    light_cones = LightCones(qubits, diagonal)
    for pauli_term in pauli_terms:
        yield light_cones.gates_affecting(diagonal_by_qubit(pauli_term), partition_gates)
