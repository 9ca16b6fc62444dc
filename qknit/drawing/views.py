"""`Drawing`: one view of a program, which becomes text or a picture when it is asked to."""

from collections.abc import Callable
from shutil import get_terminal_size
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from qknit.circuit.program import Program
from qknit.drawing.circuit import circuit_scene
from qknit.drawing.circuit_text import circuit_text
from qknit.drawing.fragments import fragments_scene, fragments_text
from qknit.drawing.network import network_scene, network_text
from qknit.drawing.rendering import html_text
from qknit.drawing.scene import Scene
from qknit.drawing.style import MIN_TEXT_WIDTH
from qknit.drawing.text import TextLine, plain_text

if TYPE_CHECKING:
    from rich.text import Text

ViewName: TypeAlias = Literal["circuit", "fragments", "network"]


class View(NamedTuple):
    """One way to draw a program."""

    text: Callable[[Program, int], list[TextLine]]  # is also given the most characters in a line
    scene: Callable[[Program], Scene]


VIEWS: dict[ViewName, View] = {
    "circuit": View(circuit_text, circuit_scene),
    "fragments": View(fragments_text, fragments_scene),
    "network": View(network_text, network_scene),
}


class Drawing:
    """What `qknit.draw` returns. It is text to ``print``, coloured text to ``rich.print``, and a picture in Jupyter."""

    def __init__(self, program: Program, view: View, width: int | None):
        self._program = program
        self._view = view
        self._width = width

    def __repr__(self) -> str:
        return plain_text(self._lines())

    def __rich__(self) -> "Text":
        from rich.text import Text

        return Text("\n").join(Text.assemble(*line) for line in self._lines())

    def _repr_html_(self) -> str:
        return html_text(self._view.scene(self._program))

    def _lines(self) -> list[TextLine]:
        width = self._width or max(get_terminal_size().columns, MIN_TEXT_WIDTH)
        return self._view.text(self._program, width)
