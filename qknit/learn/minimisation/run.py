"""A minimisation as the trainer's problem. The vector is a table of points, with a row for each restart.

A row's loss is sign · energy, and its penalty is that of `qknit.learn.cutreg`.
"""

import logging
from dataclasses import replace

import numpy as np

from qknit.circuit.bindings import Params, params_as_inputs, substitute_values
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.learn.cutreg import Penalty, SamplingOverhead, warn_if_fixed
from qknit.learn.gradients import StepPosition
from qknit.learn.minimisation.config import MinimisationConfig
from qknit.learn.minimisation.energy import Energy
from qknit.learn.minimisation.starts import free_entries, inside_domain, nudge, starting_points
from qknit.learn.problem import Monitor, Problem
from qknit.learn.state import EpochRecord, TrainerState
from qknit.methods.task import Task
from qknit.wording import counted, option_name

# As shares of the observable's norm.
_LEAST_GAIN_OF_DTYPE = {"complex128": 1e-10, "complex64": 1e-7}
_STATIONARY_OF_DTYPE = {"complex128": 1e-10, "complex64": 1e-6}  # a gradient below this is rounding error
_UNSETTLED_GAIN = 1e-3  # over the last tenth of the iterations, for the optimisers that have no test of their own

# A cut's γ has a kink where the gate is the identity. A line search would stall there, so it is rounded this much.
_ROUNDING_OF_GAMMA = 1e-3


