"""The picture of a minimisation: the value over the iterations, and with cutreg what the overhead costs in value."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qknit.formats.figures import figure_file
from qknit.formats.files import PathLike
from qknit.learn.minimisation.outcome import Minimum
from qknit.learn.minimisation.run import MinimisationRun
from qknit.learn.state import EpochRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches.
_PANEL_WIDTH = 4.0
_PANEL_HEIGHT = 3.2

_OVERHEAD = "sampling overhead, log₁₀"


def plot_minimisation(path: PathLike, run: MinimisationRun, history: Sequence[EpochRecord], found: Minimum) -> None:
    """Draw every restart. Those of one strength have one colour."""
    panel_count = 3 if run.config.has_cutreg else 1
    with figure_file(path, _PANEL_WIDTH * max(1.3, panel_count), _PANEL_HEIGHT) as figure:
        panels = [figure.add_subplot(1, panel_count, 1 + number) for number in range(panel_count)]
        _draw_over_iterations(panels[0], run, [record["values"] for record in history], "value")
        if run.config.has_cutreg:
            _draw_over_iterations(panels[1], run, [record["log10_overheads"] for record in history], _OVERHEAD)
            _draw_trade_off(panels[2], found)


def _draw_over_iterations(panel: "Axes", run: MinimisationRun, figures: list[list[float]], name: str) -> None:
    marker = "o" if len(figures) == 1 else None  # a line of one point would not show
    for row, series in enumerate(np.transpose(figures)):
        panel.plot(series, color=f"C{row // run.options.restarts}", linewidth=1, marker=marker)
    panel.set(xlabel="iteration", ylabel=name)
    panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    panel.ticklabel_format(axis="y", useOffset=False)


def _draw_trade_off(panel: "Axes", found: Minimum) -> None:
    """The end of each strength; or for a single one, the way that its best restart went."""
    points = sorted(found.trade_off, key=lambda point: point["cutreg"]) or found.history
    overheads = [point["log10_overhead"] for point in points]
    values = [point["value"] for point in points]
    panel.plot(overheads, values, color="0.6", linewidth=1, zorder=1)
    for number, point in enumerate(found.trade_off):
        style: dict[str, Any] = {"marker": "o", "linestyle": "", "color": f"C{number}", "label": f"{point['cutreg']:g}"}
        panel.errorbar(point["log10_overhead"], point["value"], point["error"], **style)
    if not found.trade_off:
        panel.errorbar(found.log10_overhead, found.value, found.error, marker="o", label="the end")
    panel.legend(title="cutreg" if found.trade_off else None, frameon=False)
    panel.set(xlabel=_OVERHEAD, ylabel="value")
    panel.ticklabel_format(useOffset=False)
