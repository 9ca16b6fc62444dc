"""Cuts that a method cannot make directly, rewritten as cuts that it can."""

from collections.abc import Callable

from qknit.circuit.instructions import Operation, WireCut
from qknit.cutting.layout import Fragment, Layout, PlacedInstruction
from qknit.cutting.overhead import cheapest_rewriting, crosses

PAIR = ((0,), (1,))


def as_two_qubit_cuts(cut: PlacedInstruction) -> list[Operation] | None:
    """The cheapest way to cut a gate on a device: see `lowered`."""
    gate = cut.operation.gate
    return [cut.operation._replace(qubits=(0, 1))] if gate.qubits == 2 else cheapest_rewriting(gate, cut.parts)


def lowered(layout: Layout, rewrite: Callable[[PlacedInstruction], list[Operation] | None]) -> Layout:
    """``rewrite`` gives each cut gate as operations on its operands' positions, or None to cut the wires around it."""
    fragment_of, qubit_of = list(layout.fragment_of), list(layout.qubit_of)
    current = list(range(len(qubit_of)))  # the latest stretch of each wire of the old layout
    placed: list[PlacedInstruction] = []

    def move(wire: int, fragment: int, line: int) -> None:
        placed.append(PlacedInstruction(WireCut(qubit_of[wire], line=line), (current[wire], len(qubit_of))))
        current[wire] = len(qubit_of)
        qubit_of.append(qubit_of[wire])
        fragment_of.append(fragment)

    for old in layout.placed:
        operation, wires, parts = old
        rewriting = rewrite(old) if parts else None
        if rewriting is not None:
            for part in rewriting:
                on_qubits = part._replace(qubits=tuple(operation.qubits[k] for k in part.qubits), line=operation.line)
                placed.append(
                    PlacedInstruction(
                        on_qubits, tuple(current[wires[k]] for k in part.qubits), PAIR * crosses(part, parts)
                    )
                )
            continue
        host = max(parts, key=len, default=range(len(wires)))
        guests = [wire for k, wire in enumerate(wires) if k not in host]
        for wire in guests:
            move(wire, fragment_of[wires[host[0]]], operation.line)
        placed.append(PlacedInstruction(operation, tuple(current[wire] for wire in wires)))
        for wire in guests:
            move(wire, fragment_of[wire], operation.line)
    members = [list(fragment.wires) for fragment in layout.fragments]
    for wire in range(len(layout.qubit_of), len(qubit_of)):
        members[fragment_of[wire]].append(wire)
    fragments = [Fragment(old.name, tuple(wires)) for old, wires in zip(layout.fragments, members, strict=True)]
    return Layout(fragments, placed, fragment_of, qubit_of, [current[wire] for wire in layout.last_wire])
