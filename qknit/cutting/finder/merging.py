"""Neighbouring gates on one pair merged into one, which is often far cheaper to cut than its parts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qknit.circuit.gates import GATES, Gate, matrix_gate
from qknit.circuit.instructions import Operation
from qknit.circuit.rewriting import call, unitary_of
from qknit.circuit.synthesis import synthesise

# A rotation of one operand between two of these gates: what it becomes, and on which operands.
_CONJUGATED: dict[tuple[str, int, str], tuple[str, tuple[int, ...]]] = {
    ("cx", 0, "rz"): ("rz", (0,)),
    ("cx", 1, "rx"): ("rx", (1,)),
    ("cx", 0, "rx"): ("rxx", (0, 1)),
    ("cx", 1, "rz"): ("rzz", (0, 1)),
    ("cz", 0, "rz"): ("rz", (0,)),
    ("cz", 1, "rz"): ("rz", (1,)),
    ("cz", 0, "rx"): ("rzx", (1, 0)),
    ("cz", 1, "rx"): ("rzx", (0, 1)),
}
_AS_RZ = (GATES["p"], GATES["u1"])


class Joint(NamedTuple):
    """Operations that are cut together or not at all: a gate, or fixed gates on a pair and what lies between them."""

    operations: list[Operation]

    @property
    def qubits(self) -> tuple[int, ...]:
        return self.operations[0].qubits

    def as_one_gate(self) -> Operation:
        if len(self.operations) == 1:
            return self.operations[0]
        gate = matrix_gate("merged", unitary_of(self.operations, self.qubits))
        return Operation(gate, self.qubits, line=self.operations[0].line)

    def for_cutting(self) -> list[Operation]:
        """With at most one two-qubit gate, which is a plain rotation if it can be."""
        whole = self.as_one_gate()
        if len(self.operations) == 1:
            return [whole]
        matrix = whole.matrix()
        if np.abs(matrix - np.diag(matrix.diagonal())).max() < 1e-14:
            zero, b, a, both = matrix.diagonal()
            parts = [
                call("p", [qubit], float(np.angle(entry / zero)))
                for qubit, entry in zip(self.qubits, (a, b), strict=True)
            ]
            parts += [
                call("cp", self.qubits, float(np.angle(both * zero / a / b))),
                call("gphase", [], float(np.angle(zero))),
            ]
        else:
            parts = synthesise(matrix, self.qubits)
        if sum(len(part.qubits) == 2 for part in parts) > 1:
            return [whole]
        return [part._replace(line=whole.line) for part in parts if np.abs(np.array(part.angles)).max() > 1e-14]


def joints(operations: Sequence[Operation]) -> list[Joint]:
    """All the operations, in an order that is equivalent to theirs."""
    found: list[Joint] = []
    latest: dict[int, Joint] = {}
    waiting: dict[int, list[Operation]] = {}  # one-qubit gates since a qubit's latest joint
    for operation in operations:
        if len(operation.qubits) == 1:
            waiting.setdefault(operation.qubits[0], []).append(operation)
            continue
        between = [single for qubit in operation.qubits for single in waiting.pop(qubit, ())]
        before = latest.get(operation.qubits[0]) if len(operation.qubits) == 2 else None
        if before and len(before.qubits) == 2 and before is latest.get(operation.qubits[1]):
            if len(before.operations) == 1 and (rewritten := _in_closed_form(before.operations[0], between, operation)):
                before.operations[:] = rewritten[:1]
                for single in rewritten[1:]:
                    if single.qubits:
                        waiting.setdefault(single.qubits[0], []).append(single)
                    else:
                        found.append(Joint([single]))
                continue
            if not any(own.symbolic for own in (before.operations[0], *between, operation)):
                before.operations.extend([*between, operation])
                continue
        found += [*(Joint([single]) for single in between), Joint([operation])]
        latest.update(dict.fromkeys(operation.qubits, found[-1]))
    return [*found, *(Joint([single]) for singles in waiting.values() for single in singles)]


def _in_closed_form(first: Operation, between: list[Operation], last: Operation) -> list[Operation] | None:
    """One two-qubit gate and then lesser ones, such as rzz for cx · rz · cx. Angles may be symbolic."""
    if first.gate is not last.gate or first.qubits != last.qubits or GATES.get(first.gate.name) is not first.gate:
        return None
    if first.gate.additive and not between:
        return [first._replace(angles=tuple(a + b for a, b in zip(first.angles, last.angles, strict=True)))]
    parts = []
    for single in between:
        gate: Gate = GATES["rz"] if single.gate in _AS_RZ else single.gate
        becomes = _CONJUGATED.get((first.gate.name, first.qubits.index(single.qubits[0]), gate.name))
        if becomes is None or GATES.get(gate.name) is not gate:
            return None
        parts.append(call(becomes[0], [first.qubits[k] for k in becomes[1]], *single.angles)._replace(line=first.line))
        parts += [call("gphase", [], single.angles[0] / 2)] * (single.gate in _AS_RZ)
    # The rest must commute with the two-qubit gate, which holds if each qubit turns about one axis only.
    axes = {(single.qubits, "rz" if single.gate in _AS_RZ else single.gate.name) for single in between}
    if sum(len(part.qubits) == 2 for part in parts) != 1 or len(axes) > len(dict(axes)):
        return None
    return sorted(parts, key=lambda part: -len(part.qubits))
