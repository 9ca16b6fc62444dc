"""Which of a model's weights are trained."""

from typing import NamedTuple

import numpy as np

from qknit.errors import InputError
from qknit.learn.model import QuantumModel
from qknit.learn.weights import Weights
from qknit.wording import listing, suggestion

# The field of `Weights` that each name of the option ``freeze`` stands for.
_FIELD_OF_NAME = {
    "theta": "theta",
    "θ": "theta",
    "zeta": "zeta",
    "ζ": "zeta",
    "lambda": "lambdas",
    "λ": "lambdas",
    "head": "lambdas",
    "scale": "scale",
    "bias": "bias",
}


class TrainedWeights(NamedTuple):
    """The weights that are not frozen."""

    mask: Weights  # 1 for each number that is trained, and 0 for the others
    parameter_names: frozenset[str]  # the program's parameters among them


def trained_weights(model: QuantumModel, weights: Weights, frozen: tuple[str, ...]) -> TrainedWeights:
    """All but the frozen weights. A name that is one of the program's parameters means that, even ``theta``."""
    mask = weights.with_flat(np.ones(len(weights.flat())))
    parameters = {parameter.name: parameter for parameter in model.program.param_variables}
    for name in frozen:
        if name in parameters:
            mask.theta[parameters[name].span] = 0
        elif name in _FIELD_OF_NAME:
            getattr(mask, _FIELD_OF_NAME[name])[...] = 0
        else:
            known = list(parameters)
            known += [word for word in _FIELD_OF_NAME if word.isascii() and word not in parameters]
            raise InputError(
                f"there is no '{name}' to freeze; there are {listing(known, 20)}.{suggestion(name, known)}"
            )
    if not model.trains_lambdas:
        mask.lambdas.imag = 0  # an exact model's features are real
        if not weights.has_head:
            mask.lambdas.real = 0

    names = frozenset(name for name, parameter in parameters.items() if mask.theta[parameter.span].any())
    return TrainedWeights(mask, names)
