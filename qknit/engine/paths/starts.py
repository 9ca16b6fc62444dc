"""Cheap contraction paths, from which the search starts."""

from qknit import progress
from qknit.engine.graph.network import EinsumSpec, PairList, Sweep
from qknit.engine.paths.merger import Merger

LARGEST_GREEDY = 2500  # tensors; cotengra's greedy search slows quadratically past this


def sweep_path(ranks: Sweep) -> PairList:
    """The path that takes up the tensors one by one, in order of rank."""
    first, *others = sorted(range(len(ranks)), key=ranks.__getitem__)
    pairs = []
    so_far = first
    for step, tensor in enumerate(others):
        pairs.append((so_far, tensor))
        so_far = len(ranks) + step
    return pairs


def greedy_path(spec: EinsumSpec) -> PairList:
    """cotengra's greedy path. A network too large for that is first halved, patch by patch, until it is not."""
    merger = Merger(spec)
    while len(merger.remaining()) > LARGEST_GREEDY:
        tensors = merger.breadth_first()
        for start in progress.timed_loop(range(0, len(tensors), LARGEST_GREEDY), more=len(tensors) / LARGEST_GREEDY):
            patch = tensors[start : start + LARGEST_GREEDY]
            pairs = _cotengra_greedy(merger.spec_of(patch))
            merger.follow(patch, pairs[: len(patch) // 2])
    rest = merger.remaining()
    return merger.completed_path(rest, _cotengra_greedy(merger.spec_of(rest)))


def random_greedy_path(spec: EinsumSpec, tries: int, seed: int) -> PairList:
    """The best of some tries of cotengra's randomised greedy search."""
    from cotengra.pathfinders.path_basic import optimize_random_greedy_track_flops  # pure Python, as below

    sizes = dict(enumerate(spec.sizes))
    pairs: PairList
    pairs, _ = optimize_random_greedy_track_flops(
        spec.inputs, spec.output, sizes, ntrials=tries, seed=seed, simplify=False, use_ssa=True
    )
    return pairs


def _cotengra_greedy(spec: EinsumSpec) -> PairList:
    # This entry point is pure Python, so the path does not depend on which accelerators are installed.
    from cotengra.pathfinders.path_basic import optimize_greedy

    sizes = dict(enumerate(spec.sizes))
    pairs: PairList = optimize_greedy(spec.inputs, spec.output, sizes, simplify=False, use_ssa=True)
    return pairs
