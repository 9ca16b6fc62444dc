"""A stand-in for a contraction that no machine will ever do. It has only a cost.

Writing out the steps of such a path, on tensors of hundreds of legs, would keep a report waiting for a minute.
"""

from qknit.engine.arrays import Array
from qknit.engine.graph.network import ContractionPath
from qknit.engine.graph.routine import Routine, RoutineCost, RoutineHost
from qknit.engine.paths.budget import WORK_PER_SECOND
from qknit.engine.runtime.timing import HUGE

LARGEST_WRITTEN_OUT = 2.0**300  # entries of a path's largest tensor


class OutOfReach(Routine):
    """Has the shape of a network's value, and the cost of its path. Every limit on memory refuses it."""

    description = "a contraction far out of reach"
    real = False

    def __init__(self, shape: tuple[int, ...], path: ContractionPath):
        self.shape = shape
        self._work = min(path.work, HUGE)
        self._largest = min(path.largest, HUGE)

    def cost(self, float_bytes: int, reverse: bool) -> RoutineCost:
        """That of the path."""
        return RoutineCost(
            multiply_adds=int(self._work),
            serial_seconds=0.0,
            threadable_seconds=self._work / WORK_PER_SECOND,
            scratch_floats=2 * int(self._largest),
        )

    def forward(self, operand: Array, result: Array, host: RoutineHost) -> None:
        """It is never played."""
        raise MemoryError(self.description)

    def reverse(
        self, operand: Array, result: Array, result_adjoint: Array, operand_adjoint: Array, host: RoutineHost
    ) -> None:
        """It is never played."""
        raise MemoryError(self.description)
