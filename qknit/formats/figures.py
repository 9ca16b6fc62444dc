"""Picture files, drawn with matplotlib without touching its global state."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from qknit.errors import require
from qknit.formats.files import PathLike, check_output, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".svg", ".pdf")

_DOTS_PER_INCH = 150
_MOST_PIXELS = 16_000  # along either side; a larger picture gets fewer dots per inch

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "svg.hashsalt": "qknit",  # otherwise the names inside an SVG file are random, and equal drawings differ
}


def check_picture(path: PathLike) -> None:
    """Refuse a picture that could not be written. Call it before the work that the picture is of."""
    check_output(path, [], PICTURES)
    require("matplotlib", "plot", "drawing to a file")


@contextmanager
def figure_file(path: PathLike, width: float, height: float) -> Iterator["Figure"]:
    """Give a figure of this size in inches to draw on, and write it when the block ends."""
    check_picture(path)
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure = Figure((width, height), layout="constrained")
        yield figure

        dots_per_inch = min(_DOTS_PER_INCH, _MOST_PIXELS / max(width, height))
        with replacing(path) as draft:
            metadata: dict[str, None] = {}
            if draft.suffix == ".svg":
                metadata["Date"] = None  # so that equal drawings give equal files
            figure.savefig(draft, dpi=dots_per_inch, metadata=metadata)
