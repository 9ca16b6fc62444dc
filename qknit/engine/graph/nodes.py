"""A graph of pairwise products of tensors, in which equal work is one node.

Asking a `Graph` twice for the same constant or the same product gives the same node, so it is computed once. That
sharing is what lets one ket serve as its own bra, and lets many observables share the gates that they have in common.

A graph is evaluated for many *rows* at a time: rows of inputs, circuits of a device, or slices of one contraction.
Its variables are read from two *feeds* of real numbers: the shared feed, which is the same for all rows, and the row
feed, which has a column for each. A node's shape never includes the axis of rows.
"""

from collections.abc import Container, Hashable, Sequence
from enum import Enum, auto
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.routine import Routine

NO_LEG = -1  # the offset of the selector that picks from no leg, and is the scalar 1


class Kind(Enum):
    """How a node gets its value."""

    CONSTANT = auto()
    VARIABLE = auto()  # read from a feed
    SELECTOR = auto()  # a one-hot vector that picks one slice of a leg
    PRODUCT = auto()  # an einsum of its two operands
    CONJUGATE = auto()  # the complex conjugate of its operand
    RESCALE = auto()  # the power of two that brings its operand's largest entry near 1
    ROUTINE = auto()  # what a `Routine` makes of its operand


class Pattern:
    """An einsum of two operands, with numbers for labels. Patterns are compared by identity; see `get_pattern`.

    The product of a 2 × 3 and a 3 × 4 matrix has left (0, 1), right (1, 2), out (0, 2) and sizes (2, 3, 4).
    """

    __slots__ = ("left", "multiply_adds", "out", "right", "shape", "sizes")

    def __init__(self, left: tuple[int, ...], right: tuple[int, ...], out: tuple[int, ...], sizes: tuple[int, ...]):
        self.left = left  # the label of each axis of the first operand
        self.right = right  # of the second
        self.out = out  # of the result
        self.sizes = sizes  # by label
        self.shape = tuple(sizes[label] for label in out)  # of the result
        self.multiply_adds = prod(sizes)


@lru_cache(maxsize=1 << 14)
def get_pattern(left: tuple[int, ...], right: tuple[int, ...], out: tuple[int, ...], sizes: tuple[int, ...]) -> Pattern:
    """The one object for this einsum, so that whatever is worked out for a pattern is worked out once."""
    return Pattern(left, right, out, sizes)


class Node:
    """A tensor that the graph can compute. Only a `Graph` makes nodes, and they are compared by identity."""

    __slots__ = (
        "data",
        "kind",
        "needs_gradient",
        "number",
        "offset",
        "operands",
        "pattern",
        "peak_size",
        "per_row",
        "real",
        "rescalings",
        "routine",
        "shape",
        "size",
        "slices",
    )

    # Each of these is set only for the kinds that it names.
    data: Array  # of a constant: its entries
    offset: int  # of a variable: where it starts in its feed; of a selector: which of the sliced legs it picks from
    pattern: Pattern  # of a product
    routine: Routine  # of a routine

    def __init__(self, kind: Kind, number: int, shape: tuple[int, ...], operands: tuple["Node", ...] = ()):
        self.kind = kind
        self.number = number  # counts the graph's nodes as they are made
        self.shape = shape
        self.operands = operands
        self.size: int = prod(shape)  # how many entries it has

        # The rest is inherited from the operands.
        self.real: bool = True  # whether its entries are stored without an imaginary part
        self.per_row: bool = False  # whether it differs from row to row
        self.needs_gradient: bool = False  # whether the reverse pass goes through it
        self.slices: tuple[int, ...] = ()  # the sizes of the sliced legs that it depends on
        self.rescalings: tuple[Node, ...] = ()  # the nearest RESCALE nodes that have been multiplied into it
        self.peak_size: int = self.size  # the entries of the largest tensor on the way to it
        for operand in operands:
            self.real &= operand.real
            self.per_row |= operand.per_row
            self.needs_gradient |= operand.needs_gradient
            self.slices = self.slices or operand.slices
            self.rescalings += operand.rescalings
            self.peak_size = max(self.peak_size, operand.peak_size)

    @property
    def float_count(self) -> int:
        """How many real numbers it holds: one for a real entry, and two for a complex one."""
        return self.size if self.real else 2 * self.size


class Tensor(NamedTuple):
    """A node with a name on each axis. Axes of the same name, on one tensor or on several, are one *leg*."""

    node: Node
    legs: tuple[Hashable, ...]


