"""How networks are to be planned and run: on what resources, within which limits, and for how much work."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

from qknit.engine.paths.cache import PathCache
from qknit.engine.paths.outside import OutsideOptimizer
from qknit.engine.runtime.resources import Resources


@dataclass(frozen=True)
class Settings:
    """What every contraction needs to know, whichever method asks for it."""

    resources: Resources
    force: bool = False  # whether to run work that would take over an hour
    keep_cuts: bool = False  # whether to contract each fragment on its own first, or to ignore the cuts
    hurried: bool = False  # whether to search only briefly, because a rough figure is all that is wanted
    only_products: bool = False  # whether torch or JAX is to do the contraction, and so can be given only einsums

    optimizer: OutsideOptimizer | None = None  # finds the paths in place of qknit's own search
    search_time: float | None = None  # seconds for each contraction, in place of the budget that repeats

    # The work ahead. A longer search for a path pays off when the path will be used more.
    batched: bool = False  # whether rows come many at a time, and so share the SIMD lanes
    total_rows: float = 1  # over all calls
    calls: float = 1

    path_cache: PathCache = field(default_factory=PathCache)

    def __getstate__(self) -> dict[str, Any]:
        """What pickle stores. A cluster's connection belongs to this process, and an optimiser may have one too."""
        state = dict(vars(self))
        if self.optimizer is not None and not isinstance(self.optimizer.given, str):
            state["optimizer"] = OutsideOptimizer("greedy")  # the paths that it has found are in the cache
        if self.resources.cluster is not None:
            logging.getLogger("qknit").warning("a cluster cannot be pickled, so the copy will run without it")
            state["resources"] = replace(self.resources, cluster=None)
        return state
