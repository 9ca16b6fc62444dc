"""Which part of a program each kind of contraction step works on.

A node of the graph cannot say that, because equal work in many places is one node, and an ordinary run keeps no record
of it. So the networks are built a second time, on a traced graph, and contracted along the paths that the cache holds.

A path is a tree, whose leaves are the network's tensors. A step *covers* the leaves below it, and so their qubits,
lines and fragments. The products that prepare a leaf, such as putting a gate's angles in, cover that leaf.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from qknit.engine.graph.contract import ContractedNetwork
from qknit.engine.graph.nodes import Graph, Kind, Node
from qknit.engine.paths.planner import Planner
from qknit.methods.exact import ExactMethod
from qknit.network.braket import Origin
from qknit.network.feed import Feed


class StepKind(NamedTuple):
    """What the steps have in common that a report counts together. The sizes are in entries."""

    multiply_adds: int
    larger_size: int  # of the first operand
    smaller_size: int  # of the second
    result_size: int
    routine: str = ""  # the description of a step that is a routine, and so has no second operand

    @classmethod
    def of(cls, product: Node) -> "StepKind":
        """The kind of a product node."""
        larger, smaller = product.operands
        return cls(
            multiply_adds=product.pattern.multiply_adds,
            larger_size=larger.size,
            smaller_size=smaller.size,
            result_size=product.size,
        )

    @classmethod
    def of_routine(cls, node: Node, float_bytes: int) -> "StepKind":
        """The kind of a routine's node."""
        (operand,) = node.operands
        return cls(
            multiply_adds=node.routine.cost(float_bytes, reverse=False).multiply_adds,
            larger_size=max(operand.size, node.size),
            smaller_size=1,
            result_size=node.size,
            routine=node.routine.description,
        )


@dataclass
class Place:
    """A part of a program."""

    qubits: set[int] = field(default_factory=set)
    lines: set[int] = field(default_factory=set)
    fragments: set[int] = field(default_factory=set)

    def include(self, other: "Place") -> None:
        """Grow to cover another place too."""
        self.qubits |= other.qubits
        self.lines |= other.lines
        self.fragments |= other.fragments


@dataclass
class StepPlaces:
    """Where all the steps of one kind are, taken together."""

    whole: Place = field(default_factory=Place)  # what both operands cover
    # What the operand with fewer leaves covers. In a sweep through the circuit the other operand is everything so far,
    # so this is the part at which the step happens.
    added: Place = field(default_factory=Place)


def places_of(method: ExactMethod, kinds: Collection[StepKind]) -> dict[StepKind, StepPlaces]:
    """Where the steps of each of these kinds are, in the contraction that the method has planned."""
    planner, outputs = traced_plan(method)
    places = {kind: StepPlaces() for kind in kinds}

    def include(kind: StepKind | None, place: Place) -> None:
        if kind is not None and kind in places:
            places[kind].whole.include(place)
            places[kind].added.include(place)

    trees: dict[Node, _Tree] = {}  # by result
    for contracted in planner.trace:
        tree = _Tree(contracted, trees, planner.routine_origins)
        for kind, tensors in tree.tensors_by_kind(kinds).items():
            places[kind].whole.include(tree.place_of(tensors))
            places[kind].added.include(tree.place_of(tree.added_in(tensor) for tensor in tensors))

        result = contracted.result
        if result not in outputs:  # a state vector, which later networks measure
            trees[_unconjugated(result)] = tree
        elif _scaling_of(result) in kinds:
            include(_scaling_of(result), tree.place)

    for node, origins in planner.routine_origins.items():
        place = Place()
        for origin in origins:
            if isinstance(origin, Origin):
                place.include(Place(set(origin.qubits), set(origin.lines), {origin.fragment}))
        include(StepKind.of_routine(node, planner.float_bytes), place)
        if node in outputs:
            include(_scaling_of(node), place)
    return places


def _scaling_of(output: Node) -> StepKind | None:
    """Compiling scales an output by 1, where that is needed to make it complex or to give it to every row."""
    if output.per_row and not output.real:
        return None
    return StepKind(multiply_adds=output.size, larger_size=output.size, smaller_size=1, result_size=output.size)


