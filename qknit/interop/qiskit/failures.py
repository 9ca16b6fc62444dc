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
    NO_COUNTS = "gave no counts"  # although it did not fail
    DEVICE_FAULT = "failed"


# IBM's code 1305 is the time cap. 1002, 1003 and those from 1501 to 1599 are of its validation.
_TIME_CAP = re.compile(r"MaxTimeout|\b1305\b|ran too long|max(imum)?.execution.time|time.(cap|limit)", re.IGNORECASE)
_INVALID = re.compile(
    r"code (100[23]|15(?!00)\d\d)\b|\binvalid\b|not valid|validat|not supported|unsupported|unknown instruction|exceed",
    re.IGNORECASE,
)
_CANCELLED = re.compile(r"cancel", re.IGNORECASE)
_CLASS_OF_AN_ENDED_JOB = re.compile(r"JobFailure|MaxTimeout")

# IBM reports whatever went wrong with the request as "Failed to run program". A proxy may answer with a page, not JSON.
_CONNECTION = re.compile(
    r"connection|timeout|timed out|network|http|RequestsApi|JSONDecode|Failed to run program"
    r"|abort|disconnected|reset by peer|premature|incomplete|server error|gateway",
    re.IGNORECASE,
)
_NEVER_ARRIVED = re.compile(r"NewConnectionError|NameResolution|Connection ?refused", re.IGNORECASE)
_REFUSED_BY_THE_SERVER = re.compile(r"\b4(?!08)\d\d Client Error")


def status_of(job: Any) -> str | None:
    """QUEUED, RUNNING, DONE, ERROR, CANCELLED and so on; or None, if the job cannot say."""
    try:
        status = job.status()
    except Exception:  # a provider may raise anything
        return None
    return str(getattr(status, "name", status)).upper()


def has_failed(job: Any, error: Exception) -> bool:
    """Whether a job that raised this error is certain never to give counts. Until then, another must not be started."""
    if not hasattr(job, "status"):  # the error is all that there is to go by
        return not _CONNECTION.search(_words(error))
    return status_of(job) in ("ERROR", "CANCELLED") or bool(_CLASS_OF_AN_ENDED_JOB.search(_class_names(error)))


def failure_of_submission(error: Exception) -> Failure:
    """From the error that the sampler raised in place of giving a job."""
    words = _words(error)
    if _REFUSED_BY_THE_SERVER.search(words):
        return Failure.INVALID
    if _NEVER_ARRIVED.search(words):
        return Failure.DEVICE_FAULT
    if _CONNECTION.search(words):  # the request may have arrived, and only its answer been lost
        return Failure.CONNECTION
    return Failure.INVALID if _is_invalid(error) else Failure.DEVICE_FAULT


def failure_of_job(job: Any, error: Exception) -> Failure:
    """From the error that a job raised in place of giving its result."""
    if not has_failed(job, error):
        return Failure.CONNECTION
    if _TIME_CAP.search(_words(error)):
        return Failure.TIME_CAP
    if status_of(job) == "CANCELLED":
        return Failure.CANCELLED
    if _CONNECTION.search(_class_names(error)):  # it has failed, but the reason did not come through
        return Failure.CONNECTION
    if _CANCELLED.search(_words(error)):
        return Failure.CANCELLED
    return Failure.INVALID if _is_invalid(error) else Failure.DEVICE_FAULT


def _is_invalid(error: Exception) -> bool:
    return isinstance(error, ValueError | TypeError) or bool(_INVALID.search(_words(error)))


def _words(error: Exception) -> str:
    return f"{_class_names(error)} {error}"


def _class_names(error: Exception) -> str:
    return " ".join(base.__name__ for base in type(error).__mro__)
