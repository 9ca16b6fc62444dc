"""``qknit train``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qknit.cli.options import ColumnList, ProgramFile, load_program, takes
from qknit.cli.training import TRAINING, ModelFile, train_and_report


@takes("terms", "head", "task", "scale_inputs", "trainable_cuts", *TRAINING)
def train(
    file: ProgramFile,
    data: Annotated[Path, typer.Option(metavar="D", help="A table of inputs and targets: CSV, TSV, .npy or .npz.")],
    target: Annotated[
        str, typer.Option(metavar="COLUMN", help="The target's name, or its number from 0; -1 is the last.")
    ],
    output: ModelFile,
    column_list: ColumnList = None,
    **flags: Any,
) -> None:
    """Train the exact model, or with --terms the reduced one."""
    from qknit.api.files import check_output
    from qknit.api.model_tables import read_training_table

    check_output(output, [file, data, flags["params"]], (".qkz",))
    program = load_program(file, flags)
    table = read_training_table(data, target, program, column_list, resumed=output if flags["resume"] else None)
    train_and_report(program, table, output, flags)
