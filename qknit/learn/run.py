"""The set-up of one training run: all that stays fixed while it lasts, where it starts, and what it leaves behind."""

from dataclasses import replace

import numpy as np

from qknit.devices.interface import Device
from qknit.engine.arrays import Array
from qknit.learn.checkpoint import run_signature
from qknit.learn.config import TrainingConfig
from qknit.learn.cutreg import Penalty, SamplingOverhead, warn_if_fixed
from qknit.learn.data import chunks
from qknit.learn.features import SimulatedFeatures
from qknit.learn.freezing import trained_weights
from qknit.learn.gradients import StepPosition, make_differentiator
from qknit.learn.objectives.base import Objective
from qknit.learn.problem import Problem
from qknit.learn.rank import effective_rank
from qknit.learn.state import ModelState, TrainerState
from qknit.learn.weights import Weights
from qknit.simulation.settings import Settings

WATCHED_ROWS = 32  # on which the blocks' factors, the overhead and the entanglement are measured
_ROWS_FOR_RANK = 512
_LEAST_ROWS_FOR_RANK = 3  # over two rows, any functions are multiples of each other


class TrainingRun(Problem):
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

    rows_are_restarts = False
    activity = "training"
    epoch_noun = "epoch"

    def __init__(
        self,
        state: ModelState,
        objective: Objective,
        config: TrainingConfig,
        settings: Settings,
        seed: int,
        device: Device | None = None,
    ):
        super().__init__(config, objective.training_rows, seed)
        self.objective = objective
        self.settings = settings

        self._adapted = objective.adapted(state)
        self._has_new_task = self._adapted.task != state.task
        self.model = self._adapted.model
        self.signature = run_signature(config, self._adapted, objective.fingerprint(), settings.resources.dtype, seed)
        self._trained = trained_weights(self.model, self._adapted.weights, config.freeze)

        self.watched_inputs = objective.inputs(objective.training_rows[:WATCHED_ROWS])
        self.overhead = SamplingOverhead(self.model.program)

        # The search for paths is as long as the batches ahead justify.
        batches = max(1, self.epochs) * config.batch_count(len(self.training_rows))
        step_settings = replace(settings, batched=True, total_rows=config.batch_size * batches, calls=batches)
        self.differentiator = make_differentiator(self.model, self._trained, config, step_settings, device, seed)

        if config.has_cutreg:
            self.model.check_cutreg()
            warn_if_fixed(self.overhead.variable_names & self._trained.parameter_names)

    @property
    def typical_loss(self) -> float:
        """The objective's."""
        return self.objective.typical_loss()

    @property
    def learning_rate(self) -> float:
        """The one that suits the circuit's width, unless another was asked for."""
        return self.config.learning_rate_for(self.model.program.qubits)

    def loss_and_gradient(self, vector: Array, rows: Array, step: StepPosition) -> tuple[float, Array]:
        """The objective's mean over the rows."""
        return self.objective.loss_and_gradient(self.differentiator, self.weights_of(vector), rows, step)

    def penalty(self, vector: Array, rows: Array) -> Penalty:
        """The mean over the rows, of which one chunk is enough."""
        inputs = self.objective.inputs(next(chunks(rows)))
        return self.overhead.penalty(self.config.cutreg_form, self.weights_of(vector).theta, inputs)

    def first_state(self) -> TrainerState:
        """The state before the first step. A model that has been trained on this task goes on from its weights."""
        weights = self._adapted.weights
        if self._has_new_task:
            weights = self.objective.starting_weights(self._adapted, self.differentiator.features, self._trained.mask)
        return TrainerState.at(weights.flat(), self._step_units(weights).flat() * self._trained.mask.flat())

    def _step_units(self, weights: Weights) -> Weights:
        """The change in each weight that moves the outputs about as much as a radian in an angle does."""
        outputs, terms = weights.lambda_table.shape
        mean_lambda = np.abs(weights.lambda_table).mean(axis=1, keepdims=True)
        # Unrelated changes in L terms add up to only √L times one of them.
        lambda_unit = np.where(mean_lambda > 0, mean_lambda, 1) * terms**0.5
        lambda_units = lambda_unit * np.full((outputs, terms), 1 + 1j)  # for the real and for the imaginary part
        return Weights(
            theta=np.ones_like(weights.theta),
            zeta=np.ones_like(weights.zeta),
            lambdas=lambda_units.reshape(weights.lambdas.shape),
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
        figures = {
            "loss": self.objective.training_loss(features, weights),
            **self.objective.validation_figures(features, weights),
            "log10_overhead": self.overhead.log10(weights.theta, self.watched_inputs),
            "epochs": epochs_done,
        }
        rank = self.effective_rank(weights)
        if rank is not None:
            figures["effective_rank"] = rank
        return figures

    def effective_rank(self, weights: Weights) -> float | None:
        """Of the model's terms; or None, if there are too few terms or rows to compare."""
        if self.model.terms == 1 or len(self.training_rows) < _LEAST_ROWS_FOR_RANK:
            return None
        inputs = self.objective.inputs(self.training_rows[:_ROWS_FOR_RANK])
        features = self.differentiator.features
        if self.config.shots:  # their noise would make any terms look different
            features = SimulatedFeatures(self.model, replace(self.settings, batched=True, total_rows=len(inputs)))
        return effective_rank(features(weights.angles, inputs))
