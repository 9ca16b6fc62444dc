"""The numbers that a program runs on, checked against its declarations and laid out flat."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qknit.checks import whole_number
from qknit.circuit.expressions import Angle, Expr, Symbol, substitute
from qknit.circuit.instructions import Instruction, Measure, Operation
from qknit.circuit.program import InitialValues, Program, Variable
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.wording import counted, listing, suggestion

Params: TypeAlias = Mapping[str, Any] | None
Inputs: TypeAlias = Any  # names to arrays, one array of rows, or None


class Bindings(NamedTuple):
    params: Array  # every parameter's entries, in order of declaration
    inputs: Array  # of shape (rows, entries)
    has_rows: bool = True  # False if one row was given without an axis for rows
    repeated: frozenset[str] = frozenset()  # inputs that were given once for all rows


class InputRows(NamedTuple):
    """The inputs as a table, and the form in which they were given."""

    table: Array  # (rows, entries)
    has_rows: bool
    repeated: frozenset[str]


def bind(program: Program, params: Params, inputs: Inputs, seed: int = 0, rows: int | None = None) -> Bindings:
    """Whatever is not given is drawn as declared; ``rows`` says how many rows of inputs to draw."""
    return Bindings(bind_params(program, params, seed), *bind_inputs(program, inputs, seed, rows))


def bind_params(program: Program, params: Params, seed: int) -> Array:
    given = _by_name(program.arrays(per_row=False), {} if params is None else params, "parameter")
    flat = np.empty(program.width(per_row=False))
    for number, variable in enumerate(program.arrays(per_row=False)):
        if variable.name not in given:
            flat[variable.span] = _drawn(variable, [whole_number("seed", seed, 0), 0, number], 1, "--params FILE")[0]
        elif given[variable.name].shape == variable.shape:
            flat[variable.span] = given[variable.name].reshape(-1)
        else:
            found = given[variable.name].shape
            raise InputError(f"parameter '{variable.name}' has shape {found}, but is declared as {variable}.")
    return flat


def bind_inputs(program: Program, inputs: Inputs, seed: int, rows: int | None) -> InputRows:
    variables, width = program.arrays(per_row=True), program.width(per_row=True)
    if rows is not None and (inputs is not None or not variables):
        reason = "the data already has its rows" if variables else "the program has no inputs"
        raise InputError(f"rows says how many rows of inputs to draw, but {reason}.")
    if inputs is not None and not isinstance(inputs, Mapping):
        return InputRows(*_table_of_rows(variables, real_array(inputs, "the inputs"), width), frozenset())
    given = _by_name(variables, inputs or {}, "input")
    counts = {}
    for variable in variables:
        if variable.name in given and (shape := given[variable.name].shape) != variable.shape:
            if shape[1:] != variable.shape or not shape or not shape[0]:
                raise InputError(
                    f"input '{variable.name}' has shape {shape}, but is declared as {variable}: "
                    f"give shape {variable.shape} for one row, or that with a first axis of rows."
                )
            counts[variable.name] = shape[0]
    if len(set(counts.values())) > 1:
        raise InputError(f"the inputs differ in rows: {listing(f'{name} has {n}' for name, n in counts.items())}.")
    count = next(iter(counts.values()), 1 if rows is None else whole_number("rows", rows))
    table = np.empty((count, width))
    for number, variable in enumerate(variables):
        if variable.name in given:
            table[:, variable.span] = given[variable.name].reshape(-1, variable.size)
        elif given:
            raise InputError(f"input '{variable.name}' is missing; the data holds only {listing(given)}.")
        else:
            table[:, variable.span] = _drawn(variable, [whole_number("seed", seed, 0), 1, number], count, "--data FILE")
    has_rows = bool(counts) or rows is not None
    return InputRows(table, has_rows, frozenset(given.keys() - counts.keys() if has_rows else ()))


def with_numbers(program: Program, params: Params, inputs: Inputs) -> Program:
    """The program with the given parameters, and the given row of inputs, written into its angles."""
    values = {}
    if params is not None:
        values[False] = bind_params(program, params, 0)
    if inputs is not None:
        table = bind_inputs(program, inputs, 0, None)[0]
        if len(table) > 1:
            raise InputError(f"the data has {len(table)} rows, but a circuit has room for only one.")
        values[True] = table[0]
    return with_values(program, values)


def substitute_values(program: Program, *, params: Array | None = None, inputs: Array | None = None) -> Program:
    """The program with the flat parameters, one flat row of inputs, or both, written into its angles."""
    return with_values(program, {key: flat for key, flat in ((False, params), (True, inputs)) if flat is not None})


# TRANSITIONAL: with_values(program, {False: a, True: b}) -> substitute_values(program, params=a, inputs=b)
def with_values(program: Program, values: Mapping[bool, Array]) -> Program:

    def value_of(symbol: Symbol) -> Angle:
        return float(values[symbol.per_row][symbol.position]) if symbol.per_row in values else symbol

    def bound(instruction: Instruction) -> Instruction:
        if isinstance(instruction, Operation):
            return instruction._replace(angles=tuple(substitute(angle, value_of) for angle in instruction.angles))
        if isinstance(instruction, Measure):
            return replace(instruction, enabled=substitute(instruction.enabled, value_of))
        return instruction

    operations = [bound(instruction) for instruction in program.instructions]
    for operation in operations:
        if not all(isinstance(angle, Expr) or np.isfinite(angle) for angle in operation.angles):
            raise InputError(f"{program.source}:{operation.line}: an angle is not a finite number at the values given.")
    variables = tuple(variable for variable in program.variables if variable.per_row not in values)
    return replace(program, instructions=tuple(operations), variables=variables, stored_plan={})


def with_generic_values(program: Program) -> Program:
    """Costs and cuts need no data, so an array without values of its own is taken as π/2, where a cut costs most."""
    generic = InitialValues("values", (np.pi / 2,))
    return replace(
        program, variables=tuple(own._replace(initial_values=own.start or generic) for own in program.variables)
    )


def params_by_name(program: Program, flat: Array) -> dict[str, Array]:
    """Flat parameters as named arrays."""
    return {variable.name: flat[variable.span].reshape(variable.shape) for variable in program.arrays(per_row=False)}


def real_array(values: Any, what: str) -> Array:
    """An array of finite real numbers."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be real numbers in a rectangular array.") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{what} must be finite, but entry {index} is {np.atleast_1d(array)[tuple(index)]}.")
    return array


