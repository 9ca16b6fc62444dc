"""The fragments into which blocks, gate cuts and wire cuts divide a program.

A *wire* is the stretch of a qubit between two wire cuts. Wire q is the first stretch of qubit q, and each wire cut
starts a wire with the next free number. A *fragment* is a set of wires that a device runs together. A gate whose wires
lie in several fragments is cut, and so is one that a ``cut`` statement marks.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.program import Program
from qknit.wording import counted, listing

# The positions of a cut gate's operands, grouped by side: ((0, 1), (2,)) parts a ccx's controls from its target.
GateSides: TypeAlias = tuple[tuple[int, ...], ...]


class Fragment(NamedTuple):
    """A part of the circuit that runs on its own."""

    name: str
    wires: tuple[int, ...]

    @property
    def qubits(self) -> int:
        """Its width on a device, where each stretch of a cut wire takes a qubit."""
        return len(self.wires)


class PlacedInstruction(NamedTuple):
    """An instruction, with the wires on which it acts."""

    instruction: Instruction
    wires: tuple[int, ...]  # one for each operand; of a wire cut, the wire that ends and the wire that starts
    sides: GateSides = ()  # empty unless it is a cut gate

    @property
    def operation(self) -> Operation:
        """The instruction, for callers that know it to be a gate."""
        assert isinstance(self.instruction, Operation)
        return self.instruction

    @property
    def is_cut(self) -> bool:
        """Whether it is a cut gate or a wire cut."""
        return bool(self.sides) or isinstance(self.instruction, WireCut)


@dataclass(frozen=True)
class Layout:
    """A program's instructions on wires, and its wires in fragments."""

    fragments: list[Fragment]
    placed: list[PlacedInstruction]  # in time order
    fragment_of: list[int]  # by wire: the number of its fragment
    qubit_of: list[int]  # by wire: the qubit of which it is a stretch
    last_wire: list[int]  # by qubit: the wire on which it ends, and is measured

    @property
    def cuts(self) -> list[PlacedInstruction]:
        """The cut gates and wire cuts, in time order."""
        return [placed for placed in self.placed if placed.is_cut]

    @property
    def gate_cuts(self) -> list[PlacedInstruction]:
        """The cut gates, in time order."""
        return [placed for placed in self.placed if placed.sides]

    @property
    def wire_cuts(self) -> list[PlacedInstruction]:
        """The wire cuts, in time order."""
        return [placed for placed in self.placed if isinstance(placed.instruction, WireCut)]

    def figures(self) -> dict[str, Any]:
        """The fragments and the numbers of cuts, as the reports' JSON has them."""
        fragments = [{"name": fragment.name, "qubits": fragment.qubits} for fragment in self.fragments]
        return {"fragments": fragments, "gate_cuts": len(self.gate_cuts), "wire_cuts": len(self.wire_cuts)}

    def summary(self) -> list[tuple[str, str]]:
        """The figures in words, as pairs of a label and a text."""
        fragments_by_width = Counter(fragment.qubits for fragment in self.fragments)
        widest_first = sorted(fragments_by_width.items(), reverse=True)
        fragments = listing(f"{count} of {counted(width, 'qubit')}" for width, count in widest_first)
        cuts = f"{counted(len(self.gate_cuts), 'gate')}, {counted(len(self.wire_cuts), 'wire')}"
        return [("fragments", fragments), ("cuts", cuts)]


class DisjointSets:
    """The numbers below ``size``, each in a set of its own until sets are joined (union-find)."""

    def __init__(self, size: int):
        self._parent = list(range(size))

    def find(self, item: int) -> int:
        """The least number in the item's set."""
        parent = self._parent
        while parent[item] != item:
            parent[item] = parent[parent[item]]  # halves the way for the next search
            item = parent[item]
        return item

    def join(self, a: int, b: int) -> None:
        """Merge the sets of two items."""
        low, high = sorted((self.find(a), self.find(b)))
        self._parent[high] = low


class _WiredProgram(NamedTuple):
    """A program on wires, before its fragments are known. The fields are those of `Layout`."""

    placed: list[PlacedInstruction]  # without their sides
    qubit_of: list[int]
    last_wire: list[int]


