"""`draw`: a picture of a program."""

from typing import overload

from qknit.api.argument_types import Circuit
from qknit.api.cut import cut
from qknit.api.keywords import checked_options, takes_options
from qknit.api.tasks import with_blocks
from qknit.checks import choice, whole_number
from qknit.drawing.rendering import save_scene
from qknit.drawing.style import MIN_TEXT_WIDTH
from qknit.drawing.views import VIEWS, Drawing, ViewName
from qknit.formats.figures import PICTURES
from qknit.formats.files import PathLike, check_output


@overload
def draw(
    program: "Circuit",
    path: None = None,
    *,
    view: ViewName = "circuit",
    width: int | None = None,
    blocks: int | None = None,
    max_qubits: int | None = None,
) -> Drawing: ...
@overload
def draw(
    program: "Circuit",
    path: PathLike,
    *,
    view: ViewName = "circuit",
    width: int | None = None,
    blocks: int | None = None,
    max_qubits: int | None = None,
) -> None: ...
@takes_options
def draw(
    program: "Circuit",
    path: PathLike | None = None,
    *,
    view: ViewName = "circuit",
    width: int | None = None,
    blocks: int | None = None,
    max_qubits: int | None = None,
) -> Drawing | None:
    """Draw a program, with each fragment in a colour of its own and the cuts in red.

    A long circuit is folded into rows, and gates that commute, such as a chain of CZs, may change places to save
    room. If the rows would be too many, the angles are left out. If they would still be too many, the drawing is a
    summary by fragment above the circuit's start. It says what it leaves out.

    Parameters
    ----------
    program
        The circuit, with its cuts.
    path
        An ``.svg``, ``.png`` or ``.pdf`` file to write. The last two need matplotlib.
    view
        ``"circuit"`` for the gates on their wires, ``"fragments"`` for the graph of fragments and the cuts between
        them, or ``"network"`` for the tensor network of the state.
    width
        The most characters in a line of text, from 40 up. Default: the terminal's width. A picture does not depend
        on it.
    {options}

    Returns
    -------
    Drawing or None
        Without a path, an object that is text to ``print`` and ``str``, coloured text to ``rich.print``, and a
        picture in Jupyter.

    Raises
    ------
    InputError
        If an argument is wrong, or the file cannot be written.

    Examples
    --------
    >>> import qknit
    >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]")
    >>> print(qknit.draw(bell))
    q[0] ─h──●─
             ╎
    q[1] ────x─
    <BLANKLINE>
    ✂ is a cut wire, and ╎ a cut gate
    >>> print(qknit.draw(bell, view="fragments"))
    fragment 0: 1 qubit
    fragment 1: 1 qubit
    0 ╌╌ 1 gate ╌╌ 1
    >>> qknit.draw(bell, "bell.svg")
    """
    options = checked_options(locals())
    program = with_blocks(program, options)
    choice("view", view, VIEWS)
    if width is not None:
        width = whole_number("width", width, least=MIN_TEXT_WIDTH)
    if path is not None:
        check_output(path, [], PICTURES)

    if "max_qubits" in options:
        program = cut(program, options["max_qubits"])

    if path is None:
        return Drawing(program, VIEWS[view], width)
    save_scene(VIEWS[view].scene(program), path)
    return None
