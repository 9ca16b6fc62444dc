"""Contracts tensor networks, for many rows of inputs at a time and with gradients. It knows nothing quantum.

    network ──paths──▶ contraction path ──graph──▶ pairwise products ──runtime──▶ tape ──▶ numbers

graph
    Tensor networks, and the graph of pairwise products that contracts them.
paths
    The search for a cheap contraction path.
runtime
    Tapes, and the kernel and threads that play them.
backends
    Other places to run: the arrays of torch or JAX, and clusters.
contraction
    The way in to the runtime: `CompiledGraph` costs and computes some of a graph's nodes.
scatter
    The same for a single row on a cluster, with each fragment on a worker.
arrays, bits, collector, compiler, jit, lanes, threads
    Small tools that the layers above use too.
"""
