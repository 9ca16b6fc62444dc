"""The search for contraction paths. The same network and budget always give the same path.

- `planner`: the way in. It takes a network's path from the cache or searches for one, and follows it.
- `cache`: the paths that have been found, in memory and on disk.
- `search`: how long to search, and the loop that anneals and slices.
- `starts`: cheap paths from which the search starts.
- `merger`: a network in the middle of its contraction, for simplifying it and for splicing paths.
- `annealer`: a path as a tree that can be annealed and sliced. `tree_kernels` has its compiled loops.
"""
