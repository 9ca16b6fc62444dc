"""Chooses the networks for a program's exact expectation values, marginals and amplitudes.

An operator M has the value ⟨0| U† M U |0⟩, and there are two ways to it:

- Each operator gets a network of its own, with only the gates of U in its light cone. This reaches any width.
- The state U|0⟩ is formed once, and every operator is measured on it. This wins for a deep circuit, or for many
  operators, on few qubits. See `whole_state`.

Both add nodes to the same graph, and the cheaper way is taken. Amplitudes have the same choice. Building a network in
Python can take longer than contracting it, so each way is charged for both:

    way                          to build                                  to run, for each row or call
    a network for each operator  every tensor of every cone, ket and bra   the work of the paths that are found
    the state, as a network      every tensor, once                        the work of the path that is found
    the state, by routines       next to nothing                           gates and Pauli strings, times 2ⁿ

The state's cost can be estimated before anything is built. It is the allowance, ``work_left``, from which the
operators' networks pay as they are built and planned. If it runs out, they are abandoned for the state.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf

from qknit import progress
from qknit.circuit.observables import PauliTerm
from qknit.circuit.program import Program
from qknit.cutting.layout import lay_out
from qknit.engine.graph.network import Network
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.planner import Planner
from qknit.network.braket import Braket, MeasurementOperator
from qknit.network.feed import Feed
from qknit.network.fusion import FusedCircuit
from qknit.network.tensors import GateTensors
from qknit.simulation.whole_state import WORK_PER_TENSOR, WholeState

# Of planning, for the progress bar, until the search can say more.
_SECONDS_PER_GATE = 1e-4
_SECONDS_PER_TENSOR = 2e-4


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
        if not self.pauli_terms and not self.marginal and not self.amplitudes:
            return []
        simulation = Simulation(self.program, planner, feed, self.keep_cuts)
        operators = [simulation.braket.pauli_operator(term) for term in self.pauli_terms]
        if self.marginal:
            operators.append(MeasurementOperator({}, self.marginal))
        return simulation.measure(operators) + simulation.amplitudes(self.amplitudes)


class Simulation:
    """Adds a program's measurements and amplitudes to a planner's graph.

    With ``keep_cuts``, each fragment's tensor is formed on its own, and then they are joined. Without it the cuts are
    ignored. ``circuit`` saves fusing the program again, for one who makes several simulations of it.
    """

    def __init__(
        self,
        program: Program,
        planner: Planner,
        feed: Feed,
        keep_cuts: bool = False,
        circuit: FusedCircuit | None = None,
    ):
        self._planner = planner
        self._feed = feed
        self._keep_cuts = keep_cuts
        self._has_inputs = bool(program.inputs)
        # The routines' reverse pass undoes the gates.
        self._allows_routines = not feed.needs_gradient or all(each.gate.is_unitary for each in program.operations)
        progress.expect(_SECONDS_PER_GATE * len(program.instructions))
        layout = lay_out(program) if keep_cuts else None
        self.braket = Braket(program, layout, GateTensors(planner.graph, feed), circuit)

    def amplitudes(self, bit_strings: Sequence[str]) -> list[Node]:
        """Nodes whose entries, side by side, are ⟨bits| U |0⟩ for each bit string."""
        if not bit_strings:
            return []
        every_gate = range(len(self.braket.circuit.gates))
        state = self._whole_state(every_gate, range(len(bit_strings[0])))
        work_to_beat = inf if self._keep_cuts else state.work_of_amplitudes()

        tensors = len(bit_strings) * (len(every_gate) + 2 * len(bit_strings[0]))
        networks = ((self.braket.amplitude(bits), self._has_inputs) for bits in bit_strings)
        work_left = work_to_beat - WORK_PER_TENSOR * tensors
        outputs = self._contracted(networks, len(bit_strings), work_left / state.slowness(self._has_inputs))
        if outputs is None:
            return [state.amplitudes(bit_strings)]
        return outputs

    def measure(self, operators: Sequence[MeasurementOperator]) -> list[Node]:
        """Nodes whose entries, side by side, are the operators' values."""
        if not operators:
            return []
        joint_cone = self.braket.light_cone(*operators)
        measured_qubits = [qubit for operator in operators for qubit in operator.diagonal]
        state = self._whole_state(joint_cone, self.braket.qubits_in(joint_cone, measured_qubits))
        work_left = inf if self._keep_cuts else state.work_to_beat(operators)

        # Merely building the networks takes time, for the ket and again for the bra. That often settles the matter.
        work_left -= 2 * WORK_PER_TENSOR * sum(operator.tensor_count for operator in operators)
        cones = []
        for operator in operators:
            if work_left <= 0:
                return state.measure(operators)
            cones.append(joint_cone if len(operators) == 1 else self.braket.light_cone(operator))
            work_left -= 2 * WORK_PER_TENSOR * len(cones[-1])

        per_row = [self._has_inputs or operator.depends_on_row for operator in operators]
        networks = zip(map(self.braket.sandwich, operators, cones), per_row, strict=True)
        outputs = self._contracted(networks, len(operators), work_left / state.slowness(any(per_row)))
        if outputs is None:
            return state.measure(operators)
        return outputs

    def _whole_state(self, cone: Sequence[int], qubits: Sequence[int]) -> WholeState:
        return WholeState(self.braket, self._planner, self._feed, cone, qubits, self._has_inputs, self._allows_routines)

    def _contracted(self, networks: Iterable[tuple[Network, bool]], count: int, work_left: float) -> list[Node] | None:
        """A node for each of so many networks; or None, as soon as they prove to be more work than is left.

        With each network comes whether it depends on the row.
        """
        if work_left <= 0:
            return None
        planned = []
        for _, (network, per_row) in zip(progress.timed_loop(range(count)), networks, strict=True):
            with progress.followed_by(_SECONDS_PER_TENSOR * len(network.tensors)):
                path = self._planner.find_path(network, work_left)
            planned.append((network, path))
            budget = self._planner.budget.suited_to(per_row)
            work_left -= min(1e300, budget.total_work(path.work))  # capped, because inf - inf is not a number
            if work_left <= 0:
                return None
        return [self._planner.contract(network, path) for network, path in planned]
