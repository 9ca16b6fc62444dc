"""Proves a partition least, or finds a better one, by an integer program that SciPy's HiGHS solves.

The program asks for a partition that is cheaper than the known one; if it has no solution, that is the proof. For the
nodes v, the edges e = (tail, head), the triangles t and the parts k, its variables lie between 0 and 1:

    x[v, k]    node v is in part k                           (nodes, parts), whole numbers
    s[e, k]    edge e leads into part k from another part    (edges, parts)
    y[t]       all three edges of triangle t are cut         (triangles,)

    minimise   Σ cost[e] s[e, k] + Σ surcharge[t] y[t]
    where      Σₖ x[v, k] = 1                                           each node is in one part
               x[tail, k] − x[head, k] + s[e, k] ≥ 0                    s sees every cut edge
               Σᵥ new[v] x[v, k] + Σ over wires of s[e, k] ≤ width      each part fits
               Σ over t's edges of Σₖ s[e, k] − y[t] ≤ 2                y sees every triangle that is cut in three

Here new[v] counts the qubits whose first visit is v: a part needs a qubit for each of those, and one for each wire that
enters it. The solver sees x, s and y as one vector, each flattened by rows.
"""

from math import ceil
from typing import Any, NamedTuple

import numpy as np

from qknit.cutting.finder.graph import CutGraph, Partition
from qknit.engine.arrays import Array

_TOLERANCE = 1e-5  # in log₁₀ of the overhead; a partition that gains less does not count as cheaper
_RELATIVE_GAP = 1e-7  # between the solver's solution and its bound, at which it stops

# The limits on the solver, at an effort of 1.
_MOST_VARIABLES = 2500
_BRANCHES_TIMES_VARIABLES = 300_000  # bounds the work in a way that is the same on every machine
_SECONDS = 1.5  # a backstop only; an answer that it cuts short is not used, so that results repeat

# The statuses of scipy.optimize.milp.
_OPTIMAL = 0
_INFEASIBLE = 2


class _Constraints(NamedTuple):
    """One line of the program: lower ≤ x_block @ x + s_block @ s + y_block @ y ≤ upper. None is a block of zeros."""

    lower: float
    upper: float
    row_count: int
    x_block: Any = None  # a sparse matrix, as are the next two
    s_block: Any = None
    y_block: Any = None


def prove_or_improve(graph: CutGraph, part_of: Array, width: int, effort: float) -> Partition:
    """The best partition known of a connected graph, given a good one. With no effort, only a simple bound is tried."""
    cost = graph.cost(part_of)
    qubits = int(graph.qubits.sum() - graph.is_wire.sum())

    # To break a connected graph into n parts takes at least n − 1 edges, which cost no less than the cheapest do.
    fewest_parts = ceil(qubits / width)
    if cost <= np.sort(graph.costs)[: fewest_parts - 1].sum() + _TOLERANCE:
        return Partition(part_of, is_least=True)

    cost_to_beat = cost - _TOLERANCE
    part_count = _most_parts_needed(graph, qubits, width, cost_to_beat)
    variable_count = (graph.node_count + len(graph.ends)) * part_count + len(graph.triangles)
    if variable_count > _MOST_VARIABLES * effort:
        return Partition(part_of, is_least=False)

    limits = {
        "node_limit": ceil(_BRANCHES_TIMES_VARIABLES * effort / variable_count),
        "time_limit": _SECONDS * effort,
        "mip_rel_gap": _RELATIVE_GAP,
    }
    solution = _solve(graph, width, part_count, cost_to_beat, limits)
    if solution.status == _INFEASIBLE:
        return Partition(part_of, is_least=True)

    if solution.x is not None and "Time limit" not in solution.message:
        x = solution.x[: graph.node_count * part_count].reshape(graph.node_count, part_count)
        better = x.argmax(axis=1)
        # The solver works to tolerances of its own, so its answer is checked.
        if graph.widths(better).max() <= width and graph.cost(better) < cost:
            return Partition(better, is_least=solution.status == _OPTIMAL)
    return Partition(part_of, is_least=False)