def _table_of_rows(variables: list[Variable], array: Array, width: int) -> tuple[Array, bool]:
    if not variables and array.size:
        raise InputError("data was given, but the program declares no inputs.")
    if array.shape == (width,) or (len(variables) == 1 and array.shape == variables[0].shape):
        return array.reshape(1, width), False
    if array.ndim and len(array) and array.size == len(array) * width:
        return array.reshape(len(array), width), True
    found = (
        "no rows"
        if not array.size
        else counted(array.shape[1], "column")
        if array.ndim == 2
        else f"shape {array.shape}"
    )
    raise InputError(f"the data has {found}, but a row of inputs has {counted(width, 'number')}: {listing(variables)}.")


def _by_name(variables: list[Variable], arrays: Mapping[str, Any], noun: str) -> dict[str, Array]:
    names = dict.fromkeys(variable.name for variable in variables)
    if not isinstance(arrays, Mapping):
        raise InputError(f"{noun}s are given as a mapping from name to array, not as {type(arrays).__name__}.")
    for name in arrays:
        if name not in names:
            raise InputError(
                f"there is no {noun} '{name}'; the program has {listing(names)}.{suggestion(str(name), names)}"
            )
    return {name: real_array(values, f"{noun} '{name}'") for name, values in arrays.items()}


def _drawn(variable: Variable, seed: list[int], rows: int, flag: str) -> Array:
    if variable.start is None:
        noun, keyword = ("input", "inputs=") if variable.per_row else ("parameter", "params=")
        raise InputError(f"{noun} '{variable.name}' has no values. Give them with {flag} ({keyword} in Python).")
    return variable.start.draw(np.random.default_rng(seed), rows, variable.size)


numbers = real_array  # TRANSITIONAL: numbers -> real_array
by_name = params_by_name  # TRANSITIONAL: by_name -> params_by_name
