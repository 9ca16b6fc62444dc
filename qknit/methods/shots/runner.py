"""Runs a workload on a device: how many shots, and which circuits get them."""

from collections.abc import Sequence

import numpy as np

from qknit.devices.interface import CircuitBatch, Device
from qknit.engine.arrays import Array
from qknit.methods.recombine import Knitter
from qknit.methods.shot_limit import checked_shots
from qknit.methods.shots.design import ShotAllocation
from qknit.methods.shots.estimate import KnitEstimator, Query
from qknit.methods.shots.subexperiments import Experiment
from qknit.simulation.counts import Counts

_PILOT_SHARE, _PILOT_WEIGHT = 0.1, 0.05
_LEAST_PILOT = 16  # shots a circuit
_PRIOR_SHARE = 0.15  # of the shots after a pilot, shared out as if there had been none


class Runner:
    def __init__(self, experiment: Experiment, workload: ShotAllocation, params: Array, rows: int, seed: Sequence[int]):
        self._experiment, self._workload, self._params, self._rows, self._seed = (
            experiment,
            workload,
            params,
            rows,
            seed,
        )
        self._row_of = np.concatenate([np.empty(0, int), *(sheet.circuits[:, 0] for sheet in workload.design.sheets)])
        self._prior = np.concatenate([np.empty(0), *workload.importance])
        self._per_row = np.bincount(self._row_of, minlength=rows)
        self.circuits, self.shots = len(self._row_of), 0

    def batches(self, totals: Array | int, importance: Array | None = None) -> list[CircuitBatch]:
        """The circuits of each fragment that has any, with each row's total shared out by importance."""
        shots = self._shared_out(np.broadcast_to(totals, self._rows), self._prior if importance is None else importance)
        parts = np.split(shots, np.cumsum([len(rows) for rows in self._workload.rows]))
        every = zip(self._experiment.pieces, self._workload.rows, parts, strict=False)
        seed, self.shots = [*self._seed, self.shots], self.shots + int(shots.sum())
        return [
            CircuitBatch(piece.template, self._params, rows, own, [*seed, at])
            for at, (piece, rows, own) in enumerate(every)
            if len(rows)
        ]

    def at_once(self, device: Device, shots: int, knitter: Knitter) -> KnitEstimator:
        return self._estimator([(device.run(self.batches(shots)), 1.0)], knitter)

    def with_pilot(
        self, device: Device, shots: int, epsilon: float | None, query: Query, knitter: Knitter
    ) -> KnitEstimator:
        """A first round finds which circuits matter; with ``epsilon``, also how many shots are needed.

        The first two rounds' weights are fixed in advance, so choosing the second from the first adds no bias.
        """
        least = _LEAST_PILOT * np.maximum(1, self._per_row)
        if epsilon is None and shots < 4 * least.max():
            return self.at_once(device, shots, knitter)
        first = np.maximum(least, int(shots * (_PILOT_SHARE if epsilon is None else _PILOT_SHARE / 10)))
        pilot = device.run(batches := self.batches(first))
        estimate = self._estimator([(pilot, 1.0)], knitter)(query)
        spread = np.sqrt(np.concatenate([np.empty(0), *estimate.circuit_variances]))
        importance = (1 - _PRIOR_SHARE) * self._shares(spread) + _PRIOR_SHARE * self._shares(self._prior)
        rest = shots - first
        if epsilon is not None:
            # The worst output's variance, had the pilot been shared out in the better way.
            taken = np.concatenate([np.empty(0), *(batch.shots for batch in batches)])
            had, would = (np.bincount(self._row_of, spread**2 / own, self._rows) for own in (taken, importance))
            needed = 1.15 * estimate.errors.max(axis=1) ** 2 * would / np.maximum(had, 1e-300) / epsilon**2
            rest = np.maximum([checked_shots(own) for own in needed], 2 * least)
        weight = min(_PILOT_WEIGHT, first.min() / shots / 2)
        rounds = [(pilot, weight), (device.run(self.batches(rest, importance)), 1 - weight)]
        if epsilon and (worst := self._estimator(rounds, knitter)(query).errors.max()) > epsilon:
            more = min(10, 1.1 * (worst / epsilon) ** 2 - 1)  # the pilot was too hopeful, so make up the shortfall
            third = device.run(self.batches(np.maximum(rest * more, 2 * least).astype(np.int64), importance))
            rounds = [*((counts, share / (1 + more)) for counts, share in rounds), (third, more / (1 + more))]
        return self._estimator(rounds, knitter)

    def _estimator(self, rounds: Sequence[tuple[list[Counts], float]], knitter: Knitter) -> KnitEstimator:
        return KnitEstimator(self._workload.design, self._rows, rounds, knitter)

    def _shares(self, importance: Array) -> Array:
        shares: Array = importance / np.maximum(np.bincount(self._row_of, importance, self._rows), 1e-300)[self._row_of]
        return shares

    def _shared_out(self, totals: Array, importance: Array) -> Array:
        """Whole numbers that add up to each row's total. Every circuit gets one, or two if that is cheap."""
        least = np.where(totals >= 4 * self._per_row, 2, 1)
        spare = (totals - least * self._per_row)[self._row_of]
        ideal = np.maximum(0, self._shares(importance) * totals[self._row_of] - least[self._row_of]) + 1e-9
        ideal = self._shares(ideal) * spare
        shots = np.floor(ideal).astype(np.int64)
        order = np.lexsort((shots - ideal, self._row_of))  # by row, then by largest remainder
        rank = np.arange(len(order)) - (np.cumsum(self._per_row) - self._per_row)[self._row_of[order]]
        given = np.zeros(self._rows, np.int64)
        np.add.at(given, self._row_of, shots)
        shots[order] += rank < (spare - given[self._row_of])[order]
        return np.array(shots + least[self._row_of])
