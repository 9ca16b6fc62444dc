"""Where each restart begins.

The first begins where `qknit.run` would evaluate the program. The others draw each parameter again, if it is declared
with a distribution; if it has fixed values, they scatter around those.
"""

import logging
from dataclasses import replace

import numpy as np

from qknit.circuit.bindings import Params, bind_params
from qknit.circuit.expression_batch import ExpressionBatch
from qknit.circuit.program import InitialValues, Program
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.random_streams import Stream
from qknit.wording import listing, option_name, suggestion

_UNDECLARED_START = InitialValues("normal", (0.0, 0.1))
_SCATTER = 0.5  # of a restart around fixed values
_NUDGE = 0.05  # small enough to roll back into a true minimum
_MOST_HALVINGS = 60


def with_every_start_declared(program: Program, given: Params) -> Program:
    """The program with a start near 0 for each parameter that has none, such as those of Qiskit and OpenQASM."""
    undeclared = []
    for parameter in program.param_variables:
        is_given = isinstance(given, dict) and parameter.name in given
        if parameter.initial_values is None and not is_given:
            undeclared.append(parameter.name)
    if not undeclared:
        return program

    logging.getLogger("qknit").info(
        "no start is declared for %s, so it is drawn from normal(0, 0.1); %s gives one",
        listing(undeclared),
        option_name("params"),
    )
    variables = []
    for variable in program.variables:
        if variable.name in undeclared:
            variable = variable._replace(initial_values=_UNDECLARED_START)
        variables.append(variable)
    return replace(program, variables=tuple(variables))


def free_entries(program: Program, frozen: tuple[str, ...]) -> Array:
    """For each entry of the parameters, whether it may change."""
    for name in frozen:
        if name not in program.params:
            raise InputError(
                f"there is no parameter '{name}' to freeze; there are {listing(program.params, 20)}."
                f"{suggestion(name, program.params)}"
            )
    is_free = np.zeros(program.param_size, bool)
    for parameter in program.param_variables:
        is_free[parameter.span] = parameter.name not in frozen
    if not is_free.any():
        reason = "every parameter is frozen" if frozen else "it has no parameters. Declare some, as in 'param t[4]'"
        raise InputError(f"{program.source}: there is nothing to vary, as {reason}.")
    return is_free


def starting_points(program: Program, given: Params, is_free: Array, restarts: int, seed: int) -> Array:
    """Of shape (restarts, parameter entries). A restart's point does not depend on how many others there are."""
    first = bind_params(program, given, seed)
    points = np.tile(first, (restarts, 1))
    for restart in range(1, restarts):
        generator = np.random.default_rng([seed, Stream.RESTARTS, restart])
        for parameter in program.param_variables:
            declared = parameter.initial_values
            if declared is None or declared.kind == "values" or parameter.name in (given or {}):
                points[restart, parameter.span] += generator.normal(0, _SCATTER, parameter.size)
            else:
                points[restart, parameter.span] = declared.draw(generator, 1, parameter.size)[0]
    return np.where(is_free, points, first)


def inside_domain(points: Array, program: Program, anchors: Array) -> Array:
    """These rows of the program's inputs, with any at which an angle is not finite drawn in towards its anchor."""
    angles = ExpressionBatch([angle for operation in program.operations for angle in operation.angles])
    for _ in range(_MOST_HALVINGS):
        values = angles.values(angles.tabulate(np.empty(0), points))
        is_outside = np.asarray(~np.isfinite(values).all(axis=0))
        if not is_outside.any():
            break
        points = np.where(is_outside[:, None], (points + anchors) / 2, points)
    return points


def nudge(entries: int, seed: int) -> Array:
    """A small random move, by which a search leaves a point where its gradient vanishes."""
    return np.random.default_rng([seed, Stream.RESTARTS, 0]).normal(0, _NUDGE, entries)
