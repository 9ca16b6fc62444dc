"""``qknit run``."""

from typing import Any

import qknit
from qknit.cli.options import RUN, ProgramFile, keywords, load_program, takes
from qknit.cli.output import show_result


@takes(*RUN)
def run(file: ProgramFile, **flags: Any) -> None:
    """Compute expectation values, amplitudes, probabilities or samples."""
    program = load_program(file, flags)
    show_result(flags, qknit.run(program, **keywords(flags)))
