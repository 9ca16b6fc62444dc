"""A tensor network, an order in which to contract it, and the graph nodes that follow from both."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from qknit.engine.graph.nodes import Graph, Node, Tensor

PairList: TypeAlias = Sequence[tuple[int, int]]  # step k makes tensor number (inputs + k)


@dataclass(frozen=True)
class Network:
    """Tensors joined by legs. A leg may be on any number of tensors, and is summed unless it is an output."""

    tensors: Sequence[Tensor]
    output: tuple[Hashable, ...] = ()
    groups: Sequence[int] = ()  # if given, the tensors of each group are contracted with each other first
    sweeps: Sequence[Sequence[float]] = ()  # hints: each ranks the tensors in an order worth trying


class EinsumSpec(NamedTuple):
    """All that a planner needs of a network, with legs numbered as they first appear."""

    inputs: tuple[tuple[int, ...], ...]
    output: tuple[int, ...]
    sizes: tuple[int, ...]
    per_row: tuple[bool, ...]

    @classmethod
    def of(
        cls,
        inputs: Sequence[Sequence[Hashable]],
        output: Sequence[Hashable],
        sizes: dict[Hashable, int],
        per_row: Sequence[bool],
    ) -> "EinsumSpec":
        number: dict[Hashable, int] = {}
        numbered = tuple(tuple(dict.fromkeys(number.setdefault(leg, len(number)) for leg in legs)) for legs in inputs)
        outputs = tuple(sorted(number[leg] for leg in output))
        return cls(numbered, outputs, tuple(sizes[leg] for leg in number), tuple(per_row))


class ContractionPath(NamedTuple):
    """How to contract a structure."""

    path: PairList
    sliced: tuple[int, ...]
    work: float  # over all slices, in the planner's units
    largest: float  # entries of the largest tensor made
    effort: int  # moves that the search spent


def leg_sizes(network: Network) -> dict[Hashable, int]:
    """Each leg's size, in order of first appearance."""
    return {leg: size for node, legs in network.tensors for leg, size in zip(legs, node.shape, strict=True)}


def spec_of(network: Network) -> EinsumSpec:
    tensors = network.tensors
    return EinsumSpec.of(
        [t.legs for t in tensors], network.output, leg_sizes(network), [t.node.per_row for t in tensors]
    )


def contract(
    graph: Graph, network: Network, order: ContractionPath, drift_limit: int, roots: dict[Node, None] | None = None
) -> Node:
    """The node of the contracted network. No product spans more than ``drift_limit`` tensors without a rescaling.

    The node of each whole group is added to ``roots``.
    """
    tensors = _slice(graph, network, order.sliced)
    path = order.path
    while len(tensors) < 2:
        tensors.append(Tensor(graph.constant(1), ()))
        path = [(0, 1)]
    uses = Counter(leg for tensor in tensors for leg in set(tensor.legs))
    uses.update(network.output)
    drift = [1] * len(tensors)
    sizes = Counter(network.groups)
    members: list[tuple[int, int] | None] = [(group, 1) for group in network.groups] if len(sizes) > 1 else []
    for step, pair in enumerate(path, 1):
        for side in sorted(pair, key=drift.__getitem__, reverse=True):
            # Rescaling a small tensor is nearly free, so a large one is given longer to shrink first.
            node = tensors[side].node
            small = node.size <= 16 or 16 * node.size <= node.need
            if drift[pair[0]] + drift[pair[1]] > drift_limit or (small and 3 * drift[side] > drift_limit):
                tensors[side] = Tensor(graph.rescaled(node), tensors[side].legs)
                drift[side] = 1
        a, b = tensors[pair[0]], tensors[pair[1]]
        left, right = set(a.legs), set(b.legs)
        for leg in left & right:
            uses[leg] -= 1
        keep = {leg for leg in left | right if uses[leg] > 1}
        tensors.append(graph.product(a, b, keep, network.output if step == len(path) else ()))
        drift.append(drift[pair[0]] + drift[pair[1]])
        if members and roots is not None:
            x, y = members[pair[0]], members[pair[1]]
            members.append((x[0], x[1] + y[1]) if x and y and x[0] == y[0] else None)
            if (whole := members[-1]) and whole[1] == sizes[whole[0]]:
                roots[tensors[-1].node] = None
    return tensors[-1].node


def _slice(graph: Graph, network: Network, sliced: tuple[int, ...]) -> list[Tensor]:
    tensors = list(network.tensors)
    if sliced:
        legs = list(leg_sizes(network).items())
        slices = tuple(legs[number][1] for number in sliced)
        selectors = {legs[number][0]: graph.selector(slices, which) for which, number in enumerate(sliced)}
        for place, tensor in enumerate(network.tensors):
            for leg in dict.fromkeys(tensor.legs):
                if leg in selectors:
                    rest = set(tensors[place].legs) - {leg}
                    tensors[place] = graph.product(tensors[place], Tensor(selectors[leg], (leg,)), rest)
    return tensors
