"""Refuses work that cannot fit in memory or would take too long, with its cost and the ways out."""

from qknit.engine.contraction import Work
from qknit.errors import LimitError
from qknit.numerals import bytes_text, count_text, seconds_text
from qknit.simulation.settings import Settings
from qknit.wording import option_name, option_setting

HOUR = 3600  # in seconds; a longer run has to be forced


def will_be_refused(work: Work, settings: Settings) -> bool:
    """Whether a run that includes this work is certain to be refused as too long. A report's plans never are."""
    return work.seconds > HOUR and not settings.force and not settings.hurried


def check_limits(work: Work, settings: Settings) -> None:
    """Raise `LimitError` if the work is over the memory limit, or would take over an hour and is not forced."""
    resources = settings.resources
    too_long = work.seconds > HOUR and not settings.force
    too_large = work.memory_bytes > resources.memory
    if not too_long and not too_large:
        return

    remedies = ["a shallower circuit, or observables on fewer qubits", "fewer rows or outcomes"]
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
        if work.slices > 1:  # slices trade time for memory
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
    time = seconds_text(work.seconds)
    if not time.startswith("under"):
        time = f"about {time}"
    return (
        f"{count_text(work.flops)} multiply-adds, {time}, "
        f"{bytes_text(work.memory_bytes)} of memory, {count_text(work.slices)} {slices}"
    )
