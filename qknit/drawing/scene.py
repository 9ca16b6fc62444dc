"""A picture as a list of shapes. Lengths are in pixels, from the top left corner, with y downward."""

import textwrap
from dataclasses import dataclass, field
from typing import NamedTuple

from qknit.drawing.style import CHARACTER_WIDTH, FAINT_INK, INK, LINE_HEIGHT, MAX_WIDTH, PADDING


class Point(NamedTuple):
    """A place in a scene."""

    x: float
    y: float


class Line(NamedTuple):
    """A straight line."""

    start: Point
    end: Point
    colour: str
    dashed: bool = False


class Box(NamedTuple):
    """A rectangle with rounded corners. A square one whose radius is half its width is a circle."""

    centre: Point
    width: float
    height: float
    fill: str | None  # None lets the lines below it show
    outline: str | None = None
    radius: float = 3  # of the corners


class Label(NamedTuple):
    """One line of text."""

    position: Point  # of its middle; or, if it is not centred, of the middle of its left edge
    text: str
    colour: str = INK
    centred: bool = True


def circle(centre: Point, diameter: float, fill: str | None, outline: str | None = None) -> Box:
    """A box that is round."""
    return Box(centre=centre, width=diameter, height=diameter, fill=fill, outline=outline, radius=diameter / 2)


def text_width(text: str) -> float:
    """How wide a label is."""
    return len(text) * CHARACTER_WIDTH


@dataclass
class Scene:
    """A picture that grows downward as sections are added. Boxes are drawn over lines, and labels over both."""

    right: float = PADDING  # how far the shapes reach so far
    bottom: float = PADDING  # where the next section starts
    lines: list[Line] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    @property
    def width(self) -> int:
        """Of the whole picture, with its padding."""
        return round(self.right + PADDING)

    @property
    def height(self) -> int:
        """Of the whole picture, with its padding."""
        return round(self.bottom + PADDING)

    def end_section(self, right: float, bottom: float) -> None:
        """Make room for the shapes just added, which reach this far."""
        self.right = max(self.right, right)
        self.bottom = bottom

    def add_space(self, height: float = LINE_HEIGHT / 2) -> None:
        """Leave a gap before the next section."""
        self.bottom += height

    def add_paragraph(self, text: str, colour: str = FAINT_INK, indent: float = 0) -> None:
        """Add a section of running text, broken into lines that fit the widest picture."""
        left = PADDING + indent
        characters = int((MAX_WIDTH - PADDING - left) / CHARACTER_WIDTH)
        for line in textwrap.wrap(text, characters):
            position = Point(left, self.bottom + LINE_HEIGHT / 2)
            self.labels.append(Label(position, line, colour, centred=False))
            self.end_section(left + text_width(line), self.bottom + LINE_HEIGHT)
