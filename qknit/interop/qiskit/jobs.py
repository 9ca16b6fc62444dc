"""The life of a round's jobs: all are submitted and written down, and only then is any waited for."""

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2

from qknit import progress
from qknit.devices.job_plan import CircuitRequest, PlannedJob, plan_jobs
from qknit.devices.journal import Journal, StoredJob
from qknit.devices.levels import JobLimits
from qknit.errors import InputError, QknitError
from qknit.formats.interrupt import interrupt_held
from qknit.interop.qiskit.backend import RetrieveJob, prepare_simulators
from qknit.interop.qiskit.failures import Failure, failure_of_job, failure_of_submission, has_failed, status_of
from qknit.interop.qiskit.seeding import seeds_each_circuit_alike, submit_with_own_seed
from qknit.interop.qiskit.stopping import StoppedError, raise_if_stopped, result_unless_stopped
from qknit.interop.qiskit.writer import OUTCOME_REGISTER
from qknit.wording import counted, option_setting

_PAUSES = (0.1, 1, 4, 10)  # seconds, before each further try to reach a job
_MOST_SIMULATIONS_AT_ONCE = 32  # where each circuit is a job of a local simulator, and so a thread with a noise model
_LOG10_IMPOSSIBLE = -9  # of the chance that two independent runs agree in every shot
_HOW_TO_REPLACE = "If the job is gone for good, pass retrieve=lambda job_id: None to replace it."

# The jobs of this process that have not been collected, by their name in a store. They outlive a `Device`, so that one
# which is made after Ctrl-C finds even those that no provider keeps.
_live_jobs: dict[str, Any] = {}


class _FailedJob(NamedTuple):
    """A job that gave no counts, and why."""

    provider_id: str | None  # None if it has none, or was never accepted
    failure: Failure
    error: Exception
    is_final: bool  # whether it ends the run


