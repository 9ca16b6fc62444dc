"""Refuses work that cannot fit in memory or would take too long, with its cost and the ways out."""

from math import ceil

from qknit.engine.contraction import Work
from qknit.errors import LimitError
from qknit.numerals import bytes_text, count_text, seconds_text
from qknit.simulation.settings import Settings
from qknit.wording import option_name, option_setting

HOUR = 3600  # in seconds; a longer run has to be forced
_ROOM_FOR_RESULTS = 1.05


def will_be_refused(work: Work, settings: Settings) -> bool:
    """Whether a run that includes this work is certain to be refused as too long. A report's plans never are."""
    return work.seconds > HOUR and not settings.force and not settings.hurried


def memory_advice(by_state_vector: Work, settings: Settings) -> str:
    """Why planning takes long, when a state vector is over the memory limit."""
    return (
        f"a state vector does not fit the memory limit of {bytes_text(settings.resources.memory)}, so a sliced network "
        f"is searched for, which can be far slower. Try {_more_memory_text(by_state_vector)}"
    )


def check_limits(work: Work, settings: Settings, with_more_memory: Work | None = None) -> None:
    """Raise `LimitError` if the work is over the memory limit, or would take over an hour and is not forced.

    ``with_more_memory`` is the work of one row by a state vector, if the limit has ruled that out.
    """
    resources = settings.resources
    too_long = work.seconds > HOUR and not settings.force
    too_large = work.memory_bytes > resources.memory
    if not too_long and not too_large:
        return

    remedies = ["a shallower circuit, or observables on fewer qubits", "fewer rows or outcomes"]
    if with_more_memory is not None:
        remedies.insert(0, _more_memory_text(with_more_memory))
    if settings.keep_cuts:
        remedies.append(option_setting("method", "exact"))
    if resources.dtype == "complex128":
        remedies.append(option_setting("dtype", "complex64"))

    memory_limit = bytes_text(resources.memory)
    reasons = []
    overrides = []
    if too_long:
        reasons.append("would take over an hour")
        overrides.append(f"{option_setting('force')} runs it {'however long it takes' if too_large else 'anyway'}.")
        if work.slices > 1 and with_more_memory is None:  # slices trade time for memory
            remedies.append(f"more than {option_setting('memory', memory_limit.replace(' ', ''))}")
    if too_large:
        reasons.append(f"does not fit the memory limit of {memory_limit}")
        overrides.append(f"The option {option_name('memory')} raises the limit.")
    raise LimitError(
        f"this run {', and '.join(reasons)}.\n"
        f"  Estimate: {_estimate_text(work)}.\n"
        f"  Try: {'; '.join(remedies)}.\n"
        f"  {' '.join(overrides)}"
    )


def _estimate_text(work: Work) -> str:
    slices = "slices" if work.slices > 1 else "slice"
    return (
        f"{count_text(work.flops)} multiply-adds, {_time_text(work)}, "
        f"{bytes_text(work.memory_bytes)} of memory, {count_text(work.slices)} {slices}"
    )


def _more_memory_text(work: Work) -> str:
    megabytes = ceil(_ROOM_FOR_RESULTS * work.memory_bytes / 1e6)
    return f"{option_setting('memory', f'{megabytes}MB')}, with which a row takes {_time_text(work)}"


def _time_text(work: Work) -> str:
    time = seconds_text(work.seconds)
    return time if time.startswith("under") else f"about {time}"
