"""A run that aims for an error: the shots that each row of inputs should get, and how its circuits should share them.

`qknit.methods.shot_search` finds the shots, by the trials that are made here. It first does so with the shots shared
out by the cuts' weights, which is also the forecast for a plain run. If the trials' noise shows a much better way to
share them, it searches again with that.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.devices.builtin import BuiltinSampler
from qknit.devices.rounds import Rounds, complete
from qknit.engine.arrays import Array, distinct_rows
from qknit.errors import LimitError
from qknit.methods.rehearsal_budget import fragment_load, most_affordable_shots, seconds_for_a_trial
from qknit.methods.shot_search import first_pilot_shots, rehearse, run_pilots, variance_to_plan_by
from qknit.methods.shots.answers import RequestedOutputs
from qknit.methods.shots.drawn_terms import fits_without_draws
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.query import Query
from qknit.methods.shots.runner import LEAST_SHOTS_TO_LEARN, CircuitNoise, Runner
from qknit.methods.shots.variance_bounds import ShotBounds, shot_bounds
from qknit.random_streams import Stream
from qknit.simulation.settings import Settings

# From rows of inputs, the most shots of any of them, and some numbers that make a run's randomness its own.
MakeRunner: TypeAlias = Callable[[Array, int, Sequence[int]], Runner]

_LEAST_SHOTS_PER_BASIS = 8  # a loose epsilon must still leave room for a few draws in every basis of every fragment
_PILOT_SHOTS_PER_CIRCUIT = 4  # with fewer, a pilot's variance says little of a larger run's
_LARGEST_PILOT = 1 / 4  # of the shots that the bound expects
_MOST_REPLICAS = 32
_GAIN_WORTH_A_SEARCH = 1.3


class ShotPlan(NamedTuple):
    """How a run is to reach its error."""

    shots: Array  # (rows,), not yet rounded
    noise: CircuitNoise | None  # by which the circuits share them; None for by their weights


class ShotPlanner:
    """Plans the shots for the error ``epsilon`` in every output. Equal rows of inputs are planned once."""

    def __init__(
        self,
        experiment: Experiment,
        outputs: RequestedOutputs,
        bindings: Bindings,
        epsilon: float,
        make_runner: MakeRunner,
        settings: Settings,
    ):
        self._settings = settings
        self._experiment = experiment
        self._outputs = outputs
        self._epsilon = epsilon
        self._make_runner = make_runner
        self._inputs, self._distinct_of_row = distinct_rows(bindings.inputs)
        self._cut_weights = experiment.cut_weights(bindings.params, self._inputs)
        self._circuit_counts = experiment.circuit_counts(self._cut_weights)
        bases = sum(len(subexperiment.bases) for subexperiment in experiment.subexperiments)
        self.pilot_shots = 0  # that the device has taken for the plan
        self.least_shots = _LEAST_SHOTS_PER_BASIS * max(1, bases)

    @cached_property
    def bounds(self) -> ShotBounds:
        """What the cuts' weights alone say, at each cut's worst row."""
        return shot_bounds(self._experiment, self._cut_weights, self._query, self._epsilon)

    def by_rehearsal(self, sampler: BuiltinSampler, aims_for_error: bool) -> ShotPlan | None:
        """The plan, from trials on an ideal device; or None, if even a pilot's shots would be too much work.

        It is for a run that ``aims_for_error``, and so shares its shots by their noise; or else for a plain one.
        """
        if self._most_rehearsed_shots < self._first_pilot:
            return None
        try:
            return self._rehearsed(sampler, aims_for_error)
        except LimitError:
            return None

    def _rehearsed(self, sampler: BuiltinSampler, aims_for_error: bool) -> ShotPlan:
        most = self._most_rehearsed_shots

        def search(trials: _Trials, first: Array) -> Rounds[Array]:
            return rehearse(trials.run, first, self.least_shots, most, self._epsilon)

        # The first guess is what one uncut circuit would need at most.
        if_uncut = min(np.sqrt(most), self._outputs.norm / self._epsilon) ** 2  # the square alone could overflow
        first = np.full(len(self._inputs), max(self._first_pilot, if_uncut))
        trials = _Trials(self._make_runner, self._outputs, self._inputs, Stream.REHEARSAL, self._replicas)
        trials.precedes_top_ups = aims_for_error
        plan = ShotPlan(complete(search(trials, first), sampler), noise=None)
        if aims_for_error and trials.learn_noise(plan.shots):
            plan = _cheaper(plan, ShotPlan(complete(search(trials, plan.shots), sampler), trials.noise))
        return self._for_every_row(plan)

    def by_pilots(self) -> Rounds[ShotPlan]:
        """The plan, from trials on the device itself."""
        first = np.full(len(self._inputs), self._first_pilot)
        trials = _Trials(self._make_runner, self._outputs, self._inputs, Stream.PILOT, replicas=lambda _: 1)
        shots = yield from run_pilots(trials.run, first, self.least_shots, self._epsilon)
        plan = ShotPlan(shots, noise=None)
        if trials.learn_noise(plan.shots):
            # The pilot that showed the noise also flatters it, so another one measures the gain.
            shots = yield from run_pilots(trials.run, trials.last_shots, self.least_shots, self._epsilon, most_pilots=1)
            plan = _cheaper(plan, ShotPlan(shots, trials.noise))
        self.pilot_shots = trials.shots_taken
        return self._for_every_row(plan)

    @cached_property
    def _query(self) -> Query:
        return self._outputs.leading_query()

    @cached_property
    def _first_pilot(self) -> float:
        shots = first_pilot_shots(self._outputs.norm, self._epsilon)
        if fits_without_draws(self._experiment):
            for_every_circuit = _PILOT_SHOTS_PER_CIRCUIT * sum(self._circuit_counts)
            # Weak cuts have very many circuits, but need few shots.
            shots = max(shots, min(for_every_circuit, _LARGEST_PILOT * self.bounds.expected))
        return max(shots, self.least_shots)

    @cached_property
    def _most_rehearsed_shots(self) -> float:
        templates = [subexperiment.template for subexperiment in self._experiment.subexperiments]
        return most_affordable_shots(templates, self._seconds_of_trial, self._settings)

    def _replicas(self, shots: Array) -> int:
        """How often a rehearsal repeats each row, to average out the luck in its variance."""
        return int(
            np.clip(seconds_for_a_trial(self._settings) // self._seconds_of_trial(shots.max()), 1, _MOST_REPLICAS)
        )

    def _seconds_of_trial(self, shots: float) -> float:
        subexperiments = self._experiment.subexperiments
        summands_of_term = np.bincount(self._query.pauli_term_of_summand)
        shots_each = shots / max(1, len(subexperiments))
        seconds = 1e-6
        for subexperiment, circuits in zip(subexperiments, self._circuit_counts, strict=True):
            summands = summands_of_term[subexperiment.pauli_terms].sum()
            seconds += fragment_load(subexperiment.template, min(circuits, shots_each), shots_each, int(summands))
        return seconds * len(self._inputs)

    def _for_every_row(self, plan: ShotPlan) -> ShotPlan:
        noise = None if plan.noise is None else plan.noise.of_rows(self._distinct_of_row)
        return ShotPlan(plan.shots[self._distinct_of_row], noise)


class _LastTrial(NamedTuple):
    """What is kept of a trial."""

    runner: Runner
    noise: CircuitNoise  # the mean over each row's replicas
    row_of_replica: Array  # (the runner's rows,)


class _Trials:
    """Runs the method on some rows of inputs, each as often as ``replicas`` says, and keeps what the last run showed.

    Attributes
    ----------
    last_shots
        Those of each row in the last trial.
    shots_taken
        By all trials.
    precedes_top_ups
        Whether the run that is planned would be topped up if it missed its error.
    noise
        By which the trials share their shots, once it has been learnt.
    """

    def __init__(
        self,
        make_runner: MakeRunner,
        outputs: RequestedOutputs,
        inputs: Array,
        stream: Stream,
        replicas: Callable[[Array], int],
    ):
        self._make_runner = make_runner
        self._outputs = outputs
        self._inputs = inputs
        self._stream = stream
        self._replicas = replicas
        self._count = 0
        self._last: _LastTrial | None = None
        self.last_shots = np.zeros(len(inputs))
        self.shots_taken = 0
        self.precedes_top_ups = False
        self.noise: CircuitNoise | None = None

    def run(self, shots: Array) -> Rounds[Array]:
        """One trial, as `qknit.methods.shot_search` takes them."""
        self._count += 1
        replicas = self._replicas(shots)
        row_of_replica = np.tile(np.arange(len(shots)), replicas)
        runner = self._make_runner(self._inputs[row_of_replica], int(shots.max()), [self._stream, self._count])
        noise = None if self.noise is None else self.noise.of_rows(row_of_replica)
        estimator = yield from runner.at_once(shots[row_of_replica], noise)
        estimate = estimator(self._outputs.leading_query(estimator))
        self.shots_taken += estimator.shots_taken

        measured = runner.noise_in(estimate)
        tables = [table.reshape(replicas, len(shots), *table.shape[1:]).mean(axis=0) for table in measured.tables]
        self._last = _LastTrial(runner, measured._replace(tables=tables), row_of_replica)
        self.last_shots = shots
        variances: Array = (estimate.errors.max(axis=1) ** 2).reshape(replicas, -1)
        return variance_to_plan_by(variances) if self.precedes_top_ups else variances.mean(axis=0)

    def learn_noise(self, shots_of_run: Array) -> bool:
        """Have later trials share their shots by the last one's noise, if that is well measured and would pay."""
        assert self._last is not None
        runner, noise, row_of_replica = self._last
        least_shots = LEAST_SHOTS_TO_LEARN * runner.circuits_per_row.max()
        shots_seen = self.last_shots.min() * len(row_of_replica) / len(self.last_shots)
        if noise.are_drawn or min(shots_seen, shots_of_run.max()) < least_shots:
            return False
        if runner.gain_from(noise.of_rows(row_of_replica)).mean() < _GAIN_WORTH_A_SEARCH:
            return False
        self.noise = noise
        return True


def _cheaper(first: ShotPlan, second: ShotPlan) -> ShotPlan:
    return second if second.shots.sum() < first.shots.sum() else first
