"""Exact gradients from values alone, by the parameter-shift rule.

If a value depends on a gate's angle φ through the frequencies ω, 2ω, …, Rω, then

    f′(φ) = Σₖ (−1)ᵏ ω / (4R sin²(xₖ / 2)) · f(φ + xₖ / ω)        xₖ = (2k + 1)π / 2R,  k = 0 … 2R − 1

(Wierichs, Izaac, Wang and Lin, Quantum 6, 677 (2022)). The rule holds for one angle of one gate. So each such angle is
shifted on its own, and the chain rule then leads to θ, however the parameters are shared or scaled.

The shifts enter through an extra input, which makes all the shifted circuits rows of one batch.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain
from math import pi
from typing import NamedTuple

import numpy as np

from qknit.circuit.expression_batch import ExpressionBatch
from qknit.circuit.expressions import Angle, Expr, Symbol
from qknit.circuit.gate import Gate, frequencies
from qknit.circuit.instructions import Instruction, Operation
from qknit.engine.arrays import Array
from qknit.learn.features import FeatureFunction
from qknit.learn.model import QuantumModel

_INPUT_ENTRIES_AT_ONCE = 1 << 21  # bounds the memory of one call


class Shift(NamedTuple):
    """One summand of a shift rule."""

    offset: float  # what is added to the angle
    weight: float  # what the value there is multiplied by


@cache
def shift_rule(gate: Gate, angle_number: int) -> list[Shift]:
    """The shifts whose weighted values add up to the derivative by one of a gate's angles."""
    frequency, multiples = frequencies(gate, angle_number)
    shifts = []
    for k in range(2 * multiples):
        phase = (2 * k + 1) * pi / (2 * multiples)
        weight = frequency * (-1) ** k / (4 * multiples * np.sin(phase / 2) ** 2)
        shifts.append(Shift(phase / frequency, weight))
    return shifts


class ThetaShifts:
    """The shifted circuits that give a model's gradient in θ.

    Parameters
    ----------
    model
        The model.
    trained_names
        The parameters, or the inputs, whose gradient is wanted.
    make_features
        Gives the feature function of a model, here of the one with the extra input.
    """

    def __init__(
        self,
        model: QuantumModel,
        trained_names: frozenset[str],
        make_features: Callable[[QuantumModel], FeatureFunction],
    ):
        self._trained_names = trained_names
        self._feature_shape = len(model.observables), model.terms
        self._input_width = model.program.input_size
        self._gate_angles: list[Angle] = []  # those that are shifted, as expressions of θ and the inputs
        self._rules: list[list[Shift]] = []  # for each of them

        instructions = [self._made_shiftable(instruction) for instruction in model.instructions]
        model = model.with_instructions(instructions)
        self._features = make_features(model.with_extra_input("shift of each angle", len(self._gate_angles)))
        self._expressions = ExpressionBatch(self._gate_angles, trained_names)

        # All the rules as one table, with an entry for each shift.
        shifts = list(chain.from_iterable(self._rules))
        self._angle_of_shift = np.repeat(np.arange(len(self._rules)), [len(rule) for rule in self._rules])
        self._offsets = np.array([shift.offset for shift in shifts])
        self._weights = np.array([shift.weight for shift in shifts])

    def _made_shiftable(self, instruction: Instruction) -> Instruction:
        """The instruction with an entry of the extra input added to each trained angle, whose rule is noted."""
        if not isinstance(instruction, Operation):
            return instruction
        angles = list(instruction.angles)
        for number, angle in enumerate(instruction.angles):
            if not isinstance(angle, Expr) or angle.names.isdisjoint(self._trained_names):
                continue
            rule = shift_rule(instruction.gate, number)
            if not rule:  # the angle is only a global phase
                continue
            column = self._input_width + len(self._gate_angles)
            angles[number] = angle + Symbol("shift", (), column, per_row=True)
            self._gate_angles.append(angle)
            self._rules.append(rule)
        return instruction._replace(angles=tuple(angles))

    def gradient(self, angles: Array, inputs: Array, cotangent: Array) -> Array:
        """The gradient of Re Σ cotangent · features. It has the shape of ``angles``, with zeros for ζ."""
        derivatives = np.zeros((len(self._gate_angles), len(inputs)))  # by each gate's angle, in each row
        for rows, shifts, features in self._shifted_features(angles, inputs):
            values = (features * cotangent[rows]).real.sum(axis=(1, 2))
            np.add.at(derivatives, (self._angle_of_shift[shifts], rows), self._weights[shifts] * values)

        gradient = np.zeros(len(angles))
        self._expressions.pull_back(self._expressions.tabulate(angles, inputs), derivatives, gradient, None)
        return gradient

    def jacobian_by_inputs(self, angles: Array, inputs: Array) -> Array:
        """Each feature's derivative by the trained inputs of its row: (rows, observables, terms, input entries)."""
        derivatives = np.zeros((len(self._gate_angles), len(inputs), *self._feature_shape), complex)
        for rows, shifts, features in self._shifted_features(angles, inputs):
            weighted = self._weights[shifts, None, None] * features
            np.add.at(derivatives, (self._angle_of_shift[shifts], rows), weighted)

        table = self._expressions.tabulate(angles, inputs)
        jacobian = np.zeros((len(inputs), *self._feature_shape, inputs.shape[1]), complex)
        unused = np.zeros(len(angles))
        for observable, term in np.ndindex(self._feature_shape):
            by_gate_angle = derivatives[:, :, observable, term]
            by_input = jacobian[:, observable, term]
            self._expressions.pull_back(table, by_gate_angle.real, unused, by_input.real)
            self._expressions.pull_back(table, by_gate_angle.imag, unused, by_input.imag)
        return jacobian

    def _shifted_features(self, angles: Array, inputs: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Every row with every shift, some at a time: the numbers of the rows and of the shifts, and the features."""
        shift_count = len(self._offsets)
        circuit_count = len(inputs) * shift_count
        circuits_at_once = max(1, _INPUT_ENTRIES_AT_ONCE // (1 + self._input_width + len(self._gate_angles)))

        def rows_and_shifts(start: int) -> tuple[Array, Array]:
            return np.divmod(np.arange(start, min(start + circuits_at_once, circuit_count)), shift_count)

        starts = range(0, circuit_count, circuits_at_once)
        points = ((angles, self._shifted_inputs(inputs, *rows_and_shifts(start))) for start in starts)
        for start, features in zip(starts, self._features.at_each(points), strict=True):
            yield *rows_and_shifts(start), features

    def _shifted_inputs(self, inputs: Array, rows: Array, shifts: Array) -> Array:
        """These rows, each with the extra input that makes one of these shifts."""
        offsets = np.zeros((len(rows), len(self._gate_angles)))
        offsets[np.arange(len(rows)), self._angle_of_shift[shifts]] = self._offsets[shifts]
        return np.hstack([inputs[rows], offsets])
