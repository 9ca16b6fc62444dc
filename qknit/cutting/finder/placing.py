"""A partition of the graph, written back into the circuit as wire cuts and cut gates."""

from collections.abc import Sequence

from qknit.circuit.instructions import Operation, WireCut
from qknit.cutting.finder.merging import GateGroup
from qknit.cutting.overhead import cheapest_rewriting


def with_cuts_placed(groups: Sequence[GateGroup], parts_of_groups: Sequence[list[int]]) -> list[Operation | WireCut]:
    """The circuit's instructions. ``parts_of_groups`` has the part of each operand, for the groups that have nodes."""
    instructions: list[Operation | WireCut] = []
    part_of_qubit: dict[int, int] = {}  # where each qubit was last
    for group, parts in zip(groups, parts_of_groups, strict=True):
        if not parts:
            instructions += group.operations
            continue

        for qubit, part in zip(group.qubits, parts, strict=True):
            if part_of_qubit.get(qubit, part) != part:
                instructions.append(WireCut(qubit, line=group.operations[0].line))
            part_of_qubit[qubit] = part

        if len(set(parts)) == 1:  # a group that is not cut stays as it was written
            instructions += group.operations
            continue
        for operation in _as_cuttable_gates(group, parts):
            spanned_parts = {part_of_qubit[qubit] for qubit in operation.qubits}
            instructions.append(operation._replace(cut=len(spanned_parts) > 1))
    return instructions


def _as_cuttable_gates(group: GateGroup, parts: list[int]) -> list[Operation]:
    """A group that spans parts, as gates on at most two qubits."""
    if len(parts) == 2:
        return group.for_cutting()

    # A gate on three qubits is written out. Marked as cut, it would no longer join the operands that stay together.
    (operation,) = group.operations
    operands_of_part: dict[int, tuple[int, ...]] = {}
    for operand, part in enumerate(parts):
        operands_of_part[part] = (*operands_of_part.get(part, ()), operand)

    gates = []
    for step in cheapest_rewriting(operation.gate, sides=tuple(operands_of_part.values())):
        qubits = tuple(operation.qubits[operand] for operand in step.qubits)
        gates.append(step._replace(qubits=qubits, line=operation.line))
    return gates
