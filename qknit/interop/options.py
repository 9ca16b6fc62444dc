"""The keywords that an adapter passes on to `qknit.compile` or `qknit.run`.

An adapter writes out the common ones in its signature, and takes the rare ones as ``**options``. All are checked when
the adapter is made, so that a slip is not first met in the middle of another framework's job.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import qknit
from qknit.api.config import CUT_SEARCH, RESOURCES
from qknit.api.keywords import Options, checked_options, refuse_unknown
from qknit.errors import InputError

MACHINE_KEYWORDS = (*RESOURCES, "executor")
# Those of `qknit.compile` that bear on expectation values.
PLAN_KEYWORDS = ("observe", "method", "blocks", "max_qubits", *CUT_SEARCH, "seed", *MACHINE_KEYWORDS)


def options_to_pass_on(arguments: Mapping[str, Any], accepted: Sequence[str]) -> Options:
    """The ``accepted`` options that were given, checked. ``arguments`` is an adapter's ``locals()``.

    Raises an `InputError` if ``arguments["options"]`` has any other keyword.
    """
    rare = arguments["options"]
    # What the signature names is listed too, so that a misspelling of it gets a suggestion.
    named = [name for name in arguments if name not in ("self", "options", "__class__", *accepted)]
    refuse_unknown(rare, [*named, *accepted])

    common = {keyword: arguments[keyword] for keyword in accepted if keyword in arguments}
    return checked_options({**common, **rare})


def compile_observables(program: qknit.Program, options: Options) -> qknit.Plan:
    """A plan for an adapter, which gives only expectation values. A plan's file may have been compiled for none."""
    plan = qknit.compile(program, **options)
    if not plan.observables:
        raise InputError(f"{program.source}: this plan was compiled without observables. Pass one, as in observe='Z0'.")
    return plan
