"""The gates of a fused circuit. Each becomes one tensor of a network, or a few."""

from dataclasses import dataclass, field
from functools import cached_property

from qknit.circuit.instructions import Operation, PartitionGate
from qknit.circuit.matrices import diagonal_operands
from qknit.cutting.layout import GateSides
from qknit.cutting.schmidt import is_wide_rotation
from qknit.engine.arrays import Array


@dataclass(eq=False)
class FusedGate:
    """What stands for one instruction of a program, or for several that follow each other on the same qubits."""

    qubits: tuple[int, ...]
    fragments: tuple[int, ...]  # of each operand; all 0 where the cuts are ignored
    lines: set[int] | None  # of the program, for the instructions that it stands for; None unless they are traced
    # If swaps have been taken out, `qubits` are wires (see `swaps`), and these are the qubits that the program wrote.
    written_qubits: tuple[int, ...] | None = field(default=None, kw_only=True)

    @property
    def sites(self) -> tuple[int, ...]:
        """Where each operand is in the circuit's diagram."""
        return self.written_qubits or self.qubits

    @cached_property
    def diagonal(self) -> tuple[bool, ...]:
        """For each operand, whether the gate leaves its 0 and 1 unmixed. To be read only once fusing is over."""
        return self._find_diagonal()

    def _find_diagonal(self) -> tuple[bool, ...]:
        raise NotImplementedError


@dataclass(eq=False)
class FixedGate(FusedGate):
    """A gate whose matrix is known. It lies within one fragment."""

    matrix: Array  # (2^qubits, 2^qubits); the first qubit is the most significant bit

    def absorb(self, later: "FixedGate", product: Array) -> None:
        """Come to stand for a later gate too. ``product`` is the matrix of this gate followed by that one."""
        self.matrix = product
        if self.lines is not None and later.lines:
            self.lines |= later.lines

    def _find_diagonal(self) -> tuple[bool, ...]:
        return diagonal_operands(self.matrix)


@dataclass(eq=False)
class KeptOperation(FusedGate):
    """An operation that stays as it is, because it is symbolic, is cut, or is too wide for a matrix."""

    operation: Operation
    sides: GateSides = ()  # empty unless it is cut

    def _find_diagonal(self) -> tuple[bool, ...]:
        operation = self.operation
        if operation.angles and not operation.symbolic and not is_wide_rotation(operation.gate):
            return diagonal_operands(operation.matrix())  # at these angles it may be more diagonal than at all
        return operation.gate.diagonal


@dataclass(eq=False)
class KeptPartitionGate(FusedGate):
    """A partition gate of the reduced model. Its ket and bra differ, so it is never fused with another."""

    partition_gate: PartitionGate

    def _find_diagonal(self) -> tuple[bool, ...]:
        return self.partition_gate.diagonal


@dataclass(eq=False)
class OneQubitRun(FusedGate):
    """Consecutive gates on one qubit, some of them symbolic. The graph multiplies them before they join a network."""

    gates: list[FusedGate]  # in time order

    def _find_diagonal(self) -> tuple[bool, ...]:
        return (all(gate.diagonal[0] for gate in self.gates),)
