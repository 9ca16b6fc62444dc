"""``qknit check``."""

from typing import Any

from qknit.cli.options import PROGRAM, ProgramFile, load_program, takes
from qknit.cli.output import show


@takes(*PROGRAM)
def check(file: ProgramFile, **flags: Any) -> None:
    """Parse and validate a program, and print a summary."""
    from qknit.api.summary import summary_of

    summary = summary_of(load_program(file, flags))
    show(flags, summary.figures, summary.text)
