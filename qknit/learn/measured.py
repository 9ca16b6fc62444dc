"""A model's features and outputs from shots: by Hadamard tests if it is reduced, and by quasi-probabilities if not.

Both are weighted sums of Pauli terms, which `qknit.methods.shots` estimates. A *summand* is one Pauli term of one
observable. An output folds in the model's weights too,

    output = Σ over summands and terms of  coefficient · scale · λ · value  + bias

so that its standard error comes out of the same estimate.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qknit.circuit.observables import ObservableSums
from qknit.cutting.recutting import as_two_qubit_cuts, lowered
from qknit.cutting.schemes.table import GateCuts
from qknit.devices.builtin import BuiltinSampler
from qknit.devices.interface import Device
from qknit.devices.rounds import Rounds, complete, together
from qknit.engine.arrays import Array
from qknit.learn.data import chunks
from qknit.learn.model import QuantumModel
from qknit.learn.weights import Weights
from qknit.methods.recombine import Knitter
from qknit.methods.shots.allocation import allocate
from qknit.methods.shots.estimate import KnitEstimator
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.query import Query
from qknit.methods.shots.runner import Runner
from qknit.simulation.settings import Settings

_CIRCUITS_AT_ONCE = 1 << 15  # bounds the memory of one simulation

# The last number of a seed, which keeps its two uses apart.
_FOR_ALLOCATION = 0
_FOR_SHOTS = 1


class MeasuredOutputs(NamedTuple):
    """A model's outputs, as shots estimate them."""

    values: Array  # (rows, outputs)
    errors: Array  # (rows, outputs): the standard errors


class MeasuredFeatures:
    """Estimates a model on a device, or on the built-in sampler. Each row takes ``shots``, over all of its circuits."""

    def __init__(self, model: QuantumModel, settings: Settings, shots: int, device: Device | None, seed: int):
        self._model = model
        self._shots = shots
        self._seed = seed
        self._sums = ObservableSums.to_measure(model.observables)
        # A reduced model's layout has no cut gates left, and its partition gates become Hadamard tests.
        layout = lowered(model.layout, as_two_qubit_cuts)
        self._experiment = Experiment(model.program, layout, GateCuts.QUASI_PROBABILITY, self._sums.pauli_terms)
        self._device = device
        self._simulator = BuiltinSampler(settings)
        self._knitter = Knitter(settings)

    def __call__(self, angles: Array, inputs: Array) -> Array:
        """The features, of shape (rows, observables, terms). All terms have the same claim on the shots."""
        return next(self.at_each([(angles, inputs)]))

    def at_each(self, points: Iterable[tuple[Array, Array]]) -> Iterator[Array]:
        """The features at several pairs of angles and inputs, whose circuits a device gets in one round."""
        sums = self._sums
        query = self._query(sums.observable_indices, sums.coefficients, sums.term_indices)
        importance = np.ones(self._model.terms)
        for estimators in self._measured(self._pieces(angles, inputs, importance) for angles, inputs in points):
            yield np.concatenate([self._model.features_of(estimator, query) for estimator in estimators])

    def outputs(self, weights: Weights, inputs: Array) -> MeasuredOutputs:
        """The outputs and their standard errors. A term gets shots by the size of its λ."""
        sums = self._sums
        output_count = len(weights.scale)
        summands = np.arange(len(sums.coefficients))
        output_of_summand = sums.observable_indices
        if weights.has_head or len(sums.names) != output_count:
            # Every output reads every observable, so each output has all of the summands.
            output_of_summand = np.repeat(np.arange(output_count), len(summands))
            summands = np.tile(summands, output_count)

        # λ with an axis for the observable, which without a head has one entry.
        lambdas = weights.lambdas.reshape(output_count, -1, self._model.terms) * weights.scale[:, None, None]
        observable_of_summand = sums.observable_indices[summands] if weights.has_head else 0
        lambda_of_summand = self._model.measured_lambdas(lambdas)[output_of_summand, observable_of_summand]
        coefficients = sums.coefficients[summands, None] * lambda_of_summand
        query = self._query(output_of_summand, coefficients, sums.term_indices[summands])
        pieces = self._pieces(weights.angles, inputs, importance=np.abs(lambdas).max(axis=(0, 1)))
        estimates = [estimator(query) for estimator in next(self._measured([pieces]))]

        values = np.concatenate([estimate.values for estimate in estimates])
        errors = np.concatenate([estimate.errors for estimate in estimates])
        return MeasuredOutputs(values + weights.bias, errors)

    def _query(self, output_of_summand: Array, coefficients: Array, pauli_term_of_summand: Array) -> Query:
        pauli_codes = self._experiment.pauli_codes[pauli_term_of_summand]
        return Query(
            output_of_summand=output_of_summand,
            weights=coefficients,
            pauli_codes=pauli_codes,
            pauli_term_of_summand=pauli_term_of_summand,
        )

    def _measured(self, groups: Iterable[Iterable[Rounds[KnitEstimator]]]) -> Iterator[Iterable[KnitEstimator]]:
        """Run groups of pieces: on a device all in one round, and on the simulator one by one, to save memory."""
        if self._device is None:
            return ((complete(piece, self._simulator) for piece in pieces) for pieces in groups)
        each_group: Sequence[Rounds[list[KnitEstimator]]] = [together(list(pieces)) for pieces in groups]
        return iter(complete(together(each_group), self._device))

    def _pieces(self, angles: Array, inputs: Array, importance: Array) -> Iterator[Rounds[KnitEstimator]]:
        """The work for a few rows at a time. ``importance`` is each term's claim on the shots."""
        experiment = self._experiment
        theta = angles[: self._model.theta_size]
        terms = self._model.terms_to_measure(angles, importance)
        pauli_term_sizes = np.bincount(self._sums.term_indices, np.abs(self._sums.coefficients))

        for number, rows in enumerate(chunks(inputs, self._rows_at_once(theta, inputs))):
            # The noise follows from what is measured, so that a resumed run meets the same noise.
            checksum = zlib.crc32(rows.tobytes(), zlib.crc32(angles.tobytes()))
            seed = [self._seed, checksum, number]
            allocation = allocate(
                experiment, theta, rows, pauli_term_sizes, self._shots, [*seed, _FOR_ALLOCATION], terms
            )
            runner = Runner(experiment, allocation, theta, len(rows), [*seed, _FOR_SHOTS], self._knitter)
            yield runner.at_once(self._shots)

    def _rows_at_once(self, theta: Array, inputs: Array) -> int:
        """As many as keep a piece within its bound, to judge by the first row."""
        cut_weights = self._experiment.cut_weights(theta, inputs[:1])
        # Each term may need a test for its real and for its imaginary part. No row has more circuits than shots.
        circuits = sum(self._experiment.circuit_counts(cut_weights)) * 2 * self._model.terms
        circuits = max(1, min(circuits, self._shots))
        return max(1, _CIRCUITS_AT_ONCE // circuits)
