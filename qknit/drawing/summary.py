"""The table of fragments that stands in for a picture that would be too large to read.

Each view describes every fragment in a line of its own choosing. Fragments with the same description share an entry,
so a regular circuit has a short summary however wide it is.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

from qknit.circuit.instructions import WireCut
from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, PlacedInstruction
from qknit.drawing.scene import Box, Point, Scene
from qknit.drawing.style import INK, LINE_HEIGHT, PADDING, fragment_colour, shortened
from qknit.drawing.text import TextLine, paragraph
from qknit.wording import counted, listing

_MAX_ENTRIES = 20
_MAX_LISTED = 5  # of the runs of fragments in an entry's title, and of the kinds of gate in a description
_MAX_SWATCHES = 4  # squares of colour before an entry's title
_SWATCH_SIZE = 10
_SWATCH_PITCH = 13


class SummaryEntry(NamedTuple):
    """Fragments that are alike."""

    fragments: list[int]
    title: str  # names them
    description: str  # of each one


class FragmentSummary(NamedTuple):
    """A table of fragments, with the sentences around it."""

    heading: str  # says that this is a summary, and of what
    totals: str  # the size of the whole program
    entries: list[SummaryEntry]
    footnote: str  # empty unless there were too many entries to list


def summarise(subject: str, program: Program, layout: Layout, descriptions: list[str]) -> FragmentSummary:
    """The summary of a ``subject``, such as "circuit", from a description of each fragment."""
    counts = [
        counted(program.qubits, "qubit"),
        counted(program.gates, "gate"),
        counted(len(layout.fragments), "fragment"),
        counted(len(layout.cuts), "cut"),
    ]
    heading = f"The {subject} is too large to draw in full, so it is summarised by fragment."

    alike: dict[str, list[int]] = defaultdict(list)
    for fragment, description in enumerate(descriptions):
        alike[description].append(fragment)
    entries = [SummaryEntry(group, _title(group, layout), description) for description, group in alike.items()]

    unlisted = sum(len(entry.fragments) for entry in entries[_MAX_ENTRIES:])
    footnote = f"Not listed: {counted(unlisted, 'more fragment')}." if unlisted else ""
    return FragmentSummary(
        heading=heading, totals=f"In all: {listing(counts)}.", entries=entries[:_MAX_ENTRIES], footnote=footnote
    )


def describe_fragments(layout: Layout) -> list[str]:
    """For each fragment, its width, its gates by name and its cuts."""
    gate_names: list[Counter[str]] = [Counter() for _ in layout.fragments]
    cut_kinds: list[Counter[str]] = [Counter() for _ in layout.fragments]
    for placed in layout.placed:
        for number in fragments_touched(placed, layout):
            if placed.is_cut:
                cut_kinds[number][cut_kind(placed)] += 1
            else:
                gate_names[number][placed.operation.gate.name] += 1

    descriptions = []
    for fragment, names, kinds in zip(layout.fragments, gate_names, cut_kinds, strict=True):
        phrases = [counted(fragment.qubits, "qubit"), _gates_in_words(names)]
        if kinds:
            phrases.append(f"cut at {cuts_in_words(kinds)}")
        descriptions.append("; ".join(phrases))
    return descriptions


def fragments_touched(placed: PlacedInstruction, layout: Layout) -> list[int]:
    """The fragments that an instruction's wires are in, in order and each once."""
    return sorted({layout.fragment_of[wire] for wire in placed.wires})


def cut_kind(cut: PlacedInstruction) -> str:
    """What is cut: a ``gate`` or a ``wire``."""
    return "wire" if isinstance(cut.instruction, WireCut) else "gate"


def cuts_in_words(kinds: Counter[str]) -> str:
    """Such as ``2 gates, 1 wire``."""
    return ", ".join(counted(count, kind) for kind, count in sorted(kinds.items()))


def summary_text(summary: FragmentSummary, width: int) -> list[TextLine]:
    """The summary for a terminal of this width."""
    lines = [*paragraph(summary.heading, width), *paragraph(summary.totals, width), []]
    for entry in summary.entries:
        lines += paragraph(entry.title, width, fragment_colour(entry.fragments[0]))
        lines += paragraph(entry.description, width, indent="  ")
    return lines + paragraph(summary.footnote, width)


def add_summary(scene: Scene, summary: FragmentSummary) -> None:
    """Add the summary to the bottom of a scene."""
    scene.add_paragraph(summary.heading, INK)
    scene.add_paragraph(summary.totals)
    most_alike = max((len(entry.fragments) for entry in summary.entries), default=0)
    indent = (min(most_alike, _MAX_SWATCHES) + 0.5) * _SWATCH_PITCH
    for entry in summary.entries:
        scene.add_space()
        for position, fragment in enumerate(entry.fragments[:_MAX_SWATCHES]):
            left = PADDING + position * _SWATCH_PITCH
            scene.boxes.append(swatch(Point(left, scene.bottom + LINE_HEIGHT / 2), fragment))
        scene.add_paragraph(entry.title, INK, indent)
        scene.add_paragraph(entry.description, indent=indent)
    scene.add_space()
    scene.add_paragraph(summary.footnote)


def swatch(left_edge: Point, fragment: int) -> Box:
    """A small square in a fragment's colour."""
    centre = Point(left_edge.x + _SWATCH_SIZE / 2, left_edge.y)
    return Box(centre=centre, width=_SWATCH_SIZE, height=_SWATCH_SIZE, fill=fragment_colour(fragment), radius=2)


def _title(fragments: list[int], layout: Layout) -> str:
    """Such as ``fragment left`` or ``fragments 0 to 5 and 7, each``."""
    runs: list[list[str]] = []  # the names of fragments with consecutive numbers
    previous = None
    for fragment in fragments:
        if previous != fragment - 1:
            runs.append([])
        runs[-1].append(shortened(layout.fragments[fragment].name))
        previous = fragment
    if len(fragments) == 1:
        return f"fragment {runs[0][0]}"

    phrases = []
    for run in runs:
        if len(run) > 2:
            phrases.append(f"{run[0]} to {run[-1]}")
        else:
            phrases += run
    if len(phrases) > _MAX_LISTED:
        return f"{len(fragments):,} fragments ({', '.join(phrases[:_MAX_LISTED])}, …), each"
    return f"fragments {listing(phrases)}, each"


def _gates_in_words(names: Counter[str]) -> str:
    """Such as ``12 gates (8 rx, 4 cz)``, with the commonest first."""
    total = counted(names.total(), "gate")
    if not names:
        return total
    by_count = sorted(names, key=lambda name: (-names[name], name))
    phrases = [f"{names[name]:,} {shortened(name)}" for name in by_count[:_MAX_LISTED]]
    if len(names) > _MAX_LISTED:
        phrases.append("…")
    return f"{total} ({', '.join(phrases)})"
