"""The options that steer training, with their defaults."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from math import ceil
from typing import Any

from qknit.errors import InputError
from qknit.learn.choices import CutregForm, GradientMethod, Loss, Optimizer, RateSchedule, TaskName, TermStart
from qknit.wording import option_name, option_setting

# By default a run has enough epochs for about this many steps, within these bounds.
_DEFAULT_STEPS = 600
_LEAST_DEFAULT_EPOCHS = 20
_MOST_DEFAULT_EPOCHS = 200

_DEFAULT_LEARNING_RATE = 0.01
_QUBITS_AT_FULL_RATE = 64


@dataclass(frozen=True)
class TrainingConfig:
    """The options that decide where training ends, as `qknit.Model.fit` describes them.

    A resumed run must agree on all but the epochs, so a new field also needs a key in `checkpoint.run_signature`.
    """

    epochs: int | None = None  # None to choose by the number of rows
    batch_size: int = 32
    learning_rate: float | None = None  # None to choose by the number of qubits
    optimizer: Optimizer = "adam"
    schedule: RateSchedule = "decay"
    gradient: GradientMethod = "reverse"
    loss: Loss | None = None  # None for the one that suits the task
    task: TaskName | None = None  # None to tell from the targets
    validation: float = 0.1  # the share of the rows that is held out
    patience: int | None = None  # the epochs without a gain after which training stops
    freeze: tuple[str, ...] = ()  # the names of the weights that are not trained
    cutreg: tuple[tuple[int, float], ...] = ()  # pairs of the epochs done and the strength from then on, in order
    cutreg_form: CutregForm = "log"
    rollback: bool = False  # whether a block whose factor collapses goes back to its best angles
    scale_inputs: tuple[float, float] | None = None  # the range onto which each column is mapped
    rows: int | None = None  # how many to draw, for imitation
    start: TermStart | None = None  # None to let the objective choose
    shots: int | None = None  # for each value; None for exact values
    tau: float = 0.5  # of guided SPSA: the share of a batch that goes by the shift rule
    damping: float = 1.0  # of guided SPSA: the bound on the other rows' Jacobians, as a share of those rows' mean

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "TrainingConfig":
        """From options that have been checked one by one. Those that do not go together are refused."""
        given = {field.name: options[field.name] for field in fields(cls) if field.name in options}
        if "shots" in given:
            given.setdefault("gradient", "parameter-shift")
        config = cls(**given)

        if config.shots and (config.gradient == "reverse" or config.optimizer == "lbfgs"):
            raise InputError(
                f"the reverse pass and L-BFGS need exact values. With {option_name('shots')}, use parameter-shift or "
                "spsa, and adam."
            )
        if "device" in options and not config.shots:
            raise InputError(f"a device needs {option_setting('shots', 'N')}, the shots for each value.")
        for keyword in ("tau", "damping"):
            if keyword in options and config.gradient != "guided-spsa":
                raise InputError(f"{option_name(keyword)} belongs to {option_setting('gradient', 'guided-spsa')}.")
        return config

    def batch_count(self, training_rows: int) -> int:
        """How many batches of ``batch_size`` the rows make."""
        return ceil(training_rows / self.batch_size)

    def rows_per_step(self, training_rows: int) -> int:
        """A batch; or all the rows for L-BFGS, whose line search needs the same function throughout."""
        if self.optimizer == "lbfgs":
            return training_rows
        return self.batch_size

    def epoch_count(self, training_rows: int) -> int:
        """The epochs that were asked for, or by default more of them for fewer rows."""
        if self.epochs is not None:
            return self.epochs
        if self.optimizer == "lbfgs":
            return _LEAST_DEFAULT_EPOCHS
        epochs = _DEFAULT_STEPS // self.batch_count(training_rows)
        return max(_LEAST_DEFAULT_EPOCHS, min(_MOST_DEFAULT_EPOCHS, epochs))

    def learning_rate_for(self, qubits: int) -> float:
        """The learning rate that was asked for, or by default a lower one for a wide circuit."""
        if self.learning_rate is not None:
            return self.learning_rate
        # Adam moves every angle at once, and a product over n qubits feels all of them.
        share = min(1.0, _QUBITS_AT_FULL_RATE / qubits)
        return float(_DEFAULT_LEARNING_RATE * share**0.5)

    @property
    def has_cutreg(self) -> bool:
        """Whether the sampling overhead is ever penalised."""
        return any(strength > 0 for _, strength in self.cutreg)

    def cutreg_changes_from(self, epochs_done: int) -> bool:
        """Whether a new strength is still to come."""
        return any(first_epoch >= epochs_done for first_epoch, _ in self.cutreg)

    def cutreg_strength(self, epochs_done: int) -> float:
        """The weight of the penalty on the sampling overhead, after so many epochs."""
        for first_epoch, strength in reversed(self.cutreg):
            if epochs_done >= first_epoch:
                return strength
        return 0.0
