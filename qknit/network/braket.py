"""The networks of a circuit U: its state U|0⟩, an amplitude ⟨bits|U|0⟩, or an operator's value ⟨0|U† M U|0⟩.

In the last, the *sandwich*, the bra is the ket's mirror image, and the operator M stands between them:

    |0⟩ ──0── U ──1── M ──~1── U* ──~0── ⟨0|

The ket's legs are numbered from 0, and the bra's twin of leg n is ~n, which is −n − 1. Where M is diagonal on a qubit,
or leaves it out, the bra has the ket's own last leg and no twin. Likewise a gate that is diagonal on a qubit sits on
that qubit's leg without ending it. A leg whose name is a string, such as the reduced model's leg of terms, is the same
in ket and bra, and stays open.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from itertools import count
from typing import NamedTuple

import numpy as np

from qknit.circuit.factors import DIAGONAL_FACTORS, MATRIX_OF_FACTOR
from qknit.circuit.lightcone import LightCones
from qknit.circuit.observables import PauliTerm, matrix_factors
from qknit.circuit.program import Program
from qknit.cutting.layout import Layout
from qknit.cutting.schmidt import IN, OUT
from qknit.engine.graph.network import Network
from qknit.engine.graph.nodes import Node, Tensor
from qknit.network.fused_gates import KeptPartitionGate
from qknit.network.fusion import FusedCircuit
from qknit.network.tensors import GateTensors

_PHASE_TIME = -1  # global phases come before everything else


class MeasurementOperator(NamedTuple):
    """What stands between ket and bra: a product over qubits. The qubits that it does not name are traced out."""

    # By the qubits that each acts on. A factor has a row axis for each of those and then a column axis for each, or if
    # it is diagonal just one axis for each.
    factors: Mapping[tuple[int, ...], Node]
    open_qubits: tuple[int, ...] = ()  # those whose outcomes index the result, as in a marginal
    only_fragment: int | None = None  # if given, the other fragments' partition gates are not forced into the network
    pauli_term: PauliTerm | None = None  # the term that it stands for, if it is one

    @property
    def depends_on_row(self) -> bool:
        """Whether a factor differs from row to row."""
        return any(node.per_row for node in self.factors.values())

    @property
    def tensor_count(self) -> int:
        """One tensor for each factor or open qubit, and the two states that it stands between."""
        return len(self.factors) + len(self.open_qubits) + 2

    @property
    def diagonal(self) -> dict[int, bool]:
        """For each qubit that it names, whether it is diagonal there."""
        on_factors = {}
        for qubits, node in self.factors.items():
            for qubit in qubits:
                on_factors[qubit] = len(node.shape) == len(qubits)
        return on_factors | dict.fromkeys(self.open_qubits, True)


class Origin(NamedTuple):
    """The part of a program that a tensor stands for."""

    qubits: tuple[int, ...]
    lines: Set[int]  # of its gates; an operator's tensor has none
    fragment: int


class PlacedTensor(NamedTuple):
    """A tensor with its place in the circuit's diagram, from which a network gets its groups and sweeps."""

    tensor: Tensor
    bra: Node | None  # its mirror image, if it is in the ket and that is not its conjugate
    fragment: int
    qubit: int  # the highest that it acts on
    time: float  # its gate's number; a starting state is half a step before the qubit's first gate
    origin: Origin | None  # None unless the graph is traced


class Ket(NamedTuple):
    """The tensors of U|0⟩."""

    tensors: list[PlacedTensor]
    last_legs: dict[int, int]  # by qubit: the leg that is open at the end of the circuit


