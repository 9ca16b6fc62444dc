"""Rows of inputs for a model, which must mean at prediction what they meant in training.

A data frame's columns are matched to the inputs by name. A plain array has none, so it is taken to be laid out as the
training data was.
"""

import logging
from collections.abc import Mapping

import numpy as np

from qknit.circuit.bindings import Inputs, bind_inputs
from qknit.circuit.input_names import columns_by_name, is_input_name, labels_of
from qknit.circuit.program import Program
from qknit.formats.datasets import Columns, order_of


def columns_after_training(program: Program, columns: Columns, rows: Inputs) -> Columns:
    """What a model remembers once it is trained on these rows."""
    names = _names_of_inputs_in(program, rows)
    if names is None or not columns.matches_names:
        return columns
    return columns._replace(order=order_of(columns_by_name(program, names, "the data") or ()))


def as_in_training(program: Program, columns: Columns, rows: Inputs) -> Inputs:
    """The rows in a form that `bind_inputs` reads as the model needs."""
    names = _names_of_inputs_in(program, rows)
    if names is not None and not columns.matches_names:
        if len(names) == program.input_size and order_of(columns_by_name(program, names, "the data") or ()):
            logging.getLogger("qknit").warning(
                "this model took its columns in order when it was trained, whatever their names, and still does"
            )
        return np.asarray(rows)
    if names is not None or rows is None or isinstance(rows, Mapping) or not columns.order:
        return rows
    return bind_inputs(program, rows, seed=0, rows=None).table[:, list(columns.order)]


def by_input_name(program: Program, rows: Inputs) -> Inputs:
    """Rows that are in the inputs' order already, in a form that `as_in_training` leaves alone."""
    if rows is None or isinstance(rows, Mapping):
        return rows
    table = bind_inputs(program, rows, seed=0, rows=None).table
    return {
        variable.name: table[:, variable.span].reshape(len(table), *variable.shape)
        for variable in program.input_variables
    }


def _names_of_inputs_in(program: Program, rows: Inputs) -> list[str] | None:
    """All the labels of a data frame, if any of them names an input."""
    names = [str(label) for label in labels_of(rows) or ()]
    return names if any(is_input_name(program, name) for name in names) else None
