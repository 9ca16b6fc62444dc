"""``qknit cost``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qknit
from qknit.cli.options import RUN, ProgramFile, keywords, load_program, takes
from qknit.cli.output import show

if TYPE_CHECKING:
    from qknit.circuit.program import Program

_WIDTHS_PLOTTED = 7


@takes(*RUN, "terms", "delta", "plot")
def cost(
    file: ProgramFile,
    steps: Annotated[bool, typer.Option("--steps", help="List the costliest contractions.")] = False,
    **options: Any,
) -> None:
    """Show what a run would cost by each method, without running it."""
    from qknit.formats.figures import check_picture
    from qknit.report.text import as_text, steps_table

    if plot := options.pop("plot"):
        check_picture(plot)
    program, given = load_program(file, options), keywords(options)
    report = qknit.cost(program, **given)
    tables = report.tables()
    if plot:
        _plot(plot, report, program, {name: given[name] for name in ("params", "inputs", "seed") if name in given})
    if steps:
        tables.insert(-1, steps_table(report.steps))
    show(options, report.to_json() | ({"steps": report.steps} if steps else {}), as_text(tables))


def _plot(path: Path, report: "qknit.Cost", program: "Program", values: dict[str, Any]) -> None:
    import numpy as np

    from qknit.formats.figures import figure_file
    from qknit.report.text import steps_table

    narrowest = max(2, *(len(op.qubits) for op in program.operations if len(op.qubits) > 3), program.qubits // 12)
    widths = np.unique(
        np.linspace(min(narrowest, program.qubits), program.qubits, _WIDTHS_PLOTTED).round().astype(int)
    ).tolist()
    widths = sorted({*widths, max(narrowest, *(own["qubits"] for own in report.fragments))})
    overheads = [qknit.cost(program, max_qubits=width, effort=0.2, **values).log10_overhead for width in widths]
    with figure_file(path, 9, 3.4) as figure:
        left, right = figure.subplots(1, 2)
        labels = [row[0] for row in steps_table(report.steps).rows]
        left.barh(range(len(labels)), [100 * step["share"] for step in report.steps], tick_label=labels)
        left.invert_yaxis()
        left.set(title="The costliest steps, by their entries", xlabel="% of the multiply-adds")
        right.plot(widths, overheads, marker="o", label="the least found")
        if report.cuts:
            right.plot(
                max(own["qubits"] for own in report.fragments),
                report.log10_overhead,
                "*",
                markersize=11,
                label="this program",
            )
        right.set(title="Sampling overhead against device width", xlabel="qubits", ylabel="log₁₀ γ²")
        right.xaxis.get_major_locator().set_params(integer=True)
        right.legend(frameon=False)
