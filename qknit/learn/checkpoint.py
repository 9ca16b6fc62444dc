"""A model as a ``.qkz`` file, from which it can predict and go on training.

Every key of such a file is written out here. They are those of format version 1, and must not change.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qknit.checks import whole_number
from qknit.circuit.kak import Kak
from qknit.circuit.measurement_map import MeasurementMap
from qknit.engine.arrays import Array
from qknit.engine.paths.cache import PathCache, path_to_json
from qknit.errors import InputError
from qknit.formats.archive import Archive, damaged, read_archive, write_archive
from qknit.formats.datasets import Columns
from qknit.formats.files import PathLike
from qknit.formats.loading import stored_program
from qknit.formats.observables import read_observables
from qknit.formats.qk.writer import write_observables, write_qk
from qknit.learn.config import TrainingConfig
from qknit.learn.data import InputScaling, fingerprint
from qknit.learn.model import QuantumModel
from qknit.learn.optimisers import MOMENT_COUNT
from qknit.learn.state import ModelState, TrainerState, make_model
from qknit.learn.tasks import LearningTask
from qknit.learn.weights import Weights
from qknit.simulation.settings import Settings
from qknit.wording import listing, option_name, option_setting

_CUT_GATES_SHAPE = (-1, 2, 2, 2, 2)  # (cuts, before and after, the two qubits, a 2 × 2 matrix)
_CUT_ANGLES_SHAPE = (-1, 3)

_program_text = lru_cache(maxsize=2)(write_qk)  # the same program is written after every epoch


class Checkpoint(NamedTuple):
    """What a model's file holds."""

    state: ModelState
    dtype: str  # the precision that it was trained in
    seed: int
    path_cache: PathCache  # the paths that it was trained with, which round as they did then


def run_signature(
    config: TrainingConfig, state: ModelState, data_fingerprint: str, dtype: str, seed: int
) -> dict[str, Any]:
    """All that decides where a training run leads, in the form that a file stores under "run"."""
    model = state.model
    # Final measurements change no training, and earlier releases did not keep them.
    program = replace(model.program, measurement_map=MeasurementMap())
    program_bytes = np.frombuffer(write_qk(program).encode(), np.uint8)
    observable_names = np.array(list(model.observables))
    signature = {
        "batch_size": config.batch_size,
        "learning_rate": config.learning_rate,
        "optimizer": config.optimizer,
        "schedule": config.schedule,
        "gradient": config.gradient,
        "loss": config.loss,
        "task": config.task,
        "validation": config.validation,
        "patience": config.patience,
        "freeze": config.freeze,
        "cutreg": config.cutreg,
        "cutreg_form": config.cutreg_form,
        "rollback": config.rollback,
        "scale_inputs": config.scale_inputs,
        "rows": config.rows,
        "start": config.start,
        "shots": config.shots,
        "tau": config.tau,
        "damping": config.damping,
        "program": fingerprint(program_bytes, observable_names),
        "observe": fingerprint(np.array(list(write_observables(program, model.observables).values()))),
        "terms": model.terms_option,
        "head": state.weights.has_head,
        "seed": seed,
        "dtype": dtype,
        "data": data_fingerprint,
    }
    # JSON turns tuples into lists, and this must compare equal to one that has been read from a file.
    as_stored: dict[str, Any] = json.loads(json.dumps(signature))
    return as_stored


def state_to_resume(path: PathLike, stored: ModelState, signature: Mapping[str, Any]) -> TrainerState:
    """The trainer's state in a stored model, which is refused unless it comes from a run with this signature."""
    if stored.trainer_state is None:
        raise InputError(f"{path}: this model has not been trained, so there is nothing to resume.")
    check_same_run(path, {"head": stored.weights.has_head, **stored.run_signature}, signature)
    return stored.trainer_state


def check_same_run(path: PathLike, stored: Mapping[str, Any], signature: Mapping[str, Any]) -> None:
    """Refuse to resume a run whose signature differs. A key that an older file lacks is taken to agree."""
    changed = [option_name(key) for key, value in signature.items() if stored.get(key, value) != value]
    if changed:
        resume = option_setting("resume")
        raise InputError(
            f"{path}: cannot resume, because this run differs from that one in: {listing(changed)}. "
            f"Repeat the first run with {resume}, or leave {resume} out to start again."
        )


def write_checkpoint(path: PathLike, state: ModelState, settings: Settings, seed: int) -> None:
    """Store a model. The file is replaced whole, so an interruption leaves the one before."""
    archive = Archive(
        kind="model",
        program=_program_text(state.model.program),
        details=_manifest(state, settings, seed),
        arrays=_arrays(state),
    )
    write_archive(path, archive)


def _manifest(state: ModelState, settings: Settings, seed: int) -> dict[str, Any]:
    task = None
    if state.task is not None:
        task = {"loss": state.task.loss, "classes": state.task.classes, "outputs": state.task.outputs}

    progress = None
    trainer = state.trainer_state
    if trainer is not None:
        progress = {"step": trainer.step, "epoch_loss": trainer.epoch_loss, "history": trainer.history}

    return {
        "terms": state.model.terms_option,
        "head": state.weights.has_head,  # not in older files
        "observe": write_observables(state.model.program, state.model.observables),  # in older files, a list of texts
        "dtype": settings.resources.dtype,
        "seed": seed,
        "task": task,
        "columns": {
            "names": state.columns.names,
            "target": state.columns.target,
            "order": list(state.columns.order),
            "matches_names": state.columns.matches_names,
        },
        "run": state.run_signature,
        "state": progress,
        "orders": paths_to_store(settings),
    }