def _most_parts_needed(graph: CutGraph, qubits: int, width: int, cost_to_beat: float) -> int:
    """If any partition beats the cost, then one with at most so many parts does."""
    cheapest_wire = graph.costs[graph.is_wire].min(initial=np.inf)
    most_wire_cuts = int(min(graph.is_wire.sum(), cost_to_beat / cheapest_wire))
    most_total_width = qubits + most_wire_cuts

    # Two parts that fit together may as well be one, so any two have at least width + 1 qubits between them.
    most_parts = 2 * most_total_width // (width + 1)
    return min(graph.node_count, max(2, most_parts))


def _solve(graph: CutGraph, width: int, part_count: int, cost_to_beat: float, limits: dict[str, float]) -> Any:
    """SciPy's result for the integer program."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    x_size = graph.node_count * part_count
    costs = np.concatenate([np.zeros(x_size), graph.costs.repeat(part_count), graph.surcharges])

    lines = _constraints(graph, width, part_count)
    row_counts = [line.row_count for line in lines]
    is_a_partition_that_fits = LinearConstraint(
        sparse.block_array([[line.x_block, line.s_block, line.y_block] for line in lines]),
        np.repeat([line.lower for line in lines], row_counts),
        np.repeat([line.upper for line in lines], row_counts),
    )
    is_cheaper = LinearConstraint(costs, 0, cost_to_beat)

    upper_bounds = np.ones(len(costs))
    upper_bounds[:x_size] = _allowed_parts(graph.node_count, part_count).ravel()
    return milp(
        costs,
        constraints=[is_a_partition_that_fits, is_cheaper],
        integrality=np.arange(len(costs)) < x_size,
        bounds=Bounds(0, upper_bounds),
        options=limits,
    )


def _constraints(graph: CutGraph, width: int, part_count: int) -> list[_Constraints]:
    """The four lines under "where" in the module's docstring."""
    from scipy import sparse

    edge_count = len(graph.ends)
    triangle_count = len(graph.triangles)
    tails = _incidence(graph.ends[:, :1], graph.node_count)  # (edges, nodes)
    heads = _incidence(graph.ends[:, 1:], graph.node_count)
    triangle_edges = _incidence(graph.triangles, edge_count)  # (triangles, edges)
    new_qubits = graph.qubits - graph.is_wire @ heads

    # As the right factor of a Kronecker product, these make a row for each part, or one row that sums over the parts.
    for_each_part = sparse.eye_array(part_count)
    sum_over_parts = np.ones((1, part_count))

    one_part_each = _Constraints(
        lower=1,
        upper=1,
        row_count=graph.node_count,
        x_block=sparse.kron(sparse.eye_array(graph.node_count), sum_over_parts),
    )
    cut_edges_are_seen = _Constraints(
        lower=0,
        upper=np.inf,
        row_count=edge_count * part_count,
        x_block=sparse.kron(tails - heads, for_each_part),
        s_block=sparse.eye_array(edge_count * part_count),
    )
    parts_fit = _Constraints(
        lower=0,
        upper=width,
        row_count=part_count,
        x_block=sparse.kron(new_qubits[None], for_each_part),
        s_block=sparse.kron(graph.is_wire[None].astype(float), for_each_part),
    )
    cut_triangles_are_seen = _Constraints(
        lower=-np.inf,
        upper=2,
        row_count=triangle_count,
        s_block=sparse.kron(triangle_edges, sum_over_parts),
        y_block=-_incidence(np.arange(triangle_count)[:, None], triangle_count),  # the identity, which may be empty
    )
    return [one_part_each, cut_edges_are_seen, parts_fit, cut_triangles_are_seen]


def _incidence(columns: Array, column_count: int) -> Any:
    """The sparse matrix whose row r has a 1 in each of ``columns[r]``."""
    from scipy import sparse

    row_count, ones_per_row = columns.shape
    rows = np.arange(row_count).repeat(ones_per_row)
    return sparse.coo_array((np.ones(columns.size), (rows, columns.ravel())), (row_count, column_count))


def _allowed_parts(node_count: int, part_count: int) -> Array:
    """Which parts each node may be in, of shape (nodes, parts).

    Renumbering the parts changes nothing, and the solver would try every numbering. So of some nodes that are spread
    over the circuit, the first is held to part 0, the second to parts 0 and 1, and so on.
    """
    allowed = np.ones((node_count, part_count))
    spread_nodes = np.unique(np.linspace(0, node_count - 1, part_count).astype(int))
    for rank, node in enumerate(spread_nodes):
        allowed[node, rank + 1 :] = 0
    return allowed
