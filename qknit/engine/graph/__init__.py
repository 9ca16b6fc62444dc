"""Tensor networks, and the graph of pairwise products that contracts them. Nothing here knows about circuits.

- `nodes`: the graph, in which equal work is one node.
- `network`: a tensor network, its bare structure, and a path by which to contract it.
- `contract`: follows a path, and adds a product to the graph for each step.
"""
