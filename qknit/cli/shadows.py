"""``qknit shadows`` and ``qknit estimate``: measure once, and estimate afterwards."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qknit
from qknit.api.config import RESOURCES
from qknit.cli.options import CUTS, PROGRAM, ProgramFile, keywords, load_program, output_option, takes
from qknit.cli.output import show
from qknit.errors import InputError
from qknit.wording import listing


@takes("ancillas", "fixed_cuts", *PROGRAM, *CUTS, "params", "inputs", "seed", *RESOURCES)
def shadows(
    file: ProgramFile,
    shots: Annotated[int, typer.Option(metavar="N", help="The total over all fragments.")],
    output: Annotated[Path, output_option("S.qkz", "The file to write.")],
    **options: Any,
) -> None:
    """Collect fragment shadows. If FILE is a stored shadow, add to it."""
    from qknit.formats.archive import read_archive
    from qknit.formats.files import check_output

    stored = file.suffix.lower() == ".qkz" and read_archive(file).kind == "shadow"
    check_output(output, [] if stored else [file, options["params"], options["inputs"]], (".qkz",))
    if stored:  # writing over it loses nothing, as the new file holds all of the old one
        given = keywords(options)
        if settled := given.keys() - {"memory", "threads"}:
            raise InputError(
                f"{file}: more shots are taken as the first were, so leave out: {listing(sorted(settled))}."
            )
        shadow = qknit.Shadow.load(file, **given).extend(shots)
    else:
        shadow = qknit.shadows(load_program(file, options), shots, **keywords(options))
    shadow.save(output)
    show(options, {"output": str(output), "shots": shadow.shots}, f"wrote {shadow.shots:,} snapshots to {output}")
