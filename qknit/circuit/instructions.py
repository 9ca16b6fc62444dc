"""The instructions of which a circuit is a list: gates, wire cuts, measurements and partition gates.

A program that was read from a file holds only `Operation` and `WireCut`. A `Measure` appears in the circuits that go
to a device, and a `PartitionGate` in the reduced model.

Every instruction has ``qubits``, ``angles``, ``diagonal``, ``line`` and ``on``, so that code which only follows wires,
such as a light cone, need not ask which kind it has.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.gate import Gate
from qknit.engine.arrays import Array


class Operation(NamedTuple):
    """A unitary gate, applied to some qubits."""

    gate: Gate
    qubits: tuple[int, ...]
    angles: tuple[Angle, ...] = ()
    cut: bool = False  # marked by a `cut` statement; a gate that spans blocks is cut without the mark
    line: int = 0  # of the program's text, for error messages

    @property
    def symbolic(self) -> bool:
        """Whether an angle depends on a parameter or an input."""
        return any(isinstance(angle, Expr) for angle in self.angles)

    @property
    def diagonal(self) -> tuple[bool, ...]:
        """For each qubit, whether the gate leaves its 0 and 1 unmixed at every angle."""
        return self.gate.diagonal

    def matrix(self) -> Array:
        """The unitary of an operation that is not symbolic. The first qubit is the most significant bit."""
        return self.gate.matrix(*self.angles)  # type: ignore[arg-type]

    def on(self, qubits: tuple[int, ...]) -> "Operation":
        """The same operation on other qubits."""
        return self._replace(qubits=qubits)


@dataclass(frozen=True, slots=True)
class _OnOneQubit:
    """What the instructions that are not gates have in common."""

    qubit: int

    @property
    def qubits(self) -> tuple[int, ...]:
        """The one qubit, in the form that an `Operation` has."""
        return (self.qubit,)

    @property
    def angles(self) -> tuple[Angle, ...]:
        """The numbers or expressions that the instruction depends on."""
        return ()

    @property
    def diagonal(self) -> tuple[bool, ...]:
        """None of these instructions mixes the qubit's 0 and 1."""
        return (True,)

    def on(self, qubits: tuple[int, ...]) -> Self:
        """The same instruction on another qubit."""
        (qubit,) = qubits
        return replace(self, qubit=qubit)


@dataclass(frozen=True, slots=True)
class WireCut(_OnOneQubit):
    """The place where a qubit's wire is cut. It leaves the state as it is."""

    line: int = 0


@dataclass(frozen=True, slots=True)
class Measure(_OnOneQubit):
    """A measurement in the Z basis, in a circuit for a device.

    One template stands for many circuits, of which only some measure here. So ``enabled`` may be an expression of the
    circuit's settings; the measurement is made where it is 1, and left out where it is 0.
    """

    bit: int = 0  # the classical bit that receives the outcome
    enabled: Angle = 1.0
    line: int = 0

    @property
    def angles(self) -> tuple[Angle, ...]:
        """The switch, which is bound to a number as a gate's angle is."""
        return (self.enabled,)


@dataclass(frozen=True, slots=True)
class PartitionGate(_OnOneQubit):
    """The gate diag(1, exp(−iπζ)) that stands for half of a cut gate in the reduced model.

    Its ζ differs from term to term, and between ket and bra, so it never cancels outside a light cone.
    """

    slot: int  # the place of its ζ among those of one term
    line: int = 0


Instruction: TypeAlias = Operation | WireCut | Measure | PartitionGate
