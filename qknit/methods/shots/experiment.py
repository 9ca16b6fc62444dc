"""The first stage: what some Pauli terms need measured, whatever the parameters, the inputs and the shots.

Only what lies in a Pauli term's light cone can affect it. So the experiment keeps the instructions that are in some
term's cone, decomposes the cuts among them, and makes a subexperiment of each fragment that a cone reaches. For a
term whose own cone misses one of those cuts, the cut takes its idle weights, and costs no overhead.
"""

from collections.abc import Collection, Sequence
from math import prod

import numpy as np

from qknit.circuit.expression_batch import ExpressionBatch
from qknit.circuit.instructions import Operation, PartitionGate, WireCut
from qknit.circuit.lightcone import LightCones
from qknit.circuit.observables import PauliTerm, diagonal_by_qubit, pauli_code_table
from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, PlacedInstruction
from qknit.cutting.schemes.base import Decomposition, HadamardTestSide
from qknit.cutting.schemes.table import GateCuts, scheme_for
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.methods.shots.design import gamma_by_row
from qknit.methods.shots.subexperiments import Subexperiment, SubexperimentBuilder

_NEGLIGIBLE_WEIGHT = 1e-14  # a smaller one is a zero with rounding error, and must not cost a circuit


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

    Attributes
    ----------
    pauli_codes
        The Pauli terms as a table, of shape (Pauli terms, qubits).
    decompositions
        That of each cut in a light cone. A cut's number is its place in this list, which is in time order.
    needs_cut
        Whether a Pauli term's light cone holds a cut, of shape (Pauli terms, cuts).
    subexperiments
        One for each fragment that a light cone reaches.
    """

    def __init__(self, program: Program, layout: Layout, gate_cuts: GateCuts, pauli_terms: Sequence[PauliTerm]):
        self._source = program.source
        self.pauli_codes = pauli_code_table(pauli_terms, program.qubits)
        cones = _light_cones(layout.placed, pauli_terms)
        in_some_cone = sorted(set().union(*cones))

        cut_positions = [position for position in in_some_cone if layout.placed[position].is_cut]
        self.decompositions = [_decomposition_of(layout.placed[position], gate_cuts) for position in cut_positions]
        self.needs_cut = np.zeros((len(cones), len(cut_positions)), bool)
        for pauli_term, cone in enumerate(cones):
            self.needs_cut[pauli_term] = [position in cone for position in cut_positions]
        angles = [angle for decomposition in self.decompositions for angle in decomposition.angles]
        self._angles = ExpressionBatch(angles)

        builders = [SubexperimentBuilder(program, fragment.name) for fragment in layout.fragments]
        self._add_instructions(builders, layout, in_some_cone)
        self.subexperiments = self._finish(builders, layout, cones)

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
            cut_weights.append(np.where(np.abs(weights) > _NEGLIGIBLE_WEIGHT, weights, 0))
            start = stop
        return cut_weights

    def log_gammas(self, params: Array, inputs: Array) -> Array:
        """For each Pauli term, ln γ of all the cuts in its light cone together, at each cut's worst row.

        Cuts multiply their γ, except that Hadamard tests take all their cuts at once. If the γ of those multiply to Γ,
        then terms of total weight 1 have equal ket and bra. The others need both a real and an imaginary part, which
        makes γ = 2Γ − 1.
        """
        cut_weights = self.cut_weights(params, inputs)
        logs = np.array([np.log(gamma_by_row(weights).max()) for weights in cut_weights])
        is_test = np.array([isinstance(cut.sides[0], HadamardTestSide) for cut in self.decompositions], bool)
        of_tests = self.needs_cut @ (logs * is_test)
        of_others = self.needs_cut @ (logs * ~is_test)
        log_gammas: Array = of_others + of_tests + np.log(2 - np.exp(-of_tests))
        return log_gammas

    def mean_absolute_weights(self, cut_weights: list[Array], cut: int) -> Array:
        """How much each term of a cut matters over all rows and Pauli terms, of shape (variants, variants)."""
        share_needed = self.needs_cut[:, cut].mean()
        where_needed = np.abs(cut_weights[cut]).mean(axis=0)
        mean: Array = share_needed * where_needed + (1 - share_needed) * np.abs(self.decompositions[cut].idle_weights)
        return mean

    def circuit_counts(self, cut_weights: list[Array], drawn_cuts: Collection[int] = ()) -> list[int]:
        """A bound on each subexperiment's circuits for one row of inputs, found without listing them.

        A cut whose terms are drawn counts as one setting, and so do a reduced model's partition gates.
        """
        counts = []
        for subexperiment in self.subexperiments:
            setting_counts = []
            for location in subexperiment.locations:
                if location.cut in drawn_cuts:
                    continue
                other_side = 1 - location.side
                is_used = self.mean_absolute_weights(cut_weights, location.cut).sum(axis=other_side) > 0
                setting_counts.append(len(np.unique(location.variants.settings[is_used], axis=0)))
            counts.append(len(subexperiment.bases) * prod(setting_counts))
        return counts

    def _add_instructions(self, builders: list[SubexperimentBuilder], layout: Layout, positions: list[int]) -> None:
        """Hand each of these instructions to its fragment's builder, and a cut to the builders of both its sides."""
        cut = 0
        for position in positions:
            placed = layout.placed[position]
            builder_by_operand = [builders[layout.fragment_of[wire]] for wire in placed.wires]
            if placed.is_cut:
                for side, wire in enumerate(placed.wires):
                    builder_by_operand[side].add_cut_side(cut, side, self.decompositions[cut], wire)
                cut += 1
            elif isinstance(placed.instruction, PartitionGate):
                builder_by_operand[0].add_partition_gate(placed.instruction.slot, placed.wires[0])
            else:
                builder_by_operand[0].add_gate(placed.operation, placed.wires)

    def _finish(
        self, builders: list[SubexperimentBuilder], layout: Layout, cones: list[set[int]]
    ) -> list[Subexperiment]:
        """The subexperiments of the fragments that are reached."""
        last_fragment = np.array([layout.fragment_of[wire] for wire in layout.last_wire])  # by qubit
        reaches = np.zeros((len(cones), len(layout.fragments)), bool)
        for pauli_term, cone in enumerate(cones):
            wires = [wire for position in cone for wire in layout.placed[position].wires]
            reaches[pauli_term, [layout.fragment_of[wire] for wire in wires]] = True
            # A qubit that no gate touches is in no cone, but is measured all the same.
            reaches[pauli_term, last_fragment[self.pauli_codes[pauli_term] > 0]] = True

        is_measured = self.pauli_codes.any(axis=0)  # by qubit
        subexperiments = []
        for fragment, builder in enumerate(builders):
            if reaches[:, fragment].any():
                qubits = np.flatnonzero((last_fragment == fragment) & is_measured)
                wires = [layout.last_wire[qubit] for qubit in qubits]
                subexperiments.append(builder.finish(qubits, wires, self.pauli_codes[:, qubits], reaches[:, fragment]))
        return subexperiments


def _decomposition_of(placed: PlacedInstruction, gate_cuts: GateCuts) -> Decomposition:
    cut = placed.instruction
    assert isinstance(cut, Operation | WireCut)
    return scheme_for(cut, gate_cuts).decompose(cut)


def _light_cones(placed: Sequence[PlacedInstruction], pauli_terms: Sequence[PauliTerm]) -> list[set[int]]:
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
    cones = []
    for pauli_term in pauli_terms:
        cones.append(set(light_cones.gates_affecting(diagonal_by_qubit(pauli_term), partition_gates)))
    return cones
