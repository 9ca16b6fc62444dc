"""A network in the middle of its contraction, with the path so far.

It lets a path be put together from parts: some of the tensors are handed to a search as a network of their own, and
the path that comes back is followed here.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain
from math import prod
from typing import TypeAlias

from qknit.engine.graph.network import EinsumSpec, PairList, Sweep

_MOST_NEIGHBOURS = 8  # a leg on more tensors than this does not make them neighbours

# The tensors that have each leg. The inner dict is a set that keeps its order, so that the path repeats.
_TensorsByLeg: TypeAlias = dict[int, dict[int, None]]


class Merger:
    """Merges a network's tensors in pairs, keeping track of their legs alone. Tensors are numbered as in a path.

    Attributes
    ----------
    pairs
        The merges so far.
    """

    def __init__(self, spec: EinsumSpec):
        self.pairs: list[tuple[int, int]] = []
        self._sizes = spec.sizes
        self._legs = dict(enumerate(spec.inputs))  # of the tensors that remain
        # How many of those have each leg. The output counts as one more, so its legs are never summed.
        self._uses = Counter(chain(*spec.inputs, spec.output))
        # These two have an entry for every tensor so far.
        self._per_row = list(spec.per_row)
        self._first_input = list(range(len(spec.inputs)))  # the network's tensor from which it grew

    def remaining(self) -> list[int]:
        """The tensors that have not been merged into another."""
        return list(self._legs)

    def size(self, legs: Sequence[int]) -> int:
        """The entries of a tensor with these legs."""
        return prod(map(self._sizes.__getitem__, legs))

    def distinct_legs(self, tensors: Sequence[int]) -> list[int]:
        """The legs of these tensors, in order of first appearance, which is how `spec_of` numbers them."""
        return list(dict.fromkeys(self._all_legs(tensors)))

    def outer_legs(self, tensors: Sequence[int]) -> tuple[int, ...]:
        """The legs that would be left after merging these tensors."""
        uses_inside = Counter(self._all_legs(tensors))
        return tuple(leg for leg, uses in uses_inside.items() if uses < self._uses[leg])

    def spec_of(self, tensors: Sequence[int]) -> EinsumSpec:
        """These tensors as a network of their own, whose output is the legs that the rest needs."""
        sizes: dict[Hashable, int] = {leg: self._sizes[leg] for leg in self.distinct_legs(tensors)}
        return EinsumSpec.of(
            inputs=[self._legs[tensor] for tensor in tensors],
            output=self.outer_legs(tensors),
            sizes=sizes,
            per_row=[self._per_row[tensor] for tensor in tensors],
        )

    def sweeps_of(self, tensors: Sequence[int], sweeps: Sequence[Sweep]) -> list[Sweep]:
        """The whole network's sweeps, for these tensors alone. A merged tensor has the rank of its host."""
        inputs = [self._first_input[tensor] for tensor in tensors]
        return [[ranks[number] for number in inputs] for ranks in sweeps]

    def merge(self, host: int, guest: int) -> int:
        """Merge two tensors, and return the number of the result."""
        merged = len(self._first_input)
        merged_legs = self._merged_legs(host, guest)
        for leg in self._legs.pop(host) + self._legs.pop(guest):
            self._uses[leg] -= 1
        for leg in merged_legs:
            self._uses[leg] += 1
        self._legs[merged] = merged_legs
        self._per_row.append(self._per_row[host] or self._per_row[guest])
        self._first_input.append(self._first_input[host])
        self.pairs.append((host, guest))
        return merged

    def follow(self, tensors: Sequence[int], pairs: PairList) -> None:
        """Merge these tensors by a path that numbers them from 0, as `spec_of` does."""
        number_here = list(tensors)
        for left, right in pairs:
            number_here.append(self.merge(number_here[left], number_here[right]))

    def completed_path(self, tensors: Sequence[int], pairs: PairList) -> PairList:
        """The whole path, if the remaining tensors were merged as by `follow`.

        They are not really merged, because finding their legs takes long where those are many.
        """
        first_new = len(self._first_input)
        number_here = [*tensors, *range(first_new, first_new + len(pairs))]
        return self.pairs + [(number_here[left], number_here[right]) for left, right in pairs]

    def absorb_small(self) -> None:
        """Merge each vector and matrix into a neighbour that it does not enlarge, which leaves less to search."""
        tensors_by_leg = self._tensors_by_leg()
        queue = self.remaining()
        for guest in queue:  # the queue grows, since the result of a merge may be small too
            if guest not in self._legs or len(self._legs[guest]) not in (1, 2):
                continue
            host = self._host_for(guest, tensors_by_leg)
            if host is None:
                continue
            for tensor in (host, guest):
                for leg in self._legs[tensor]:
                    del tensors_by_leg[leg][tensor]
            merged = self.merge(host, guest)
            for leg in self._legs[merged]:
                tensors_by_leg[leg][merged] = None
            queue.append(merged)

    def breadth_first(self) -> list[int]:
        """The remaining tensors in breadth-first order, so that each stretch of the list is a patch of the network."""
        tensors_by_leg = self._tensors_by_leg()
        found: dict[int, None] = {}
        for root in self._legs:
            if root in found:
                continue
            found[root] = None
            queue = [root]
            for tensor in queue:
                for leg in self._legs[tensor]:
                    unseen = [other for other in tensors_by_leg.pop(leg, ()) if other not in found]
                    if len(unseen) <= _MOST_NEIGHBOURS:
                        queue += unseen
                        found.update(dict.fromkeys(unseen))
        return list(found)

    def _host_for(self, guest: int, tensors_by_leg: _TensorsByLeg) -> int | None:
        """The first neighbour that can take the guest in without growing, and without coming to depend on the row."""
        for leg in self._legs[guest]:
            neighbours = tensors_by_leg[leg]
            if len(neighbours) > _MOST_NEIGHBOURS:
                continue
            for host in neighbours:
                if host == guest or (self._per_row[guest] and not self._per_row[host]):
                    continue
                if self.size(self._merged_legs(host, guest)) <= self.size(self._legs[host]):
                    return host
        return None

    def _all_legs(self, tensors: Sequence[int]) -> Iterator[int]:
        """The legs of these tensors, each as often as it occurs."""
        return chain.from_iterable([self._legs[tensor] for tensor in tensors])

    def _tensors_by_leg(self) -> _TensorsByLeg:
        tensors_by_leg: _TensorsByLeg = defaultdict(dict)
        for tensor, legs in self._legs.items():
            for leg in legs:
                tensors_by_leg[leg][tensor] = None
        return tensors_by_leg

    def _merged_legs(self, host: int, guest: int) -> tuple[int, ...]:
        """Those of the two tensors' legs that something else has too."""
        host_legs = self._legs[host]
        guest_legs = self._legs[guest]
        kept = []
        for leg in dict.fromkeys(host_legs + guest_legs):
            uses_here = (leg in host_legs) + (leg in guest_legs)
            if self._uses[leg] > uses_here:
                kept.append(leg)
        return tuple(kept)
