"""The keywords that steer training."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from qknit.errors import InputError


@dataclass(frozen=True)
class TrainingConfig:
    """Everything that decides where training ends. A resumed run must agree on all of it but the epochs."""

    epochs: int | None = None
    batch_size: int = 32
    learning_rate: float | None = None
    optimizer: str = "adam"
    schedule: str = "decay"
    gradient: str = "reverse"
    loss: str | None = None
    task: str | None = None
    validation: float = 0.1
    patience: int | None = None
    freeze: tuple[str, ...] = ()
    cutreg: tuple[tuple[int, float], ...] = ()  # (the epochs done, the strength from then on)
    cutreg_form: str = "log"
    rollback: bool = False
    scale_inputs: tuple[float, float] | None = None
    rows: int | None = None
    start: str | None = None
    shots: int | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "TrainingConfig":
        given = {entry.name: options[entry.name] for entry in fields(cls) if options.get(entry.name) is not None}
        if "shots" in given:
            given.setdefault("gradient", "parameter-shift")
        recipe = cls(**given)
        if recipe.shots and (recipe.gradient == "reverse" or recipe.optimizer == "lbfgs"):
            raise InputError(
                "the reverse pass and L-BFGS need exact values. With shots, use parameter-shift or spsa, and adam."
            )
        if options.get("device") is not None and not recipe.shots:
            raise InputError("a device needs shots=N, the shots for each value.")
        return recipe

    def strength(self, epoch: int) -> float:
        return next((strength for start, strength in reversed(self.cutreg) if epoch >= start), 0.0)
