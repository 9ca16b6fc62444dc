"""Other places than this process's kernel in which a graph can be computed.

array_library
    On the arrays of torch, JAX or the like, and so on their devices and under their differentiation.
cluster
    The connection to a Dask cluster, or to any `concurrent.futures` executor.
remote
    A tape's rows and slices, dealt out to a cluster as tasks.
"""
