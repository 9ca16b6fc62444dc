"""How rich the functions of a program's inputs are: section 4 of Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023).

Whatever is cut, a program's output is a trigonometric polynomial in its inputs x:

    f(x) = Σ over ω in Ω of c_ω exp(i ω · x)

The parameters set the c_ω, but the spectrum Ω is fixed by the encoding gates, those whose angles read x. Each adds one
of its own few frequencies to its coordinate of ω. The gap between the training error and the true error is then of
order √(|Ω| / rows), and a reduced model's Rademacher complexity is at most L times that of one term.
"""

from collections import defaultdict
from math import log10, prod
from typing import NamedTuple

import numpy as np

from qknit.circuit.bindings import substitute_values
from qknit.circuit.expressions import Expr, Symbol
from qknit.circuit.gate import frequencies
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.methods.figures import Figures

_MOST_LISTED = 100_000  # frequencies of one coordinate; past this, their number is bounded and not counted


class _Encoding(NamedTuple):
    """An angle written as factor × coordinate + constant."""

    coordinate: Expr  # an input; or an expression that is not linear in one input, which counts as a coordinate itself
    factor: float


def generalisation(program: Program, params: Array, terms: int | None) -> Figures:
    """The size and reach of the spectrum at these parameters. ``terms`` is the L of a reduced model."""
    by_coordinate = _gate_frequencies(substitute_values(program, params=params))
    highest = [float(sum(gate[-1] for gate in gates)) for gates in by_coordinate.values()]
    figures: Figures = {
        "encoding_gates": sum(len(gates) for gates in by_coordinate.values()),
        "linear_encoding": all(isinstance(coordinate, Symbol) for coordinate in by_coordinate),
        "max_frequency": max(highest, default=0.0),
        "log10_frequencies": sum(log10(_spectrum_size(gates)) for gates in by_coordinate.values()),
    }
    if terms:
        figures["rademacher_factor"] = terms
    return figures


def _gate_frequencies(program: Program) -> dict[Expr, list[Array]]:
    """For each coordinate, the frequencies that each of its encoding gates can add, in rising order."""
    by_coordinate = defaultdict(list)
    for operation in program.operations:
        for position, angle in enumerate(operation.angles):
            if isinstance(angle, Expr):
                encoding = _as_encoding(angle)
                base, multiples = frequencies(operation.gate, position)
                spacing = abs(encoding.factor) * base
                by_coordinate[encoding.coordinate].append(spacing * np.arange(-multiples, multiples + 1))
    return by_coordinate


def _as_encoding(angle: Expr) -> _Encoding:
    """Peel off the arithmetic with plain numbers. Signs are dropped, as a spectrum is symmetric."""
    expressions = [argument for argument in angle.args if isinstance(argument, Expr)]
    numbers = [argument for argument in angle.args if not isinstance(argument, Expr)]
    if isinstance(angle, Symbol) or len(expressions) != 1:
        return _Encoding(angle, 1.0)

    inner = _as_encoding(expressions[0])
    if angle.op in ("+", "-", "neg"):
        return inner
    if angle.op == "*":
        return _Encoding(inner.coordinate, inner.factor * numbers[0])
    if angle.op == "/" and angle.args[0] is expressions[0]:
        return _Encoding(inner.coordinate, inner.factor * (1 / numbers[0]))
    return _Encoding(angle, 1.0)


def _spectrum_size(gates: list[Array]) -> int:
    """The number of distinct sums of one frequency from each gate."""
    spectrum = np.zeros(1)
    for done, gate in enumerate(gates):
        if len(spectrum) > _MOST_LISTED:
            return len(spectrum) * prod(len(later) for later in gates[done:])
        sums = np.add.outer(spectrum, gate)
        spectrum = np.unique(sums.round(9))  # sums that differ only by rounding error are one frequency
    return len(spectrum)
