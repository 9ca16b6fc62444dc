"""The third stage: the circuits go to a device.

If circuit i adds σᵢ² / nᵢ to the variance with nᵢ shots, the best nᵢ are in proportion to σᵢ. Before anything has been
measured, σᵢ has to be guessed from the weights. An earlier round can measure it, and the shots then follow that.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qknit.devices.interface import CircuitBatch
from qknit.devices.rounds import Rounds
from qknit.engine.arrays import LEAST_DIVISOR, Array
from qknit.methods.recombine import Knitter
from qknit.methods.shots.allocation import ShotAllocation
from qknit.methods.shots.estimate import KnitEstimator, Round
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.query import Estimate, Query
from qknit.methods.shots.sharing import ShotSharing
from qknit.wording import option_name

LEAST_SHOTS_TO_LEARN = 16  # for each circuit, on average, if its σᵢ is to be measured

_PILOT_SHARE = 0.1  # of the shots, if they are given
_PILOTS_IN_LEAST_RUN = 4  # a run with fewer shots than so many least pilots has none
_MOST_PILOT_WEIGHT = 0.05  # in the estimate
_GUESSED_SHARE = 0.15  # of the shots, which are shared out as if nothing had been measured, in case that misled


class CircuitNoise(NamedTuple):
    """The measured σᵢ², in a form that serves any allocation with the same terms."""

    tables: list[Array]  # by fragment: (rows, settings, bases)
    are_drawn: bool  # whether the terms were drawn, and so are those of one allocation only

    def of_rows(self, rows: Array) -> "CircuitNoise":
        """For another run, whose rows of inputs are these of this one."""
        return self._replace(tables=[table[rows] for table in self.tables])


class Runner:
    """Runs the circuits of an allocation. All numbers of shots that it is given are for each row of inputs."""

    def __init__(
        self,
        experiment: Experiment,
        allocation: ShotAllocation,
        params: Array,
        rows: int,
        seed: Sequence[int],
        knitter: Knitter,
    ):
        self.design = allocation.design
        self._experiment = experiment
        self._allocation = allocation
        self._params = params
        self._rows = rows
        self._seed = seed
        self._knitter = knitter
        self._sharing = ShotSharing(allocation.design, rows)
        self._guessed_shares = self._sharing.shares(_joined(allocation.importance))
        self._shots_so_far = 0

    @property
    def circuits_per_row(self) -> Array:
        """Of shape (rows,). No row can have fewer shots."""
        return self._sharing.circuits_per_row

    def batches(self, shots: Array | int, noise: CircuitNoise | None = None) -> list[CircuitBatch]:
        """The next round: a batch for each fragment that has circuits."""
        circuit_shots = self._sharing.whole_shots(np.maximum(shots, self.circuits_per_row), self._shares(noise))

        batches = []
        start = 0
        for fragment, template_rows in enumerate(self._allocation.template_rows):
            stop = start + len(template_rows)
            if stop > start:
                batch = CircuitBatch(
                    template=self._experiment.subexperiments[fragment].template,
                    params=self._params,
                    rows=template_rows,
                    shots=circuit_shots[start:stop],
                    seed=[*self._seed, self._shots_so_far, fragment],  # the shots so far tell the rounds apart
                )
                batches.append(batch)
            start = stop
        self._shots_so_far += sum(circuit_shots.tolist())
        return batches

    def at_once(self, shots: Array | int, noise: CircuitNoise | None = None) -> Rounds[KnitEstimator]:
        """Take all the shots in one round."""
        counts = yield self.batches(shots, noise)
        return self._estimator([Round(counts, weight=1.0)])

    def with_pilot(self, shots: int, query: Query) -> Rounds[KnitEstimator]:
        """Spend some of the shots to find which circuits matter to the query, and the rest on those.

        The estimate is a weighted mean of the two rounds. The pilot's weight is fixed before it runs, and not by the
        shots that each circuit got, so choosing the second round from the first adds no bias.
        """
        least_pilot = LEAST_SHOTS_TO_LEARN * np.maximum(1, self.circuits_per_row)
        least_run = _PILOTS_IN_LEAST_RUN * int(least_pilot.max())
        if shots < least_run:
            logging.getLogger("qknit").warning(
                "%s is left out, as these circuits would need %s shots for one", option_name("pilot"), f"{least_run:,}"
            )
            return (yield from self.at_once(shots))

        pilot_shots = np.maximum(least_pilot, int(shots * _PILOT_SHARE))
        pilot = yield from self.at_once(pilot_shots)
        counts = yield self.batches(shots - pilot_shots, self.noise_in(pilot(query)))
        # The pilot's shots are shared out less well than the later ones, so it counts for at most half of its share.
        weight = min(_MOST_PILOT_WEIGHT, pilot_shots.min() / shots / 2)
        return self._estimator([Round(pilot.rounds[0].counts, weight), Round(counts, 1 - weight)])

    def noise_in(self, estimate: Estimate) -> CircuitNoise:
        """What an estimate from this runner's counts says of its circuits."""
        tables = []
        for number, fragment in enumerate(self.design.fragments):
            bases = len(self._experiment.subexperiments[number].bases)
            table = np.zeros((self._rows, fragment.setting_count, bases))
            table[tuple(fragment.circuits.T)] = estimate.circuit_variances[number]
            tables.append(table)
        return CircuitNoise(tables, self.design.terms.are_drawn)

    def gain_from(self, noise: CircuitNoise) -> Array:
        """For each row, the factor by which sharing the shots by this noise is expected to lower the variance."""
        variances = self._variances(noise)
        with_guess = self._sharing.sum_by_row(variances / np.maximum(self._guessed_shares, LEAST_DIVISOR))
        with_noise = self._sharing.sum_by_row(variances / np.maximum(self._shares(noise), LEAST_DIVISOR))
        gain: Array = with_guess / np.maximum(with_noise, LEAST_DIVISOR)
        return gain

    def _shares(self, noise: CircuitNoise | None) -> Array:
        if noise is None or noise.are_drawn != self.design.terms.are_drawn:
            return self._guessed_shares
        measured_shares = self._sharing.shares(np.sqrt(self._variances(noise)))
        return (1 - _GUESSED_SHARE) * measured_shares + _GUESSED_SHARE * self._guessed_shares

    def _variances(self, noise: CircuitNoise) -> Array:
        pairs = zip(noise.tables, self.design.fragments, strict=True)
        return _joined([table[tuple(fragment.circuits.T)] for table, fragment in pairs])

    def _estimator(self, rounds: Sequence[Round]) -> KnitEstimator:
        return KnitEstimator(self.design, self._rows, rounds, self._knitter)


def _joined(by_fragment: Sequence[Array]) -> Array:
    """One array over the circuits of all fragments, of which there may be none."""
    return np.concatenate([np.empty(0), *by_fragment])
