"""The figures that are recorded at the start of training and after each epoch."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qknit.engine.arrays import Array
from qknit.learn.blocks import BlockFactors
from qknit.learn.cutreg import MeyerWallach
from qknit.learn.run import WATCHED_ROWS, TrainingRun
from qknit.learn.state import EpochRecord, TrainerState
from qknit.learn.weights import Weights


class Monitor:
    """Measures a run's figures. The networks that only they need are planned at the first use."""

    def __init__(self, run: TrainingRun):
        self._run = run
        # These are a few rows once an epoch, which is too little to send to a cluster.
        resources = replace(run.settings.resources, cluster=None)
        calls = max(1, run.epochs)
        self._settings = replace(
            run.settings, resources=resources, batched=True, total_rows=WATCHED_ROWS * calls, calls=calls
        )

    @cached_property
    def blocks(self) -> BlockFactors:
        """The model's blocks."""
        return BlockFactors(self._run.model, self._settings)

    @cached_property
    def _entanglement(self) -> MeyerWallach:
        return MeyerWallach(self._run.model.program, self._settings)

    def block_factors(self, state: TrainerState) -> Array:
        """The factor of each block, on the watched rows."""
        return self.blocks(self._run.weights_of(state.vector).angles, self._run.watched_inputs)

    def losses(self, state: TrainerState) -> dict[str, float]:
        """The training loss, and the objective's figures from held-out rows."""
        objective = self._run.objective
        features = self._run.differentiator.features
        weights = self._run.weights_of(state.vector)
        with np.errstate(all="ignore"):  # the trainer words the failure of a loss that is not finite
            if state.history:
                # The mean of the epoch's own steps, which costs no further pass over the rows.
                loss = state.epoch_loss / len(objective.training_rows)
            else:
                loss = objective.training_loss(features, weights)
            return {"loss": loss, **objective.validation_figures(features, weights)}

    def circuit_figures(self, state: TrainerState, factors: Array) -> EpochRecord:
        """The overhead, the entanglement if cutreg was asked for, and each block's factor and gradient."""
        run = self._run
        theta = run.weights_of(state.vector).theta
        figures: EpochRecord = {"log10_overhead": run.overhead.log10(theta, run.watched_inputs)}
        if run.config.cutreg:
            figures["entanglement"] = self._entanglement(theta, run.watched_inputs)
        figures["factors"] = dict(zip(self.blocks.names, factors.tolist(), strict=True))
        if state.history:  # at the start there is no gradient yet
            norms = self.blocks.gradient_norms(state.gradient)
            figures["gradient_norms"] = dict(zip(self.blocks.names, norms, strict=True))
        return figures

    def warn_of_flat_gradient(self, weights: Weights, factors: Array) -> None:
        """Log a warning if a block leaves the training that is about to start hardly any gradient."""
        features = self._run.differentiator.features(weights.angles, self._run.watched_inputs)
        warning = self.blocks.flat_gradient_warning(factors, output_size=float(np.abs(features).mean()))
        if warning is not None and self._run.epochs > 0:
            logging.getLogger("qknit").warning(warning)


def best_epoch(history: Sequence[EpochRecord]) -> int:
    """The first epoch with the lowest validation loss, or without held-out rows the lowest training loss."""
    key = "validation_loss" if "validation_loss" in history[0] else "loss"
    return int(np.argmin([record[key] for record in history]))


def best_factors(history: Sequence[EpochRecord]) -> Array:
    """The largest factor that each block has had."""
    factors = [list(record["factors"].values()) for record in history]
    largest: Array = np.max(factors, axis=0)
    return largest
