"""The scale and bias at which a model starts on new targets.

A wide circuit's own output r = Re Σ λF may be tiny, and the targets y may be in any units. So for each output,

    scale = ± std(y) / std(r)        bias = mean(y) − scale · mean(r)

with the sign of their covariance. Logits aim for a deviation of 1, around the logarithms of the classes' odds. Outputs
and targets have shape (rows, outputs).
"""

import numpy as np

from qknit.engine.arrays import Array
from qknit.learn.tasks import LearningTask
from qknit.learn.weights import Weights

_LOGIT_DEVIATION = 1.0
_LEAST_RELATIVE_DEVIATION = 0.25  # of an output's own size, so that a nearly constant one is not blown up
_PLATEAU_OUTPUT = 1e-3  # an output below this may be only noise, ...
_ONE_SIGNED = 0.7  # ... unless the mean of its signs is at least this far from 0
_ROUNDING_ERROR = 1e-12  # relative to the largest feature
_SMALLEST_DEVIATION = 1e-200  # dividing by less could overflow
_SHARE_FLOOR = 1e-3  # added to a class's share of the rows, which may be 0


def calibrated(weights: Weights, features: Array, targets: Array, task: LearningTask, trained_mask: Weights) -> Weights:
    """The weights with the scale and bias that bring the outputs to the targets' size, unless those are frozen."""
    outputs = weights.unscaled_outputs(features)
    if trained_mask.scale.any():
        weights = weights._replace(scale=_matching_scale(outputs, targets, task, np.abs(features).max()))
    if trained_mask.bias.any():
        bias = _wanted_mean(targets, task) - weights.scale * outputs.mean(axis=0)
        weights = weights._replace(bias=bias)
    return weights


def _matching_scale(outputs: Array, targets: Array, task: LearningTask, largest_feature: float) -> Array:
    root_mean_square = np.sqrt((outputs**2).mean(axis=0))
    deviation = np.maximum(outputs.std(axis=0), _LEAST_RELATIVE_DEVIATION * root_mean_square)

    # A tiny output of one sign is a long product, and worth enlarging. One of both signs is a plateau's noise.
    has_both_signs = np.abs(np.sign(outputs).mean(axis=0)) < _ONE_SIGNED
    is_tiny = np.median(np.abs(outputs), axis=0) < _PLATEAU_OUTPUT
    deviation = np.where(has_both_signs & is_tiny, 1.0, deviation)

    # Where the output or the target does not vary there is nothing to match, and the size of the scale stays 1.
    wanted_deviation = _LOGIT_DEVIATION if task.has_logits else targets.std(axis=0)
    output_varies = (deviation > _ROUNDING_ERROR * largest_feature) & (deviation > _SMALLEST_DEVIATION)
    can_match = output_varies & (wanted_deviation > 0)
    size = np.divide(wanted_deviation, deviation, out=np.ones(len(deviation)), where=can_match)

    covariance = ((outputs - outputs.mean(axis=0)) * (targets - targets.mean(axis=0))).sum(axis=0)
    return np.where(covariance < 0, -size, size)


def _wanted_mean(targets: Array, task: LearningTask) -> Array:
    """The constant outputs that fit the targets best."""
    mean: Array = targets.mean(axis=0)
    if not task.has_logits:
        return mean
    logits: Array = np.log(mean + _SHARE_FLOOR)
    if task.outputs == 1:  # it is the second class's logit less the first's
        logits = logits - np.log(1 - mean + _SHARE_FLOOR)
    return logits
