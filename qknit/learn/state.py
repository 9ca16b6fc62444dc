"""Everything that a model is, trained or not. The records are immutable, so none is ever caught half-updated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.kak import Kak
from qknit.circuit.observables import Observable
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.formats.datasets import Columns
from qknit.learn.data import InputScaling
from qknit.learn.exact import ExactModel
from qknit.learn.lbfgs import LbfgsState
from qknit.learn.model import QuantumModel
from qknit.learn.optimisers import MOMENT_COUNT
from qknit.learn.reduced import ReducedModel
from qknit.learn.tasks import LearningTask
from qknit.learn.weights import Weights

# The figures of one epoch by name, as `qknit.Model.history` describes them.
EpochRecord: TypeAlias = dict[str, Any]


class TrainerState(NamedTuple):
    """All that training needs in order to go on from a step. A model's vectors are laid out as `Weights.flat` is."""

    vector: Array  # the weights
    step_units: Array  # the change in each weight that counts as much as a radian in an angle; 0 for a frozen one
    moments: Array  # (MOMENT_COUNT, weights): the optimiser's memory
    best_vector: Array  # the weights after the epoch with the lowest loss
    healthy_vector: Array  # each block's angles as they were when its factor was largest
    gradient: Array  # of the latest step
    step: int = 0  # the steps taken, over all epochs
    epoch_loss: float = 0.0  # summed over the rows of this epoch so far
    history: tuple[EpochRecord, ...] = ()  # the start, and then each epoch
    step_loss: Array | float = 0.0  # of the latest step; restarts have one each
    lbfgs: LbfgsState | None = None  # what L-BFGS remembers of each restart

    @classmethod
    def at(cls, vector: Array, step_units: Array) -> "TrainerState":
        """Before the first step."""
        return cls(
            vector=vector,
            step_units=step_units,
            moments=np.zeros((MOMENT_COUNT, len(vector))),
            best_vector=vector,
            healthy_vector=vector,
            gradient=np.zeros(len(vector)),
        )

    @property
    def has_converged(self) -> bool:
        """Whether L-BFGS can gain no more in any restart."""
        return self.lbfgs is not None and bool(self.lbfgs.has_converged.all())

    @property
    def epochs_done(self) -> int:
        """The number of finished epochs."""
        return max(0, len(self.history) - 1)


@dataclass(frozen=True)
class ModelState:
    """What a `qknit.Model` holds, and a checkpoint stores."""

    model: QuantumModel
    weights: Weights
    scaling: InputScaling
    task: LearningTask | None = None  # None until it has been trained
    columns: Columns = field(default_factory=Columns)  # of the table that it was trained on
    trainer_state: TrainerState | None = None  # None until it has been trained
    run_signature: Mapping[str, Any] = field(default_factory=dict)  # what a resumed run must agree on

    def predictions(self, outputs: Array) -> Array:
        """From outputs of shape (rows, outputs) to a classifier's labels, or to values without an axis of one."""
        if self.task is not None and self.task.classes:
            return self.task.labels(outputs)
        if outputs.shape[1] == 1:
            return outputs[:, 0]
        return outputs


def make_model(
    program: Program, observables: Mapping[str, Observable], terms: int | None, cut_forms: Sequence[Kak] = ()
) -> QuantumModel:
    """The model that the option ``terms`` asks for. This is the one place that chooses between the two kinds."""
    if terms is None:
        return ExactModel(program, observables)
    return ReducedModel.of(program, observables, terms, cut_forms)
