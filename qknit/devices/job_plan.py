"""Which jobs a round still needs, given the runs that a store already has."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qknit.devices.interface import CircuitBatch
from qknit.devices.journal import Journal
from qknit.devices.levels import LARGEST_LOSS, JobLimits, Level, level_shots
from qknit.engine.arrays import Array


class CircuitRequest(NamedTuple):
    """One circuit of a round."""

    key: str  # in the journal
    batch: CircuitBatch
    circuit: int  # its number in the batch
    shots: int


class PlannedJob(NamedTuple):
    """Circuits that are to run with one number of shots. A circuit may be there several times."""

    shots: int
    requests: list[CircuitRequest]


def plan_jobs(requests: Sequence[CircuitRequest], journal: Journal, limits: JobLimits) -> list[PlannedJob]:
    """The jobs for whatever the journal has neither counts nor a job for."""
    if not requests:
        return []
    wanted = np.array([request.shots for request in requests])
    # Each snapshot of a shadow is waiting for an outcome of its own.
    may_round = all(request.batch.first_snapshot is None for request in requests)
    stored_shots = [Counter(run.shots for run in journal.runs(request.key)) for request in requests]

    levels = _without_stored_runs(level_shots(wanted, limits, may_round), stored_shots)
    if levels is None:
        # The stored runs come from another plan, as when a limit has changed or an earlier release made them.
        have = np.array([sum(runs.elements()) for runs in stored_shots])
        lacking = _lacking_shots(wanted, have, may_round)
        requests = [request for request, shots in zip(requests, lacking, strict=True) if shots]
        levels = level_shots(lacking[lacking > 0], limits, may_round) if requests else []

    jobs = []
    for level in levels:
        repeated = [requests[number] for number in np.repeat(np.arange(len(requests)), level.repeats).tolist()]
        job_size = limits.circuits_at(level.shots)
        for start in range(0, len(repeated), job_size):
            jobs.append(PlannedJob(level.shots, repeated[start : start + job_size]))
    return jobs


def _without_stored_runs(levels: list[Level], stored_shots: list[Counter[int]]) -> list[Level] | None:
    """What is left of a plan; or None, if some stored run is not part of it."""
    remaining = [Level(level.shots, level.repeats.copy()) for level in levels]
    repeats_at = {level.shots: level.repeats for level in remaining}
    for number, runs in enumerate(stored_shots):
        for shots, times in runs.items():
            if shots not in repeats_at or repeats_at[shots][number] < times:
                return None
            repeats_at[shots][number] -= times
    return remaining


def _lacking_shots(wanted: Array, have: Array, may_round: bool) -> Array:
    """The shots to add to each circuit. What some have in excess was paid for, and counts towards the total.

    >>> _lacking_shots(wanted=np.array([100, 100, 100]), have=np.array([150, 20, 0]), may_round=True).tolist()
    [0, 30, 100]
    """
    lacking: Array = np.maximum(0, wanted - have)
    if not may_round:
        return lacking
    lacking[have * LARGEST_LOSS >= wanted] = 0
    unspent = max(0, wanted.sum() - have.sum())
    if unspent < lacking.sum():
        has_run = have > 0  # the others need their shots in any case
        for_top_ups = max(0, unspent - lacking[~has_run].sum())
        affordable_share = for_top_ups / max(1, lacking[has_run].sum())
        lacking[has_run] = np.floor(lacking[has_run] * affordable_share)
    return lacking
