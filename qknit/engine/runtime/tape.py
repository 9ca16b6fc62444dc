"""A graph flattened to lists of steps on addressed memory, with the reverse pass as more steps of the same kind.

There are two memories. The shared one holds what no row affects and is computed once per call. The row memory
holds one row, or one tile of rows. Addresses count real numbers, and a complex entry takes two.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from qknit.engine.graph.nodes import Graph, Kind, Node, Pattern, pattern
from qknit.engine.runtime.arena import Arena

_CACHE_UNITS = 24_000  # vectors that a core's own cache roughly holds


class Op(IntEnum):
    CONJUGATE = 0
    GAUGE = 1
    ZERO = 2
    PRODUCT = 3


class Slot:
    """Room for one tensor."""

    __slots__ = ("address", "per_row", "real", "units")

    def __init__(self, like: Node, per_row: bool):
        self.units, self.real, self.per_row, self.address = like.units, like.real, per_row, -1


class Step(NamedTuple):
    op: Op
    out: Slot
    operands: tuple[Slot, ...]
    pattern: Pattern | None = None
    accumulate: bool = False


@dataclass
class Stage:
    """Steps, with the slots that are filled before them and those that are read after them."""

    per_row: bool
    loads: list[Slot] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    stores: list[Slot] = field(default_factory=list)
    sums: list[Slot] = field(default_factory=list)  # read after the steps too, but summed over the rows

    @property
    def macs(self) -> int:
        return sum(step.pattern.macs for step in self.steps if step.pattern)

    @property
    def loaded_units(self) -> int:
        return sum(slot.units for slot in self.loads)

    @property
    def stored_units(self) -> int:
        return sum(slot.units for slot in self.stores)


class Tape:
    """The steps for outputs that are complex, depend on the row, and are sliced alike.

    ==================  ===================================  ==============================================
    Stage               Loads                                Stores
    ==================  ===================================  ==============================================
    ``setup``           constants, shared variables          shared gauges
    ``forward``         row variables, selectors             outputs, row gauges
    ``backward``        the outputs' cotangents              row variables' adjoints; it sums the border's
    ``setup_backward``  the border's adjoints, summed        shared variables' adjoints
    ==================  ===================================  ==============================================

    The border is the shared tensors that row steps read.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Node], gradient: bool):
        self.outputs, self.gradient, self.slices = outputs, gradient, outputs[0].slices
        self.feed_units = dict(graph.feed_units)
        self.setup, self.forward = Stage(per_row=False), Stage(per_row=True)
        self.backward, self.setup_backward = Stage(per_row=True), Stage(per_row=False)
        self.nodes = schedule(outputs)
        self._slots = {node: Slot(node, node.per_row) for node in self.nodes}
        self._record_forward()
        self.differentiated: dict[bool, list[Node]] = {False: [], True: []}  # variables, by per_row
        if gradient:
            self._record_backward()
        self.units = self._allocate()  # of each memory, by per_row

    def leaves(self, kind: Kind, per_row: bool) -> list[Node]:
        return [node for node in self.nodes if node.kind is kind and node.per_row == per_row]

    def gauge_powers(self, output: Node) -> Counter[Node]:
        """How many times each gauge has been multiplied into an output."""
        powers: Counter[Node] = Counter()
        waiting = list(output.gauges)
        while waiting:
            gauge = waiting.pop()
            powers[gauge] += 1
            waiting.extend(gauge.gauges)
        return powers

    def _record_forward(self) -> None:
        slots = self._slots
        for node in self.nodes:
            if node.operands:
                (self.forward if node.per_row else self.setup).steps.append(self._step(node))
        for stage, fixed in ((self.setup, Kind.CONSTANT), (self.forward, Kind.SELECTOR)):
            leaves = self.leaves(Kind.VARIABLE, stage.per_row) + self.leaves(fixed, stage.per_row)
            stage.loads = [slots[node] for node in leaves]
            results = [*(self.outputs if stage.per_row else ()), *self.leaves(Kind.GAUGE, stage.per_row)]
            stage.stores = [slots[node] for node in results]

    def _step(self, node: Node) -> Step:
        operands = tuple([self._slots[operand] for operand in node.operands])
        return Step(
            Op[node.kind.name], self._slots[node], operands, node.pattern if node.kind is Kind.PRODUCT else None
        )

    def _value(self, node: Node) -> Slot:
        """A forward value for the reverse pass, computed again if it was not kept."""
        stack = [node] * (node in self._dropped)
        while stack:
            if missing := [operand for operand in stack[-1].operands if operand in self._dropped]:
                stack.append(missing[0])
                continue
            self._dropped.remove(again := stack.pop())
            self._slots[again] = Slot(again, True)
            self.backward.steps.append(self._step(again))
        return self._slots[node]

    def _record_backward(self) -> None:
        self._dropped = _cheaper_to_recompute(self.nodes, self.outputs)
        adjoints = {output: Slot(output, True) for output in self.outputs}
        self.backward.loads = list(adjoints.values())
        self._reverse(self.backward, adjoints)
        border = [node for node in adjoints if not node.per_row]
        self.backward.sums = [adjoints[node] for node in border]
        adjoints = {node: Slot(node, False) for node in border}
        self.setup_backward.loads = list(adjoints.values())
        self._reverse(self.setup_backward, adjoints)

    def _reverse(self, stage: Stage, adjoints: dict[Node, Slot]) -> None:
        for node in reversed(self.nodes):
            if node.per_row != stage.per_row or not node.varies or node not in adjoints:
                continue
            if node.kind is Kind.VARIABLE:
                self.differentiated[stage.per_row].append(node)
                stage.stores.append(adjoints[node])
            for side, operand in enumerate(node.operands):
                if not operand.varies:
                    continue
                accumulate = operand in adjoints
                target = adjoints.setdefault(operand, Slot(operand, stage.per_row))
                if node.kind is Kind.CONJUGATE:
                    stage.steps.append(Step(Op.CONJUGATE, target, (adjoints[node],), None, accumulate))
                    continue
                # A product is linear in each operand: the adjoint is the parent's adjoint times the sibling.
                einsum = node.pattern
                own, other = (einsum.right, einsum.left) if side else (einsum.left, einsum.right)
                if len(set(own)) < len(own) and not accumulate:  # a repeated leg writes only a diagonal
                    stage.steps.append(Step(Op.ZERO, target, ()))
                    accumulate = True
                operands = adjoints[node], self._value(node.operands[1 - side])
                reverse = pattern(einsum.out, other, own, einsum.sizes)
                stage.steps.append(Step(Op.PRODUCT, target, operands, reverse, accumulate))

    def _allocate(self) -> dict[bool, int]:
        events: list[Sequence[Slot]] = []
        for stage in (self.setup, self.forward, self.backward, self.setup_backward):
            events += [stage.loads, *((step.out, *step.operands) for step in stage.steps), stage.stores + stage.sums]
        last_use = {slot: time for time, slots in enumerate(events) for slot in slots}
        arenas = {False: Arena(), True: Arena()}
        for time, slots in enumerate(events):
            for slot in slots:
                if slot.address < 0:
                    slot.address = arenas[slot.per_row].take(slot.units)
            for slot in slots:
                if last_use[slot] == time:
                    last_use[slot] = -1
                    arenas[slot.per_row].release(slot.address, slot.units)
        return {per_row: arena.top for per_row, arena in arenas.items()}


