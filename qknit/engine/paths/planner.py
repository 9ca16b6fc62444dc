"""Chooses a path for each network, and adds its contraction to a graph."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

import numpy as np

from qknit import progress
from qknit.engine.graph.contract import ContractedNetwork, contract
from qknit.engine.graph.network import ContractionPath, EinsumSpec, Network, PairList, Sweep, leg_sizes, spec_of
from qknit.engine.graph.nodes import Graph, Node
from qknit.engine.graph.routine import Routine
from qknit.engine.paths.budget import HOPELESS_WORK, WORK_PER_SECOND, SearchBudget
from qknit.engine.paths.cache import PathCache, key_of
from qknit.engine.paths.merger import Merger
from qknit.engine.paths.out_of_reach import LARGEST_WRITTEN_OUT, OutOfReach
from qknit.engine.paths.search import search, slice_to_fit

_LARGEST_GROUP = 1 << 22  # entries; a larger group's tensor is not formed
_MOST_SEARCH_PER_RUN = 100  # a search by the clock ends once it has taken so many times as long as the work will
_SHORTEST_TIMED_SEARCH = 0.01  # seconds
_DRIFT_LIMITS = {"complex64": 96, "complex128": 768}  # tensors that a product may span before it is rescaled


class _Request(NamedTuple):
    """A network for which a path was needed, with the one that it got."""

    spec: EinsumSpec
    sweeps: Sequence[Sweep]
    budget: SearchBudget
    path: ContractionPath


@dataclass
class SearchHistory:
    """What the planners of one contraction have searched for so far."""

    requests: dict[str, _Request] = field(default_factory=dict)  # of the latest planner, by key in the cache
    # By simplified network. A later search starts from it, even if that is for a tighter limit on size.
    latest_paths: dict[EinsumSpec, ContractionPath] = field(default_factory=dict)


class Planner:
    """Turns networks into nodes of one graph. Networks of one structure share one path, through the cache.

    A ``history`` is for one who plans the same networks several times over, each time with a new planner.

    Attributes
    ----------
    unformed_groups
        The groups whose tensor was too large to form, so that their members were contracted with the rest.
    group_roots
        The tensor of each group that was formed, in order. It is a dict for the sake of that order.
    trace
        If the graph is traced, every network that has been contracted, with the nodes of its steps.
    routine_origins
        If the graph is traced, where each routine's node comes from. The engine does not read that.
    routine_networks
        If the graph is traced, a function for each routine that stands for a network, which gives that and its path.
    largest_of_routines
        The entries of the largest tensor that a routine makes.
    float_bytes
        The size of one real number, in the precision of the run.
    """

    def __init__(
        self, graph: Graph, budget: SearchBudget, cache: PathCache, dtype: str, history: SearchHistory | None = None
    ):
        self.graph = graph
        self.budget = budget
        self.cache = cache
        self._history = history or SearchHistory()
        self._history.requests = {}
        self.unformed_groups: set[int] = set()
        self.group_roots: dict[Node, None] = {}
        self.trace: list[ContractedNetwork] = []
        self.routine_origins: dict[Node, Sequence[object]] = {}
        self.routine_networks: list[Callable[[], tuple[Network, PairList]]] = []
        self.largest_of_routines = 0
        self.float_bytes = np.dtype(dtype).itemsize // 2
        self._drift_limit = _DRIFT_LIMITS[dtype]

    def find_path(self, network: Network, rival: float = inf) -> ContractionPath:
        """A path for the network, sliced to fit the budget.

        ``rival`` is the work of the caller's alternative, which bounds how long a search is worthwhile.
        """
        spec = spec_of(network)
        if len(set(network.groups)) > 1:
            return self._path_by_groups(spec, network)
        return self._path_for(spec, network.sweeps, replace(self.budget, rival=rival))

    def find_unsliced_path(self, network: Network, rival: float = inf) -> ContractionPath:
        """Likewise without slices, so that the network's value can be a tensor of another network."""
        return self._path_for(spec_of(network), network.sweeps, replace(self.budget, largest=inf, rival=rival))

    def contract(self, network: Network, path: ContractionPath | None = None) -> Node:
        """The node of the network's value, by the given path or else by that of `find_path`."""
        if path is None:
            path = self.find_path(network)
        if path.largest > LARGEST_WRITTEN_OUT:
            if self.graph.is_traced:
                self.routine_networks.append(lambda: (network, path.pairs))
            sizes = leg_sizes(network)
            stand_in = OutOfReach(tuple(sizes[leg] for leg in network.output), path)
            return self.add_routine(stand_in, self.graph.constant(0), network.origins)
        contracted = contract(self.graph, network, path, self._drift_limit)
        self.group_roots.update(dict.fromkeys(contracted.group_roots))
        if self.graph.is_traced:
            self.trace.append(contracted)
        return contracted.result

    def add_routine(self, routine: Routine, operand: Node, origins: Sequence[object]) -> Node:
        """The node of what a routine makes of its operand."""
        node = self.graph.by_routine(routine, operand)
        if not isinstance(routine, OutOfReach):
            self.largest_of_routines = max(self.largest_of_routines, node.size)
        if self.graph.is_traced:
            self.routine_origins[node] = origins
        return node

    def _path_for(self, spec: EinsumSpec, sweeps: Sequence[Sweep], budget: SearchBudget) -> ContractionPath:
        """The path in the cache if it is good enough, and otherwise a new one."""
        if len(spec.inputs) < 2:
            return ContractionPath(pairs=[], sliced=(), work=0, largest=1, moves=0)
        budget = budget.suited_to(any(spec.per_row))

        key, path = self._cached(spec, budget) or self._found(spec, sweeps, budget)
        self._history.requests[key] = _Request(spec, sweeps, budget, path)
        return path

    def search_for(self, seconds: float) -> None:
        """Share this time among the networks so far, by their work, and put any better paths into the cache."""
        requests = {key: request for key, request in self._history.requests.items() if key not in self.cache.timed}
        stakes = {key: _work_at_stake(request) for key, request in requests.items()}
        seconds = min(seconds, _MOST_SEARCH_PER_RUN * sum(stakes.values()) / WORK_PER_SECOND)
        deadline = time.monotonic() + seconds
        while stakes:
            # The smallest go first, so that any time which they leave goes to the largest.
            key = min(stakes, key=stakes.__getitem__)
            seconds_left = deadline - time.monotonic()
            share = seconds_left * stakes[key] / sum(stakes.values())
            del stakes[key]
            spec, sweeps, budget, path = requests[key]
            if share >= _SHORTEST_TIMED_SEARCH:
                with progress.followed_by(seconds_left - share):
                    found = self._simplify_and_search(spec, sweeps, replace(budget, seconds=share))
                if found.largest <= max(budget.largest, path.largest) and found.work < path.work:
                    self.cache.retire(key)
                    key = self._put(spec, budget, found)
            self.cache.timed.add(key)

    def _cached(self, spec: EinsumSpec, budget: SearchBudget) -> tuple[str, ContractionPath] | None:
        # A path that needs no slices serves every memory limit that it fits, so its key leaves the limit out.
        general_key = key_of(spec, budget.batched)
        path = self.cache.get(general_key, spec)
        if path is not None and path.largest <= budget.largest and self._is_good_enough(general_key, path, budget):
            self.cache.used[general_key] = path
            return general_key, path

        limited_key = key_of(spec, budget.batched, budget.largest)
        path = self.cache.get(limited_key, spec)
        if path is not None and self._is_good_enough(limited_key, path, budget):
            self.cache.used[limited_key] = path
            return limited_key, path
        return None

    def _found(self, spec: EinsumSpec, sweeps: Sequence[Sweep], budget: SearchBudget) -> tuple[str, ContractionPath]:
        path = self._simplify_and_search(spec, sweeps, budget)
        return self._put(spec, budget, path), path

    def _put(self, spec: EinsumSpec, budget: SearchBudget, path: ContractionPath) -> str:
        depends_on_limit = bool(path.sliced) or path.largest > budget.largest
        key = key_of(spec, budget.batched, budget.largest) if depends_on_limit else key_of(spec, budget.batched)
        self.cache.put(key, path)
        return key

    def _simplify_and_search(self, spec: EinsumSpec, sweeps: Sequence[Sweep], budget: SearchBudget) -> ContractionPath:
        """Absorb the vectors and matrices into their neighbours, and search for a path through what is left."""
        merger = Merger(spec)
        merger.absorb_small()
        rest = merger.remaining()
        if len(rest) == 1:
            return slice_to_fit(spec, merger.pairs, budget)

        simplified = merger.spec_of(rest)
        if budget.optimizer is not None and len(rest) > 2:
            pairs, sliced = budget.optimizer.with_share(budget.seconds).path_for(simplified)
            path = slice_to_fit(simplified, pairs, budget, sliced)
        else:
            known = self._history.latest_paths.get(simplified)
            path = search(simplified, merger.sweeps_of(rest, sweeps), budget, known)
            self._history.latest_paths[simplified] = path

        # The smaller network has numbers of its own for its tensors and legs.
        original_legs = merger.distinct_legs(rest)
        return path._replace(
            pairs=merger.completed_path(rest, path.pairs),
            sliced=tuple(original_legs[leg] for leg in path.sliced),
        )

    def _is_good_enough(self, key: str, path: ContractionPath, budget: SearchBudget) -> bool:
        """A path from the disk may have been found for less work than lies ahead, and so by too short a search."""
        return self.cache.is_settled(key) or budget.is_satisfied(path.work, path.moves)

    def _path_by_groups(self, spec: EinsumSpec, network: Network) -> ContractionPath:
        """A path that forms each group's tensor, and then joins those. It is sliced only once it is whole."""
        members_of: dict[int, list[int]] = defaultdict(list)
        for tensor, group in enumerate(network.groups):
            members_of[group].append(tensor)

        merger = Merger(spec)
        group_specs = {}
        for group, members in members_of.items():
            if merger.size(merger.outer_legs(members)) <= _LARGEST_GROUP:
                group_specs[group] = merger.spec_of(members)
            else:
                self.unformed_groups.add(group)

        unsliced = replace(self.budget, largest=inf)
        copies_of = Counter(group_specs.values())
        for group, group_spec in group_specs.items():
            # Groups of one structure share one path, which is therefore worth a longer search.
            copies = copies_of[group_spec]
            budget = replace(unsliced, total_rows=unsliced.total_rows * copies, calls=unsliced.calls * copies)
            members = members_of[group]
            path = self._path_for(group_spec, merger.sweeps_of(members, network.sweeps), budget)
            merger.follow(members, path.pairs)

        rest = merger.remaining()
        joining = self._path_for(merger.spec_of(rest), merger.sweeps_of(rest, network.sweeps), unsliced)
        merger.follow(rest, joining.pairs)
        return slice_to_fit(spec, merger.pairs, self.budget)


def _work_at_stake(request: _Request) -> float:
    """The most that a better path could save. It is capped, so that shares of it stay numbers."""
    return min(request.budget.total_work(request.path.work), request.budget.rival, HOPELESS_WORK)
