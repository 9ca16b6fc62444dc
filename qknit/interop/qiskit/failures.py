"""Why a job gave no counts, which decides whether it may be submitted again.

Only a fault of the device is worth another try. IBM charges for a job that its user cancelled or that ran out of time,
and an invalid one would fail in the same way. Providers share no classes of errors, so this goes by a job's status and
by the words of its error.
"""

import re
from enum import Enum
from typing import Any


class Failure(Enum):
    """What went wrong. The value completes the sentence "The job …"."""

    CANCELLED = "was cancelled"
    TIME_CAP = "hit its time cap"
    INVALID = "was refused as invalid"
    CONNECTION = "could not be reached"  # it may be running, or done
    DEVICE_FAULT = "failed"


# IBM's code 1305 is the time cap. 1002, 1003 and those from 1501 to 1599 are of its validation.
_TIME_CAP = re.compile(r"MaxTimeout|\b1305\b|ran too long|max(imum)?.execution.time|time.(cap|limit)", re.IGNORECASE)
_INVALID = re.compile(
    r"code (100[23]|15(?!00)\d\d)\b|\binvalid\b|not valid|validat|not supported|unsupported|unknown instruction|exceed",
    re.IGNORECASE,
)
_CANCELLED = re.compile(r"cancel", re.IGNORECASE)
_CONNECTION = re.compile(r"connection|timeout|timed out|RequestsApi|network", re.IGNORECASE)
# The request may have arrived, and only its answer been lost.
_NO_ANSWER = re.compile(r"timeout|timed out|abort|reset|disconnected", re.IGNORECASE)


def status_of(job: Any) -> str | None:
    """QUEUED, RUNNING, DONE, ERROR, CANCELLED and so on; or None, if the job cannot say."""
    try:
        status = job.status()
    except Exception:  # a provider may raise anything
        return None
    return str(getattr(status, "name", status)).upper()


def failure_of_submission(error: Exception) -> Failure:
    """From the error that the sampler raised in place of giving a job."""
    if _is_invalid(error):
        return Failure.INVALID
    if _NO_ANSWER.search(_words(error)):
        return Failure.CONNECTION
    return Failure.DEVICE_FAULT


def failure_of_job(job: Any, error: Exception) -> Failure:
    """From the error that a job raised in place of giving its result."""
    status = status_of(job)
    if _TIME_CAP.search(_words(error)):
        return Failure.TIME_CAP
    if status == "CANCELLED":
        return Failure.CANCELLED
    if status not in (None, "ERROR") or _CONNECTION.search(_class_names(error)):
        return Failure.CONNECTION
    if _CANCELLED.search(_words(error)):
        return Failure.CANCELLED
    if _is_invalid(error):
        return Failure.INVALID
    # Unless the job is known to have ended, another must not be started.
    has_ended = status == "ERROR" or "JobFailure" in _class_names(error)
    return Failure.DEVICE_FAULT if has_ended else Failure.CONNECTION


def _is_invalid(error: Exception) -> bool:
    return isinstance(error, ValueError | TypeError) or bool(_INVALID.search(_words(error)))


def _words(error: Exception) -> str:
    return f"{_class_names(error)} {error}"


def _class_names(error: Exception) -> str:
    return " ".join(base.__name__ for base in type(error).__mro__)
