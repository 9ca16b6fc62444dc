"""The gate modifiers of OpenQASM 3. For a gate U:

- ``ctrl(n) @ U`` takes n more operands in front, and applies U where they are all 1;
- ``negctrl(n) @ U`` applies it where they are all 0;
- ``inv @ U`` is U†;
- ``pow(k) @ U`` is the principal power: each eigenvalue exp(iφ), with −π < φ ≤ π, becomes exp(ikφ).

Every phase is kept, since a control further out would make a global phase a relative one.
"""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

from qknit.circuit.expressions import Expr
from qknit.circuit.instructions import Operation
from qknit.circuit.rewriting import controlled, inverse_of_all, named_operation, principal_power, unitary_of
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.reading.matrices import check_matrix_width
from qknit.formats.reading.values import UnlocatedError


class Modifier(NamedTuple):
    """One modifier in front of a gate."""

    kind: str  # "ctrl", "negctrl", "inv" or "pow"
    amount: float  # the number of controls, or the exponent; inv has no use for it

    @property
    def controls(self) -> int:
        """How many operands it adds in front of the gate's."""
        if self.kind in ("ctrl", "negctrl"):
            return int(self.amount)
        return 0


def apply_modifiers(
    modifiers: Sequence[Modifier], qubits: Sequence[int], bare_operations: list[Operation]
) -> list[Operation]:
    """The operations of a gate under its modifiers, which are given from the outermost inwards.

    ``qubits`` are the controls of each modifier in turn, and then the qubits that ``bare_operations`` act on. A power
    that cannot be taken raises `UnlocatedError`.
    """
    if not modifiers:
        return bare_operations
    outermost = modifiers[0]
    controls = tuple(qubits[: outermost.controls])
    targets = qubits[outermost.controls :]
    operations = apply_modifiers(modifiers[1:], targets, bare_operations)

    if outermost.kind == "inv":
        return _power(operations, targets, -1)
    if outermost.kind == "pow":
        return _power(operations, targets, outermost.amount)
    if outermost.kind == "ctrl":
        return _with_controls(operations, controls)
    controlled_operations = _with_controls(operations, controls)
    flips = [named_operation("x", [control]) for control in controls]
    return flips + controlled_operations + flips


def _with_controls(operations: list[Operation], controls: tuple[int, ...]) -> list[Operation]:
    check_operation_count(len(operations) * len(controls))
    controlled_operations = []
    for operation in operations:
        controlled_operations += controlled(operation, controls)
    return controlled_operations


def _power(operations: list[Operation], qubits: Sequence[int], exponent: float) -> list[Operation]:
    """By scaling a rotation's angles where that is right, else by repeating the gate, else from its matrix."""
    is_whole = exponent == int(exponent)
    if len(operations) == 1 and operations[0].gate.additive:
        rotation = operations[0]
        # Past π, the principal power of a fixed rotation is not the scaled rotation.
        is_within_pi = all(isinstance(angle, Expr) or abs(angle) < pi for angle in rotation.angles)
        is_global_phase = not qubits
        if is_global_phase and not (is_whole or is_within_pi):
            [phase] = rotation.angles
            assert not isinstance(phase, Expr)  # which counts as within π
            rotation = rotation._replace(angles=(pi - (pi - phase) % (2 * pi),))  # into −π < φ ≤ π
        if is_whole or is_global_phase or is_within_pi:
            scaled_angles = tuple(angle * exponent for angle in rotation.angles)
            return [rotation._replace(angles=scaled_angles)]

    if is_whole:
        return _whole_power(operations, exponent)

    if any(operation.symbolic for operation in operations):
        raise UnlocatedError("a fractional power of a gate with inputs is supported only for a single rotation.")
    check_matrix_width(len(qubits))
    gate = principal_power(unitary_of(operations, qubits), exponent, "power")
    return [Operation(gate, tuple(qubits))]


def _whole_power(operations: list[Operation], exponent: float) -> list[Operation]:
    if not operations:  # Python cannot repeat even an empty list a vast number of times
        return []
    if exponent < 0:
        operations = inverse_of_all(operations)
    check_operation_count(len(operations) * abs(exponent))
    return operations * abs(int(exponent))


def check_operation_count(count: float) -> None:
    """Refuse a modifier that unrolls to too many gates, before they are made."""
    if count > limits.STEPS:
        raise LimitError(f"this unrolls to more than the limit of {limits.STEPS:,} gates.")
