"""`shadows`, and a request answered from fresh snapshots."""

from typing import Any, Unpack

import numpy as np

from qknit.api.config import ShadowOptions
from qknit.circuit.bindings import Bindings, with_values
from qknit.circuit.observables import Observable
from qknit.circuit.program import Program
from qknit.devices.interface import CircuitBatch, dealt, merged
from qknit.errors import InputError
from qknit.formats.archive import Archive
from qknit.formats.files import PathLike
from qknit.formats.loading import stored_program
from qknit.formats.qk_writer import write_qk
from qknit.methods.request import Request
from qknit.methods.result import Result
from qknit.methods.shadows.bounds import shadow_figures
from qknit.methods.shadows.channels import Channels, SnapshotConfig, Snapshots, completed
from qknit.methods.shadows.collection import Shadow, check_shots, form_to_json, stored_form
from qknit.methods.shots.allocation import checked_shots
from qknit.methods.shots.answers import refuse_whole_state
from qknit.methods.task import Task
from qknit.simulation.sampling import Counts
from qknit.simulation.settings import Settings


def shadows(program: Program, shots: int, **options: Unpack[ShadowOptions]) -> Shadow:
    """Take ``shots`` random Pauli snapshots in all, shared equally between the fragments.

    Keywords are the options of ``qknit shadows``, and ``device``.
    """
    setup = Task.of(program, options, ShadowOptions)
    job = ShadowJob(setup)
    return Shadow(job.channels(setup.bind(options)), job.form, setup.settings).extend(
        shots, device=setup.measuring.device
    )


class ShadowJob:
    def __init__(self, setup: Task):
        refuse_whole_state(setup.request)
        self.setup = setup
        self.form = SnapshotConfig(setup.seed, bool(setup.measuring.ancillas), bool(setup.measuring.fixed_cuts))

    def channels(self, bindings: Bindings) -> Channels:
        if len(bindings.inputs) > 1:
            raise InputError(
                f"a shadow is of one state, so it takes one row of inputs, but there are {len(bindings.inputs)}."
            )
        return Channels(with_values(self.setup.program, {False: bindings.params, True: bindings.inputs[0]}))

    def figures(self, channels: Channels, delta: float = 0.05) -> dict[str, Any]:
        request = self.setup.request
        observables = dict(request.observables)
        if qubits := request.outcome_qubits(channels.program.qubits):
            observables[""] = Observable.of([(1.0, [(qubit, "Z") for qubit in qubits])])
        if not observables:
            raise InputError("without an observable there is no error to aim for; give the shots with --shots N.")
        return shadow_figures(channels, observables, self.setup.measuring.target, delta)

    def run(self, bindings: Bindings) -> Result:
        channels, measuring = self.channels(bindings), self.setup.measuring
        shadow = Shadow(channels, self.form, self.setup.settings).extend(self._shots(channels), device=measuring.device)
        result = shadow.answer(self.setup.request, measuring.estimator)
        for _ in range(0 if measuring.shots else 3):  # the estimate of the shots is rough, so make up any shortfall
            worst = max([*result.errors.values(), *result.probability_errors.values()])
            if worst > measuring.target:
                more = shadow.shots * min(100, 1.1 * (worst / measuring.target) ** 2 - 1)
                result = shadow.extend(checked_shots(more), device=measuring.device).answer(
                    self.setup.request, measuring.estimator
                )
        return result

    def export(self, bindings: Bindings) -> tuple[list[CircuitBatch], Archive]:
        channels = self.channels(bindings)
        check_shots(channels, shots := self._shots(channels), self.setup.settings)
        batches, arrays = [], dict[str, Any]()
        for at, circuits, known in channels.planned(self.form, 0, shots):
            batch, circuit_of = merged(circuits)
            batches.append(batch)
            arrays |= {f"recipes/{at}": known.recipes, f"bits/{at}": known.bits, f"circuit/{at}": circuit_of}
        details = {
            "form": form_to_json(self.form),
            "request": self.setup.request.to_json(),
            "estimator": self.setup.measuring.estimator,
        }
        return batches, Archive("snapshots", write_qk(channels.program), details, arrays)

    def _shots(self, channels: Channels) -> int:
        return self.setup.measuring.shots or checked_shots(10 ** min(300, self.figures(channels)["log10_shots"]))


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
    elif not any(request):
        raise InputError(
            f"{folder}: no observable was exported. Pass -o S.qkz to keep the snapshots, and then use estimate."
        )
    return shadow.answer(request, details["estimator"])
