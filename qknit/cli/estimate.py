"""``qknit shadows`` and ``qknit estimate``: measure once, and estimate afterwards."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qknit
from qknit.cli.options import keywords, takes
from qknit.cli.output import show_result
from qknit.errors import InputError
from qknit.wording import listing


@takes("observe", "marginal", "top", "estimator", "memory", "threads")
def estimate(
    file: Annotated[
        Path, typer.Argument(metavar="S.qkz", help="A shadow, or an .npz of PennyLane's bits and recipes.")
    ],
    **options: Any,
) -> None:
    """Estimate observables from stored snapshots."""
    from qknit.formats.data import read_data

    given = keywords(options)
    resources = {name: given.pop(name) for name in ("memory", "threads") if name in given}
    if file.suffix.lower() == ".npz":
        arrays = read_data(file)
        if not {"bits", "recipes"} <= arrays.keys():
            raise InputError(f"{file}: expected the arrays bits and recipes, but found {listing(arrays)}.")
        shadow = qknit.Shadow.from_pennylane(arrays["bits"], arrays["recipes"])
    else:
        shadow = qknit.Shadow.load(file, **resources)
    show_result(options, shadow.estimate(**given))
