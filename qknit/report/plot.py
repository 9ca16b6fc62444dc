"""The picture of a cost report."""

from collections.abc import Mapping

import numpy as np

from qknit.circuit.program import Program
from qknit.formats.figures import figure_file
from qknit.formats.files import PathLike
from qknit.report.cost import Cost
from qknit.report.steps import step_sizes_text

_WIDTHS_PLOTTED = 7


def widths_to_plot(program: Program, report: Cost) -> list[int]:
    narrowest = max(2, *(len(op.qubits) for op in program.operations if len(op.qubits) > 3), program.qubits // 12)
    widths = np.linspace(min(narrowest, program.qubits), program.qubits, _WIDTHS_PLOTTED).round().astype(int).tolist()
    return sorted({*widths, max(narrowest, *(own["qubits"] for own in report.fragments))})


def plot_cost(path: PathLike, report: Cost, overhead_by_width: Mapping[int, float]) -> None:
    with figure_file(path, 9, 3.4) as figure:
        left, right = figure.subplots(1, 2)
        labels = [step_sizes_text(step) for step in report.steps]
        left.barh(range(len(labels)), [100 * step["share"] for step in report.steps], tick_label=labels)
        left.invert_yaxis()
        left.set(title="The costliest steps, by their entries", xlabel="% of the multiply-adds")
        right.plot(list(overhead_by_width), list(overhead_by_width.values()), marker="o", label="the least found")
        if report.cuts:
            widest = max(own["qubits"] for own in report.fragments)
            right.plot(widest, report.log10_overhead, "*", markersize=11, label="this program")
        right.set(title="Sampling overhead against device width", xlabel="qubits", ylabel="log₁₀ γ²")
        right.xaxis.get_major_locator().set_params(integer=True)
        right.legend(frameon=False)
