"""The reverse pass, recorded as more steps of the same kinds as the forward pass.

The gradient is that of L = Re Σ cotangent · outputs. The *adjoint* of a tensor x, written x′, has x's shape and is
defined by dL = Re Σ x′ · dx. So an output's adjoint is its cotangent, and going through the nodes from last to first:

    forward                          reverse
    c[i,k] = Σⱼ a[i,j] · b[j,k]      a′[i,j] += Σₖ c′[i,k] · b[j,k]      b′[j,k] += Σᵢ c′[i,k] · a[i,j]
    c = conj(a)                      a′ += conj(c′)

The adjoint of a product is again a product, so the kernel needs to know nothing of gradients. A real tensor's adjoint
keeps only the real part. A rescaling factor counts as a constant, since it is divided out of the outputs again. A
routine has a reverse step of its own.

The reverse steps read forward values, which therefore stay in memory. Where that would overflow the processor's cache,
some values are dropped after their forward use, and computed again when the reverse pass reaches them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from qknit.engine.graph.nodes import Kind, Node, get_pattern
from qknit.engine.runtime.steps import Op, Slot, Stage, Step, forward_step

_CACHE_FLOATS = 24_000  # of each column of a tile, that a core's own cache roughly holds
_WORTHWHILE_SAVING = 16  # a subtree is worth dropping once it is this many times larger than its root


@dataclass
class ReversePass:
    """The two backward stages of a tape. Without a gradient, both are empty."""

    row_stage: Stage = field(default_factory=lambda: Stage(per_row=True))
    shared_stage: Stage = field(default_factory=lambda: Stage(per_row=False))
    row_variables: list[Node] = field(default_factory=list)  # whose adjoints are the row stage's results
    shared_variables: list[Node] = field(default_factory=list)  # whose adjoints are the shared stage's results


def record_reverse_pass(nodes: Sequence[Node], outputs: Sequence[Node], slots: dict[Node, Slot]) -> ReversePass:
    """The reverse pass of a forward pass that computes ``nodes`` in this order, and puts them in ``slots``.

    A node that is computed again gets a new slot, which takes the place of its first one in ``slots``.
    """
    dropped = _cheaper_to_recompute(nodes, outputs)
    rows = _StageRecorder(outputs, slots, dropped, per_row=True)
    rows.record(nodes)

    # Each column has its own adjoint of a shared tensor that it reads. The shared stage starts from their sum.
    border = [node for node in rows.adjoints if not node.per_row]
    rows.stage.summed_results = [rows.adjoints[node] for node in border]
    shared = _StageRecorder(border, slots, dropped=set(), per_row=False)
    shared.record(nodes)

    return ReversePass(
        row_stage=rows.stage,
        shared_stage=shared.stage,
        row_variables=rows.variables,
        shared_variables=shared.variables,
    )


class _StageRecorder:
    """Records the backward stage of the row nodes, or of the shared nodes.

    Parameters
    ----------
    starts
        The nodes whose adjoints are the stage's inputs.
    slots
        Where the forward pass put each node.
    dropped
        The nodes whose forward values were not kept.
    """

    def __init__(self, starts: Sequence[Node], slots: dict[Node, Slot], dropped: set[Node], *, per_row: bool):
        self.adjoints = {node: Slot(node, per_row) for node in starts}  # of the nodes that have been reached
        self.stage = Stage(per_row, inputs=list(self.adjoints.values()))
        self.variables: list[Node] = []  # whose adjoints are the stage's results
        self._slots = slots
        self._dropped = dropped

    def record(self, nodes: Sequence[Node]) -> None:
        """Pass the adjoints down from the last node to the first, so that each is complete before it is used."""
        per_row = self.stage.per_row
        for node in reversed(nodes):
            if node.per_row != per_row or not node.needs_gradient or node not in self.adjoints:
                continue
            if node.kind is Kind.VARIABLE:
                self.variables.append(node)
                self.stage.results.append(self.adjoints[node])
            for side, operand in enumerate(node.operands):
                if operand.needs_gradient:
                    self._pass_to_operand(node, side)

    def _pass_to_operand(self, node: Node, side: int) -> None:
        """Record the step that adds the node's share to the adjoint of its left operand (0) or its right one (1)."""
        steps = self.stage.steps
        operand = node.operands[side]
        # The first share overwrites the adjoint, which saves clearing it.
        accumulate = operand in self.adjoints
        if not accumulate:
            self.adjoints[operand] = Slot(operand, self.stage.per_row)
        target = self.adjoints[operand]

        if node.kind is Kind.CONJUGATE:
            steps.append(Step(Op.CONJUGATE, target, (self.adjoints[node],), accumulate=accumulate))
            return

        if node.kind is Kind.ROUTINE:
            if not accumulate:
                steps.append(Step(Op.ZERO, target, ()))
            given = (self._forward_value(operand), self._slots[node], self.adjoints[node])
            steps.append(Step(Op.REVERSE_ROUTINE, target, given, accumulate=True, routine=node.routine))
            return

        einsum = node.pattern
        labels_by_side = (einsum.left, einsum.right)
        labels = labels_by_side[side]
        sibling_labels = labels_by_side[1 - side]
        if not accumulate and len(set(labels)) < len(labels):
            # With a repeated label, as in a trace, the product writes only a diagonal. The rest has to be zero.
            steps.append(Step(Op.ZERO, target, ()))
            accumulate = True
        sibling = self._forward_value(node.operands[1 - side])
        reversed_einsum = get_pattern(einsum.out, sibling_labels, labels, einsum.sizes)
        operands = (self.adjoints[node], sibling)
        steps.append(Step(Op.PRODUCT, target, operands, pattern=reversed_einsum, accumulate=accumulate))

    def _forward_value(self, node: Node) -> Slot:
        """The slot of a node's forward value. If the value was dropped, the steps that restore it are recorded."""
        if node in self._dropped:
            self._recompute(node)
        return self._slots[node]

    def _recompute(self, node: Node) -> None:
        """Record the forward steps of a dropped node, after those of the dropped nodes that it is made from."""
        stack = [node]
        while stack:
            missing = [operand for operand in stack[-1].operands if operand in self._dropped]
            if missing:
                stack.append(missing[0])
                continue
            ready = stack.pop()
            self._dropped.remove(ready)
            # With a new slot, nothing reads the first one after its forward use, and so its room is given away.
            self._slots[ready] = Slot(ready, per_row=True)
            self.stage.steps.append(forward_step(ready, self._slots))


