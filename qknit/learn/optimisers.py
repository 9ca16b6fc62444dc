"""Update rules and schedules of the learning rate.

Adam (Kingma and Ba, arXiv:1412.6980) keeps running means m of the gradient g and v of its square, and after t steps
moves by

    [m / (1 − β₁ᵗ)] / (√[v / (1 − β₂ᵗ)] + ε)

AMSGrad (Reddi, Kale and Kumar, arXiv:1904.09237) takes the largest v so far in place of v. The rules work in units in
which every weight is about as sensitive as an angle; see `TrainerState.step_units`.
"""

from collections.abc import Callable
from math import cos, pi
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.learn.choices import Optimizer, RateSchedule

# An optimiser's moments have shape (MOMENT_COUNT, weights), with these rows. Checkpoints store them so.
MEAN = 0
MEAN_SQUARE = 1
LARGEST_MEAN_SQUARE = 2
MOMENT_COUNT = 3

# β₁ and β₂. Their complements are written out, because 1 - 0.9 rounds to another number than 0.1.
_MEAN_KEPT = 0.9
_MEAN_RENEWED = 0.1
_SQUARE_KEPT = 0.999
_SQUARE_RENEWED = 0.001
_EPSILON = 1e-8

_WARM_UP_STEPS = 20
_DECAY_STEPS = 300
_LBFGS_ITERATIONS = 25


class Descent(NamedTuple):
    """What an update rule makes of a gradient."""

    move: Array  # (weights,): what to subtract at a learning rate of 1
    moments: Array  # (MOMENT_COUNT, weights): for the next step


def rate_factor(schedule: RateSchedule, step: int, total_steps: int) -> float:
    """The share of the learning rate that a step takes.

    ``decay`` does not depend on the total, so that a finished run can be taken further.
    """
    if schedule == "constant":
        return 1.0
    warm_up = min(1.0, (step + 1) / _WARM_UP_STEPS)
    if schedule == "cosine":
        return warm_up * ((1 + cos(pi * step / total_steps)) / 2)
    return float(warm_up * (1 + step / _DECAY_STEPS) ** -0.5)


def descent(optimizer: Optimizer, gradient: Array, moments: Array, step: int) -> Descent:
    """One step of SGD, Adam or AMSGrad. Steps count from 0."""
    if optimizer == "sgd":
        return Descent(gradient, moments)
    mean = _MEAN_KEPT * moments[MEAN] + _MEAN_RENEWED * gradient
    mean_square = _SQUARE_KEPT * moments[MEAN_SQUARE] + _SQUARE_RENEWED * gradient**2
    largest_mean_square = np.maximum(moments[LARGEST_MEAN_SQUARE], mean_square)
    square = largest_mean_square if optimizer == "amsgrad" else mean_square

    # The running means start at zero, which these divisions make up for.
    unbiased_mean = mean / (1 - _MEAN_KEPT ** (step + 1))
    unbiased_square = square / (1 - _SQUARE_KEPT ** (step + 1))
    move = unbiased_mean / (np.sqrt(unbiased_square) + _EPSILON)
    return Descent(move, np.array([mean, mean_square, largest_mean_square]))


def lbfgs(value_and_gradient: Callable[[Array], tuple[float, Array]], start: Array) -> Array:
    """Where a fixed number of iterations of L-BFGS lead. Each call starts afresh, so a resumed run repeats exactly."""
    from scipy.optimize import minimize

    options = {"maxiter": _LBFGS_ITERATIONS, "maxcor": _LBFGS_ITERATIONS, "ftol": 0, "gtol": 1e-12}
    found: Array = minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", options=options).x
    return found
