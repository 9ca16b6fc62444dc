"""Rows of training data. They are picked by number and scaled a batch at a time, so the table is never copied whole."""

import hashlib
import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.learn.tasks import LearningTask
from qknit.random_streams import Stream
from qknit.wording import option_setting

_ROWS_AT_ONCE = 2048  # bounds the memory of one evaluation
_WIDEST_ANGLE_RANGE = 4 * np.pi  # an input that spans more than two turns was probably not meant as an angle


class InputScaling(NamedTuple):
    """The map x → factor · x + offset, which a model applies to its inputs."""

    factor: Array  # (input entries,)
    offset: Array  # (input entries,)

    @classmethod
    def identity(cls, width: int) -> "InputScaling":
        """The scaling that leaves rows of ``width`` entries as they are."""
        return cls(np.ones(width), np.zeros(width))

    def __call__(self, inputs: Array) -> Array:
        """The scaled rows."""
        scaled: Array = inputs * self.factor + self.offset
        return scaled


def scaling_onto(bounds: tuple[float, float] | None, inputs: Array, rows: Array) -> InputScaling:
    """The scaling that takes each column's range over the given rows to ``bounds``. Without them it changes nothing."""
    lowest = np.min([inputs[chunk].min(axis=0) for chunk in chunks(rows)], axis=0)
    highest = np.max([inputs[chunk].max(axis=0) for chunk in chunks(rows)], axis=0)
    ranges = highest - lowest
    if bounds is not None:
        low, high = bounds
        factor = (high - low) / np.where(ranges > 0, ranges, np.inf)  # a constant column goes to the lower bound
        return InputScaling(factor, low - factor * lowest)

    if ranges.max(initial=0) > _WIDEST_ANGLE_RANGE:
        logging.getLogger("qknit").warning(
            "an input spans %.3g, while angles repeat every 2π; consider %s",
            ranges.max(),
            option_setting("scale_inputs", (0, 1), typed="0,1"),
        )
    return InputScaling.identity(inputs.shape[1])


class RowSplit(NamedTuple):
    """The numbers of the rows that are trained on, and of those that are held out. Both are shuffled."""

    training: Array
    validation: Array  # may be empty


def split_rows(targets: Array, task: LearningTask, validation_share: float, seed: int) -> RowSplit:
    """Hold out a share of the rows, with the same share of each class."""
    row_count = len(targets)
    shuffled = np.random.default_rng([seed, Stream.VALIDATION_SPLIT]).permutation(row_count)
    held_count = round(validation_share * row_count)
    if validation_share > 0:
        held_count = max(held_count, 1)
    held_count = min(held_count, row_count - 1)

    # The rows are lined up class by class, and the held ones are picked at even steps along that line.
    line = np.arange(row_count)
    if task.classes:
        line = np.argsort(targets[shuffled], kind="stable")
    picks = (np.arange(held_count) + 0.5) * row_count / max(held_count, 1)
    is_held = np.zeros(row_count, bool)
    is_held[line[picks.astype(int)]] = True
    return RowSplit(training=shuffled[~is_held], validation=shuffled[is_held])


def chunks(rows: Array, size: int = _ROWS_AT_ONCE) -> Iterator[Array]:
    """Consecutive parts of an array, of at most ``size`` rows each."""
    for start in range(0, len(rows), size):
        yield rows[start : start + size]


def fingerprint(*arrays: Array) -> str:
    """A hash of the arrays' bytes, by which a resumed run knows that it has the same ones."""
    digest = hashlib.sha256()
    for array in arrays:
        for chunk in chunks(array):
            digest.update(chunk.tobytes())
    return digest.hexdigest()
