"""The choice of cuts as a graph partition.

A node is one qubit's visit to a gate. A wire edge joins visits of one qubit, and a gate edge joins a gate's visits.
Edges between parts are the cuts. A part's width is its nodes' qubits, less the wire edges inside it.
"""

from typing import NamedTuple

import numpy as np

from qknit.cutting.layout import DisjointSets
from qknit.engine.arrays import Array


class CutGraph(NamedTuple):
    qubits: Array  # by node; more than 1 where a gate cannot be cut
    ends: Array  # (edges, 2)
    costs: Array  # log₁₀ of the overhead
    is_wire: Array
    triangles: Array  # (gates, 3): the edges of a three-qubit gate
    surcharges: Array  # by triangle: the extra cost if all three are cut

    def cost(self, parts: Array) -> float:
        cut = parts[self.ends[:, 0]] != parts[self.ends[:, 1]]
        return float(self.costs @ cut + self.surcharges @ cut[self.triangles].all(axis=1))

    def widths(self, parts: Array) -> Array:
        a, b = parts[self.ends].T
        widths: Array = np.bincount(parts, self.qubits) - np.bincount(a, self.is_wire & (a == b), parts.max() + 1)
        return widths

    def components(self, edges: Array) -> Array:
        """The part of each node, if just the chosen edges are kept."""
        groups = DisjointSets(len(self.qubits))
        for a, b in self.ends[edges].tolist():
            groups.join(a, b)
        return np.unique([groups.find(node) for node in range(len(self.qubits))], return_inverse=True)[1]

    def only(self, nodes: Array) -> "CutGraph":
        """``nodes`` is a mask."""
        kept = nodes[self.ends[:, 0]] & nodes[self.ends[:, 1]]
        whole = kept[self.triangles].all(axis=1)
        triangles = (np.cumsum(kept) - 1)[self.triangles[whole]]
        ends = (np.cumsum(nodes) - 1)[self.ends[kept]]
        return CutGraph(
            self.qubits[nodes], ends, self.costs[kept], self.is_wire[kept], triangles, self.surcharges[whole]
        )

    def contracted(self, parts: Array) -> "CutGraph":
        """Each part as one node. No wire may be cut."""
        pairs = np.sort(parts[self.ends], axis=1)
        between = pairs[:, 0] != pairs[:, 1]
        ends, edge_of = np.unique(pairs[between], axis=0, return_inverse=True)
        costs = np.bincount(edge_of, self.costs[between], len(ends))
        return CutGraph(
            self.widths(parts).astype(int),
            ends,
            costs,
            np.zeros(len(ends), bool),
            self.triangles[:0],
            self.surcharges[:0],
        )

    def adjacency(self) -> tuple[Array, Array, Array, Array]:
        """Where each node's entries start; and for each entry the neighbour, the cost, and whether it is a wire."""
        order = np.argsort(self.ends.T.ravel(), kind="stable")
        starts = np.searchsorted(self.ends.T.ravel()[order], np.arange(len(self.qubits) + 1))
        return starts, self.ends.T[::-1].ravel()[order], np.tile(self.costs, 2)[order], np.tile(self.is_wire, 2)[order]

    def tidied(self, parts: Array, width: int) -> Array:
        """Neighbouring parts joined wherever they fit together, dearest border first."""
        groups, widths = DisjointSets(parts.max() + 1), self.widths(parts).tolist()
        pairs = np.sort(parts[self.ends], axis=1)
        between = pairs[:, 0] != pairs[:, 1]
        borders, border_of = np.unique(pairs[between], axis=0, return_inverse=True)
        costs, wires = (np.bincount(border_of, own[between], len(borders)) for own in (self.costs, self.is_wire))
        for border in np.argsort(-costs, kind="stable").tolist():
            a, b = map(groups.find, borders[border].tolist())
            if a != b and (joined := widths[a] + widths[b] - wires[border]) <= width:
                groups.join(a, b)
                widths[groups.find(a)] = joined
        return np.unique([groups.find(part) for part in parts.tolist()], return_inverse=True)[1]
