"""The graph of fragments, and the tensor network."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from itertools import combinations, pairwise
from math import cos, pi, sin

from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, lay_out
from qknit.drawing.circuit import MOST_COLUMNS, MOST_QUBITS, columns_of
from qknit.drawing.scene import CUT, FONT_SIZE, INK, PAPER, Line, Scene, Shape, colour_of
from qknit.engine.graph.nodes import Graph
from qknit.network.braket import Braket, Entry
from qknit.network.feed import Feed
from qknit.network.tensors import GateTensors
from qknit.wording import counted

_STEP = 34


def borders(layout: Layout) -> dict[tuple[int, int], str]:
    """The cuts between each pair of fragments, in words."""
    counts: dict[tuple[int, int], Counter[str]] = defaultdict(Counter)
    for cut in layout.cuts:
        sides = sorted({layout.fragment_of[wire] for wire in cut.wires})
        for a, b in combinations(sides * 2 if len(sides) == 1 else sides, 2):
            counts[a, b]["gate" if cut.parts else "wire"] += 1
    return {
        pair: ", ".join(counted(count, kind) for kind, count in sorted(own.items())) for pair, own in counts.items()
    }


def fragment_lines(program: Program) -> list[list[tuple[str, str]]]:
    layout = lay_out(program)
    lines = [
        [(f"fragment {own.name}: {counted(own.qubits, 'qubit')}", colour_of(at))]
        for at, own in enumerate(layout.fragments)
    ]
    for (a, b), cuts in borders(layout).items():
        lines.append(
            [
                (layout.fragments[a].name, colour_of(a)),
                (f" ╌╌ {cuts} ╌╌ ", CUT),
                (layout.fragments[b].name, colour_of(b)),
            ]
        )
    return lines


def fragment_scene(program: Program) -> Scene:
    layout = lay_out(program)
    count = len(layout.fragments)
    radius = 0 if count == 1 else max(110, 26 * count)
    scene = Scene(2 * radius + 220, 2 * radius + 130 if count > 2 else 130)
    angles = [pi + 2 * pi * at / count for at in range(count)]
    places = [(scene.width / 2 + radius * cos(angle), scene.height / 2 + radius * sin(angle)) for angle in angles]
    for (a, b), cuts in borders(layout).items():
        (x, y), (u, v) = places[a], places[b]
        scene.lines.append(Line((x, y), (u, v), CUT, dashed=True))
        middle = ((x + u) / 2, (y + v) / 2 + 34 * (a == b))
        scene.shapes.append(
            Shape(middle, (0.62 * FONT_SIZE * len(cuts) + 6, 15), PAPER, cuts + " inside" * (a == b), CUT)
        )
    for at, ((x, y), fragment) in enumerate(zip(places, layout.fragments, strict=True)):
        scene.shapes.append(Shape((x, y), (max(70, 0.62 * FONT_SIZE * len(fragment.name) + 16), 40), colour_of(at)))
        scene.label((x, y - 8), fragment.name, PAPER)
        scene.label((x, y + 8), counted(fragment.qubits, "qubit"), PAPER)
    return scene


def ket_entries(program: Program) -> list[Entry]:
    """The ket's tensors after fusing and folding, as method knit builds them."""
    graph = Graph()
    braket = Braket(program, lay_out(program), GateTensors(graph, Feed(graph, program.source, frozenset())))
    return braket.ket(range(len(braket.circuit.pieces)), range(program.qubits)).entries


def network_lines(program: Program) -> list[list[tuple[str, str]]]:
    entries, layout = ket_entries(program), lay_out(program)
    holders: dict[Hashable, set[int]] = defaultdict(set)
    for entry in entries:
        for leg in entry.ket.legs:
            holders[leg].add(entry.fragment)
    tensors = Counter(entry.fragment for entry in entries)
    legs = Counter((fragment, len(own) > 1) for own in holders.values() for fragment in own)
    return [
        [
            (
                f"fragment {own.name}: {counted(tensors[at], 'tensor')}, {counted(legs[at, False], 'leg')} inside",
                colour_of(at),
            ),
            (f", {legs[at, True]} cut", CUT),
        ]
        for at, own in enumerate(layout.fragments)
    ]


def network_scene(program: Program) -> Scene:
    """Each tensor stands on its qubit's row. A leg that several tensors share runs through them all."""
    entries = [entry for entry in ket_entries(program) if entry.qubit < MOST_QUBITS]
    moments: dict[float, list[int]] = defaultdict(list)
    for entry in entries:
        moments[entry.time] += [entry.qubit] if entry.time % 1 == 0 and len(entry.ket.legs) > 1 else []
    moments = {time: qubits for time, qubits in moments.items() if qubits}
    column_of = dict(zip(moments, columns_of(list(moments.values())), strict=True))
    columns = [
        (entry, column_of[entry.time] + 1 if entry.qubit in moments.get(entry.time, ()) else 0) for entry in entries
    ]
    placed = [
        (entry, (_STEP * (column + 2), _STEP * (entry.qubit + 1)))
        for entry, column in columns
        if column <= MOST_COLUMNS
    ]
    scene = Scene(max(x for _, (x, _) in placed) + _STEP, max(y for _, (_, y) in placed) + _STEP)
    along: dict[Hashable, list[tuple[tuple[float, float], int]]] = defaultdict(list)
    for entry, place in placed:
        scene.shapes.append(Shape(place, (13, 13), colour_of(entry.fragment), round=len(entry.ket.legs) < 3))
        for leg in entry.ket.legs:
            along[leg].append((place, entry.fragment))
    for (a, first), (b, second) in (pair for stops in along.values() for pair in pairwise(stops)):
        scene.lines.append(Line(a, b, INK if first == second else CUT, first != second))
    for qubit in range(min(program.qubits, MOST_QUBITS)):
        scene.label((_STEP * 0.8, _STEP * (qubit + 1)), program.qubit_name(qubit))
    return scene