class JobRunner:
    """Brings the counts of one round into the journal. ``circuits_of`` transpiles the circuits of some requests."""

    def __init__(
        self,
        sampler: BaseSamplerV2,
        journal: Journal,
        limits: JobLimits,
        retries: int,
        retrieve: RetrieveJob | None,
        circuits_of: Callable[[Sequence[CircuitRequest]], list[QuantumCircuit]],
    ):
        self._sampler = sampler
        self._journal = journal
        self._limits = limits
        self._retries = retries
        self._retrieve = retrieve
        self._circuits_of = circuits_of
        self._circuit_of_key: dict[str, QuantumCircuit] = {}
        self._provider_jobs: dict[str, Any] = {}  # by name; another thread may take them out of `_live_jobs`
        self._passes = 0  # each submits what is missing, and collects it
        self._has_warned_of_equal_noise = False

    def run(self, requests: Sequence[CircuitRequest]) -> None:
        """Collect the jobs that the journal knows of, and submit and collect those that it lacks."""
        while True:
            self._passes += 1
            waiting = deque(self._earlier_jobs(requests))
            planned = plan_jobs(requests, self._journal, self._limits)
            with progress.task("running jobs", len(waiting) + len(planned)) as advance:
                failed = self._submit_and_collect(planned, waiting, advance)
            if not failed:
                return

            for job in failed:
                if job.is_final:
                    raise self._error_for(job) from job.error

    def _earlier_jobs(self, requests: Sequence[CircuitRequest]) -> list[StoredJob]:
        """The jobs that an interrupted run has left, and that can still be collected. The rest are written off."""
        found = []
        for stored in self._journal.uncollected_jobs(request.key for request in requests):
            job = _live_jobs.get(stored.name) or self._retrieved(stored)
            if job is not None and status_of(job) != "CANCELLED":
                self._hold(stored, job)
                found.append(stored)
                continue
            # To start the run again after cancelling its jobs is to ask for new ones.
            reason = "cannot be found again" if job is None else Failure.CANCELLED.value
            self._write_off(stored, reason)
            logging.getLogger("qknit").warning(
                "%s of an earlier run %s, so its circuits are submitted anew", _job_text(stored.provider_id), reason
            )
        return found

    def _retrieved(self, stored: StoredJob) -> Any:
        if self._retrieve is None or stored.provider_id is None:
            return None
        try:
            return self._retrieve(stored.provider_id)
        except Exception as error:  # a provider may raise anything
            raise QknitError(
                f"job {stored.provider_id} was submitted earlier, but cannot be retrieved: {_sentence(error)} "
                f"Nothing new was submitted. Check the connection and the account, and run again. {_HOW_TO_REPLACE}"
            ) from error

    def _submit_and_collect(
        self, planned: list[PlannedJob], waiting: deque[StoredJob], advance: progress.Advance
    ) -> list[_FailedJob]:
        self._transpile(planned)  # all of them, so that a fault shows before any job is paid for
        prepare_simulators(self._sampler)
        is_bounded = seeds_each_circuit_alike(self._sampler)
        unsubmitted = deque(planned)
        failed: list[_FailedJob] = []
        while unsubmitted or waiting:
            has_room = not is_bounded or len(waiting) < _MOST_SIMULATIONS_AT_ONCE
            if unsubmitted and has_room:
                failed_job = self._submit(unsubmitted.popleft(), waiting)
            else:
                failed_job = self._collect(waiting.popleft())
                advance(1)
            if failed_job is None:
                continue

            failed.append(failed_job)
            if failed_job.is_final:
                # The run ends here. Jobs that a later run can retrieve need not be waited for.
                unsubmitted.clear()
                if self._retrieve is not None and self._journal.path is not None:
                    waiting = deque(job for job in waiting if _has_ended(self._provider_jobs[job.name]))
        return failed

    def _transpile(self, planned: list[PlannedJob]) -> None:
        new = {request.key: request for job in planned for request in job.requests}
        requests = [request for key, request in new.items() if key not in self._circuit_of_key]
        if requests:
            keys = [request.key for request in requests]
            self._circuit_of_key.update(zip(keys, self._circuits_of(requests), strict=True))

    def _submit(self, planned: PlannedJob, waiting: deque[StoredJob]) -> _FailedJob | None:
        """Start a job, write it down, and add it to those that are waiting."""
        keys = [request.key for request in planned.requests]
        # A sampler takes each circuit with its parameters' values, of which there are none, and its shots.
        pubs = [(self._circuit_of_key[key], None, planned.shots) for key in keys]
        # The runs so far tell apart jobs that repeat the same circuits.
        label = f"{planned.shots} {keys} {sum(len(self._journal.runs(key)) for key in set(keys))}"
        for tries in count(1):
            raise_if_stopped()
            with interrupt_held():  # or Ctrl-C could come between a job's start and the note of it
                try:
                    job = submit_with_own_seed(self._sampler, pubs, label)
                except Exception as error:  # a provider may raise anything
                    failed = self._failed(None, failure_of_submission(error), error, tries)
                    if failed.is_final:
                        return failed
                    continue
                provider_id = str(job.job_id()) if hasattr(job, "job_id") else None
                stored = self._journal.add_job(provider_id, planned.shots, keys)
                self._hold(stored, job)
                break
        waiting.append(stored)
        return None

    def _hold(self, stored: StoredJob, job: Any) -> None:
        self._provider_jobs[stored.name] = job
        _live_jobs[stored.name] = job

    def _failed(self, provider_id: str | None, failure: Failure, error: Exception, tries: int) -> _FailedJob:
        """The record of a failure, with a warning if the job is to be submitted again."""
        is_final = failure is not Failure.DEVICE_FAULT or tries > self._retries or "mid-circuit" in str(error)
        if not is_final:
            logging.getLogger("qknit").warning("%s failed, and is submitted again: %s", _job_text(provider_id), error)
        return _FailedJob(provider_id=provider_id, failure=failure, error=error, is_final=is_final)

    def _collect(self, stored: StoredJob) -> _FailedJob | None:
        """Wait for a job, and write down its counts or its failure."""
        job = self._provider_jobs.pop(stored.name)
        try:
            results = _patient_result(job)
        except StoppedError:
            raise
        except Exception as error:  # a provider may raise anything
            failure = failure_of_job(job, error)
            if has_failed(job, error):
                self._write_off(stored, f"{failure.value}: {error}")
            elif self._retrieve is not None and stored.provider_id is not None:
                # Its connection may be broken for good, so the next run gets a new one.
                _live_jobs.pop(stored.name, None)
            return self._failed(stored.provider_id, failure, error, self._passes)

        outcomes = _outcomes(results)
        if len(outcomes) != len(stored.keys):
            _live_jobs.pop(stored.name, None)
            lack = QknitError(f"expected a sampler's measured bits for {counted(len(stored.keys), 'circuit')}")
            return self._failed(stored.provider_id, Failure.NO_COUNTS, lack, self._passes)

        self._journal.add_counts(stored, [bits.get_counts() for bits in outcomes])
        _live_jobs.pop(stored.name, None)
        self._warn_of_equal_noise(stored, outcomes)
        return None

    def _write_off(self, stored: StoredJob, reason: str) -> None:
        self._journal.add_failure(stored, reason)
        _live_jobs.pop(stored.name, None)

    def _warn_of_equal_noise(self, stored: StoredJob, outcomes: list[Any]) -> None:
        """A seed that could not be found shows itself when a repeated circuit gives the very same counts."""
        for key, bits in zip(stored.keys, outcomes, strict=True):
            if self._has_warned_of_equal_noise:
                return
            counts = bits.get_counts()
            equal_runs = sum(run.counts == counts for run in self._journal.runs(key))
            if equal_runs > 1 and (equal_runs - 1) * _log10_chance_of(counts) < _LOG10_IMPOSSIBLE:
                self._has_warned_of_equal_noise = True
                logging.getLogger("qknit").warning(
                    "repeats of a circuit gave the very same counts, so the sampler seems to have a fixed seed that "
                    "qknit cannot change; the error bars are too small unless that seed is removed"
                )

    def _error_for(self, job: _FailedJob) -> QknitError:
        if "mid-circuit" in str(job.error):
            return mid_circuit_error()
        if job.failure is Failure.DEVICE_FAULT:
            sentences = [f"a job failed {counted(self._retries + 1, 'time')}, the last with: {_sentence(job.error)}"]
        else:
            sentences = [f"{_job_text(job.provider_id)} {job.failure.value}: {_sentence(job.error)}"]
            sentences.append("It was not submitted again.")
        if job.failure is Failure.TIME_CAP:
            sentences.append("Raise the sampler's max_execution_time, or make smaller jobs with max_circuits.")
        if job.failure is Failure.INVALID:
            sentences.append("Check the sampler's options and the pass_manager.")
        if job.failure is Failure.NO_COUNTS and self._retrieve is not None:
            sentences.append(_HOW_TO_REPLACE)
        if job.failure is Failure.CONNECTION and job.provider_id is None:
            sentences.append("The provider may have accepted it; if so, cancel it there.")

        same_store = "the same Device"
        if self._journal.path is not None:
            same_store = option_setting("store", str(self._journal.path))
        sentences.append(f"The counts and jobs so far are kept: run again with {same_store} to go on from there.")
        return QknitError(" ".join(sentences))


