"""Independent runs as one estimate. A later run tops up only the rows of inputs that need it.

In each row, run k counts with its share wₖ of that row's shots:

    value = Σₖ wₖ valueₖ        error² = Σₖ wₖ² errorₖ²
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.methods.shots.estimate import KnitEstimator
from qknit.methods.shots.query import Estimate, Query
from qknit.methods.shots.thinning import split_in_two


class Run(NamedTuple):
    """The counts of one design."""

    estimator: KnitEstimator
    rows: Array  # (its rows,): which of all the rows of inputs they are
    shots: Array  # (its rows,): as they were planned


class PooledRuns:
    """Answers queries from some runs, of which the first has every row."""

    def __init__(self, runs: Sequence[Run]):
        self._runs = runs
        self.shots_by_row = np.zeros(len(runs[0].rows))
        for run in runs:
            self.shots_by_row[run.rows] += run.shots

    @classmethod
    def of_one(cls, estimator: KnitEstimator) -> "PooledRuns":
        """A single run, whose shots then do not matter."""
        return cls([Run(estimator, np.arange(estimator.rows), np.ones(estimator.rows))])

    @property
    def shots_taken(self) -> int:
        """Over all runs and rows, as the device gave them."""
        return sum(run.estimator.shots_taken for run in self._runs)

    @property
    def circuit_count(self) -> int:
        """The distinct circuits. A top-up repeats those of the first run, unless it has drawn terms of its own."""
        first, *later = (run.estimator.design for run in self._runs)
        return first.circuit_count + sum(design.circuit_count for design in later if design.terms.are_drawn)

    def with_run(self, run: Run) -> "PooledRuns":
        """These runs and one more."""
        return PooledRuns([*self._runs, run])

    def __call__(self, query: Query) -> Estimate:
        """The values and errors of the query's outputs."""
        values, variances = np.zeros((2, len(self.shots_by_row), query.output_count))
        for run in self._runs:
            estimate = run.estimator(query)
            values[run.rows] += self._weights(run) * estimate.values
            variances[run.rows] += (self._weights(run) * estimate.errors) ** 2
        return Estimate(values, np.sqrt(variances), circuit_variances=[])

    def values(self, query: Query) -> Array:
        """The values alone, of shape (rows, outputs)."""
        values = np.zeros((len(self.shots_by_row), query.output_count))
        for run in self._runs:
            values[run.rows] += self._weights(run) * run.estimator.values(query)
        return values

    def split(self, generator: np.random.Generator) -> tuple["PooledRuns", "PooledRuns"]:
        """Two independent parts: one to choose outcomes by, and one to estimate them."""
        choosing = []
        estimating = []
        for run in self._runs:
            choosing_part, estimating_part = split_in_two(run.estimator, generator)
            choosing.append(run._replace(estimator=choosing_part))
            estimating.append(run._replace(estimator=estimating_part))
        return PooledRuns(choosing), PooledRuns(estimating)

    def _weights(self, run: Run) -> Array:
        weights: Array = (run.shots / self.shots_by_row[run.rows])[:, None]
        return weights
