"""Everything that a model is, and its form as a .qkz archive."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from qknit.checks import whole_number
from qknit.circuit.kak import Kak
from qknit.engine.arrays import Array
from qknit.engine.paths.cache import path_to_json
from qknit.formats.archive import Archive, damaged, read_archive, write_archive
from qknit.formats.datasets import Columns
from qknit.formats.files import PathLike
from qknit.formats.loading import stored_program
from qknit.formats.qk_values import read_observables
from qknit.formats.qk_writer import write_qk
from qknit.learn.ansatz import Ansatz
from qknit.learn.data import Scaling
from qknit.learn.targets import LearningTask
from qknit.learn.trainer import State
from qknit.learn.weights import Weights
from qknit.simulation.settings import Settings

_text_of = lru_cache(maxsize=2)(write_qk)  # a checkpoint is written every epoch


@dataclass(frozen=True)
class ModelState:
    ansatz: Ansatz
    weights: Weights
    scaling: Scaling
    task: LearningTask | None = None  # None until it has been trained
    columns: Columns = field(default_factory=Columns)
    state: State | None = None  # from which training can go on
    run: Mapping[str, Any] = field(default_factory=dict)  # what a resumed run must agree on


def save(path: PathLike, fitted: ModelState, settings: Settings, seed: int) -> None:
    ansatz, state = fitted.ansatz, fitted.state
    forms = ansatz.partition.forms if ansatz.partition else []
    details = {
        "terms": ansatz.terms if ansatz.partition else None,
        "observe": list(ansatz.observables),
        "dtype": settings.resources.dtype,
        "seed": seed,
        "task": fitted.task
        and {"loss": fitted.task.loss, "classes": fitted.task.classes, "outputs": fitted.task.outputs},
        "columns": {"names": fitted.columns.names, "target": fitted.columns.target},
        "run": fitted.run,
        "state": state and {"step": state.step, "epoch_loss": state.epoch_loss, "history": state.history},
        "orders": {
            **settings.path_cache.pinned,
            **{key: path_to_json(order) for key, order in settings.path_cache.used.items()},
        },
    }
    arrays = {
        "theta": fitted.weights.theta,
        "zeta": fitted.weights.zeta,
        "lambdas": fitted.weights.lambdas,
        "scale": fitted.weights.scale,
        "bias": fitted.weights.bias,
        "input_factor": fitted.scaling.factor,
        "input_offset": fitted.scaling.offset,
        "cut_gates": np.array([(form.before, form.after) for form in forms], complex).reshape(-1, 2, 2, 2, 2),
        "cut_angles": np.array([form.angles for form in forms]).reshape(-1, 3),
    }
    if state:
        arrays |= {
            "state/vector": state.vector,
            "state/units": state.units,
            "state/moments": state.moments,
            "state/best": state.best,
            "state/healthy": state.healthy,
            "state/gradient": state.gradient,
        }
    write_archive(path, Archive("model", _text_of(ansatz.program), details, arrays))


def load(path: PathLike) -> tuple[ModelState, Mapping[str, Any]]:
    """The model, and the manifest's ``dtype``, ``seed`` and ``orders``."""
    _, text, details, arrays = read_archive(path, "model")
    program = stored_program(path, text)

    def real(key: str, shape: int | tuple[int, ...]) -> Array:
        return arrays[key].astype(float).reshape(shape)

    with damaged(path, "model"):
        pairs = zip(
            arrays["cut_gates"].reshape(-1, 2, 2, 2, 2), arrays["cut_angles"].reshape(-1, 3).tolist(), strict=True
        )
        forms = [Kak((before[0], before[1]), tuple(angles), (after[0], after[1])) for (before, after), angles in pairs]
        terms = None if details["terms"] is None else whole_number("terms", details["terms"])
        ansatz = Ansatz.of(program, read_observables(program, list(details["observe"])), terms, forms)
        task = details["task"] and LearningTask(
            str(details["task"]["loss"]),
            tuple(details["task"]["classes"]),
            whole_number("outputs", details["task"]["outputs"]),
        )
        outputs, width = task.outputs if task else len(ansatz.observables), program.width(per_row=True)
        weights = Weights(
            theta=real("theta", ansatz.theta_size),
            zeta=real("zeta", ansatz.zeta_shape),
            lambdas=arrays["lambdas"].astype(complex).reshape(outputs, ansatz.terms),
            scale=real("scale", outputs),
            bias=real("bias", outputs),
        )
        if not np.isfinite(weights.flat()).all() or len(ansatz.observables) not in (1, outputs):
            raise ValueError("its numbers do not fit its program")
        scaling = Scaling(real("input_factor", width), real("input_offset", width))
        state = None
        if stored := details["state"]:
            size = len(weights.flat())
            state = State(
                vector=real("state/vector", size),
                units=real("state/units", size),
                moments=real("state/moments", (3, size)),
                best=real("state/best", size),
                healthy=real("state/healthy", size),
                gradient=real("state/gradient", size),
                step=int(stored["step"]),
                epoch_loss=float(stored["epoch_loss"]),
                history=tuple(map(dict, stored["history"])),
            )
        columns = Columns(list(map(str, details["columns"]["names"])), details["columns"]["target"])
        kept = {"dtype": details["dtype"], "seed": details["seed"], "orders": dict(details["orders"])}
        return ModelState(ansatz, weights, scaling, task, columns, state, dict(details["run"])), kept
