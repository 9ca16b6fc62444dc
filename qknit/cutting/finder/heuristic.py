"""A quick partition: split good orderings of the nodes by dynamic programming, and then anneal.

It works on whole qubits first, and then on their visits, where wires can be cut too.
"""

from collections.abc import Iterator

import numpy as np

from qknit.cutting.finder.graph import CutGraph
from qknit.engine.arrays import Array
from qknit.engine.jit import jit

_LARGEST_SPECTRAL = 6000  # nodes
_LARGEST_CLUSTER = 200
_MOST_MOVES = 1_500_000  # of one annealing


def partition(graph: CutGraph, width: int, seed: int, effort: float) -> Array:
    generator = np.random.default_rng([seed, 15])
    starts = []
    qubit_of = graph.components(graph.is_wire)
    if (coarse := graph.contracted(qubit_of)).qubits.max() <= width:
        starts.append(_improved(coarse, list(_splits(coarse, width)), width, generator, effort)[qubit_of])
    return _improved(graph, [*starts, *_splits(graph, width)], width, generator, effort)


def _improved(graph: CutGraph, starts: list[Array], width: int, generator: np.random.Generator, effort: float) -> Array:
    starts = sorted((graph.tidied(parts, width) for parts in starts), key=graph.cost)
    best, adjacency, nodes = starts[0], graph.adjacency(), len(graph.qubits)
    typical = float(np.median(graph.costs[graph.costs > 1e-3])) if (graph.costs > 1e-3).any() else 1.0
    moves = int(effort * min(_MOST_MOVES, 4000 + 300 * nodes))
    for round_, heat in enumerate(
        (0.25, 0.5, 1.0, 0.35, 2.0, 0.25, 0.7, 0.15)[: 8 if nodes < _LARGEST_SPECTRAL else 2]
    ):
        parts = (starts[round_ // 2 % len(starts)] if round_ % 2 == 0 else best).copy()
        _anneal(parts, graph.qubits, *adjacency, width, heat * typical, typical, moves, int(generator.integers(2**31)))
        best = min(best, graph.tidied(parts, width), key=lambda own: round(graph.cost(own), 9))
    return best


def _splits(graph: CutGraph, width: int) -> Iterator[Array]:
    from scipy.sparse import coo_array, csgraph, linalg

    nodes = len(graph.qubits)
    matrix = coo_array((graph.costs + 1e-3, graph.ends.T.astype(np.int32)), (nodes, nodes)).tocsr()
    matrix = matrix + matrix.T
    orders = [np.arange(nodes), csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)]
    if 3 < nodes <= _LARGEST_SPECTRAL:
        start = np.cos(np.arange(nodes))
        vectors = linalg.eigsh(csgraph.laplacian(matrix).tocsc(), 3, sigma=-1e-6, v0=start, tol=1e-6)[1]
        orders += [
            np.argsort(vectors[:, 1], kind="stable"),
            np.argsort(np.arctan2(vectors[:, 1], vectors[:, 2]), kind="stable"),
        ]
    adjacency = graph.adjacency()
    return (_split(order.astype(np.int64), graph.qubits, *adjacency, width) for order in orders)


@jit
def _split(
    order: Array, qubits: Array, starts: Array, others: Array, costs: Array, is_wire: Array, width: int
) -> Array:
    """The cheapest division of an ordering into stretches that fit. An edge is paid for by its earlier end."""
    count = len(order)
    place = np.empty(count, np.int64)
    for at in range(count):
        place[order[at]] = at
    least, previous = np.full(count + 1, np.inf), np.zeros(count + 1, np.int64)
    least[0] = 0
    for first in range(count):
        size, cost = 0, least[first]
        for last in range(first, count):
            node = order[last]
            size += qubits[node]
            for k in range(starts[node], starts[node + 1]):
                if place[others[k]] > last:
                    cost += costs[k]
                elif place[others[k]] >= first:
                    cost, size = cost - costs[k], size - is_wire[k]
            if size <= width and cost < least[last + 1]:
                least[last + 1], previous[last + 1] = cost, first
            if size > width + 8:  # a later node can still rejoin wires, but seldom many
                break
    parts, part = np.empty(count, np.int64), 0
    while count:
        for at in range(previous[count], count):
            parts[order[at]] = part
        count, part = previous[count], part + 1
    return parts


@jit
def _anneal(
    best: Array,
    qubits: Array,
    starts: Array,
    others: Array,
    costs: Array,
    is_wire: Array,
    width: int,
    hot: float,
    typical: float,
    moves: int,
    seed: int,
) -> None:
    """Moves random clusters between parts. A part may overflow for a rising price; ``best`` is the best that fits."""
    np.random.seed(seed)  # noqa: NPY002 - numba's own generator, which is per thread
    random, count = np.random.random, len(best)
    parts, labels = best.copy(), best.max() + 3
    sizes = np.zeros(labels, np.int64)
    for node in range(count):
        sizes[parts[node]] += qubits[node]
        for k in range(starts[node], starts[node + 1]):
            sizes[parts[node]] -= is_wire[k] and others[k] < node and parts[others[k]] == parts[node]
    cluster, member = np.empty(_LARGEST_CLUSTER, np.int64), np.full(count, -1)
    cost, least, excess, temperature, price = 0.0, 0.0, 0, hot, typical
    for move in range(moves):
        if move % 256 == 0:
            temperature, price = hot * 0.1 ** (move / moves), typical * 0.4 * 30 ** (move / moves) + hot
        node = int(random() * count)
        source = parts[node]
        target = parts[others[starts[node] + int(random() * (starts[node + 1] - starts[node]))]]
        if target == source:
            target = int(random() * labels) if random() < 0.03 else source
        if target == source:
            continue
        along, across = min(1.0, 1.3 * random()), max(0.0, 2.2 * random() - 1.1)
        cluster[0], member[node], end, at = node, move, 1, 0
        while at < end:
            for k in range(starts[cluster[at]], starts[cluster[at] + 1]):
                other = others[k]
                chance = along if is_wire[k] else across * min(1.0, 3 / (starts[other + 1] - starts[other]))
                if end < _LARGEST_CLUSTER and parts[other] == source and member[other] != move and random() < chance:
                    cluster[end], member[other] = other, move
                    end += 1
            at += 1
        change, lost, gained = 0.0, 0, 0
        for at in range(end):
            lost, gained = lost + qubits[cluster[at]], gained + qubits[cluster[at]]
            for k in range(starts[cluster[at]], starts[cluster[at] + 1]):
                if member[others[k]] == move:
                    inside = is_wire[k] and others[k] < cluster[at]
                    lost, gained = lost - inside, gained - inside
                elif parts[others[k]] == source:
                    change, lost = change + costs[k], lost - is_wire[k]
                elif parts[others[k]] == target:
                    change, gained = change - costs[k], gained - is_wire[k]
        more = max(0, sizes[source] - lost - width) + max(0, sizes[target] + gained - width)
        more -= max(0, sizes[source] - width) + max(0, sizes[target] - width)
        if change + price * more < -temperature * np.log(random()):
            for at in range(end):
                parts[cluster[at]] = target
            sizes[source], sizes[target] = sizes[source] - lost, sizes[target] + gained
            cost, excess = cost + change, excess + more
            if not excess and cost < least - 1e-9:
                least = cost
                for at in range(count):
                    best[at] = parts[at]
