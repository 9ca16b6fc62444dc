"""The training loop.

It minimises (loss + penalty) / typical loss, and measures each weight in its own step unit. So one learning rate suits
angles, λ, scale and bias alike, whatever the units of the targets.

Every random draw is seeded by the number of its epoch or step. So a run that is resumed from any `TrainerState` ends
exactly as one that was left alone.
"""

import logging
from collections.abc import Generator, Iterator
from math import isfinite
from typing import NamedTuple

import numpy as np

from qknit import progress
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.learn import optimisers
from qknit.learn.data import chunks
from qknit.learn.gradients import StepPosition
from qknit.learn.history import Monitor, best_epoch, best_factors
from qknit.learn.run import TrainingRun
from qknit.learn.state import EpochRecord, TrainerState
from qknit.random_streams import Stream
from qknit.wording import option_name

_COLLAPSED_SHARE = 0.1  # a block whose factor falls below this share of its best has collapsed


class _Evaluation(NamedTuple):
    """What is minimised, on the rows of one step."""

    loss: float  # the mean over the rows
    penalty: float  # of cutreg, times its strength
    gradient: Array  # of their sum; 0 for a frozen weight


class Trainer:
    """Takes a run's steps, from a first state or from a stored one.

    ``state`` is replaced whole after each step, so it can be stored whenever training is interrupted.
    """

    def __init__(self, run: TrainingRun, state: TrainerState):
        self.state = state
        self._run = run
        self._config = run.config
        self._monitor = Monitor(run)
        self._typical_loss = run.objective.typical_loss()
        self._learning_rate = run.config.learning_rate_for(run.model.program.qubits)

    def epochs(self) -> Generator[TrainerState, None, None]:
        """Train to the end. Yields the state whenever its history has grown: at the start, and after each epoch."""
        with progress.task("training", self._run.total_steps) as advance:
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
                advance(0, f"epoch {self.state.epochs_done}, loss {self.state.history[-1]['loss']:.4g}")

    def _is_finished(self) -> bool:
        """Whether all the epochs are done, or too many have passed since the best."""
        epochs_done = self.state.epochs_done
        if epochs_done >= self._run.epochs:
            return True
        patience = self._config.patience
        return patience is not None and epochs_done - best_epoch(self.state.history) >= patience

    def _remaining_batches(self) -> Iterator[Array]:
        """The row numbers of each step that is left in this epoch. A resumed run may start in the middle of one."""
        run = self._run
        epoch = self.state.epochs_done
        shuffled = np.random.default_rng([run.seed, Stream.BATCH_ORDER, epoch]).permutation(run.objective.training_rows)
        steps_taken = self.state.step - epoch * run.steps_per_epoch
        return chunks(shuffled[steps_taken * run.rows_per_step :], run.rows_per_step)

    def stepped(self, state: TrainerState, rows: Array) -> TrainerState:
        """The state after one step on these rows."""
        if self._config.optimizer == "lbfgs":
            vector = self._after_lbfgs(state, rows)
            evaluation = self._evaluate(state, vector, rows)
            moments = state.moments
        else:
            evaluation = self._evaluate(state, state.vector, rows)
            vector, moments = self._after_descent(state, evaluation.gradient)

        if not isfinite(evaluation.loss):
            raise _divergence(state, f"the loss is {evaluation.loss}.")
        if not np.isfinite(vector).all():
            raise _divergence(state, "the gradient is not finite.")
        return state._replace(
            vector=vector,
            moments=moments,
            gradient=evaluation.gradient,
            step=state.step + 1,
            epoch_loss=state.epoch_loss + evaluation.loss * len(rows),
        )

    def _evaluate(self, state: TrainerState, vector: Array, rows: Array) -> _Evaluation:
        """The objective and the penalty at the weights ``vector``, in the step that follows ``state``."""
        run = self._run
        weights = run.weights_of(vector)
        step = StepPosition(state.step, state.step / run.total_steps)
        try:
            with np.errstate(all="ignore"):  # what is not finite is reported after the step
                loss, gradient = run.objective.loss_and_gradient(run.differentiator, weights, rows, step)
                penalty = 0.0
                strength = self._config.cutreg_strength(state.epochs_done)
                if strength:
                    inputs = run.objective.inputs(next(chunks(rows)))  # one chunk is enough for a mean overhead
                    overhead = run.overhead.penalty(self._config.cutreg_form, weights.theta, inputs)
                    penalty = strength * overhead.value
                    gradient[: len(weights.theta)] += strength * overhead.theta_gradient
        except InputError as error:  # such as an angle that is no longer finite
            raise _divergence(state, str(error)) from None
        return _Evaluation(loss, penalty, np.where(state.step_units > 0, gradient, 0))

    def _after_descent(self, state: TrainerState, gradient: Array) -> tuple[Array, Array]:
        """The weights and the moments after a step of SGD, Adam or AMSGrad."""
        rate = self._learning_rate * optimisers.rate_factor(self._config.schedule, state.step, self._run.total_steps)
        with np.errstate(all="ignore"):
            scaled_gradient = gradient * state.step_units / self._typical_loss
            descent = optimisers.descent(self._config.optimizer, scaled_gradient, state.moments, state.step)
            return state.vector - rate * state.step_units * descent.move, descent.moments

    def _after_lbfgs(self, state: TrainerState, rows: Array) -> Array:
        """The weights after one call of L-BFGS, which searches for the best move in step units."""

        def value_and_gradient(move: Array) -> tuple[float, Array]:
            evaluation = self._evaluate(state, state.vector + state.step_units * move, rows)
            value = (evaluation.loss + evaluation.penalty) / self._typical_loss
            return value, evaluation.gradient * state.step_units / self._typical_loss

        best_move = optimisers.lbfgs(value_and_gradient, np.zeros(len(state.vector)))
        vector: Array = state.vector + state.step_units * best_move
        return vector

    def _recorded(self, state: TrainerState) -> TrainerState:
        """The state at the start or at the end of an epoch, with its figures added to the history."""
        epoch = len(state.history)
        factors = self._monitor.block_factors(state)
        rolled_back: list[str] = []
        if self._config.rollback and epoch > 0:
            state, rolled_back = self._rolled_back(state, factors)

        losses = self._monitor.losses(state)
        if not isfinite(losses.get("validation_loss", 0)):
            raise _divergence(state, f"the validation loss is {losses['validation_loss']}.")
        record: EpochRecord = {"epoch": epoch, **losses, **self._monitor.circuit_figures(state, factors)}
        if rolled_back:
            record["rolled_back"] = rolled_back
        if epoch == 0:
            self._monitor.warn_of_flat_gradient(self._run.weights_of(state.vector), factors)

        state = state._replace(history=(*state.history, record), epoch_loss=0.0)
        if best_epoch(state.history) == epoch:
            state = state._replace(best_vector=state.vector)
        return state

    def _rolled_back(self, state: TrainerState, factors: Array) -> tuple[TrainerState, list[str]]:
        """The state with each collapsed block back at the angles of its largest factor, and those blocks' names."""
        blocks = self._monitor.blocks
        largest_factors = best_factors(state.history)
        vector = state.vector.copy()
        healthy_vector = state.healthy_vector.copy()
        moments = state.moments.copy()
        collapsed = []
        for block, name in enumerate(blocks.names):
            factor = factors[block]
            largest = largest_factors[block]
            positions = blocks.unshared_angles(block)
            if factor >= largest:
                healthy_vector[positions] = vector[positions]
            elif factor < _COLLAPSED_SHARE * largest:
                vector[positions] = healthy_vector[positions]
                moments[optimisers.MEAN, positions] = 0  # or its momentum would carry it the same way again
                collapsed.append(name)
                logging.getLogger("qknit").info(
                    "block %s fell from %.2g to %.2g, and is rolled back", name, largest, factor
                )
        return state._replace(vector=vector, healthy_vector=healthy_vector, moments=moments), collapsed


def _divergence(state: TrainerState, cause: str) -> InputError:
    """The error for training that has left the finite numbers."""
    return InputError(
        f"training stopped in epoch {state.epochs_done + 1}: {cause} The model and its checkpoint stand as they did "
        f"after epoch {state.epochs_done}. Try a lower {option_name('learning_rate')}."
    )
