"""The methods `quasi` and `hadamard`, which differ only in how they cut gates.

A run has four stages, of which planning does the first: subexperiments, allocation, running, and reconstruction. An
export stops after the second, and `reconstruct` does the last when the counts have come back.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import log10
from typing import ClassVar

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.cutting.layout import lay_out
from qknit.cutting.objective import CutObjective
from qknit.cutting.recutting import as_two_qubit_cuts, lowered
from qknit.cutting.schemes.table import GateCuts
from qknit.devices.rounds import Rounds
from qknit.engine.arrays import Array
from qknit.formats.archive import Archive
from qknit.formats.files import PathLike
from qknit.methods.base import DeviceMethod, Export
from qknit.methods.figures import Figures
from qknit.methods.forecast import Forecast, ForecastSource, warn_of_shots_from_a_bound
from qknit.methods.recombine import Knitter
from qknit.methods.result import Result, worst_errors
from qknit.methods.shot_limit import checked_shots
from qknit.methods.shot_search import (
    MOST_TOP_UPS,
    check_error_is_in_reach,
    top_up_shots,
    warn_if_error_is_missed,
    whole_shots,
)
from qknit.methods.shots import design_file
from qknit.methods.shots.aiming import ShotPlan, ShotPlanner
from qknit.methods.shots.allocation import allocate
from qknit.methods.shots.answers import RequestedOutputs
from qknit.methods.shots.cost import DeviceCost, device_cost, simulator_figures
from qknit.methods.shots.estimate import KnitEstimator, Round
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.pooling import PooledRuns, Run
from qknit.methods.shots.runner import Runner
from qknit.methods.task import Task
from qknit.random_streams import Stream
from qknit.simulation.counts import Counts
from qknit.simulation.settings import Settings

_ROWS_FORECAST = 5  # evenly spaced among the rows of inputs


class ShotMethod(DeviceMethod):
    """Measures each fragment's tensor with shots, and knits the tensors. A subclass says how gates are cut."""

    archive_kind = design_file.ARCHIVE_KIND
    gate_cuts: ClassVar[GateCuts]

    def __init__(self, task: Task):
        super().__init__(task)
        self._outputs = RequestedOutputs(task.request, task.program.qubits)
        layout = lowered(lay_out(task.program), as_two_qubit_cuts)
        self.experiment = Experiment(task.program, layout, self.gate_cuts, self._outputs.pauli_terms)
        self._knitter = Knitter(task.settings)

    def rounds(self, bindings: Bindings) -> Rounds[Result]:
        """Allocate the shots to the subexperiments' circuits, run those, and reconstruct the answers."""
        config = self.task.shot_config
        if not config.shots:
            return (yield from self._to_error(bindings))

        shots = checked_shots(config.shots)
        runner = self._runner(bindings.params, bindings.inputs, shots)
        if config.pilot:
            estimator = yield from runner.with_pilot(shots, self._outputs.leading_query())
        else:
            estimator = yield from runner.at_once(shots)
        return self._result(PooledRuns.of_one(estimator), bindings)

    def export(self, bindings: Bindings) -> Export:
        """The circuits of a run in one round, and its design."""
        shots = self._shots_of_one_round(bindings)
        runner = self._runner(bindings.params, bindings.inputs, int(shots.max()))
        stored = design_file.StoredDesign(
            design=runner.design,
            request=self.task.request,
            qubits=self.task.program.qubits,
            rows=len(bindings.inputs),
            has_rows=bindings.has_rows,
        )
        return Export(runner.batches(shots), design_file.to_archive(stored))

    @classmethod
    def reconstruct(
        cls, folder: PathLike, archive: Archive, counts: list[Counts], settings: Settings, save: PathLike | None
    ) -> Result:
        """The answers from an exported design and its counts, whichever kinds of cut it was made with."""
        stored = design_file.from_archive(archive)
        estimator = KnitEstimator(stored.design, stored.rows, [Round(counts, weight=1.0)], Knitter(settings))
        outputs = RequestedOutputs(stored.request, stored.qubits)
        return outputs.result(PooledRuns.of_one(estimator), stored.has_rows, seed=[0, Stream.SPLIT_SHOTS])

    def cost(self, bindings: Bindings) -> Figures:
        """The figures of `device_cost`, and those of the built-in sampler for all rows."""
        cost = self._cost_of_first_row(bindings)
        return cost.figures() | simulator_figures(self.experiment, cost, len(bindings.inputs), self.task.settings)

    def device_cost(self, bindings: Bindings) -> Figures:
        """The terms, circuits and sampling overhead at the first row of inputs, and the shots for a row."""
        return self._cost_of_first_row(bindings).figures()

    def _to_error(self, bindings: Bindings) -> Rounds[Result]:
        """Plan the shots by trials, run them, and top up any row that misses the error all the same."""
        epsilon = self.task.shot_config.target_error
        check_error_is_in_reach(self.task.request.largest_norm, epsilon)
        planner = self._planner(bindings)
        plan = planner.by_rehearsal(self.simulator, aims_for_error=True)
        if plan is None:
            plan = yield from planner.by_pilots()

        first_run = yield from self._run_rows(bindings, whole_shots(plan.shots), plan, purpose=())
        runs = PooledRuns([first_run])
        result = self._result(runs, bindings)
        for number in range(1, 1 + MOST_TOP_UPS):
            shots = top_up_shots(worst_errors(result), runs.shots_by_row, epsilon)
            if not shots.any():
                break
            shots = np.where(shots > 0, np.maximum(shots, planner.least_shots), 0)
            top_up = yield from self._run_rows(bindings, shots, plan, purpose=(Stream.TOP_UP, number))
            runs = runs.with_run(top_up)
            result = self._result(runs, bindings)
        warn_if_error_is_missed(result, epsilon)
        return replace(result, shots=result.shots + planner.pilot_shots)

    def _run_rows(self, bindings: Bindings, shots: Array, plan: ShotPlan, purpose: Sequence[int]) -> Rounds[Run]:
        """One round, for the rows that get any shots."""
        rows = np.flatnonzero(shots)
        runner = self._runner(bindings.params, bindings.inputs[rows], int(shots.max()), purpose)
        noise = None if plan.noise is None else plan.noise.of_rows(rows)
        estimator = yield from runner.at_once(shots[rows], noise)
        return Run(estimator, rows, shots[rows])

    def _result(self, runs: PooledRuns, bindings: Bindings) -> Result:
        return self._outputs.result(runs, bindings.has_rows, seed=[self.task.seed, Stream.SPLIT_SHOTS])

    def _runner(self, params: Array, inputs: Array, shots: int, purpose: Sequence[int] = ()) -> Runner:
        """For at most so many shots a row. Runs with another ``purpose`` get other random numbers."""
        sizes = self._outputs.pauli_term_sizes
        seed_of_draws = [self.task.seed, Stream.DRAWN_CUT_TERMS, *purpose]
        allocation = allocate(self.experiment, params, inputs, sizes, shots, seed_of_draws)
        seed_of_shots = [self.task.seed, Stream.SHOTS, *purpose]
        return Runner(self.experiment, allocation, params, len(inputs), seed_of_shots, self._knitter)

    def _planner(self, bindings: Bindings) -> ShotPlanner:
        epsilon = self.task.shot_config.target_error
        make_runner = partial(self._runner, bindings.params)
        return ShotPlanner(self.experiment, self._outputs, bindings, epsilon, make_runner, self.task.settings)

    def _shots_of_one_round(self, bindings: Bindings) -> Array:
        """For each row: those that were asked for, or else those that the error is expected to need."""
        config = self.task.shot_config
        if config.shots:
            return np.full(len(bindings.inputs), checked_shots(config.shots))
        planner = self._planner(bindings)
        plan = planner.by_rehearsal(self.simulator, aims_for_error=False)
        if plan is not None:
            return whole_shots(plan.shots)
        warn_of_shots_from_a_bound()
        return whole_shots(np.full(len(bindings.inputs), max(planner.bounds.expected, planner.least_shots)))

    def _forecast(self, bindings: Bindings) -> Forecast:
        """For the costliest of a few rows of inputs, since a sweep often starts at a row that is cheap."""
        config = self.task.shot_config
        rows = np.unique(np.linspace(0, len(bindings.inputs) - 1, _ROWS_FORECAST).round().astype(int))
        planner = self._planner(bindings._replace(inputs=bindings.inputs[rows]))
        log10_bound = planner.bounds.log10_worst_case
        if config.shots:
            return Forecast(log10(config.shots), log10_bound, ForecastSource.GIVEN)
        plan = planner.by_rehearsal(self.simulator, aims_for_error=config.pilot) if config.may_rehearse else None
        if plan is not None:
            return Forecast(log10(plan.shots.max()), log10_bound, ForecastSource.SIMULATION)
        return Forecast(planner.bounds.log10_expected, log10_bound, ForecastSource.BOUND)

    def _cost_of_first_row(self, bindings: Bindings) -> DeviceCost:
        first_row = bindings._replace(inputs=bindings.inputs[:1])
        sizes = self._outputs.pauli_term_sizes
        seed = [self.task.seed, Stream.DRAWN_CUT_TERMS]
        return device_cost(self.experiment, sizes, first_row, self._forecast(bindings), seed)


class QuasiMethod(ShotMethod):
    """Cuts each gate by quasi-probabilities, which takes mid-circuit measurements but no more qubits."""

    gate_cuts = GateCuts.QUASI_PROBABILITY


class HadamardMethod(ShotMethod):
    """Cuts gates by Hadamard tests, which take an ancilla in each fragment but less overhead for several cuts."""

    gate_cuts = GateCuts.HADAMARD_TEST
    cut_objective = CutObjective.HADAMARD_OVERHEAD
