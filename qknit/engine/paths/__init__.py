"""The search for contraction paths. The same network and budget always give the same path, unless a time is set.

- `planner`: the way in. It takes a network's path from the cache or searches for one, and follows it.
- `cache`: the paths that have been found, in memory and on disk.
- `budget`: what a path must satisfy, and how long to search.
- `search`: the rounds of the search. `trials` has one run of the annealer, with its slicing.
- `outside`: cotengra's and opt_einsum's optimisers, if the user asks for one in place of that search.
- `out_of_reach`: what stands for a path that no machine could follow.
- `starts`: cheap paths from which the search starts.
- `merger`: a network in the middle of its contraction, for simplifying it and for splicing paths.
- `annealer`: a path as a tree that can be annealed and sliced. `tree_kernels` has its compiled loops.
"""
