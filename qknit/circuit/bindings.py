"""The values that a program runs on: the user's, checked against the declarations and laid out flat.

Whatever the user does not give is drawn as declared. Each variable has a random stream of its own, so that giving one
does not change what is drawn for another.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qknit.checks import whole_number
from qknit.circuit.expressions import Angle, Expr, Symbol, substitute
from qknit.circuit.input_names import columns_by_name, labels_of
from qknit.circuit.instructions import Instruction, Measure, Operation
from qknit.circuit.program import InitialValues, Program, Variable
from qknit.engine.arrays import Array, ArrayLike
from qknit.errors import InputError
from qknit.random_streams import Stream
from qknit.wording import counted, listing, option_name, option_setting, suggestion

# Some or all of the parameters, by name. Each has the shape that it is declared with.
Params: TypeAlias = Mapping[str, ArrayLike] | None
# The inputs by name, each with or without a first axis of rows; or all of them side by side, as one row or a table.
Inputs: TypeAlias = Mapping[str, ArrayLike] | ArrayLike | None

_REAL_DTYPE_KINDS = "biufO"  # booleans, integers, floats, and Python objects that may turn out to be numbers


class Bindings(NamedTuple):
    """The values of all parameters and inputs."""

    params: Array  # (program.param_size,): every parameter's entries, in order of declaration
    inputs: Array  # (rows, program.input_size)
    has_rows: bool = True  # False if one row was given without an axis for rows; results then have none either
    repeated: frozenset[str] = frozenset()  # the inputs that were given once for all rows


class InputRows(NamedTuple):
    """The inputs as a table, and the form in which they were given."""

    table: Array  # (rows, program.input_size)
    has_rows: bool  # as in `Bindings`
    repeated: frozenset[str] = frozenset()  # as in `Bindings`


def bind(program: Program, params: Params, inputs: Inputs, seed: int = 0, rows: int | None = None) -> Bindings:
    """Check and flatten the parameters and the inputs. ``rows`` says how many rows to draw if no inputs are given."""
    flat_params = bind_params(program, params, seed)
    table, has_rows, repeated = bind_inputs(program, inputs, seed, rows)
    return Bindings(params=flat_params, inputs=table, has_rows=has_rows, repeated=repeated)


def bind_params(program: Program, params: Params, seed: int) -> Array:
    """All parameters as one flat vector."""
    variables = program.param_variables
    given = {} if params is None else _checked_arrays(variables, params, "parameter")
    flat = np.empty(program.param_size)
    for number, variable in enumerate(variables):
        if variable.name not in given:
            flat[variable.span] = _drawn(variable, number, seed, rows=1)[0]
            continue
        array = given[variable.name]
        if array.shape != variable.shape:
            raise InputError(f"parameter '{variable.name}' has shape {array.shape}, but is declared as {variable}.")
        flat[variable.span] = array.reshape(-1)
    return flat


def bind_inputs(program: Program, inputs: Inputs, seed: int, rows: int | None) -> InputRows:
    """All inputs as one table. Either every input is given, or all are drawn."""
    if rows is not None and (inputs is not None or not program.input_variables):
        reason = "the data already has its rows" if program.input_variables else "the program has no inputs"
        raise InputError(f"{option_name('rows')} says how many rows of inputs to draw, but {reason}.")

    if inputs is not None and not isinstance(inputs, Mapping):
        inputs = _in_order_of_names(program, inputs)
        return _inputs_from_one_array(program, real_array(inputs, "the inputs"))
    if inputs:
        return _inputs_from_named_arrays(program, _checked_arrays(program.input_variables, inputs, "input"))
    return _drawn_inputs(program, seed, rows)


def params_by_name(program: Program, flat: Array) -> dict[str, Array]:
    """Flat parameters as named arrays of the declared shapes. They are views, not copies."""
    return {variable.name: flat[variable.span].reshape(variable.shape) for variable in program.param_variables}


def real_array(values: object, what: str) -> Array:
    """The values as an array of finite floats. ``what`` names them in the error if they are anything else."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in _REAL_DTYPE_KINDS:
            raise TypeError  # astype would parse strings, and drop imaginary parts
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be real numbers in a rectangular array.") from None

    if not np.isfinite(array).all():
        entries = np.atleast_1d(array)
        index = np.argwhere(~np.isfinite(entries))[0].tolist()
        raise InputError(f"{what} must be finite, but entry {index} is {entries[tuple(index)]}.")
    return array


