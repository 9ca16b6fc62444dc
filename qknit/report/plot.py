"""The picture of a cost report.

Its upper part has a row for each costly kind of step, in three panels: the kind's share of the work, the qubits that it
covers, and the program's lines that it covers. Its lower part is the sampling overhead against the device's width.
"""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any, TypeAlias

import numpy as np

from qknit.circuit.program import Program
from qknit.formats.figures import figure_file
from qknit.formats.files import PathLike
from qknit.methods.figures import Figures
from qknit.numerals import power_text
from qknit.report.cost import Cost
from qknit.report.place_text import fragments_text, lines_text, ranges_of
from qknit.report.steps import method_of_steps, step_sizes_text

_Axes: TypeAlias = Any  # matplotlib's, which is imported only when a picture is drawn

_WIDTHS_PLOTTED = 7
_NARROWEST_FRACTION = 12  # the narrowest device that is plotted has the program's qubits divided by this
_WIDEST_GATE_TO_CUT = 3  # qubits; no device is plotted that is too narrow for a wider gate

# In inches.
_FIGURE_WIDTH = 12
_HEIGHT_PER_STEP = 0.44
_STEPS_MARGIN = 1.2  # for the titles, the axes and the legend
_OVERHEAD_HEIGHT = 2.4

# In rows, of which each step has one.
_BAR_HEIGHT = 0.36
_BAR_OFFSET = 0.18  # from the middle of the row down to that of its bars, which leaves room for a caption above

_CAPTION_POINTS = 8
_MOST_QUBIT_TICKS = 7
_DARK = "#1f5f99"
_LIGHT = "#a9cbe8"
_TRACK = "#eeeeee"