def mid_circuit_error() -> InputError:
    """For a sampler that measures only at the end."""
    return InputError(
        "a gate cut by quasi-probabilities measures in mid-circuit, which this sampler cannot do. "
        f"Use {option_setting('method', 'hadamard')}, which measures only at the end."
    )


def _patient_result(job: Any) -> Any:
    """A job that cannot be reached is asked again, after each of a few pauses."""
    for pause in _PAUSES:
        try:
            return result_unless_stopped(job)
        except Exception as error:  # a provider may raise anything
            if isinstance(error, StoppedError) or failure_of_job(job, error) is not Failure.CONNECTION:
                raise
        time.sleep(pause)
    return result_unless_stopped(job)


def _outcomes(results: Any) -> list[Any]:
    """The bit array of each circuit of a job; none, if the result is not a sampler's."""
    try:
        outcomes = [getattr(result.data, OUTCOME_REGISTER) for result in results]
    except (AttributeError, TypeError):
        return []
    return [bits for bits in outcomes if hasattr(bits, "get_counts")]


def _has_ended(job: Any) -> bool:
    return status_of(job) in ("DONE", "ERROR", "CANCELLED")


def _log10_chance_of(counts: dict[str, int]) -> float:
    """About the chance that another run gives these very counts, by Stirling's formula for the multinomial."""
    times = np.array(list(counts.values()), float)
    return float(np.log10(2 * np.pi * times.sum()) - np.log10(2 * np.pi * times).sum()) / 2


def _job_text(provider_id: str | None) -> str:
    return "a job" if provider_id is None else f"job {provider_id}"


def _sentence(error: Exception) -> str:
    """An error's words, without the quotes that Qiskit puts around them, and with one full stop."""
    words = str(getattr(error, "message", error)) or type(error).__name__
    return words.rstrip(". ") + "."