# Programs with values written in.


def with_numbers(program: Program, params: Params, inputs: Inputs) -> Program:
    """The program with a user's parameters, or one row of inputs, or both, written into its angles."""
    flat_params = None
    if params is not None:
        flat_params = bind_params(program, params, seed=0)

    row = None
    if inputs is not None:
        table = bind_inputs(program, inputs, seed=0, rows=None).table
        if len(table) > 1:
            raise InputError(f"the data has {len(table)} rows, but a circuit has room for only one.")
        row = table[0]
    return substitute_values(program, params=flat_params, inputs=row)


def substitute_values(program: Program, *, params: Array | None = None, inputs: Array | None = None) -> Program:
    """The program with the flat parameters, or one flat row of inputs, or both, written into its angles.

    What is left out stays symbolic, and stays declared.
    """

    def value_of(symbol: Symbol) -> Angle:
        values = inputs if symbol.per_row else params
        if values is None:
            return symbol
        return float(values[symbol.position])

    remaining = []
    for variable in program.variables:
        values = inputs if variable.per_row else params
        if values is None:
            remaining.append(variable)
    return replace(program, instructions=_substituted(program, value_of), variables=tuple(remaining), stored_plan={})


def params_as_inputs(program: Program, params: Array, is_free: Array) -> Program:
    """A program without inputs, turned into one whose rows of inputs are its flat parameters.

    The entries that are not free keep their places in a row, but the angles have their values from ``params``.
    """

    def value_of(symbol: Symbol) -> Angle:
        if not is_free[symbol.position]:
            return float(params[symbol.position])
        return Symbol(symbol.name, symbol.index, symbol.position, per_row=True)

    variables = tuple(variable._replace(per_row=True) for variable in program.variables)
    return replace(program, instructions=_substituted(program, value_of), variables=variables, stored_plan={})


def _substituted(program: Program, value_of: Callable[[Symbol], Angle]) -> tuple[Instruction, ...]:
    """The program's instructions with each symbol replaced."""
    instructions: list[Instruction] = []
    for instruction in program.instructions:
        if isinstance(instruction, Operation) and instruction.angles:
            angles = [substitute(angle, value_of) for angle in instruction.angles]
            instruction = instruction._replace(angles=tuple(angles))
        elif isinstance(instruction, Measure):
            instruction = replace(instruction, enabled=substitute(instruction.enabled, value_of))

        if not all(isinstance(angle, Expr) or np.isfinite(angle) for angle in instruction.angles):
            raise InputError(
                f"{program.source}:{instruction.line}: an angle is not a finite number at the values given."
            )
        instructions.append(instruction)
    return tuple(instructions)


def with_generic_values(program: Program) -> Program:
    """The program with π/2 as the initial value of each variable that has none.

    Costs and cuts are wanted before there is any data, and π/2 is the angle at which a cut rotation costs most.
    """
    generic = InitialValues("values", (np.pi / 2,))
    variables = [variable._replace(initial_values=variable.initial_values or generic) for variable in program.variables]
    return replace(program, variables=tuple(variables))


# The three forms in which inputs come.


def _in_order_of_names(program: Program, rows: Any) -> Any:
    """A data frame whose columns are named as the inputs, with those in the inputs' order. Anything else as it is."""
    labels = labels_of(rows)
    if labels is None or not program.input_size:
        return rows
    columns = columns_by_name(program, list(map(str, labels)), "the data")
    if columns is None:
        return rows
    return rows[[labels[column] for column in columns]]


