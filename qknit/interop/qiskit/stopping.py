"""Ctrl-C for an estimator's job, whose work goes on in a thread of its own.

Python raises KeyboardInterrupt only in the main thread. Left alone, the work would go on submitting jobs to the device,
and the user's next try would pay for them all again.
"""

from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import ContextVar
from threading import Thread
from typing import Any

from qiskit.primitives import PrimitiveJob

from qknit.errors import QknitError

_SECONDS_BETWEEN_CHECKS = 0.05

_job_of_this_thread: ContextVar["StoppableJob | None"] = ContextVar("job_of_this_thread", default=None)


class StoppableJob(PrimitiveJob):  # type: ignore[misc]
    """A job whose work ends when it is cancelled, or when the wait for its result is interrupted."""

    def __init__(self, work: Callable[[], Any]):
        super().__init__(self._run, work)
        self.is_stopped = False

    def result(self) -> Any:
        """Wait for the answer."""
        try:
            return super().result()
        except KeyboardInterrupt:
            self.cancel()
            raise

    def cancel(self) -> bool:
        """Stop the work, and say whether it was still going on. The device's jobs stay in its store."""
        if self._future is None or self._future.done():
            return False
        self.is_stopped = True
        wait([self._future])  # so that the next try does not overlap with this one
        return self._future.exception() is not None

    def _run(self, work: Callable[[], Any]) -> Any:
        _job_of_this_thread.set(self)
        return work()


class StoppedError(QknitError):
    """Ends the work of a job that was stopped."""


def raise_if_stopped() -> None:
    """Call this before anything is paid for."""
    job = _job_of_this_thread.get()
    if job is not None and job.is_stopped:
        raise StoppedError(
            "this job was stopped. Run the same pubs again: the sampler's jobs so far will be collected."
        )


def result_unless_stopped(provider_job: Any) -> Any:
    """``provider_job.result()``, which may take hours and cannot be broken off, and so is left to a further thread."""
    if _job_of_this_thread.get() is None:
        return provider_job.result()

    answer: Future[Any] = Future()

    def ask() -> None:
        try:
            answer.set_result(provider_job.result())
        except BaseException as error:  # it is raised again below
            answer.set_exception(error)

    Thread(target=ask, daemon=True).start()
    while not answer.done():
        wait([answer], _SECONDS_BETWEEN_CHECKS)
        raise_if_stopped()
    return answer.result()
