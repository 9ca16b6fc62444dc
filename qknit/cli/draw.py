"""``qknit draw``."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import qknit
from qknit.cli.options import PROGRAM, ProgramFile, keywords, load_program, output_option, takes
from qknit.cli.output import show, show_written
from qknit.errors import InputError


@takes(*PROGRAM, "max_qubits")
def draw(
    file: ProgramFile,
    output: Annotated[
        Path | None, output_option("out.svg", "An .svg, .png or .pdf file. Default: the terminal.")
    ] = None,
    fragments: Annotated[bool, typer.Option("--fragments", help="Draw the graph of fragments.")] = False,
    network: Annotated[bool, typer.Option("--network", help="Draw the tensor network.")] = False,
    **flags: Any,
) -> None:
    """Draw the circuit, with fragments coloured and cuts marked."""
    from rich.console import Console

    view = _chosen_view(fragments, network)
    program = load_program(file, flags)

    if output:
        qknit.draw(program, output, view=view, **keywords(flags))
        show_written(flags, output)
        return

    drawing = qknit.draw(program, view=view, **keywords(flags))
    console = Console(highlight=False)
    if console.is_terminal and not flags["json"]:
        console.print(drawing, soft_wrap=True)
    else:
        text = str(drawing)
        show(flags, {"drawing": text}, text)


def _chosen_view(fragments: bool, network: bool) -> Literal["circuit", "fragments", "network"]:
    if fragments and network:
        raise InputError("--fragments and --network are two pictures; ask for one at a time.")
    if fragments:
        return "fragments"
    if network:
        return "network"
    return "circuit"
