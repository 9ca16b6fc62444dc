"""``qknit reduce``."""

from typing import Annotated, Any

import typer

from qknit.cli.options import ProgramFile, load_program, takes
from qknit.cli.training import TRAINING, ModelFile, train_and_report


@takes("inputs", "columns", "rows", *TRAINING)
def reduce(
    file: ProgramFile,
    terms: Annotated[int, typer.Option(metavar="L", help="The number of terms to keep.")],
    output: ModelFile,
    **flags: Any,
) -> None:
    """Fit L terms to the program's own exact output. Needs no data."""
    from qknit.api.files import check_output
    from qknit.api.model_tables import TrainingTable, read_imitation_table

    inputs_file = flags.pop("inputs")
    check_output(output, [file, inputs_file, flags["params"]], (".qkz",))
    program = load_program(file, flags)
    table = TrainingTable(inputs=None)
    if inputs_file is not None:
        table = read_imitation_table(inputs_file, program, flags.pop("columns"))
    train_and_report(program, table, output, {**flags, "terms": terms})
