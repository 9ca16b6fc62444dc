"""A request answered by `quasi` or `hadamard`: it can be costed, run on a device, or exported."""

import logging
from dataclasses import replace
from math import log10

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.cutting.layout import lay_out
from qknit.cutting.lowering import as_two_qubit_cuts, lowered
from qknit.devices.builtin import BuiltinSampler
from qknit.devices.interface import CircuitBatch
from qknit.formats.archive import Archive
from qknit.methods.recombine import Knitter
from qknit.methods.request import Request
from qknit.methods.result import Result
from qknit.methods.shots.allocation import Runner, checked_shots
from qknit.methods.shots.answers import Questions
from qknit.methods.shots.design import Design, FragmentDesign, ShotAllocation, designed
from qknit.methods.shots.estimate import KnitEstimator
from qknit.methods.shots.subexperiments import Experiment
from qknit.methods.task import Task
from qknit.simulation.sampling import Counts
from qknit.simulation.settings import Settings


class ShotJob:
    def __init__(self, setup: Task):
        self.setup = setup
        self._questions = Questions(setup.request, setup.program.qubits)
        layout = lowered(lay_out(setup.program), as_two_qubit_cuts)
        self.experiment = Experiment(setup.program, layout, setup.settings.method, self._questions.products)
        self._device = setup.measuring.device or BuiltinSampler(setup.settings)
        self._knitter = Knitter(setup.settings)

    def log10_shots(self, bindings: Bindings) -> float:
        """The shots that are asked for, or that bound the error by epsilon: (Σ |coefficient| · γ)² / ε²."""
        if shots := self.setup.measuring.shots:
            return log10(shots)
        logs = self.experiment.log_gammas(bindings.params, bindings.inputs)
        owners, weights, _, products = self._questions.query()
        sums = np.bincount(
            owners,
            np.abs(weights) * np.exp(logs[products] - logs.max()) * self.experiment.letters[products].any(axis=1),
        )
        return max(0.0, 2 * (log10(max(sums.max(), 1e-300) / self.setup.measuring.target) + logs.max() / np.log(10)))

    def run(self, bindings: Bindings) -> Result:
        measuring = self.setup.measuring
        _, runner, shots = self._prepared(bindings)
        if measuring.shots and not measuring.pilot:
            estimator = runner.at_once(self._device, shots, self._knitter)
        else:
            epsilon = None if measuring.shots else measuring.target
            estimator = runner.with_pilot(self._device, shots, epsilon, self._questions.query(), self._knitter)
        result = replace(
            self._questions.result(estimator, bindings.has_rows), shots=runner.shots, circuits=runner.circuits
        )
        if (
            not measuring.shots
            and (worst := max(map(np.max, result.errors.values()), default=0)) > 1.5 * measuring.target
        ):
            logging.getLogger("qknit").warning(
                "the standard error came to %.2g, above the %g aimed for", worst, measuring.target
            )
        return result

    def export(self, bindings: Bindings) -> tuple[list[CircuitBatch], Archive]:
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
        details |= {"qubits": self.setup.program.qubits}
        return runner.batches(shots), Archive(
            "design", "", {**details, "request": self.setup.request.to_json()}, arrays
        )

    def workload(self, bindings: Bindings, shots: int) -> ShotAllocation:
        return designed(
            self.experiment, bindings.params, bindings.inputs, self._questions.sizes, shots, [self.setup.seed, 9]
        )

    def _prepared(self, bindings: Bindings) -> tuple[ShotAllocation, Runner, int]:
        shots = checked_shots(self.setup.measuring.shots or round(10 ** min(300, self.log10_shots(bindings))))
        if not self.setup.measuring.shots:  # a loose epsilon must still leave room for every fragment and basis
            shots = max(shots, 32 * sum(len(piece.bases) for piece in self.experiment.pieces))
        workload = self.workload(bindings, shots)
        return (
            workload,
            Runner(self.experiment, workload, bindings.params, len(bindings.inputs), [self.setup.seed, 10]),
            shots,
        )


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
