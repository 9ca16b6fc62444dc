"""A graph of pairwise products, in which equal work is one node.

Sharing is what lets one ket serve as its own bra, and many observables share a prefix.
"""

from collections.abc import Container, Hashable, Sequence
from enum import Enum, auto
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array


class Kind(Enum):
    CONSTANT = auto()
    VARIABLE = auto()
    SELECTOR = auto()  # a one-hot vector that picks one slice of a leg
    PRODUCT = auto()
    CONJUGATE = auto()
    GAUGE = auto()  # the power of two that brings a tensor's largest entry near 1


class Pattern:
    """An einsum of two operands. Labels index ``sizes``. Equal patterns are one object."""

    __slots__ = ("left", "macs", "out", "right", "shape", "sizes")

    def __init__(self, left: tuple[int, ...], right: tuple[int, ...], out: tuple[int, ...], sizes: tuple[int, ...]):
        self.left, self.right, self.out, self.sizes = left, right, out, sizes
        self.shape = tuple(sizes[label] for label in out)
        self.macs = prod(sizes)


pattern = lru_cache(maxsize=1 << 14)(Pattern)


class Node:
    """A tensor that the graph can compute. Nodes are compared by identity."""

    __slots__ = (
        *("data", "gauges", "kind", "need", "number", "offset", "operands", "pattern"),
        *("per_row", "real", "shape", "size", "slices", "varies"),
    )
    data: Array  # of a constant
    offset: int  # of a variable in its feed; of a selector, which of the sliced legs it picks from
    pattern: Pattern  # of a product

    def __init__(self, kind: Kind, number: int, shape: tuple[int, ...], operands: tuple["Node", ...] = ()):
        self.kind, self.number, self.shape, self.operands = kind, number, shape, operands
        self.size: int = prod(shape)
        self.real: bool = True
        self.per_row: bool = False
        self.varies: bool = False  # whether a gradient flows through it
        self.slices: tuple[int, ...] = ()  # the sizes of the sliced legs that it depends on
        self.gauges: tuple[Node, ...] = ()  # the nearest gauges that have been multiplied into it
        self.need: int = self.size  # the largest tensor on the way to it
        for operand in operands:
            self.real &= operand.real
            self.per_row |= operand.per_row
            self.varies |= operand.varies
            self.slices = self.slices or operand.slices
            self.gauges += operand.gauges
            self.need = max(self.need, operand.need)

    @property
    def units(self) -> int:
        """How many real numbers it holds."""
        return self.size if self.real else 2 * self.size


class Tensor(NamedTuple):
    """A node with a name on each axis."""

    node: Node
    legs: tuple[Hashable, ...]


class Graph:
    """Builds nodes. Variables are read from two feeds of real numbers: one shared, one with a column per row."""

    def __init__(self) -> None:
        self.feed_units = {False: 0, True: 0}  # by per_row
        self._known: dict[Hashable, Node] = {}
        self._count = 0

    def constant(self, values: Array | complex) -> Node:
        data = np.asarray(values, complex)
        key = (data.shape, data.tobytes())
        if (node := self._known.get(key)) is None:
            node = self._known[key] = self._node(Kind.CONSTANT, data.shape)
            node.real = not data.imag.any()
            node.data = np.array(data.real if node.real else data, order="C")
        return node

    def complex_one(self) -> Node:
        """The number 1 stored as complex, which makes a product complex."""
        if (node := self._known.get(Kind.CONSTANT)) is None:
            node = self._known[Kind.CONSTANT] = self._node(Kind.CONSTANT, ())
            node.real, node.data = False, np.ones((), complex)
        return node

    def variable(self, shape: tuple[int, ...], *, per_row: bool, real: bool, varies: bool) -> Node:
        """The next entries of a feed. A complex entry takes two: its real part, then its imaginary part."""
        node = self._node(Kind.VARIABLE, shape)
        node.per_row, node.real, node.varies = per_row, real, varies
        node.offset = self.feed_units[per_row]
        self.feed_units[per_row] += node.units
        return node

    def selector(self, slices: tuple[int, ...], which: int) -> Node:
        """Slices run as extra rows, so a selector depends on the row. Selector -1 is the scalar 1."""
        key = (Kind.SELECTOR, slices, which)
        if (node := self._known.get(key)) is None:
            node = self._known[key] = self._node(Kind.SELECTOR, (slices[which],) if which >= 0 else ())
            node.per_row, node.slices, node.offset = True, slices, which
        return node

    def conjugate(self, node: Node) -> Node:
        if node.real:
            return node
        if node.kind is Kind.CONJUGATE:
            return node.operands[0]
        key = (Kind.CONJUGATE, node)
        if (found := self._known.get(key)) is None:
            found = self._known[key] = self._node(Kind.CONJUGATE, node.shape, (node,))
        return found

    def product(self, a: Tensor, b: Tensor, keep: Container[Hashable], order: Sequence[Hashable] = ()) -> Tensor:
        """Multiply two tensors and sum over every leg not in ``keep``. ``order`` fixes the result's layout."""
        x, y = a.node, b.node
        mirrored = (x.real or x.kind is Kind.CONJUGATE) and (y.real or y.kind is Kind.CONJUGATE)
        if mirrored:  # conj(x)·conj(y) = conj(x·y), which the ket may have computed already
            x, y = self.conjugate(x), self.conjugate(y)
        first, second = a.legs, b.legs
        if (x.size, x.number) < (y.size, y.number):
            x, y, first, second = y, x, second, first
        sizes = dict(zip(first + second, x.shape + y.shape, strict=True))
        label = {leg: number for number, leg in enumerate(sizes)}.__getitem__
        if not order:  # the large operand keeps its layout innermost, so that both stream through memory
            kept = [leg for leg in sizes if leg in keep]
            order = [leg for leg in kept if leg not in first] + [leg for leg in kept if leg in first]
        labels = tuple(map(label, first)), tuple(map(label, second)), tuple(map(label, order))
        node = self.by_pattern(x, y, pattern(*labels, tuple(sizes.values())))
        return Tensor(self.conjugate(node) if mirrored else node, tuple(order))

    def scaled(self, node: Node, factor: Node) -> Node:
        axes = tuple(range(len(node.shape)))
        return self.by_pattern(node, factor, pattern(axes, (), axes, node.shape))

    def rescaled(self, node: Node) -> Node:
        """The node brought near 1 by a power of two per row, which is divided out of the final result."""
        if node.kind is Kind.CONJUGATE:
            return self.conjugate(self.rescaled(node.operands[0]))
        key = (Kind.GAUGE, node)
        if (found := self._known.get(key)) is None:
            gauge = self._node(Kind.GAUGE, (), (node,))
            gauge.real, gauge.varies = True, False
            found = self._known[key] = self.scaled(node, gauge)
            found.gauges = (gauge,)
        return found

    def by_pattern(self, x: Node, y: Node, einsum: Pattern) -> Node:
        if (node := self._known.get((x, y, einsum))) is None:
            node = self._known[x, y, einsum] = self._node(Kind.PRODUCT, einsum.shape, (x, y))
            node.pattern = einsum
        return node

    def _node(self, kind: Kind, shape: tuple[int, ...], operands: tuple[Node, ...] = ()) -> Node:
        self._count += 1
        return Node(kind, self._count, shape, operands)
