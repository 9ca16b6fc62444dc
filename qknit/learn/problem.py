"""All that the trainer knows of a run: a function of one vector, which is loss + strength · penalty on numbered rows.

The rows are of two kinds. A model's are rows of data, and its loss is their mean. A minimisation's are *restarts*: the
vector is then a table with one row of parameters for each, and each has a loss and a penalty of its own.
"""

from abc import ABC, abstractmethod
from math import ceil
from typing import ClassVar

from qknit.engine.arrays import Array
from qknit.learn.config import TrainingConfig
from qknit.learn.cutreg import Penalty
from qknit.learn.gradients import StepPosition
from qknit.learn.state import EpochRecord, TrainerState


class Problem(ABC):
    """What a `Trainer` minimises.

    Parameters
    ----------
    config
        The options of training.
    training_rows
        The numbers of the rows that the trainer deals out into batches.
    seed
        Of the batches' order, and of any noise.
    """

    rows_are_restarts: ClassVar[bool]
    activity: ClassVar[str]  # what the progress bar and the errors call the run
    epoch_noun: ClassVar[str]  # and one pass over the rows

    def __init__(self, config: TrainingConfig, training_rows: Array, seed: int):
        self.config = config
        self.training_rows = training_rows
        self.seed = seed
        self.epochs = config.epoch_count(len(training_rows))
        self.rows_per_step = config.rows_per_step(len(training_rows))
        self.steps_per_epoch = ceil(len(training_rows) / self.rows_per_step)
        self.total_steps = self.epochs * self.steps_per_epoch

    @abstractmethod
    def loss_and_gradient(self, vector: Array, rows: Array, step: StepPosition) -> tuple[Array | float, Array]:
        """The loss on some rows, and its gradient in the vector. Restarts that are not among the rows get zeros."""

    @abstractmethod
    def penalty(self, vector: Array, rows: Array) -> Penalty:
        """That of ``cutreg``. Its gradient is for as many of the vector's first entries as are θ."""

    @property
    @abstractmethod
    def typical_loss(self) -> float:
        """The size by which the loss is divided, so that the optimiser sees one of order 1."""

    @property
    @abstractmethod
    def learning_rate(self) -> float:
        """The size of a step, before the schedule."""

    @property
    def least_gain(self) -> float:
        """The share of the typical loss that a step must gain, or else a restart counts as converged."""
        return 0.0


class Monitor(ABC):
    """Measures the figures of a run's history."""

    @abstractmethod
    def after_epoch(self, state: TrainerState) -> tuple[TrainerState, EpochRecord]:
        """The state to go on from, and its figures, among which is "loss". It is also called at the start."""

    @abstractmethod
    def progress_note(self, record: EpochRecord) -> str:
        """A few words from such figures, to stand beside the progress bar."""
