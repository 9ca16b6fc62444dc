"""One call of `Model.fit`: the data, the starting point, and the run from there or from a checkpoint."""

import json
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qknit.circuit.bindings import bind_inputs
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.formats.qk_writer import write_qk
from qknit.learn import starts
from qknit.learn.ansatz import Ansatz, Features
from qknit.learn.checkpoint import ModelState
from qknit.learn.config import TrainingConfig
from qknit.learn.data import CHUNK_ROWS, Dataset, Scaling, chunks, fingerprint, split
from qknit.learn.measured import Measured
from qknit.learn.objective import Objective, free_entries
from qknit.learn.targets import LearningTask, target_array
from qknit.learn.trainer import State, Trainer, batches_of, epochs_of
from qknit.learn.weights import Weights
from qknit.simulation.settings import Settings
from qknit.wording import counted, listing

_log = logging.getLogger("qknit")
_IMITATION_ROWS = 4000
_STARTING_ROWS = 1024  # on which terms are chosen, and scale and bias are set


class Fitting:
    """Without targets, the model imitates its own program's exact output."""

    def __init__(
        self,
        model: ModelState,
        settings: Settings,
        seed: int,
        recipe: TrainingConfig,
        inputs: Any,
        targets: Any,
        device: Any = None,
    ):
        self._settings, self._seed, self._recipe, self._imitates = settings, seed, recipe, targets is None
        self._data = self._imitation(model, inputs) if self._imitates else self._labelled(model, inputs, targets)
        ansatz = _with_observables_for(model.ansatz, self._data.task)
        weights = starts.for_outputs(model.weights, self._data.task.outputs, seed)
        self._is_new = model.task != self._data.task
        run: dict[str, Any] = {
            "batch_size": recipe.batch_size,
            "learning_rate": recipe.learning_rate,
            "optimizer": recipe.optimizer,
            "schedule": recipe.schedule,
            "gradient": recipe.gradient,
            "loss": recipe.loss,
            "task": recipe.task,
            "validation": recipe.validation,
            "patience": recipe.patience,
            "freeze": recipe.freeze,
            "cutreg": recipe.cutreg,
            "cutreg_form": recipe.cutreg_form,
            "rollback": recipe.rollback,
            "scale_inputs": recipe.scale_inputs,
            "rows": recipe.rows,
            "start": recipe.start,
            "shots": recipe.shots,
        }
        run["program"] = fingerprint(
            np.frombuffer(write_qk(ansatz.program).encode(), np.uint8), np.array(list(ansatz.observables))
        )
        run |= {"terms": ansatz.partition and ansatz.terms, "seed": seed, "dtype": settings.resources.dtype}
        run["data"] = fingerprint(self._data.inputs, self._data.targets[: 0 if self._imitates else None])
        self.model = ModelState(
            ansatz, weights, self._data.scaling, self._data.task, model.columns, None, json.loads(json.dumps(run))
        )
        self._free = free_entries(ansatz, weights, recipe.freeze)
        rows = len(self._data.training)
        steps = max(1, epochs_of(recipe, rows)) * batches_of(replace(recipe, optimizer="adam"), rows)
        measured = partial(Measured, shots=recipe.shots, device=device, seed=seed) if recipe.shots else None
        self._objective = Objective(ansatz, settings, recipe, self._data, self._free, steps, measured)
        if any(strength for _, strength in recipe.cutreg):
            self._check_cutreg(ansatz)

    def resume(self, stored: ModelState, path: object) -> None:
        if stored.state is None:
            raise InputError(f"{path}: this model has not been trained, so there is nothing to resume.")
        if changed := [name for name, value in self.model.run.items() if stored.run.get(name, value) != value]:
            raise InputError(
                f"{path}: cannot resume, because this run differs from that one in: {listing(changed)}. "
                "Repeat the first command with --resume, or leave --resume out to start again."
            )
        self.model = replace(self.model, weights=stored.weights, state=stored.state)

    def run(self, keep: Callable[[ModelState], None]) -> dict[str, Any]:
        """``keep`` is given the model as it stands after each epoch. Returns the final figures."""
        shapes, data = self.model.weights, self._data

        def keep_state(state: State) -> None:
            keep(replace(self.model, weights=shapes.with_flat(state.vector), state=state))

        trainer = Trainer(self.model.ansatz, self._settings, self._recipe, data, self._objective, shapes, self._seed)
        state = trainer.run(self.model.state or self._first_state(), keep_state)
        # Imitation keeps its best epoch too, so that it ends no worse than the subset model that it starts from.
        weights = shapes.with_flat(state.best if self._recipe.patience or self._imitates else state.vector)
        keep(replace(self.model, weights=weights, state=state))
        figures: dict[str, Any] = {"loss": self._objective.score(weights, data.training)[0]}
        if len(data.validation):
            figures["validation_loss"], accuracy = self._objective.score(weights, data.validation)
            figures |= {"validation_accuracy": accuracy} if data.task.classes else {}
        figures["log10_overhead"] = self._objective.overhead.log10(weights.theta, data.batch(data.training[:32])[0])
        return figures | {"epochs": state.epoch}

    def _labelled(self, model: ModelState, inputs: Any, targets: Any) -> Dataset:
        recipe = self._recipe
        if inputs is None or recipe.rows:
            raise InputError("targets need their own inputs: call fit(inputs, targets), without rows.")
        table = bind_inputs(model.ansatz.program, inputs, self._seed, None)[0]
        labels = target_array(targets, len(table))
        task = LearningTask.of(labels, recipe.task, recipe.loss)
        training, validation = split(labels, task, recipe.validation, self._seed)
        scaling = (
            model.scaling
            if model.task and not recipe.scale_inputs
            else Scaling.onto(recipe.scale_inputs, table, training)
        )
        return Dataset(table, labels, task, scaling, training, validation)

    def _imitation(self, model: ModelState, inputs: Any) -> Dataset:
        ansatz, recipe = model.ansatz, self._recipe
        if ansatz.partition is None:
            raise InputError(
                "without targets a model imitates its program, which needs terms=L; or call fit(inputs, targets)."
            )
        if recipe.scale_inputs:
            raise InputError("scale_inputs would change the function that is being imitated; leave it out.")
        rows = recipe.rows or (_IMITATION_ROWS if inputs is None else None)
        table = bind_inputs(ansatz.program, inputs, self._seed, rows if ansatz.program.inputs else None)[0]
        resources = replace(self._settings.resources, dtype="complex128")
        exact = Features(
            Ansatz(ansatz.program, ansatz.observables),
            replace(self._settings, resources=resources, batched=True, total_rows=len(table), calls=1),
        )
        targets = np.concatenate([exact(model.weights.theta, part).real[:, :, 0] for part in chunks(table, CHUNK_ROWS)])
        task = LearningTask.of(targets, "regression", recipe.loss)
        size = float(np.mean(np.abs(targets) ** (2 if task.loss == "squared" else 1)))
        if size < 1e-290:
            raise InputError(
                f"{ansatz.program.source}: the exact output is zero on every row, so there is nothing to imitate."
            )
        return Dataset(
            table,
            targets,
            task,
            Scaling.none(table.shape[1]),
            *split(targets, task, recipe.validation, self._seed),
            size,
        )

    def _first_state(self) -> State:
        weights, free, task = self.model.weights, self._free, self._data.task
        inputs, targets = self._data.batch(self._data.training[:_STARTING_ROWS])
        if self._is_new:
            weights = self._started(weights, inputs, targets)
        size = np.abs(weights.lambdas).mean(axis=1, keepdims=True)
        spread = (
            np.ones(task.outputs)
            if task.classes
            else np.maximum(targets.std(axis=0), 0.1 * np.abs(targets).mean(axis=0))
        )
        lambda_units = (
            np.where(size > 0, size, 1) * weights.lambdas.shape[1] ** 0.5 * np.full(weights.lambdas.shape, 1 + 1j)
        )
        units = Weights(
            np.ones_like(weights.theta),
            np.ones_like(weights.zeta),
            lambda_units,
            np.abs(weights.scale),
            np.where(spread > 0, spread, 1),
        )
        return State.first(weights, units.flat() * free.flat())

    def _started(self, weights: Weights, inputs: Array, targets: Array) -> Weights:
        ansatz, start, free = self.model.ansatz, self._recipe.start, self._free
        if start and ansatz.partition is None:
            raise InputError("start chooses the terms of a reduced model; the exact model has none. Pass --terms L.")
        if self._imitates and starts.is_exact(ansatz, weights.theta):
            return weights
        features = self._objective.features(weights.angles, inputs)
        if not self._imitates and start != "subset":
            return starts.calibrated(weights, features, targets, self._data.task, free)
        options = []
        if start != "neutral":
            wanted = 4 * targets - 2 if self._data.task.has_logits else targets
            options.append(starts.subset(ansatz, weights, self._settings, inputs, wanted, self._seed))
        if start != "subset":
            options.append(weights._replace(lambdas=starts.least_squares(features, targets)))
        rows = self._data.validation if len(self._data.validation) else self._data.training
        return min(options, key=lambda option: self._objective.score(option, rows)[0])

    def _check_cutreg(self, ansatz: Ansatz) -> None:
        if ansatz.partition:
            raise InputError(
                "cutreg lowers the overhead of exact cuts, which a reduced model does not pay. Leave out --terms."
            )
        arrays = ansatz.program.arrays(per_row=False)
        if not any(
            array.name in self._objective.overhead.names and self._free.theta[array.span].any() for array in arrays
        ):
            _log.warning(
                "cutreg has no effect, as no cut gate has a trainable angle; --trainable-cuts gives cz and cx one"
            )


def _with_observables_for(ansatz: Ansatz, task: LearningTask) -> Ansatz:
    names = list(ansatz.observables)
    if len(names) == task.outputs:
        return ansatz
    if ansatz.partition is None and task.outputs > 1:
        kind = f"classes ({listing(map(repr, task.classes), 5)})" if task.classes else "targets"
        raise InputError(
            f"{ansatz.program.source}: the exact model needs one observable for each of the {task.outputs} {kind}, but "
            f"has {counted(len(names), 'observable')}. Declare more, or pass --terms L, where one serves them all."
        )
    if len(names) > 1:
        _log.info("the model reads '%s', the first of %d observables; --observe chooses another", names[0], len(names))
    return ansatz._replace(observables={names[0]: ansatz.observables[names[0]]})
