"""Forms the state vector of some qubits and measures it, in whichever of two ways is less work.

- As a network, like any other. With many rows on few qubits, those then share the processor's SIMD lanes.
- By the routines of `qknit.statevector`. They cost next to nothing in Python, and are faster on a large state.

Work is in the planner's units, which are about one multiply-add. That of the routines is known before anything is
built. That of the network is first estimated, and a path is searched for only if building it could pay.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from math import inf

from qknit.engine.graph.network import Network, PairList
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.budget import WORK_PER_SECOND
from qknit.engine.paths.planner import Planner
from qknit.engine.paths.starts import sweep_path
from qknit.network.braket import Braket, MeasurementOperator, Origin
from qknit.network.feed import Feed
from qknit.network.fused_gates import FixedGate, FusedGate, OneQubitRun
from qknit.statevector.encoding import cos_sin_of, encode
from qknit.statevector.evolution import Evolution
from qknit.statevector.gate_run import FEWEST_QUBITS, SECONDS_PER_CALL, SECONDS_PER_GATE, SECONDS_PER_MULTIPLY_ADD
from qknit.statevector.merging import StateGate, merged, simple_gates
from qknit.statevector.readout import Amplitudes, PauliValues, is_pauli_string
from qknit.statevector.records import WIDEST_DENSE

# Of a network.
WORK_PER_TENSOR = 6e-5 * WORK_PER_SECOND  # of building, planning and compiling it, in Python
_WORK_PER_ENTRY = 12  # of the state, for one tensor
_WORK_PER_ENTRY_IN_LANES = 5  # if rows share the lanes, and their states fit in the cache
_MOST_ENTRIES_IN_LANES = 1 << 12
# A path's work is its time only if rows share the lanes. Otherwise it takes so many times as long, as was measured.
_SLOWNESS_IF_SMALL = 6
_SLOWNESS_IF_LARGE = 3
_SMALL_ENTRIES = 1 << 15

# Of the routines.
_WORK_TO_SET_UP = 1e-3 * WORK_PER_SECOND
_WORK_TO_ENCODE = 6e-6 * WORK_PER_SECOND  # a gate or a Pauli string
_AMPLITUDES_WORTH_MERGING = 1 << 16  # that a gate will act on, in all calls together

# A network's reverse pass keeps its tensors, whereas a routine's undoes its gates. If those tensors could have more
# than so many entries, the routines' work counts for that many times less.
_MOST_ENTRIES_KEPT = 1 << 24
_ADVANTAGE_OF_UNDOING = 4


class WholeState:
    """The state that some of a circuit's gates make.

    Parameters
    ----------
    braket, planner, feed
        The circuit, and where its nodes go.
    cone
        The numbers of the gates.
    qubits
        Those of the state, which include all of the gates'.
    has_inputs
        Whether the state differs from row to row.
    allows_routines
        If not, the state is always a network.
    """

    def __init__(
        self,
        braket: Braket,
        planner: Planner,
        feed: Feed,
        cone: Sequence[int],
        qubits: Sequence[int],
        has_inputs: bool,
        allows_routines: bool,
    ):
        self._braket = braket
        self._planner = planner
        self._feed = feed
        self._cone = cone
        self._qubits = qubits
        self._has_inputs = has_inputs
        self._allows_routines = allows_routines
        self._gates = [braket.circuit.gates[number] for number in cone]
        self._entries = 1 << len(qubits)
        self._bit_of_qubit = {qubit: bit for bit, qubit in enumerate(reversed(qubits))}

    def work_to_beat(self, operators: Sequence[MeasurementOperator]) -> float:
        """The work below which other networks are better than `measure`; infinite if the state does not fit."""
        return min(self._work_by_networks(operators), self._work_by_routines(operators))

    def slowness(self, per_row: bool) -> float:
        """How many times longer a network of these qubits takes than the work of its path says."""
        if self._entries > _SMALL_ENTRIES:
            return _SLOWNESS_IF_LARGE
        return 1 if per_row and self._planner.budget.batched else _SLOWNESS_IF_SMALL

    def measure(self, operators: Sequence[MeasurementOperator]) -> list[Node]:
        """Nodes whose entries, side by side, are the operators' values."""
        state = self._by_network_if_cheaper(operators)
        if state is not None:
            return [self._measured_by_network(state, operator) for operator in operators]

        state = self._evolved(with_phase=False)
        outputs = []
        for are_strings, neighbours in groupby(operators, key=_is_pauli_string):
            if are_strings:
                strings = [operator.pauli_term or () for operator in neighbours]
                outputs.append(
                    self._planner.add_routine(PauliValues(strings, self._bit_of_qubit), state, self._origins)
                )
            else:
                outputs += [self._measured_by_network(state, operator) for operator in neighbours]
        return outputs

    def work_of_amplitudes(self) -> float:
        """Of `amplitudes`, however many there are."""
        return self._work_by_routines([])

    def amplitudes(self, bit_strings: Sequence[str]) -> Node:
        """The node of some amplitudes, global phase included."""
        return self._planner.add_routine(Amplitudes(bit_strings), self._evolved(with_phase=True), self._origins)

    # The nodes

    def _measured_by_network(self, state: Node, operator: MeasurementOperator) -> Node:
        network = self._braket.on_state(state, self._qubits, operator)
        return self._planner.contract(network, self._planner.find_unsliced_path(network))

    def _by_network_if_cheaper(self, operators: Sequence[MeasurementOperator]) -> Node | None:
        """The state from a network, if a path is found that beats the routines."""
        if not self._fits_as_network:
            return None
        rival = self._work_by_routines(operators)
        rival -= WORK_PER_TENSOR * self._tensor_count + sum(map(self._work_of_operator, operators))
        rival /= self.slowness(self._has_inputs)
        if rival <= 0:
            return None
        network = self._braket.state(self._cone, self._qubits)
        path = self._planner.find_unsliced_path(network, rival)
        if self._planner.budget.suited_to(self._has_inputs).total_work(path.work) > rival:
            return None
        return self._planner.contract(network, path)

    def _evolved(self, with_phase: bool) -> Node:
        circuit = self._braket.circuit
        start = [circuit.start[qubit] for qubit in self._qubits]
        gates: list[StateGate] = list(simple_gates(self._gates))
        if with_phase:
            start[0] = circuit.phase * start[0]
            gates += circuit.symbolic_phases
        if self._entries * self._repeats(self._has_inputs) >= _AMPLITUDES_WORTH_MERGING:
            gates = merged(gates)

        evolution = Evolution(start, encode(gates, self._bit_of_qubit), self._planner.float_bytes)
        if self._planner.graph.is_traced:
            self._planner.routine_networks.append(self._gate_by_gate)
        cos_sin = cos_sin_of(gates, self._feed)
        return self._planner.add_routine(evolution, cos_sin or self._planner.graph.constant(0), self._origins)

    def _gate_by_gate(self) -> tuple[Network, PairList]:
        """The state's network, with the path that comes nearest to what the routine does."""
        network = self._braket.state(self._cone, self._qubits)
        _, by_time = network.sweeps
        return network, sweep_path(by_time)

    @cached_property
    def _origins(self) -> list[Origin]:
        if not self._planner.graph.is_traced:
            return []
        lines = {line for gate in self._gates for line in gate.lines or ()}
        for qubit in self._qubits:
            lines |= self._braket.circuit.start_lines[qubit]
        return [Origin(tuple(self._qubits), lines, fragment=0)]

    # The work

    @property
    def _fits_as_network(self) -> bool:
        return len(self._qubits) > 0 and self._entries <= self._planner.budget.largest / 2

    @cached_property
    def _tensor_count(self) -> int:
        return len(self._qubits) + sum(map(_tensor_count_of_gate, self._gates))

    def _repeats(self, per_row: bool) -> float:
        budget = self._planner.budget
        return budget.total_rows if per_row else budget.calls

    def _work_by_networks(self, operators: Sequence[MeasurementOperator]) -> float:
        if not self._fits_as_network:
            return inf
        of_gates = self._work_of_tensors(self._tensor_count, self._has_inputs)
        return of_gates + sum(map(self._work_of_operator, operators))

    def _work_of_operator(self, operator: MeasurementOperator) -> float:
        return self._work_of_tensors(operator.tensor_count, self._has_inputs or operator.depends_on_row)

    def _work_of_tensors(self, tensors: int, per_row: bool) -> float:
        is_in_lanes = per_row and self._planner.budget.batched and self._entries <= _MOST_ENTRIES_IN_LANES
        per_entry = _WORK_PER_ENTRY_IN_LANES if is_in_lanes else _WORK_PER_ENTRY
        return tensors * (WORK_PER_TENSOR + per_entry * self._entries * self._repeats(per_row))

    def _work_by_routines(self, operators: Sequence[MeasurementOperator]) -> float:
        fits = len(self._qubits) >= FEWEST_QUBITS and self._entries <= self._planner.budget.largest_of_routines
        if not fits or not self._allows_routines:
            return inf
        strings = sum(map(_is_pauli_string, operators))
        gate_count, multiply_adds = self._gate_count_and_multiply_adds
        seconds = 2 * SECONDS_PER_CALL + gate_count * SECONDS_PER_GATE
        seconds += (multiply_adds + strings) * self._entries * self._planner.float_bytes * SECONDS_PER_MULTIPLY_ADD

        work = _WORK_TO_SET_UP + (gate_count + strings) * _WORK_TO_ENCODE
        work += seconds * WORK_PER_SECOND * self._repeats(self._has_inputs)
        work += sum(self._work_of_operator(operator) for operator in operators if not _is_pauli_string(operator))
        if self._feed.needs_gradient and gate_count * self._entries > _MOST_ENTRIES_KEPT:
            work /= _ADVANTAGE_OF_UNDOING
        return work

    @cached_property
    def _gate_count_and_multiply_adds(self) -> tuple[int, float]:
        """How many gates the routine gets, and about how many multiply-adds they take for each amplitude."""
        gate_count = 0
        multiply_adds = 0.0
        for gate in self._gates:
            for part in gate.gates if isinstance(gate, OneQubitRun) else [gate]:
                gate_count += 1
                multiply_adds += _multiply_adds_of(part)
        return gate_count, multiply_adds


def _is_pauli_string(operator: MeasurementOperator) -> bool:
    return operator.pauli_term is not None and is_pauli_string(operator.pauli_term)


def _tensor_count_of_gate(gate: FusedGate) -> int:
    """A wide gate without a matrix has a tensor for each qubit."""
    return 1 if isinstance(gate, FixedGate) or len(gate.qubits) <= 2 else len(gate.qubits)


def _multiply_adds_of(gate: FusedGate) -> float:
    """For each amplitude. A fixed gate is taken as dense on the qubits that it flips, and any other is paired."""
    flipped = gate.diagonal.count(False)
    if not isinstance(gate, FixedGate):
        return 2 if flipped else 1
    if len(gate.qubits) > WIDEST_DENSE:
        return inf
    # A gate that is diagonal on an operand is usually a controlled one, and leaves half of the amplitudes alone.
    share = 0.5 if any(gate.diagonal) else 1.0
    return share * (1 << flipped)
