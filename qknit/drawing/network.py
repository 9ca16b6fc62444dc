"""The tensor network of the circuit's state, after fixed gates are fused, as the method knit builds it.

Each tensor stands on the row of one of its qubits. A leg that several tensors share runs through them all, and is red
where it passes from one fragment to another.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, lay_out
from qknit.drawing.packing import ColumnPacker
from qknit.drawing.scene import Box, Label, Line, Point, Scene, circle, text_width
from qknit.drawing.style import (
    CUT,
    INK,
    LINE_HEIGHT,
    MAX_HEIGHT,
    MAX_TEXT_LINES,
    MAX_WIDTH,
    PADDING,
    PREVIEW_QUBITS,
    fragment_colour,
    shortened,
)
from qknit.drawing.summary import FragmentSummary, add_summary, summarise, summary_text
from qknit.drawing.text import Span, TextLine, wrapped
from qknit.engine.graph.nodes import Graph
from qknit.network.braket import Braket, PlacedTensor
from qknit.network.feed import Feed
from qknit.network.fused_gates import FusedGate
from qknit.network.tensors import GateTensors
from qknit.wording import counted

_CELL_SIZE = 30  # the width of a column, and the height of a qubit
_TENSOR_SIZE = 13
_ROW_GAP = 24  # between the rows of a folded network
_ROOM_FOR_NOTES = 5 * LINE_HEIGHT
_LEGEND = (
    "● has one or two indices, and ■ more.",
    "Lines that meet at a tensor may be one index.",
    "Colours are fragments, and cuts are dashed.",
)


class StateNetwork(NamedTuple):
    """The tensors of a circuit's state."""

    tensors: list[PlacedTensor]
    gates: list[FusedGate]  # a gate's tensors have its place in this list as their time


class FragmentSize(NamedTuple):
    """How much of the network is in one fragment, in words."""

    inside: str  # its tensors, and the legs that no other fragment has
    cut: str  # the legs that it shares with another fragment


class Cell(NamedTuple):
    """Where a tensor stands in the network before that is folded."""

    column: int
    qubit: int
    placed: PlacedTensor


def network_text(program: Program, width: int) -> list[TextLine]:
    """A line for each fragment, which counts its tensors and legs; or a summary, if the lines are too many."""
    layout = lay_out(program)
    sizes = _fragment_sizes(_state_network(program, layout), layout)
    lines = []
    for number, (fragment, size) in enumerate(zip(layout.fragments, sizes, strict=True)):
        inside = Span(f"fragment {shortened(fragment.name)}: {size.inside}", fragment_colour(number))
        lines += wrapped([inside, Span(f", {size.cut}", CUT)], width)
    if len(lines) > MAX_TEXT_LINES:
        return summary_text(_summary(program, layout, sizes), width)
    return lines


def network_scene(program: Program) -> Scene:
    """The network, folded into rows; or a summary above its start, if it is too large."""
    layout = lay_out(program)
    network = _state_network(program, layout)
    scene = Scene()

    room = MAX_HEIGHT - 2 * PADDING - _ROOM_FOR_NOTES
    max_rows = room // (program.qubits * _CELL_SIZE + _ROW_GAP)
    if max_rows > 0:
        grid = _Grid(program, program.qubits)
        cells = _pack(network, program.qubits, max_rows * grid.columns_in_row)
        if len(cells) == len(network.tensors):
            grid.add_rows(scene, cells)
            _add_legend(scene)
            return scene

    add_summary(scene, _summary(program, layout, _fragment_sizes(network, layout)))
    scene.add_space()
    qubits = min(program.qubits, PREVIEW_QUBITS)
    grid = _Grid(program, qubits)
    cells = _pack(network, qubits, grid.columns_in_row)
    grid.add_rows(scene, cells)
    _add_legend(scene)
    hidden = counted(len(network.tensors) - len(cells), "more tensor")
    scene.add_paragraph(f"This is the network's start; {hidden}, and the legs to them, are not drawn.")
    return scene


def _add_legend(scene: Scene) -> None:
    """A sentence to a line, so that the legend does not make a small picture wide."""
    for sentence in _LEGEND:
        scene.add_paragraph(sentence)


def _state_network(program: Program, layout: Layout) -> StateNetwork:
    graph = Graph()
    feed = Feed(graph, program.source, frozenset())
    braket = Braket(program, layout, GateTensors(graph, feed))
    gates = braket.circuit.gates
    ket = braket.ket(range(len(gates)), range(program.qubits))
    return StateNetwork(ket.tensors, gates)


def _fragment_sizes(network: StateNetwork, layout: Layout) -> list[FragmentSize]:
    tensor_counts = Counter(placed.fragment for placed in network.tensors)
    fragments_of_leg: dict[Hashable, set[int]] = defaultdict(set)
    for placed in network.tensors:
        for leg in placed.tensor.legs:
            fragments_of_leg[leg].add(placed.fragment)

    inner_legs: Counter[int] = Counter()
    cut_legs: Counter[int] = Counter()
    for fragments in fragments_of_leg.values():
        if len(fragments) > 1:
            cut_legs.update(fragments)
        else:
            inner_legs.update(fragments)

    sizes = []
    for number in range(len(layout.fragments)):
        inside = f"{counted(tensor_counts[number], 'tensor')}, {counted(inner_legs[number], 'leg')} inside"
        sizes.append(FragmentSize(inside, f"{cut_legs[number]} cut"))
    return sizes


