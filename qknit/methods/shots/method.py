"""A request answered by `quasi` or `hadamard`: it can be costed, run on a device, or exported."""

import logging
from dataclasses import replace
from math import log10, prod

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.cutting.layout import lay_out
from qknit.cutting.lowering import as_two_qubit_cuts, lowered
from qknit.cutting.objective import CutObjective
from qknit.devices.builtin import BuiltinSampler
from qknit.devices.interface import Template
from qknit.formats.archive import Archive
from qknit.formats.files import PathLike
from qknit.methods.base import DeviceMethod, Export
from qknit.methods.figures import Figures, count_figures, log_figures
from qknit.methods.recombine import Knitter
from qknit.methods.request import Request
from qknit.methods.result import Result
from qknit.methods.shots.allocation import Runner, checked_shots
from qknit.methods.shots.answers import Questions
from qknit.methods.shots.design import Design, FragmentDesign, ShotAllocation, circuit_count, designed
from qknit.methods.shots.estimate import KnitEstimator
from qknit.methods.shots.subexperiments import Experiment
from qknit.methods.simulated_cost import SamplerLoad, simulated_cost
from qknit.methods.task import Task
from qknit.random_streams import Stream
from qknit.simulation.counts import Counts
from qknit.simulation.settings import Settings

_LISTED_CIRCUITS = 50_000  # past this they are bounded, not counted
_SECONDS_PER_CIRCUIT, _SECONDS_PER_LINE = 1e-5, 1.5e-7  # of bookkeeping


