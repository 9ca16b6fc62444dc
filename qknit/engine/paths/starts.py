"""Cheap contraction orders from which the search starts, and the splicing of paths."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from math import prod

from qknit.engine.graph.network import EinsumSpec, PairList

_LARGEST_GREEDY = 2500  # tensors
_LOCAL = 8  # a leg on more tensors than this does not make them neighbours


def greedy(structure: EinsumSpec) -> PairList:
    """cotengra's greedy order."""
    merger = Merger(structure)
    # cotengra slows quadratically past a few thousand tensors, so a larger network is first halved patch by patch.
    while len(merger.legs) > _LARGEST_GREEDY:
        nearby = merger.neighbours_first()
        for start in range(0, len(nearby), _LARGEST_GREEDY):
            patch = nearby[start : start + _LARGEST_GREEDY]
            merger.follow(patch, _greedy(merger.part(patch))[: len(patch) // 2])
    rest = list(merger.legs)
    return merger.finished(rest, _greedy(merger.part(rest)))


def _greedy(structure: EinsumSpec) -> PairList:
    # This entry point is pure Python, so the path does not depend on which accelerators are installed.
    from cotengra.pathfinders.path_basic import optimize_greedy

    inputs, output, sizes, _ = structure
    path: PairList = optimize_greedy(inputs, output, dict(enumerate(sizes)), simplify=False, use_ssa=True)
    return path


def sweep(ranks: Sequence[float]) -> PairList:
    """Take up the tensors one by one, in order of rank."""
    first, *rest = sorted(range(len(ranks)), key=ranks.__getitem__)
    return [(len(ranks) + step - 1 if step else first, tensor) for step, tensor in enumerate(rest)]


class Merger:
    """A network in which tensors are being merged, with the path so far."""

    def __init__(self, structure: EinsumSpec):
        self.structure = structure
        self.path: list[tuple[int, int]] = []
        self.legs = dict(enumerate(structure.inputs))  # of the tensors that are left
        self.per_row = list(structure.per_row)
        self.origin = list(range(len(structure.inputs)))  # the input that each tensor grew from
        self._uses = Counter(leg for legs in (*structure.inputs, structure.output) for leg in legs)

    def size(self, legs: Sequence[int]) -> int:
        return prod(map(self.structure.sizes.__getitem__, legs))

    def outer_legs(self, members: Sequence[int]) -> tuple[int, ...]:
        """The legs that would be left after merging these tensors."""
        inside = Counter(leg for member in members for leg in self.legs[member])
        return tuple(leg for leg, count in inside.items() if count < self._uses[leg])

    def part(self, members: Sequence[int]) -> EinsumSpec:
        inputs = [self.legs[member] for member in members]
        sizes: dict[Hashable, int] = {leg: self.structure.sizes[leg] for legs in inputs for leg in legs}
        return EinsumSpec.of(inputs, self.outer_legs(members), sizes, [self.per_row[member] for member in members])

    def follow(self, members: Sequence[int], path: PairList) -> None:
        """Merge ``members`` by a path of their own."""
        number = list(members)
        for left, right in path:
            number.append(self.merge(number[left], number[right]))

    def finished(self, members: Sequence[int], path: PairList) -> PairList:
        """The whole path, if the last tensors are merged by this one. Their legs, which may be many, are not needed."""
        number = [*members, *range(len(self.origin), len(self.origin) + len(path))]
        return [*self.path, *((number[left], number[right]) for left, right in path)]

    def merge(self, host: int, guest: int) -> int:
        legs = self._merged_legs(host, guest)
        for leg in self.legs.pop(host) + self.legs.pop(guest):
            self._uses[leg] -= 1
        for leg in legs:
            self._uses[leg] += 1
        self.path.append((host, guest))
        self.per_row.append(self.per_row[host] or self.per_row[guest])
        self.origin.append(self.origin[host])
        self.legs[len(self.origin) - 1] = legs
        return len(self.origin) - 1

    def absorb_small(self) -> None:
        """Merge each vector and matrix into a neighbour that it does not enlarge, which leaves less to search."""
        holders = self._holders()
        waiting = list(self.legs)
        for guest in waiting:
            if not 0 < len(self.legs.get(guest, ())) <= 2:
                continue
            neighbours = [host for leg in self.legs[guest] if len(holders[leg]) <= _LOCAL for host in holders[leg]]
            for host in neighbours:
                if host == guest or self.per_row[guest] > self.per_row[host]:
                    continue
                if self.size(self._merged_legs(host, guest)) <= self.size(self.legs[host]):
                    for tensor in (host, guest):
                        for leg in self.legs[tensor]:
                            del holders[leg][tensor]
                    waiting.append(self.merge(host, guest))
                    for leg in self.legs[waiting[-1]]:
                        holders[leg][waiting[-1]] = None
                    break

    def neighbours_first(self) -> list[int]:
        """The tensors that are left, breadth first."""
        holders, found = self._holders(), dict[int, None]()
        for root in self.legs:
            queue = [root] * (root not in found)
            found[root] = None
            for tensor in queue:
                for leg in self.legs[tensor]:
                    fresh = [other for other in holders.pop(leg, ()) if other not in found]
                    if len(fresh) <= _LOCAL:
                        queue += fresh
                        found.update(dict.fromkeys(fresh))
        return list(found)

    def _holders(self) -> dict[int, dict[int, None]]:
        holders: dict[int, dict[int, None]] = defaultdict(dict)
        for tensor, legs in self.legs.items():
            for leg in legs:
                holders[leg][tensor] = None
        return holders

    def _merged_legs(self, host: int, guest: int) -> tuple[int, ...]:
        a, b = self.legs[host], self.legs[guest]
        return tuple(leg for leg in dict.fromkeys(a + b) if self._uses[leg] > (leg in a) + (leg in b))
