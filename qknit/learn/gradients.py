"""The ways to a loss's gradient in a model's angles: the reverse pass, and those that need only values, as on a device.

By the chain rule, that gradient is the gradient of

    g(angles) = Re Σ cotangent · features(angles)

where the cotangent is the loss's derivative by each feature, and is held fixed. Both have shape (rows, observables,
terms).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from math import pi
from typing import NamedTuple

import numpy as np

from qknit.devices.interface import Device
from qknit.engine.arrays import LEAST_DIVISOR, Array
from qknit.learn.choices import GradientMethod
from qknit.learn.config import TrainingConfig
from qknit.learn.features import CotangentFunction, FeatureFunction, SimulatedFeatures
from qknit.learn.freezing import TrainedWeights
from qknit.learn.measured import MeasuredFeatures
from qknit.learn.model import QuantumModel
from qknit.learn.shift_rule import ThetaShifts
from qknit.network.terms import ZETA
from qknit.random_streams import Stream
from qknit.simulation.settings import Settings

# The step of a central difference must stand well above the noise of the values.
_DIFFERENCE_STEP_OF_DTYPE = {"complex64": 1e-2, "complex128": 1e-5}
_DIFFERENCE_STEP_WITH_SHOTS = 0.2

# Guided SPSA.
_GUIDE_SHARE = 0.5  # of a batch, which goes by the shift rule
_GUIDED_DAMPING = 0.5  # the length of the rest's gradient, row for row, as a share of the guide's
_FIRST_DIRECTIONS_PER_ANGLE = 0.1
_ADDED_DIRECTIONS_PER_ANGLE = 0.4  # by the end of training


class StepPosition(NamedTuple):
    """Where a step lies in its training run."""

    number: int  # from 0; it seeds the step's random draws, so that a resumed run repeats them
    progress: float  # from 0 at the first step towards 1 at the last


class Differentiator(ABC):
    """Gives a model's features, alone or with a gradient."""

    features: FeatureFunction

    @abstractmethod
    def features_and_gradient(
        self, angles: Array, inputs: Array, cotangent_of: CotangentFunction, step: StepPosition
    ) -> tuple[Array, Array]:
        """The features of the rows, and the gradient of g, which has the shape of ``angles``."""


def make_differentiator(
    model: QuantumModel,
    trained: TrainedWeights,
    config: TrainingConfig,
    settings: Settings,
    device: Device | None,
    seed: int,
) -> Differentiator:
    """The differentiator that the options ``gradient`` and ``shots`` ask for."""
    if config.gradient == "reverse":
        return ByReversePass(model, trained, settings)

    make_features: Callable[[QuantumModel], FeatureFunction]
    if config.shots:
        make_features = partial(MeasuredFeatures, settings=settings, shots=config.shots, device=device, seed=seed)
        difference_step = _DIFFERENCE_STEP_WITH_SHOTS
    else:
        make_features = partial(SimulatedFeatures, settings=settings)
        difference_step = _DIFFERENCE_STEP_OF_DTYPE[settings.resources.dtype]
    return ByValues(model, trained, config.gradient, make_features, difference_step, seed)


class ByReversePass(Differentiator):
    """The exact gradient from one forward and one reverse pass of the contraction."""

    features: SimulatedFeatures

    def __init__(self, model: QuantumModel, trained: TrainedWeights, settings: Settings):
        differentiable = trained.parameter_names
        if trained.mask.zeta.any():
            differentiable |= {ZETA}
        self.features = SimulatedFeatures(model, settings, differentiable)

    def features_and_gradient(
        self, angles: Array, inputs: Array, cotangent_of: CotangentFunction, step: StepPosition
    ) -> tuple[Array, Array]:
        """Both from the same pass."""
        gradient = self.features.gradient(angles, inputs, cotangent_of)
        return gradient.values, gradient.params