def paths_to_store(settings: Settings) -> dict[str, Any]:
    """The contraction paths that have been read or used, as JSON."""
    paths = dict(settings.path_cache.pinned)
    for key, used_path in settings.path_cache.used.items():
        paths[key] = path_to_json(used_path)
    return paths


def _arrays(state: ModelState) -> dict[str, Array]:
    forms = state.model.cut_forms
    arrays = {
        "theta": state.weights.theta,
        "zeta": state.weights.zeta,
        "lambdas": state.weights.lambdas,
        "scale": state.weights.scale,
        "bias": state.weights.bias,
        "input_factor": state.scaling.factor,
        "input_offset": state.scaling.offset,
        "cut_gates": np.array([(form.before, form.after) for form in forms], complex).reshape(_CUT_GATES_SHAPE),
        "cut_angles": np.array([form.angles for form in forms]).reshape(_CUT_ANGLES_SHAPE),
    }
    trainer = state.trainer_state
    if trainer is not None:
        arrays |= {
            "state/vector": trainer.vector,
            "state/units": trainer.step_units,
            "state/moments": trainer.moments,
            "state/best": trainer.best_vector,
            "state/healthy": trainer.healthy_vector,
            "state/gradient": trainer.gradient,
        }
    return arrays


def read_checkpoint(path: PathLike) -> Checkpoint:
    """Read a stored model. Every array is checked against the shape that its program implies."""
    archive = read_archive(path, "model")
    program = stored_program(path, archive.program)
    manifest = archive.details
    with damaged(path, "model"):
        cut_forms = _read_cut_forms(archive)
        terms = None if manifest["terms"] is None else whole_number("terms", manifest["terms"])
        observables = read_observables(program, manifest["observe"])
        model = make_model(program, observables, terms, cut_forms)

        task = _read_task(archive)
        weights = _read_weights(archive, model, task)
        width = program.input_size
        scaling = InputScaling(
            stored_reals(archive, "input_factor", width), stored_reals(archive, "input_offset", width)
        )
        state = ModelState(
            model=model,
            weights=weights,
            scaling=scaling,
            task=task,
            columns=_read_columns(manifest["columns"], width, is_trained=task is not None),
            trainer_state=_read_trainer_state(archive, len(weights.flat())),
            run_signature=dict(manifest["run"]),
        )
        return Checkpoint(
            state=state, dtype=manifest["dtype"], seed=manifest["seed"], path_cache=PathCache(dict(manifest["orders"]))
        )


def _read_columns(stored: Mapping[str, Any], width: int, is_trained: bool) -> Columns:
    """Older files have only the names and the target."""
    order = [int(place) for place in stored.get("order", ())]
    if order and sorted(order) != list(range(width)):
        raise ValueError("the order is not one of the inputs")
    return Columns(
        names=[str(name) for name in stored["names"]],
        target=stored["target"],
        order=order,
        matches_names=bool(stored.get("matches_names", not is_trained)),
    )


def _read_cut_forms(archive: Archive) -> list[Kak]:
    gates = archive.arrays["cut_gates"].reshape(_CUT_GATES_SHAPE)
    angles = archive.arrays["cut_angles"].reshape(_CUT_ANGLES_SHAPE).tolist()
    forms = []
    for (before, after), cut_angles in zip(gates, angles, strict=True):
        forms.append(Kak((before[0], before[1]), tuple(cut_angles), (after[0], after[1])))
    return forms


def _read_task(archive: Archive) -> LearningTask | None:
    stored = archive.details["task"]
    if not stored:
        return None
    return LearningTask(str(stored["loss"]), tuple(stored["classes"]), whole_number("outputs", stored["outputs"]))


def _read_weights(archive: Archive, model: QuantumModel, task: LearningTask | None) -> Weights:
    outputs = len(model.observables) if task is None else task.outputs
    has_head = bool(archive.details.get("head"))
    lambda_shape = (outputs, len(model.observables), model.terms) if has_head else (outputs, model.terms)
    weights = Weights(
        theta=stored_reals(archive, "theta", model.theta_size),
        zeta=stored_reals(archive, "zeta", model.zeta_shape),
        lambdas=archive.arrays["lambdas"].astype(complex).reshape(lambda_shape),
        scale=stored_reals(archive, "scale", outputs),
        bias=stored_reals(archive, "bias", outputs),
    )
    has_its_observables = has_head or len(model.observables) in (1, outputs)
    if not np.isfinite(weights.flat()).all() or not has_its_observables:
        raise ValueError("its numbers do not fit its program")
    return weights


def _read_trainer_state(archive: Archive, weight_count: int) -> TrainerState | None:
    stored = archive.details["state"]
    if not stored:
        return None
    return TrainerState(
        vector=stored_reals(archive, "state/vector", weight_count),
        step_units=stored_reals(archive, "state/units", weight_count),
        moments=stored_reals(archive, "state/moments", (MOMENT_COUNT, weight_count)),
        best_vector=stored_reals(archive, "state/best", weight_count),
        healthy_vector=stored_reals(archive, "state/healthy", weight_count),
        gradient=stored_reals(archive, "state/gradient", weight_count),
        step=int(stored["step"]),
        epoch_loss=float(stored["epoch_loss"]),
        history=tuple(dict(record) for record in stored["history"]),
    )


def stored_reals(archive: Archive, key: str, shape: int | tuple[int, ...]) -> Array:
    """A stored array of real numbers, which must have as many entries as ``shape`` says."""
    return archive.arrays[key].astype(float).reshape(shape)