def _summary(program: Program, layout: Layout, sizes: list[FragmentSize]) -> FragmentSummary:
    return summarise("network", program, layout, [f"{size.inside}, {size.cut}" for size in sizes])


def _pack(network: StateNetwork, qubits: int, max_columns: int) -> list[Cell]:
    """The tensors that lie on a grid of this size, from left to right. Column 0 has the qubits' starting states."""
    packer = ColumnPacker(qubits, max_columns - 1)
    column_at_time: dict[float, int | None] = {}
    for time, gate in enumerate(network.gates):
        column = packer.place(gate.qubits, gate.diagonal)
        column_at_time[time] = None if column is None else column + 1

    cells = []
    for placed in network.tensors:
        column = column_at_time.get(placed.time, 0)  # a starting state has a time at which there is no gate
        if column is not None and placed.qubit < qubits:
            cells.append(Cell(column, placed.qubit, placed))
    return sorted(cells, key=lambda cell: (cell.column, cell.qubit))


def _joined_pairs(cells: list[Cell]) -> list[tuple[Cell, Cell]]:
    """The tensors that are next to each other along a leg, with the left one first."""
    cells_on_leg: dict[Hashable, list[Cell]] = defaultdict(list)
    for cell in cells:
        for leg in cell.placed.tensor.legs:
            cells_on_leg[leg].append(cell)
    pairs: list[tuple[Cell, Cell]] = []
    for along_leg in cells_on_leg.values():
        pairs += pairwise(along_leg)
    return pairs


class _Grid:
    """Draws cells on the first ``qubits`` of a program, in rows that fit the widest picture."""

    def __init__(self, program: Program, qubits: int):
        self._qubit_names = [shortened(program.qubit_name(qubit)) for qubit in range(qubits)]
        self._left = PADDING + max(map(text_width, self._qubit_names), default=0) + _CELL_SIZE / 4
        self._row_height = qubits * _CELL_SIZE
        self.columns_in_row = int((MAX_WIDTH - PADDING - self._left) // _CELL_SIZE)

    def add_rows(self, scene: Scene, cells: list[Cell]) -> None:
        """Add the tensors and their legs to the bottom of a scene."""
        column_count = 1 + max((cell.column for cell in cells), default=0)
        row_count = ceil(column_count / self.columns_in_row)
        tops = [scene.bottom + row * (self._row_height + _ROW_GAP) for row in range(row_count)]

        for top in tops:
            for qubit, name in enumerate(self._qubit_names):
                scene.labels.append(Label(Point(PADDING, top + (qubit + 0.5) * _CELL_SIZE), name, centred=False))
        for cell in cells:
            row = cell.column // self.columns_in_row
            scene.boxes.append(_tensor_shape(cell.placed, self._point(cell.column, cell.qubit, row, tops)))
        for start, end in _joined_pairs(cells):
            scene.lines += self._leg_lines(start, end, tops)

        right = self._left + min(column_count, self.columns_in_row) * _CELL_SIZE
        scene.end_section(right, tops[-1] + self._row_height)
        scene.add_space()

    def _leg_lines(self, start: Cell, end: Cell, tops: list[float]) -> list[Line]:
        """The leg between two tensors. At a fold it leaves on the right, and comes in on the left of the next row."""
        is_cut = start.placed.fragment != end.placed.fragment
        first_row = start.column // self.columns_in_row
        last_row = end.column // self.columns_in_row
        lines = []
        for row in range(first_row, last_row + 1):
            left_edge = row * self.columns_in_row - 0.5
            right_edge = left_edge + self.columns_in_row
            # The leg stays level with its first tensor until the row in which it ends.
            entry = self._point(max(start.column, left_edge), start.qubit, row, tops)
            if row == last_row:
                leaving = self._point(end.column, end.qubit, row, tops)
            else:
                leaving = self._point(right_edge, start.qubit, row, tops)
            lines.append(Line(entry, leaving, CUT if is_cut else INK, dashed=is_cut))
        return lines

    def _point(self, column: float, qubit: int, row: int, tops: list[float]) -> Point:
        column_in_row = column - row * self.columns_in_row
        return Point(self._left + (column_in_row + 0.5) * _CELL_SIZE, tops[row] + (qubit + 0.5) * _CELL_SIZE)


def _tensor_shape(placed: PlacedTensor, centre: Point) -> Box:
    colour = fragment_colour(placed.fragment)
    if len(placed.tensor.legs) <= 2:
        return circle(centre, _TENSOR_SIZE, fill=colour)
    return Box(centre=centre, width=_TENSOR_SIZE, height=_TENSOR_SIZE, fill=colour, radius=2)