def _inputs_from_one_array(program: Program, array: Array) -> InputRows:
    """One row or many, with all inputs side by side. A program's only input may also keep its own shape."""
    variables = program.input_variables
    row_size = program.input_size
    if not variables and array.size:
        raise InputError("data was given, but the program declares no inputs.")

    has_shape_of_only_input = len(variables) == 1 and array.shape == variables[0].shape
    if array.shape == (row_size,) or has_shape_of_only_input:
        return InputRows(array.reshape(1, row_size), has_rows=False)
    rows = len(array) if array.ndim else 0
    if rows and array.size == rows * row_size:
        return InputRows(array.reshape(rows, row_size), has_rows=True)

    if not array.size:
        found = "no rows"
    elif array.ndim == 2:
        found = counted(array.shape[1], "column")
    else:
        found = f"shape {array.shape}"
    raise InputError(
        f"the data has {found}, but a row of inputs has {counted(row_size, 'number')}: {listing(variables)}."
    )


def _inputs_from_named_arrays(program: Program, given: dict[str, Array]) -> InputRows:
    """An array for each input. One without an axis for rows serves every row."""
    variables = program.input_variables
    row_counts = _row_counts(variables, given)
    table = np.empty((max(row_counts.values(), default=1), program.input_size))
    for variable in variables:
        if variable.name not in given:
            raise InputError(f"input '{variable.name}' is missing; the data holds only {listing(given)}.")
        table[:, variable.span] = given[variable.name].reshape(-1, variable.size)

    if not row_counts:
        return InputRows(table, has_rows=False)
    return InputRows(table, has_rows=True, repeated=frozenset(given.keys() - row_counts.keys()))


def _drawn_inputs(program: Program, seed: int, rows: int | None) -> InputRows:
    row_count = 1 if rows is None else whole_number("rows", rows)
    table = np.empty((row_count, program.input_size))
    for number, variable in enumerate(program.input_variables):
        table[:, variable.span] = _drawn(variable, number, seed, row_count)
    return InputRows(table, has_rows=rows is not None)


def _row_counts(variables: list[Variable], given: dict[str, Array]) -> dict[str, int]:
    """The number of rows of each input that has an axis for rows. They must all agree."""
    row_counts = {}
    for variable in variables:
        if variable.name not in given:
            continue
        shape = given[variable.name].shape
        if shape == variable.shape:
            continue
        if not shape or shape[0] == 0 or shape[1:] != variable.shape:
            raise InputError(
                f"input '{variable.name}' has shape {shape}, but is declared as {variable}: "
                f"give shape {variable.shape} for one row, or that with a first axis of rows."
            )
        row_counts[variable.name] = shape[0]

    if len(set(row_counts.values())) > 1:
        counts = listing(f"{name} has {count}" for name, count in row_counts.items())
        raise InputError(f"the inputs differ in rows: {counts}.")
    return row_counts


def _checked_arrays(variables: list[Variable], arrays: Mapping[str, object], noun: str) -> dict[str, Array]:
    """The user's mapping, with every name declared and every array real. ``noun`` is "parameter" or "input"."""
    if not isinstance(arrays, Mapping):
        raise InputError(f"{noun}s are given as a mapping from name to array, not as {type(arrays).__name__}.")
    declared = {variable.name: variable for variable in variables}
    for name in arrays:
        if name not in declared:
            hint = suggestion(str(name), declared)
            raise InputError(f"there is no {noun} '{name}'; the program has {listing(declared)}.{hint}")
    return {name: real_array(values, f"{noun} '{name}'") for name, values in arrays.items()}


def _drawn(variable: Variable, number: int, seed: int, rows: int) -> Array:
    """Values as declared, of shape (rows, entries). ``number`` is the variable's place among those of its kind."""
    seed = whole_number("seed", seed, 0)
    if variable.initial_values is None:
        noun = "input" if variable.per_row else "parameter"
        keyword = "inputs" if variable.per_row else "params"
        remedy = option_setting(keyword, "VALUES", typed="FILE")
        raise InputError(f"{noun} '{variable.name}' has no values. Give them with {remedy}.")
    stream = Stream.INPUTS if variable.per_row else Stream.PARAMETERS
    generator = np.random.default_rng([seed, stream, number])
    return variable.initial_values.draw(generator, rows, variable.size)
