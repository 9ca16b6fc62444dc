"""Neighbouring gates on one pair of qubits merged into one, which is often far cheaper to cut than its parts.

For example, cx · rz(θ) · cx takes two cuts with γ = 3 each. But it equals rzz(θ), whose one cut has γ = 1 + 2 |sin θ|.
Gates without symbols are merged by multiplying their matrices. Symbolic ones are merged only where a closed form is
known, as in that example.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qknit.circuit.gate import Gate, GateStep, matrix_gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.rewriting import named_operation, unitary_of
from qknit.circuit.synthesis import synthesise
from qknit.engine.arrays import Array

_ROUNDING_ERROR = 1e-14  # in a matrix's entry or an angle

# G · R(θ) · G as one rotation by θ, by the gate G, the operand of G on which R acts, and the rotation R.
_CONJUGATED: dict[tuple[Gate, int, Gate], GateStep] = {
    (GATES["cx"], 0, GATES["rz"]): GateStep("rz", (0,)),
    (GATES["cx"], 1, GATES["rx"]): GateStep("rx", (1,)),
    (GATES["cx"], 0, GATES["rx"]): GateStep("rxx", (0, 1)),
    (GATES["cx"], 1, GATES["rz"]): GateStep("rzz", (0, 1)),
    (GATES["cz"], 0, GATES["rz"]): GateStep("rz", (0,)),
    (GATES["cz"], 1, GATES["rz"]): GateStep("rz", (1,)),
    (GATES["cz"], 0, GATES["rx"]): GateStep("rzx", (1, 0)),
    (GATES["cz"], 1, GATES["rx"]): GateStep("rzx", (0, 1)),
}
_PHASE_GATES = (GATES["p"], GATES["u1"])  # each is rz(θ) with the global phase θ/2


@dataclass(eq=False, slots=True)
class GateGroup:
    """Operations that are cut together or not at all.

    Most groups are one gate. Any other is gates without symbols on one pair, with the one-qubit gates between them.
    """

    operations: list[Operation]  # in time order; the first acts on all of the group's qubits

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits that the group acts on."""
        return self.operations[0].qubits

    def as_one_gate(self) -> Operation:
        """The product of the operations."""
        first = self.operations[0]
        if len(self.operations) == 1:
            return first
        gate = matrix_gate("merged", unitary_of(self.operations, self.qubits))
        return Operation(gate, self.qubits, line=first.line)

    def for_cutting(self) -> list[Operation]:
        """The group with at most one two-qubit gate. If it can be, that is a built-in gate, which reads better."""
        merged = self.as_one_gate()
        if len(self.operations) == 1:
            return [merged]

        matrix = merged.matrix()
        off_diagonal = matrix - np.diag(matrix.diagonal())
        if np.abs(off_diagonal).max() < _ROUNDING_ERROR:
            steps = _as_phase_gates(matrix.diagonal(), self.qubits)
        else:
            steps = synthesise(matrix, self.qubits)
        if _count_two_qubit_gates(steps) > 1:
            return [merged]

        # Each of the steps is the identity where its angles are 0.
        needed = [step for step in steps if np.abs(np.array(step.angles)).max() > _ROUNDING_ERROR]
        return [step._replace(line=merged.line) for step in needed]


def merge_neighbours(operations: Sequence[Operation]) -> list[GateGroup]:
    """The operations as groups, in an order that gives the same circuit."""
    groups: list[GateGroup] = []
    latest_group: dict[int, GateGroup] = {}  # on each qubit, of those with several qubits
    # One-qubit gates are held back until the next wider gate on their qubit shows whether they lie inside a group.
    held: dict[int, list[Operation]] = defaultdict(list)

    for operation in operations:
        if len(operation.qubits) == 1:
            held[operation.qubits[0]].append(operation)
            continue
        between: list[Operation] = []
        for qubit in operation.qubits:
            between += held.pop(qubit, ())

        neighbour = _group_on_same_pair(operation, latest_group)
        left_over = None if neighbour is None else _absorb(neighbour, between, operation)
        if left_over is None:
            groups += [GateGroup([gate]) for gate in (*between, operation)]
            for qubit in operation.qubits:
                latest_group[qubit] = groups[-1]
            continue
        for gate in left_over:
            if gate.qubits:
                held[gate.qubits[0]].append(gate)
            else:  # a global phase
                groups.append(GateGroup([gate]))

    for gates in held.values():
        groups += [GateGroup([gate]) for gate in gates]
    return groups


