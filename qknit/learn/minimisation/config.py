"""The options that steer a minimisation, with their defaults."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qknit.errors import InputError
from qknit.learn.config import TrainingConfig
from qknit.wording import option_name, option_setting

_LEARNING_RATE = 0.05
_ITERATIONS = 500
_ITERATIONS_BY_SHIFTS = 100  # of shots; each of these measures the whole gradient


@dataclass(frozen=True)
class MinimisationConfig:
    """What `qknit.minimize` was asked for, beside its task."""

    training: TrainingConfig  # its epochs are the iterations, and its one batch has every row
    sign: int  # 1 to minimise, and −1 to maximise
    restarts: int
    strengths: tuple[float, ...]  # of cutreg, if several are tried side by side; each has its own restarts

    @classmethod
    def of(cls, options: Mapping[str, Any], strengths: tuple[float, ...], takes_shots: bool) -> "MinimisationConfig":
        """From options that have been checked one by one. Those that do not go together are refused."""
        gradient = options.get("gradient", "spsa" if takes_shots else "reverse")
        optimizer = options.get("optimizer", "adam" if takes_shots or gradient == "spsa" else "lbfgs")
        _refuse_conflicts(options, optimizer, gradient, takes_shots)

        iterations = _ITERATIONS_BY_SHIFTS if takes_shots and gradient != "spsa" else _ITERATIONS
        restarts = options.get("restarts", 1)
        training = TrainingConfig(
            epochs=options.get("iterations", iterations),
            batch_size=restarts * max(1, len(strengths)),
            learning_rate=options.get("learning_rate", _LEARNING_RATE),
            optimizer=optimizer,
            schedule=options.get("schedule", "decay"),
            gradient=gradient,
            freeze=options.get("freeze", ()),
            # Several strengths are factors on the rows' penalties, so the trainer's own is 1.
            cutreg=((0, 1.0),) if strengths else options.get("cutreg", ()),
            cutreg_form=options.get("cutreg_form", "log"),
        )
        return cls(training=training, sign=-1 if options.get("maximize") else 1, restarts=restarts, strengths=strengths)

    @property
    def rows(self) -> int:
        """How many searches run side by side. They lie strength by strength."""
        return self.training.batch_size


def _refuse_conflicts(options: Mapping[str, Any], optimizer: str, gradient: str, takes_shots: bool) -> None:
    spsa = option_setting("gradient", "spsa")
    if gradient == "guided-spsa":
        raise InputError(f"guided-spsa divides rows of data, which a minimisation does not have. Use {spsa}.")
    if takes_shots and gradient == "reverse":
        raise InputError(f"the reverse pass needs exact values. With shots, use {spsa} or parameter-shift.")
    if optimizer != "lbfgs":
        return
    adam = option_setting("optimizer", "adam")
    if takes_shots or gradient == "spsa":
        raise InputError(f"L-BFGS needs exact values and gradients, which shots and SPSA do not give. Use {adam}.")
    for keyword in ("learning_rate", "schedule"):
        if keyword in options:
            raise InputError(f"L-BFGS finds its own steps. Leave out {option_name(keyword)}, or add {adam}.")
