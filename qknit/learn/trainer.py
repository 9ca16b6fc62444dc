"""The training loop. Its whole state is one immutable value, so a checkpoint is never caught half-updated."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from qknit import progress
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.learn import optimisers
from qknit.learn.ansatz import Ansatz
from qknit.learn.blocks import Blocks, collapsed
from qknit.learn.config import TrainingConfig
from qknit.learn.cutreg import Entanglement
from qknit.learn.data import Dataset
from qknit.learn.objective import Objective
from qknit.learn.weights import Weights
from qknit.simulation.settings import Settings

_log = logging.getLogger("qknit")
_WATCHED_ROWS = 32  # on which factors, overhead and entanglement are measured
_LEAST_STEPS, _LEAST_EPOCHS, _MOST_EPOCHS = 600, 20, 200  # of the default length


class State(NamedTuple):
    vector: Array  # the flat weights
    units: Array  # the size of a step in each entry; 0 for a frozen one
    moments: Array
    best: Array  # the weights with the lowest loss so far
    healthy: Array  # the angles of each block when its factor was largest
    gradient: Array  # the latest
    step: int = 0
    epoch_loss: float = 0.0  # summed over the rows of this epoch so far
    history: tuple[dict[str, Any], ...] = ()  # the start, and then each epoch

    @classmethod
    def first(cls, weights: Weights, units: Array) -> "State":
        flat = weights.flat()
        return cls(flat, units, np.zeros((optimisers.MOMENTS, len(flat))), flat, flat, np.zeros(len(flat)))

    @property
    def epoch(self) -> int:
        return max(0, len(self.history) - 1)


def batches_of(recipe: TrainingConfig, rows: int) -> int:
    return 1 if recipe.optimizer == "lbfgs" else -(-rows // recipe.batch_size)


def epochs_of(recipe: TrainingConfig, rows: int) -> int:
    if recipe.epochs is not None:
        return recipe.epochs
    return max(
        _LEAST_EPOCHS, min(_MOST_EPOCHS, 0 if recipe.optimizer == "lbfgs" else _LEAST_STEPS // batches_of(recipe, rows))
    )


class Trainer:
    def __init__(
        self,
        ansatz: Ansatz,
        settings: Settings,
        recipe: TrainingConfig,
        data: Dataset,
        objective: Objective,
        shapes: Weights,
        seed: int,
    ):
        self._ansatz, self._recipe, self._data, self._objective = ansatz, recipe, data, objective
        self._shapes, self._seed = shapes, seed
        self._batches, self._epochs = batches_of(recipe, len(data.training)), epochs_of(recipe, len(data.training))
        self._watched = data.batch(data.training[:_WATCHED_ROWS])[0]
        local = replace(settings.resources, cluster=None)
        self._watching = replace(
            settings,
            resources=local,
            batched=True,
            total_rows=_WATCHED_ROWS * max(1, self._epochs),
            calls=max(1, self._epochs),
        )
        # The optimiser sees a loss of order 1, whatever the units of the targets.
        spread = 0.0 if data.task.classes else float(data.batch(data.training[:2048])[1].var(axis=0).mean())
        self._loss_size = spread ** (1 if data.task.loss == "squared" else 0.5) / data.loss_unit or 1.0

    def run(self, state: State, keep: Callable[[State], None]) -> State:
        """``keep`` is given the state after each epoch, and when the run is interrupted."""
        try:
            with progress.task("training", self._epochs * self._batches) as advance:
                advance(state.step)
                if not state.history:
                    keep(state := self._recorded(state))
                while state.epoch < self._epochs and not self._out_of_patience(state):
                    order = np.random.default_rng([self._seed, 7, state.epoch]).permutation(self._data.training)
                    size = len(order) if self._recipe.optimizer == "lbfgs" else self._recipe.batch_size
                    for batch in range(state.step - state.epoch * self._batches, self._batches):
                        state = self._stepped(state, order[batch * size : (batch + 1) * size])
                        advance(1)
                    keep(state := self._recorded(state))
                    advance(0, f"epoch {state.epoch}, loss {state.history[-1]['loss']:.4g}")
        except KeyboardInterrupt:
            keep(state)
            raise
        return state

    def _stepped(self, state: State, rows: Array) -> State:
        recipe, units, steps = self._recipe, state.units, self._epochs * self._batches

        def evaluate(vector: Array) -> tuple[float, float, Array]:
            def random() -> np.random.Generator:
                return np.random.default_rng([self._seed, 8, state.step])

            weights = self._shapes.with_flat(vector)
            with np.errstate(all="ignore"):
                loss, penalty, gradient = self._objective(
                    weights, rows, recipe.strength(state.epoch), random, state.step / steps
                )
            return loss, (loss + penalty) / self._loss_size, np.where(units > 0, gradient, 0)

        vector, moments = state.vector, state.moments
        try:
            if recipe.optimizer == "lbfgs":

                def scaled(move: Array) -> tuple[float, Array]:
                    _, total, gradient = evaluate(state.vector + units * move)
                    return total, gradient * units / self._loss_size

                vector = vector + units * optimisers.lbfgs(scaled, np.zeros(len(vector)))
            loss, _, gradient = evaluate(vector)
        except InputError as error:
            raise _diverged(state, str(error)) from None
        if recipe.optimizer != "lbfgs":
            with np.errstate(all="ignore"):
                move, moments = optimisers.direction(
                    recipe.optimizer, gradient * units / self._loss_size, moments, state.step
                )
                vector = vector - self._rate * optimisers.rate_factor(recipe.schedule, state.step, steps) * units * move
        if not (isfinite(loss) and np.isfinite(vector).all()):
            raise _diverged(state, f"the loss is {loss}." if not isfinite(loss) else "the gradient is not finite.")
        epoch_loss = state.epoch_loss + loss * len(rows)
        return state._replace(
            vector=vector, moments=moments, gradient=gradient, step=state.step + 1, epoch_loss=epoch_loss
        )

    @cached_property
    def _rate(self) -> float:
        # Adam moves every angle at once, and a product over n qubits feels all of them.
        return self._recipe.learning_rate or 0.01 * min(1.0, 64 / self._ansatz.program.qubits) ** 0.5

    def _recorded(self, state: State) -> State:
        """The state with this epoch's figures in its history."""
        data, factors = self._data, self._blocks.factors(self._shapes.with_flat(state.vector).angles, self._watched)
        state, returned = self._rolled_back(state, factors)
        weights = self._shapes.with_flat(state.vector)
        record: dict[str, Any] = {"epoch": len(state.history)}
        with np.errstate(all="ignore"):
            record["loss"] = (
                state.epoch_loss / len(data.training)
                if state.history
                else self._objective.score(weights, data.training)[0]
            )
            if len(data.validation):
                record["validation_loss"], accuracy = self._objective.score(weights, data.validation)
                record |= {"validation_accuracy": accuracy} if data.task.classes else {}
        if not isfinite(record.get("validation_loss", 0)):
            raise _diverged(state, f"the validation loss is {record['validation_loss']}.")
        record["log10_overhead"] = self._objective.overhead.log10(weights.theta, self._watched)
        if self._recipe.cutreg:
            record["entanglement"] = self._entanglement(weights.theta, self._watched)
        record["factors"] = dict(zip(self._blocks.names, factors.tolist(), strict=True))
        if state.history:
            record["gradient_norms"] = dict(
                zip(self._blocks.names, self._blocks.gradient_norms(state.gradient), strict=True)
            )
        else:
            size = float(np.abs(self._objective.features(weights.angles, self._watched)).mean())
            if self._epochs and (warning := self._blocks.warning(factors, size)):
                _log.warning(warning)
        record |= {"rolled_back": returned} if returned else {}
        history = (*state.history, record)
        best = state.vector if best_epoch(history) == record["epoch"] else state.best
        return state._replace(history=history, epoch_loss=0.0, best=best)

    def _rolled_back(self, state: State, factors: Array) -> tuple[State, list[str]]:
        """A block whose factor has collapsed goes back to the angles at which it was largest."""
        if not (self._recipe.rollback and state.history):
            return state, []
        best = np.max([list(record["factors"].values()) for record in state.history], axis=0)
        vector, healthy, moments = state.vector.copy(), state.healthy.copy(), state.moments.copy()
        for block in np.flatnonzero(factors >= best).tolist():
            healthy[self._blocks.own_entries(block)] = vector[self._blocks.own_entries(block)]
        returned = []
        for block in collapsed(factors, best):
            entries = self._blocks.own_entries(block)
            vector[entries], moments[0, entries] = healthy[entries], 0
            returned.append(self._blocks.names[block])
            _log.info("block %s fell from %.2g to %.2g, and is rolled back", returned[-1], best[block], factors[block])
        return state._replace(vector=vector, healthy=healthy, moments=moments), returned

    def _out_of_patience(self, state: State) -> bool:
        return self._recipe.patience is not None and state.epoch - best_epoch(state.history) >= self._recipe.patience

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self._ansatz, self._watching)

    @cached_property
    def _entanglement(self) -> Entanglement:
        return Entanglement(self._ansatz.program, self._watching)


def best_epoch(history: tuple[dict[str, Any], ...]) -> int:
    return int(np.argmin([record.get("validation_loss", record["loss"]) for record in history]))


def _diverged(state: State, cause: str) -> InputError:
    return InputError(
        f"training stopped in epoch {state.epoch + 1}: {cause} The model and its checkpoint stand as they did after "
        f"epoch {state.epoch}. Try a lower --learning-rate."
    )