class ByValues(Differentiator):
    """A gradient from the features at other angles nearby.

    ``make_features`` gives a model's feature function, whether exact or from shots.
    """

    def __init__(
        self,
        model: QuantumModel,
        trained: TrainedWeights,
        method: GradientMethod,
        make_features: Callable[[QuantumModel], FeatureFunction],
        difference_step: float,
        seed: int,
    ):
        self.features = make_features(model)
        self._model = model
        self._trained_names = trained.parameter_names
        self._is_trained = trained.mask.angles > 0  # for each angle
        self._method = method
        self._make_features = make_features
        self._difference_step = difference_step
        self._seed = seed

    def features_and_gradient(
        self, angles: Array, inputs: Array, cotangent_of: CotangentFunction, step: StepPosition
    ) -> tuple[Array, Array]:
        """The features first, as the cotangent needs them, and then the gradient by the chosen method."""
        features = self.features(angles, inputs)
        cotangent = cotangent_of(slice(None), features)
        if self._method == "parameter-shift":
            gradient = self._parameter_shift(angles, inputs, cotangent)
        elif self._method == "finite-differences":
            gradient = self._finite_differences(angles, inputs, cotangent)
        elif self._method == "spsa":
            gradient = self._spsa(angles, inputs, cotangent, step, direction_count=1)
        else:
            gradient = self._guided_spsa(angles, inputs, cotangent, step)
        return features, gradient

    def _parameter_shift(self, angles: Array, inputs: Array, cotangent: Array) -> Array:
        gradient = self._theta_shifts.gradient(angles, inputs, cotangent)

        # A feature depends on each ζ through exp(±iπζ), so its derivative is π/2 · [F(ζ + ½) − F(ζ − ½)]. It depends on
        # no other term's ζ, so one partition gate is shifted in all the terms at once.
        zeta_positions = np.arange(self._model.theta_size, len(angles)).reshape(self._model.terms, -1)
        shifted = [positions for positions in zeta_positions.T if self._is_trained[positions].any()]
        moves = (0.5 * _indicator(positions, len(angles)) for positions in shifted)
        for positions, change in zip(shifted, self._changes(angles, moves, inputs), strict=True):
            gradient[positions] = pi / 2 * (change * cotangent).real.sum(axis=(0, 1))
        trained_gradient: Array = gradient * self._is_trained
        return trained_gradient

    @cached_property
    def _theta_shifts(self) -> ThetaShifts:
        return ThetaShifts(self._model, self._trained_names, self._make_features)

    def _finite_differences(self, angles: Array, inputs: Array, cotangent: Array) -> Array:
        gradient = np.zeros(len(angles))
        positions = np.flatnonzero(self._is_trained)
        directions = (_indicator(position, len(angles)) for position in positions.tolist())
        gradient[positions] = self._central_differences(angles, directions, inputs, cotangent)
        return gradient

    def _spsa(self, angles: Array, inputs: Array, cotangent: Array, step: StepPosition, direction_count: int) -> Array:
        """Simultaneous perturbation: move every angle by a random sign. The mean over directions is the gradient."""
        generator = np.random.default_rng([self._seed, Stream.SPSA_DIRECTIONS, step.number])
        directions = generator.choice([-1.0, 1.0], (direction_count, len(angles))) * self._is_trained
        length = np.sqrt(max(1, self._is_trained.sum()))
        # The difference is taken along a unit vector, so that the whole move is one step long.
        derivatives = self._central_differences(angles, directions / length, inputs, cotangent) * length
        mean: Array = derivatives @ directions / direction_count
        return mean

    def _guided_spsa(self, angles: Array, inputs: Array, cotangent: Array, step: StepPosition) -> Array:
        """Some rows by the shift rule, and the rest by SPSA, scaled to match.

        This simplifies Periyasamy et al., arXiv:2404.15751, who bound each row's Jacobian and end with more directions.
        Here the SPSA rows' summed gradient is scaled as a whole.
        """
        guide_rows = max(1, round(len(inputs) * _GUIDE_SHARE))
        other_rows = len(inputs) - guide_rows
        guide = self._parameter_shift(angles, inputs[:guide_rows], cotangent[:guide_rows])
        if other_rows == 0:
            return guide

        directions_per_angle = _FIRST_DIRECTIONS_PER_ANGLE + _ADDED_DIRECTIONS_PER_ANGLE * step.progress
        direction_count = max(1, round(self._is_trained.sum() * directions_per_angle))
        rough = self._spsa(angles, inputs[guide_rows:], cotangent[guide_rows:], step, direction_count)

        wanted_length = _GUIDED_DAMPING * np.linalg.norm(guide) * other_rows / guide_rows
        rough_length = max(float(np.linalg.norm(rough)), LEAST_DIVISOR)  # it may be zero
        gradient: Array = guide + rough * wanted_length / rough_length
        return gradient

    def _central_differences(
        self, angles: Array, directions: Iterable[Array], inputs: Array, cotangent: Array
    ) -> Array:
        """The derivative of g along each of some unit vectors."""
        moves = (self._difference_step * direction for direction in directions)
        changes = self._changes(angles, moves, inputs)
        return np.array([(change * cotangent).real.sum() / (2 * self._difference_step) for change in changes])

    def _changes(self, angles: Array, moves: Iterable[Array], inputs: Array) -> Iterator[Array]:
        """For each move, the features at the angles plus it, less those at the angles minus it."""
        features = self.features.at_each((angles + sign * move, inputs) for move in moves for sign in (1, -1))
        for ahead in features:
            yield ahead - next(features)


def _indicator(positions: Array | int, size: int) -> Array:
    """A vector with 1 at these positions, and 0 elsewhere."""
    vector = np.zeros(size)
    vector[positions] = 1
    return vector
