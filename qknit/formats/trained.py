"""The trained parameters in the file of a model or a minimisation, for a run of its program."""

import logging
from dataclasses import replace

import numpy as np

from qknit.circuit.program import InitialValues, Program
from qknit.formats.archive import Archive, damaged

MINIMISATION_KIND = "minimisation"
TRAINED_KINDS = ("model", MINIMISATION_KIND)


def with_trained_params(program: Program, archive: Archive) -> Program:
    """The stored program, whose parameters start at their trained values."""
    with damaged(program.source, archive.kind):
        theta = archive.arrays["theta"].astype(float).reshape(program.param_size)
        if not np.isfinite(theta).all():
            raise ValueError
        if archive.kind == "model":
            _note_what_is_left_out(program.source, archive)

    variables = []
    for variable in program.variables:
        if not variable.per_row:
            trained = InitialValues("values", tuple(theta[variable.span].tolist()))
            variable = variable._replace(initial_values=trained)
        variables.append(variable)
    return replace(program, variables=tuple(variables))


def _note_what_is_left_out(source: str, archive: Archive) -> None:
    """A model is more than its circuit, so the circuit's values may not be its predictions."""
    arrays = archive.arrays
    log = logging.getLogger("qknit")
    changes_the_circuit = []
    if (arrays["input_factor"] != 1).any() or arrays["input_offset"].any():
        changes_the_circuit.append("its scaling of the inputs")
    if archive.details["terms"] is not None:
        changes_the_circuit.append("the terms that stand for its cuts")

    message = "%s: this gives the model's trained angles, but not %s; predict applies the whole model"
    if changes_the_circuit:
        log.warning(message, source, " or ".join(changes_the_circuit))
    elif (arrays["scale"] != 1).any() or arrays["bias"].any() or archive.details["columns"]["names"]:
        log.info(message, source, "its scale and bias, or its choice of observables and columns")
