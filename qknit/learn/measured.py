"""A model's features and outputs from shots: by Hadamard tests if it is reduced, and by quasi-probabilities if not."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from qknit.circuit.observables import ObservableSums
from qknit.cutting.lowering import as_two_qubit_cuts, lowered
from qknit.devices.builtin import BuiltinSampler
from qknit.engine.arrays import Array
from qknit.learn.ansatz import Ansatz
from qknit.learn.data import chunks
from qknit.learn.weights import Weights
from qknit.methods.recombine import Knitter
from qknit.methods.shots.allocation import Runner
from qknit.methods.shots.design import circuit_count, designed
from qknit.methods.shots.estimate import Estimate, Query
from qknit.methods.shots.subexperiments import Experiment
from qknit.simulation.settings import Settings

_CIRCUITS_AT_ONCE = 1 << 15


class Measured:
    """Each value takes ``shots``, over all of its circuits."""

    def __init__(self, ansatz: Ansatz, settings: Settings, shots: int, device: Any, seed: int):
        self._ansatz, self._shots, self._seed, self._sums = ansatz, shots, seed, ObservableSums(ansatz.observables)
        layout = lowered(ansatz.layout, as_two_qubit_cuts)
        self._experiment = Experiment(ansatz.program, layout, "quasi", self._sums.products)
        self._device, self._knitter = device or BuiltinSampler(settings), Knitter(settings)

    def __call__(self, angles: Array, inputs: Array) -> Array:
        """Of shape (rows, observables, terms)."""
        sums, terms = self._sums, self._ansatz.terms
        query = Query(sums.owners, sums.weights, self._experiment.letters[sums.members], sums.members)
        estimates = list(self._estimates(angles, inputs, query, np.ones(terms)))
        if self._ansatz.partition is None:
            return np.concatenate([estimate.values[:, :, None] for estimate in estimates])
        lines = np.concatenate([estimate.terms for estimate in estimates]) * sums.weights[:, None]
        features: Array = np.add.reduceat(lines, np.flatnonzero(np.diff(sums.owners, prepend=-1)), axis=1)
        return features

    def outputs(self, weights: Weights, inputs: Array) -> tuple[Array, Array]:
        """Values and standard errors, of shape (rows, outputs). Terms get shots by the size of their λ."""
        sums, outputs = self._sums, len(weights.scale)
        lines = np.arange(len(sums.owners))
        owners, lines = (
            (sums.owners, lines)
            if len(sums.names) == outputs
            else (np.repeat(range(outputs), len(lines)), np.tile(lines, outputs))
        )
        lambdas = weights.lambdas * weights.scale[:, None]
        by_term = sums.weights[lines, None] * (lambdas if self._ansatz.partition else lambdas.real)[owners]
        query = Query(owners, by_term, self._experiment.letters[sums.members[lines]], sums.members[lines])
        estimates = list(self._estimates(weights.angles, inputs, query, np.abs(lambdas).max(axis=0)))
        return np.concatenate([own.values for own in estimates]) + weights.bias, np.concatenate(
            [own.errors for own in estimates]
        )

    def _estimates(self, angles: Array, inputs: Array, query: Query, sizes: Array) -> Iterator[Estimate]:
        ansatz, experiment = self._ansatz, self._experiment
        theta = angles[: ansatz.theta_size]
        terms = (angles[ansatz.theta_size :].reshape(ansatz.zeta_shape), sizes) if ansatz.partition else None
        circuits = sum(circuit_count(experiment, experiment.weights(theta, inputs[:1]))) * 2 * ansatz.terms
        products = np.bincount(self._sums.members, np.abs(self._sums.weights))
        for number, rows in enumerate(chunks(inputs, max(1, _CIRCUITS_AT_ONCE // max(1, min(circuits, self._shots))))):
            # The noise follows from what is measured, so that a resumed run meets the same noise.
            seed = [self._seed, zlib.crc32(rows.tobytes(), zlib.crc32(angles.tobytes())), number]
            workload = designed(experiment, theta, rows, products, self._shots, [*seed, 0], terms)
            runner = Runner(experiment, workload, theta, len(rows), [*seed, 1])
            yield runner.at_once(self._device, self._shots, self._knitter)(query)
