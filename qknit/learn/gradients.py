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
from qknit.engine.arrays import Array
from qknit.learn.config import TrainingConfig
from qknit.learn.features import CotangentFunction, FeatureFunction, SimulatedFeatures
from qknit.learn.freezing import TrainedWeights
from qknit.learn.guided_spsa import GuidedSpsa
from qknit.learn.measured import MeasuredFeatures
from qknit.learn.model import QuantumModel
from qknit.learn.shift_rule import ThetaShifts
from qknit.network.terms import ZETA
from qknit.random_streams import Stream
from qknit.simulation.settings import Settings

# The step of a central difference must stand well above the noise of the values.
_DIFFERENCE_STEP_OF_DTYPE = {"complex64": 1e-2, "complex128": 1e-5}
_DIFFERENCE_STEP_WITH_SHOTS = 0.2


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


def difference_step(dtype: str, takes_shots: bool) -> float:
    """How far a central difference goes to either side."""
    return _DIFFERENCE_STEP_WITH_SHOTS if takes_shots else _DIFFERENCE_STEP_OF_DTYPE[dtype]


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
    else:
        make_features = partial(SimulatedFeatures, settings=settings)
    step_size = difference_step(settings.resources.dtype, takes_shots=bool(config.shots))
    return ByValues(model, trained, config, make_features, step_size, seed)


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
        config: TrainingConfig,
        make_features: Callable[[QuantumModel], FeatureFunction],
        step_size: float,
        seed: int,
    ):
        self.features = make_features(model)
        self._model = model
        self._trained = trained
        self._is_trained = trained.mask.angles > 0  # for each angle
        self._config = config
        self._make_features = make_features
        self._difference_step = step_size
        self._seed = seed

    def features_and_gradient(
        self, angles: Array, inputs: Array, cotangent_of: CotangentFunction, step: StepPosition
    ) -> tuple[Array, Array]:
        """The features first, as the cotangent needs them, and then the gradient by the chosen method."""
        features = self.features(angles, inputs)
        cotangent = cotangent_of(slice(None), features)
        method = self._config.gradient
        if method == "parameter-shift":
            gradient = self._parameter_shift(angles, inputs, cotangent)
        elif method == "finite-differences":
            gradient = self._finite_differences(angles, inputs, cotangent)
        elif method == "spsa":
            gradient = self._spsa(angles, inputs, cotangent, step)
        else:
            gradient = self._guided_spsa.gradient(angles, inputs, cotangent, self._generator(step), step.progress)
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
        return ThetaShifts(self._model, self._trained.parameter_names, self._make_features)

    def _finite_differences(self, angles: Array, inputs: Array, cotangent: Array) -> Array:
        gradient = np.zeros(len(angles))
        positions = np.flatnonzero(self._is_trained)
        directions = (_indicator(position, len(angles)) for position in positions.tolist())
        gradient[positions] = self._central_differences(angles, directions, inputs, cotangent)
        return gradient

    def _spsa(self, angles: Array, inputs: Array, cotangent: Array, step: StepPosition) -> Array:
        """Simultaneous perturbation: move every angle by a random sign. The mean over such moves is the gradient."""
        signs = self._generator(step).choice([-1.0, 1.0], len(angles)) * self._is_trained
        length = np.sqrt(max(1, self._is_trained.sum()))
        # The difference is taken along a unit vector, so that the whole move is one step long.
        (derivative,) = self._central_differences(angles, [signs / length], inputs, cotangent)
        gradient: Array = derivative * length * signs
        return gradient

    @cached_property
    def _guided_spsa(self) -> GuidedSpsa:
        return GuidedSpsa(self._model, self._trained, self._config, self._make_features, self._difference_step)

    def _generator(self, step: StepPosition) -> np.random.Generator:
        return np.random.default_rng([self._seed, Stream.SPSA_DIRECTIONS, step.number])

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
