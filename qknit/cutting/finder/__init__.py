"""Finds the cuts of least overhead that fit a device, by turning the choice into a graph partition.

`finder` is the entry, and takes these steps in order:

1. `merging` groups neighbouring gates on one pair of qubits, which are cheaper to cut as one gate.
2. `pricing` makes the `graph` of those groups, in which each edge is a possible cut with its cost.
3. `heuristic` finds a good partition quickly, with the compiled loops of `kernels`.
4. `proof` shows that the partition is least, or finds a better one, if the graph is small enough.
5. `placing` writes the partition's cuts into the circuit.
"""