def _group_on_same_pair(operation: Operation, latest_group: dict[int, GateGroup]) -> GateGroup | None:
    """The group on just the same two qubits, if only one-qubit gates lie between it and the operation."""
    if len(operation.qubits) != 2:
        return None
    first, second = operation.qubits
    group = latest_group.get(first)
    if group is not None and group is latest_group.get(second) and len(group.qubits) == 2:
        return group
    return None


def _absorb(group: GateGroup, between: list[Operation], last: Operation) -> list[Operation] | None:
    """Merge some one-qubit gates and then a two-qubit gate into the group.

    Returns the one-qubit gates and global phases that must then follow the group; or None, if they do not merge.
    """
    first = group.operations[0]
    if len(group.operations) == 1:
        closed_form = _in_closed_form(first, between, last)
        if closed_form is not None:
            group.operations = closed_form[:1]
            return closed_form[1:]
    if any(operation.symbolic for operation in (first, *between, last)):
        return None
    group.operations += [*between, last]
    return []


def _in_closed_form(first: Operation, between: list[Operation], last: Operation) -> list[Operation] | None:
    """Two like gates and those between them, as one two-qubit gate and then narrower ones. Angles may be symbolic."""
    if first.gate is not last.gate or first.qubits != last.qubits:
        return None
    if first.gate.additive and not between:
        sums = [one + other for one, other in zip(first.angles, last.angles, strict=True)]
        return [first._replace(angles=tuple(sums))]

    # G² = 1 for cx and cz, so G · R₁ R₂ ⋯ · G = (G R₁ G) (G R₂ G) ⋯.
    conjugated = []
    rotation_of_qubit: dict[int, Gate] = {}
    for operation in between:
        (qubit,) = operation.qubits
        is_phase_gate = operation.gate in _PHASE_GATES
        rotation = GATES["rz"] if is_phase_gate else operation.gate
        step = _CONJUGATED.get((first.gate, first.qubits.index(qubit), rotation))
        if step is None:
            return None
        # The results are reordered below, so they must commute. They do if each qubit turns about one axis only.
        if rotation_of_qubit.setdefault(qubit, rotation) is not rotation:
            return None

        qubits = tuple(first.qubits[operand] for operand in step.operands)
        conjugated.append(Operation(GATES[step.name], qubits, operation.angles, line=first.line))
        if is_phase_gate:
            conjugated.append(named_operation("gphase", [], operation.angles[0] / 2))

    if _count_two_qubit_gates(conjugated) != 1:
        return None
    return sorted(conjugated, key=lambda operation: -len(operation.qubits))


def _as_phase_gates(diagonal: Array, qubits: tuple[int, ...]) -> list[Operation]:
    """A diagonal unitary on two qubits as p, cp and gphase."""
    entry_00, entry_01, entry_10, entry_11 = diagonal
    first, second = qubits
    return [
        named_operation("p", [first], float(np.angle(entry_10 / entry_00))),
        named_operation("p", [second], float(np.angle(entry_01 / entry_00))),
        named_operation("cp", qubits, float(np.angle(entry_11 * entry_00 / entry_10 / entry_01))),
        named_operation("gphase", [], float(np.angle(entry_00))),
    ]


def _count_two_qubit_gates(operations: Sequence[Operation]) -> int:
    return sum(len(operation.qubits) == 2 for operation in operations)
