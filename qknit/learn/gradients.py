"""Ways to the gradient of θ and ζ: the reverse pass, and those that need only values, as a device would."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from math import pi
from typing import Protocol

import numpy as np

from qknit.circuit.expressions import Angle, Expr, Symbol
from qknit.circuit.formulas import Formulas
from qknit.circuit.gates import Gate, frequencies
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Variable
from qknit.engine.arrays import Array
from qknit.learn.ansatz import Ansatz

_SHIFTED_ENTRIES = 1 << 21  # of inputs in one call
_GUIDED_SHARE = 0.5  # of a batch, by the shift rule
_GUIDED_DAMPING = 0.5


class Values(Protocol):
    def __call__(self, angles: Array, inputs: Array) -> Array: ...


class BlackBox:
    """Gradients from values alone. ``evaluate`` makes the function that gives an ansatz's features."""

    def __init__(self, ansatz: Ansatz, evaluate: Callable[[Ansatz], Values], free: Array, step: float):
        self._ansatz, self._evaluate, self._free, self._step = ansatz, evaluate, free, step
        self.values = evaluate(ansatz)

    def gradient(
        self,
        method: str,
        angles: Array,
        inputs: Array,
        cotangent: Array,
        generator: np.random.Generator,
        progress: float,
    ) -> Array:
        """Of Re Σ cotangent · features. ``progress`` runs from 0 to 1 over the training."""
        if method == "parameter-shift":
            return self._shifted(angles, inputs, cotangent)
        if method == "finite-differences":
            gradient = np.zeros(len(angles))
            for at in np.flatnonzero(self._free).tolist():
                gradient[at] = self._slope(angles, np.eye(1, len(angles), at)[0], inputs, cotangent)
            return gradient
        if method == "spsa":
            return self._perturbed(angles, inputs, cotangent, generator, 1)
        # Periyasamy et al. (2024): part of the batch by the shift rule, and the rest by SPSA brought to its size.
        exact = max(1, round(len(inputs) * _GUIDED_SHARE))
        guide = self._shifted(angles, inputs[:exact], cotangent[:exact])
        if exact == len(inputs):
            return guide
        samples = max(1, round(self._free.sum() * (0.1 + (0.9 - _GUIDED_SHARE) * progress)))
        rough = self._perturbed(angles, inputs[exact:], cotangent[exact:], generator, samples)
        size = _GUIDED_DAMPING * np.linalg.norm(guide) * (len(inputs) - exact) / exact
        guided: Array = guide + rough * size / max(float(np.linalg.norm(rough)), 1e-300)
        return guided

    def _slope(self, angles: Array, along: Array, inputs: Array, cotangent: Array) -> float:
        change = self.values(angles + self._step * along, inputs) - self.values(angles - self._step * along, inputs)
        return float((change * cotangent).real.sum()) / (2 * self._step)

    def _perturbed(
        self, angles: Array, inputs: Array, cotangent: Array, generator: np.random.Generator, samples: int
    ) -> Array:
        signs = generator.choice([-1.0, 1.0], (samples, len(angles))) * self._free
        length = np.sqrt(max(1, self._free.sum()))  # so that the whole move is one step long
        slopes = [self._slope(angles, along / length, inputs, cotangent) * length for along in signs]
        mean: Array = slopes @ signs / samples
        return mean

    def _shifted(self, angles: Array, inputs: Array, cotangent: Array) -> Array:
        gradient, ansatz = np.zeros(len(angles)), self._ansatz
        self._shifts.add_gradient(angles, inputs, cotangent, gradient)
        # A feature depends on its own term's ζ alone, through exp(±iπζ), so all terms shift at once.
        positions = np.arange(ansatz.theta_size, len(angles)).reshape(ansatz.terms, -1)
        for column in positions.T:
            if self._free[column].any():
                move = 0.5 * np.isin(np.arange(len(angles)), column)
                change = self.values(angles + move, inputs) - self.values(angles - move, inputs)
                gradient[column] = pi / 2 * (change * cotangent).real.sum(axis=(0, 1))
        shifted: Array = gradient * self._free
        return shifted

    @cached_property
    def _shifts(self) -> "_ShiftRule":
        return _ShiftRule(self._ansatz, self._evaluate, self._free)


class _ShiftRule:
    """Shifts each gate's angle on its own, through an extra input, and then applies the chain rule.

    That is right however parameters are shared or scaled, and makes the shifted circuits rows of one batch.
    """

    def __init__(self, ansatz: Ansatz, evaluate: Callable[[Ansatz], Values], free: Array):
        program = ansatz.program
        names = frozenset(array.name for array in program.arrays(per_row=False) if free[array.span].any())
        self._width = program.width(per_row=True)
        shifted: list[Angle] = []
        rules: list[tuple[int, float, float]] = []  # (angle, shift, weight)

        def shiftable(operation: Operation) -> Operation:
            angles = list(operation.angles)
            for k, angle in enumerate(angles):
                if isinstance(angle, Expr) and angle.names & names and (rule := shift_rule(operation.gate, k)):
                    rules.extend((len(shifted), shift, weight) for shift, weight in rule)
                    angles[k] = angle + Symbol("shift", (), self._width + len(shifted), True)
                    shifted.append(angle)
            return operation._replace(angles=tuple(angles))

        ansatz = ansatz.with_operations(shiftable)
        extra = Variable("shift of each angle", (len(shifted),), self._width, True)
        self._values = evaluate(ansatz._replace(program=replace(ansatz.program, variables=(*program.variables, extra))))
        self._formulas = Formulas(shifted, names)
        self._count, self._rules = len(shifted), np.array(rules).reshape(-1, 3)

    def add_gradient(self, angles: Array, inputs: Array, cotangent: Array, gradient: Array) -> None:
        slopes = np.zeros((self._count, len(inputs)))
        jobs, most = len(inputs) * len(self._rules), max(1, _SHIFTED_ENTRIES // (1 + self._width + self._count))
        for start in range(0, jobs, most):
            row, rule = np.divmod(np.arange(start, min(start + most, jobs)), len(self._rules))
            which, shifts, weights = self._rules[rule].T
            rows = np.hstack([inputs[row], np.zeros((len(row), self._count))])
            rows[np.arange(len(row)), self._width + which.astype(int)] = shifts
            values = (self._values(angles, rows) * cotangent[row]).real.sum(axis=(1, 2))
            np.add.at(slopes, (which.astype(int), row), weights * values)
        self._formulas.pull_back(self._formulas.table(angles, inputs), slopes, gradient, None)


@cache
def shift_rule(gate: Gate, angle: int) -> list[tuple[float, float]]:
    """(shift, weight) pairs whose sum is the derivative, after Wierichs et al., Quantum 6, 677 (2022)."""
    base, count = frequencies(gate, angle)
    turns = [(2 * k + 1) * pi / (2 * count) for k in range(2 * count)]
    return [(turn / base, base * (-1) ** k / (4 * count * np.sin(turn / 2) ** 2)) for k, turn in enumerate(turns)]
