"""A cut circuit as a graph, whose vertices are fragments and whose edges are cut wires (section 2.1).

A cut wire leaves one fragment as a *quantum output*, and enters one as a *quantum input*. A wire that reaches the end
of the circuit is a *circuit output*. So a fragment is a channel 𝓔 from its Q_i quantum inputs to its Q_o quantum
outputs and its C_o circuit outputs. Feeding it one half of Q_i Bell pairs |Φ⟩ gives its Choi state, as in equation 8:

    Λ = (1 ⊗ 𝓔)(|Φ⟩⟨Φ|),      a density matrix of Q_i + Q_o + C_o qubits.
"""

from functools import cached_property
from typing import NamedTuple

from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.lightcone import LightCones
from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, lay_out
from qknit.cutting.recutting import lowered
from qknit.methods.sparse_tables import SparseTable, membership_table


class FragmentChannel(NamedTuple):
    """A fragment's inputs and outputs. Its Choi state has a column for each, in the order of these fields."""

    name: str
    quantum_inputs: list[int]  # the numbers of the cuts that enter
    quantum_outputs: list[int]  # the numbers of the cuts that leave
    circuit_outputs: list[int]  # the program's qubits that end here
    wires: list[int]  # the layout's wire for each column

    @property
    def cuts(self) -> list[int]:
        """The cut of each column that is not a circuit output. One that leaves and comes back is there twice."""
        return self.quantum_inputs + self.quantum_outputs

    @property
    def column_count(self) -> int:
        """The number of qubits in the Choi state."""
        return len(self.wires)


class FragmentGraph:
    """The channels of a program that has numbers for all of its angles."""

    def __init__(self, program: Program, drops_commuting_gates: bool = False):
        self.program = program
        # The method knows only wire cuts. So no cut gate is rewritten, and the wires around each one are cut.
        self.layout = lowered(lay_out(program), lambda _: None)
        self.cut_count = len(self.layout.wire_cuts)
        self.channels = _channels_of(self.layout)
        self._drops_commuting_gates = drops_commuting_gates

    def as_seen_by(self, estimator: str) -> "FragmentGraph":
        """The graph with the light cones that an estimator uses.

        The paper's estimators keep the paper's cones, which hold every gate that is connected to a term. Those of
        ``unbiased`` also drop the gates that commute, so that a chain of diagonal gates does not bring in every cut.
        """
        return self._with_narrow_cones if estimator == "unbiased" else self

    def cuts_in_light_cone(self, pauli_codes: SparseTable) -> SparseTable:
        """Which cuts can affect each Pauli term: from codes of shape (terms, qubits) to booleans (terms, cuts)."""
        return pauli_codes.astype(bool) @ self._cuts_by_qubit

    def local_weights(self, pauli_codes: SparseTable) -> SparseTable:
        """Of shape (terms, fragments): how many factors each term has on a fragment's circuit outputs."""
        outputs = membership_table([channel.circuit_outputs for channel in self.channels], self.program.qubits)
        return pauli_codes.astype(bool).astype(int) @ outputs.T.astype(int)

    def cut_degrees(self, pauli_codes: SparseTable) -> SparseTable:
        """Of shape (terms, fragments): how many of a fragment's cut columns are in each term's light cone."""
        inputs = membership_table([channel.quantum_inputs for channel in self.channels], self.cut_count)
        outputs = membership_table([channel.quantum_outputs for channel in self.channels], self.cut_count)
        return self.cuts_in_light_cone(pauli_codes).astype(int) @ (inputs.astype(int) + outputs.astype(int)).T

    def fragments_reached(self, pauli_codes: SparseTable) -> SparseTable:
        """Booleans of shape (terms, fragments). All that a term asks of any other fragment is tr Λ, which is 1."""
        return pauli_codes.astype(bool) @ self._fragments_by_qubit

    @cached_property
    def _with_narrow_cones(self) -> "FragmentGraph":
        return FragmentGraph(self.program, drops_commuting_gates=True)

    @cached_property
    def _fragments_by_qubit(self) -> SparseTable:
        """Of shape (qubits, fragments): whether the qubit ends there, or has one of its cuts in its light cone."""
        outputs = membership_table([channel.circuit_outputs for channel in self.channels], self.program.qubits)
        cuts = membership_table([set(channel.cuts) for channel in self.channels], self.cut_count)
        return (outputs.T + self._cuts_by_qubit @ cuts.T).tocsr()

    @cached_property
    def _cuts_by_qubit(self) -> SparseTable:
        """Of shape (qubits, cuts): whether the cut is in the light cone of the qubit's end."""
        if self.cut_count == 0:
            return membership_table([[]] * self.program.qubits, 0)

        instructions = [placed.instruction for placed in self.layout.placed]
        cut_at_position: dict[int, int] = {}
        for position, instruction in enumerate(instructions):
            if isinstance(instruction, WireCut):
                cut_at_position[position] = len(cut_at_position)

        diagonal = []
        for instruction in instructions:
            # A cut wire is measured in every basis, so it commutes with nothing.
            if self._drops_commuting_gates and isinstance(instruction, Operation):
                diagonal.append(instruction.diagonal)
            else:
                diagonal.append((False,) * len(instruction.qubits))
        cones = LightCones([instruction.qubits for instruction in instructions], diagonal)

        cuts_by_qubit = []
        for qubit in range(self.program.qubits):
            cone = cones.gates_affecting({qubit: False})  # not diagonal, as the table must hold for any Pauli
            cuts_by_qubit.append([cut_at_position[position] for position in cone if position in cut_at_position])
        return membership_table(cuts_by_qubit, self.cut_count)


def _channels_of(layout: Layout) -> list[FragmentChannel]:
    channels = [
        FragmentChannel(name=fragment.name, quantum_inputs=[], quantum_outputs=[], circuit_outputs=[], wires=[])
        for fragment in layout.fragments
    ]
    # One pass for each kind of column, so that the wires are listed in the columns' order.
    wire_cuts = layout.wire_cuts
    for cut, placed in enumerate(wire_cuts):
        _, starting_wire = placed.wires
        channel = channels[layout.fragment_of[starting_wire]]
        channel.quantum_inputs.append(cut)
        channel.wires.append(starting_wire)
    for cut, placed in enumerate(wire_cuts):
        ending_wire, _ = placed.wires
        channel = channels[layout.fragment_of[ending_wire]]
        channel.quantum_outputs.append(cut)
        channel.wires.append(ending_wire)
    for qubit, last_wire in enumerate(layout.last_wire):
        channel = channels[layout.fragment_of[last_wire]]
        channel.circuit_outputs.append(qubit)
        channel.wires.append(last_wire)
    return channels
