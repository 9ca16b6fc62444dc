"""What is learned from targets, numbers or classes, and the loss between a row's outputs f and its targets y.

    squared     mean (f − y)²               over the outputs
    absolute    mean |f − y|
    softmax     −Σ y log softmax(f)         with y one-hot
    logistic    the softmax loss of the two logits (0, f)

Outputs and encoded targets have shape (rows, outputs). Two classes share one output, which stands for the second. More
classes have an output each.
"""

import logging
from typing import Any, NamedTuple

import numpy as np

from qknit.circuit.bindings import real_array
from qknit.engine.arrays import Array, ArrayLike
from qknit.errors import InputError
from qknit.wording import counted, option_setting

_LOGIT_LOSSES = ("logistic", "softmax")
_MOST_GUESSED_CLASSES = 20
_LEAST_PROBABILITY = 1e-12


class LearningTask(NamedTuple):
    """A regression or a classification, with its loss."""

    loss: str  # one of `qknit.learn.choices.Loss`
    classes: tuple[Any, ...]  # the labels in order; empty for a regression
    outputs: int

    @property
    def has_logits(self) -> bool:
        """Whether the outputs are the logarithms of the classes' odds, and not estimates of the targets."""
        return self.loss in _LOGIT_LOSSES

    @property
    def loss_power(self) -> int:
        """The power of the error in a loss without logits."""
        return 2 if self.loss == "squared" else 1

    def encode(self, targets: Array) -> Array:
        """The targets as numbers of shape (rows, outputs). A class is 1 in its own output, and 0 in the others."""
        if not self.classes:
            return targets.astype(float, copy=False).reshape(len(targets), -1)
        class_of_output = np.array(self.classes[-self.outputs :])
        return np.array(targets[:, None] == class_of_output, float)

    def class_numbers(self, outputs: Array) -> Array:
        """For each row, the place among `classes` of the class that its outputs choose."""
        if self.outputs > 1:
            largest: Array = outputs.argmax(axis=1)
            return largest
        threshold = 0 if self.has_logits else 0.5
        return np.where(outputs[:, 0] > threshold, 1, 0)

    def labels(self, outputs: Array) -> Array:
        """For each row, the label of the class that its outputs choose."""
        return np.array(self.classes).take(self.class_numbers(outputs))

    def probabilities(self, outputs: Array) -> Array:
        """Of shape (rows, classes). Without logits they are the outputs, clipped and normalised."""
        if self.has_logits:
            return np.exp(_log_probabilities(outputs))
        clipped = np.clip(self._for_every_class(outputs), _LEAST_PROBABILITY, 1)
        probabilities: Array = clipped / clipped.sum(axis=1, keepdims=True)
        return probabilities

    def losses(self, outputs: Array, targets: Array) -> Array:
        """The loss of each row, given its encoded targets."""
        if self.has_logits:
            cross_entropies: Array = -(self._for_every_class(targets) * _log_probabilities(outputs)).sum(axis=1)
            return cross_entropies
        errors: Array = (np.abs(outputs - targets) ** self.loss_power).mean(axis=1)
        return errors

    def output_gradients(self, outputs: Array, targets: Array) -> Array:
        """The derivative of each row's loss by each of its outputs."""
        gradients: Array
        if self.has_logits:
            gradients = self.probabilities(outputs)[:, -self.outputs :] - targets
        elif self.loss == "squared":
            gradients = 2 * (outputs - targets) / self.outputs
        else:
            gradients = np.sign(outputs - targets) / self.outputs
        return gradients

    def _for_every_class(self, probabilities: Array) -> Array:
        """With a column for each class: where two share an output, the first gets what the second leaves."""
        if self.outputs > 1:
            return probabilities
        return np.hstack([1 - probabilities, probabilities])


def _log_probabilities(outputs: Array) -> Array:
    """log softmax, of shape (rows, classes). Where two classes share an output, the first has a logit of 0."""
    logits = outputs
    if outputs.shape[1] == 1:
        logits = np.hstack([np.zeros_like(outputs), outputs])
    logarithms: Array = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    return logarithms


def checked_targets(targets: ArrayLike, rows: int) -> Array:
    """A user's targets as an array of numbers or text, of shape (rows,) or, for several outputs, (rows, outputs)."""
    not_targets = InputError("the targets must be numbers or labels, one for each row.")
    try:
        array = np.asarray(targets)
        if array.dtype == object:  # as pandas gives text; a second look finds the entries' own type
            array = np.array(array.tolist())
    except ValueError:
        raise not_targets from None
    if array.dtype.kind not in "biufUS" or array.ndim not in (1, 2):
        raise not_targets
    if len(array) != rows:
        raise InputError(f"there are {counted(rows, 'row')} of inputs, but {counted(len(array), 'target')}.")

    if array.dtype.kind == "f":
        real_array(array, "the targets")  # refuses any that is not finite
    if array.dtype.kind == "S":
        array = array.astype(str)
    if array.shape[1:] == (1,):
        return array[:, 0]
    return array


def task_of(targets: Array, kind: str | None, loss: str | None) -> LearningTask:
    """The task that the options ``task`` and ``loss`` ask for. What they leave open is told from the targets."""
    if kind is None:
        is_classification = loss in _LOGIT_LOSSES or _look_like_classes(targets)
    else:
        is_classification = kind == "classification"
    if is_classification:
        return _classification(targets, loss)
    return _regression(targets, loss)


def _regression(targets: Array, loss: str | None) -> LearningTask:
    if loss in _LOGIT_LOSSES:
        raise InputError(f"the {loss} loss is for classes; regression takes squared or absolute.")
    table = real_array(targets, "the targets of a regression").reshape(len(targets), -1)
    return LearningTask(loss or "squared", classes=(), outputs=table.shape[1])


def _classification(targets: Array, loss: str | None) -> LearningTask:
    if targets.ndim > 1:
        raise InputError(f"classes are one label for each row, but the targets have shape {targets.shape}.")
    classes = tuple(np.unique(targets).tolist())
    if len(classes) < 2:
        raise InputError(f"every row has the label {classes[0]!r}; classification needs at least two classes.")
    if len(classes) > max(_MOST_GUESSED_CLASSES, len(targets) / 2):
        found = f"{len(classes):,} different labels in {counted(len(targets), 'row')}"
        raise InputError(f"the targets have {found}, which is too many for classes.")

    if len(classes) == 2:
        # Over two classes, softmax is the logistic loss of the difference of its outputs, so one output serves it too.
        return LearningTask(loss or "logistic", classes, outputs=1)
    if loss == "logistic":
        raise InputError(f"the logistic loss is for two classes, but there are {len(classes)}; use softmax.")
    return LearningTask(loss or "softmax", classes, outputs=len(classes))


def _look_like_classes(targets: Array) -> bool:
    """Text and booleans are classes. So are any two distinct numbers, and a few whole numbers that often repeat."""
    if targets.ndim > 1:
        return False
    if targets.dtype.kind in "bU":
        return True
    distinct = np.unique(targets)
    if len(distinct) == 2:
        return True

    are_whole = (distinct == np.round(distinct)).all()
    are_few = 2 < len(distinct) <= min(_MOST_GUESSED_CLASSES, len(targets) / 2)
    if not (are_whole and are_few):
        return False
    logging.getLogger("qknit").info(
        "the targets are %d whole numbers, and are taken as classes; %s takes them as amounts",
        len(distinct),
        option_setting("task", "regression"),
    )
    return True
