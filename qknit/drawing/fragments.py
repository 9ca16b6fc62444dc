"""The graph whose nodes are the fragments, and whose edges are the cuts between them."""

from collections import Counter, defaultdict
from itertools import combinations
from math import cos, pi, sin
from typing import NamedTuple

from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, lay_out
from qknit.drawing.scene import Box, Label, Line, Point, Scene, circle, text_width
from qknit.drawing.style import CUT, LINE_HEIGHT, MAX_TEXT_LINES, PADDING, PAPER, fragment_colour, shortened, tint
from qknit.drawing.summary import (
    FragmentSummary,
    add_summary,
    cut_kind,
    cuts_in_words,
    describe_fragments,
    fragments_touched,
    summarise,
    summary_text,
)
from qknit.drawing.text import Span, TextLine, wrapped
from qknit.wording import counted

# A graph up to this size has names on its nodes and counts on its edges.
_MAX_LABELLED_FRAGMENTS = 12
_MAX_LABELLED_EDGES = 16
# A larger one is summarised; up to this size, its shape is still sketched in dots.
_MAX_SKETCHED_FRAGMENTS = 256
_MAX_SKETCHED_EDGES = 1024

_MIN_RADIUS = 130  # of the circle on which the nodes stand
_RADIUS_PER_FRAGMENT = 32
_NODE_HEIGHT = 44
_NODE_PADDING = 20
_EDGE_LABEL_PADDING = 6
_SKETCH_RADIUS = 300
_MAX_DOT_DIAMETER = 16
# Edges across the circle tend to meet at their middles, so their labels stand nearer to one end.
_LABEL_SHARE_ACROSS = 0.3


class Edge(NamedTuple):
    """The cuts between two fragments. The two are the same for cuts that have both sides in one fragment."""

    first: int
    second: int
    cuts: str  # such as "2 gates, 1 wire"


def fragments_text(program: Program, width: int) -> list[TextLine]:
    """A line for each fragment and for each edge; or a summary, if those are too many."""
    layout = lay_out(program)
    edges = _edges(layout)
    names = [shortened(fragment.name) for fragment in layout.fragments]

    lines = []
    for number, fragment in enumerate(layout.fragments):
        text = f"fragment {names[number]}: {counted(fragment.qubits, 'qubit')}"
        lines += wrapped([Span(text, fragment_colour(number))], width)
    for edge in edges:
        first = Span(names[edge.first], fragment_colour(edge.first))
        second = Span(names[edge.second], fragment_colour(edge.second))
        lines += wrapped([first, Span(f" ╌╌ {edge.cuts} ╌╌ ", CUT), second], width)

    if len(lines) > MAX_TEXT_LINES:
        return summary_text(_summary(program, layout, edges), width)
    return lines


def fragments_scene(program: Program) -> Scene:
    """The fragments on a circle, joined by their cuts; or a summary above a sketch, if they are too many to label."""
    layout = lay_out(program)
    edges = _edges(layout)
    fragment_count = len(layout.fragments)
    scene = Scene()
    if fragment_count <= _MAX_LABELLED_FRAGMENTS and len(edges) <= _MAX_LABELLED_EDGES:
        _add_labelled_graph(scene, layout, edges)
        return scene

    add_summary(scene, _summary(program, layout, edges))
    if fragment_count <= _MAX_SKETCHED_FRAGMENTS and len(edges) <= _MAX_SKETCHED_EDGES:
        scene.add_space()
        _add_sketch(scene, fragment_count, edges)
    return scene


def _edges(layout: Layout) -> list[Edge]:
    kinds_by_pair: dict[tuple[int, int], Counter[str]] = defaultdict(Counter)
    for cut in layout.cuts:
        fragments = fragments_touched(cut, layout)
        if len(fragments) == 1:
            fragments = [fragments[0], fragments[0]]
        for first, second in combinations(fragments, 2):
            kinds_by_pair[first, second][cut_kind(cut)] += 1
    return [Edge(first, second, cuts_in_words(kinds)) for (first, second), kinds in kinds_by_pair.items()]


def _summary(program: Program, layout: Layout, edges: list[Edge]) -> FragmentSummary:
    neighbours: Counter[int] = Counter()
    for edge in edges:
        if edge.first != edge.second:
            neighbours.update((edge.first, edge.second))
    descriptions = []
    for number, description in enumerate(describe_fragments(layout)):
        descriptions.append(f"{description}; {counted(neighbours[number], 'neighbour')}")
    return summarise("graph of fragments", program, layout, descriptions)


