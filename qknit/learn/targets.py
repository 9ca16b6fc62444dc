"""What is being learned: numbers or classes, and the loss between outputs and targets."""

import logging
from typing import Any, NamedTuple

import numpy as np

from qknit.checks import choice
from qknit.circuit.bindings import numbers
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.wording import counted

LOSSES = ("squared", "absolute", "logistic", "softmax")
_MOST_GUESSED_CLASSES = 20


class LearningTask(NamedTuple):
    """Two classes share one output, which stands for the second. More have an output each."""

    loss: str = "squared"
    classes: tuple[Any, ...] = ()  # empty for regression
    outputs: int = 1

    @classmethod
    def of(cls, targets: Array, kind: str | None, loss: str | None) -> "LearningTask":
        loss = loss and choice("loss", loss, LOSSES)
        if kind is None:
            kind = "classification" if loss in LOSSES[2:] or _looks_like_classes(targets) else "regression"
        if choice("task", kind, ("regression", "classification")) == "regression":
            if loss in LOSSES[2:]:
                raise InputError(f"the {loss} loss is for classes; regression takes squared or absolute.")
            return cls(
                loss or "squared",
                (),
                numbers(targets, "the targets of a regression").reshape(len(targets), -1).shape[1],
            )
        if targets.ndim > 1:
            raise InputError(f"classes are one label for each row, but the targets have shape {targets.shape}.")
        classes = tuple(np.unique(targets).tolist())
        if len(classes) < 2:
            raise InputError(f"every row has the label {classes[0]!r}; classification needs at least two classes.")
        if len(classes) > max(_MOST_GUESSED_CLASSES, len(targets) / 2):
            found = f"{len(classes):,} different labels in {counted(len(targets), 'row')}"
            raise InputError(f"the targets have {found}, which is too many for classes.")
        if loss == "logistic" and len(classes) > 2:
            raise InputError(f"the logistic loss is for two classes, but there are {len(classes)}; use softmax.")
        # Over two classes, softmax is the logistic loss of the difference of its outputs.
        return cls(
            loss or ("logistic" if len(classes) == 2 else "softmax"), classes, len(classes) if len(classes) > 2 else 1
        )

    @property
    def has_logits(self) -> bool:
        return self.loss in LOSSES[2:]

    def encode(self, targets: Array) -> Array:
        """Of shape (rows, outputs)."""
        if not self.classes:
            return targets.astype(float, copy=False).reshape(len(targets), -1)
        return np.array(targets[:, None] == np.array(self.classes[-self.outputs :]), float)

    def chosen(self, outputs: Array) -> Array:
        """The number of each row's class."""
        numbers: Array = (
            outputs.argmax(axis=1) if self.outputs > 1 else 1 * (outputs[:, 0] > (0 if self.has_logits else 0.5))
        )
        return numbers

    def decode(self, outputs: Array) -> Array:
        if self.classes:
            return np.array(self.classes).take(self.chosen(outputs))
        return outputs if self.outputs > 1 else outputs[:, 0]

    def chances(self, outputs: Array) -> Array:
        """Of shape (rows, classes). Without logits, the outputs clipped and normalised."""
        if self.has_logits:
            return np.exp(_log_chances(outputs))
        clipped = np.clip(outputs if self.outputs > 1 else np.hstack([1 - outputs, outputs]), 1e-12, 1)
        chances: Array = clipped / clipped.sum(axis=1, keepdims=True)
        return chances

    def losses(self, outputs: Array, targets: Array) -> Array:
        """Of each row."""
        if self.has_logits:
            wanted = targets if self.outputs > 1 else np.hstack([1 - targets, targets])
            losses: Array = -(wanted * _log_chances(outputs)).sum(axis=1)
        else:
            losses = (np.abs(outputs - targets) ** (2 if self.loss == "squared" else 1)).mean(axis=1)
        return losses

    def slopes(self, outputs: Array, targets: Array) -> Array:
        """Of each row's loss, in each output."""
        if self.has_logits:
            slopes: Array = self.chances(outputs)[:, -self.outputs :] - targets
        else:
            slopes = (2 * (outputs - targets) if self.loss == "squared" else np.sign(outputs - targets)) / self.outputs
        return slopes


def target_array(targets: Any, rows: int) -> Array:
    try:
        array = np.asarray(targets)
        if array.dtype == object:
            array = np.array(array.tolist())
    except ValueError:
        array = np.empty((), object)
    if array.dtype.kind not in "biufUS" or array.ndim not in (1, 2):
        raise InputError("the targets must be numbers or labels, one for each row.")
    if len(array) != rows:
        raise InputError(f"there are {counted(rows, 'row')} of inputs, but {counted(len(array), 'target')}.")
    if array.dtype.kind == "f":
        numbers(array, "the targets")
    array = array.astype(str) if array.dtype.kind == "S" else array
    return array[:, 0] if array.shape[1:] == (1,) else array


def _looks_like_classes(targets: Array) -> bool:
    if targets.dtype.kind in "bU" or targets.ndim > 1:
        return targets.ndim == 1
    distinct = np.unique(targets)
    if len(distinct) == 2:
        return True
    whole = bool((distinct == np.round(distinct)).all()) and 2 < len(distinct) <= min(
        _MOST_GUESSED_CLASSES, len(targets) / 2
    )
    if whole:
        message = "the targets are %d whole numbers, and are taken as classes; --task regression takes them as amounts"
        logging.getLogger("qknit").info(message, len(distinct))
    return whole


def _log_chances(outputs: Array) -> Array:
    logits = outputs if outputs.shape[1] > 1 else np.hstack([np.zeros_like(outputs), outputs])
    logs: Array = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    return logs
