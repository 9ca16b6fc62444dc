"""``qknit export``: the first half of a run on a device that is not at hand."""

from pathlib import Path
from typing import Annotated, Any

import qknit
from qknit.api.config import SHADOWS
from qknit.cli.options import CUTS, PROGRAM, VALUES, ProgramFile, keywords, load_program, output_option, takes
from qknit.cli.output import show


@takes("observe", "marginal", "top", "measured", "method", "shots", "epsilon", *SHADOWS, *PROGRAM, *CUTS, *VALUES)
def export(
    file: ProgramFile, output: Annotated[Path, output_option("DIR", "A new or empty folder.")], **flags: Any
) -> None:
    """Write the device circuits as OpenQASM 3, with a manifest."""
    program = load_program(file, flags)
    circuits = qknit.export(program, output, **keywords(flags))
    shots = sum(circuit["shots"] for circuit in circuits)
    text = (
        f"wrote {len(circuits):,} circuits, for {shots:,} shots in all, to {output}\n"
        f"Run each as manifest.json says, save its counts as NAME.counts.json, and then run: qknit reconstruct {output}"
    )
    show(flags, {"output": str(output), "circuits": len(circuits), "shots": shots}, text)