class ShotMethod(DeviceMethod):
    recipe_kind = "design"

    def __init__(self, task: Task):
        super().__init__(task)
        self._questions = Questions(task.request, task.program.qubits)
        layout = lowered(lay_out(task.program), as_two_qubit_cuts)
        self.experiment = Experiment(task.program, layout, task.method, self._questions.products)
        self._device = task.shot_config.device or BuiltinSampler(task.settings)
        self._knitter = Knitter(task.settings)

    def log10_shots(self, bindings: Bindings) -> float:
        """The shots that are asked for, or that bound the error by epsilon: (Σ |coefficient| · γ)² / ε²."""
        if shots := self.task.shot_config.shots:
            return log10(shots)
        logs = self.experiment.log_gammas(bindings.params, bindings.inputs)
        owners, weights, _, products = self._questions.query()
        sums = np.bincount(
            owners,
            np.abs(weights) * np.exp(logs[products] - logs.max()) * self.experiment.letters[products].any(axis=1),
        )
        return max(
            0.0, 2 * (log10(max(sums.max(), 1e-300) / self.task.shot_config.target_error) + logs.max() / np.log(10))
        )

    def run(self, bindings: Bindings) -> Result:
        measuring = self.task.shot_config
        _, runner, shots = self._prepared(bindings)
        if measuring.shots and not measuring.pilot:
            estimator = runner.at_once(self._device, shots, self._knitter)
        else:
            epsilon = None if measuring.shots else measuring.target_error
            estimator = runner.with_pilot(self._device, shots, epsilon, self._questions.query(), self._knitter)
        result = replace(
            self._questions.result(estimator, bindings.has_rows), shots=runner.shots, circuits=runner.circuits
        )
        if (
            not measuring.shots
            and (worst := max(map(np.max, result.errors.values()), default=0)) > 1.5 * measuring.target_error
        ):
            logging.getLogger("qknit").warning(
                "the standard error came to %.2g, above the %g aimed for", worst, measuring.target_error
            )
        return result

    def export(self, bindings: Bindings) -> Export:
        workload, runner, shots = self._prepared(bindings)
        design = workload.design
        arrays = {
            "needs_cut": design.needs_cut,
            "drawn": design.drawn,
            "draws": design.draws,
            "times": design.times,
            "chances": design.chances,
        }
        arrays |= {f"weights/{cut}": array for cut, array in enumerate(design.weights)}
        arrays |= {f"idle/{cut}": array for cut, array in enumerate(design.idle)}
        for at, sheet in enumerate(design.sheets):
            arrays |= {
                f"sheet/{at}/legs": sheet.legs,
                f"sheet/{at}/shape": sheet.shape,
                f"sheet/{at}/combination_of": sheet.combination_of,
                f"sheet/{at}/cells": sheet.cells,
                f"sheet/{at}/factors": sheet.factors,
                f"sheet/{at}/trace": sheet.trace,
                f"sheet/{at}/setting_of": sheet.setting_of,
                f"sheet/{at}/reads": sheet.reads,
                f"sheet/{at}/qubits": sheet.qubits,
                f"sheet/{at}/basis_of": sheet.basis_of,
                f"sheet/{at}/circuits": sheet.circuits,
            }
        details = {"sheets": len(design.sheets), "rows": len(bindings.inputs), "has_rows": bindings.has_rows}
        details |= {"qubits": self.task.program.qubits}
        return Export(
            runner.batches(shots), Archive("design", "", {**details, "request": self.task.request.to_json()}, arrays)
        )

    @classmethod
    def reconstruct(
        cls, folder: PathLike, recipe: Archive, counts: list[Counts], settings: Settings, save: PathLike | None
    ) -> Result:
        return reconstructed(recipe, counts, settings)

    def device_cost(self, bindings: Bindings) -> Figures:
        return self._device_cost(bindings)[0]

    def _device_cost(self, bindings: Bindings) -> tuple[Figures, list[int]]:
        first = bindings._replace(inputs=bindings.inputs[:1])
        experiment, log_shots = self.experiment, self.log10_shots(first)
        weights = experiment.weights(first.params, first.inputs)
        counts = circuit_count(experiment, weights)
        entries = sum(prod(len(site.end.settings) for site in piece.sites) for piece in experiment.pieces)
        if max(sum(counts), entries) <= _LISTED_CIRCUITS:
            counts = [len(rows) for rows in self.workload(first, 10**18).rows]
        figures = count_figures("terms", prod(int(np.count_nonzero(own)) for own in weights))
        figures |= {**count_figures("circuits", sum(counts)), **log_figures("shots", log_shots)}
        figures["log10_overhead"] = 2 * float(experiment.log_gammas(first.params, first.inputs).max() / np.log(10))
        return figures, counts

    def cost(self, bindings: Bindings) -> Figures:
        figures, counts = self._device_cost(bindings)
        rows = len(bindings.inputs)
        share = max(1, round(10 ** min(figures["log10_shots"], 18)) // max(1, len(counts)))
        loads = [
            SamplerLoad(piece.template, min(count, share, 200_000) * rows, share * rows)
            for piece, count in zip(self.experiment.pieces, counts, strict=True)
            if count
        ]
        chores = sum(
            count * _SECONDS_PER_CIRCUIT + min(total, count << min(_usual_bits(own), 64)) * _SECONDS_PER_LINE
            for own, count, total in loads
        )
        return figures | simulated_cost(loads, self.task.settings, chores)

    def workload(self, bindings: Bindings, shots: int) -> ShotAllocation:
        return designed(
            self.experiment,
            bindings.params,
            bindings.inputs,
            self._questions.sizes,
            shots,
            [self.task.seed, Stream.DRAWN_CUT_TERMS],
        )

    def _prepared(self, bindings: Bindings) -> tuple[ShotAllocation, Runner, int]:
        shots = checked_shots(self.task.shot_config.shots or round(10 ** min(300, self.log10_shots(bindings))))
        if not self.task.shot_config.shots:  # a loose epsilon must still leave room for every fragment and basis
            shots = max(shots, 32 * sum(len(piece.bases) for piece in self.experiment.pieces))
        workload = self.workload(bindings, shots)
        return (
            workload,
            Runner(self.experiment, workload, bindings.params, len(bindings.inputs), [self.task.seed, Stream.SHOTS]),
            shots,
        )


class QuasiMethod(ShotMethod):
    """Cuts each gate by quasi-probabilities."""


class HadamardMethod(ShotMethod):
    """Cuts gates by Hadamard tests."""

    cut_objective = CutObjective.HADAMARD_OVERHEAD


def _usual_bits(template: Template) -> int:
    """A circuit makes about a third of its template's mid-circuit measurements."""
    return len(template.measured) + (template.bits - len(template.measured)) // 3


def reconstructed(recipe: Archive, counts: list[Counts], settings: Settings) -> Result:
    arrays, details = recipe.arrays, recipe.details
    cuts = range(arrays["needs_cut"].shape[1])
    design = Design(
        sheets=[
            FragmentDesign(
                legs=arrays[f"sheet/{at}/legs"],
                shape=arrays[f"sheet/{at}/shape"],
                combination_of=arrays[f"sheet/{at}/combination_of"],
                cells=arrays[f"sheet/{at}/cells"],
                factors=arrays[f"sheet/{at}/factors"],
                trace=arrays[f"sheet/{at}/trace"],
                setting_of=arrays[f"sheet/{at}/setting_of"],
                reads=arrays[f"sheet/{at}/reads"],
                qubits=arrays[f"sheet/{at}/qubits"],
                basis_of=arrays[f"sheet/{at}/basis_of"],
                circuits=arrays[f"sheet/{at}/circuits"],
            )
            for at in range(details["sheets"])
        ],
        weights=[arrays[f"weights/{cut}"] for cut in cuts],
        idle=[arrays[f"idle/{cut}"] for cut in cuts],
        needs_cut=arrays["needs_cut"],
        drawn=arrays["drawn"],
        draws=arrays["draws"],
        times=arrays["times"],
        chances=arrays["chances"],
    )
    estimator = KnitEstimator(design, details["rows"], [(counts, 1.0)], Knitter(settings))
    result = Questions(Request.from_json(details["request"]), details["qubits"]).result(estimator, details["has_rows"])
    return replace(
        result,
        shots=round(sum(own.times.sum() for own in counts)),
        circuits=sum(len(s.circuits) for s in design.sheets),
    )
