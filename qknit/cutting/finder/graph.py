"""The choice of cuts as a graph partition.

A *node* is one qubit's visit to a gate on several qubits. A *wire edge* joins successive visits of one qubit, and a
*gate edge* joins the visits to one gate:

    q0 ──a───────e──        a═b, c═d and e═f are gate edges
         ║       ║          a─e, b─c and c─f are wire edges
    q1 ──b───c───f──
             ║
    q2 ──────d──────

A partition gives each node a *part*, as an array ``part_of`` of shape (nodes,). Parts become fragments, and the edges
between parts become cuts. Overheads multiply, so with their logarithms as the edges' costs:

    cost  = Σ over the edges between parts of log₁₀ γ²
    width = the qubits of a part's nodes − the wire edges inside the part

The width counts stretches of wire: a qubit that leaves a part and comes back needs two of the device's qubits.
"""

from typing import NamedTuple

import numpy as np

from qknit.cutting.layout import DisjointSets
from qknit.engine.arrays import Array


class Partition(NamedTuple):
    """A partition that fits the device."""

    part_of: Array  # (nodes,)
    is_least: bool  # whether it is proved that no other costs less


class Adjacency(NamedTuple):
    """Each node's edges, in the form that compiled loops read. An edge has an *entry* at each of its two ends."""

    starts: Array  # (nodes + 1,): node v has the entries from starts[v] up to starts[v + 1]
    neighbours: Array  # (entries,): the node at the edge's other end
    costs: Array  # (entries,)
    is_wire: Array  # (entries,)


class _Borders(NamedTuple):
    """The edges between parts, summed for each pair of parts that has any."""

    parts: Array  # (borders, 2)
    costs: Array  # (borders,)
    wires: Array  # (borders,): how many of the edges are wires


class CutGraph(NamedTuple):
    """Every possible cut of a circuit, as an edge with a cost."""

    qubits: Array  # (nodes,): 1, or more where a node stands for visits that cannot be parted
    ends: Array  # (edges, 2): nodes; for a wire, the earlier visit and then the later
    costs: Array  # (edges,): log₁₀ of the overhead of cutting it
    is_wire: Array  # (edges,)
    # A gate on three qubits has a triangle of edges, of which a partition cuts none, two or all.
    triangles: Array  # (such gates, 3): edges
    surcharges: Array  # (such gates,): what cutting all three costs beyond the sum of their costs

    @property
    def node_count(self) -> int:
        """The number of nodes."""
        return len(self.qubits)

    def cost(self, part_of: Array) -> float:
        """log₁₀ of a partition's overhead."""
        is_cut = part_of[self.ends[:, 0]] != part_of[self.ends[:, 1]]
        is_cut_in_three = is_cut[self.triangles].all(axis=1)
        return float(self.costs @ is_cut + self.surcharges @ is_cut_in_three)

    def widths(self, part_of: Array) -> Array:
        """The qubits that each part needs, of shape (parts,)."""
        first_parts, second_parts = part_of[self.ends].T
        is_inner_wire = self.is_wire & (first_parts == second_parts)
        visits = np.bincount(part_of, weights=self.qubits)
        widths: Array = visits - np.bincount(first_parts, weights=is_inner_wire, minlength=len(visits))
        return widths

    def components(self, is_kept: Array) -> Array:
        """The partition into connected components, if only the edges of a mask are kept."""
        joined = DisjointSets(self.node_count)
        for first, second in self.ends[is_kept].tolist():
            joined.join(first, second)
        return _numbered_from_zero([joined.find(node) for node in range(self.node_count)])

    def subgraph(self, has_node: Array) -> "CutGraph":
        """The nodes of a mask and the edges between them, numbered afresh in the same order."""
        has_edge = has_node[self.ends[:, 0]] & has_node[self.ends[:, 1]]
        has_triangle = has_edge[self.triangles].all(axis=1)
        new_node = np.cumsum(has_node) - 1
        new_edge = np.cumsum(has_edge) - 1
        return CutGraph(
            qubits=self.qubits[has_node],
            ends=new_node[self.ends[has_edge]],
            costs=self.costs[has_edge],
            is_wire=self.is_wire[has_edge],
            triangles=new_edge[self.triangles[has_triangle]],
            surcharges=self.surcharges[has_triangle],
        )

    def coarsened(self, part_of: Array) -> "CutGraph":
        """The graph with each part as one node. The partition must cut no wire. Surcharges are left out."""
        borders = self._borders(part_of)
        return CutGraph(
            qubits=self.widths(part_of).astype(int),
            ends=borders.parts,
            costs=borders.costs,
            is_wire=np.zeros(len(borders.parts), bool),
            triangles=self.triangles[:0],
            surcharges=self.surcharges[:0],
        )

    def adjacency(self) -> Adjacency:
        """The edges, listed by node."""
        nodes = np.concatenate([self.ends[:, 0], self.ends[:, 1]])
        neighbours = np.concatenate([self.ends[:, 1], self.ends[:, 0]])
        by_node = np.argsort(nodes, kind="stable")
        return Adjacency(
            starts=np.searchsorted(nodes[by_node], np.arange(self.node_count + 1)),
            neighbours=neighbours[by_node],
            costs=np.tile(self.costs, 2)[by_node],
            is_wire=np.tile(self.is_wire, 2)[by_node],
        )

    def join_parts_that_fit(self, part_of: Array, width: int) -> Array:
        """The partition with neighbouring parts joined wherever they fit together, the dearest border first."""
        borders = self._borders(part_of)
        widths = self.widths(part_of).tolist()
        joined = DisjointSets(len(widths))
        for border in np.argsort(-borders.costs, kind="stable").tolist():
            first, second = map(joined.find, borders.parts[border].tolist())
            joint_width = widths[first] + widths[second] - borders.wires[border]
            if first != second and joint_width <= width:
                joined.join(first, second)
                widths[joined.find(first)] = joint_width
        return _numbered_from_zero([joined.find(part) for part in part_of.tolist()])

    def _borders(self, part_of: Array) -> _Borders:
        parts_of_edges = np.sort(part_of[self.ends], axis=1)
        is_cut = parts_of_edges[:, 0] != parts_of_edges[:, 1]
        parts, border_of_edge = np.unique(parts_of_edges[is_cut], axis=0, return_inverse=True)
        border_of_edge = border_of_edge.ravel()  # NumPy 2.0.0 gives it a second axis
        costs = np.bincount(border_of_edge, weights=self.costs[is_cut], minlength=len(parts))
        wires = np.bincount(border_of_edge, weights=self.is_wire[is_cut], minlength=len(parts))
        return _Borders(parts, costs, wires)


def _numbered_from_zero(labels: list[int]) -> Array:
    """The labels replaced by 0, 1, 2, … in the same order."""
    return np.unique(labels, return_inverse=True)[1]
