"""``qknit compile``."""

from pathlib import Path
from typing import Annotated, Any

from qknit.cli.options import (
    CUTS,
    PROGRAM,
    REQUEST,
    RESOURCES,
    ProgramFile,
    keywords,
    load_program,
    output_option,
    takes,
)
from qknit.cli.output import show


@takes(*REQUEST, "method", *PROGRAM, *CUTS, *RESOURCES)
def compile(
    file: ProgramFile, output: Annotated[Path, output_option("F.qkz", "The file to write.")], **options: Any
) -> None:
    """Save a program with its plan, so that running it searches no path."""
    from qknit.api.config import RunOptions
    from qknit.formats.files import check_output
    from qknit.methods.exact import Job
    from qknit.methods.task import Task

    check_output(output, [file], (".qkz",))
    setup = Task.of(load_program(file, options), keywords(options), RunOptions)
    setup.check_runnable()
    Job(setup.for_many_calls()).save(output)
    show(options, {"output": str(output)}, f"wrote {output}")
