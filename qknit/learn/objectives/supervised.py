"""Supervised learning: the mean over the rows of a loss between the model's outputs f(x) and the targets y.

The gradient follows the chain rule backwards, from the loss to the angles:

    loss ← outputs (rows, outputs) ← features (rows, observables, terms) ← angles

`qknit.learn.tasks` gives the first link, `qknit.learn.weights` the second, and `qknit.learn.gradients` the third.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qknit.circuit.bindings import Inputs, bind_inputs
from qknit.engine.arrays import Array, ArrayLike
from qknit.errors import InputError
from qknit.learn.calibration import calibrated
from qknit.learn.config import TrainingConfig
from qknit.learn.data import InputScaling, RowSplit, chunks, fingerprint, scaling_onto, split_rows
from qknit.learn.features import FeatureFunction
from qknit.learn.gradients import Differentiator, StepPosition
from qknit.learn.model import QuantumModel
from qknit.learn.objectives.base import Objective
from qknit.learn.state import ModelState
from qknit.learn.subset import least_squares_lambdas
from qknit.learn.tasks import LearningTask, checked_targets, task_of
from qknit.learn.weights import Weights
from qknit.random_streams import Stream
from qknit.simulation.settings import Settings
from qknit.wording import option_name, option_setting

_STARTING_ROWS = 1024  # on which terms are chosen, and scale and bias are set
_ROWS_FOR_TYPICAL_LOSS = 2048
_LAMBDA_NOISE = 0.1  # relative; it tells apart the outputs that share an observable
_LEAST_RELATIVE_VARIATION = 0.1  # targets are taken to vary by at least this share of their size
_STARTING_LOGIT = 2  # a subset is fitted to plus or minus this, in place of the classes' 1 and 0


class Batch(NamedTuple):
    """Some rows, ready for the model."""

    inputs: Array  # (rows, input entries), scaled
    targets: Array  # (rows, outputs), encoded


class Dataset(NamedTuple):
    """Inputs with their targets, as they were given, and what has been decided about them."""

    inputs: Array  # (rows, input entries)
    targets: Array  # (rows,) of numbers or labels, or (rows, outputs)
    task: LearningTask
    scaling: InputScaling
    split: RowSplit
    loss_unit: float = 1.0  # losses are given as multiples of this

    def batch(self, rows: Array) -> Batch:
        """The rows with these numbers."""
        return Batch(self.scaling(self.inputs[rows]), self.task.encode(self.targets[rows]))


class Score(NamedTuple):
    """How well some weights do on some rows."""

    loss: float  # the mean
    accuracy: float  # the share of the rows whose class is right; 0 for a regression


def supervised_objective(
    state: ModelState, inputs: Inputs, targets: ArrayLike, config: TrainingConfig, settings: Settings, seed: int
) -> "SupervisedObjective":
    """Check a user's inputs and targets, tell the task from them, and hold out the rows for validation."""
    if inputs is None or config.rows:
        raise InputError(f"targets need their own inputs: call fit(X, y), without {option_name('rows')}.")
    table = bind_inputs(state.model.program, inputs, seed, None).table
    targets = checked_targets(targets, len(table))
    task = task_of(targets, config.task, config.loss)
    split = split_rows(targets, task, config.validation, seed)

    # A trained model keeps the scaling that its weights were trained with, unless another is asked for.
    scaling = state.scaling
    if state.task is None or config.scale_inputs:
        scaling = scaling_onto(config.scale_inputs, table, split.training)

    data = Dataset(inputs=table, targets=targets, task=task, scaling=scaling, split=split)
    return SupervisedObjective(data, config, settings, seed)


