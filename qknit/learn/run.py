"""The set-up of one training run: all that stays fixed while it lasts, where it starts, and what it leaves behind."""

import logging
from dataclasses import replace
from math import ceil

import numpy as np

from qknit.devices.interface import Device
from qknit.engine.arrays import Array
from qknit.learn.checkpoint import run_signature
from qknit.learn.config import TrainingConfig
from qknit.learn.cutreg import SamplingOverhead
from qknit.learn.freezing import trained_weights
from qknit.learn.gradients import make_differentiator
from qknit.learn.objectives.base import Objective
from qknit.learn.optimisers import MOMENT_COUNT
from qknit.learn.state import ModelState, TrainerState
from qknit.learn.weights import Weights
from qknit.simulation.settings import Settings
from qknit.wording import option_name, option_setting

WATCHED_ROWS = 32  # on which the blocks' factors, the overhead and the entanglement are measured


class TrainingRun:
    """A model made ready for an objective. A `Trainer` then takes the steps.

    Parameters
    ----------
    state
        The model as it stands, trained or not.
    objective
        What is to be minimised.
    config
        The options of training.
    settings
        The precision and the limits of the contractions.
    seed
        Of the batches' order, and of any noise.
    device
        What takes the shots, if there are any. None for the built-in sampler.
    """

    def __init__(
        self,
        state: ModelState,
        objective: Objective,
        config: TrainingConfig,
        settings: Settings,
        seed: int,
        device: Device | None = None,
    ):
        self.objective = objective
        self.config = config
        self.settings = settings
        self.seed = seed

        self._adapted = objective.adapted(state)
        self._has_new_task = self._adapted.task != state.task
        self.model = self._adapted.model
        self.signature = run_signature(config, self.model, objective.fingerprint(), settings.resources.dtype, seed)
        self._trained = trained_weights(self.model, self._adapted.weights, config.freeze)

        row_count = len(objective.training_rows)
        self.epochs = config.epoch_count(row_count)
        self.rows_per_step = config.rows_per_step(row_count)
        self.steps_per_epoch = ceil(row_count / self.rows_per_step)
        self.total_steps = self.epochs * self.steps_per_epoch

        self.watched_inputs = objective.inputs(objective.training_rows[:WATCHED_ROWS])
        self.overhead = SamplingOverhead(self.model.program)

        # The search for paths is as long as the batches ahead justify.
        batches = max(1, self.epochs) * config.batch_count(row_count)
        step_settings = replace(settings, batched=True, total_rows=config.batch_size * batches, calls=batches)
        self.differentiator = make_differentiator(self.model, self._trained, config, step_settings, device, seed)

        if any(strength > 0 for _, strength in config.cutreg):
            self._check_cutreg()

    def _check_cutreg(self) -> None:
        self.model.check_cutreg()
        if self.overhead.parameter_names.isdisjoint(self._trained.parameter_names):
            logging.getLogger("qknit").warning(
                "%s has no effect, as no cut's overhead has a trainable angle; %s gives cz and cx one",
                option_name("cutreg"),
                option_setting("trainable_cuts"),
            )

    def first_state(self) -> TrainerState:
        """The state before the first step. A model that has been trained on this task goes on from its weights."""
        weights = self._adapted.weights
        if self._has_new_task:
            weights = self.objective.starting_weights(self._adapted, self.differentiator.features, self._trained.mask)
        vector = weights.flat()
        return TrainerState(
            vector=vector,
            step_units=self._step_units(weights).flat() * self._trained.mask.flat(),
            moments=np.zeros((MOMENT_COUNT, len(vector))),
            best_vector=vector,
            healthy_vector=vector,
            gradient=np.zeros(len(vector)),
        )

    def _step_units(self, weights: Weights) -> Weights:
        """The change in each weight that moves the outputs about as much as a radian in an angle does."""
        outputs, terms = weights.lambdas.shape
        mean_lambda = np.abs(weights.lambdas).mean(axis=1, keepdims=True)
        # Unrelated changes in L terms add up to only √L times one of them.
        lambda_unit = np.where(mean_lambda > 0, mean_lambda, 1) * terms**0.5
        return Weights(
            theta=np.ones_like(weights.theta),
            zeta=np.ones_like(weights.zeta),
            lambdas=lambda_unit * np.full((outputs, terms), 1 + 1j),  # for the real and for the imaginary part
            scale=np.abs(weights.scale),
            bias=np.full(outputs, self.objective.typical_outputs()),
        )

    def weights_of(self, vector: Array) -> Weights:
        """The weights that a trainer's flat vector stands for."""
        return self._adapted.weights.with_flat(vector)

    def model_during(self, state: TrainerState) -> ModelState:
        """The model as it stands at some point of the run."""
        weights = self.weights_of(state.vector)
        return replace(self._adapted, weights=weights, trainer_state=state, run_signature=self.signature)

    def model_after(self, state: TrainerState) -> ModelState:
        """The model that a finished run leaves: that of its last epoch, or of its best if that is to be kept."""
        last = self.model_during(state)
        if self.config.patience or self.objective.keeps_best_epoch:
            return replace(last, weights=self.weights_of(state.best_vector))
        return last

    def summary(self, weights: Weights, epochs_done: int) -> dict[str, float]:
        """The final figures, as `qknit.Model.summary` describes them."""
        features = self.differentiator.features
        return {
            "loss": self.objective.training_loss(features, weights),
            **self.objective.validation_figures(features, weights),
            "log10_overhead": self.overhead.log10(weights.theta, self.watched_inputs),
            "epochs": epochs_done,
        }
