"""A circuit's gates in columns, folded into rows, with as much detail as there is room for.

The first of these that fits is chosen: every gate with its angles; every gate by name alone; a preview of the first
gates on the first few qubits, to go below a summary by fragment. The choice is the same for text and for a picture,
but for the sizes, which a `Page` gives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.gate_table import GATES, is_in_table
from qknit.circuit.instructions import Instruction, Operation
from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, PlacedInstruction
from qknit.drawing.packing import ColumnPacker
from qknit.drawing.style import PREVIEW_QUBITS, shortened
from qknit.formats.writing import angle_text
from qknit.wording import counted

# The labels that are symbols.
CONTROL = "●"
SCISSORS = "✂"

_LONGEST_ANGLES = 16  # characters; longer ones become an ellipsis


class Page(NamedTuple):
    """The room that a diagram has, and what its parts take of it: in characters and lines, or in pixels."""

    width: float
    height: float
    character_width: float
    column_padding: float  # what a column takes beyond the characters of its longest label
    qubit_height: float
    row_gap: float  # between the rows of a folded diagram

    def column_width(self, characters: int) -> float:
        """The width of a column whose longest label has so many characters."""
        return characters * self.character_width + self.column_padding

    def max_rows(self, qubits: int) -> int:
        """How many rows of so many qubits fit."""
        return int(self.height // (qubits * self.qubit_height + self.row_gap))


class DrawnOperand(NamedTuple):
    """What a gate shows on one of its qubits."""

    qubit: int
    label: str
    fragment: int  # that the qubit is in after the gate


class Mark(NamedTuple):
    """One gate or wire cut in a diagram."""

    operands: list[DrawnOperand]  # those on the qubits that are drawn
    is_cut: bool
    runs_off: bool  # whether it also acts on a qubit below the last one that is drawn


class Column(NamedTuple):
    """Marks that stand above one another."""

    marks: list[Mark]
    characters: int  # of its longest label


class Row(NamedTuple):
    """The columns between two folds."""

    columns: list[Column]
    fragments: list[int]  # by qubit: the fragment that it is in at the left edge


@dataclass(frozen=True)
class Diagram:
    """A circuit, arranged for a page."""

    qubit_names: list[str]  # of the qubits that are drawn
    rows: list[Row]
    note: str = ""  # says what was left out
    is_preview: bool = False  # whether it shows only the start of a circuit that is too large

    @property
    def marks(self) -> list[Mark]:
        """All that are drawn."""
        marks = []
        for row in self.rows:
            for column in row.columns:
                marks += column.marks
        return marks


def arrange(program: Program, layout: Layout, page: Page) -> Diagram:
    """The most detailed diagram of the program that fits the page."""
    max_rows = page.max_rows(program.qubits)
    if max_rows == 0:
        return _preview(program, layout, page)

    names = _qubit_names(program, program.qubits)
    packed = _pack(layout, len(names), max_rows * _max_columns_in_row(page))
    if sum(map(len, packed)) < _instruction_count(layout):
        return _preview(program, layout, page)

    for label_of, note in ((_name_with_angles, ""), (_name_alone, "Angles are left out, to save room.")):
        columns = [_column(placed, layout, len(names), label_of) for placed in packed]
        rows = _fold(columns, names, layout, page)
        if len(rows) <= max_rows and _has_room_for(columns, names, page):
            return Diagram(names, rows, note)
    return _preview(program, layout, page)


def name_width(qubit_names: list[str], page: Page) -> float:
    """The room at the left of each row that the qubits' names take."""
    longest = max(map(len, qubit_names), default=0)
    return (longest + 1) * page.character_width


def _preview(program: Program, layout: Layout, page: Page) -> Diagram:
    """One row, of the first gates on the first qubits."""
    names = _qubit_names(program, min(program.qubits, PREVIEW_QUBITS))
    packed = _pack(layout, len(names), _max_columns_in_row(page))
    columns = [_column(placed, layout, len(names), _name_alone) for placed in packed]
    first_row = _fold(columns, names, layout, page)[0]

    drawn = sum(len(column.marks) for column in first_row.columns)
    hidden = counted(_instruction_count(layout) - drawn, "more operation")
    if program.qubits > len(names):
        hidden += " and " + counted(program.qubits - len(names), "more qubit")
    note = f"This is the circuit's start, without angles; {hidden} are not drawn."
    return Diagram(qubit_names=names, rows=[first_row], note=note, is_preview=True)