class SupervisedObjective(Objective):
    """The loss of a regression or a classification on a data set."""

    def __init__(self, data: Dataset, config: TrainingConfig, settings: Settings, seed: int):
        self.training_rows = data.split.training
        self._data = data
        self._start = config.start
        self._settings = settings
        self._seed = seed

    def loss_and_gradient(
        self, differentiator: Differentiator, weights: Weights, rows: Array, step: StepPosition
    ) -> tuple[float, Array]:
        """A chunk of the rows at a time, so that a large batch takes no more memory."""
        loss = 0.0
        gradient = np.zeros(1)  # takes its length from the first sum
        for chunk in chunks(rows):
            chunk_loss, chunk_gradient = self._summed_over(self._data.batch(chunk), differentiator, weights, step)
            loss = loss + chunk_loss / len(rows)
            gradient = gradient + chunk_gradient / len(rows)
        return loss, gradient

    def _summed_over(
        self, batch: Batch, differentiator: Differentiator, weights: Weights, step: StepPosition
    ) -> tuple[float, Array]:
        """The sum of the batch's losses, and its gradient."""
        task = self._data.task
        unit = self._data.loss_unit

        def cotangent_of(rows: slice, features: Array) -> Array:
            output_gradients = task.output_gradients(weights.outputs(features), batch.targets[rows]) / unit
            return weights.feature_cotangent(output_gradients, observables=features.shape[1])

        features, angle_gradient = differentiator.features_and_gradient(
            weights.angles, batch.inputs, cotangent_of, step
        )
        outputs = weights.outputs(features)
        output_gradients = task.output_gradients(outputs, batch.targets) / unit
        loss = float(task.losses(outputs, batch.targets).sum()) / unit
        return loss, weights.flat_gradient(angle_gradient, features, output_gradients)

    def training_loss(self, features: FeatureFunction, weights: Weights) -> float:
        """The mean loss over all the training rows."""
        return self._score(features, weights, self.training_rows).loss

    def validation_figures(self, features: FeatureFunction, weights: Weights) -> dict[str, float]:
        """The loss on the held-out rows, and a classifier's accuracy on them."""
        rows = self._data.split.validation
        if len(rows) == 0:
            return {}
        score = self._score(features, weights, rows)
        figures = {"validation_loss": score.loss}
        if self._data.task.classes:
            figures["validation_accuracy"] = score.accuracy
        return figures

    def _score(self, features: FeatureFunction, weights: Weights, rows: Array) -> Score:
        task = self._data.task
        summed_loss = 0.0
        right_rows = 0
        for chunk in chunks(rows):
            batch = self._data.batch(chunk)
            outputs = weights.outputs(features(weights.angles, batch.inputs))
            summed_loss += float(task.losses(outputs, batch.targets).sum())
            if task.classes:
                right_rows += int((task.class_numbers(outputs) == task.class_numbers(batch.targets)).sum())
        return Score(summed_loss / len(rows) / self._data.loss_unit, right_rows / len(rows))

    def inputs(self, rows: Array) -> Array:
        """The scaled inputs of some rows."""
        return self._data.scaling(self._data.inputs[rows])

    def adapted(self, state: ModelState) -> ModelState:
        """The model with an output for each of the task's, and with the data's scaling."""
        task = self._data.task
        return replace(
            state,
            model=state.model if state.weights.has_head else _with_observables_for(state.model, task),
            weights=_with_outputs(state.weights, task.outputs, self._seed),
            scaling=self._data.scaling,
            task=task,
        )

    def starting_weights(self, state: ModelState, features: FeatureFunction, trained_mask: Weights) -> Weights:
        """The model as it stands, with its scale and bias set to match the targets; or the subset model if asked."""
        if self._start:
            state.model.check_start()
        if self._start == "subset" and state.weights.has_head:
            raise InputError(f"a subset model has no head. Leave out {option_name('start')} or {option_name('head')}.")
        if self._start == "subset":
            return self._with_best_terms(state, features)
        batch = self._starting_batch()
        starting_features = features(state.weights.angles, batch.inputs)
        return calibrated(state.weights, starting_features, batch.targets, self._data.task, trained_mask)

    def _with_best_terms(self, state: ModelState, features: FeatureFunction) -> Weights:
        """The better of the subset model and of the present terms with λ fitted; or the one that ``start`` names."""
        weights = state.weights
        batch = self._starting_batch()
        present_features = features(weights.angles, batch.inputs)

        candidates = []
        if self._start != "neutral":
            wanted = batch.targets
            if self._data.task.has_logits:
                wanted = _STARTING_LOGIT * (2 * batch.targets - 1)
            candidates.append(state.model.subset_weights(weights, batch.inputs, wanted, self._settings, self._seed))
        if self._start != "subset":
            candidates.append(weights._replace(lambdas=least_squares_lambdas(present_features, batch.targets)))

        rows = self._data.split.validation
        if len(rows) == 0:
            rows = self.training_rows
        return min(candidates, key=lambda candidate: self._score(features, candidate, rows).loss)

    def _starting_batch(self) -> Batch:
        return self._data.batch(self.training_rows[:_STARTING_ROWS])

    def typical_loss(self) -> float:
        """For a regression, about the loss of always answering the targets' mean."""
        task = self._data.task
        if task.classes:
            return 1.0
        targets = self._data.batch(self.training_rows[:_ROWS_FOR_TYPICAL_LOSS]).targets
        variance = float(targets.var(axis=0).mean())
        loss: float = variance ** (task.loss_power / 2) / self._data.loss_unit
        return loss or 1.0

    def typical_outputs(self) -> Array | float:
        """For a regression, each target's standard deviation."""
        if self._data.task.classes:
            return 1.0
        targets = self._starting_batch().targets
        variation = np.maximum(targets.std(axis=0), _LEAST_RELATIVE_VARIATION * np.abs(targets).mean(axis=0))
        return np.where(variation > 0, variation, 1)

    def fingerprint(self) -> str:
        """Of the inputs and the targets."""
        return fingerprint(self._data.inputs, self._data.targets)


def _with_observables_for(model: QuantumModel, task: LearningTask) -> QuantumModel:
    """The model as it is if it has an observable for each output, and otherwise with its first one for them all."""
    names = list(model.observables)
    if len(names) == task.outputs:
        return model
    model.check_shared_observable(task)
    first = names[0]
    if len(names) > 1:
        logging.getLogger("qknit").info(
            "the model reads '%s', the first of %d observables; %s chooses another, and %s reads them all",
            first,
            len(names),
            option_setting("observe", "NAME"),
            option_setting("head"),
        )
    return replace(model, observables={first: model.observables[first]})


def _with_outputs(weights: Weights, outputs: int, seed: int) -> Weights:
    """The weights with a set of λ for each output. New sets differ a little from the start, so that classes do too."""
    if len(weights.lambdas) == outputs:
        return weights
    generator = np.random.default_rng([seed, Stream.INITIAL_LAMBDA])
    if weights.has_head:  # each output starts as its own mixture of the observables
        _, observables, _ = weights.lambdas.shape
        mixture = generator.normal(0, observables**-0.5, (outputs, observables, 1))
        lambdas = mixture * weights.lambdas[0].sum(axis=0)
    else:
        _, terms = weights.lambdas.shape
        lambdas = weights.lambdas[0] * (1 + generator.normal(0, _LAMBDA_NOISE, (outputs, terms)))
    return Weights.unscaled(weights.theta, weights.zeta, lambdas)
