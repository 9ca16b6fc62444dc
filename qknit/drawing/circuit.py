"""The circuit, with each fragment in its own colour and the cuts in red."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import NamedTuple

from qknit.circuit.expressions import Expr, Symbol
from qknit.circuit.gates import GATES
from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.program import Program
from qknit.cutting.layout import lay_out
from qknit.drawing.scene import CUT, FONT_SIZE, INK, PAPER, Line, Scene, Shape, colour_of
from qknit.formats.writing import angle_text

MOST_QUBITS, MOST_COLUMNS = 128, 240
DOT, SCISSORS = "●", "✂"
_ROW, _LETTER = 30, 0.62 * FONT_SIZE
_LONGEST_ANGLES = 16  # letters


class Mark(NamedTuple):
    """One operation: a label and a fragment for each of its qubits."""

    qubits: tuple[int, ...]
    labels: list[str]
    fragments: list[int]
    cut: bool


class Diagram:
    """Operations in columns. A circuit too large to read is cut short, and ``omitted`` says so."""

    def __init__(self, program: Program):
        layout = lay_out(program)
        self.names = [program.qubit_name(qubit) for qubit in range(min(program.qubits, MOST_QUBITS))]
        self.first_fragments = layout.fragment_of[: len(self.names)]
        self.columns: list[list[Mark]] = []
        drawn = [placed for placed in layout.placed if placed.wires and max(placed.instruction.qubits) < MOST_QUBITS]
        for (operation, wires, parts), column in zip(
            drawn, columns_of([own.instruction.qubits for own in drawn]), strict=True
        ):
            if column < MOST_COLUMNS:
                self.columns += [[] for _ in range(column + 1 - len(self.columns))]
                fragments = [layout.fragment_of[wire] for wire in wires[-len(operation.qubits) :]]
                self.columns[column].append(
                    Mark(operation.qubits, _labels(operation), fragments, bool(parts) or isinstance(operation, WireCut))
                )
        hidden = sum(bool(placed.wires) for placed in layout.placed) - sum(map(len, self.columns))
        self.omitted = (
            f"{hidden:,} more operations, and {program.qubits - len(self.names):,} more qubits, are not drawn"
            * bool(hidden or program.qubits > MOST_QUBITS)
        )

    def states(self) -> Iterator[tuple[list[Mark], int, list[int], list[int]]]:
        """Each column with its width in letters, and each qubit's fragment before and after it."""
        before = self.first_fragments
        for marks in self.columns:
            after = list(before)
            for mark in marks:
                for qubit, fragment in zip(mark.qubits, mark.fragments, strict=True):
                    after[qubit] = fragment
            yield marks, max(len(label) for mark in marks for label in mark.labels), before, after
            before = after

    def text(self, width: int) -> list[list[tuple[str, str]]]:
        """Lines of (text, colour), folded to this many letters."""
        margin, pages, used = max(map(len, self.names)) + 1, list[list[list[tuple[str, str]]]](), width
        for marks, letters, before, after in list(self.states()) or [
            ([], 1, self.first_fragments, self.first_fragments)
        ]:
            if (used := used + letters + 2) > width:
                used = margin + letters + 2
                pages.append(
                    [
                        [(text.ljust(margin), colour_of(own))]
                        for name, own in zip(self.names, before, strict=True)
                        for text in (name, "")
                    ]
                )
            cells = [
                cell for own in after for cell in (("─" * (letters + 2), colour_of(own)), (" " * (letters + 2), ""))
            ]
            for qubits, labels, fragments, cut in marks:
                for row in range(2 * min(qubits) + 1, 2 * max(qubits)):
                    link = ("╎" if cut else "│").center(letters + 2) if row % 2 else "┼".center(letters + 2, "─")
                    cells[row] = (
                        link,
                        (CUT if cut and row % 2 else colour_of(after[row // 2] if row % 2 == 0 else fragments[0])),
                    )
                for qubit, label, fragment in zip(qubits, labels, fragments, strict=True):
                    cells[2 * qubit] = label.center(letters + 2, "─"), CUT if label == SCISSORS else colour_of(fragment)
            for line, cell in zip(pages[-1], cells, strict=True):
                line.append(cell)
        legend = [[(f"{SCISSORS} is a cut wire, and ╎ a cut gate", CUT)]] * any(
            mark.cut for marks in self.columns for mark in marks
        )
        return [*(line for page in pages for line in page), *legend, *[[(self.omitted, "")]] * bool(self.omitted)]

    def scene(self) -> Scene:
        x = (max(map(len, self.names)) + 2) * _LETTER
        scene = Scene(0, _ROW * (len(self.names) + 1 + bool(self.omitted)))
        for qubit, name in enumerate(self.names):
            scene.label((x / 2, _ROW * (qubit + 1)), name, colour_of(self.first_fragments[qubit]))
        starts, current = [x] * len(self.names), self.first_fragments

        def end_wire(qubit: int, at: float) -> None:
            scene.lines.insert(
                0, Line((starts[qubit], _ROW * (qubit + 1)), (at, _ROW * (qubit + 1)), colour_of(current[qubit]))
            )
            starts[qubit] = at

        for marks, letters, _, after in self.states():
            width = letters * _LETTER + 18
            middle, x = x + width / 2, x + width
            for qubits, labels, fragments, cut in marks:
                top, bottom = _ROW * (min(qubits) + 1), _ROW * (max(qubits) + 1)
                if labels == [SCISSORS]:
                    end_wire(qubits[0], middle)
                    scene.lines += [
                        Line((middle + side - 4, top + 10), (middle + side + 4, top - 10), CUT) for side in (-2, 2)
                    ]
                    continue
                scene.lines += [Line((middle, top), (middle, bottom), CUT if cut else INK, cut)] * (len(qubits) > 1)
                for qubit, label, fragment in zip(qubits, labels, fragments, strict=True):
                    size = (9, 9) if label == DOT else (len(label) * _LETTER + 10, 19)
                    scene.shapes.append(
                        Shape(
                            (middle, _ROW * (qubit + 1)),
                            size,
                            colour_of(fragment),
                            label.strip(DOT),
                            PAPER,
                            label == DOT,
                        )
                    )
            current = after
        for qubit in range(len(self.names)):
            end_wire(qubit, x + 10)
        scene.width = max(x + 20, len(self.omitted) * _LETTER + 20)
        scene.label((len(self.omitted) * _LETTER / 2 + 10, scene.height - _ROW / 2), self.omitted)
        return scene


def columns_of(spans: Sequence[Sequence[int]]) -> Iterator[int]:
    """The earliest column for each, where it crosses nothing."""
    free = [0] * (1 + max(map(max, spans), default=0))
    for qubits in spans:
        low, high = min(qubits), max(qubits) + 1
        yield (column := max(free[low:high]))
        free[low:high] = [column + 1] * (high - low)


def _labels(operation: Instruction) -> list[str]:
    if not isinstance(operation, Operation):
        return [SCISSORS]
    gate = operation.gate
    base = gate.base or gate

    def symbol(own: Symbol) -> str:
        return own.name + str(list(own.index)).replace(" ", "") * bool(own.index)

    angles = ",".join(
        angle_text(a, symbol).replace(" ", "") if isinstance(a, Expr) else f"{a:.3g}" for a in operation.angles
    )
    label = base.name + (f"({angles if len(angles) <= _LONGEST_ANGLES else '…'})" if angles else "")
    targets = [DOT if gate.controls and base is GATES["z"] else label] + [base.name] * (base.qubits - 1)
    return [DOT] * gate.controls + targets


def program_as_html(program: Program) -> str:
    """A caption and the circuit's picture, for Jupyter."""
    return f'<p>{escape(repr(program)[1:-1])}</p><div style="overflow: auto">{Diagram(program).scene().svg()}</div>'
