"""``qknit cut``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qknit
from qknit.cli.options import FINDING, ProgramFile, keywords, load_program, output_option, takes
from qknit.cli.output import show


@takes(*FINDING, "observe", "method", "epsilon", "constants", "params", "inputs", "seed")
def cut(
    file: ProgramFile,
    max_qubits: Annotated[int, typer.Option(metavar="N", help="The width of the device.")],
    output: Annotated[Path | None, output_option("F.qk", "Write the program with its cuts here.")] = None,
    **options: Any,
) -> None:
    """Find the cuts of least overhead, and write the program with them."""
    from qknit.formats.files import check_output, write_text
    from qknit.formats.qk_writer import write_qk
    from qknit.report.text import as_text

    if output:
        check_output(output, [file, options["params"], options["inputs"]], (".qk",))
    program, given = load_program(file, options), keywords(options)
    report = qknit.cost(program, max_qubits=max_qubits, **given)
    if output:
        least = "which is proved least" if report.proved else "which is not proved least"
        heading = f"# Cut for {max_qubits} qubits, with an overhead of 10^{report.log10_overhead:.4f}, {least}.\n"
        write_text(output, heading + write_qk(report.program))
    show(options, report.to_json(run=False), as_text(report.tables(run=False)) + f"\n\nwrote {output}" * bool(output))
