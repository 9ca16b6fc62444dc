"""The part of an error bar that allows for outcomes which have not been seen.

If an outcome has the chance p, then n shots miss it altogether with the chance e^(−np). The shots then agree, their
spread is 0, and their mean is off by p times the jump to that outcome. So the variance of a mean is taken as if two
more shots had landed on the far end of its range:

    variance = s² / n + 2 (jump / n)²

where s² is the variance of the shots themselves, which the code calls their `spread`. With k rare outcomes seen, that
is an error of √(k + 2) of them. From 100 shots up, two such errors cover the truth at least 93 % of the time, whatever
p is; with 1 in place of 2 it would be 86 %. With 10 shots it is 88 %. The addition stops where s² would pass the most
that the range allows, so a fair coin gets none.

An output has many circuits, but one allowance is enough: the largest. It is added only to the variance of the
*lopsided* circuits, whose s² is under half of that most, since the noise of the others has no rare part:

    error² = max(variance from all circuits, variance from the lopsided ones + allowance)
"""

from typing import Any, NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.jit import jit

_UNSEEN_SHOTS = 2


def variance_of_unseen(lowest: Any, highest: Any, mean: Any, spread: Any, shots: Any) -> Any:
    """The addition, for shots with this range, mean and variance. The arguments may be numbers or arrays.

    >>> float(variance_of_unseen(-1, 1, mean=1, spread=0, shots=100))
    0.0008
    >>> float(variance_of_unseen(-1, 1, mean=0, spread=1, shots=100))
    0.0
    """
    jump = np.maximum(highest - mean, mean - lowest)
    room = np.maximum(0.0, (highest - lowest) ** 2 / 4 - spread)
    return np.minimum(_UNSEEN_SHOTS * (jump / shots) ** 2, room / shots)


def is_lopsided(lowest: Any, highest: Any, spread: Any) -> Any:
    """Whether shots with this range and variance mostly agree."""
    return spread < (highest - lowest) ** 2 / 8


variance_of_unseen_in_a_kernel = jit(variance_of_unseen)
is_lopsided_in_a_kernel = jit(is_lopsided)


class Variances(NamedTuple):
    """The parts of some outputs' variances, all of one shape."""

    seen: Array  # the spread of all the shots
    lopsided: Array  # the part of that from lopsided circuits
    unseen: Array  # the largest allowance

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> "Variances":
        """Those of outputs without noise."""
        return cls(*np.zeros((3, *shape)))

    def total(self) -> Array:
        """The square of the error bar."""
        total: Array = np.maximum(self.seen, self.lopsided + self.unseen)
        return total
