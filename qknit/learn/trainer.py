"""The training loop, which fits models and minimises observables.

It minimises (loss + penalty) / typical loss, and measures each weight in its own step unit. So one learning rate suits
angles, λ, scale and bias alike, whatever the units of the targets.

Every random draw is seeded by the number of its epoch or step. So a run that is resumed from any `TrainerState` ends
exactly as one that was left alone.
"""

from collections.abc import Generator, Iterator
from functools import partial
from math import isfinite
from typing import NamedTuple

import numpy as np

from qknit import progress
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.learn import lbfgs, optimisers
from qknit.learn.data import chunks
from qknit.learn.gradients import StepPosition
from qknit.learn.history import best_epoch
from qknit.learn.problem import Monitor, Problem
from qknit.learn.state import TrainerState
from qknit.random_streams import Stream
from qknit.wording import option_name


class _Evaluation(NamedTuple):
    """What is minimised, on the rows of one step. Restarts have a loss and a penalty each."""

    loss: Array | float
    penalty: Array | float  # of cutreg, times its strength
    gradient: Array  # of their sum; 0 for a frozen weight


class Trainer:
    """Takes a run's steps, from a first state or from a stored one.

    ``state`` is replaced whole after each step, so it can be stored whenever training is interrupted.
    """

    def __init__(self, problem: Problem, monitor: Monitor, state: TrainerState):
        self.state = state
        self._problem = problem
        self._monitor = monitor
        self._config = problem.config
        self._typical_loss = problem.typical_loss

    def epochs(self) -> Generator[TrainerState, None, None]:
        """Train to the end. Yields the state whenever its history has grown: at the start, and after each epoch."""
        with progress.task(self._problem.activity, self._problem.total_steps) as advance:
            advance(self.state.step)
            if not self.state.history:
                self.state = self._recorded(self.state)
                yield self.state

            while not self._is_finished():
                for rows in self._remaining_batches():
                    self.state = self.stepped(self.state, rows)
                    advance(1)
                self.state = self._recorded(self.state)
                yield self.state
                advance(0, self._monitor.progress_note(self.state.history[-1]))

    def _is_finished(self) -> bool:
        """Whether all the epochs are done, every restart has converged, or too many have passed since the best."""
        epochs_done = self.state.epochs_done
        if epochs_done >= self._problem.epochs:
            return True
        if self.state.has_converged and not self._config.cutreg_changes_from(epochs_done):
            return True
        patience = self._config.patience
        return patience is not None and epochs_done - best_epoch(self.state.history) >= patience

    def _remaining_batches(self) -> Iterator[Array]:
        """The row numbers of each step that is left in this epoch. A resumed run may start in the middle of one."""
        problem = self._problem
        epoch = self.state.epochs_done
        shuffled = np.random.default_rng([problem.seed, Stream.BATCH_ORDER, epoch]).permutation(problem.training_rows)
        steps_taken = self.state.step - epoch * problem.steps_per_epoch
        return chunks(shuffled[steps_taken * problem.rows_per_step :], problem.rows_per_step)

    def stepped(self, state: TrainerState, rows: Array) -> TrainerState:
        """The state after one step on these rows."""
        if self._config.optimizer != "lbfgs":
            evaluation = self._evaluate(state, state.vector, rows)
            moved = self._after_descent(state, evaluation.gradient)
        elif self._problem.rows_are_restarts:
            moved, evaluation = self._after_lbfgs_iteration(state, rows)
        else:
            moved = self._after_lbfgs(state, rows)
            evaluation = self._evaluate(state, moved.vector, rows)

        mean_loss = float(np.mean(evaluation.loss))
        if not isfinite(mean_loss):
            raise self._divergence(state, f"the loss is {mean_loss}.")
        if not np.isfinite(moved.vector).all():
            raise self._divergence(state, "the gradient is not finite.")
        return moved._replace(
            gradient=evaluation.gradient,
            step=state.step + 1,
            epoch_loss=state.epoch_loss + mean_loss * len(rows),
            step_loss=evaluation.loss,
        )

    def _evaluate(self, state: TrainerState, vector: Array, rows: Array) -> _Evaluation:
        """The loss and the penalty at the weights ``vector``, in the step that follows ``state``."""
        problem = self._problem
        step = StepPosition(state.step, state.step / problem.total_steps)
        try:
            with np.errstate(all="ignore"):  # what is not finite is reported after the step
                loss, gradient = problem.loss_and_gradient(vector, rows, step)
                penalty: Array | float = 0.0
                strength = self._config.cutreg_strength(state.epochs_done)
                if strength:
                    overhead = problem.penalty(vector, rows)
                    penalty = strength * overhead.value
                    gradient[: len(overhead.theta_gradient)] += strength * overhead.theta_gradient
        except InputError as error:  # such as an angle that is no longer finite
            raise self._divergence(state, str(error)) from None
        return _Evaluation(loss, penalty, np.where(state.step_units > 0, gradient, 0))

    def _after_descent(self, state: TrainerState, gradient: Array) -> TrainerState:
        """With the weights and the moments after a step of SGD, Adam or AMSGrad."""
        share = optimisers.rate_factor(self._config.schedule, state.step, self._problem.total_steps)
        rate = self._problem.learning_rate * share
        with np.errstate(all="ignore"):
            scaled_gradient = gradient * state.step_units / self._typical_loss
            descent = optimisers.descent(self._config.optimizer, scaled_gradient, state.moments, state.step)
            vector = state.vector - rate * state.step_units * descent.move
        return state._replace(vector=vector, moments=descent.moments)

    def _after_lbfgs(self, state: TrainerState, rows: Array) -> TrainerState:
        """With the weights after one call of L-BFGS, which searches for the best move in step units."""

        def value_and_gradient(move: Array) -> tuple[float, Array]:
            evaluation = self._evaluate(state, state.vector + state.step_units * move, rows)
            value = float(evaluation.loss + evaluation.penalty) / self._typical_loss
            return value, evaluation.gradient * state.step_units / self._typical_loss

        best_move = optimisers.lbfgs(value_and_gradient, np.zeros(len(state.vector)))
        return state._replace(vector=state.vector + state.step_units * best_move)

    def _after_lbfgs_iteration(self, state: TrainerState, rows: Array) -> tuple[TrainerState, _Evaluation]:
        """One iteration of L-BFGS in every restart, and the evaluation where it ends."""
        evaluate = partial(self._evaluate_restarts, state)
        strength = self._config.cutreg_strength(state.epochs_done)
        search = state.lbfgs
        # At another strength it is another function, of which nothing is known yet.
        if search is None or strength != self._config.cutreg_strength(state.epochs_done - 1):
            search = lbfgs.LbfgsState.at(state.vector.reshape(len(rows), -1), evaluate)
        search = lbfgs.iterated(search, evaluate, self._problem.least_gain)

        vector = search.points.ravel()
        penalty = strength * self._problem.penalty(vector, rows).value if strength else 0.0
        evaluation = _Evaluation(
            loss=search.values * self._typical_loss - penalty,
            penalty=penalty,
            gradient=search.gradients.ravel() * self._typical_loss,
        )
        return state._replace(vector=vector, lbfgs=search), evaluation

    def _evaluate_restarts(self, state: TrainerState, restarts: Array, points: Array) -> tuple[Array, Array]:
        """As `lbfgs.Evaluate` asks. Where a trial has left an angle's domain its value is infinite, so it backs off."""
        table = state.vector.reshape(-1, points.shape[1]).copy()
        table[restarts] = points
        try:
            evaluation = self._evaluate(state, table.ravel(), restarts)
        except InputError:
            if len(restarts) == 1:
                return np.full(1, np.inf), np.zeros(points.shape)
            # One bad row stops the whole contraction, so they are tried apart.
            apart = [self._evaluate_restarts(state, restarts[[row]], points[[row]]) for row in range(len(restarts))]
            return np.concatenate([value for value, _ in apart]), np.concatenate([gradient for _, gradient in apart])

        values = np.asarray(evaluation.loss + evaluation.penalty)[restarts] / self._typical_loss
        gradients = evaluation.gradient.reshape(table.shape)[restarts] / self._typical_loss
        is_finite = np.asarray(np.isfinite(gradients).all(axis=1))
        return np.where(is_finite, values, np.inf), np.where(is_finite[:, None], gradients, 0)

    def _recorded(self, state: TrainerState) -> TrainerState:
        """The state at the start or at the end of an epoch, with its figures added to the history."""
        epoch = len(state.history)
        state, figures = self._monitor.after_epoch(state)
        if not isfinite(figures.get("validation_loss", 0)):
            raise self._divergence(state, f"the validation loss is {figures['validation_loss']}.")

        state = state._replace(history=(*state.history, {"epoch": epoch, **figures}), epoch_loss=0.0)
        if not self._problem.rows_are_restarts and best_epoch(state.history) == epoch:
            state = state._replace(best_vector=state.vector)
        return state

    def _divergence(self, state: TrainerState, cause: str) -> InputError:
        """The error for a run that has left the finite numbers."""
        noun = self._problem.epoch_noun
        return InputError(
            f"{self._problem.activity} stopped in {noun} {state.epochs_done + 1}: {cause} The parameters and any "
            f"checkpoint stand as they did after {noun} {state.epochs_done}. "
            f"Try a lower {option_name('learning_rate')}."
        )
