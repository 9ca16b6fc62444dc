"""``qknit predict``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qknit
from qknit.api.config import RESOURCES
from qknit.cli.options import ColumnList, keywords, output_option, takes
from qknit.cli.output import show


@takes("shots", "seed", *RESOURCES)
def predict(
    file: Annotated[Path, typer.Argument(metavar="M.qkz", help="A model from train or reduce.")],
    data: Annotated[
        Path, typer.Option(metavar="D", help="Rows of inputs. Columns are matched by their training names.")
    ],
    output: Annotated[Path | None, output_option("out.csv", "Write the predictions here.")] = None,
    column_list: ColumnList = None,
    **flags: Any,
) -> None:
    """Apply a model."""
    from qknit.api.files import check_output
    from qknit.api.model_tables import predict_from_file

    if output:
        check_output(output, [file, data], (".csv",))
    given = keywords(flags)
    shots = given.pop("shots", None)
    seed = given.pop("seed", 0)
    model = qknit.Model.load(file, **given)
    table = predict_from_file(model, data, column_list, shots, seed)

    if output:
        table.write_csv(output)
        text = f"wrote {output}"
    else:
        lines = ["  ".join(map(str, row)) for row in table.rows()]
        text = "\n".join(lines)
    show(flags, table.to_json(), text)