class MinimisationRun(Problem):
    """An observable made ready to be minimised. A `Trainer` then takes the steps.

    Parameters
    ----------
    task
        With one observable, and a program that has its cuts and no inputs.
    config
        The options of the search.
    given
        The parameters' starting values by name, as far as the user gave any.
    """

    rows_are_restarts = True
    activity = "minimising"
    epoch_noun = "iteration"

    def __init__(self, task: Task, config: MinimisationConfig, given: Params):
        super().__init__(config.training, np.arange(config.rows), task.seed)
        self.task = task
        self.options = config
        self.is_free = free_entries(task.program, self.config.freeze)
        self.starts = starting_points(task.program, given, self.is_free, config.restarts, task.seed)
        substitute_values(task.program, params=self.starts[0])  # names the line of an angle that is not finite there

        # Frozen parameters become numbers, so that their gates can be fused.
        program = params_as_inputs(task.program, self.starts[0], self.is_free)
        self._program = program
        self.starts = inside_domain(self.starts, program, anchors=self.starts[0])
        self.energy = Energy(
            replace(task, program=program), self.config.gradient, self.is_free, config.rows, self.epochs
        )
        self.overhead = SamplingOverhead(program)
        self._strength_of_row = np.repeat(config.strengths or [1.0], config.restarts)
        if self.config.has_cutreg:
            warn_if_fixed(self.overhead.variable_names)

    @property
    def typical_loss(self) -> float:
        """The observable's norm."""
        (observable,) = self.task.request.observables.values()
        return observable.norm or 1.0

    @property
    def learning_rate(self) -> float:
        """As it was configured."""
        assert self.config.learning_rate is not None
        return self.config.learning_rate

    @property
    def least_gain(self) -> float:
        """Well above the rounding error of the contraction."""
        return _LEAST_GAIN_OF_DTYPE[self.task.settings.resources.dtype]

    def points_of(self, vector: Array) -> Array:
        """The trainer's vector as a table of shape (rows, parameter entries)."""
        return vector.reshape(self.options.rows, -1)

    def first_state(self) -> TrainerState:
        """Every strength starts from the same points."""
        points = self.starts
        if not self.energy.takes_shots and self.epochs > 0:  # the noise of shots is nudge enough
            points = self._off_stationary_points(points)
        return self.state_at(np.tile(points, (self.options.rows // len(points), 1)).ravel())

    def _off_stationary_points(self, points: Array) -> Array:
        """The points, with a small move in each entry that has a slope only after such a move.

        A symmetry often makes a slope exactly 0, as where an angle is 0 or π/2, and descent would never break it.
        """
        is_flat = self._is_flat(points) & self.is_free
        if not is_flat.any():
            return points
        moved = inside_domain(points + is_flat * nudge(len(self.is_free), self.seed), self._program, points)
        is_stuck = is_flat & ~self._is_flat(moved)
        if is_stuck.any():
            logging.getLogger("qknit").info(
                "the gradient is 0 at the start in %s, so the start is moved a little",
                counted(int(is_stuck.any(axis=0).sum()), "parameter"),
            )
        return np.where(is_stuck, moved, points)

    def _is_flat(self, points: Array) -> Array:
        """For each entry of each point, whether neither the energy nor any penalty has a slope."""
        with np.errstate(all="ignore"):
            _, gradients = self.energy.values_and_gradients(points, np.arange(len(points)), step=0)
        if not np.isfinite(gradients[:, self.is_free]).all():
            raise InputError(
                f"{self.task.program.source}: the gradient is not finite at the start, as that of sqrt is at 0. "
                f"Start elsewhere, with {option_name('params')}."
            )
        slopes = np.abs(gradients) / self.typical_loss
        if self.config.has_cutreg:
            slopes += np.abs(self.overhead.penalty_of_each_row("log", points, _ROUNDING_OF_GAMMA)[1])
        is_flat: Array = slopes <= _STATIONARY_OF_DTYPE[self.task.settings.resources.dtype]
        return is_flat

    def state_at(self, vector: Array) -> TrainerState:
        """A state with no steps behind it."""
        return TrainerState.at(vector, step_units=np.tile(self.is_free, self.options.rows).astype(float))

    def loss_and_gradient(self, vector: Array, rows: Array, step: StepPosition) -> tuple[Array, Array]:
        """Each restart's signed energy, and the gradient of their sum."""
        points = self.points_of(vector)
        rows = np.sort(rows)
        losses = np.zeros(len(points))
        gradients = np.zeros(points.shape)
        losses[rows], gradients[rows] = self.energy.values_and_gradients(points[rows], rows, step.number)
        return self.options.sign * losses, self.options.sign * gradients.ravel()

    def penalty(self, vector: Array, rows: Array) -> Penalty:
        """That of every restart, since it costs next to nothing."""
        form = self.config.cutreg_form
        values, gradients = self.overhead.penalty_of_each_row(form, self.points_of(vector), _ROUNDING_OF_GAMMA)
        return Penalty(self._strength_of_row * values, (self._strength_of_row[:, None] * gradients).ravel())

    def best_rows(self, state: TrainerState, energies: Array) -> Array:
        """For each strength, the row that is best under its last penalty. That may be a row of another strength."""
        strengths = self.options.strengths or [self.config.cutreg_strength(max(0, state.epochs_done - 1))]
        points = self.points_of(state.vector)
        penalties, _ = self.overhead.penalty_of_each_row(self.config.cutreg_form, points, _ROUNDING_OF_GAMMA)
        rows: Array = (self.options.sign * energies + np.outer(strengths, penalties)).argmin(axis=1)
        return rows

    def warn_if_unfinished(self, state: TrainerState, rows: Array) -> None:
        """Say so if one of these rows was still on its way down. With shots, noise hides that."""
        if state.lbfgs is not None:
            is_unfinished = not state.lbfgs.has_converged[rows].all()
        else:
            earlier = state.history[int(0.9 * state.epochs_done)]
            gains = self.options.sign * np.subtract(earlier["values"], state.history[-1]["values"])[rows]
            is_unfinished = not self.energy.takes_shots and gains.max() > _UNSETTLED_GAIN * self.typical_loss
        if is_unfinished:
            logging.getLogger("qknit").warning(
                "stopped after %d iterations, while the value was still improving; raise %s to go on",
                state.epochs_done,
                option_name("iterations"),
            )


class EnergyMonitor(Monitor):
    """Records every row's energy and overhead, and what has been spent so far."""

    def __init__(self, run: MinimisationRun):
        self._run = run

    def after_epoch(self, state: TrainerState) -> tuple[TrainerState, EpochRecord]:
        """The energies are those that the step has computed anyway."""
        run = self._run
        points = run.points_of(state.vector)
        if state.history:
            energies = run.options.sign * np.asarray(state.step_loss)
        else:
            energies = run.energy.estimates(points).values
        return state, {
            "loss": float((run.options.sign * energies).min()),
            "values": energies.tolist(),
            "log10_overheads": run.overhead.log10_of_each_row(points).tolist(),
            "evaluations": run.energy.tally.evaluations,
            "shots": run.energy.tally.shots,
        }

    def progress_note(self, record: EpochRecord) -> str:
        """The best energy."""
        return f"iteration {record['epoch']}, value {self._run.options.sign * record['loss']:.8g}"
