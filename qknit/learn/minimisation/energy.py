"""One observable as a function of a program's parameters, at many points at once. It is called the energy here.

A *point* is a flat vector of all the parameters, and a table of points has the shape (points, entries). The program's
parameters have been made inputs, so such a table is simply its rows of inputs, and any method can evaluate it.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.circuit.observables import ObservableSums
from qknit.engine.arrays import Array
from qknit.learn.choices import GradientMethod
from qknit.learn.data import chunks
from qknit.learn.exact import ExactModel
from qknit.learn.gradients import difference_step
from qknit.learn.model import QuantumModel
from qknit.learn.shift_rule import ThetaShifts
from qknit.methods.base import DeviceMethod
from qknit.methods.exact import ExactMethod
from qknit.methods.table import method_named
from qknit.methods.task import LEAST_BATCH, Task
from qknit.random_streams import Stream
from qknit.simulation.evaluator import Evaluator
from qknit.simulation.expectation import Quantities

NO_PARAMS = np.empty(0)

_POINTS_AT_ONCE = 1024  # bounds the memory of one run, and the size of one job
_ENTRIES_PER_DIRECTION = 8  # SPSA takes a direction for so many free entries, ...
_MOST_DIRECTIONS = 16  # ... up to this number
_SPSA_MOVE_WITH_SHOTS = 1.0  # its whole length; no single entry moves further than a central difference's step


class Estimates(NamedTuple):
    """The energy at some points."""

    values: Array  # (points,)
    errors: Array | None  # (points,): the standard errors; None for exact values


class Tally:
    """Counts what a minimisation has spent."""

    def __init__(self) -> None:
        self.evaluations = 0  # points at which the energy was computed
        self.shots = 0


class _Measurement:
    """Runs a task's method on rows of inputs. It is a `FeatureFunction` of one observable and one term."""

    def __init__(self, task: Task, tally: Tally):
        self._method = method_named(task.method).plan(task)
        self._task = task
        self._tally = tally
        (self._name,) = task.request.observables

    def estimates(self, rows: Array) -> Estimates:
        """The observable's value at each row."""
        values = []
        errors = []
        rows_at_once = 1 if self._method.takes_snapshots else _POINTS_AT_ONCE  # a shadow is of one state
        for chunk in chunks(rows, rows_at_once):
            # The noise follows from what is measured, so that each step has its own, and a resumed run meets the same.
            checksum = zlib.crc32(chunk.tobytes(), zlib.crc32(f"{self._task.seed} {self._tally.evaluations}".encode()))
            self._method.reseed(checksum)
            result = self._method.run(Bindings(NO_PARAMS, chunk))

            values.append(np.atleast_1d(result.values[self._name]))
            if result.errors:
                errors.append(np.atleast_1d(result.errors[self._name]))
            self._tally.evaluations += len(chunk)
            self._tally.shots += result.shots
        return Estimates(np.concatenate(values), np.concatenate(errors) if errors else None)

    def __call__(self, angles: Array, inputs: Array) -> Array:
        return self.estimates(inputs).values[:, None, None]

    def at_each(self, points: Iterable[tuple[Array, Array]]) -> Iterator[Array]:
        return (self(angles, inputs) for angles, inputs in points)


