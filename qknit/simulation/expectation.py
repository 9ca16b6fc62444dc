"""Chooses the networks for a program's exact expectation values, marginals and amplitudes.

An operator M has the value ⟨0| U† M U |0⟩, and there are two ways to it:

- Each operator gets a network of its own, with only the gates of U in its light cone. This reaches any width.
- The state U|0⟩ is formed once, and every operator is measured on it. This wins for many operators on few qubits.

Both are networks for the same planner, and the cheaper way is taken.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from qknit.circuit.observables import PauliTerm
from qknit.circuit.program import Program
from qknit.cutting.layout import lay_out
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.planner import Planner
from qknit.engine.paths.search import WORK_PER_SECOND
from qknit.network.braket import Braket, MeasurementOperator
from qknit.network.feed import Feed
from qknit.network.tensors import GateTensors

# Work is in the planner's units, which are about one multiply-add.
_WORK_PER_TENSOR = 6e-5 * WORK_PER_SECOND  # of building, planning and compiling it, in Python
_WORK_PER_ENTRY = 12  # of a state vector, for one gate


@dataclass(frozen=True)
class Quantities:
    """What to compute of a program. The outputs are the Pauli terms, then the marginal, and then the amplitudes."""

    program: Program
    pauli_terms: Sequence[PauliTerm] = ()
    marginal: tuple[int, ...] = ()  # the qubits whose joint distribution is wanted
    amplitudes: Sequence[str] = ()  # bit strings
    keep_cuts: bool = False  # whether each fragment's tensor is formed first

    def add_networks(self, planner: Planner, feed: Feed) -> list[Node]:
        """Add the contractions to the planner's graph, and return their output nodes."""
        simulation = Simulation(self.program, planner, feed, self.keep_cuts)
        operators = [simulation.braket.pauli_operator(term) for term in self.pauli_terms]
        if self.marginal:
            operators.append(MeasurementOperator({}, self.marginal))
        outputs = simulation.measure(operators)
        outputs.extend(simulation.amplitude(bits) for bits in self.amplitudes)
        return outputs


class Simulation:
    """Adds a program's measurements and amplitudes to a planner's graph.

    With ``keep_cuts``, each fragment's tensor is formed on its own, and then they are joined. Without it the cuts are
    ignored.
    """

    def __init__(self, program: Program, planner: Planner, feed: Feed, keep_cuts: bool = False):
        self._planner = planner
        self._keep_cuts = keep_cuts
        self._has_inputs = bool(program.inputs)
        layout = lay_out(program) if keep_cuts else None
        self.braket = Braket(program, layout, GateTensors(planner.graph, feed))

    def amplitude(self, bits: str) -> Node:
        """The node of ⟨bits| U |0⟩."""
        return self._planner.contract(self.braket.amplitude(bits))

    def measure(self, operators: Sequence[MeasurementOperator]) -> list[Node]:
        """A node for each operator: from its own light cone, unless one state vector for all of them is cheaper."""
        cones = [self.braket.light_cone(operator) for operator in operators]
        all_gates = sorted(set().union(*cones))
        measured_qubits = [qubit for operator in operators for qubit in operator.diagonal]
        all_qubits = self.braket.qubits_in(all_gates, measured_qubits)

        state_vector_work = self._state_vector_work(operators, len(all_gates), len(all_qubits))
        outputs = self._in_light_cones(operators, cones, state_vector_work)
        if outputs is not None:
            return outputs

        state = self._planner.contract_unsliced(self.braket.state(all_gates, all_qubits))
        networks = (self.braket.on_state(state, all_qubits, operator) for operator in operators)
        return [self._planner.contract_unsliced(network) for network in networks]

    def _state_vector_work(self, operators: Sequence[MeasurementOperator], gates: int, qubits: int) -> float:
        """The work of forming the state and measuring it; infinite where that way is closed."""
        budget = self._planner.budget
        entries = 1 << qubits
        if self._keep_cuts or qubits == 0 or entries > budget.largest / 2:
            return inf

        def work_of(tensors: int, per_row: bool) -> float:
            repeats = budget.total_rows if per_row else budget.calls
            return tensors * (_WORK_PER_TENSOR + _WORK_PER_ENTRY * entries * repeats)

        work = work_of(gates, self._has_inputs)
        for operator in operators:
            work += work_of(_tensor_count(operator), self._depends_on_row(operator))
        return work

    def _in_light_cones(
        self, operators: Sequence[MeasurementOperator], cones: Sequence[list[int]], work_to_beat: float
    ) -> list[Node] | None:
        """A node for each operator from its own network; or None, as soon as they prove to cost too much."""
        # Merely building the networks takes time, for the ket and again for the bra.
        tensors = sum(len(cone) for cone in cones) + sum(_tensor_count(operator) for operator in operators)
        work_left = work_to_beat - _WORK_PER_TENSOR * 2 * tensors

        planned = []
        for operator, cone in zip(operators, cones, strict=True):
            if work_left <= 0:
                return None
            network = self.braket.sandwich(operator, cone)
            path = self._planner.find_path(network, work_left)
            planned.append((network, path))
            budget = self._planner.budget.suited_to(self._depends_on_row(operator))
            work_left -= min(1e300, budget.total_work(path.work))  # capped, because inf - inf is not a number
        if work_left <= 0:
            return None
        return [self._planner.contract(network, path) for network, path in planned]

    def _depends_on_row(self, operator: MeasurementOperator) -> bool:
        return self._has_inputs or any(node.per_row for node in operator.factors.values())


def _tensor_count(operator: MeasurementOperator) -> int:
    """One tensor for each qubit that the operator acts on, and the two states that it stands between."""
    return len(operator.diagonal) + 2
