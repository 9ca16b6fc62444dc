"""Models and files of data: what the commands ``train``, ``reduce`` and ``predict`` need beside `qknit.Model`.

A model remembers the names of the columns that it was trained on, and finds them again in the table it is applied to.
"""

import logging
from pathlib import Path
from typing import Any, NamedTuple

from qknit.api.config import column_keys
from qknit.api.model import Model, set_columns, state_of
from qknit.api.model_inputs import by_input_name
from qknit.circuit.bindings import Inputs
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.formats.data import read_inputs
from qknit.formats.datasets import Columns, read_labelled, read_unlabelled, write_predictions
from qknit.formats.files import PathLike
from qknit.formats.input_columns import ColumnKeys
from qknit.learn.checkpoint import read_checkpoint
from qknit.wording import option_setting


class TrainingTable(NamedTuple):
    """What a model is to be trained on."""

    inputs: Inputs  # None to draw them as the program declares
    targets: Array | None = None  # None to imitate the program
    columns: Columns = Columns()  # where the inputs and the targets stood in their file


def read_training_table(
    path: PathLike, target: str, program: Program, columns: str | None, resumed: Path | None = None
) -> TrainingTable:
    """The inputs and targets in a file. ``target`` is the name or the number of the targets' column.

    ``resumed`` is the checkpoint to go on from. If that took its columns in order, the same ones are taken again.
    """
    chosen: ColumnKeys | None = _keys(columns)
    if chosen is None and resumed is not None and resumed.exists():
        earlier = read_checkpoint(resumed).state.columns
        if not earlier.matches_names and len(set(earlier.names)) == program.input_size:
            chosen = earlier.names
    data = read_labelled(path, target, program, chosen)
    return TrainingTable(data.inputs, data.targets, data.columns)


def read_imitation_table(path: PathLike, program: Program, columns: str | None) -> TrainingTable:
    """The rows of inputs in a file, on which a reduced model is to imitate its program."""
    return TrainingTable(read_inputs(path, program, _keys(columns)))


def fit_to_table(model: Model, table: TrainingTable, checkpoint: PathLike, **options: Any) -> None:
    """`Model.fit`, with the table's columns stored in the checkpoint. An interruption says how to go on."""
    set_columns(model, table.columns)
    try:
        model.fit(_in_inputs_order(model, table.inputs), table.targets, checkpoint=checkpoint, **options)
    except KeyboardInterrupt:
        has_been_saved = state_of(model).trainer_state is not None
        if has_been_saved:
            logging.getLogger("qknit").info(
                "interrupted, and saved in %s; add %s to go on", checkpoint, option_setting("resume")
            )
        raise


class PredictionTable(NamedTuple):
    """A model's answers for the rows of a file."""

    predictions: Array  # (rows,) of values or labels, or (rows, outputs)
    errors: Array | None  # the outputs' standard errors, (rows,) or (rows, outputs); None without shots

    def to_json(self) -> dict[str, list[Any]]:
        """The arrays as lists."""
        if self.errors is None:
            return {"predictions": self.predictions.tolist()}
        return {"predictions": self.predictions.tolist(), "errors": self.errors.tolist()}

    def rows(self) -> list[list[object]]:
        """For each row of inputs its predictions, and then their errors."""
        rows = _as_rows(self.predictions)
        if self.errors is not None:
            for row, errors in zip(rows, _as_rows(self.errors), strict=True):
                row.extend(errors)
        return rows

    def write_csv(self, path: PathLike) -> None:
        """Write `rows` under a header."""
        header = _column_names("prediction", self.predictions)
        if self.errors is not None:
            header += _column_names("error", self.errors)
        write_predictions(path, header, self.rows())


def predict_from_file(
    model: Model, path: PathLike, columns: str | None, shots: int | None, seed: int
) -> PredictionTable:
    """Apply a model to the rows of a file, exactly or with shots."""
    state = state_of(model)
    inputs = read_unlabelled(path, state.columns, model.program, _keys(columns))
    inputs = _in_inputs_order(model, inputs)
    if shots is None:
        return PredictionTable(model.predict(inputs), errors=None)
    outputs, errors = model.measure(inputs, shots, seed=seed)
    if errors.shape[1] == 1:
        errors = errors[:, 0]
    return PredictionTable(state.predictions(outputs), errors)


def _in_inputs_order(model: Model, rows: Inputs) -> Inputs:
    """The readers of files have put the columns in order, and the model must not do so again."""
    return by_input_name(model.program, rows) if state_of(model).columns.order else rows


def _keys(columns: str | None) -> list[str | int] | None:
    return None if columns is None else column_keys("columns", columns)


def _as_rows(array: Array) -> list[list[object]]:
    rows: list[list[object]] = array.reshape(len(array), -1).tolist()
    return rows


def _column_names(name: str, array: Array) -> list[str]:
    """The name itself for one column, and numbered for several."""
    if array.ndim == 1:
        return [name]
    return [f"{name}_{column}" for column in range(array.shape[1])]
