"""Cuts that a method cannot make directly, rewritten as cuts that it can.

There are two ways. A cut gate can be rewritten as smaller gates, of which those that span two sides are cut. Or it can
stay whole, and move into the fragment of its largest side: the wires of its other operands are then cut before it and
after it.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from qknit.circuit.instructions import Operation, WireCut
from qknit.cutting.layout import Fragment, GateSides, Layout, PlacedInstruction
from qknit.cutting.overhead import crosses, rewriting_of_rotation, rewriting_unless_wires_win

# From a cut gate to gates on the positions 0, 1, … of its operands; or to None, to cut the wires around it.
Rewrite: TypeAlias = Callable[[PlacedInstruction], list[Operation] | None]

_SIDES_OF_A_PAIR: GateSides = ((0,), (1,))


def as_two_qubit_cuts(cut: PlacedInstruction) -> list[Operation] | None:
    """The `Rewrite` of least overhead on a device, which can cut two-qubit gates and wires."""
    operation = cut.operation
    if operation.gate.qubits == 2:
        return [operation.on((0, 1))]
    if operation.gate.axis:
        return rewriting_of_rotation(operation, cut.sides)
    return rewriting_unless_wires_win(operation.gate, cut.sides)


def lowered(layout: Layout, rewrite: Rewrite) -> Layout:
    """The layout with each cut gate replaced as ``rewrite`` says. The fragments stay, but may gain wires."""
    builder = _LayoutBuilder(layout)
    for placed in layout.placed:
        if not placed.sides:
            builder.add_uncut(placed)
            continue
        gates = rewrite(placed)
        if gates is None:
            builder.add_between_wire_cuts(placed)
        else:
            builder.add_rewritten(placed, gates)
    return builder.finish()


class _LayoutBuilder:
    """Copies a layout one instruction at a time. The wires that it is given are those of the old layout."""

    def __init__(self, old: Layout):
        self._old = old
        self._placed: list[PlacedInstruction] = []
        self._fragment_of = list(old.fragment_of)
        self._qubit_of = list(old.qubit_of)
        self._current_wire = list(range(len(old.qubit_of)))  # by old wire: its latest stretch

    def add_uncut(self, placed: PlacedInstruction) -> None:
        """Add an instruction that is not a cut gate, or is not to be one any longer."""
        wires = tuple([self._current_wire[wire] for wire in placed.wires])
        self._placed.append(PlacedInstruction(placed.instruction, wires))

    def add_rewritten(self, cut: PlacedInstruction, gates: Sequence[Operation]) -> None:
        """Add the gates that stand for a cut gate, and cut those that span two of its sides."""
        original = cut.operation
        for gate in gates:
            qubits = tuple(original.qubits[operand] for operand in gate.qubits)
            wires = tuple(self._current_wire[cut.wires[operand]] for operand in gate.qubits)
            sides = _SIDES_OF_A_PAIR if crosses(gate, cut.sides) else ()
            self._placed.append(PlacedInstruction(gate._replace(qubits=qubits, line=original.line), wires, sides))

    def add_between_wire_cuts(self, cut: PlacedInstruction) -> None:
        """Add a gate whole, in the fragment of its largest side, to which its other wires come and go again."""
        largest_side = max(cut.sides, key=len)
        host_fragment = self._fragment_of[cut.wires[largest_side[0]]]
        visiting_wires = [wire for operand, wire in enumerate(cut.wires) if operand not in largest_side]
        line = cut.instruction.line
        for wire in visiting_wires:
            self._cut_wire(wire, host_fragment, line)
        self.add_uncut(cut)
        for wire in visiting_wires:
            self._cut_wire(wire, self._fragment_of[wire], line)

    def finish(self) -> Layout:
        """The new layout."""
        wires_by_fragment = [list(fragment.wires) for fragment in self._old.fragments]
        for new_wire in range(len(self._old.qubit_of), len(self._qubit_of)):
            wires_by_fragment[self._fragment_of[new_wire]].append(new_wire)
        fragments = [
            Fragment(fragment.name, tuple(wires))
            for fragment, wires in zip(self._old.fragments, wires_by_fragment, strict=True)
        ]
        return Layout(
            fragments=fragments,
            placed=self._placed,
            fragment_of=self._fragment_of,
            qubit_of=self._qubit_of,
            last_wire=[self._current_wire[wire] for wire in self._old.last_wire],
        )

    def _cut_wire(self, old_wire: int, next_fragment: int, line: int) -> None:
        qubit = self._qubit_of[old_wire]
        new_wire = len(self._qubit_of)
        self._qubit_of.append(qubit)
        self._fragment_of.append(next_fragment)
        self._placed.append(PlacedInstruction(WireCut(qubit, line=line), (self._current_wire[old_wire], new_wire)))
        self._current_wire[old_wire] = new_wire
