"""``qknit cost``."""

from typing import Annotated, Any

import typer

import qknit
from qknit.cli.options import RUN, ProgramFile, keywords, load_program, takes
from qknit.cli.output import show


@takes(*RUN, "terms", "delta", "plot")
def cost(
    file: ProgramFile,
    steps: Annotated[bool, typer.Option("--steps", help="List the costliest contractions.")] = False,
    **flags: Any,
) -> None:
    """Show what a run would cost by each method, without running it."""
    program = load_program(file, flags)
    report = qknit.cost(program, **keywords(flags))
    figures = report.to_json()
    if steps:
        figures["steps"] = report.steps
    show(flags, figures, report.to_text(steps=steps))