class Graph:
    """Makes nodes, and returns the existing node when it is asked for the same thing again.

    Parameters
    ----------
    is_traced
        Whether those who build on the graph keep a record of where each tensor and each step comes from. A node cannot
        say that itself, since it may stand for equal work in many places. Only a report asks for it.

    Attributes
    ----------
    shared_feed_size, row_feed_size
        How many real numbers the variables so far take from the shared feed, and from one column of the row feed.
    """

    def __init__(self, is_traced: bool = False):
        self.is_traced = is_traced
        self.shared_feed_size = 0
        self.row_feed_size = 0
        self._known: dict[Hashable, Node] = {}  # every node but the variables, by what it is made from
        self._node_count = 0

    def constant(self, values: Array | complex) -> Node:
        """A fixed tensor. It is stored as real if it has no imaginary part, which makes its products cheaper."""
        data = np.asarray(values, complex)
        key = (data.shape, data.tobytes())
        node = self._known.get(key)
        if node is None:
            node = self._new_node(Kind.CONSTANT, data.shape)
            node.real = not data.imag.any()
            node.data = np.array(data.real if node.real else data, order="C")
            self._known[key] = node
        return node

    def complex_one(self) -> Node:
        """The number 1 stored as complex. Scaling a real node by it makes the node complex."""
        key = "complex one"
        node = self._known.get(key)
        if node is None:
            node = self._new_node(Kind.CONSTANT, ())
            node.real = False
            node.data = np.ones((), complex)
            self._known[key] = node
        return node

    def variable(
        self,
        shape: tuple[int, ...],
        *,
        per_row: bool,
        real: bool,
        needs_gradient: bool = False,
    ) -> Node:
        """A tensor of the next numbers of a feed. A complex entry takes two: its real part, then its imaginary part."""
        node = self._new_node(Kind.VARIABLE, shape)
        node.per_row = per_row
        node.real = real
        node.needs_gradient = needs_gradient
        if per_row:
            node.offset = self.row_feed_size
            self.row_feed_size += node.float_count
        else:
            node.offset = self.shared_feed_size
            self.shared_feed_size += node.float_count
        return node

    def selector(self, slices: tuple[int, ...], which: int) -> Node:
        """The one-hot vector for leg number ``which`` of some sliced legs, whose sizes are ``slices``.

        Slices run as extra rows, so a selector depends on the row. With `NO_LEG` it is the scalar 1, and scaling a node
        by that makes the node depend on the row.
        """
        key = (Kind.SELECTOR, slices, which)
        node = self._known.get(key)
        if node is None:
            shape = () if which == NO_LEG else (slices[which],)
            node = self._new_node(Kind.SELECTOR, shape)
            node.per_row = True
            node.slices = slices
            node.offset = which
            self._known[key] = node
        return node

    def conjugate(self, node: Node) -> Node:
        """The complex conjugate."""
        if node.real:
            return node
        if node.kind is Kind.CONJUGATE:
            return node.operands[0]
        key = (Kind.CONJUGATE, node)
        conjugate = self._known.get(key)
        if conjugate is None:
            conjugate = self._new_node(Kind.CONJUGATE, node.shape, (node,))
            self._known[key] = conjugate
        return conjugate

    def product(self, a: Tensor, b: Tensor, keep: Container[Hashable], out_legs: Sequence[Hashable] = ()) -> Tensor:
        """Multiply two tensors, and sum over every leg that is not in ``keep``.

        If ``out_legs`` is given, the result has those legs, in that order.
        """
        left, left_legs = a
        right, right_legs = b

        # conj(x)·conj(y) = conj(x·y), so a product of the bra can reuse the one that the ket has made.
        is_mirrored = (left.real or left.kind is Kind.CONJUGATE) and (right.real or right.kind is Kind.CONJUGATE)
        if is_mirrored:
            left = self.conjugate(left)
            right = self.conjugate(right)

        # The larger operand goes on the left, so that a·b and b·a are one node.
        if (left.size, left.number) < (right.size, right.number):
            left, right = right, left
            left_legs, right_legs = right_legs, left_legs

        size_of = dict(zip(left_legs + right_legs, left.shape + right.shape, strict=True))
        if not out_legs:
            # The larger operand's legs stay innermost, so that it and the result both stream through memory.
            of_left = dict.fromkeys(left_legs)
            out_legs = [leg for leg in dict.fromkeys(right_legs) if leg in keep and leg not in of_left]
            out_legs += [leg for leg in of_left if leg in keep]

        label_of = {leg: label for label, leg in enumerate(size_of)}.__getitem__
        einsum = get_pattern(
            tuple(map(label_of, left_legs)),
            tuple(map(label_of, right_legs)),
            tuple(map(label_of, out_legs)),
            tuple(size_of.values()),
        )
        node = self.by_pattern(left, right, einsum)
        if is_mirrored:
            node = self.conjugate(node)
        return Tensor(node, tuple(out_legs))

    def by_pattern(self, left: Node, right: Node, einsum: Pattern) -> Node:
        """The product of two nodes by exactly this einsum."""
        key = (left, right, einsum)
        node = self._known.get(key)
        if node is None:
            node = self._new_node(Kind.PRODUCT, einsum.shape, (left, right))
            node.pattern = einsum
            self._known[key] = node
        return node

    def by_routine(self, routine: Routine, operand: Node) -> Node:
        """What a routine makes of a node. A routine need not be linear, so the node must not be sliced or rescaled."""
        assert not operand.slices
        assert not operand.rescalings
        node = self._new_node(Kind.ROUTINE, routine.shape, (operand,))
        node.real = routine.real
        node.routine = routine
        return node

    def scaled(self, node: Node, factor: Node) -> Node:
        """The node times a scalar."""
        axes = tuple(range(len(node.shape)))
        return self.by_pattern(node, factor, get_pattern(axes, (), axes, node.shape))

    def rescaled(self, node: Node) -> Node:
        """The node times the power of two that brings it near 1, in each row, so that later products stay in range.

        The executor divides that power out of the final result. A power of two changes no digit.
        """
        if node.kind is Kind.CONJUGATE:
            return self.conjugate(self.rescaled(node.operands[0]))
        key = (Kind.RESCALE, node)
        rescaled = self._known.get(key)
        if rescaled is None:
            factor = self._new_node(Kind.RESCALE, (), (node,))
            factor.real = True
            factor.needs_gradient = False
            rescaled = self.scaled(node, factor)
            rescaled.rescalings = (factor,)
            self._known[key] = rescaled
        return rescaled

    def _new_node(self, kind: Kind, shape: tuple[int, ...], operands: tuple[Node, ...] = ()) -> Node:
        self._node_count += 1
        return Node(kind, self._node_count, shape, operands)
