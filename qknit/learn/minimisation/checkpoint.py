"""A minimisation as a ``.qkz`` file, from which it can go on, and whose best parameters any command can read.

Every key of such a file is written out here, and must not change.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.engine.paths.cache import PathCache
from qknit.formats.archive import Archive, damaged, read_archive, write_archive
from qknit.formats.files import PathLike
from qknit.formats.qk.writer import write_observables, write_qk
from qknit.formats.trained import MINIMISATION_KIND
from qknit.formats.writing import UniqueNames
from qknit.learn.checkpoint import check_same_run, paths_to_store, stored_reals
from qknit.learn.data import fingerprint
from qknit.learn.lbfgs import MEMORY, LbfgsState
from qknit.learn.minimisation.run import MinimisationRun
from qknit.learn.optimisers import MOMENT_COUNT
from qknit.learn.state import EpochRecord, TrainerState
from qknit.methods.task import Task


class StoredMinimisation(NamedTuple):
    """A checkpoint that has been opened, but not yet held against a run."""

    path: PathLike
    archive: Archive
    path_cache: PathCache  # the paths that it was run with, which round as they did then


class CheckpointWriter:
    """Stores the states of one run."""

    def __init__(self, path: PathLike, run: MinimisationRun):
        self._path = path
        self._run = run
        self._program_text = write_qk(_with_observable_declared(run.task))
        self._signature = _signature(run)

    def write(self, state: TrainerState) -> None:
        """The file is replaced whole, so an interruption leaves the one before."""
        run = self._run
        best_row = run.best_rows(state, np.array(state.history[-1]["values"]))[0]
        arrays = {"theta": run.points_of(state.vector)[best_row], "points": state.vector, "moments": state.moments}
        if state.lbfgs is not None:
            arrays |= {
                "lbfgs/values": state.lbfgs.values,
                "lbfgs/gradients": state.lbfgs.gradients,
                "lbfgs/moves": state.lbfgs.moves,
                "lbfgs/gradient_changes": state.lbfgs.gradient_changes,
                "lbfgs/converged": state.lbfgs.has_converged,
            }
        details = {"run": self._signature, "history": state.history, "orders": paths_to_store(run.task.settings)}
        write_archive(self._path, Archive(MINIMISATION_KIND, self._program_text, details, arrays))


def _with_observable_declared(task: Task) -> Program:
    """The program, whose one declared observable is that which is minimised. So a run of the file gives its value."""
    ((name, observable),) = task.request.observables.items()
    program = task.program
    if name not in program.observables:
        taken = [*program.params, *dict(program.registers), *dict(program.constants)]
        name = UniqueNames(taken).claim("value")
    return replace(program, named_observables=((name, observable),))


def open_checkpoint(path: PathLike) -> StoredMinimisation:
    """Read the file, and the paths in it."""
    archive = read_archive(path, MINIMISATION_KIND)
    with damaged(path, MINIMISATION_KIND):
        return StoredMinimisation(path, archive, PathCache(dict(archive.details["orders"])))


def resumed_state(stored: StoredMinimisation, run: MinimisationRun) -> TrainerState:
    """The state to go on from, which is refused unless it is of the same run. The run's tally goes on as well."""
    archive = stored.archive
    rows = run.options.rows
    size = rows * len(run.is_free)
    with damaged(stored.path, MINIMISATION_KIND):
        check_same_run(stored.path, archive.details["run"], _signature(run))
        history = tuple(_read_record(record, rows) for record in archive.details["history"])
        vector = stored_reals(archive, "points", size)
        if not np.isfinite(vector).all():
            raise ValueError("its parameters are not finite")
        run.energy.tally.evaluations = history[-1]["evaluations"]
        run.energy.tally.shots = history[-1]["shots"]
        return run.state_at(vector)._replace(
            moments=stored_reals(archive, "moments", (MOMENT_COUNT, size)),
            step=len(history) - 1,
            history=history,
            lbfgs=_read_lbfgs(archive, run.points_of(vector)),
        )


def _read_record(stored: Mapping[str, Any], rows: int) -> EpochRecord:
    return {
        "epoch": int(stored["epoch"]),
        "loss": float(stored["loss"]),
        "values": np.array(stored["values"], float).reshape(rows).tolist(),
        "log10_overheads": np.array(stored["log10_overheads"], float).reshape(rows).tolist(),
        "evaluations": int(stored["evaluations"]),
        "shots": int(stored["shots"]),
    }


def _read_lbfgs(archive: Archive, points: Array) -> LbfgsState | None:
    if "lbfgs/values" not in archive.arrays:
        return None
    rows, entries = points.shape
    return LbfgsState(
        points=points,
        values=stored_reals(archive, "lbfgs/values", rows),
        gradients=stored_reals(archive, "lbfgs/gradients", (rows, entries)),
        moves=stored_reals(archive, "lbfgs/moves", (rows, MEMORY, entries)),
        gradient_changes=stored_reals(archive, "lbfgs/gradient_changes", (rows, MEMORY, entries)),
        has_converged=stored_reals(archive, "lbfgs/converged", rows) > 0,
    )


def _signature(run: MinimisationRun) -> dict[str, Any]:
    """All that decides where a run leads, by the option that sets it."""
    task = run.task
    config = run.config
    observable_texts = list(write_observables(task.program, task.request.observables).values())
    signature = {
        "program": fingerprint(np.frombuffer(write_qk(task.program).encode(), np.uint8)),
        "observe": fingerprint(np.array(observable_texts)),
        "params": fingerprint(run.starts[0]),
        "maximize": run.options.sign < 0,
        "restarts": run.options.restarts,
        "optimizer": config.optimizer,
        "gradient": config.gradient,
        "learning_rate": config.learning_rate,
        "schedule": config.schedule,
        "freeze": config.freeze,
        "cutreg": run.options.strengths or config.cutreg,
        "cutreg_form": config.cutreg_form,
        "method": task.method,
        "shots": task.shot_config.shots,
        "epsilon": task.shot_config.epsilon,
        "pilot": task.shot_config.pilot,
        "estimator": task.shot_config.estimator,
        "ancillas": task.shot_config.ancillas,
        "fixed_cuts": task.shot_config.fixed_cuts,
        "seed": task.seed,
        "dtype": task.settings.resources.dtype,
    }
    as_stored: dict[str, Any] = json.loads(json.dumps(signature))  # with lists in place of tuples
    return as_stored
