"""The values that a user gives in place of a program's constants: text, a file, or Python's values."""

from collections.abc import Callable, Mapping
from os import PathLike, fspath

import numpy as np

from qknit.engine.arrays import ArrayLike
from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.formats.qk.expressions import QkExpressions
from qknit.formats.reading.source import Source
from qknit.formats.reading.values import Meaning, Number, Value, shape_of
from qknit.wording import option_name

_NUMERIC_KINDS = "biufc"  # of NumPy's dtypes: bool, signed and unsigned integer, float and complex


def read_override(
    name: str, given: ArrayLike, earlier_constants: Mapping[str, Meaning], declared_value: Callable[[], Value]
) -> Value:
    """The value that replaces the constant ``name``. Text is an expression, which may use the earlier constants."""
    if isinstance(given, PathLike):
        given = f"@{fspath(given)}"
    if not isinstance(given, str):
        return _from_numbers(name, given)
    if given.startswith("@"):
        return _from_file(name, given[1:], declared_value)
    return _from_text(name, given, earlier_constants)


def _from_file(name: str, path: str, declared_value: Callable[[], Value]) -> Value:
    from qknit.formats.data import read_constant  # the readers of tables are loaded only when needed

    content = read_constant(path)
    try:
        value = _from_numbers(name, content)
    except InputError:
        raise InputError(f"{path}: constant '{name}' must be finite numbers in a rectangular array.") from None
    if not isinstance(value, np.ndarray):
        return value
    if value.size > limits.ARRAY_ENTRIES:
        raise LimitError(f"{path}: this is over the limit of {limits.ARRAY_ENTRIES:,} numbers in one array.")

    # A table of one row or one column may be meant as a list, and of one cell as a number. The declaration tells.
    if value.ndim == 2 and 1 in value.shape:
        declared_shape = shape_of(declared_value())
        if declared_shape == () and value.size == 1:
            return _whole_if_it_is(value.item())
        if len(declared_shape) == 1 and (declared_shape != (0,) or value.shape[1] == 1):
            value = value.ravel()
    with_whole_numbers: Value = np.frompyfunc(_whole_if_it_is, 1, 1)(value)
    return with_whole_numbers


def _whole_if_it_is(number: Number) -> Number:
    """A table is read as floats, but the ends of an edge are integers."""
    if isinstance(number, float) and number.is_integer():
        return int(number)
    return number


def _from_text(name: str, text: str, earlier_constants: Mapping[str, Meaning]) -> Value:
    expressions = QkExpressions(Source(f"{option_name('constants')} {name}", text))
    expressions.context.constants.update(earlier_constants)
    node = expressions.parse_lone_expression()
    with expressions.context.depth_guard(node):
        return expressions.value(node)


def _from_numbers(name: str, given: ArrayLike) -> Value:
    try:
        array = np.asarray(given)
    except ValueError:  # lists of unequal lengths
        raise _not_numbers(name, given) from None
    if array.dtype.kind not in _NUMERIC_KINDS or not np.isfinite(array).all():
        raise _not_numbers(name, given)

    # The language computes with Python's own int, float and complex. Adding 0 turns a bool into an int.
    numbers = array + 0
    value: Value = numbers.astype(object) if array.ndim else numbers.item()
    return value


def _not_numbers(name: str, given: ArrayLike) -> InputError:
    return InputError(f"constant '{name}' must be a finite number or a list of them, but is {given!r}.")
