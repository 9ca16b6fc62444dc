"""A model's features by contraction, and their gradient by the reverse pass.

An observable is a weighted sum of Pauli terms, M = Σₚ wₚ P. Each distinct Pauli term is one network, so

    features[row, observable, term] = Σₚ wₚ values[row, p, term]

A *cotangent* has the shape of the features, and the gradient that is taken is that of Re Σ cotangent · features.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Protocol, TypeAlias

import numpy as np

from qknit.circuit.observables import ObservableSums
from qknit.engine.arrays import Array
from qknit.learn.model import PauliMeasurement, QuantumModel
from qknit.simulation.evaluator import Evaluator, Gradient
from qknit.simulation.settings import Settings

# From a slice of the rows, and the features of those rows, to their cotangent.
CotangentFunction: TypeAlias = Callable[[slice, Array], Array]


class FeatureFunction(Protocol):
    """A model's features, exactly or from shots."""

    def __call__(self, angles: Array, inputs: Array) -> Array:
        """From its angles, and inputs of shape (rows, entries), to features of shape (rows, observables, terms)."""

    def at_each(self, points: Iterable[tuple[Array, Array]]) -> Iterator[Array]:
        """The features at several pairs of angles and inputs, whose circuits a device gets in one round."""


class SimulatedFeatures:
    """The exact features of a model. Its networks are planned at the first use.

    ``differentiable`` names the parameters and inputs whose gradient will be asked for, with `qknit.network.terms.ZETA`
    for ζ. None leaves the reverse pass out.
    """

    def __init__(self, model: QuantumModel, settings: Settings, differentiable: frozenset[str] | None = None):
        self.model = model
        self._settings = settings
        self._differentiable = differentiable
        self._sums = ObservableSums(model.observables)
        # Without partition gates all terms are alike, and the networks give just one of them.
        self._terms_differ = model.slots > 0

    @cached_property
    def evaluator(self) -> Evaluator:
        """The planned networks, one for each distinct Pauli term."""
        measurements = [PauliMeasurement(pauli_term) for pauli_term in self._sums.pauli_terms]
        add_networks = partial(self.model.add_networks, measurements)
        return Evaluator(add_networks, self._settings, self.model.program.source, self._differentiable)

    def __call__(self, angles: Array, inputs: Array) -> Array:
        """The features: complex, of shape (rows, observables, terms)."""
        return self._features_from(self.evaluator(angles, inputs))

    def at_each(self, points: Iterable[tuple[Array, Array]]) -> Iterator[Array]:
        """The features at one pair of angles and inputs after another."""
        return (self(angles, inputs) for angles, inputs in points)

    def gradient(
        self, angles: Array, inputs: Array, cotangent_of: CotangentFunction, of_inputs: bool = False
    ) -> Gradient:
        """The features, and their gradient in the angles.

        The cotangent of a loss depends on the features themselves. The kernel asks for it between the forward and the
        reverse pass of a few rows, while their tensors are still in the cache, so the forward pass is made only once.
        """
        # A contraction in slices never holds a whole value before its reverse pass, so the values must come first.
        whole_cotangent = None
        if not self.evaluator.planned.compiled.cotangent_sees_outputs:
            whole_cotangent = cotangent_of(slice(None), self(angles, inputs))

        def cotangent_of_values(rows: slice, values: Array) -> Array:
            if whole_cotangent is not None:
                return self._value_cotangent(whole_cotangent[rows])
            return self._value_cotangent(cotangent_of(rows, self._features_from(values)))

        gradient = self.evaluator.gradient(angles, inputs, cotangent_of_values, of_inputs)
        return gradient._replace(values=self._features_from(gradient.values))

    def _features_from(self, values: Array) -> Array:
        """From the networks' values, of shape (rows, Pauli terms × terms), to the features."""
        by_pauli_term = values.reshape(len(values), len(self._sums.pauli_terms), -1)
        # The sums run over the last axis.
        features = self._sums(by_pauli_term.transpose(0, 2, 1)).transpose(0, 2, 1)
        rows, observables, _ = features.shape
        return np.broadcast_to(features, (rows, observables, self.model.terms))

    def _value_cotangent(self, cotangent: Array) -> Array:
        """The transpose of `_features_from`: from the features' cotangent to that of the networks' values."""
        by_pauli_term = self._sums.pull_back(cotangent.transpose(0, 2, 1)).transpose(0, 2, 1)
        if self._terms_differ:
            return by_pauli_term.reshape(len(cotangent), -1)
        summed_over_terms: Array = by_pauli_term.sum(axis=2)
        return summed_over_terms
