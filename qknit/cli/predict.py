"""``qknit predict``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qknit
from qknit.api.config import RESOURCES
from qknit.cli.options import keywords, output_option, takes
from qknit.cli.output import show


@takes("shots", "seed", *RESOURCES)
def predict(
    file: Annotated[Path, typer.Argument(metavar="M.qkz", help="A model from train or reduce.")],
    data: Annotated[
        Path, typer.Option(metavar="D", help="Rows of inputs. Columns are matched by their training names.")
    ],
    output: Annotated[Path | None, output_option("out.csv", "Write the predictions here.")] = None,
    **options: Any,
) -> None:
    """Apply a model."""
    from qknit.formats.datasets import read_unlabelled, write_predictions
    from qknit.formats.files import check_output

    if output:
        check_output(output, [file, data], (".csv",))
    given = keywords(options)
    shots, seed = given.pop("shots", None), given.pop("seed", 0)
    model = qknit.Model.load(file, **given)
    inputs = read_unlabelled(data, model._fitted.columns, model.program)
    outputs, errors = (model.outputs(inputs), None) if shots is None else model.measure(inputs, shots, seed=seed)
    columns = {"prediction": model._decoded(outputs)}
    if errors is not None:
        columns["error"] = errors if errors.shape[1] > 1 else errors[:, 0]
    tables = {name: array.reshape(len(array), -1).tolist() for name, array in columns.items()}
    rows = [[cell for part in parts for cell in part] for parts in zip(*tables.values(), strict=True)]
    if output:
        header = [name + f"_{k}" * (len(own[0]) > 1) for name, own in tables.items() for k in range(len(own[0]))]
        write_predictions(output, header, rows)
    text = f"wrote {output}" if output else "\n".join("  ".join(map(str, row)) for row in rows)
    show(options, {f"{name}s": array.tolist() for name, array in columns.items()}, text)
