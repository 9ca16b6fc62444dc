"""The gates that OpenQASM's standard libraries name, and its gate modifiers."""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Expr
from qknit.circuit.gates import GATES, PAULIS, Gate, matrix_gate, multi_controlled
from qknit.circuit.instructions import Operation
from qknit.circuit.rewriting import call, controlled, inverse, principal_power, unitary_of
from qknit.engine.arrays import Array
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.reading.arithmetic import UnlocatedError
from qknit.formats.reading.matrices import check_matrix_width

STANDARD_INCLUDES = ("qelib1.inc", "stdgates.inc")


def _last_blocks(name: str, qubits: int, *blocks: Array) -> Gate:
    """The identity, but for the last few states of the controls."""
    matrix = np.eye(2**qubits, dtype=complex)
    for back, block in enumerate(reversed(blocks), 1):
        start = len(matrix) - 2 * back
        matrix[start : start + 2, start : start + 2] = block
    return matrix_gate(name, matrix)


STANDARD_GATES: dict[str, Gate] = {
    **GATES,
    "U": GATES["u"],
    "CX": GATES["cx"],
    "phase": GATES["p"],
    "cphase": GATES["cp"],
    "c3x": multi_controlled("x", 3),
    "c4x": multi_controlled("x", 4),
    "c3sqrtx": _last_blocks("c3sqrtx", 4, GATES["sx"].matrix()),
    "rccx": _last_blocks("rccx", 3, PAULIS["Z"], PAULIS["Y"]),
    "rc3x": _last_blocks("rc3x", 4, 1j * PAULIS["Z"], 1j * PAULIS["Y"]),
}
IDLE = "u0"  # waits, for as long as its one argument says


class Modifier(NamedTuple):
    kind: str  # ctrl, negctrl, inv or pow
    amount: float  # controls, or the exponent

    @property
    def controls(self) -> int:
        return int(self.amount) if self.kind.endswith("ctrl") else 0


def apply_modifiers(modifiers: Sequence[Modifier], qubits: Sequence[int], plain: list[Operation]) -> list[Operation]:
    """A gate under its modifiers, outermost first. ``plain`` is the bare gate, on the last of ``qubits``."""
    if not modifiers:
        return plain
    (kind, amount), count = modifiers[0], modifiers[0].controls
    controls, targets = tuple(qubits[:count]), qubits[count:]
    operations = apply_modifiers(modifiers[1:], targets, plain)
    if kind in ("inv", "pow"):
        return _power(operations, targets, -1 if kind == "inv" else amount)
    _check_length(len(operations) * count)
    flips = [call("x", [control]) for control in controls if kind == "negctrl"]
    return [*flips, *(part for operation in operations for part in controlled(operation, controls)), *flips]


def _power(operations: list[Operation], qubits: Sequence[int], exponent: float) -> list[Operation]:
    whole = exponent == int(exponent)
    if len(operations) == 1 and operations[0].gate.additive:
        # Past π a fixed rotation's principal power is not the scaled rotation; the matrix below handles that.
        angles = operations[0].angles
        if whole or not qubits or all(isinstance(angle, Expr) or abs(angle) < pi for angle in angles):
            return [operations[0]._replace(angles=tuple(angle * exponent for angle in angles))]
    if whole:
        if exponent < 0:
            operations = [undone for operation in reversed(operations) for undone in inverse(operation)]
        _check_length(len(operations) * abs(exponent))
        return operations * abs(int(exponent)) if operations else []
    if any(operation.symbolic for operation in operations):
        raise UnlocatedError("a fractional power of a gate with inputs is supported only for a single rotation.")
    check_matrix_width(len(qubits))
    return [Operation(principal_power(unitary_of(operations, qubits), exponent, "power"), tuple(qubits))]


def _check_length(operations: float) -> None:
    if operations > limits.STEPS:
        raise LimitError(f"this unrolls to more than the limit of {limits.STEPS:,} gates.")