def _cheaper_to_recompute(nodes: Sequence[Node], outputs: Sequence[Node]) -> set[Node]:
    """The row nodes whose forward values are not worth keeping for the reverse pass.

    The graph is divided into subtrees, from the leaves up. A subtree ends where it has grown large and its root is
    small, or where it outgrows the cache. The root is always kept. The inside is dropped if the subtree fits in the
    cache, because computing it again is then faster than fetching it from main memory.
    """
    computed = [node for node in nodes if node.per_row and node.kind in (Kind.PRODUCT, Kind.CONJUGATE)]
    if sum(node.float_count for node in computed) <= 2 * _CACHE_FLOATS:
        return set()

    dropped: set[Node] = set()
    open_subtrees: dict[Node, int] = {}  # for each node of a subtree that has not ended, the floats in and below it
    for node in computed:
        floats = node.float_count + sum(open_subtrees.get(operand, 0) for operand in node.operands)
        fits_in_cache = floats <= _CACHE_FLOATS
        is_worth_ending = floats >= max(_CACHE_FLOATS // 4, _WORTHWHILE_SAVING * node.float_count)
        if fits_in_cache and not is_worth_ending:
            open_subtrees[node] = floats
            continue
        inside = _end_subtree(node, open_subtrees)
        if fits_in_cache:
            dropped.update(inside)
    return dropped.difference(outputs)


def _end_subtree(root: Node, open_subtrees: dict[Node, int]) -> list[Node]:
    """Take the nodes below a root out of ``open_subtrees``, and return them."""
    inside = []
    to_visit = list(root.operands)
    while to_visit:
        node = to_visit.pop()
        if open_subtrees.pop(node, 0):
            inside.append(node)
            to_visit.extend(node.operands)
    return inside
