"""The figures that are recorded at the start of training and after each epoch."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qknit.engine.arrays import Array
from qknit.learn.blocks import BlockFactors
from qknit.learn.cutreg import MeyerWallach
from qknit.learn.problem import Monitor
from qknit.learn.rank import warn_if_copies
from qknit.learn.rollback import rolled_back
from qknit.learn.run import WATCHED_ROWS, TrainingRun
from qknit.learn.state import EpochRecord, TrainerState
from qknit.learn.weights import Weights


class TrainingMonitor(Monitor):
    """Measures a model's figures. The networks that only they need are planned at the first use."""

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

    def after_epoch(self, state: TrainerState) -> tuple[TrainerState, EpochRecord]:
        """The figures that `qknit.Model.history` describes. The state changes only if a block is rolled back."""
        run = self._run
        factors = self.blocks(run.weights_of(state.vector).angles, run.watched_inputs)
        collapsed: list[str] = []
        if run.config.rollback and state.history:
            state, collapsed = rolled_back(state, self.blocks, factors)

        record: EpochRecord = {**self._losses(state), **self._circuit_figures(state, factors)}
        if collapsed:
            record["rolled_back"] = collapsed
        if not state.history:
            self._warn_of_flat_gradient(run.weights_of(state.vector), factors)
            self._warn_of_copies(run.weights_of(state.vector))
        return state, record

    def progress_note(self, record: EpochRecord) -> str:
        """The epoch and its loss."""
        return f"epoch {record['epoch']}, loss {record['loss']:.4g}"

    def _losses(self, state: TrainerState) -> dict[str, float]:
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

    def _circuit_figures(self, state: TrainerState, factors: Array) -> EpochRecord:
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

    def _warn_of_copies(self, weights: Weights) -> None:
        """Before the training is spent on them, say so if the terms are all one function."""
        run = self._run
        rank = run.effective_rank(weights) if run.epochs > 0 and run.model.program.inputs else None
        if rank is not None:
            warn_if_copies(rank, run.model.terms)

    def _warn_of_flat_gradient(self, weights: Weights, factors: Array) -> None:
        """Log a warning if a block leaves the training that is about to start hardly any gradient."""
        features = self._run.differentiator.features(weights.angles, self._run.watched_inputs)
        warning = self.blocks.flat_gradient_warning(factors, output_size=float(np.abs(features).mean()))
        if warning is not None and self._run.epochs > 0:
            logging.getLogger("qknit").warning(warning)


def best_epoch(history: Sequence[EpochRecord]) -> int:
    """The first epoch with the lowest validation loss, or without held-out rows the lowest training loss."""
    key = "validation_loss" if "validation_loss" in history[0] else "loss"
    return int(np.argmin([record[key] for record in history]))
