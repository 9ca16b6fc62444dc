"""How rich the functions of a program's inputs are: section 4 of Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023).

Whatever is cut, a program's output is a trigonometric polynomial in its inputs x:

    f(x) = Σ over ω in Ω of c_ω exp(i ω · x)

The parameters set the c_ω, but the spectrum Ω is fixed by the encoding gates, those whose angles read x. Each adds one
of its own few frequencies to its coordinate of ω. The gap between the training error and the true error is then of
order √(|Ω| / rows), and a reduced model's Rademacher complexity is at most L times that of one term.

Two things change that. If a parameter scales an input, training moves the frequencies, so Ω is a continuum and the
bound says nothing. And a reduced model rewrites a cut gate that reads an input as several gates, which add frequencies
that only the whole exact sum would cancel.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import inf, isclose, log10, prod
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Angle, Expr, Symbol, subexpressions, substitute
from qknit.circuit.gate import frequencies
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Program
from qknit.cutting.layout import lay_out
from qknit.cutting.partition import for_reduced_model
from qknit.engine.arrays import Array
from qknit.methods.figures import Figures

_MOST_LISTED = 100_000  # frequencies of one coordinate; past this, their number is bounded and not counted


class _Encoding(NamedTuple):
    """An angle written as factor × coordinate + constant."""

    coordinate: Expr  # an input; or an expression that is not linear in one input, which counts as a coordinate itself
    factor: float


def generalisation(program: Program, params: Array, terms: int | None) -> Figures:
    """The size and reach of the spectrum: of the reduced model if ``terms`` gives its L, or else of the exact one."""
    reduced_operations = _operations_of_reduced_model(program)
    operations = reduced_operations if terms else program.operations
    figures = _spectrum_figures(operations, params)
    if terms:
        figures["rademacher_factor"] = terms

    scaled = next((operation for operation in operations if any(map(_has_trainable_scale, operation.angles))), None)
    figures["applies"] = scaled is None
    if scaled is not None:
        reason = f"on line {scaled.line} a parameter scales an input, so training moves the frequencies"
        return figures | {"max_frequency": inf, "log10_frequencies": inf, "reason": reason}

    if not terms:
        of_reduced_model = _spectrum_figures(reduced_operations, params)["log10_frequencies"]
        if not isclose(of_reduced_model, figures["log10_frequencies"]):
            figures["log10_frequencies_reduced"] = of_reduced_model
    return figures


def _operations_of_reduced_model(program: Program) -> Sequence[Operation]:
    """The gates, after those that are cut have been rewritten as the reduced model needs them."""
    layout = lay_out(program)
    cut_angles = [angle for cut in layout.cuts for angle in cut.instruction.angles]
    if not any(isinstance(angle, Expr) and angle.per_row for angle in cut_angles):
        return program.operations
    instructions = [placed.instruction for placed in for_reduced_model(layout).placed]
    return [instruction for instruction in instructions if isinstance(instruction, Operation)]


def _has_trainable_scale(angle: Angle) -> bool:
    """Whether the angle mixes parameters and inputs in any other way than as a sum of a function of each."""
    if not isinstance(angle, Expr) or not angle.per_row or isinstance(angle, Symbol):
        return False
    if angle.op in ("+", "-", "neg") or _factor_of(angle) is not None:
        return any(map(_has_trainable_scale, angle.args))
    return any(not part.per_row for part in subexpressions([angle]))


def _spectrum_figures(operations: Sequence[Operation], params: Array) -> Figures:
    by_coordinate = _gate_frequencies(operations, params)
    highest = [float(sum(gate[-1] for gate in gates)) for gates in by_coordinate.values()]
    return {
        "encoding_gates": sum(len(gates) for gates in by_coordinate.values()),
        "linear_encoding": all(isinstance(coordinate, Symbol) for coordinate in by_coordinate),
        "max_frequency": max(highest, default=0.0),
        "log10_frequencies": sum(log10(_spectrum_size(gates)) for gates in by_coordinate.values()),
    }


def _gate_frequencies(operations: Sequence[Operation], params: Array) -> dict[Expr, list[Array]]:
    """For each coordinate, the frequencies that each of its encoding gates can add, in rising order."""

    def value_of(symbol: Symbol) -> Angle:
        return symbol if symbol.per_row else float(params[symbol.position])

    by_coordinate = defaultdict(list)
    for operation in operations:
        for position, symbolic in enumerate(operation.angles):
            angle = substitute(symbolic, value_of)
            if isinstance(angle, Expr):
                encoding = _as_encoding(angle)
                base, multiples = frequencies(operation.gate, position)
                spacing = abs(encoding.factor) * base
                by_coordinate[encoding.coordinate].append(spacing * np.arange(-multiples, multiples + 1))
    return by_coordinate


def _factor_of(angle: Expr) -> float | None:
    """The plain number by which the angle multiplies its one symbolic argument; None if it does something else."""
    if angle.op not in ("*", "/"):
        return None
    left, right = angle.args
    if not isinstance(right, Expr):
        return right if angle.op == "*" else 1 / right
    if angle.op == "*" and not isinstance(left, Expr):
        return left
    return None


def _as_encoding(angle: Expr) -> _Encoding:
    """Peel off the arithmetic with plain numbers. Signs are dropped, as a spectrum is symmetric."""
    expressions = [argument for argument in angle.args if isinstance(argument, Expr)]
    if isinstance(angle, Symbol) or len(expressions) != 1:
        return _Encoding(angle, 1.0)

    inner = _as_encoding(expressions[0])
    if angle.op in ("+", "-", "neg"):
        return inner
    factor = _factor_of(angle)
    if factor is not None:
        return _Encoding(inner.coordinate, inner.factor * factor)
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