def lay_out(program: Program) -> Layout:
    """Find a program's fragments and cuts.

    A block is one fragment, unless a ``cut`` statement touches it: then it falls into its connected components. The
    qubits that are in no block count as one more block.
    """
    wiring = _on_wires(program)
    block_of_qubit = _block_of_each_qubit(program)
    block_of_wire = [block_of_qubit[qubit] for qubit in wiring.qubit_of]
    wires_by_fragment = _wires_of_each_fragment(wiring, block_of_wire)

    names = _fragment_names(program, [block_of_wire[wires[0]] for wires in wires_by_fragment])
    fragments = []
    fragment_of = [0] * len(wiring.qubit_of)
    for number, wires in enumerate(wires_by_fragment):
        fragments.append(Fragment(names[number], tuple(wires)))
        for wire in wires:
            fragment_of[wire] = number

    return Layout(
        fragments=fragments,
        placed=[_with_sides(placed, fragment_of) for placed in wiring.placed],
        fragment_of=fragment_of,
        qubit_of=wiring.qubit_of,
        last_wire=wiring.last_wire,
    )


def _on_wires(program: Program) -> _WiredProgram:
    qubit_of = list(range(program.qubits))
    current_wire = list(range(program.qubits))
    placed = []
    for instruction in program.instructions:
        wires = tuple([current_wire[qubit] for qubit in instruction.qubits])
        if isinstance(instruction, WireCut):
            new_wire = len(qubit_of)
            qubit_of.append(instruction.qubit)
            current_wire[instruction.qubit] = new_wire
            wires += (new_wire,)
        placed.append(PlacedInstruction(instruction, wires))
    return _WiredProgram(placed, qubit_of, current_wire)


def _block_of_each_qubit(program: Program) -> list[int]:
    rest = len(program.blocks)
    block_of = [rest] * program.qubits
    for number, block in enumerate(program.blocks):
        for qubit in block.qubits:
            block_of[qubit] = number
    return block_of


def _wires_of_each_fragment(wiring: _WiredProgram, block_of_wire: list[int]) -> list[list[int]]:
    """The fragments, and the wires of each, in the order of their blocks and then of their qubits."""
    components = DisjointSets(len(block_of_wire))
    blocks_with_cut_statement: set[int] = set()
    for instruction, wires, _ in wiring.placed:
        if isinstance(instruction, WireCut) or (isinstance(instruction, Operation) and instruction.cut):
            blocks_with_cut_statement.update(block_of_wire[wire] for wire in wires)
        elif len(wires) > 1:
            _join_within_blocks(components, wires, block_of_wire)

    all_wires = range(len(block_of_wire))
    in_whole_blocks = [wire for wire in all_wires if block_of_wire[wire] not in blocks_with_cut_statement]
    _join_within_blocks(components, in_whole_blocks, block_of_wire)

    wires_by_component: dict[int, list[int]] = defaultdict(list)
    for wire in sorted(all_wires, key=lambda wire: (block_of_wire[wire], wiring.qubit_of[wire])):
        wires_by_component[components.find(wire)].append(wire)
    return list(wires_by_component.values())


def _join_within_blocks(components: DisjointSets, wires: Sequence[int], block_of_wire: list[int]) -> None:
    """Join those of the wires that share a block."""
    first_wire_of_block: dict[int, int] = {}
    for wire in wires:
        first_wire = first_wire_of_block.setdefault(block_of_wire[wire], wire)
        components.join(wire, first_wire)


def _with_sides(placed: PlacedInstruction, fragment_of: list[int]) -> PlacedInstruction:
    """The instruction with its sides filled in, if it is a cut gate."""
    if len(placed.instruction.qubits) < 2:
        return placed
    operands_by_fragment: dict[int, list[int]] = defaultdict(list)
    for operand, wire in enumerate(placed.wires):
        operands_by_fragment[fragment_of[wire]].append(operand)

    if len(operands_by_fragment) > 1:
        return placed._replace(sides=tuple(tuple(operands) for operands in operands_by_fragment.values()))
    if placed.operation.cut:  # other gates hold its wires in one fragment, but it is cut all the same
        return placed._replace(sides=tuple((operand,) for operand in range(len(placed.wires))))
    return placed


def _fragment_names(program: Program, block_of_fragment: list[int]) -> list[str]:
    """Numbers; or with named blocks, ``left``, or ``left.0`` and ``left.1`` if that block fell into two."""
    block_names = [block.name for block in program.blocks]
    if not any(block_names):
        return [str(number) for number in range(len(block_of_fragment))]
    block_names.append("(rest)" if "rest" in block_names else "rest")

    fragments_in_block = Counter(block_of_fragment)
    named_so_far: Counter[int] = Counter()
    names = []
    for block in block_of_fragment:
        name = block_names[block]
        if fragments_in_block[block] > 1:
            name += f".{named_so_far[block]}"
        named_so_far[block] += 1
        names.append(name)
    return names
