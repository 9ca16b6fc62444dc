"""The words and small formats that the options of training take.

The table of options imports this, so it must load nothing heavy.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from math import isfinite
from typing import Any, Literal, TypeAlias, get_args

from qknit.checks import choice, real_number, wrong_value

Optimizer: TypeAlias = Literal["adam", "amsgrad", "sgd", "lbfgs"]
RateSchedule: TypeAlias = Literal["decay", "constant", "cosine"]
GradientMethod: TypeAlias = Literal["reverse", "parameter-shift", "finite-differences", "spsa", "guided-spsa"]
Loss: TypeAlias = Literal["squared", "absolute", "logistic", "softmax"]
TaskName: TypeAlias = Literal["regression", "classification"]
CutregForm: TypeAlias = Literal["log", "sum"]
TermStart: TypeAlias = Literal["neutral", "subset"]

_OTHER_SPELLINGS = {
    "l-bfgs": "lbfgs",
    "shift": "parameter-shift",
    "backprop": "reverse",
    "central": "finite-differences",
    "central-differences": "finite-differences",
    "differences": "finite-differences",
}


def word_of(literal: Any) -> Callable[[str, Any], str]:
    """The check for one of a `Literal`'s words, in any case and in the spellings that other libraries use."""

    def check(keyword: str, value: Any) -> str:
        word = str(value).lower().replace("_", "-")
        return choice(keyword, _OTHER_SPELLINGS.get(word, word), get_args(literal))

    return check


def frozen_names(keyword: str, value: Any) -> tuple[str, ...]:
    """One name or several, sorted so that two runs can be compared."""
    names = value if isinstance(value, list | tuple | set) else [value]
    return tuple(sorted(str(name) for name in names))


def input_range(keyword: str, value: Any) -> tuple[float, float]:
    """From ``"0,3.14"`` or a pair of numbers."""
    takes = "LOW,HIGH, as in 0,3.14" if isinstance(value, str) else "a rising pair of numbers, such as (0, 3.14)"
    ends = value.split(",") if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise wrong_value(keyword, value, takes)
    low, high = (real_number(keyword, end, takes, isfinite) for end in ends)
    if low >= high:
        raise wrong_value(keyword, value, takes)
    return low, high


def cutreg_steps(keyword: str, value: Any) -> tuple[tuple[int, float], ...]:
    """Pairs of the epochs done and the strength from then on: from a number, a mapping or ``"0.01,10:0.0001"``."""
    takes = "a strength from 0 up, or steps such as 0.01,10:0.0001 for 0.0001 after 10 epochs"
    if not isinstance(value, str):
        takes = "a strength from 0 up, or strengths by the epochs done, such as {0: 0.01, 10: 0.0001}"
    if isinstance(value, list | tuple):
        raise wrong_value(keyword, value, takes)
    if isinstance(value, Mapping):
        steps = list(value.items())
    else:
        steps = []
        for step in str(value).split(","):
            epoch, _, strength = step.rpartition(":")
            steps.append((epoch, strength))

    strength_from: dict[int, float] = {}
    for epoch, strength in steps:
        digits = str(epoch).strip() or "0"
        if not re.fullmatch(r"[0-9]{1,9}", digits):
            raise wrong_value(keyword, value, takes)
        if int(digits) in strength_from:
            raise wrong_value(keyword, value, takes, hint=" This has two strengths for one epoch.")
        strength_from[int(digits)] = real_number(keyword, strength, takes, lambda size: size >= 0)
    return tuple(sorted(strength_from.items()))


def several_strengths(keyword: str, value: Any) -> tuple[float, ...]:
    """The strengths in a list or in ``"0,0.1,1"``. Empty for any other form, which is left to `cutreg_steps`."""
    if isinstance(value, str):
        if "," not in value or ":" in value:
            return ()
        value = value.split(",")
    if isinstance(value, Mapping) or not isinstance(value, Iterable):
        return ()
    takes = "strengths from 0 up"
    strengths = tuple(real_number(keyword, strength, takes, lambda size: size >= 0) for strength in value)
    if not strengths:
        raise wrong_value(keyword, value, takes)
    return strengths
