"""``qknit train`` and ``qknit reduce``, which differ only in where the targets come from."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qknit
from qknit.api.config import RESOURCES
from qknit.cli.options import (
    CUTS,
    PROGRAM,
    ProgramFile,
    keywords,
    load_program,
    output_option,
    takes,
)
from qknit.cli.output import show

if TYPE_CHECKING:
    from qknit.circuit.program import Program
    from qknit.formats.datasets import Columns

FITTING = (
    *("epochs", "batch_size", "learning_rate", "optimizer", "schedule", "gradient", "loss", "validation", "patience"),
    *("freeze", "cutreg", "cutreg_form", "rollback", "shots", "start", "resume", "plot"),
)
_MODEL = (*CUTS, "observe", "params", "seed", *RESOURCES)
_ModelFile = Annotated[Path, output_option("M.qkz", "The model, which is also the checkpoint of each epoch.")]


@takes("terms", "task", "scale_inputs", "trainable_cuts", *FITTING, *PROGRAM, *_MODEL)
def train(
    file: ProgramFile,
    data: Annotated[Path, typer.Option(metavar="D", help="A table of inputs and targets: CSV, TSV, .npy or .npz.")],
    target: Annotated[
        str, typer.Option(metavar="COLUMN", help="The target's name, or its number from 0; -1 is the last.")
    ],
    output: _ModelFile,
    **options: Any,
) -> None:
    """Train the exact model, or with --terms the reduced one."""
    from qknit.formats.datasets import read_labelled
    from qknit.formats.files import check_output

    check_output(output, [file, data, options["params"]], (".qkz",))
    program = load_program(file, options)
    _fit(program, output, options, *read_labelled(data, target, program))


@takes("inputs", "rows", *FITTING, *PROGRAM, *_MODEL)
def reduce(
    file: ProgramFile,
    terms: Annotated[int, typer.Option(metavar="L", help="The number of terms to keep.")],
    output: _ModelFile,
    **options: Any,
) -> None:
    """Fit L terms to the program's own exact output. Needs no data."""
    from qknit.formats.datasets import Columns
    from qknit.formats.files import check_output

    check_output(output, [file, options["inputs"], options["params"]], (".qkz",))
    program = load_program(file, options)
    inputs = keywords({"inputs": options.pop("inputs")}).get("inputs")
    _fit(program, output, options | {"terms": terms}, inputs, None, Columns())


def _fit(
    program: "Program", output: Path, options: dict[str, Any], inputs: Any, targets: Any, columns: "Columns"
) -> None:
    from qknit.numerals import aligned

    given = keywords(options)
    model = qknit.Model(
        program, **{name: given.pop(name) for name in ("terms", "trainable_cuts", "blocks", *_MODEL) if name in given}
    )
    model._fitted = replace(model._fitted, columns=columns)
    try:
        model.fit(inputs, targets, checkpoint=output, **given)
    except KeyboardInterrupt:
        if model._fitted.state:
            logging.getLogger("qknit").info("interrupted, and saved in %s; add --resume to go on", output)
        raise
    last = model.history[-1]
    rows: list[tuple[str, ...]] = [(name.replace("_", " "), f"{value:.4g}") for name, value in model.summary.items()]
    rows += [("entanglement", f"{last['entanglement']:.4g}")] if "entanglement" in last else []
    weakest = min(last["factors"], key=last["factors"].get)
    rows += [("weakest block", f"{weakest}, with a factor of {last['factors'][weakest]:.2g}"), ("wrote", str(output))]
    show(options, model.summary | {"history": model.history}, aligned(rows))
