"""A model's numbers, and the classical step from its features to its outputs.

    outputs[row, o] = scale[o] · Re Σᵢ λ[o, i] · features[row, o, i] + bias[o]

The features have shape (rows, observables, terms). There is an observable for each output, or one that serves them all.

With a *head*, every output reads every observable, and λ is a linear map over both those and the terms:

    outputs[row, o] = scale[o] · Re Σₘ Σᵢ λ[o, m, i] · features[row, m, i] + bias[o]
"""

from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array

_BYTES_PER_FLOAT = 8


class Weights(NamedTuple):
    """Every number that training can change. The order of the fields is that of `flat`, which checkpoints store."""

    theta: Array  # (parameter entries,): the program's parameters
    zeta: Array  # (terms, ket and bra, slots): the angles of the partition gates, in units of π
    lambdas: Array  # complex: (outputs, terms), or with a head (outputs, observables, terms)
    scale: Array  # (outputs,)
    bias: Array  # (outputs,)

    @classmethod
    def unscaled(cls, theta: Array, zeta: Array, lambdas: Array) -> "Weights":
        """With a scale of 1 and a bias of 0."""
        outputs = len(lambdas)
        return cls(theta=theta, zeta=zeta, lambdas=lambdas, scale=np.ones(outputs), bias=np.zeros(outputs))

    def with_head(self) -> "Weights":
        """The same function as a head, from weights that have an output for each observable."""
        diagonal = np.eye(len(self.lambdas))[:, :, None]
        return self._replace(lambdas=diagonal * self.lambdas)

    @property
    def has_head(self) -> bool:
        """Whether every output reads every observable."""
        return self.lambdas.ndim == 3

    @property
    def lambda_table(self) -> Array:
        """λ with one row for each output."""
        return self.lambdas.reshape(len(self.lambdas), -1)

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
        sums: Array
        if self.has_head:
            sums = (features.reshape(len(features), -1) @ self.lambda_table.T).real
        else:
            sums = (features * self.lambdas).real.sum(axis=2)
        return sums

    def outputs(self, features: Array) -> Array:
        """The model's function, of shape (rows, outputs)."""
        outputs: Array = self.scale * self.unscaled_outputs(features) + self.bias
        return outputs

    def feature_cotangent(self, output_gradients: Array, observables: int) -> Array:
        """From a loss's derivative by each output, of shape (rows, outputs), to its derivative by each feature."""
        scaled_gradients = output_gradients * self.scale
        if self.has_head:
            return np.tensordot(scaled_gradients, self.lambdas, axes=1)
        cotangent: Array = scaled_gradients[:, :, None] * self.lambdas
        if observables != len(self.scale):  # one observable serves every output
            cotangent = cotangent.sum(axis=1, keepdims=True)
        return cotangent

    def flat_gradient(self, angle_gradient: Array, features: Array, output_gradients: Array) -> Array:
        """A loss's gradient in all the weights, laid out as `flat` is, given the part that comes from the circuit."""
        # The derivatives of Re λF by the two parts of λ are the two parts of conj(F).
        scaled_gradients = output_gradients * self.scale
        if self.has_head:
            lambda_gradient = np.tensordot(scaled_gradients.T, features.conj(), axes=1)
        else:
            lambda_gradient = (scaled_gradients[:, :, None] * features.conj()).sum(axis=0)
        lambda_parts = lambda_gradient.astype(complex).ravel().view(float)
        scale_gradient = (output_gradients * self.unscaled_outputs(features)).sum(axis=0)
        bias_gradient = output_gradients.sum(axis=0)
        return np.concatenate([angle_gradient, lambda_parts, scale_gradient, bias_gradient])
