"""Tensor networks, and the graph of pairwise products that contracts them. Nothing here knows about circuits.

- `nodes`: the graph, in which equal work is one node.
- `routine`: a node that brings its own code, in place of many products.
- `network`: a tensor network, its bare structure, and a path by which to contract it.
- `contract`: follows a path, and adds a product to the graph for each step.
"""
