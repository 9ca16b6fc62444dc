"""``qknit compile``."""

from pathlib import Path
from typing import Annotated, Any

import qknit
from qknit.api.config import REQUEST, RESOURCES
from qknit.cli.options import CUTS, PROGRAM, ProgramFile, keywords, load_program, output_option, takes
from qknit.cli.output import show_written


@takes(*REQUEST, "method", *PROGRAM, *CUTS, *RESOURCES)
def compile(
    file: ProgramFile, output: Annotated[Path, output_option("F.qkz", "The file to write.")], **flags: Any
) -> None:
    """Save a program with its plan, so that running it searches no path."""
    from qknit.api.files import check_output

    check_output(output, [file], (".qkz",))
    program = load_program(file, flags)
    qknit.compile(program, **keywords(flags)).save(output)
    show_written(flags, output)
