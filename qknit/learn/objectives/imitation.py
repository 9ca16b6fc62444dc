"""Imitation: a regression whose targets are the exact values of the model's own program, at the θ that it starts from.

This fits a reduced model's few terms to the whole exact sum, and needs no data. The exact values of a wide circuit may
be tiny, so the loss is relative: 1 is the loss of always answering 0.
"""

from dataclasses import replace

import numpy as np

from qknit.circuit.bindings import Inputs, bind_inputs
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.learn.config import TrainingConfig
from qknit.learn.data import InputScaling, chunks, fingerprint, split_rows
from qknit.learn.exact import ExactModel
from qknit.learn.features import FeatureFunction, SimulatedFeatures
from qknit.learn.objectives.supervised import Dataset, SupervisedObjective
from qknit.learn.state import ModelState
from qknit.learn.tasks import task_of
from qknit.learn.weights import Weights
from qknit.simulation.settings import Settings
from qknit.wording import option_name

_DEFAULT_ROWS = 4000
_SMALLEST_LOSS_UNIT = 1e-290  # dividing by less would overflow


def imitation_objective(
    state: ModelState, inputs: Inputs, config: TrainingConfig, settings: Settings, seed: int
) -> "ImitationObjective":
    """Compute the program's exact values on the given inputs, or on rows that are drawn as it declares."""
    state.model.check_imitation()
    if state.weights.has_head:
        raise InputError(f"an imitation gives each observable its own output; leave out {option_name('head')}.")
    if config.scale_inputs:
        raise InputError(
            f"{option_name('scale_inputs')} would change the function that is being imitated; leave it out."
        )
    program = state.model.program
    rows_to_draw = config.rows
    if rows_to_draw is None and inputs is None:
        rows_to_draw = _DEFAULT_ROWS
    if not program.inputs:
        rows_to_draw = None
    table = bind_inputs(program, inputs, seed, rows_to_draw).table

    targets = _exact_values(state, table, settings)
    task = task_of(targets, "regression", config.loss)
    loss_of_zero = float(np.mean(np.abs(targets) ** task.loss_power))
    if loss_of_zero < _SMALLEST_LOSS_UNIT:
        raise InputError(f"{program.source}: the exact output is zero on every row, so there is nothing to imitate.")

    data = Dataset(
        inputs=table,
        targets=targets,
        task=task,
        scaling=InputScaling.identity(table.shape[1]),
        split=split_rows(targets, task, config.validation, seed),
        loss_unit=loss_of_zero,
    )
    return ImitationObjective(data, config, settings, seed)


def _exact_values(state: ModelState, inputs: Array, settings: Settings) -> Array:
    """The uncut program's values in double precision, of shape (rows, observables)."""
    resources = replace(settings.resources, dtype="complex128")
    settings = replace(settings, resources=resources, batched=True, total_rows=len(inputs), calls=1)
    features = SimulatedFeatures(ExactModel(state.model.program, state.model.observables), settings)
    return np.concatenate([features(state.weights.theta, chunk).real[:, :, 0] for chunk in chunks(inputs)])


class ImitationObjective(SupervisedObjective):
    """The relative error of a reduced model against its own program."""

    keeps_best_epoch = True  # so that it ends no worse than the subset model that it starts from

    def starting_weights(self, state: ModelState, features: FeatureFunction, trained_mask: Weights) -> Weights:
        """The exact sum if the model has room for it, and otherwise the best terms that can be found at once."""
        if state.model.has_every_term(state.weights.theta):
            return state.weights
        return self._with_best_terms(state, features)

    def fingerprint(self) -> str:
        """Of the inputs alone. The targets are computed, and their last bits depend on the path of the contraction."""
        return fingerprint(self._data.inputs)
