"""The heuristic's two inner loops, compiled by numba.

Both take a graph as its nodes' ``qubits`` and its `Adjacency`; `graph` defines a partition's cost and widths. Neither
counts the surcharges of three-qubit gates, so the caller compares their results by the true cost.
"""

import numpy as np

from qknit.cutting.finder.graph import Adjacency
from qknit.engine.arrays import Array
from qknit.engine.jit import jit

# A stretch that is too wide can fit again when a later node joins two of its wires, but seldom by more than this.
_WIDTH_SLACK = 8

_LARGEST_CLUSTER = 200  # nodes that move together
_SPARE_PARTS = 2  # empty at the start, so that the annealing can open new parts
_JUMP_PROBABILITY = 0.03  # that a node whose chosen neighbour is in its own part tries a random part
_MOVES_PER_TEMPERATURE = 256
_COOLING = 0.1  # the last temperature over the first
_FIRST_PENALTY = 0.4  # for each qubit over the width, in units of a typical edge's cost
_PENALTY_GROWTH = 30  # the last penalty over the first
_IMPROVEMENT = 1e-9  # a smaller fall in cost is rounding error


@jit
def cheapest_stretches(ordering: Array, qubits: Array, adjacency: Adjacency, width: int) -> Array:
    """The cheapest partition whose parts are stretches of an ordering of the nodes, by dynamic programming.

    A stretch pays for its edges to later nodes, so each cut edge is paid for once.
    """
    starts, neighbours, costs, is_wire = adjacency
    count = len(ordering)
    place_of = np.empty(count, np.int64)
    for place in range(count):
        place_of[ordering[place]] = place

    # For the first n nodes of the ordering: the least cost of dividing them, and where their last stretch then begins.
    least_cost = np.full(count + 1, np.inf)
    least_cost[0] = 0
    last_stretch = np.zeros(count + 1, np.int64)

    for first in range(count):
        stretch_width = 0
        cost = least_cost[first]
        for last in range(first, count):
            node = ordering[last]
            stretch_width += qubits[node]
            for entry in range(starts[node], starts[node + 1]):
                neighbour_place = place_of[neighbours[entry]]
                if neighbour_place > last:
                    cost += costs[entry]
                elif neighbour_place >= first:  # the edge was paid for, but now lies inside the stretch
                    cost -= costs[entry]
                    stretch_width -= is_wire[entry]
            if stretch_width <= width and cost < least_cost[last + 1]:
                least_cost[last + 1] = cost
                last_stretch[last + 1] = first
            if stretch_width > width + _WIDTH_SLACK:
                break

    # Read the stretches off, from the end backwards.
    part_of = np.empty(count, np.int64)
    part = 0
    stop = count
    while stop > 0:
        for place in range(last_stretch[stop], stop):
            part_of[ordering[place]] = part
        stop = last_stretch[stop]
        part += 1
    return part_of