def _qubit_names(program: Program, count: int) -> list[str]:
    return [shortened(program.qubit_name(qubit)) for qubit in range(count)]


def _instruction_count(layout: Layout) -> int:
    """How many instructions could be drawn. A global phase is on no wire."""
    return sum(1 for placed in layout.placed if placed.wires)


def _max_columns_in_row(page: Page) -> int:
    return int(page.width // page.column_width(1))


def _pack(layout: Layout, qubits: int, max_columns: int) -> list[list[PlacedInstruction]]:
    """The instructions of each column, on a grid of this size. Those that are off the grid are left out."""
    packer = ColumnPacker(qubits, max_columns)
    columns: list[list[PlacedInstruction]] = []
    for placed in layout.placed:
        if not placed.wires:
            continue
        column = packer.place(placed.instruction.qubits, placed.instruction.diagonal)
        if column is None:
            continue
        while len(columns) <= column:
            columns.append([])
        columns[column].append(placed)
    # In a preview, a column is empty where the gates wait for one on qubits that are not drawn.
    return [column for column in columns if column]


def _fold(columns: list[Column], qubit_names: list[str], layout: Layout, page: Page) -> list[Row]:
    """The columns in rows that fit the page's width. There is one row even if there is no column."""
    room = page.width - name_width(qubit_names, page)
    fragments = layout.fragment_of[: len(qubit_names)]  # wire q is the first wire of qubit q
    rows = [Row([], list(fragments))]
    used = 0.0
    for column in columns:
        width = page.column_width(column.characters)
        if used + width > room:
            rows.append(Row([], list(fragments)))
            used = 0.0
        rows[-1].columns.append(column)
        used += width
        for mark in column.marks:
            for operand in mark.operands:
                fragments[operand.qubit] = operand.fragment
    return rows


def _has_room_for(columns: list[Column], qubit_names: list[str], page: Page) -> bool:
    """Whether even the widest column fits beside the names, which it may not in a narrow terminal."""
    longest_label = max((column.characters for column in columns), default=0)
    return name_width(qubit_names, page) + page.column_width(longest_label) <= page.width


def _column(
    instructions: list[PlacedInstruction], layout: Layout, drawn_qubits: int, label_of: Callable[[Operation], str]
) -> Column:
    marks = []
    characters = 0
    for placed in instructions:
        qubits = placed.instruction.qubits
        labels = _labels(placed.instruction, label_of)
        wires_after = placed.wires[-len(qubits) :]  # a wire cut lists the wire that ends before the one that starts
        operands = []
        for qubit, label, wire in zip(qubits, labels, wires_after, strict=True):
            if qubit < drawn_qubits:
                operands.append(DrawnOperand(qubit, label, layout.fragment_of[wire]))
                characters = max(characters, len(label))
        marks.append(Mark(operands, placed.is_cut, runs_off=len(operands) < len(qubits)))
    return Column(marks, characters)


def _labels(instruction: Instruction, label_of: Callable[[Operation], str]) -> list[str]:
    """What the instruction shows on each of its qubits. Only the first target shows the angles."""
    if not isinstance(instruction, Operation):
        return [SCISSORS]
    gate = instruction.gate
    if gate.base is GATES["z"]:  # a controlled Z is symmetric in its qubits
        return [CONTROL] * gate.qubits
    if gate.axis and not is_in_table(gate):
        return [f"{label_of(instruction)} {gate.axis[0]}", *gate.axis[1:]]
    controls = [CONTROL] * gate.controls
    other_targets = [_name_alone(instruction)] * (gate.qubits - gate.controls - 1)
    return [*controls, label_of(instruction), *other_targets]


def _name_alone(operation: Operation) -> str:
    """The name of what is applied to the targets: ``x`` for a ``cx``."""
    target_gate = operation.gate.base or operation.gate
    return shortened(target_gate.name)


def _name_with_angles(operation: Operation) -> str:
    name = _name_alone(operation)
    if not operation.angles:
        return name
    angles = ",".join(map(_angle_label, operation.angles))
    if len(angles) > _LONGEST_ANGLES:
        angles = "…"
    return f"{name}({angles})"


def _angle_label(angle: Angle) -> str:
    if isinstance(angle, Expr):
        return angle_text(angle, repr).replace(" ", "")
    return f"{angle:.3g}"
