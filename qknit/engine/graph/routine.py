"""`Routine`: a step that is not a product of two tensors, and brings its own code.

Some chains of products have a structure that the graph cannot see. A run of gates on a state vector, for one, can be
applied in place, and its reverse pass can undo the gates and so needs no record of them. Whoever knows such a structure
writes it as a routine. To the engine that is one more node, with one operand, a cost, and a reverse step.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from qknit.engine.arrays import Array


class RoutineCost(NamedTuple):
    """What it takes to play a routine once, forward or in reverse."""

    multiply_adds: int
    serial_seconds: float  # of the part that one thread does alone
    threadable_seconds: float  # of the part that threads can share, on one of them
    scratch_floats: int  # that each thread needs beside the tensors
    table_bytes: int = 0  # that the routine holds for as long as it lives


class RoutineHost(NamedTuple):
    """What a routine may use while it is played."""

    threads: int
    advance: Callable[[int], None]  # is told of the multiply-adds as they are done


class Routine(ABC):
    """A function from one tensor to another.

    Its methods get each tensor of one column as a flat array of floats, in which a complex entry is its real part and
    then its imaginary part. They keep no state of a call, since several threads may call them at once.

    Attributes
    ----------
    description
        A few words for a report.
    shape, real
        Of its result.
    setup_seconds
        About how long it took to prepare, in Python.
    """

    description: str
    shape: tuple[int, ...]
    real: bool
    setup_seconds = 0.0

    @abstractmethod
    def cost(self, float_bytes: int, reverse: bool) -> RoutineCost:
        """Of `forward` or of `reverse`, with floats of this size."""

    @abstractmethod
    def forward(self, operand: Array, result: Array, host: RoutineHost) -> None:
        """Write the result."""

    @abstractmethod
    def reverse(
        self, operand: Array, result: Array, result_adjoint: Array, operand_adjoint: Array, host: RoutineHost
    ) -> None:
        """Add to the operand's adjoint, as `qknit.engine.runtime.reverse` defines that.

        Nothing reads the result or its adjoint afterwards, so both may be written over.
        """
