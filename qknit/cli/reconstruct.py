"""``qknit reconstruct``: the second half of a run on a device that is not at hand."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qknit
from qknit.cli.options import output_option, takes
from qknit.cli.output import show_result


@takes()
def reconstruct(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An exported folder, with NAME.counts.json files.")],
    output: Annotated[Path | None, output_option("S.qkz", "Keep the snapshots of an exported shadow.")] = None,
    **flags: Any,
) -> None:
    """Knit the counts that came back."""
    from qknit.api.files import check_output

    if output:
        check_output(output, [folder / "knit.qkz"], (".qkz",))
    show_result(flags, qknit.reconstruct(folder, save=output))
