"""The circuit as a picture, with each fragment in a colour of its own and the cuts in red."""

from html import escape

from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, lay_out
from qknit.drawing.diagram import CONTROL, SCISSORS, Diagram, DrawnOperand, Mark, Page, Row, arrange, name_width
from qknit.drawing.rendering import html_text
from qknit.drawing.scene import Box, Label, Line, Point, Scene, circle, text_width
from qknit.drawing.style import (
    CHARACTER_WIDTH,
    CUT,
    FRAGMENT_COLOURS,
    INK,
    LINE_HEIGHT,
    MAX_HEIGHT,
    MAX_WIDTH,
    PADDING,
    fragment_colour,
    shortened,
    tint,
)
from qknit.drawing.summary import add_summary, describe_fragments, summarise, swatch
from qknit.wording import counted

_WIRE_OVERHANG = 8  # how far a wire reaches beyond the columns, at each end
_ROOM_FOR_NOTES = 12 * LINE_HEIGHT  # the longest legend, and a note
_PAGE = Page(
    width=MAX_WIDTH - 2 * PADDING - 2 * _WIRE_OVERHANG,
    height=MAX_HEIGHT - 2 * PADDING - _ROOM_FOR_NOTES,
    character_width=CHARACTER_WIDTH,
    column_padding=20,
    qubit_height=32,
    row_gap=24,
)

_GATE_HEIGHT = 20
_GATE_PADDING = 12  # what a gate's box takes beyond its label
_CONTROL_DIAMETER = 9
_TARGET_DIAMETER = 16  # of the ⊕ of a controlled X
_WIRE_CUT_GAP = 6  # between the two ends of a cut wire
_SLASH_WIDTH = 6  # of the red stroke across each of those ends
_SLASH_HEIGHT = 16
_MIN_LEGEND_WIDTH = 400
_LEGEND_SYMBOL_WIDTH = 18
_LEGEND_GAP = 20  # between one entry's text and the next one's symbol


def circuit_scene(program: Program) -> Scene:
    """The circuit, folded into rows, with a legend; or a summary above its start, if it is too large."""
    layout = lay_out(program)
    diagram = arrange(program, layout, _PAGE)
    scene = Scene()
    if diagram.is_preview:
        add_summary(scene, summarise("circuit", program, layout, describe_fragments(layout)))
        scene.add_space()

    for number, row in enumerate(diagram.rows):
        if number > 0:
            scene.add_space(_PAGE.row_gap)
        _add_row(scene, row, diagram.qubit_names)

    if layout.cuts or len(layout.fragments) > 1:
        scene.add_space()
        _add_legend(scene, layout, diagram)
    scene.add_paragraph(diagram.note)
    return scene


def program_as_html(program: Program) -> str:
    """A caption and the circuit's picture, for Jupyter."""
    caption = repr(program).removeprefix("<").removesuffix(">")
    return f"<p>{escape(caption)}</p>{html_text(circuit_scene(program))}"


def _add_row(scene: Scene, row: Row, qubit_names: list[str]) -> None:
    top = scene.bottom
    bottom = top + len(qubit_names) * _PAGE.qubit_height
    wire_heights = [top + (qubit + 0.5) * _PAGE.qubit_height for qubit in range(len(qubit_names))]
    for name, y in zip(qubit_names, wire_heights, strict=True):
        scene.labels.append(Label(Point(PADDING, y), name, centred=False))

    # A wire is drawn once its end is known: at a wire cut, or at the right edge.
    left = PADDING + name_width(qubit_names, _PAGE)
    wire_starts = [Point(left, y) for y in wire_heights]
    wire_colours = [fragment_colour(fragment) for fragment in row.fragments]
    wires = []
    first_line_of_row = len(scene.lines)

    column_left = left + _WIRE_OVERHANG
    for column in row.columns:
        width = _PAGE.column_width(column.characters)
        x = column_left + width / 2
        column_left += width
        for mark in column.marks:
            qubit, label, fragment = mark.operands[0]
            if label != SCISSORS:
                _add_gate(scene, mark, x, wire_heights, bottom)
                continue
            y = wire_heights[qubit]
            _add_wire_cut(scene, Point(x, y))
            wires.append(Line(wire_starts[qubit], Point(x - _WIRE_CUT_GAP / 2, y), wire_colours[qubit]))
            wire_starts[qubit] = Point(x + _WIRE_CUT_GAP / 2, y)
            wire_colours[qubit] = fragment_colour(fragment)

    right = column_left + _WIRE_OVERHANG
    for start, colour in zip(wire_starts, wire_colours, strict=True):
        wires.append(Line(start, Point(right, start.y), colour))
    scene.lines[first_line_of_row:first_line_of_row] = wires  # beneath the lines of the gates
    scene.end_section(right, bottom)


