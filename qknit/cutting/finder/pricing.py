"""The graph of a circuit, with the cost of every cut that could be made.

A cut costs log₁₀ γ², with the γ of its kind of cut in `qknit.cutting.schemes`. Where cuts are only counted, a gate
costs 1.
"""

from collections.abc import Sequence
from itertools import combinations
from math import log10
from typing import NamedTuple

import numpy as np

from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import GATES
from qknit.cutting.finder.graph import CutGraph
from qknit.cutting.finder.merging import GateGroup
from qknit.cutting.layout import GateSides
from qknit.cutting.objective import CutObjective
from qknit.cutting.overhead import cheapest_rewriting, crosses, wire_gamma
from qknit.cutting.schemes.table import GateCuts, gammas_at
from qknit.engine.arrays import Array
from qknit.errors import InputError

# For each of these gates, which of its nodes each operand has. The targets of a cswap share one, so are never parted.
CUTTABLE_THREE_QUBIT_GATES = {GATES["ccx"]: (0, 1, 2), GATES["ccz"]: (0, 1, 2), GATES["cswap"]: (0, 1, 1)}

_FIRST_OPERAND_APART: GateSides = ((0,), (1, 2))
_ALL_OPERANDS_APART: GateSides = ((0,), (1,), (2,))
_WIRE_COST_AMONG_GATES = 1000.0  # when gates are counted, a wire is cut only where nothing else will do


class PricedGraph(NamedTuple):
    """A circuit's graph, and the way back from it to the circuit."""

    graph: CutGraph
    nodes_of_groups: list[list[int]]  # for each group, the node of each operand; empty if it has fewer than two


def priced_graph(groups: Sequence[GateGroup], objective: CutObjective, params: Array, inputs: Array) -> PricedGraph:
    """The graph of the groups, with the gates' costs taken at the flat ``params`` and the one row of ``inputs``."""
    pairs = [group for group in groups if len(group.qubits) == 2]
    cost_of_pair = dict(zip(pairs, _two_qubit_costs(pairs, objective, params, inputs), strict=True))

    growing = _GrowingGraph(_wire_cost(objective))
    nodes_of_groups: list[list[int]] = []
    for group in groups:
        if len(group.qubits) < 2:
            nodes_of_groups.append([])
            continue
        nodes = growing.add_visits(group.qubits, _node_of_each_operand(group, objective))
        nodes_of_groups.append(nodes)

        distinct_nodes = sorted(set(nodes))
        gate = group.operations[0].gate
        if len(distinct_nodes) == 3:
            # Parting one operand from the others cuts two edges of the triangle, so each bears half of that cost.
            cost = _three_qubit_cost(gate, _FIRST_OPERAND_APART, objective) / 2
            surcharge = _three_qubit_cost(gate, _ALL_OPERANDS_APART, objective) - 3 * cost
            growing.add_triangle(distinct_nodes, cost, max(0.0, surcharge))
        elif len(distinct_nodes) == 2 and len(nodes) == 3:
            growing.add_gate_edge(distinct_nodes, _three_qubit_cost(gate, _FIRST_OPERAND_APART, objective))
        elif len(distinct_nodes) == 2:
            growing.add_gate_edge(distinct_nodes, cost_of_pair[group])
    return PricedGraph(growing.finished(), nodes_of_groups)


class _GrowingGraph:
    """The arrays of a `CutGraph` as lists, while the circuit is read in time order."""

    def __init__(self, wire_cost: float):
        self._wire_cost = wire_cost
        self._latest_node: dict[int, int] = {}  # of each qubit
        self._qubits: list[int] = []
        self._ends: list[Sequence[int]] = []
        self._costs: list[float] = []
        self._is_wire: list[bool] = []
        self._triangles: list[range] = []
        self._surcharges: list[float] = []

    def add_visits(self, qubits: tuple[int, ...], node_of_operand: tuple[int, ...]) -> list[int]:
        """Add a gate's nodes, given as counted from 0, and the wires into them. Returns the node of each operand."""
        nodes = [len(self._qubits) + node for node in node_of_operand]
        self._qubits += np.bincount(node_of_operand).tolist()
        for qubit, node in zip(qubits, nodes, strict=True):
            if qubit in self._latest_node:
                self._add_edge((self._latest_node[qubit], node), self._wire_cost, is_wire=True)
            self._latest_node[qubit] = node
        return nodes

    def add_gate_edge(self, nodes: Sequence[int], cost: float) -> None:
        self._add_edge(nodes, cost, is_wire=False)

    def add_triangle(self, nodes: Sequence[int], edge_cost: float, surcharge: float) -> None:
        first_edge = len(self._ends)
        for pair in combinations(nodes, 2):
            self.add_gate_edge(pair, edge_cost)
        self._triangles.append(range(first_edge, len(self._ends)))
        self._surcharges.append(surcharge)

    def finished(self) -> CutGraph:
        return CutGraph(
            qubits=np.array(self._qubits),
            ends=np.array(self._ends, np.int64).reshape(-1, 2),
            costs=np.array(self._costs, float),
            is_wire=np.array(self._is_wire, bool),
            triangles=np.array(self._triangles, np.int64).reshape(-1, 3),
            surcharges=np.array(self._surcharges, float),
        )

    def _add_edge(self, ends: Sequence[int], cost: float, is_wire: bool) -> None:
        self._ends.append(ends)
        self._costs.append(cost)
        self._is_wire.append(is_wire)


def _node_of_each_operand(group: GateGroup, objective: CutObjective) -> tuple[int, ...]:
    """Counted from 0 within the group. A gate that cannot be cut is a single node."""
    single_node = (0,) * len(group.qubits)
    if objective is CutObjective.SHADOW_WIRES:
        return single_node
    if len(group.qubits) == 2:
        return (0, 1)
    return CUTTABLE_THREE_QUBIT_GATES.get(group.operations[0].gate, single_node)


def _gate_cuts(objective: CutObjective) -> GateCuts:
    if objective is CutObjective.HADAMARD_OVERHEAD:
        return GateCuts.HADAMARD_TEST
    return GateCuts.QUASI_PROBABILITY


def _wire_cost(objective: CutObjective) -> float:
    if objective is CutObjective.GATE_COUNT:
        return _WIRE_COST_AMONG_GATES
    return 2 * log10(wire_gamma(_gate_cuts(objective)))


def _two_qubit_costs(pairs: list[GateGroup], objective: CutObjective, params: Array, inputs: Array) -> list[float]:
    """The cost of cutting each of these groups on two qubits."""
    if objective in (CutObjective.GATE_COUNT, CutObjective.SHADOW_WIRES):
        return [1.0] * len(pairs)

    gates = [group.as_one_gate() for group in pairs]
    gammas = gammas_at(gates, _gate_cuts(objective), params, inputs)[:, 0]
    if not np.isfinite(gammas).all():
        first_undefined = gates[np.argmin(np.isfinite(gammas))]
        raise InputError(f"line {first_undefined.line}: an angle is not a finite number at these values.")
    costs: list[float] = np.maximum(0, 2 * np.log10(gammas)).tolist()  # rounding can put γ just below 1
    return costs


def _three_qubit_cost(gate: Gate, sides: GateSides, objective: CutObjective) -> float:
    """The cost of the two-qubit gates in the gate's rewriting that span the sides."""
    crossing = [GateGroup([step]) for step in cheapest_rewriting(gate, sides) if crosses(step, sides)]
    return sum(_two_qubit_costs(crossing, objective, params=np.empty(0), inputs=np.empty((1, 0))))
