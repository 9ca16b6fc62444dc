"""Proves a partition least, or finds a better one, by an integer program that SciPy's HiGHS solves."""

from math import ceil
from typing import Any

import numpy as np

from qknit.cutting.finder.graph import CutGraph
from qknit.engine.arrays import Array

_TOLERANCE = 1e-5  # in log₁₀ of the overhead
_LARGEST = 2500  # variables, at an effort of 1
_NODE_VARIABLES = 300_000  # branch-and-bound nodes times variables
_SECONDS = 1.5  # a backstop only; an answer that it cuts short is not used, so that results repeat


def proved(graph: CutGraph, parts: Array, width: int, effort: float) -> tuple[Array, bool]:
    """For a connected graph: the best partition known, and whether none is better."""
    cost, qubits = graph.cost(parts), int(graph.qubits.sum() - graph.is_wire.sum())
    if cost <= np.sort(graph.costs)[: ceil(qubits / width) - 1].sum() + _TOLERANCE:
        return parts, True
    # Two parts that fit together may as well be one, which bounds how many there need be.
    wires = int(min(graph.is_wire.sum(), (cost - _TOLERANCE) / graph.costs[graph.is_wire].min(initial=np.inf)))
    labels = min(len(graph.qubits), max(2, 2 * (qubits + wires) // (width + 1)))
    variables = (len(graph.qubits) + len(graph.ends)) * labels + len(graph.triangles)
    if variables > _LARGEST * effort:
        return parts, False
    found = _solve(
        graph, width, labels, cost - _TOLERANCE, ceil(_NODE_VARIABLES * effort / variables), _SECONDS * effort
    )
    if found.status == 2:  # infeasible: nothing is cheaper
        return parts, True
    if found.x is not None and "Time limit" not in found.message:
        better = found.x[: len(graph.qubits) * labels].reshape(-1, labels).argmax(axis=1)
        if graph.widths(better).max() <= width and graph.cost(better) < cost:
            return better, found.status == 0
    return parts, False


def _solve(graph: CutGraph, width: int, labels: int, ceiling: float, nodes: int, seconds: float) -> Any:
    """x[v, k] says that node v is in part k, and s[e, k] that edge e leads into part k from another."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    count, edges, triangles = len(graph.qubits), len(graph.ends), len(graph.triangles)
    tails, heads = (sparse.coo_array((np.ones(edges), (np.arange(edges), end)), (edges, count)) for end in graph.ends.T)
    sides = sparse.coo_array(
        (np.ones(3 * triangles), (np.arange(triangles).repeat(3), graph.triangles.ravel())), (triangles, edges)
    )
    each, total = sparse.eye_array(labels), np.ones((1, labels))
    starting = graph.qubits - graph.is_wire @ heads  # the qubits that first appear at each node
    rows = [
        ([sparse.kron(sparse.eye_array(count), total), None, None], 1, 1),
        ([sparse.kron(tails - heads, each), sparse.eye_array(edges * labels), None], 0, np.inf),
        ([sparse.kron(starting[None], each), sparse.kron(1.0 * graph.is_wire[None], each), None], 0, width),
        (
            [
                None,
                sparse.kron(sides, total),
                -sparse.eye_array(triangles, format="coo") if triangles else sparse.coo_array((0, 0)),
            ],
            -np.inf,
            2,
        ),
    ]
    heights = (count, edges * labels, labels, triangles)
    limits = (np.repeat([row[side] for row in rows], heights) for side in (1, 2))
    costs = np.concatenate([np.zeros(count * labels), graph.costs.repeat(labels), graph.surcharges])
    constraints = [
        LinearConstraint(sparse.block_array([row[0] for row in rows]), *limits),
        LinearConstraint(costs, 0, ceiling),
    ]
    # Parts are interchangeable, so nodes spread over the circuit may be given the first labels in turn.
    upper = np.ones(len(costs))
    for rank, node in enumerate(dict.fromkeys(np.linspace(0, count - 1, labels).astype(int).tolist())):
        upper[node * labels + rank + 1 : (node + 1) * labels] = 0
    options = {"node_limit": nodes, "time_limit": seconds, "mip_rel_gap": 1e-7}
    return milp(
        costs,
        constraints=constraints,
        integrality=np.arange(len(costs)) < count * labels,
        bounds=Bounds(0, upper),
        options=options,
    )
