"""The methods `quasi` and `hadamard`, which differ only in how they cut gates.

A run has four stages, of which planning does the first: subexperiments, allocation, running, and reconstruction. An
export stops after the second, and `reconstruct` does the last when the counts have come back.
"""

import logging
from dataclasses import replace
from math import log10
from typing import ClassVar

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.cutting.layout import lay_out
from qknit.cutting.objective import CutObjective
from qknit.cutting.recutting import as_two_qubit_cuts, lowered
from qknit.cutting.schemes.table import GateCuts
from qknit.devices.builtin import BuiltinSampler
from qknit.formats.archive import Archive
from qknit.formats.files import PathLike
from qknit.methods.base import DeviceMethod, Export
from qknit.methods.figures import LARGEST_LOG10, Figures
from qknit.methods.recombine import Knitter
from qknit.methods.result import Result
from qknit.methods.shot_limit import checked_shots
from qknit.methods.shots import design_file
from qknit.methods.shots.allocation import ShotAllocation, allocate
from qknit.methods.shots.answers import RequestedOutputs
from qknit.methods.shots.cost import DeviceCost, device_cost, log10_shot_bound, simulator_figures
from qknit.methods.shots.estimate import KnitEstimator, Round
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.runner import Runner
from qknit.methods.task import Task
from qknit.random_streams import Stream
from qknit.simulation.counts import Counts
from qknit.simulation.settings import Settings

_LEAST_SHOTS_PER_BASIS = 32  # a loose epsilon must still leave room for every basis of every fragment
_TOLERATED_ERROR = 1.5  # times the one that was aimed for; a larger one gets a warning


class ShotMethod(DeviceMethod):
    """Measures each fragment's tensor with shots, and knits the tensors. A subclass says how gates are cut."""

    archive_kind = design_file.ARCHIVE_KIND
    gate_cuts: ClassVar[GateCuts]

    def __init__(self, task: Task):
        super().__init__(task)
        self._outputs = RequestedOutputs(task.request, task.program.qubits)
        layout = lowered(lay_out(task.program), as_two_qubit_cuts)
        self.experiment = Experiment(task.program, layout, self.gate_cuts, self._outputs.pauli_terms)
        self._device = task.shot_config.device or BuiltinSampler(task.settings)
        self._knitter = Knitter(task.settings)

    def run(self, bindings: Bindings) -> Result:
        """Allocate the shots to the subexperiments' circuits, run those, and reconstruct the answers."""
        shots = self._shots_per_row(bindings)
        allocation = self._allocate(bindings, shots)
        runner = self._runner(allocation, bindings)
        estimator = self._take_shots(runner, shots)
        result = self._outputs.result(estimator, bindings.has_rows)
        self._warn_if_error_is_missed(result)
        return replace(result, shots=runner.shots_taken, circuits=allocation.design.circuit_count)

    def export(self, bindings: Bindings) -> Export:
        """The circuits of a run in one round, and its design."""
        shots = self._shots_per_row(bindings)
        allocation = self._allocate(bindings, shots)
        batches = self._runner(allocation, bindings).batches(shots)
        stored = design_file.StoredDesign(
            design=allocation.design,
            request=self.task.request,
            qubits=self.task.program.qubits,
            rows=len(bindings.inputs),
            has_rows=bindings.has_rows,
        )
        return Export(batches, design_file.to_archive(stored))

    @classmethod
    def reconstruct(
        cls, folder: PathLike, archive: Archive, counts: list[Counts], settings: Settings, save: PathLike | None
    ) -> Result:
        """The answers from an exported design and its counts, whichever kinds of cut it was made with."""
        stored = design_file.from_archive(archive)
        estimator = KnitEstimator(stored.design, stored.rows, [Round(counts, weight=1.0)], Knitter(settings))
        result = RequestedOutputs(stored.request, stored.qubits).result(estimator, stored.has_rows)
        shots = round(sum(batch_counts.times.sum() for batch_counts in counts))
        return replace(result, shots=shots, circuits=stored.design.circuit_count)

    def cost(self, bindings: Bindings) -> Figures:
        """The figures of `device_cost`, and those of the built-in sampler for all rows."""
        cost = self._cost_of_first_row(bindings)
        return cost.figures() | simulator_figures(self.experiment, cost, len(bindings.inputs), self.task.settings)

    def device_cost(self, bindings: Bindings) -> Figures:
        """The terms, circuits, shots and sampling overhead, at the first row of inputs."""
        return self._cost_of_first_row(bindings).figures()

    def _shots_per_row(self, bindings: Bindings) -> int:
        """Those that were asked for, or else a bound on those that the error to aim for needs."""
        if self.task.shot_config.shots:
            return checked_shots(self.task.shot_config.shots)
        log10_bound = min(LARGEST_LOG10, self._log10_shots(bindings))  # a float holds that; far fewer are refused
        bound = checked_shots(round(10**log10_bound))
        bases = sum(len(subexperiment.bases) for subexperiment in self.experiment.subexperiments)
        return max(bound, _LEAST_SHOTS_PER_BASIS * bases)

    def _log10_shots(self, bindings: Bindings) -> float:
        config = self.task.shot_config
        if config.shots:
            return log10(config.shots)
        return log10_shot_bound(self.experiment, self._outputs.leading_query(), bindings, config.target_error)

    def _allocate(self, bindings: Bindings, shots: int) -> ShotAllocation:
        sizes = self._outputs.pauli_term_sizes
        seed = [self.task.seed, Stream.DRAWN_CUT_TERMS]
        return allocate(self.experiment, bindings.params, bindings.inputs, sizes, shots, seed)

    def _runner(self, allocation: ShotAllocation, bindings: Bindings) -> Runner:
        seed = [self.task.seed, Stream.SHOTS]
        return Runner(self.experiment, allocation, bindings.params, len(bindings.inputs), seed)

    def _take_shots(self, runner: Runner, shots: int) -> KnitEstimator:
        config = self.task.shot_config
        if config.shots and not config.pilot:
            return runner.at_once(self._device, shots, self._knitter)
        query = self._outputs.leading_query()
        if config.shots:
            return runner.with_pilot(self._device, shots, query, self._knitter)
        return runner.to_error(self._device, shots, config.target_error, query, self._knitter)

    def _warn_if_error_is_missed(self, result: Result) -> None:
        config = self.task.shot_config
        if config.shots:
            return
        worst_error = max((np.max(errors) for errors in result.errors.values()), default=0)
        if worst_error > _TOLERATED_ERROR * config.target_error:
            logging.getLogger("qknit").warning(
                "the standard error came to %.2g, above the %g aimed for", worst_error, config.target_error
            )

    def _cost_of_first_row(self, bindings: Bindings) -> DeviceCost:
        first_row = bindings._replace(inputs=bindings.inputs[:1])
        sizes = self._outputs.pauli_term_sizes
        seed = [self.task.seed, Stream.DRAWN_CUT_TERMS]
        return device_cost(self.experiment, sizes, first_row, self._log10_shots(first_row), seed)


class QuasiMethod(ShotMethod):
    """Cuts each gate by quasi-probabilities, which takes mid-circuit measurements but no more qubits."""

    gate_cuts = GateCuts.QUASI_PROBABILITY


class HadamardMethod(ShotMethod):
    """Cuts gates by Hadamard tests, which take an ancilla in each fragment but less overhead for several cuts."""

    gate_cuts = GateCuts.HADAMARD_TEST
    cut_objective = CutObjective.HADAMARD_OVERHEAD
