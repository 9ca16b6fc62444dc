"""The keywords that steer training."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from math import isfinite
from typing import Any, TypedDict

from qknit.api.config import CommonOptions, check_keywords
from qknit.circuit.bindings import Params
from qknit.errors import InputError, choice, real_number, whole_number
from qknit.formats.files import PathLike

OPTIMIZERS = ("adam", "amsgrad", "sgd", "lbfgs")
SCHEDULES = ("decay", "constant", "cosine")
GRADIENTS = ("reverse", "parameter-shift", "finite-differences", "spsa", "guided-spsa")
_OTHER_SPELLINGS = {
    "l-bfgs": "lbfgs",
    "shift": "parameter-shift",
    "backprop": "reverse",
    **dict.fromkeys(("central", "central-differences", "differences"), "finite-differences"),
}


class ModelOptions(CommonOptions, total=False):
    params: Params
    trainable_cuts: bool


class FitOptions(TypedDict, total=False):
    epochs: int | None
    batch_size: int | None
    learning_rate: float | None
    optimizer: str | None
    schedule: str | None
    gradient: str | None
    loss: str | None
    task: str | None
    validation: float | None
    patience: int | None
    freeze: str | Sequence[str] | None
    cutreg: float | str | Mapping[int, float] | None
    cutreg_form: str | None
    rollback: bool
    scale_inputs: str | tuple[float, float] | None
    rows: int | None
    start: str | None
    checkpoint: PathLike | None
    shots: int | None
    device: Any
    resume: bool
    plot: PathLike | None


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
        check_keywords(options, list(FitOptions.__annotations__))
        given = {entry.name: options[entry.name] for entry in fields(cls) if options.get(entry.name) is not None}
        if "shots" in given:
            given.setdefault("gradient", "parameter-shift")
        recipe = cls(**{name: _checked(name, value) for name, value in given.items()})
        if recipe.shots and (recipe.gradient == "reverse" or recipe.optimizer == "lbfgs"):
            raise InputError(
                "the reverse pass and L-BFGS need exact values. With shots, use parameter-shift or spsa, and adam."
            )
        if options.get("device") is not None and not recipe.shots:
            raise InputError("a device needs shots=N, the shots for each value.")
        return recipe

    def strength(self, epoch: int) -> float:
        return next((strength for start, strength in reversed(self.cutreg) if epoch >= start), 0.0)


def _checked(name: str, value: Any) -> Any:
    words = {
        "optimizer": OPTIMIZERS,
        "schedule": SCHEDULES,
        "gradient": GRADIENTS,
        "cutreg_form": ("log", "sum"),
        "start": ("neutral", "subset"),
    }
    if name in words:
        word = str(value).lower().replace("_", "-")
        return choice(name, _OTHER_SPELLINGS.get(word, word), words[name])
    if name in ("epochs", "batch_size", "patience", "rows", "shots"):
        return whole_number(name, value, least=int(name != "epochs"))
    if name == "learning_rate":
        return real_number(name, value, "a number above 0", lambda rate: rate > 0)
    if name == "validation":
        return real_number(name, value, "a fraction from 0 to below 1", lambda share: 0 <= share < 1)
    if name == "freeze":
        return tuple(sorted(map(str, value if isinstance(value, list | tuple | set) else [value])))
    if name == "cutreg":
        return _strengths(value)
    if name == "scale_inputs":
        ends = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else ()
        bounds = tuple(real_number(name, end, "LOW,HIGH, as in 0,3.14", isfinite) for end in ends)
        if len(bounds) != 2 or bounds[0] >= bounds[1]:
            raise InputError(f"scale_inputs is {value!r}; it takes LOW,HIGH, as in 0,3.14.")
        return bounds
    return value


def _strengths(value: Any) -> tuple[tuple[int, float], ...]:
    takes = "a strength from 0 up, or steps such as 0.01,10:0.0001 for 0.0001 after 10 epochs"
    steps = (
        value.items() if isinstance(value, Mapping) else [part.rpartition(":")[::2] for part in str(value).split(",")]
    )
    if not all(re.fullmatch(r"\s*[0-9]{0,9}\s*", str(start)) for start, _ in steps):
        raise InputError(f"cutreg is {value!r}; it takes {takes}.")
    by_epoch = {
        int(str(start).strip() or 0): real_number("cutreg", size, takes, lambda x: x >= 0) for start, size in steps
    }
    if len(by_epoch) < len(steps):
        raise InputError(f"cutreg is {value!r}, which has two strengths for one epoch; it takes {takes}.")
    return tuple(sorted(by_epoch.items()))
