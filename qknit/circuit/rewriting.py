"""Operations rewritten as others: simpler, controlled, inverted or raised to a power. Every phase is kept."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import pi

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.circuit.gates import GATES, NEGLIGIBLE, Gate, apply_matrix, matrix_gate, multi_controlled
from qknit.circuit.instructions import Operation
from qknit.circuit.synthesis import eigensystem, synthesise
from qknit.engine.arrays import Array

_WITH_ONE_CONTROL = {gate.base.name: gate for gate in GATES.values() if gate.base and gate.controls == 1}
_WITH_ONE_CONTROL["u"] = GATES["cu3"]


def named_operation(name: str, qubits: Sequence[int], *angles: Angle) -> Operation:
    return Operation(GATES[name], tuple(qubits), angles)


def rewrite_once(operation: Operation) -> list[Operation]:
    """One round of rewriting. It ends at ry, rz, gphase and cx, which this must not be given."""
    gate, qubits = operation.gate, operation.qubits
    if gate.definition is not None:
        parts = [
            named_operation(name, [qubits[k] for k in where], *angles)
            for name, where, angles in gate.definition(*operation.angles)
        ]
    elif gate.name in ("mcx", "mcz", "cz") and gate.base:
        parts = _multi_controlled(operation)
    elif gate.base is not None:
        parts = _controlled_by_parts(
            Operation(gate.base, qubits[gate.controls :], operation.angles), qubits[: gate.controls]
        )
    else:
        parts = synthesise(operation.matrix(), qubits)
    return [part._replace(line=operation.line) for part in parts]


def rewrite_until(operations: Iterable[Operation], accept: Callable[[Operation], bool]) -> Iterator[Operation]:
    """Rewrite until every operation is accepted."""
    for operation in operations:
        if accept(operation):
            yield operation
        else:
            yield from rewrite_until(rewrite_once(operation), accept)


def controlled(operation: Operation, controls: tuple[int, ...]) -> list[Operation]:
    """The operation applied only when every control is 1."""
    gate, qubits, angles = operation.gate, operation.qubits, operation.angles
    if not controls:
        return [operation]
    if gate.base is not None:
        return controlled(Operation(gate.base, qubits[gate.controls :], angles), controls + qubits[: gate.controls])
    if gate in (GATES["x"], GATES["z"]):
        return [Operation(multi_controlled(gate.name, len(controls)), controls + qubits)]
    if gate is GATES["gphase"]:
        return controlled(named_operation("p", controls[-1:], *angles), controls[:-1])
    if len(controls) == 1 and GATES.get(gate.name) is gate and gate.name in _WITH_ONE_CONTROL:
        return [Operation(_WITH_ONE_CONTROL[gate.name], controls + qubits, angles)]
    return _controlled_by_parts(operation, controls)


def inverse(operation: Operation) -> list[Operation]:
    gate = operation.gate
    if gate.additive:
        return [operation._replace(angles=tuple(-angle for angle in operation.angles))]
    if gate.waves:
        return [undone for part in reversed(rewrite_once(operation)) for undone in inverse(part)]
    if gate.base in (GATES["x"], GATES["z"]):
        return [operation]
    adjoint = gate.matrix().conj().T
    named = (other for other in (gate, *GATES.values()) if other.qubits == gate.qubits and not other.waves)
    found = next((other for other in named if np.abs(other.matrix() - adjoint).max() < NEGLIGIBLE), None)
    return [operation._replace(gate=found or matrix_gate(f"{gate.name}_inverse", adjoint))]


def principal_power(unitary: Array, exponent: float, name: str) -> Gate:
    phases, vectors = eigensystem(unitary)
    return matrix_gate(name, vectors * np.exp(1j * exponent * phases) @ vectors.conj().T)


def unitary_of(operations: Iterable[Operation], qubits: Sequence[int]) -> Array:
    """The matrix of operations that are not symbolic, with ``qubits`` in order of significance."""
    unitary: Array = np.eye(2 ** len(qubits), dtype=complex)
    for operation in operations:
        unitary = apply_matrix(operation.matrix(), [qubits.index(qubit) for qubit in operation.qubits], unitary)
    return unitary


def _controlled_by_parts(operation: Operation, controls: tuple[int, ...]) -> list[Operation]:
    if operation.gate not in (GATES["ry"], GATES["rz"]):
        return [whole for part in rewrite_once(operation) for whole in controlled(part, controls)]
    # X reverses a rotation about Y or Z, so the halves add up if the controls flip the target and cancel if not.
    flip = Operation(multi_controlled("x", len(controls)), controls + operation.qubits)
    half = operation.angles[0] / 2
    return [operation._replace(angles=(half,)), flip, operation._replace(angles=(-half,)), flip]


def _multi_controlled(operation: Operation) -> list[Operation]:
    *controls, target = operation.qubits
    turn = named_operation("h", [target])
    if operation.gate.name == "cz":
        return [turn, named_operation("cx", operation.qubits), turn]
    if operation.gate.name == "mcx":
        return [turn, Operation(multi_controlled("z", len(controls)), operation.qubits), turn]
    return _phase_on_all_ones(pi, operation.qubits)


def _phase_on_all_ones(angle: float, qubits: tuple[int, ...]) -> list[Operation]:
    """Lemma 7.5 of Barenco et al. (1995): peel off one control with a square root."""
    if len(qubits) == 2:
        return [named_operation("cp", qubits, angle)]
    *rest, last, target = qubits
    flip = Operation(multi_controlled("x", len(rest)), (*rest, last))
    halves = named_operation("cp", (last, target), angle / 2), named_operation("cp", (last, target), -angle / 2)
    return [halves[0], flip, halves[1], flip, *_phase_on_all_ones(angle / 2, (*rest, target))]


call = named_operation  # TRANSITIONAL: call -> named_operation
simpler = rewrite_once  # TRANSITIONAL: simpler -> rewrite_once
rewritten = rewrite_until  # TRANSITIONAL: rewritten -> rewrite_until
