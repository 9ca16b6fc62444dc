"""The circuit as text: a line for each qubit, and between them a line for the links of gates."""

from qknit.circuit.program import Program
from qknit.cutting.layout import lay_out
from qknit.drawing.diagram import SCISSORS, Column, Page, Row, arrange, name_width
from qknit.drawing.style import CUT, MAX_TEXT_LINES, fragment_colour
from qknit.drawing.summary import describe_fragments, summarise, summary_text
from qknit.drawing.text import Span, TextLine, paragraph

_WIRE = "─"
_LINK = "│"
_CUT_LINK = "╎"
_CROSSING = "┼"
_LINES_FOR_NOTES = 4


def circuit_text(program: Program, width: int) -> list[TextLine]:
    """The circuit in lines of at most ``width`` characters."""
    page = Page(
        width=width,
        height=MAX_TEXT_LINES - _LINES_FOR_NOTES,
        character_width=1,
        column_padding=2,
        qubit_height=2,
        row_gap=0,
    )
    layout = lay_out(program)
    diagram = arrange(program, layout, page)

    lines = []
    if diagram.is_preview:
        summary = summarise("circuit", program, layout, describe_fragments(layout))
        lines += [*summary_text(summary, width), []]
    for row in diagram.rows:
        lines += _row_lines(row, diagram.qubit_names, page)
    if any(mark.is_cut for mark in diagram.marks):
        lines += paragraph(f"{SCISSORS} is a cut wire, and {_CUT_LINK} a cut gate", width, CUT)
    return lines + paragraph(diagram.note, width)


def _row_lines(row: Row, qubit_names: list[str], page: Page) -> list[TextLine]:
    """Line 2q is the wire of qubit q, and line 2q + 1 is the gap below it."""
    margin = int(name_width(qubit_names, page))
    lines = []
    for name, fragment in zip(qubit_names, row.fragments, strict=True):
        lines.append([Span(name.ljust(margin), fragment_colour(fragment))])
        lines.append([Span(" " * margin)])

    fragments = list(row.fragments)
    for column in row.columns:
        for mark in column.marks:
            for operand in mark.operands:
                fragments[operand.qubit] = operand.fragment
        cells = _column_cells(column, fragments, int(page.column_width(column.characters)))
        for line, cell in zip(lines, cells, strict=True):
            line.append(cell)
    return lines


def _column_cells(column: Column, fragments: list[int], width: int) -> list[Span]:
    """What a column adds to each line: bare wires, then the links of gates over them, then the labels over those."""
    cells = []
    for fragment in fragments:
        cells.append(Span(_WIRE * width, fragment_colour(fragment)))
        cells.append(Span(" " * width))

    for mark in column.marks:
        qubits = [operand.qubit for operand in mark.operands]
        if mark.is_cut:
            link = Span(_CUT_LINK.center(width), CUT)
        else:
            link = Span(_LINK.center(width), fragment_colour(mark.operands[0].fragment))
        link_end = len(fragments) if mark.runs_off else max(qubits)
        for qubit in range(min(qubits), link_end):
            cells[2 * qubit] = Span(_CROSSING.center(width, _WIRE), fragment_colour(fragments[qubit]))
            cells[2 * qubit + 1] = link

        for operand in mark.operands:
            colour = CUT if operand.label == SCISSORS else fragment_colour(operand.fragment)
            cells[2 * operand.qubit] = Span(operand.label.center(width, _WIRE), colour)
    return cells
