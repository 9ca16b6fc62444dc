"""The figures that a program's cuts decide alone, whichever method runs it.

A cut of Schmidt rank r is a sum of r products in the ket and r in the bra, so the exact sum has (Π r)² terms. Its
quasi-probabilities have the 1-norm γ, so the shots grow by Π γ².
"""

from math import prod

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Program
from qknit.cutting import schmidt
from qknit.cutting.layout import Layout, PlacedInstruction
from qknit.cutting.overhead import log10_overheads
from qknit.errors import InputError
from qknit.methods.figures import LARGEST_LOG10, Figures, count_figures

_RANK_OF_A_WIRE = 2  # it carries two states


def cut_figures(program: Program, layout: Layout, bindings: Bindings) -> Figures:
    """The fragments, the cuts, the number of terms and the sampling overhead, at the first row of inputs."""
    overheads = log10_overheads(layout, bindings.params, bindings.inputs[:1])[:, 0]
    if not np.isfinite(overheads).all():
        raise InputError(f"{program.source}: a cut gate's angle is not a finite number at these parameters and inputs.")
    cuts = [_of_one_cut(cut, overhead) for cut, overhead in zip(layout.cuts, overheads.tolist(), strict=True)]
    figures = {
        "qubits": program.qubits,
        **layout.figures(),
        **count_figures("terms", prod(cut["rank"] for cut in cuts) ** 2),
        "log10_overhead": float(overheads.sum()),
        "cuts": cuts,
    }
    if program.cuts_proved_least is not None:
        figures["proved"] = program.cuts_proved_least
    return figures


def _of_one_cut(cut: PlacedInstruction, log10_overhead: float) -> Figures:
    instruction = cut.instruction
    if isinstance(instruction, Operation):
        name = instruction.gate.name
        rank = schmidt.rank(schmidt.cut_sides(instruction, cut.sides))
    else:
        name = "wire"
        rank = _RANK_OF_A_WIRE
    return {
        "line": instruction.line,
        "gate": name,
        "qubits": list(instruction.qubits),
        "rank": rank,
        "gamma": 10 ** min(LARGEST_LOG10, log10_overhead / 2),
    }
