"""Operations rewritten as others: simpler, controlled, inverted or raised to a power.

Every list of operations is in time order, and equals what it stands for exactly. The global phase is kept, with
`gphase` gates, because it becomes a relative phase under a control. Angles may be symbolic.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import pi

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.circuit.gate import Gate, matrix_gate
from qknit.circuit.gate_table import GATES, multi_controlled
from qknit.circuit.instructions import Operation
from qknit.circuit.matrices import NEGLIGIBLE, apply_matrix
from qknit.circuit.synthesis import eigensystem, synthesise
from qknit.engine.arrays import Array

_X_AND_Z = (GATES["x"], GATES["z"])  # the gates that `multi_controlled` takes

# For a built-in gate, the built-in gate that is the same under one control.
_UNDER_ONE_CONTROL = {gate.base: gate for gate in GATES.values() if gate.controls == 1}
_UNDER_ONE_CONTROL[GATES["u"]] = GATES["cu3"]  # cu has a fourth angle


def named_operation(name: str, qubits: Sequence[int], *angles: Angle) -> Operation:
    """The built-in gate of this name, applied to some qubits."""
    return Operation(GATES[name], tuple(qubits), angles)


def rewrite_once(operation: Operation) -> list[Operation]:
    """The operation as simpler ones. Rewriting ends at ry, rz, gphase and cx, which this must not be given."""
    gate = operation.gate
    if gate.definition is not None:
        parts = []
        for step in gate.definition(*operation.angles):
            qubits = [operation.qubits[operand] for operand in step.operands]
            parts.append(named_operation(step.name, qubits, *step.angles))
    elif gate.base is None:
        parts = synthesise(operation.matrix(), operation.qubits)
    elif gate.name in ("mcx", "mcz", "cz"):
        parts = _rewrite_controlled_x_or_z(operation)
    else:
        base, controls = _split_off_controls(operation)
        parts = _control_each_part(base, controls)
    return [part._replace(line=operation.line) for part in parts]


def rewrite_until(operations: Iterable[Operation], accept: Callable[[Operation], bool]) -> Iterator[Operation]:
    """Rewrite each operation again and again, until ``accept`` holds for all of its parts."""
    for operation in operations:
        if accept(operation):
            yield operation
        else:
            yield from rewrite_until(rewrite_once(operation), accept)


def controlled(operation: Operation, controls: tuple[int, ...]) -> list[Operation]:
    """The operation, applied only where every control is 1."""
    if not controls:
        return [operation]

    gate = operation.gate
    if gate.base is not None:
        base, inner_controls = _split_off_controls(operation)
        return controlled(base, controls + inner_controls)
    if gate in _X_AND_Z:
        return [Operation(multi_controlled(gate.name, len(controls)), controls + operation.qubits)]
    if gate is GATES["gphase"]:
        # A global phase under one control is a phase gate on that control.
        phase_gate = named_operation("p", controls[-1:], *operation.angles)
        return controlled(phase_gate, controls[:-1])
    if len(controls) == 1 and gate in _UNDER_ONE_CONTROL:
        return [Operation(_UNDER_ONE_CONTROL[gate], controls + operation.qubits, operation.angles)]
    return _control_each_part(operation, controls)


def inverse(operation: Operation) -> list[Operation]:
    """Operations that undo this one."""
    gate = operation.gate
    if gate.additive:
        negated = tuple(-angle for angle in operation.angles)
        return [operation._replace(angles=negated)]
    if gate.angle_count:
        return inverse_of_all(rewrite_once(operation))
    if gate.base in _X_AND_Z:  # its own inverse, and perhaps too wide for a matrix
        return [operation]
    return [operation._replace(gate=_adjoint(gate))]


def inverse_of_all(operations: Sequence[Operation]) -> list[Operation]:
    """Operations that undo these, the last one first."""
    undoing = []
    for operation in reversed(operations):
        undoing += inverse(operation)
    return undoing


def principal_power(unitary: Array, exponent: float, name: str) -> Gate:
    """A new gate: the unitary with each eigenvalue's phase, taken in (−π, π], multiplied by the exponent."""
    phases, vectors = eigensystem(unitary)
    power = vectors * np.exp(1j * exponent * phases) @ vectors.conj().T
    return matrix_gate(name, power)


def unitary_of(operations: Iterable[Operation], qubits: Sequence[int]) -> Array:
    """The matrix of operations that are not symbolic. The first of ``qubits`` is the most significant bit."""
    unitary: Array = np.eye(2 ** len(qubits), dtype=complex)
    for operation in operations:
        operands = [qubits.index(qubit) for qubit in operation.qubits]
        unitary = apply_matrix(operation.matrix(), operands, unitary)
    return unitary


def _adjoint(gate: Gate) -> Gate:
    """The inverse of a gate without angles: the gate itself or a built-in one if it can be, and else a new gate."""
    adjoint = gate.matrix().conj().T
    for candidate in (gate, *GATES.values()):
        if candidate.qubits != gate.qubits or candidate.angle_count:
            continue
        if np.abs(candidate.matrix() - adjoint).max() < NEGLIGIBLE:
            return candidate
    return matrix_gate(f"{gate.name}_inverse", adjoint)


def _split_off_controls(operation: Operation) -> tuple[Operation, tuple[int, ...]]:
    """A controlled gate's base gate on its targets, and the controls."""
    gate = operation.gate
    assert gate.base is not None
    controls = operation.qubits[: gate.controls]
    targets = operation.qubits[gate.controls :]
    return Operation(gate.base, targets, operation.angles), controls


def _control_each_part(operation: Operation, controls: tuple[int, ...]) -> list[Operation]:
    """The operation under controls, without using a built-in gate for the whole."""
    if operation.gate in (GATES["ry"], GATES["rz"]):
        # X reverses a rotation about Y or Z, so the halves add up if the controls flip the target, and cancel if not.
        flip = Operation(multi_controlled("x", len(controls)), controls + operation.qubits)
        half = operation.angles[0] / 2
        return [operation._replace(angles=(half,)), flip, operation._replace(angles=(-half,)), flip]

    parts = []
    for part in rewrite_once(operation):
        parts += controlled(part, controls)
    return parts


def _rewrite_controlled_x_or_z(operation: Operation) -> list[Operation]:
    """One round for cz, mcx or mcz. Hadamards on the target turn X into Z and back."""
    *controls, target = operation.qubits
    hadamard = named_operation("h", [target])
    if operation.gate.name == "cz":
        return [hadamard, named_operation("cx", operation.qubits), hadamard]
    if operation.gate.name == "mcx":
        return [hadamard, Operation(multi_controlled("z", len(controls)), operation.qubits), hadamard]
    return _phase_on_all_ones(pi, operation.qubits)


def _phase_on_all_ones(angle: float, qubits: tuple[int, ...]) -> list[Operation]:
    """The phase exp(i · angle) where every qubit is 1, by Lemma 7.5 of Barenco et al. (1995).

    With r for "all the other controls are 1" and l for the last control, r · l = (l − (l xor r) + r) / 2. Each of the
    three terms is half the phase under fewer controls.
    """
    if len(qubits) == 2:
        return [named_operation("cp", qubits, angle)]
    *others, last, target = qubits
    flip_last = Operation(multi_controlled("x", len(others)), (*others, last))
    return [
        named_operation("cp", (last, target), angle / 2),
        flip_last,
        named_operation("cp", (last, target), -angle / 2),
        flip_last,
        *_phase_on_all_ones(angle / 2, (*others, target)),
    ]