def traced_plan(method: ExactMethod) -> tuple[Planner, set[Node]]:
    """The method's networks again, on a traced graph, and their outputs. The budget is the same, so the paths are."""
    program = method.task.program
    original = method.evaluator.planned.planner
    graph = Graph(is_traced=True)
    planner = Planner(graph, original.budget, original.cache, method.settings.resources.dtype)
    outputs = method.quantities.add_networks(planner, Feed(graph, program.source, frozenset()))
    return planner, set(outputs)


class _Tree:
    """One network's contraction. Its tensors are numbered as in a path: the leaves, and then each step's result.

    ``earlier`` has the trees of the networks before it, by their results. One of them may be a leaf here, as a state
    vector is in the network that measures it. So may one of the nodes of ``routines``, which has their origins.
    """

    def __init__(
        self, contracted: ContractedNetwork, earlier: dict[Node, "_Tree"], routines: dict[Node, Sequence[object]]
    ):
        network = contracted.network
        self._nodes = [tensor.node for tensor in contracted.tensors]
        self._pairs = contracted.pairs
        self._leaves = len(self._nodes) - len(self._pairs)
        self._origins = dict(enumerate(network.origins))

        self._subtrees: dict[int, _Tree] = {}  # by leaf
        for leaf, tensor in enumerate(network.tensors):
            result = _unconjugated(tensor.node)
            if self._origins[leaf] is None and result in earlier:
                self._subtrees[leaf] = earlier[result]
            elif result in routines:
                self._origins[leaf] = routines[result][0]

        # How many leaves are below each tensor.
        self._leaf_counts = [1] * self._leaves
        for leaf, subtree in self._subtrees.items():
            self._leaf_counts[leaf] = subtree._leaf_counts[-1]
        for left, right in self._pairs:
            self._leaf_counts.append(self._leaf_counts[left] + self._leaf_counts[right])

    @cached_property
    def place(self) -> Place:
        """What the whole network covers."""
        return self.place_of(range(self._leaves))

    def tensors_by_kind(self, kinds: Collection[StepKind]) -> dict[StepKind, list[int]]:
        """For each of these kinds that occurs, the tensors in whose making it does."""
        tensors_of = defaultdict(list)
        for tensor in range(len(self._nodes)):
            for product in self._products_that_make(tensor):
                kind = StepKind.of(product)
                if kind in kinds:
                    tensors_of[kind].append(tensor)
        return tensors_of

    def added_in(self, tensor: int) -> int:
        """Of a step's two operands, the one with fewer leaves. For a leaf, the leaf itself."""
        return min(self._operands(tensor), key=self._leaf_counts.__getitem__, default=tensor)

    def place_of(self, tensors: Iterable[int]) -> Place:
        """What these tensors cover together."""
        place = Place()
        seen = set()
        waiting = list(tensors)
        while waiting:
            tensor = waiting.pop()
            if tensor in seen:
                continue
            seen.add(tensor)
            waiting += self._operands(tensor)
            origin = self._origins.get(tensor)
            if isinstance(origin, Origin):
                place.qubits.update(origin.qubits)
                place.lines.update(origin.lines)
                place.fragments.add(origin.fragment)
            elif tensor in self._subtrees:
                place.include(self._subtrees[tensor].place)
        return place

    def _operands(self, tensor: int) -> tuple[int, ...]:
        if tensor < self._leaves:
            return ()
        return self._pairs[tensor - self._leaves]

    def _products_that_make(self, tensor: int) -> Iterator[Node]:
        """The product nodes between a tensor and its operands: the step, and any rescaling.

        For a leaf they are all those that build it, unless an earlier network did.
        """
        given = [self._nodes[operand] for operand in self._operands(tensor)]
        if tensor in self._subtrees:
            given.append(self._subtrees[tensor]._nodes[-1])
        seen = {_unconjugated(node) for node in given}
        waiting = [self._nodes[tensor]]
        while waiting:
            node = _unconjugated(waiting.pop())
            if node in seen:
                continue
            seen.add(node)
            waiting += node.operands
            if node.kind is Kind.PRODUCT:
                yield node


def _unconjugated(node: Node) -> Node:
    """The node that does the work, which for a tensor of the bra is often the ket's."""
    return node.operands[0] if node.kind is Kind.CONJUGATE else node
