"""The loss on some rows, with its penalty and its gradient."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.learn.ansatz import Ansatz, Features
from qknit.learn.config import TrainingConfig
from qknit.learn.cutreg import Overhead
from qknit.learn.data import Dataset, chunks
from qknit.learn.gradients import BlackBox, Values
from qknit.learn.weights import Weights
from qknit.network.terms import ZETA
from qknit.simulation.settings import Settings
from qknit.wording import listing, suggestion

_PARTS = {
    "theta": "theta",
    "θ": "theta",
    "zeta": "zeta",
    "ζ": "zeta",
    "lambda": "lambdas",
    "λ": "lambdas",
    "scale": "scale",
    "bias": "bias",
}
_STEP_UNDER_NOISE = 0.2
_DIFFERENCE_STEPS = {"complex64": 1e-2, "complex128": 1e-5}


def free_entries(ansatz: Ansatz, weights: Weights, frozen: tuple[str, ...]) -> Weights:
    """1 for each number that is trained, and 0 for the others. A program's own names come before the model's."""
    free = weights.with_flat(np.ones(len(weights.flat())))
    arrays = {array.name: array for array in ansatz.program.arrays(per_row=False)}
    for name in frozen:
        if name in arrays:
            free.theta[arrays[name].span] = 0
        elif name in _PARTS:
            getattr(free, _PARTS[name])[...] = 0
        else:
            known = list(dict.fromkeys([*arrays, *(part for part in _PARTS if part.isascii())]))
            raise InputError(
                f"there is no '{name}' to freeze; there are {listing(known, 20)}.{suggestion(name, known)}"
            )
    if ansatz.partition is None:
        free.lambdas[...] = 0
    return free


class Objective:
    def __init__(
        self,
        ansatz: Ansatz,
        settings: Settings,
        recipe: TrainingConfig,
        data: Dataset,
        free: Weights,
        steps: int,
        measured: Callable[[Ansatz, Settings], Values] | None,
    ):
        self._ansatz, self._recipe, self._data = ansatz, recipe, data
        self.overhead = Overhead(ansatz.program)
        settings = replace(settings, batched=True, total_rows=recipe.batch_size * steps, calls=steps)
        self._reverse: Features | None = None
        if recipe.gradient == "reverse":
            wanted = {array.name for array in ansatz.program.arrays(per_row=False) if free.theta[array.span].any()}
            self._reverse = Features(ansatz, settings, frozenset(wanted | ({ZETA} if free.zeta.any() else set())))
        step = _STEP_UNDER_NOISE if measured else _DIFFERENCE_STEPS[settings.resources.dtype]
        self._black_box = BlackBox(ansatz, lambda own: (measured or Features)(own, settings), free.angles > 0, step)
        self.features: Values = self._reverse or self._black_box.values

    def __call__(
        self, weights: Weights, rows: Array, strength: float, random: Callable[[], np.random.Generator], progress: float
    ) -> tuple[float, float, Array]:
        """The mean loss over the rows, the penalty, and the gradient of their sum."""
        loss, gradient = 0.0, np.zeros(1)
        for part in chunks(rows):
            own_loss, own_gradient = self._summed(weights, *self._data.batch(part), random, progress)
            loss, gradient = loss + own_loss / len(rows), gradient + own_gradient / len(rows)
        if not strength:
            return loss, 0.0, gradient
        inputs = self._data.batch(next(chunks(rows)))[0]
        penalty, by_theta = self.overhead.penalty(self._recipe.cutreg_form, weights.theta, inputs)
        gradient[: len(by_theta)] += strength * by_theta
        return loss, strength * penalty, gradient

    def score(self, weights: Weights, rows: Array) -> tuple[float, float]:
        """The mean loss, and the share of rows whose class is right."""
        task, loss, right = self._data.task, 0.0, 0
        for part in chunks(rows):
            inputs, targets = self._data.batch(part)
            outputs = weights.outputs(self.features(weights.angles, inputs))
            loss += float(task.losses(outputs, targets).sum())
            right += int((task.chosen(outputs) == task.chosen(targets)).sum()) if task.classes else 0
        return loss / len(rows) / self._data.loss_unit, right / len(rows)

    def _summed(
        self,
        weights: Weights,
        inputs: Array,
        targets: Array,
        random: Callable[[], np.random.Generator],
        progress: float,
    ) -> tuple[float, Array]:
        task, unit = self._data.task, self._data.loss_unit

        def cotangent(rows: slice, features: Array) -> Array:
            return weights.feature_cotangent(
                task.slopes(weights.outputs(features), targets[rows]) / unit, features.shape[1]
            )

        if self._reverse:
            features, by_angles, _ = self._reverse.gradient(weights.angles, inputs, cotangent)
        else:
            features = self.features(weights.angles, inputs)
            seeds = cotangent(slice(None), features)
            by_angles = self._black_box.gradient(
                self._recipe.gradient, weights.angles, inputs, seeds, random(), progress
            )
        outputs = weights.outputs(features)
        gradient = weights.gradient(by_angles, features, task.slopes(outputs, targets) / unit)
        return float(task.losses(outputs, targets).sum()) / unit, gradient