class Energy:
    """The value and the gradient of a task's one observable.

    Parameters
    ----------
    task
        Its program has the parameters as its inputs.
    gradient_method
        How gradients are found.
    is_free
        For each entry of a point, whether its derivative is wanted.
    restarts, iterations
        The work ahead, to which the search for contraction paths is sized.
    """

    def __init__(self, task: Task, gradient_method: GradientMethod, is_free: Array, restarts: int, iterations: int):
        self.tally = Tally()
        self._task = task
        self._gradient_method = gradient_method
        self._is_free = is_free
        self._free_names = frozenset(each.name for each in task.program.variables if is_free[each.span].any())
        self._restarts = restarts
        self._iterations = max(1, iterations)

        self._method_class = method_named(task.method)
        self._method_class.check_options(task)
        self.takes_shots = issubclass(self._method_class, DeviceMethod)
        self._difference_step = difference_step(task.settings.resources.dtype, self.takes_shots)

    def estimates(self, points: Array) -> Estimates:
        """The energy at each point."""
        if self._gradient_method != "reverse":
            return self._measurement.estimates(points)
        self.tally.evaluations += len(points)
        return Estimates(self._energies(self._evaluator(NO_PARAMS, points)), errors=None)

    def values_and_gradients(self, points: Array, restarts: Array, step: int) -> tuple[Array, Array]:
        """Of shapes (points,) and (points, entries). The numbers of the restarts and of the step seed SPSA."""
        if self._gradient_method == "reverse":
            return self._by_reverse_pass(points)
        if self._gradient_method == "parameter-shift":
            jacobian = self._shifts.jacobian_by_inputs(NO_PARAMS, points)
            return self.estimates(points).values, jacobian[:, 0, 0].real
        if self._gradient_method == "spsa":
            return self._by_spsa(points, restarts, step)
        return self._by_central_differences(points)

    # The reverse pass.

    @cached_property
    def _sums(self) -> ObservableSums:
        return ObservableSums(self._task.request.observables)

    @cached_property
    def _evaluator(self) -> Evaluator:
        assert issubclass(self._method_class, ExactMethod)
        keep_cuts = self._method_class.keeps_cuts
        task = self._sized(self._task, points_per_restart=1)
        quantities = Quantities(task.program, self._sums.pauli_terms, keep_cuts=keep_cuts)
        settings = replace(task.settings, keep_cuts=keep_cuts)
        return Evaluator(quantities.add_networks, settings, task.program.source, self._free_names)

    def _energies(self, pauli_values: Array) -> Array:
        return self._sums(pauli_values.real.astype(float))[:, 0]

    def _by_reverse_pass(self, points: Array) -> tuple[Array, Array]:
        self.tally.evaluations += len(points)
        coefficients = self._sums.pull_back(np.ones((len(points), 1)))
        gradient = self._evaluator.gradient(NO_PARAMS, points, lambda rows, _: coefficients[rows], of_inputs=True)
        assert gradient.inputs is not None
        return self._energies(gradient.values), gradient.inputs

    # Gradients from values alone.

    @cached_property
    def _measurement(self) -> _Measurement:
        points = {"parameter-shift": 1, "spsa": 1 + 2 * self._direction_count}
        points_per_restart = points.get(self._gradient_method, 1 + 2 * int(self._is_free.sum()))
        return _Measurement(self._sized(self._task, points_per_restart), self.tally)

    @cached_property
    def _shifts(self) -> ThetaShifts:
        def make_measurement(shiftable: QuantumModel) -> _Measurement:
            task = replace(self._task, program=shiftable.program)
            shifted_angles = shiftable.program.input_size - len(self._is_free)
            return _Measurement(self._sized(task, 2 * shifted_angles), self.tally)

        return ThetaShifts(
            ExactModel(self._task.program, self._task.request.observables), self._free_names, make_measurement
        )

    @property
    def _direction_count(self) -> int:
        return min(_MOST_DIRECTIONS, ceil(self._is_free.sum() / _ENTRIES_PER_DIRECTION))

    def _by_spsa(self, points: Array, restarts: Array, step: int) -> tuple[Array, Array]:
        """Simultaneous perturbation: move every entry by a random sign. The mean over directions is the gradient."""
        signs = np.empty((len(points), self._direction_count, points.shape[1]))
        for row, restart in enumerate(restarts.tolist()):
            generator = np.random.default_rng([self._task.seed, Stream.SPSA_DIRECTIONS, step, restart])
            signs[row] = generator.choice([-1.0, 1.0], signs.shape[1:]) * self._is_free

        size = self._difference_step
        if self.takes_shots:
            size = min(size, _SPSA_MOVE_WITH_SHOTS / np.sqrt(self._is_free.sum()))
        values, derivatives = self._values_and_derivatives(points, signs, size)
        return values, (derivatives[:, :, None] * signs).mean(axis=1)

    def _by_central_differences(self, points: Array) -> tuple[Array, Array]:
        directions = np.eye(points.shape[1])[self._is_free]
        values, derivatives = self._values_and_derivatives(points, directions[None], self._difference_step)
        return values, derivatives @ directions

    def _values_and_derivatives(self, points: Array, directions: Array, size: float) -> tuple[Array, Array]:
        """The energies, and their central differences along directions of shape (points or 1, directions, entries)."""
        centres = points[:, None]
        table = np.concatenate([centres, centres + size * directions, centres - size * directions], axis=1)
        values = self.estimates(table.reshape(-1, points.shape[1])).values.reshape(len(points), -1)
        ahead, behind = np.split(values[:, 1:], 2, axis=1)
        return values[:, 0], (ahead - behind) / (2 * size)

    def _sized(self, task: Task, points_per_restart: int) -> Task:
        """The task with its search for paths sized for every iteration."""
        rows = self._restarts * points_per_restart
        settings = replace(
            task.settings, batched=rows >= LEAST_BATCH, total_rows=rows * self._iterations, calls=self._iterations
        )
        return replace(task, settings=settings)
