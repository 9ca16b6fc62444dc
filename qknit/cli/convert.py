"""``qknit convert``."""

from pathlib import Path
from typing import Annotated, Any

import qknit
from qknit.cli.options import PROGRAM, ProgramFile, keywords, load_program, output_option, takes
from qknit.cli.output import show_written


@takes(*PROGRAM, "params", "inputs", "columns")
def convert(
    file: ProgramFile, output: Annotated[Path, output_option("OUT", "A .qk or .qasm file.")], **flags: Any
) -> None:
    """Convert between .qk and OpenQASM. --params and one row of --data put numbers in place of names."""
    from qknit.api.files import check_output

    check_output(output, [file, flags["params"], flags["inputs"]], (".qk", ".qasm"))
    program = load_program(file, flags)
    qknit.save(program, output, **keywords(flags))
    show_written(flags, output)
