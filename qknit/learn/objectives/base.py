"""The interface of an objective: a function of a model's weights, which is a mean over numbered rows of inputs.

Nothing here assumes targets or held-out rows. An objective without data has a single row of inputs.
"""

from abc import ABC, abstractmethod

from qknit.engine.arrays import Array
from qknit.learn.features import FeatureFunction
from qknit.learn.gradients import Differentiator, StepPosition
from qknit.learn.state import ModelState
from qknit.learn.weights import Weights


class Objective(ABC):
    """What a training run minimises."""

    training_rows: Array  # the numbers of the rows that the trainer deals out into batches
    keeps_best_epoch: bool = False  # whether a run ends with the weights of its best epoch, even without patience

    # What each step and each epoch need.

    @abstractmethod
    def loss_and_gradient(
        self, differentiator: Differentiator, weights: Weights, rows: Array, step: StepPosition
    ) -> tuple[float, Array]:
        """The mean loss over some rows, and its gradient, laid out as `Weights.flat` is."""

    @abstractmethod
    def training_loss(self, features: FeatureFunction, weights: Weights) -> float:
        """The mean loss over all the training rows."""

    def validation_figures(self, features: FeatureFunction, weights: Weights) -> dict[str, float]:
        """Figures for the history from held-out rows, if there are any. A "validation_loss" decides the best epoch."""
        return {}

    @abstractmethod
    def inputs(self, rows: Array) -> Array:
        """The inputs of some rows as the circuit takes them, of shape (rows, input entries)."""

    # What setting a run up needs. The defaults take the model as it stands.

    def adapted(self, state: ModelState) -> ModelState:
        """The model with the observables, outputs and scaling of inputs that this objective needs."""
        return state

    def starting_weights(self, state: ModelState, features: FeatureFunction, trained_mask: Weights) -> Weights:
        """Where an adapted model starts, if its task is new to it."""
        return state.weights

    def typical_loss(self) -> float:
        """The size by which the loss is divided, so that the optimiser sees one of order 1."""
        return 1.0

    def typical_outputs(self) -> Array | float:
        """How much each output is meant to vary, which is the unit in which its bias is trained."""
        return 1.0

    @abstractmethod
    def fingerprint(self) -> str:
        """A hash of the data, which a resumed run must repeat."""
