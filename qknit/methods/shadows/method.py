"""`shadows`, and a request answered from fresh snapshots."""

from math import log10
from typing import Any

import numpy as np

from qknit.circuit.bindings import Bindings, with_values
from qknit.circuit.observables import Observable
from qknit.cutting.objective import CutObjective
from qknit.devices.interface import dealt, merged
from qknit.errors import InputError
from qknit.formats.archive import Archive
from qknit.formats.files import PathLike
from qknit.formats.loading import stored_program
from qknit.formats.qk_writer import write_qk
from qknit.methods.base import DeviceMethod, Export
from qknit.methods.figures import LARGEST_LOG10, Figures, count_figures, log_figures
from qknit.methods.request import Request
from qknit.methods.result import Result
from qknit.methods.shadows.bounds import shadow_figures
from qknit.methods.shadows.channels import Channels, SnapshotConfig, Snapshots, completed
from qknit.methods.shadows.collection import Shadow, check_shots, form_to_json, stored_form
from qknit.methods.shots.allocation import checked_shots
from qknit.methods.shots.answers import refuse_whole_state
from qknit.methods.simulated_cost import SamplerLoad, simulated_cost
from qknit.methods.task import Task
from qknit.simulation.counts import Counts
from qknit.simulation.settings import Settings

_SECONDS_PER_SNAPSHOT_BIT = 1.5e-7  # of bookkeeping


class ShadowMethod(DeviceMethod):
    cut_objective = CutObjective.SHADOW_WIRES
    takes_snapshots = True
    recipe_kind = "snapshots"

    def __init__(self, task: Task):
        refuse_whole_state(task.request)
        super().__init__(task)
        self.form = SnapshotConfig(task.seed, bool(task.shot_config.ancillas), bool(task.shot_config.fixed_cuts))

    def channels(self, bindings: Bindings) -> Channels:
        if len(bindings.inputs) > 1:
            raise InputError(
                f"a shadow is of one state, so it takes one row of inputs, but there are {len(bindings.inputs)}."
            )
        return Channels(with_values(self.task.program, {False: bindings.params, True: bindings.inputs[0]}))

    def figures(self, channels: Channels, delta: float = 0.05) -> dict[str, Any]:
        request = self.task.request
        observables = dict(request.observables)
        if qubits := request.outcome_qubits(channels.program.qubits):
            observables[""] = Observable.of([(1.0, [(qubit, "Z") for qubit in qubits])])
        if not observables:
            raise InputError("without an observable there is no error to aim for; give the shots with --shots N.")
        return shadow_figures(channels, observables, self.task.shot_config.target_error, delta)

    def run(self, bindings: Bindings) -> Result:
        channels, measuring = self.channels(bindings), self.task.shot_config
        shadow = Shadow(channels, self.form, self.task.settings).extend(self._shots(channels), device=measuring.device)
        result = shadow.answer(self.task.request, measuring.estimator)
        for _ in range(0 if measuring.shots else 3):  # the estimate of the shots is rough, so make up any shortfall
            worst = max([*result.errors.values(), *result.probability_errors.values()])
            if worst > measuring.target_error:
                more = shadow.shots * min(100, 1.1 * (worst / measuring.target_error) ** 2 - 1)
                result = shadow.extend(checked_shots(more), device=measuring.device).answer(
                    self.task.request, measuring.estimator
                )
        return result

    def export(self, bindings: Bindings) -> Export:
        channels = self.channels(bindings)
        check_shots(channels, shots := self._shots(channels), self.task.settings)
        batches, arrays = [], dict[str, Any]()
        for at, circuits, known in channels.planned(self.form, 0, shots):
            batch, circuit_of = merged(circuits)
            batches.append(batch)
            arrays |= {f"recipes/{at}": known.recipes, f"bits/{at}": known.bits, f"circuit/{at}": circuit_of}
        details = {
            "form": form_to_json(self.form),
            "request": self.task.request.to_json(),
            "estimator": self.task.shot_config.estimator,
        }
        return Export(batches, Archive("snapshots", write_qk(channels.program), details, arrays))

    @classmethod
    def reconstruct(
        cls, folder: PathLike, recipe: Archive, counts: list[Counts], settings: Settings, save: PathLike | None
    ) -> Result:
        return reconstructed(folder, recipe, counts, settings, save)

    def device_cost(self, bindings: Bindings) -> Figures:
        return self.cost(bindings)

    def cost(self, bindings: Bindings) -> Figures:
        config = self.task.shot_config
        channels = self.channels(bindings._replace(inputs=bindings.inputs[:1]))
        figures = self.figures(channels, config.delta)
        log_shots = log10(config.shots) if config.shots else figures["log10_shots"]
        share = max(1, round(10 ** min(log_shots, LARGEST_LOG10 - 10)) // len(channels.channels))
        settings = ((2 - self.form.ancillas) ** len(own.entering) * 3 ** len(own.wires) for own in channels.channels)
        figures |= count_figures("terms", 4**channels.cuts)
        figures |= count_figures("circuits", sum(min(share, count) for count in settings))
        chores = share * sum(len(own.wires) for own in channels.channels) * _SECONDS_PER_SNAPSHOT_BIT
        loads = [SamplerLoad(template, share, share) for template in channels.templates(self.form.ancillas)]
        return figures | log_figures("shots", log_shots) | simulated_cost(loads, self.task.settings, chores)

    def _shots(self, channels: Channels) -> int:
        return self.task.shot_config.shots or checked_shots(10 ** min(300, self.figures(channels)["log10_shots"]))


def reconstructed(
    folder: PathLike, recipe: Archive, counts: list[Counts], settings: Settings, save: PathLike | None
) -> Result:
    _, text, details, arrays = recipe
    channels, form, snapshots = Channels(stored_program(folder, text)), stored_form(details["form"]), []
    for at, (channel, own) in enumerate(zip(channels.channels, counts, strict=True)):
        recipes, bits = (
            arrays[f"{name}/{at}"].reshape(-1, len(channel.wires)).astype(np.uint8) for name in ("recipes", "bits")
        )
        snapshots.append(
            completed(Snapshots(recipes, bits), dealt(own, arrays[f"circuit/{at}"], [form.seed, 14, at]).bits)
        )
    shadow, request = Shadow(channels, form, settings, snapshots), Request.from_json(details["request"])
    if save is not None:
        shadow.save(save)
    elif request.is_empty:
        raise InputError(
            f"{folder}: no observable was exported. Pass -o S.qkz to keep the snapshots, and then use estimate."
        )
    return shadow.answer(request, details["estimator"])
