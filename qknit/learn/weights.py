"""A model's numbers, and the classical step from its features to its outputs.

    outputs[row, o] = scale[o] · Re Σᵢ λ[o, i] · features[row, o, i] + bias[o]

The features have shape (rows, observables, terms). There is an observable for each output, or one that serves them all.
"""

from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array

_BYTES_PER_FLOAT = 8


class Weights(NamedTuple):
    """Every number that training can change. The order of the fields is that of `flat`, which checkpoints store."""

    theta: Array  # (parameter entries,): the program's parameters
    zeta: Array  # (terms, ket and bra, slots): the angles of the partition gates, in units of π
    lambdas: Array  # (outputs, terms), complex
    scale: Array  # (outputs,)
    bias: Array  # (outputs,)

    @classmethod
    def unscaled(cls, theta: Array, zeta: Array, lambdas: Array) -> "Weights":
        """With a scale of 1 and a bias of 0."""
        outputs = len(lambdas)
        return cls(theta=theta, zeta=zeta, lambdas=lambdas, scale=np.ones(outputs), bias=np.zeros(outputs))

    @property
    def angles(self) -> Array:
        """θ and then ζ, as the one vector that the circuit takes."""
        return np.concatenate([self.theta, self.zeta.ravel()])

    def flat(self) -> Array:
        """As one real vector, which starts with the angles. Each λ is its real part and then its imaginary part."""
        return np.concatenate([np.ascontiguousarray(array).ravel().view(float) for array in self])

    def with_flat(self, vector: Array) -> "Weights":
        """Weights of the same shapes, whose arrays are views of a vector such as `flat` gives."""
        arrays = []
        start = 0
        for array in self:
            stop = start + array.nbytes // _BYTES_PER_FLOAT
            arrays.append(vector[start:stop].view(array.dtype).reshape(array.shape))
            start = stop
        return Weights(*arrays)

    def unscaled_outputs(self, features: Array) -> Array:
        """Re Σᵢ λᵢ Fᵢ, of shape (rows, outputs)."""
        sums: Array = (features * self.lambdas).real.sum(axis=2)
        return sums

    def outputs(self, features: Array) -> Array:
        """The model's function, of shape (rows, outputs)."""
        outputs: Array = self.scale * self.unscaled_outputs(features) + self.bias
        return outputs

    def feature_cotangent(self, output_gradients: Array, observables: int) -> Array:
        """From a loss's derivative by each output, of shape (rows, outputs), to its derivative by each feature."""
        cotangent: Array = (output_gradients * self.scale)[:, :, None] * self.lambdas
        if observables != len(self.scale):  # one observable serves every output
            cotangent = cotangent.sum(axis=1, keepdims=True)
        return cotangent

    def flat_gradient(self, angle_gradient: Array, features: Array, output_gradients: Array) -> Array:
        """A loss's gradient in all the weights, laid out as `flat` is, given the part that comes from the circuit."""
        # The derivatives of Re λF by the two parts of λ are the two parts of conj(F).
        lambda_gradient = ((output_gradients * self.scale)[:, :, None] * features.conj()).sum(axis=0)
        lambda_parts = lambda_gradient.astype(complex).ravel().view(float)
        scale_gradient = (output_gradients * self.unscaled_outputs(features)).sum(axis=0)
        bias_gradient = output_gradients.sum(axis=0)
        return np.concatenate([angle_gradient, lambda_parts, scale_gradient, bias_gradient])
