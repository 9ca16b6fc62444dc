"""``qknit cut``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qknit
from qknit.api.config import CUT_SEARCH
from qknit.cli.options import ProgramFile, keywords, load_program, output_option, takes
from qknit.cli.output import show


@takes(*CUT_SEARCH, "observe", "method", "epsilon", "constants", "params", "inputs", "columns", "seed")
def cut(
    file: ProgramFile,
    max_qubits: Annotated[int, typer.Option(metavar="N", help="The width of the device.")],
    output: Annotated[Path | None, output_option("F.qk", "Write the program with its cuts here.")] = None,
    **flags: Any,
) -> None:
    """Find the cuts of least overhead, and write the program with them."""
    from qknit.api.files import check_output

    if output:
        check_output(output, [file, flags["params"], flags["inputs"]], (".qk",))
    program = load_program(file, flags)
    report = qknit.cost(program, max_qubits=max_qubits, **keywords(flags))
    text = report.to_text(run=False)

    if output:
        verdict = "proved least" if report.proved else "not proved least"
        comment = (
            f"Cut for {max_qubits} qubits, with an overhead of 10^{report.log10_overhead:.4f}, which is {verdict}."
        )
        qknit.save(report.program, output, comment=comment)
        text += f"\n\nwrote {output}"
    # The JSON has a forecast of the shots, which is worth its time only if it is shown.
    show(flags, report.to_json(run=False) if flags["json"] else {}, text)
