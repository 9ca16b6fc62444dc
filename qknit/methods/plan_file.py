"""A plan as a ``.qkz`` file: the program's text, what was asked of it, and the paths that were found.

The keys here are those of format version 1, and must not change.
"""

from typing import Any, NamedTuple

from qknit.circuit.program import Program
from qknit.engine.paths.cache import PathCache, path_to_json
from qknit.formats.archive import Archive, damaged, write_archive
from qknit.formats.files import PathLike
from qknit.formats.qk.writer import write_observables, write_qk
from qknit.methods.task import Task
from qknit.simulation.resources import installed_memory


class StoredPlan(NamedTuple):
    """What a plan's file holds beside its program."""

    options: dict[str, Any]  # keywords of `qknit.run`, which stand in for those that a later call leaves out
    path_cache: PathCache
    # The workload that the paths were chosen for; see `Settings`.
    batched: bool
    total_rows: float
    calls: float


def write_plan(path: PathLike, task: Task) -> None:
    """Store a task that has been planned, so that its path cache holds the paths that it used."""
    request = task.request
    settings = task.settings
    details = {
        "options": {
            "observe": write_observables(task.program, request.observables),  # or in older files a list of texts
            "amplitude": list(request.amplitudes),
            "marginal": list(request.marginal if request.all_bits is None else request.marginal_bits) or None,
            "measured": request.all_bits is not None,
            "sample": request.samples or None,
            "top": request.top or None,
            "method": task.method,
            "dtype": settings.resources.dtype,
            "memory": settings.resources.memory,
        },
        "batched": settings.batched,
        "runs": settings.total_rows,
        "calls": settings.calls,
        "orders": {key: path_to_json(used) for key, used in settings.path_cache.used.items()},
    }
    write_archive(path, Archive(kind="plan", program=write_qk(task.program), details=details, arrays={}))


def stored_plan(program: Program) -> StoredPlan | None:
    """The plan that came with a program, if it was loaded from a plan's file."""
    if not program.stored_plan:
        return None
    details: Any = program.stored_plan
    with damaged(program.source, ".qkz"):
        options = dict(details["options"])
        options["memory"] = min(options["memory"], installed_memory())  # it may come from a larger machine
        return StoredPlan(
            options=options,
            path_cache=PathCache(dict(details["orders"])),
            batched=bool(details["batched"]),
            total_rows=float(details["runs"]),
            calls=float(details["calls"]),
        )