def _on_circle(count: int, radius: float, corner: Point) -> list[Point]:
    """Evenly spaced points, clockwise from the left, whose bounding box has its top left at ``corner``."""
    angles = [pi + 2 * pi * number / count for number in range(count)]
    xs = [radius * cos(angle) for angle in angles]
    ys = [radius * sin(angle) for angle in angles]
    shift_x = corner.x - min(xs)
    shift_y = corner.y - min(ys)
    return [Point(x + shift_x, y + shift_y) for x, y in zip(xs, ys, strict=True)]


def _add_labelled_graph(scene: Scene, layout: Layout, edges: list[Edge]) -> None:
    if not layout.fragments:
        return
    # The lines of text in each node. Cuts within a fragment have no edge to be written on.
    node_texts = [[shortened(fragment.name), counted(fragment.qubits, "qubit")] for fragment in layout.fragments]
    inner_cuts = {edge.first: f"{edge.cuts} inside" for edge in edges if edge.first == edge.second}
    node_width = _NODE_PADDING + max(text_width(max(texts, key=len)) for texts in node_texts)
    half_width = max([node_width, *map(text_width, inner_cuts.values())]) / 2

    count = len(layout.fragments)
    radius = max(_MIN_RADIUS, _RADIUS_PER_FRAGMENT * count)
    centres = _on_circle(count, radius, Point(PADDING + half_width, scene.bottom + _NODE_HEIGHT / 2))

    for edge in edges:
        start = centres[edge.first]
        end = centres[edge.second]
        if edge.first == edge.second:
            below_node = Point(start.x, start.y + (_NODE_HEIGHT + LINE_HEIGHT) / 2 + 1)
            _add_edge_label(scene, below_node, inner_cuts[edge.first])
            continue
        scene.lines.append(Line(start, end, CUT, dashed=True))
        are_adjacent = edge.second - edge.first in (1, count - 1)
        share = 0.5 if are_adjacent else _LABEL_SHARE_ACROSS
        position = Point(start.x + share * (end.x - start.x), start.y + share * (end.y - start.y))
        _add_edge_label(scene, position, edge.cuts)

    for number, (centre, (name, qubits)) in enumerate(zip(centres, node_texts, strict=True)):
        colour = fragment_colour(number)
        scene.boxes.append(Box(centre=centre, width=node_width, height=_NODE_HEIGHT, fill=tint(colour), outline=colour))
        scene.labels.append(Label(Point(centre.x, centre.y - LINE_HEIGHT / 2), name))
        scene.labels.append(Label(Point(centre.x, centre.y + LINE_HEIGHT / 2), qubits))

    right = max(box.centre.x + box.width / 2 for box in scene.boxes)
    bottom = max(box.centre.y + box.height / 2 for box in scene.boxes)
    scene.end_section(right, bottom)


def _add_edge_label(scene: Scene, centre: Point, text: str) -> None:
    """Red text on a blank patch, which hides the lines that would run through it."""
    width = text_width(text) + _EDGE_LABEL_PADDING
    scene.boxes.append(Box(centre=centre, width=width, height=LINE_HEIGHT, fill=PAPER))
    scene.labels.append(Label(centre, text, CUT))


def _add_sketch(scene: Scene, fragment_count: int, edges: list[Edge]) -> None:
    """The graph's shape alone: a dot for each fragment, and a line for each edge."""
    spacing = 2 * pi * _SKETCH_RADIUS / fragment_count
    diameter = min(_MAX_DOT_DIAMETER, 0.6 * spacing)
    corner = Point(PADDING + diameter / 2, scene.bottom + diameter / 2)
    centres = _on_circle(fragment_count, _SKETCH_RADIUS, corner)
    for edge in edges:
        scene.lines.append(Line(centres[edge.first], centres[edge.second], CUT))
    for number, centre in enumerate(centres):
        scene.boxes.append(circle(centre, diameter, fill=fragment_colour(number)))

    right = max(centre.x for centre in centres) + diameter / 2
    bottom = max(centre.y for centre in centres) + diameter / 2
    scene.end_section(right, bottom)
    scene.add_space()
    scene.add_paragraph("Each dot is a fragment, clockwise from the left. A red line joins two that share a cut.")
