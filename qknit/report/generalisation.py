"""Section 4 of Marshall, Gyurik and Dunjko: how rich the functions of a program's inputs are."""

from collections import defaultdict
from math import log10, prod
from typing import Any

import numpy as np

from qknit.circuit.bindings import with_values
from qknit.circuit.expressions import Angle, Expr, Symbol
from qknit.circuit.gates import frequencies
from qknit.circuit.program import Program
from qknit.engine.arrays import Array

_LISTED = 100_000  # frequencies of one coordinate; past this, their number is bounded


def generalisation(program: Program, params: Array, terms: int | None) -> dict[str, Any]:
    """The output is a trigonometric polynomial with spectrum Ω, whatever is cut, and its gap is about √(|Ω| / rows).

    An angle that is not linear in one input counts as a coordinate of its own.
    """
    steps: dict[Expr, list[Array]] = defaultdict(list)
    for operation in with_values(program, {False: params}).operations:
        for k, angle in enumerate(operation.angles):
            if isinstance(angle, Expr):
                coordinate, slope = _as_line(angle)
                base, count = frequencies(operation.gate, k)
                steps[coordinate].append(abs(slope) * base * np.arange(-count, count + 1))
    return {
        "encoding_gates": sum(map(len, steps.values())),
        "linear_encoding": all(isinstance(coordinate, Symbol) for coordinate in steps),
        "max_frequency": max((float(sum(step[-1] for step in own)) for own in steps.values()), default=0.0),
        "log10_frequencies": sum(log10(_spectrum_size(own)) for own in steps.values()),
        **({"rademacher_factor": terms} if terms else {}),
    }


def _as_line(angle: Angle) -> tuple[Any, float]:
    """The angle as a slope times something, plus a constant."""
    if not isinstance(angle, Expr) or isinstance(angle, Symbol):
        return angle, 1.0
    inner = [arg for arg in angle.args if isinstance(arg, Expr)]
    numbers = [arg for arg in angle.args if not isinstance(arg, Expr)]
    if len(inner) == 1 and (angle.op in ("+", "-", "neg", "*") or (angle.op == "/" and inner[0] is angle.args[0])):
        coordinate, slope = _as_line(inner[0])
        return coordinate, slope * (numbers[0] if angle.op == "*" else 1 / numbers[0] if angle.op == "/" else 1)
    return angle, 1.0


def _spectrum_size(steps: list[Array]) -> int:
    spectrum = np.zeros(1)
    for done, step in enumerate(steps):
        if len(spectrum) > _LISTED:
            return len(spectrum) * prod(map(len, steps[done:]))
        spectrum = np.unique(np.add.outer(spectrum, step).round(9))
    return len(spectrum)
