"""The two exact methods. `exact` ignores the cuts; `knit` forms each fragment's tensor, and then joins them."""

from collections.abc import Sequence
from math import inf

from qknit.circuit.program import Program
from qknit.cutting.layout import lay_out
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.planner import Planner
from qknit.engine.paths.search import WORK_PER_SECOND
from qknit.network.braket import Braket, MeasurementOperator
from qknit.network.feed import Feed
from qknit.network.tensors import GateTensors

_WORK_PER_TENSOR = 6e-5 * WORK_PER_SECOND  # of building, planning and compiling it, in Python
_WORK_PER_ENTRY = 12  # of a state vector, for one gate


class Simulation:
    """Adds a program's measurements and amplitudes to a graph, by one of the two methods."""

    def __init__(self, program: Program, method: str, planner: Planner, feed: Feed):
        self._planner, self._may_share_state = planner, method == "exact"
        self._per_row = bool(program.inputs)
        self.braket = Braket(program, lay_out(program) if method == "knit" else None, GateTensors(planner.graph, feed))

    def amplitude(self, bits: str) -> Node:
        return self._planner.contract(self.braket.amplitude(bits))

    def measure(self, probes: Sequence[MeasurementOperator]) -> list[Node]:
        """Each probe in its own light cone, unless one state vector for all of them is cheaper."""
        braket, planner, goal = self.braket, self._planner, self._planner.goal
        cones = [braket.cone(probe) for probe in probes]
        union = sorted(set().union(*cones))
        qubits = braket.qubits_in(union, (qubit for probe in probes for qubit in probe.diagonal))
        sizes = [len(probe.diagonal) + 2 for probe in probes]
        budget = inf
        if self._may_share_state and qubits and 2 ** len(qubits) <= goal.largest / 2:
            passes = [(len(union), self._per_row), *zip(sizes, map(self._is_per_row, probes), strict=True)]
            one_pass = _WORK_PER_ENTRY * 2 ** len(qubits)
            budget = sum(n * (_WORK_PER_TENSOR + one_pass * (goal.runs if row else goal.calls)) for n, row in passes)
        budget -= _WORK_PER_TENSOR * (2 * sum(map(len, cones)) + 2 * sum(sizes))
        planned = []
        for probe, cone in zip(probes, cones, strict=True):
            if budget <= 0:
                break
            network = braket.sandwich(probe, cone)
            planned.append((network, planner.order(network, budget)))
            budget -= min(1e300, goal.suited_to(self._is_per_row(probe)).total(planned[-1][1].work))
        if budget > 0:
            return [planner.contract(network, order) for network, order in planned]
        state = planner.contract_whole(braket.state(union, qubits))
        return [planner.contract_whole(braket.on_state(state, qubits, probe)) for probe in probes]

    def _is_per_row(self, probe: MeasurementOperator) -> bool:
        return self._per_row or any(node.per_row for node in probe.factors.values())