@jit
def anneal(
    start: Array,
    qubits: Array,
    adjacency: Adjacency,
    width: int,
    first_temperature: float,
    typical_cost: float,
    moves: int,
    seed: int,
) -> Array:
    """The cheapest partition that fits, of those that simulated annealing meets on its way from one that does.

    A move takes a random cluster of nodes from one part to another. When all parts are full no single move fits, so
    a part may grow too wide for a penalty, which rises as the temperature falls.
    """
    np.random.seed(seed)  # noqa: NPY002 - numba's own generator, which is per thread
    random = np.random.random
    starts, neighbours, _, is_wire = adjacency
    node_count = len(start)
    part_count = start.max() + 1 + _SPARE_PARTS

    part_of = start.copy()
    widths = _widths(part_of, part_count, qubits, adjacency)
    cost = 0.0  # relative to the start
    excess = 0  # the qubits over the width, in all parts together
    best = start.copy()
    best_cost = 0.0

    cluster = np.empty(_LARGEST_CLUSTER, np.int64)
    # A node is in the cluster if this holds the present move's number, so it never has to be cleared.
    clustered_in = np.full(node_count, -1)

    # An inner function, which numba inlines. A separate one that draws random numbers would count the references to
    # each of its arrays on every call.
    def grow_cluster(first_node: int, move: int) -> int:
        """Fill ``cluster`` by a random breadth-first search inside the first node's part. Returns its size."""
        part = part_of[first_node]

        # The probability of following an edge is drawn anew for each cluster, so that clusters come in all shapes.
        # About a quarter follow every wire, and so move whole qubits. Half follow no gate.
        along_wire = min(1.0, 1.3 * random())
        across_gate = max(0.0, 2.2 * random() - 1.1)

        cluster[0] = first_node
        clustered_in[first_node] = move
        size = 1
        searched = 0
        while searched < size:
            node = cluster[searched]
            searched += 1
            for entry in range(starts[node], starts[node + 1]):
                neighbour = neighbours[entry]
                if size == _LARGEST_CLUSTER or part_of[neighbour] != part or clustered_in[neighbour] == move:
                    continue
                if is_wire[entry]:
                    probability = along_wire
                else:  # a visit has three edges; a node with more is reached in more ways, so each is made less likely
                    degree = starts[neighbour + 1] - starts[neighbour]
                    probability = across_gate * min(1.0, 3 / degree)
                if random() < probability:
                    cluster[size] = neighbour
                    clustered_in[neighbour] = move
                    size += 1
        return size

    temperature = first_temperature
    penalty = typical_cost
    for move in range(moves):
        if move % _MOVES_PER_TEMPERATURE == 0:
            progress = move / moves
            temperature = first_temperature * _COOLING**progress
            penalty = typical_cost * _FIRST_PENALTY * _PENALTY_GROWTH**progress + first_temperature

        # Propose to move a random node to the part of a random neighbour.
        node = int(random() * node_count)
        degree = starts[node + 1] - starts[node]
        neighbour = neighbours[starts[node] + int(random() * degree)]
        source = part_of[node]
        target = part_of[neighbour]
        if target == source and random() < _JUMP_PROBABILITY:
            target = int(random() * part_count)
        if target == source:
            continue

        size = grow_cluster(node, move)
        cost_change, source_loss, target_gain = _effect_of_move(
            cluster, size, clustered_in, move, target, part_of, qubits, adjacency
        )
        source_width = widths[source] - source_loss
        target_width = widths[target] + target_gain
        excess_before = max(0, widths[source] - width) + max(0, widths[target] - width)
        excess_change = max(0, source_width - width) + max(0, target_width - width) - excess_before

        # The Metropolis rule: a rise of Δ is accepted with probability exp(−Δ / temperature).
        if cost_change + penalty * excess_change < -temperature * np.log(random()):
            for member in range(size):
                part_of[cluster[member]] = target
            widths[source] = source_width
            widths[target] = target_width
            cost += cost_change
            excess += excess_change
            if excess == 0 and cost < best_cost - _IMPROVEMENT:
                best_cost = cost
                for node in range(node_count):
                    best[node] = part_of[node]
    return best


@jit
def _widths(part_of: Array, part_count: int, qubits: Array, adjacency: Adjacency) -> Array:
    starts, neighbours, _, is_wire = adjacency
    widths = np.zeros(part_count, np.int64)
    for node in range(len(part_of)):
        part = part_of[node]
        widths[part] += qubits[node]
        for entry in range(starts[node], starts[node + 1]):
            neighbour = neighbours[entry]
            if is_wire[entry] and neighbour < node and part_of[neighbour] == part:  # each inner wire counts once
                widths[part] -= 1
    return widths


@jit
def _effect_of_move(
    cluster: Array,
    size: int,
    clustered_in: Array,
    move: int,
    target: int,
    part_of: Array,
    qubits: Array,
    adjacency: Adjacency,
) -> tuple[float, int, int]:
    """If the cluster moved: the rise in cost, the width that its part would lose, and the target's gain in width."""
    starts, neighbours, costs, is_wire = adjacency
    source = part_of[cluster[0]]
    cost_change = 0.0
    cluster_width = 0
    wires_to_source = 0
    wires_to_target = 0
    for member in range(size):
        node = cluster[member]
        cluster_width += qubits[node]
        for entry in range(starts[node], starts[node + 1]):
            neighbour = neighbours[entry]
            if clustered_in[neighbour] == move:
                if is_wire[entry] and neighbour < node:  # each inner wire counts once
                    cluster_width -= 1
            elif part_of[neighbour] == source:  # this edge would be cut
                cost_change += costs[entry]
                wires_to_source += is_wire[entry]
            elif part_of[neighbour] == target:  # and this one would no longer be
                cost_change -= costs[entry]
                wires_to_target += is_wire[entry]
    return cost_change, cluster_width - wires_to_source, cluster_width - wires_to_target
