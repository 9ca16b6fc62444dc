"""``qknit check``."""

from typing import Any

from qknit.cli.options import PROGRAM, ProgramFile, load_program, takes
from qknit.cli.output import show
from qknit.errors import counted, listing


@takes(*PROGRAM)
def check(file: ProgramFile, **options: Any) -> None:
    """Parse and validate a program, and print a summary."""
    from qknit.cutting.layout import lay_out
    from qknit.numerals import aligned

    program = load_program(file, options)
    layout = lay_out(program)
    summary = {
        "qubits": program.qubits,
        "gates": program.gates,
        "params": program.params,
        "inputs": program.inputs,
        "observables": program.observables,
        **layout.figures(),
    }
    rows: list[tuple[str, ...]] = [
        ("parameters", listing(program.arrays(per_row=False))),
        ("inputs", listing(program.arrays(per_row=True))),
        ("observables", listing(program.observables)),
        *layout.summary(),
    ]
    show(
        options,
        summary,
        f"{file}: {counted(program.qubits, 'qubit')}, {counted(program.gates, 'gate')}\n{aligned(rows)}",
    )
