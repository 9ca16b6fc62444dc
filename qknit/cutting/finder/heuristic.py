"""A good partition, found quickly and without a proof.

The nodes are lined up in a few orderings that keep neighbours close. Each ordering is divided into the cheapest
stretches that fit, and annealing then improves on those partitions. All this is done twice: first with each qubit as
one node, where only gates can be cut and the graph is small, and then on the whole graph, where wires can be cut too.
"""

import numpy as np

from qknit.cutting.finder.graph import CutGraph
from qknit.cutting.finder.kernels import anneal, cheapest_stretches
from qknit.engine.arrays import Array
from qknit.random_streams import Stream

_LARGE_GRAPH = 6000  # nodes; beyond this there are no spectral orderings, and few rounds of annealing
_SMALL_COST = 1e-3  # an edge that costs less is all but free
_DIGITS_COMPARED = 9  # so that rounding does not choose between partitions of equal cost

# The temperature at which each round of annealing starts, in units of a typical edge's cost.
_TEMPERATURES = (0.25, 0.5, 1.0, 0.35, 2.0, 0.25, 0.7, 0.15)
_ROUNDS_FOR_LARGE_GRAPH = 2

# The moves of one round, at an effort of 1.
_BASE_MOVES = 4000
_MOVES_PER_NODE = 300
_MOST_MOVES = 1_500_000


def good_partition(graph: CutGraph, width: int, seed: int, effort: float) -> Array:
    """The part of each node of a connected graph, with no part over the width."""
    generator = np.random.default_rng([seed, Stream.CUT_SEARCH])
    starts = []

    # The wire edges alone join each qubit's visits, and the qubits of any gate that cannot be cut.
    coarse_node_of = graph.components(graph.is_wire)
    coarse = graph.coarsened(coarse_node_of)
    if coarse.qubits.max() <= width:
        coarse_part_of = _annealed(coarse, _starting_partitions(coarse, width), width, generator, effort)
        starts.append(coarse_part_of[coarse_node_of])

    starts += _starting_partitions(graph, width)
    return _annealed(graph, starts, width, generator, effort)


def _starting_partitions(graph: CutGraph, width: int) -> list[Array]:
    adjacency = graph.adjacency()
    orderings = _orderings(graph)
    return [cheapest_stretches(ordering.astype(np.int64), graph.qubits, adjacency, width) for ordering in orderings]


def _orderings(graph: CutGraph) -> list[Array]:
    """Ways to line up the nodes so that dear edges are short."""
    from scipy.sparse import coo_array, csgraph, linalg  # slow to import, and not needed if the program fits

    count = graph.node_count
    weights = graph.costs + _SMALL_COST  # a weight of 0 would be no edge at all
    one_way = coo_array((weights, graph.ends.T.astype(np.int32)), (count, count)).tocsr()
    matrix = one_way + one_way.T

    in_time_order = np.arange(count)
    breadth_first = csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    if not 3 < count <= _LARGE_GRAPH:
        return [in_time_order, breadth_first]

    # The Laplacian's lowest eigenvectors are the graph's slowest modes of vibration. The first is constant. The second
    # lays the graph out along a line, and with the third it lays a ring out around a circle.
    laplacian = csgraph.laplacian(matrix).tocsc()
    fixed_start = np.cos(np.arange(count))  # the solver would otherwise draw one, and results would not repeat
    _, modes = linalg.eigsh(laplacian, 3, sigma=-1e-6, v0=fixed_start, tol=1e-6)
    along_line = np.argsort(modes[:, 1], kind="stable")
    around_circle = np.argsort(np.arctan2(modes[:, 1], modes[:, 2]), kind="stable")
    return [in_time_order, breadth_first, along_line, around_circle]


def _annealed(graph: CutGraph, starts: list[Array], width: int, generator: np.random.Generator, effort: float) -> Array:
    """The best partition after some rounds of annealing. They begin by turns from a fresh start and from the best."""
    starts = sorted((graph.join_parts_that_fit(part_of, width) for part_of in starts), key=graph.cost)
    best = starts[0]

    adjacency = graph.adjacency()
    typical_cost = _typical_cost(graph)
    moves = int(effort * min(_MOST_MOVES, _BASE_MOVES + _MOVES_PER_NODE * graph.node_count))
    rounds = len(_TEMPERATURES) if graph.node_count < _LARGE_GRAPH else _ROUNDS_FOR_LARGE_GRAPH

    for number in range(rounds):
        start = starts[number // 2 % len(starts)] if number % 2 == 0 else best
        temperature = _TEMPERATURES[number] * typical_cost
        seed = int(generator.integers(2**31))
        part_of = anneal(start, graph.qubits, adjacency, width, temperature, typical_cost, moves, seed)
        part_of = graph.join_parts_that_fit(part_of, width)
        if round(graph.cost(part_of), _DIGITS_COMPARED) < round(graph.cost(best), _DIGITS_COMPARED):
            best = part_of
    return best


def _typical_cost(graph: CutGraph) -> float:
    """The scale of the annealing's temperatures and penalties."""
    costs = graph.costs[graph.costs > _SMALL_COST]
    if len(costs) == 0:
        return 1.0
    return float(np.median(costs))
