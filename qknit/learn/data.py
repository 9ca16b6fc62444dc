"""Training data, split and scaled a batch at a time so that it is never copied whole."""

import hashlib
import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.learn.targets import LearningTask

CHUNK_ROWS = 2048


class Scaling(NamedTuple):
    """Inputs are multiplied by ``factor``, and then ``offset`` is added."""

    factor: Array
    offset: Array

    @classmethod
    def onto(cls, bounds: tuple[float, float] | None, inputs: Array, rows: Array) -> "Scaling":
        """Takes each column's range over the given rows to ``bounds``; without them, it changes nothing."""
        ends = np.array([(inputs[part].min(axis=0), inputs[part].max(axis=0)) for part in chunks(rows)])
        low, width = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0) - ends[:, 0].min(axis=0)
        if bounds is not None:
            factor = (bounds[1] - bounds[0]) / np.where(width > 0, width, np.inf)
            return cls(factor, bounds[0] - factor * low)
        if width.max(initial=0) > 4 * np.pi:
            message = "an input spans %.3g, while angles repeat every 2π; consider --scale-inputs 0,1"
            logging.getLogger("qknit").warning(message, width.max())
        return cls.none(inputs.shape[1])

    @classmethod
    def none(cls, width: int) -> "Scaling":
        return cls(np.ones(width), np.zeros(width))

    def __call__(self, inputs: Array) -> Array:
        scaled: Array = inputs * self.factor + self.offset
        return scaled


class Dataset(NamedTuple):
    inputs: Array
    targets: Array
    task: LearningTask
    scaling: Scaling
    training: Array  # row numbers, shuffled
    validation: Array
    loss_unit: float = 1.0  # losses are reported as multiples of this

    def batch(self, rows: Array) -> tuple[Array, Array]:
        return self.scaling(self.inputs[rows]), self.task.encode(self.targets[rows])


def split(targets: Array, task: LearningTask, share: float, seed: int) -> tuple[Array, Array]:
    """Rows for training and for validation, with each class shared out evenly."""
    order = np.random.default_rng([seed, 6]).permutation(len(targets))
    held = min(len(order) - 1, max(round(share * len(order)), int(share > 0)))
    places = np.argsort(targets[order], kind="stable") if task.classes else np.arange(len(order))
    is_held = np.zeros(len(order), bool)
    is_held[places[((np.arange(held) + 0.5) * len(order) / max(held, 1)).astype(int)]] = True
    return order[~is_held], order[is_held]


def chunks(rows: Array, size: int = CHUNK_ROWS) -> Iterator[Array]:
    return (rows[start : start + size] for start in range(0, len(rows), size))


def fingerprint(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        for start in range(0, len(array), CHUNK_ROWS):
            digest.update(array[start : start + CHUNK_ROWS].tobytes())
    return digest.hexdigest()
