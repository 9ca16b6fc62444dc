"""``qknit estimate``: answers from the snapshots that ``qknit shadows`` took."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qknit.cli.options import keywords, takes
from qknit.cli.output import show_result


@takes("observe", "marginal", "top", "measured", "estimator", "memory", "threads")
def estimate(
    file: Annotated[
        Path, typer.Argument(metavar="S.qkz", help="A shadow, or an .npz of PennyLane's bits and recipes.")
    ],
    **flags: Any,
) -> None:
    """Estimate observables from stored snapshots."""
    from qknit.api.shadow_files import open_snapshots

    shadow = open_snapshots(file, memory=flags.pop("memory"), threads=flags.pop("threads"))
    show_result(flags, shadow.estimate(**keywords(flags)))
