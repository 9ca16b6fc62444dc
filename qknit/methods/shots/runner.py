"""The third stage: the circuits go to a device, in one round or in several.

If circuit i adds σᵢ² / nᵢ to the variance with nᵢ shots, the best nᵢ are in proportion to σᵢ. One round has to guess σᵢ
from the weights alone. A *pilot* round measures it, and the next round's shots follow that.

The estimate is a weighted mean of the rounds. The pilot's weight is fixed before it runs, and not by the shots that
each circuit got, so choosing the second round from the first adds no bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qknit.devices.interface import CircuitBatch, Device
from qknit.engine.arrays import LEAST_DIVISOR, Array
from qknit.methods.recombine import Knitter
from qknit.methods.shot_limit import checked_shots
from qknit.methods.shots.allocation import ShotAllocation
from qknit.methods.shots.estimate import KnitEstimator, Query, Round
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.sharing import ShotSharing

_PILOT_SHARE = 0.1  # of the shots, if they are given
_PILOT_SHARE_OF_BOUND = _PILOT_SHARE / 10  # of a bound on the shots, which is usually far too high
_LEAST_PILOT_SHOTS = 16  # for each circuit, on average
_PILOTS_IN_LEAST_RUN = 4  # a run with fewer shots than so many least pilots has none
_MOST_PILOT_WEIGHT = 0.05  # in the estimate
_GUESSED_SHARE = 0.15  # of the shots after a pilot, shared out as if there had been none, in case it misled

_MARGIN = 1.15  # on the shots that the pilot says an error needs
_TOP_UP_MARGIN = 1.1  # likewise, on those that the second round says
_LARGEST_TOP_UP = 10  # times the second round


class _Pilot(NamedTuple):
    """What a pilot round has shown. Its arrays are over the circuits of all fragments, in one sequence."""

    round: Round
    shots: Array  # (circuits,): what each circuit took
    errors: Array  # (rows, outputs): the standard errors from this round alone
    deviations: Array  # (circuits,): σᵢ
    shares: Array  # (circuits,): how the next rounds' shots should be shared; they add up to 1 in each row


class Runner:
    """Runs the circuits of an allocation. All numbers of shots that it is given are for each row of inputs.

    Attributes
    ----------
    shots_taken
        Those of all rounds and rows so far.
    """

    def __init__(
        self, experiment: Experiment, allocation: ShotAllocation, params: Array, rows: int, seed: Sequence[int]
    ):
        self._templates = [subexperiment.template for subexperiment in experiment.subexperiments]
        self._allocation = allocation
        self._params = params
        self._rows = rows
        self._seed = seed
        self._sharing = ShotSharing(allocation.design, rows)
        self._guessed_importance = _joined(allocation.importance)
        self._least_pilot = _LEAST_PILOT_SHOTS * np.maximum(1, self._sharing.circuits_per_row)  # by row
        self.shots_taken = 0

    def batches(self, shots: Array | int, importance: Array | None = None) -> list[CircuitBatch]:
        """The next round: a batch for each fragment that has circuits. The importance is by default the guessed one."""
        if importance is None:
            importance = self._guessed_importance
        circuit_shots = self._sharing.whole_shots(shots, importance)

        batches = []
        start = 0
        for fragment, template_rows in enumerate(self._allocation.template_rows):
            stop = start + len(template_rows)
            if stop > start:
                batch = CircuitBatch(
                    template=self._templates[fragment],
                    params=self._params,
                    rows=template_rows,
                    shots=circuit_shots[start:stop],
                    seed=[*self._seed, self.shots_taken, fragment],  # the shots so far tell the rounds apart
                )
                batches.append(batch)
            start = stop
        self.shots_taken += int(circuit_shots.sum())
        return batches

    def at_once(self, device: Device, shots: int, knitter: Knitter) -> KnitEstimator:
        """Take all the shots in one round."""
        counts = device.run(self.batches(shots))
        return self._estimator([Round(counts, weight=1.0)], knitter)

    def with_pilot(self, device: Device, shots: int, query: Query, knitter: Knitter) -> KnitEstimator:
        """Spend some of the shots to find which circuits matter to the query, and the rest on those."""
        if shots < _PILOTS_IN_LEAST_RUN * self._least_pilot.max():
            return self.at_once(device, shots, knitter)
        pilot_shots = np.maximum(self._least_pilot, int(shots * _PILOT_SHARE))
        pilot = self._run_pilot(device, pilot_shots, shots, query, knitter)
        counts = device.run(self.batches(shots - pilot_shots, pilot.shares))
        return self._estimator([pilot.round, Round(counts, 1 - pilot.round.weight)], knitter)

    def to_error(
        self, device: Device, shot_bound: int, epsilon: float, query: Query, knitter: Knitter
    ) -> KnitEstimator:
        """Take the shots that bring every standard error of the query to ``epsilon``, as a pilot predicts them."""
        pilot_shots = np.maximum(self._least_pilot, int(shot_bound * _PILOT_SHARE_OF_BOUND))
        pilot = self._run_pilot(device, pilot_shots, shot_bound, query, knitter)

        least_shots = 2 * self._least_pilot
        shots = np.maximum(self._shots_needed(pilot, epsilon), least_shots)
        counts = device.run(self.batches(shots, pilot.shares))
        rounds = [pilot.round, Round(counts, 1 - pilot.round.weight)]
        estimator = self._estimator(rounds, knitter)
        worst_error = estimator(query).errors.max()

        if worst_error > epsilon:
            # The pilot was too hopeful, so a third round makes up the shortfall. It is `top_up` times the second.
            top_up = min(_LARGEST_TOP_UP, _TOP_UP_MARGIN * (worst_error / epsilon) ** 2 - 1)
            top_up_shots = np.maximum(shots * top_up, least_shots).astype(np.int64)
            counts = device.run(self.batches(top_up_shots, pilot.shares))
            rounds = [Round(earlier.counts, earlier.weight / (1 + top_up)) for earlier in rounds]
            rounds.append(Round(counts, top_up / (1 + top_up)))
            estimator = self._estimator(rounds, knitter)
        return estimator

    def _run_pilot(self, device: Device, shots: Array, shots_of_run: int, query: Query, knitter: Knitter) -> _Pilot:
        batches = self.batches(shots)
        counts = device.run(batches)
        estimate = self._estimator([Round(counts, weight=1.0)], knitter)(query)

        deviations = np.sqrt(_joined(estimate.circuit_variances))
        measured_shares = self._sharing.shares(deviations)
        guessed_shares = self._sharing.shares(self._guessed_importance)
        # Its shots are shared out less well than the later ones, so it counts for at most half of its share of them.
        weight = min(_MOST_PILOT_WEIGHT, shots.min() / shots_of_run / 2)
        return _Pilot(
            round=Round(counts, weight),
            shots=_joined([batch.shots for batch in batches]),
            errors=estimate.errors,
            deviations=deviations,
            shares=(1 - _GUESSED_SHARE) * measured_shares + _GUESSED_SHARE * guessed_shares,
        )

    def _shots_needed(self, pilot: _Pilot, epsilon: float) -> list[int]:
        """For each row, the shots that bring its worst output to the error ``epsilon``.

        The pilot's variance was Σ σᵢ² / nᵢ, and N shots in the shares sᵢ will give Σ σᵢ² / (N sᵢ). The σᵢ are those of
        all outputs together, so the worst output's variance is taken to change in the same ratio.
        """
        variance_of_pilot = self._sharing.sum_by_row(pilot.deviations**2 / pilot.shots)
        variance_of_one_shot = self._sharing.sum_by_row(pilot.deviations**2 / pilot.shares)
        worst_variance = pilot.errors.max(axis=1) ** 2
        worst_of_one_shot = (
            _MARGIN * worst_variance * variance_of_one_shot / np.maximum(variance_of_pilot, LEAST_DIVISOR)
        )
        return [checked_shots(shots) for shots in worst_of_one_shot / epsilon**2]

    def _estimator(self, rounds: Sequence[Round], knitter: Knitter) -> KnitEstimator:
        return KnitEstimator(self._allocation.design, self._rows, rounds, knitter)


def _joined(by_fragment: Sequence[Array]) -> Array:
    """One array over the circuits of all fragments, of which there may be none."""
    return np.concatenate([np.empty(0), *by_fragment])