class Braket:
    """Makes the networks of one circuit.

    A *cone* is a list of numbers of the fused circuit's gates, in time order. `light_cone` finds an operator's.

    Parameters
    ----------
    program
        The circuit.
    layout
        If it is given, each fragment's tensors are a group of the network. Otherwise the cuts are ignored.
    tensors
        Makes each gate's tensors, on the graph that the networks will be of.
    circuit
        The program in that layout, if it has been fused already.
    """

    def __init__(
        self, program: Program, layout: Layout | None, tensors: GateTensors, circuit: FusedCircuit | None = None
    ):
        self.graph = tensors.graph
        self.circuit = circuit or FusedCircuit(program, layout, self.graph.is_traced)
        self._gate_tensors = tensors

        gates = self.circuit.gates
        self._end_time = len(gates)
        self._light_cones = LightCones([gate.qubits for gate in gates], [gate.diagonal for gate in gates])
        self._partition_gates = [number for number, gate in enumerate(gates) if isinstance(gate, KeptPartitionGate)]

        self._last_fragment = [0] * program.qubits  # by qubit: the fragment in which it ends
        if layout is not None:
            self._last_fragment = [layout.fragment_of[wire] for wire in layout.last_wire]

        self._factor_nodes = {}
        for name, matrix in MATRIX_OF_FACTOR.items():
            self._factor_nodes[name] = self.graph.constant(matrix.diagonal() if name in DIAGONAL_FACTORS else matrix)

    def pauli_operator(self, term: PauliTerm) -> MeasurementOperator:
        """The operator of one term of an observable."""
        nodes: dict[tuple[int, ...], Node] = {
            (qubit,): self._factor_nodes[factor] for qubit, factor in term if isinstance(factor, str)
        }
        for factor in matrix_factors(term):
            entries = factor.matrix.diagonal() if factor.is_diagonal else factor.matrix
            nodes[factor.qubits] = self.graph.constant(entries.reshape((2,) * (entries.ndim * len(factor.qubits))))
        return MeasurementOperator(nodes, pauli_term=term)

    def light_cone(self, *operators: MeasurementOperator) -> list[int]:
        """The gates that affect the value of any of these operators. Any other cancels with its mirror image."""
        diagonal: dict[int, bool] = {}
        never_cancel = set()
        for operator in operators:
            for qubit, is_diagonal in operator.diagonal.items():
                diagonal[qubit] = is_diagonal and diagonal.get(qubit, True)
            for number in self._partition_gates:
                (fragment,) = self.circuit.gates[number].fragments
                if operator.only_fragment in (None, fragment):
                    never_cancel.add(number)
        return self._light_cones.gates_affecting(diagonal, never_cancel)

    def qubits_in(self, cone: Iterable[int], others: Iterable[int]) -> list[int]:
        """The qubits of the cone's gates together with some others, sorted."""
        qubits = set(others)
        for number in cone:
            qubits.update(self.circuit.gates[number].qubits)
        return sorted(qubits)

    def sandwich(self, operator: MeasurementOperator, cone: Sequence[int]) -> Network:
        """The network of ⟨0| U† M U |0⟩. Its output has the operator's open qubits, and then any named legs."""
        ket = self.ket(cone, operator.diagonal)
        middle = self._operator_tensors(operator, ket.last_legs)
        shared_legs = _legs_shared_with_bra(operator, ket.last_legs)

        bra = []
        named_legs: dict[Hashable, None] = {}
        for (ket_node, ket_legs), bra_node, fragment, qubit, time, origin in ket.tensors:
            bra_legs: list[Hashable] = []
            for leg in ket_legs:
                if isinstance(leg, int):
                    bra_legs.append(leg if leg in shared_legs else ~leg)
                else:
                    bra_legs.append(leg)
                    named_legs[leg] = None
            mirrored = Tensor(bra_node or self.graph.conjugate(ket_node), tuple(bra_legs))
            bra.append(
                PlacedTensor(
                    tensor=mirrored,
                    bra=None,
                    fragment=fragment,
                    qubit=qubit,
                    time=2 * self._end_time - time,
                    origin=origin,
                )
            )

        outcome_legs = [ket.last_legs[qubit] for qubit in operator.open_qubits]
        return self._network([*ket.tensors, *middle, *bra], [*outcome_legs, *named_legs])

    def state(self, cone: Sequence[int], qubits: Sequence[int]) -> Network:
        """The network of the state vector of ``qubits``, which include those of the cone, up to a global phase."""
        ket = self.ket(cone, qubits)
        return self._network(ket.tensors, [ket.last_legs[qubit] for qubit in qubits])

    def on_state(self, state: Node, qubits: Sequence[int], operator: MeasurementOperator) -> Network:
        """The network of ⟨ψ| M |ψ⟩, for a state vector ψ that has an axis for each of these qubits."""
        last_legs = {qubit: qubit for qubit in qubits}
        middle = self._operator_tensors(operator, last_legs)
        shared_legs = _legs_shared_with_bra(operator, last_legs)
        ket = Tensor(state, tuple(qubits))
        bra = Tensor(self.graph.conjugate(state), tuple([leg if leg in shared_legs else ~leg for leg in qubits]))

        origins = []
        if self.graph.is_traced:  # the state has no origin of its own, but those of the network that made it
            origins = [None, *(placed.origin for placed in middle), None]
        return Network([ket, *(placed.tensor for placed in middle), bra], operator.open_qubits, origins=origins)

    def amplitude(self, bits: str) -> Network:
        """The network of ⟨bits| U |0⟩, global phase included."""
        ket = self.ket(range(self._end_time), range(len(bits)))
        tensors = list(ket.tensors)

        phases = [Tensor(self.graph.constant(self.circuit.phase), ())]
        phases += [self._gate_tensors.phase(operation) for operation in self.circuit.symbolic_phases]
        for phase in phases:
            tensors.append(
                PlacedTensor(
                    tensor=phase, bra=None, fragment=self._last_fragment[0], qubit=0, time=_PHASE_TIME, origin=None
                )
            )

        basis_states = [self.graph.constant(row) for row in np.eye(2)]
        for qubit, bit in enumerate(bits):
            outcome = Tensor(basis_states[int(bit)], (ket.last_legs[qubit],))
            tensors.append(self._at_end(outcome, qubit))
        return self._network(tensors, [])

    def ket(self, cone: Iterable[int], qubits: Iterable[int]) -> Ket:
        """The tensors of the cone's gates, and the starting states of their qubits and of ``qubits``."""
        tensors: list[PlacedTensor] = []
        last_legs: dict[int, int] = {}
        new_legs = count()
        for time in cone:
            gate = self.circuit.gates[time]

            # The gate's tensors have legs with local names, such as (IN, 0), which get numbers here.
            number_of: dict[Hashable, int] = {}
            for operand, qubit in enumerate(gate.qubits):
                if qubit not in last_legs:
                    last_legs[qubit] = next(new_legs)
                    start = self._starting_state(qubit, last_legs[qubit], gate.fragments[operand], time)
                    tensors.append(start._replace(qubit=gate.sites[operand]) if gate.written_qubits else start)
                number_of[IN, operand] = last_legs[qubit]
                if not gate.diagonal[operand]:
                    last_legs[qubit] = next(new_legs)
                number_of[OUT, operand] = last_legs[qubit]

            for (node, local_legs), operands, bra in self._gate_tensors.of(gate):
                for leg in local_legs:
                    if leg not in number_of and isinstance(leg, tuple):  # a bond between the gate's sides
                        number_of[leg] = next(new_legs)
                tensor = Tensor(node, tuple([number_of.get(leg, leg) for leg in local_legs]))
                its_qubits = [gate.sites[operand] for operand in operands]
                fragment = gate.fragments[operands[0]]
                origin = None if gate.lines is None else Origin(tuple(its_qubits), gate.lines, fragment)
                tensors.append(
                    PlacedTensor(
                        tensor=tensor, bra=bra, fragment=fragment, qubit=max(its_qubits), time=time, origin=origin
                    )
                )

        for qubit in qubits:
            if qubit not in last_legs:
                last_legs[qubit] = next(new_legs)
                fragment = self._last_fragment[qubit]
                tensors.append(self._starting_state(qubit, last_legs[qubit], fragment, self._end_time))
        return Ket(tensors, last_legs)

    def _starting_state(self, qubit: int, leg: int, fragment: int, first_gate_time: int) -> PlacedTensor:
        tensor = Tensor(self.graph.constant(self.circuit.start[qubit]), (leg,))
        origin = None
        if self.graph.is_traced:
            origin = Origin((qubit,), self.circuit.start_lines[qubit], fragment)
        return PlacedTensor(
            tensor=tensor, bra=None, fragment=fragment, qubit=qubit, time=first_gate_time - 0.5, origin=origin
        )

    def _at_end(self, tensor: Tensor, qubit: int) -> PlacedTensor:
        """A tensor that acts on a qubit after the last gate."""
        fragment = self._last_fragment[qubit]
        origin = None
        if self.graph.is_traced:
            origin = Origin((qubit,), frozenset(), fragment)
        return PlacedTensor(tensor=tensor, bra=None, fragment=fragment, qubit=qubit, time=self._end_time, origin=origin)

    def _operator_tensors(self, operator: MeasurementOperator, last_legs: Mapping[int, int]) -> list[PlacedTensor]:
        """The operator's factors. A diagonal one sits on the ket's last leg, and a matrix joins that to the bra's."""
        tensors = []
        for qubits, node in operator.factors.items():
            legs = [last_legs[qubit] for qubit in qubits]
            if len(node.shape) > len(qubits):
                legs = [~leg for leg in legs] + legs
            tensors.append(self._at_end(Tensor(node, tuple(legs)), max(qubits)))
        return tensors

    def _network(self, tensors: Sequence[PlacedTensor], output: Sequence[Hashable]) -> Network:
        """A network whose groups are the fragments, with the hints to sweep it qubit by qubit, or gate by gate."""
        by_time = [placed.time for placed in tensors]
        time_span = max(by_time, default=0) - _PHASE_TIME + 1  # more than any two times are apart
        by_qubit = [placed.qubit * time_span + placed.time for placed in tensors]
        return Network(
            tensors=[placed.tensor for placed in tensors],
            output=tuple(output),
            groups=[placed.fragment for placed in tensors],
            sweeps=(by_qubit, by_time),
            origins=[placed.origin for placed in tensors] if self.graph.is_traced else (),
        )


def _legs_shared_with_bra(operator: MeasurementOperator, last_legs: Mapping[int, int]) -> set[int]:
    """The last legs of the qubits whose 0 and 1 the operator does not mix."""
    mixed = {qubit for qubit, is_diagonal in operator.diagonal.items() if not is_diagonal}
    return {leg for qubit, leg in last_legs.items() if qubit not in mixed}