def widths_to_plot(program: Program, report: Cost) -> list[int]:
    """The widths of device at which to look for cuts: a few up to the whole program, and that of its own fragments."""
    least_width = 2
    for operation in program.operations:
        if len(operation.qubits) > _WIDEST_GATE_TO_CUT:
            least_width = max(least_width, len(operation.qubits))
    narrowest = max(least_width, program.qubits // _NARROWEST_FRACTION)
    evenly_spaced = np.linspace(min(narrowest, program.qubits), program.qubits, _WIDTHS_PLOTTED)
    widths = set(evenly_spaced.round().astype(int).tolist())
    widths.add(max(least_width, _widest_fragment(report)))
    return sorted(widths)


def plot_cost(path: PathLike, report: Cost, overhead_by_width: Mapping[int, float]) -> None:
    """Draw the report to a file. ``overhead_by_width`` has the least log₁₀ γ² that was found for each width."""
    if not report.steps:  # only samples were asked for, and their networks are not among the steps
        with figure_file(path, _FIGURE_WIDTH, _OVERHEAD_HEIGHT) as figure:
            _draw_overhead(figure.subplots(), report, overhead_by_width)
        return

    steps_height = _STEPS_MARGIN + _HEIGHT_PER_STEP * len(report.steps)
    with figure_file(path, _FIGURE_WIDTH, steps_height + _OVERHEAD_HEIGHT) as figure:
        grid = figure.add_gridspec(2, 1, height_ratios=[steps_height, _OVERHEAD_HEIGHT])
        upper = figure.add_subfigure(grid[0])
        lower = figure.add_subfigure(grid[1])
        _draw_steps(upper, report.steps, report.program, method_of_steps(report.method))
        _draw_overhead(lower.subplots(), report, overhead_by_width)


def _draw_steps(figure: Any, steps: Sequence[Figures], program: Program, method: str) -> None:
    from matplotlib.patches import Patch

    has_lines = any(step["lines"] for step in steps)  # a program that was built in Python has none
    width_ratios = [2, 3, 3] if has_lines else [2, 6]
    panels = figure.subplots(1, len(width_ratios), sharey=True, width_ratios=width_ratios)
    _draw_shares(panels[0], steps, method)
    _draw_qubits(panels[1], steps, program)
    if has_lines:
        _draw_lines(panels[2], steps, program)
    for panel in panels:
        panel.tick_params(axis="y", length=0, pad=8)
        panel.spines["left"].set_visible(False)

    keys = [
        Patch(color=_LIGHT, label="already contracted"),
        Patch(color=_DARK, label="what the step joins to it"),
    ]
    figure.legend(handles=keys, loc="outside lower right", ncols=len(keys), frameon=False)


def _draw_shares(axes: _Axes, steps: Sequence[Figures], method: str) -> None:
    rows = np.arange(len(steps))
    percentages = [100 * step["share"] for step in steps]
    bars = axes.barh(rows + _BAR_OFFSET, percentages, height=_BAR_HEIGHT, color="dimgrey")
    axes.bar_label(bars, [f"{percentage:.1f}%" for percentage in percentages], padding=3, fontsize=_CAPTION_POINTS)

    for row, step in enumerate(steps):
        times = power_text(step["log10_times"])
        caption = "once" if times == "1" else f"{times} times"
        if step["fragments"]:
            caption += f", in {fragments_text(step['fragments'])}"
        _draw_caption(axes, row, caption)

    axes.set_yticks(rows + _BAR_OFFSET, [step_sizes_text(step) for step in steps])
    axes.set_ylim(len(steps) - 0.5, -0.5)  # the costliest is at the top
    axes.margins(x=0.2)  # room for the longest bar's label
    axes.set(title=f"Costliest steps of method {method}", xlabel="% of the multiply-adds")


def _draw_qubits(axes: _Axes, steps: Sequence[Figures], program: Program) -> None:
    every_qubit = range(program.qubits)
    for row, step in enumerate(steps):
        _draw_strip(axes, row, every_qubit, step["qubits"], step["added_qubits"])
        _draw_caption(axes, row, step["qubits_text"])
    ticks = every_qubit[:: ceil(program.qubits / _MOST_QUBIT_TICKS)]
    axes.set_xticks(ticks, [program.qubit_name(qubit) for qubit in ticks])
    axes.set(title="Their qubits", xlabel="qubit")


def _draw_lines(axes: _Axes, steps: Sequence[Figures], program: Program) -> None:
    gate_lines = [operation.line for operation in program.operations if operation.line]
    every_line = range(min(gate_lines), max(gate_lines) + 1)
    for row, step in enumerate(steps):
        _draw_strip(axes, row, every_line, step["lines"], step["added_lines"])
        _draw_caption(axes, row, lines_text(step["lines"]))
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set(title="Their lines", xlabel="line of the program")


def _draw_strip(axes: _Axes, row: int, everything: range, covered: Sequence[int], added: Sequence[int]) -> None:
    """A bar across all the qubits or lines, which is coloured where one kind of step is."""
    top = row + _BAR_OFFSET - _BAR_HEIGHT / 2
    for numbers, colour in ((everything, _TRACK), (covered, _LIGHT), (added, _DARK)):
        spans = [(first - 0.5, last - first + 1) for first, last in ranges_of(numbers)]
        # The edge keeps one line among thousands visible.
        axes.broken_barh(spans, (top, _BAR_HEIGHT), color=colour, linewidth=0.4)
    axes.set_xlim(everything.start - 0.5, everything.stop - 0.5)


def _draw_caption(axes: _Axes, row: int, text: str) -> None:
    """Words above a row's bar, from the panel's left edge. They are cut off at its right edge."""
    top = row + _BAR_OFFSET - _BAR_HEIGHT / 2
    axes.text(
        0,
        top,
        text,
        transform=axes.get_yaxis_transform(),
        verticalalignment="bottom",
        fontsize=_CAPTION_POINTS,
        clip_on=True,
        parse_math=False,
    )


def _draw_overhead(axes: _Axes, report: Cost, overhead_by_width: Mapping[int, float]) -> None:
    widths = list(overhead_by_width)
    overheads = list(overhead_by_width.values())
    # The points are not joined, since the overhead falls in steps that may lie anywhere between them.
    axes.plot(widths, overheads, marker="o", linestyle="none", color=_DARK, label="the least found at this width")
    if report.cuts:
        width = _widest_fragment(report)
        axes.plot(width, report.log10_overhead, "*", markersize=11, color="darkorange", label="this program")
    axes.set(title="Sampling overhead against device width", xlabel="qubits of the device", ylabel="log₁₀ γ²")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(frameon=False)


def _widest_fragment(report: Cost) -> int:
    width: int = max(fragment["qubits"] for fragment in report.fragments)
    return width