def _cheaper_to_recompute(nodes: Sequence[Node], outputs: Sequence[Node]) -> set[Node]:
    """The insides of subtrees that fit in cache and end in a small tensor, if the whole pass would not fit."""
    computed = [node for node in nodes if node.per_row and node.operands and node.kind is not Kind.GAUGE]
    dropped: set[Node] = set()
    if sum(node.units for node in computed) <= 2 * _CACHE_UNITS:
        return dropped
    pending: dict[Node, int] = {}  # the units of a node and of those below it, down to the nearest kept ones
    for node in computed:
        pending[node] = node.units + sum(pending.get(operand, 0) for operand in node.operands)
        if pending[node] > _CACHE_UNITS or pending[node] >= max(_CACHE_UNITS // 4, 16 * node.units):
            fits, inside = pending.pop(node) <= _CACHE_UNITS, list(node.operands)
            for inner in inside:
                if pending.pop(inner, 0):
                    inside += inner.operands
                    dropped.update([inner] * fits)
    return dropped.difference(outputs)


def schedule(outputs: Sequence[Node], given: Sequence[Node] = ()) -> list[Node]:
    """The nodes that the outputs need, operands first. The hungrier operand goes first, so less waits in memory."""
    done = dict.fromkeys(given)
    stack = [output for output in reversed(outputs) if output not in done]
    while stack:
        missing = [operand for operand in stack[-1].operands if operand not in done]
        if missing:
            stack.append(missing[0] if missing[0].need >= missing[-1].need else missing[-1])
        else:
            done[stack.pop()] = None
    return list(done)[len(given) :]
