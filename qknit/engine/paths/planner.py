"""Chooses an order for each network and adds its contraction to a graph."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import inf

from qknit.engine.graph.network import ContractionPath, EinsumSpec, Network, contract, spec_of
from qknit.engine.graph.nodes import Graph, Node
from qknit.engine.paths.cache import PathCache, key_of
from qknit.engine.paths.search import SearchBudget, slice_to_fit, search
from qknit.engine.paths.starts import Merger

_LARGEST_GROUP = 1 << 22  # entries; a larger group's tensor is not formed
_DRIFT_LIMITS = {"complex64": 96, "complex128": 768}  # tensors that a product may span before it is rescaled


class Planner:
    """Networks of one structure share one order, here and through the cache."""

    def __init__(self, graph: Graph, budget: SearchBudget, cache: PathCache, dtype: str):
        self.graph, self.budget, self.cache = graph, budget, cache
        self.unformed_groups: set[int] = set()  # groups that were too large to contract on their own
        self.group_roots: dict[Node, None] = {}
        self._drift_limit = _DRIFT_LIMITS[dtype]

    def find_path(self, network: Network, ceiling: float = inf) -> ContractionPath:
        """``ceiling`` is the work of the caller's alternative, which bounds how long a search is worthwhile."""
        structure = spec_of(network)
        if len(set(network.groups)) > 1:
            return self._grouped(structure, network)
        return self._order(structure, network.sweeps, replace(self.budget, ceiling=min(ceiling, self.budget.ceiling)))

    def contract(self, network: Network, order: ContractionPath | None = None) -> Node:
        return contract(self.graph, network, order or self.find_path(network), self._drift_limit, self.group_roots)

    def contract_unsliced(self, network: Network) -> Node:
        """Without slices, so that the result can be a tensor of another network."""
        return self.contract(network, self._order(spec_of(network), network.sweeps, replace(self.budget, largest=inf)))

    @property  # TRANSITIONAL: Planner.goal -> Planner.budget
    def goal(self) -> SearchBudget:
        return self.budget

    order = find_path  # TRANSITIONAL: Planner.order -> Planner.find_path
    contract_whole = contract_unsliced  # TRANSITIONAL: Planner.contract_whole -> Planner.contract_unsliced

    def _order(self, structure: EinsumSpec, sweeps: Sequence[Sequence[float]], budget: SearchBudget) -> ContractionPath:
        if len(structure.inputs) < 2:
            return ContractionPath([], (), 0, 1, 0)
        budget = budget.suited_to(any(structure.per_row))
        # An order that needs no slices serves every memory limit that it fits.
        keys = key_of(structure, budget.batched), key_of(structure, budget.batched, budget.largest)
        for key in keys:
            order = self.cache.get(key, structure)
            if order is not None and (order.largest <= budget.largest or key == keys[1]):
                settled = key in self.cache.used or key in self.cache.pinned
                if settled or budget.satisfied(order.work, order.effort):
                    self.cache.used[key] = order
                    return order
        order = _search_simplified(structure, sweeps, budget)
        key = keys[bool(order.sliced) or order.largest > budget.largest]
        self.cache.used[key] = order
        self.cache.put(key, order)
        return order

    def _grouped(self, structure: EinsumSpec, network: Network) -> ContractionPath:
        members: dict[int, list[int]] = defaultdict(list)
        for tensor, group in enumerate(network.groups):
            members[group].append(tensor)
        merger = Merger(structure)
        parts = {}
        for group, tensors in members.items():
            if merger.size(merger.outer_legs(tensors)) <= _LARGEST_GROUP:
                parts[group] = merger.part(tensors)
            else:
                self.unformed_groups.add(group)
        copies = Counter(parts.values())
        unsliced = replace(self.budget, largest=inf)
        for group, part in parts.items():
            sweeps = [[ranks[tensor] for tensor in members[group]] for ranks in network.sweeps]
            order = self._order(
                part,
                sweeps,
                replace(unsliced, total_rows=unsliced.total_rows * copies[part], calls=unsliced.calls * copies[part]),
            )
            merger.follow(members[group], order.path)
        rest, sweeps = _remainder(merger, network.sweeps)
        merger.follow(rest, self._order(merger.part(rest), sweeps, unsliced).path)
        return slice_to_fit(structure, merger.path, self.budget)


def _remainder(merger: Merger, sweeps: Sequence[Sequence[float]]) -> tuple[list[int], list[list[float]]]:
    rest = list(merger.legs)
    return rest, [[ranks[merger.origin[tensor]] for tensor in rest] for ranks in sweeps]


def _search_simplified(
    structure: EinsumSpec, sweeps: Sequence[Sequence[float]], budget: SearchBudget
) -> ContractionPath:
    merger = Merger(structure)
    merger.absorb_small()
    rest, sweeps = _remainder(merger, sweeps)
    if len(rest) == 1:
        return slice_to_fit(structure, merger.path, budget)
    legs = list(dict.fromkeys(leg for tensor in rest for leg in merger.legs[tensor]))
    order = search(merger.part(rest), sweeps, budget)
    return order._replace(path=merger.finished(rest, order.path), sliced=tuple(legs[leg] for leg in order.sliced))