def _add_gate(scene: Scene, mark: Mark, x: float, wire_heights: list[float], row_bottom: float) -> None:
    heights = [wire_heights[operand.qubit] for operand in mark.operands]
    link_top = Point(x, min(heights))
    link_bottom = Point(x, row_bottom if mark.runs_off else max(heights))
    if link_top != link_bottom:
        colour = CUT if mark.is_cut else fragment_colour(mark.operands[0].fragment)
        scene.lines.append(Line(link_top, link_bottom, colour, dashed=mark.is_cut))

    for operand, y in zip(mark.operands, heights, strict=True):
        _add_operand(scene, operand, Point(x, y), mark)


def _add_operand(scene: Scene, operand: DrawnOperand, centre: Point, mark: Mark) -> None:
    """A dot for a control, ⊕ for the target of a controlled X, and otherwise the label in a box."""
    colour = fragment_colour(operand.fragment)
    has_control = any(other.label == CONTROL for other in mark.operands)
    if operand.label == CONTROL:
        scene.boxes.append(circle(centre, _CONTROL_DIAMETER, fill=colour))
    elif operand.label == "x" and has_control:
        radius = _TARGET_DIAMETER / 2
        scene.boxes.append(circle(centre, _TARGET_DIAMETER, fill=None, outline=colour))
        scene.lines.append(Line(Point(centre.x, centre.y - radius), Point(centre.x, centre.y + radius), colour))
    else:
        width = max(text_width(operand.label) + _GATE_PADDING, _GATE_HEIGHT)
        outline = CUT if mark.is_cut else colour  # between two boxes, little of a red link shows
        scene.boxes.append(Box(centre=centre, width=width, height=_GATE_HEIGHT, fill=tint(colour), outline=outline))
        scene.labels.append(Label(centre, operand.label))


def _add_wire_cut(scene: Scene, centre: Point) -> None:
    """Two red slashes, one across each end of the wire."""
    for x in (centre.x - _WIRE_CUT_GAP / 2, centre.x + _WIRE_CUT_GAP / 2):
        foot = Point(x - _SLASH_WIDTH / 2, centre.y + _SLASH_HEIGHT / 2)
        head = Point(x + _SLASH_WIDTH / 2, centre.y - _SLASH_HEIGHT / 2)
        scene.lines.append(Line(foot, head, CUT))


def _add_legend(scene: Scene, layout: Layout, diagram: Diagram) -> None:
    """Say what the colours mean, unless a summary has, and what the red marks mean."""
    legend = _Legend(scene)
    fragment_count = len(layout.fragments)
    if fragment_count > 1 and not diagram.is_preview:
        if fragment_count <= len(FRAGMENT_COLOURS):
            for number, fragment in enumerate(layout.fragments):
                text = f"fragment {shortened(fragment.name)}: {counted(fragment.qubits, 'qubit')}"
                scene.boxes.append(swatch(legend.add(text), number))
        else:
            scene.boxes.append(swatch(legend.add(f"{fragment_count:,} fragments, whose colours repeat"), 0))

    cut_labels = [mark.operands[0].label for mark in diagram.marks if mark.is_cut]
    if any(label != SCISSORS for label in cut_labels):
        x, y = legend.add("cut gate")
        x += _LEGEND_SYMBOL_WIDTH / 2
        scene.lines.append(Line(Point(x, y - _SLASH_HEIGHT / 2), Point(x, y + _SLASH_HEIGHT / 2), CUT, dashed=True))
    if SCISSORS in cut_labels:
        x, y = legend.add("cut wire")
        _add_wire_cut(scene, Point(x + _WIRE_CUT_GAP, y))


class _Legend:
    """Sets entries side by side at the bottom of a scene, on as many lines as they need."""

    def __init__(self, scene: Scene):
        self._scene = scene
        self._right = max(scene.right, _MIN_LEGEND_WIDTH)
        self._next_entry = Point(PADDING, scene.bottom + LINE_HEIGHT / 2)

    def add(self, text: str) -> Point:
        """Write an entry's text, and return the left edge of the room for its symbol."""
        x, y = self._next_entry
        width = _LEGEND_SYMBOL_WIDTH + text_width(text)
        if x + width > self._right:
            x = PADDING
            y += LINE_HEIGHT
        self._scene.labels.append(Label(Point(x + _LEGEND_SYMBOL_WIDTH, y), text, INK, centred=False))
        self._scene.end_section(x + width, y + LINE_HEIGHT / 2)
        self._next_entry = Point(x + width + _LEGEND_GAP, y)
        return Point(x, y)
