"""What a tape is made of: steps, the slots that they read and write, and the stages that they are grouped in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import NamedTuple

from qknit.engine.graph.nodes import Kind, Node, Pattern
from qknit.engine.graph.routine import Routine, RoutineCost

NO_ADDRESS = -1


class Op(IntEnum):
    """What a step writes to its output."""

    PRODUCT = auto()  # an einsum of its two operands
    CONJUGATE = auto()  # the complex conjugate of its operand
    RESCALE = auto()  # the power of two that brings its operand's largest entry near 1
    ZERO = auto()  # zeros; it has no operand
    ROUTINE = auto()  # what its routine makes of its operand
    # Adds to that operand's adjoint. Its operands are that operand, the result and the result's adjoint.
    REVERSE_ROUTINE = auto()


class Slot:
    """Room in memory for one tensor, of the same size and type as a node."""

    __slots__ = ("address", "float_count", "per_row", "real")

    def __init__(self, like: Node, per_row: bool):
        self.float_count = like.float_count
        self.real = like.real  # whether an entry is one float rather than two
        self.per_row = per_row  # whether it lies in the row memory rather than the shared one
        self.address = NO_ADDRESS  # of its first float; `arena.assign_addresses` sets it


class Step(NamedTuple):
    """``out = op(operands)``, or ``out += op(operands)``."""

    op: Op
    out: Slot
    operands: tuple[Slot, ...]
    pattern: Pattern | None = None  # the einsum of a product; None for any other step
    accumulate: bool = False  # whether it adds to ``out`` rather than overwrites it
    routine: Routine | None = None  # None unless the op is one of the two that have one

    def routine_cost(self, float_bytes: int) -> RoutineCost:
        """Of a step that has a routine."""
        assert self.routine is not None
        return self.routine.cost(float_bytes, reverse=self.op is Op.REVERSE_ROUTINE)


@dataclass(eq=False)
class Stage:
    """Steps that are played without a return to the caller, with what goes in before and what comes out after."""

    per_row: bool  # whether it is played for every column, or once for each call
    inputs: list[Slot] = field(default_factory=list)  # filled before the steps, in this order, from the lines of a feed
    steps: list[Step] = field(default_factory=list)
    results: list[Slot] = field(default_factory=list)  # copied out after the steps, in this order
    summed_results: list[Slot] = field(default_factory=list)  # of these, only the sum over the columns comes out

    @property
    def routine_steps(self) -> list[Step]:
        """Its steps that have a routine."""
        return [step for step in self.steps if step.routine]

    def multiply_adds(self, float_bytes: int) -> int:
        """Of playing it once."""
        of_products = sum(step.pattern.multiply_adds for step in self.steps if step.pattern)
        return of_products + sum(step.routine_cost(float_bytes).multiply_adds for step in self.routine_steps)

    @property
    def input_floats(self) -> int:
        """How many lines its feed has."""
        return total_floats(self.inputs)

    @property
    def result_floats(self) -> int:
        """How many lines its results have."""
        return total_floats(self.results)


def total_floats(slots: Iterable[Slot]) -> int:
    """The size of some slots together."""
    return sum(slot.float_count for slot in slots)


def forward_step(node: Node, slots: Mapping[Node, Slot]) -> Step:
    """The step that computes a node from its operands."""
    if node.kind is Kind.PRODUCT:
        left, right = node.operands
        return Step(Op.PRODUCT, slots[node], (slots[left], slots[right]), pattern=node.pattern)
    (operand,) = node.operands
    if node.kind is Kind.ROUTINE:
        return Step(Op.ROUTINE, slots[node], (slots[operand],), routine=node.routine)
    op = Op.CONJUGATE if node.kind is Kind.CONJUGATE else Op.RESCALE
    return Step(op, slots[node], (slots[operand],))
