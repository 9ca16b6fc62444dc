"""A scene as SVG, which needs nothing installed, and as a PNG or PDF file, which needs matplotlib."""

from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from qknit.drawing.scene import Box, Label, Line, Scene
from qknit.drawing.style import FONT_SIZE, FRAME, PAPER
from qknit.formats.figures import figure_file
from qknit.formats.files import PathLike, write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_WIDTH = 1.5
_OUTLINE_WIDTH = 1.2
_DASH = 4
_DASH_GAP = 3
_FRAME_RADIUS = 8
_NOTEBOOK_HEIGHT = 800
_FONTS = "ui-monospace, Menlo, Consolas, 'DejaVu Sans Mono', monospace"
_BASELINE_DROP = FONT_SIZE / 3  # from the middle of a line of text to the line that its letters stand on

# matplotlib measures a figure in inches, and fonts and lines in points.
_PIXELS_PER_INCH = 100
_POINTS_PER_PIXEL = 72 / _PIXELS_PER_INCH


def save_scene(scene: Scene, path: PathLike) -> None:
    """Write the scene in the format that the file's suffix names."""
    if Path(path).suffix.lower() == ".svg":
        write_text(path, svg_text(scene))
        return

    with figure_file(path, scene.width / _PIXELS_PER_INCH, scene.height / _PIXELS_PER_INCH) as figure:
        figure.set_layout_engine("none")
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, scene.width), ylim=(scene.height, 0))
        axes.set_axis_off()
        _plot_lines(axes, scene.lines)
        _plot_boxes(axes, scene.boxes)
        _plot_labels(axes, scene.labels)


def svg_text(scene: Scene) -> str:
    """The scene as an SVG document. It has a white background, so that it can be read on a dark page too."""
    size = f'width="{scene.width}" height="{scene.height}" viewBox="0 0 {scene.width} {scene.height}"'
    font = f'font-family="{_FONTS}" font-size="{FONT_SIZE}" text-anchor="middle"'
    # The frame is one pixel wide, and is set in by half of that so that all of it shows.
    inside = f'x="0.5" y="0.5" width="{scene.width - 1}" height="{scene.height - 1}"'
    elements = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>',
        f'<rect {inside} rx="{_FRAME_RADIUS}" fill="{PAPER}" stroke="{FRAME}"/>',
        *map(_svg_line, scene.lines),
        *map(_svg_box, scene.boxes),
        *map(_svg_label, scene.labels),
        "</svg>",
    ]
    return "\n".join(elements) + "\n"


def html_text(scene: Scene) -> str:
    """The scene for a notebook, in a box that scrolls if the scene is larger."""
    return f'<div style="overflow: auto; max-height: {_NOTEBOOK_HEIGHT}px">{svg_text(scene)}</div>'


def _svg_line(line: Line) -> str:
    route = f"M{line.start.x:.1f} {line.start.y:.1f}L{line.end.x:.1f} {line.end.y:.1f}"
    stroke = f'stroke="{line.colour}" stroke-width="{_LINE_WIDTH}"'
    if line.dashed:
        stroke += f' stroke-dasharray="{_DASH} {_DASH_GAP}"'
    return f'<path d="{route}" {stroke}/>'


def _svg_box(box: Box) -> str:
    left = box.centre.x - box.width / 2
    top = box.centre.y - box.height / 2
    shape = f'x="{left:.1f}" y="{top:.1f}" width="{box.width:.1f}" height="{box.height:.1f}" rx="{box.radius:.1f}"'
    paint = f'fill="{box.fill or "none"}"'
    if box.outline:
        paint += f' stroke="{box.outline}" stroke-width="{_OUTLINE_WIDTH}"'
    return f"<rect {shape} {paint}/>"


def _svg_label(label: Label) -> str:
    place = f'x="{label.position.x:.1f}" y="{label.position.y + _BASELINE_DROP:.1f}"'
    if not label.centred:
        place += ' text-anchor="start"'
    return f'<text {place} fill="{label.colour}">{escape(label.text)}</text>'


def _plot_lines(axes: "Axes", lines: list[Line]) -> None:
    from matplotlib.collections import LineCollection

    if not lines:
        return
    collection = LineCollection(
        [(line.start, line.end) for line in lines],
        colors=[line.colour for line in lines],
        linestyles=["--" if line.dashed else "-" for line in lines],
        linewidths=_LINE_WIDTH * _POINTS_PER_PIXEL,
        zorder=1,
    )
    axes.add_collection(collection)


def _plot_boxes(axes: "Axes", boxes: list[Box]) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle, FancyBboxPatch, Patch

    patches = []
    for box in boxes:
        patch: Patch
        if box.width == box.height == 2 * box.radius:
            patch = Circle(box.centre, box.radius)
        else:
            corner = (box.centre.x - box.width / 2, box.centre.y - box.height / 2)
            patch = FancyBboxPatch(corner, box.width, box.height, f"round,pad=0,rounding_size={box.radius}")
        patch.set_facecolor(box.fill or "none")
        patch.set_edgecolor(box.outline or "none")
        patch.set_linewidth(_OUTLINE_WIDTH * _POINTS_PER_PIXEL)
        patches.append(patch)
    axes.add_collection(PatchCollection(patches, match_original=True, zorder=2))


def _plot_labels(axes: "Axes", labels: list[Label]) -> None:
    for label in labels:
        axes.text(
            label.position.x,
            label.position.y + _BASELINE_DROP,
            label.text,
            color=label.colour,
            size=FONT_SIZE * _POINTS_PER_PIXEL,
            family="monospace",
            horizontalalignment="center" if label.centred else "left",
            parse_math=False,
        )
