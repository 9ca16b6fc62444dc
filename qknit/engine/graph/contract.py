"""Follows a path through a network, and adds a product to the graph for each step.

A product of many tensors can leave the range of a float: each factor may halve it, as it does in the amplitude of
hundreds of qubits. So a tensor is rescaled now and then. Its *drift* is the number of the network's tensors that have
been multiplied into it since the last rescaling, and is never allowed past a limit.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from qknit.engine.graph.network import ContractionPath, Network, PairList, leg_sizes
from qknit.engine.graph.nodes import Graph, Node, Tensor

# Rescaling a small tensor is nearly free, so that is done early, which spares the large ones.
_SMALL_SIZE = 16  # a tensor is small with this many entries, or if one on the way to it had this many times more
_EARLY_FACTOR = 3  # a small tensor is rescaled this many times sooner than the limit demands


class ContractedNetwork(NamedTuple):
    """A network, and the nodes that contract it."""

    network: Network
    pairs: PairList
    sliced: tuple[int, ...]  # the legs, as `EinsumSpec` numbers them
    # As the pairs number them: the network's tensors, and then each step's. They are in the form in which they are
    # used, which is after any slicing and rescaling.
    tensors: list[Tensor]
    group_roots: list[Node]  # the tensor of each group that the path contracts on its own

    @property
    def result(self) -> Node:
        """The value of the whole network."""
        return self.tensors[-1].node


def contract(graph: Graph, network: Network, path: ContractionPath, drift_limit: int) -> ContractedNetwork:
    """Add the network's contraction to the graph. No product spans more than ``drift_limit`` tensors unrescaled."""
    tensors = _sliced_tensors(graph, network, path.sliced)
    pairs = path.pairs
    while len(tensors) < 2:  # it takes a product to sum a lone tensor's legs, and to put the others in order
        tensors.append(Tensor(graph.constant(1), ()))
        pairs = [(0, 1)]

    # How many of the remaining tensors have each leg. The output counts as one more, so its legs are never summed.
    uses = Counter(leg for tensor in tensors for leg in set(tensor.legs))
    uses.update(network.output)
    drifts = [1] * len(tensors)
    products = []
    for step, (left, right) in enumerate(pairs, 1):
        if _EARLY_FACTOR * max(drifts[left], drifts[right]) > drift_limit:
            _rescale_operands(graph, tensors, drifts, (left, right), drift_limit)

        left_legs = set(tensors[left].legs)
        right_legs = set(tensors[right].legs)
        for leg in left_legs & right_legs:
            uses[leg] -= 1
        still_needed = {leg for leg in left_legs | right_legs if uses[leg] > 1}

        out_legs = network.output if step == len(pairs) else ()
        product = graph.product(tensors[left], tensors[right], still_needed, out_legs)
        tensors.append(product)
        drifts.append(drifts[left] + drifts[right])
        products.append(product.node)

    group_roots = [products[step] for step in _steps_that_finish_a_group(network.groups, pairs)]
    return ContractedNetwork(network=network, pairs=pairs, sliced=path.sliced, tensors=tensors, group_roots=group_roots)


def _rescale_operands(
    graph: Graph, tensors: list[Tensor], drifts: list[int], pair: tuple[int, int], drift_limit: int
) -> None:
    """Replace those of a step's operands that are due by their rescaled forms, the one with more drift first."""
    left, right = pair
    for operand in sorted(pair, key=drifts.__getitem__, reverse=True):
        node, legs = tensors[operand]
        must_rescale = drifts[left] + drifts[right] > drift_limit
        is_small = node.size <= _SMALL_SIZE or _SMALL_SIZE * node.size <= node.peak_size
        if must_rescale or (is_small and _EARLY_FACTOR * drifts[operand] > drift_limit):
            tensors[operand] = Tensor(graph.rescaled(node), legs)
            drifts[operand] = 1


def _sliced_tensors(graph: Graph, network: Network, sliced: tuple[int, ...]) -> list[Tensor]:
    """The network's tensors, with each sliced leg removed by a product with its selector."""
    tensors = list(network.tensors)
    if not sliced:
        return tensors

    size_of = leg_sizes(network)
    all_legs = list(size_of)
    sliced_legs = [all_legs[number] for number in sliced]
    slices = tuple(size_of[leg] for leg in sliced_legs)
    selectors = {leg: Tensor(graph.selector(slices, which), (leg,)) for which, leg in enumerate(sliced_legs)}
    for number, tensor in enumerate(network.tensors):
        for leg in dict.fromkeys(tensor.legs):
            if leg in selectors:
                other_legs = set(tensors[number].legs) - {leg}
                tensors[number] = graph.product(tensors[number], selectors[leg], other_legs)
    return tensors


def _steps_that_finish_a_group(groups: Sequence[int], pairs: PairList) -> list[int]:
    """The steps whose result is made of all the tensors of one group, and of no others."""
    group_sizes = Counter(groups)
    if len(group_sizes) < 2:
        return []
    group_of: list[int | None] = list(groups)  # by tensor; None for a product that mixes groups
    member_counts = [1] * len(groups)
    steps = []
    for step, (left, right) in enumerate(pairs):
        group = group_of[left] if group_of[left] == group_of[right] else None
        member_count = member_counts[left] + member_counts[right]
        group_of.append(group)
        member_counts.append(member_count)
        if group is not None and member_count == group_sizes[group]:
            steps.append(step)
    return steps
