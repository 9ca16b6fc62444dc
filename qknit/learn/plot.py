"""The picture of a training run: a panel for each figure of its history, over the epochs."""

from collections.abc import Sequence
from math import ceil
from typing import TYPE_CHECKING

from qknit.formats.figures import figure_file
from qknit.formats.files import PathLike
from qknit.learn.state import EpochRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches.
_PANEL_WIDTH = 3.6
_LEGEND_WIDTH = 1.3
_PANEL_HEIGHT = 3.2

_MOST_COLUMNS = 3  # more panels side by side would be wider than a screen

_TITLE_OF_FIGURE = {
    "validation_accuracy": "Validation accuracy",
    "entanglement": "Meyer-Wallach entanglement",
    "log10_overhead": "Sampling overhead, log₁₀",
}

_DISTINCT_COLOURS = 10  # in matplotlib's cycle
_NAMED_AMONG_MANY = 7  # the cycle's eighth colour is a grey, too like that of the other blocks
_LONGEST_NAME = 16  # characters


def plot_history(path: PathLike, history: Sequence[EpochRecord]) -> None:
    """Draw the loss, the other figures that the run tracked, and the blocks' factors."""
    keys = _figures_to_show(history)
    panel_count = len(keys) + 2
    rows = ceil(panel_count / _MOST_COLUMNS)
    columns = ceil(panel_count / rows)
    with figure_file(path, _PANEL_WIDTH * columns + _LEGEND_WIDTH, _PANEL_HEIGHT * rows) as figure:
        panels = [figure.add_subplot(rows, columns, number) for number in range(1, panel_count)]
        loss_panel, *figure_panels = panels
        block_panel = figure.add_subplot(rows, columns, rows * columns)  # at the right, where its legend has room
        _draw_losses(loss_panel, history)
        for panel, key in zip(figure_panels, keys, strict=True):
            panel.plot(_series(history, "epoch"), _series(history, key))
            panel.set_title(_TITLE_OF_FIGURE[key])
            panel.ticklabel_format(axis="y", useOffset=False)  # or a small change is shown as if it were the value
        _draw_block_factors(block_panel, history)

        for panel in figure.axes:
            panel.set_xlabel("epoch")
            panel.locator_params(axis="x", integer=True, min_n_ticks=1)
            if len(history) == 1:  # a line of one point would not show
                for line in panel.lines:
                    line.set_marker("o")


def _figures_to_show(history: Sequence[EpochRecord]) -> list[str]:
    """The keys of the figures that get a panel of their own."""
    keys: list[str] = [key for key in ("validation_accuracy", "entanglement") if key in history[0]]
    has_cutreg = "entanglement" in history[0]
    overhead_changes = len(set(_series(history, "log10_overhead"))) > 1
    if has_cutreg or overhead_changes:
        keys.append("log10_overhead")
    return keys


def _series(history: Sequence[EpochRecord], key: str) -> list[float]:
    return [record[key] for record in history]


def _draw_losses(panel: "Axes", history: Sequence[EpochRecord]) -> None:
    epochs = _series(history, "epoch")
    losses = _series(history, "loss")
    panel.plot(epochs, losses, label="training")
    if "validation_loss" in history[0]:
        panel.plot(epochs, _series(history, "validation_loss"), label="validation")
    panel.set_title("Loss")
    if 0 < 10 * min(losses) < max(losses):  # within one decade, a logarithmic axis has hardly any labels
        panel.set_yscale("log")
    panel.legend(frameon=False)


def _draw_block_factors(panel: "Axes", history: Sequence[EpochRecord]) -> None:
    """A line for each block. If there are more blocks than colours, the weakest are named and the others are grey."""
    epochs = _series(history, "epoch")
    factors_of_block = {}
    for name in history[0]["factors"]:
        factors_of_block[name] = [record["factors"][name] for record in history]

    named = list(factors_of_block)
    legend_title = None
    if len(named) > _DISTINCT_COLOURS:
        weakest_first = sorted(named, key=lambda name: factors_of_block[name][-1])
        named = weakest_first[:_NAMED_AMONG_MANY]
        legend_title = "weakest at the end"
    others = [name for name in factors_of_block if name not in named]

    for name in named:
        panel.plot(epochs, factors_of_block[name], linewidth=1.2, label=f"block {_shortened(name)}")
    for name in others:
        (line,) = panel.plot(epochs, factors_of_block[name], linewidth=0.8, color="0.75", zorder=1)
        if name == others[0]:
            line.set_label(f"{len(others):,} others")

    panel.set_title("Factor of each block (fragment)")
    panel.update_datalim([(0, 0)])  # so that the margin at the top is a share of the whole height
    panel.set_ylim(bottom=0)
    # Beside the panel, where it hides no line.
    panel.legend(title=legend_title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, alignment="left")


def _shortened(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    return name[: _LONGEST_NAME - 1] + "…"
