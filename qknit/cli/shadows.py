"""``qknit shadows``: take snapshots, from which ``qknit estimate`` gives answers afterwards."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qknit
from qknit.api.config import RESOURCES
from qknit.cli.options import CUTS, PROGRAM, Flags, ProgramFile, keywords, load_program, output_option, takes
from qknit.cli.output import show
from qknit.errors import InputError
from qknit.wording import listing, option_name


@takes("ancillas", "fixed_cuts", *PROGRAM, *CUTS, "params", "inputs", "columns", "seed", *RESOURCES)
def shadows(
    file: ProgramFile,
    shots: Annotated[int, typer.Option(metavar="N", help="The total over all fragments.")],
    output: Annotated[Path, output_option("S.qkz", "The file to write.")],
    **flags: Any,
) -> None:
    """Collect fragment shadows. If FILE is a stored shadow, add to it."""
    from qknit.api.files import check_output
    from qknit.api.shadow_files import is_stored_shadow

    if is_stored_shadow(file):
        # The output may be FILE itself, because it will hold all that FILE does.
        check_output(output, [], (".qkz",))
        shadow = _load_to_extend(file, flags).extend(shots)
    else:
        check_output(output, [file, flags["params"], flags["inputs"]], (".qkz",))
        program = load_program(file, flags)
        shadow = qknit.shadows(program, shots, **keywords(flags))
    shadow.save(output)
    show(flags, {"output": str(output), "shots": shadow.shots}, f"wrote {shadow.shots:,} snapshots to {output}")


def _load_to_extend(file: Path, flags: Flags) -> "qknit.Shadow":
    """The stored shadow. Its circuit and its seed are settled, so only the resources can still be chosen."""
    given = keywords(flags)
    settled = sorted(given.keys() - {"memory", "threads"})
    if settled:
        names = listing(option_name(keyword) for keyword in settled)
        raise InputError(f"{file}: more shots are taken as the first were, so leave out: {names}.")
    return qknit.Shadow.load(file, **given)
