"""What a program declares, and how it is cut: the summary that ``qknit check`` prints."""

from typing import Any, NamedTuple

from qknit.circuit.program import Program
from qknit.cutting.layout import lay_out
from qknit.numerals import aligned
from qknit.wording import counted, listing


class Summary(NamedTuple):
    """The same facts for a machine and for a person."""

    figures: dict[str, Any]
    text: str


def summary_of(program: Program) -> Summary:
    """The program's size, arrays, observables, fragments and cuts."""
    layout = lay_out(program)
    figures = {
        "qubits": program.qubits,
        "gates": program.gates,
        "params": program.params,
        "inputs": program.inputs,
        "observables": program.observables,
        **layout.figures(),
    }
    heading = f"{program.source}: {counted(program.qubits, 'qubit')}, {counted(program.gates, 'gate')}"
    rows = [
        ("parameters", listing(program.param_variables)),
        ("inputs", listing(program.input_variables)),
        ("observables", listing(program.observables)),
        *layout.summary(),
    ]
    return Summary(figures, f"{heading}\n{aligned(rows)}")
