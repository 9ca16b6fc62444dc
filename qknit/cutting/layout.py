"""The fragments into which blocks, gate cuts and wire cuts divide a program."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.program import Program
from qknit.wording import counted, listing

GateSides: TypeAlias = tuple[tuple[int, ...], ...]  # a cut gate's operands, by position, grouped into its sides


class Fragment(NamedTuple):
    name: str
    wires: tuple[int, ...]

    @property
    def qubits(self) -> int:
        """Its width on a device: each piece of a cut wire takes a qubit."""
        return len(self.wires)


class PlacedInstruction(NamedTuple):
    """An operation on wires. A wire is a qubit's stretch between wire cuts; wire q is qubit q's first."""

    instruction: Instruction
    wires: tuple[int, ...]  # of a wire cut: the one that ends, and the one that starts
    parts: GateSides = ()  # empty unless it is a cut gate

    @property
    def operation(self) -> Operation:
        """The instruction, for callers that know it to be a gate."""
        assert isinstance(self.instruction, Operation)
        return self.instruction


@dataclass(frozen=True)
class Layout:
    fragments: list[Fragment]
    placed: list[PlacedInstruction]
    fragment_of: list[int]  # by wire
    qubit_of: list[int]  # by wire
    last_wire: list[int]  # by qubit

    @property
    def cuts(self) -> list[PlacedInstruction]:
        return [placed for placed in self.placed if placed.parts or isinstance(placed.instruction, WireCut)]

    @property
    def gate_cuts(self) -> list[PlacedInstruction]:
        return [placed for placed in self.placed if placed.parts]

    @property
    def wire_cuts(self) -> list[PlacedInstruction]:
        return [placed for placed in self.placed if isinstance(placed.instruction, WireCut)]

    def figures(self) -> dict[str, Any]:
        fragments = [{"name": fragment.name, "qubits": fragment.qubits} for fragment in self.fragments]
        return {"fragments": fragments, "gate_cuts": len(self.gate_cuts), "wire_cuts": len(self.wire_cuts)}

    def summary(self) -> list[tuple[str, str]]:
        """The figures in words."""
        widths = Counter(fragment.qubits for fragment in self.fragments)
        fragments = listing(f"{count} of {counted(width, 'qubit')}" for width, count in sorted(widths.items())[::-1])
        cuts = f"{counted(len(self.gate_cuts), 'gate')}, {counted(len(self.wire_cuts), 'wire')}"
        return [("fragments", fragments), ("cuts", cuts)]


class DisjointSets:
    """Disjoint sets of numbers."""

    def __init__(self, size: int):
        self._parent = list(range(size))

    def find(self, item: int) -> int:
        while self._parent[item] != item:
            self._parent[item] = self._parent[self._parent[item]]
            item = self._parent[item]
        return item

    def join(self, a: int, b: int) -> None:
        low, high = sorted((self.find(a), self.find(b)))
        self._parent[high] = low


def lay_out(program: Program) -> Layout:
    """A block is one fragment, unless a ``cut`` statement touches it: then it falls into its connected pieces."""
    block_of = [len(program.blocks)] * program.qubits
    for number, block in enumerate(program.blocks):
        for qubit in block.qubits:
            block_of[qubit] = number
    qubit_of, last_wire = list(range(program.qubits)), list(range(program.qubits))
    on_wires: list[PlacedInstruction] = []
    touched: set[int] = set()
    for operation in program.instructions:
        wires = tuple([last_wire[qubit] for qubit in operation.qubits])
        if isinstance(operation, WireCut):
            last_wire[operation.qubits[0]] = len(qubit_of)
            wires += (len(qubit_of),)
            qubit_of.append(operation.qubits[0])
        if _is_marked(operation):
            touched.update(block_of[qubit] for qubit in operation.qubits)
        on_wires.append(PlacedInstruction(operation, wires))

    pieces = DisjointSets(len(qubit_of))
    whole = [qubit for qubit in range(program.qubits) if block_of[qubit] not in touched]
    joined = (wires for operation, wires, _ in on_wires if not _is_marked(operation))
    for together in (whole, *(wires for wires in joined if len(wires) > 1)):
        first: dict[int, int] = {}
        for wire in together:
            pieces.join(wire, first.setdefault(block_of[qubit_of[wire]], wire))
    members: dict[int, list[int]] = defaultdict(list)
    for wire in sorted(range(len(qubit_of)), key=lambda wire: (block_of[qubit_of[wire]], qubit_of[wire])):
        members[pieces.find(wire)].append(wire)
    number_of = {root: number for number, root in enumerate(members)}
    fragment_of = [number_of[pieces.find(wire)] for wire in range(len(qubit_of))]
    names = _names(program, [block_of[qubit_of[root]] for root in members])
    fragments = [Fragment(name, tuple(wires)) for name, wires in zip(names, members.values(), strict=True)]
    return Layout(
        fragments, [_with_parts(placed, fragment_of) for placed in on_wires], fragment_of, qubit_of, last_wire
    )


def _is_marked(instruction: Instruction) -> bool:
    return isinstance(instruction, WireCut) or (isinstance(instruction, Operation) and instruction.cut)


def _with_parts(placed: PlacedInstruction, fragment_of: list[int]) -> PlacedInstruction:
    if len(placed.instruction.qubits) < 2:
        return placed
    sides: dict[int, list[int]] = defaultdict(list)
    for position, wire in enumerate(placed.wires):
        sides[fragment_of[wire]].append(position)
    if len(sides) > 1:
        return placed._replace(parts=tuple(map(tuple, sides.values())))
    return placed._replace(parts=tuple((k,) for k in range(len(placed.wires)))) if placed.operation.cut else placed


def _names(program: Program, blocks: list[int]) -> list[str]:
    """Numbers; or with named blocks, ``left``, or ``left.0`` and ``left.1`` for the pieces of one."""
    declared = [block.name for block in program.blocks]
    if not any(declared):
        return [str(number) for number in range(len(blocks))]
    declared.append("rest" if "rest" not in declared else "(rest)")
    pieces, first = Counter(blocks), {block: at for at, block in reversed(list(enumerate(blocks)))}
    return [declared[block] + (f".{at - first[block]}" if pieces[block] > 1 else "") for at, block in enumerate(blocks)]
