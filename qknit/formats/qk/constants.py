"""The values that a user gives in place of a program's constants: text from the command line, or Python's values."""

from collections.abc import Mapping

import numpy as np

from qknit.engine.arrays import ArrayLike
from qknit.errors import InputError
from qknit.formats.qk.expressions import QkExpressions
from qknit.formats.reading.source import Source
from qknit.formats.reading.values import Meaning, Value
from qknit.wording import option_name

_NUMERIC_KINDS = "biufc"  # of NumPy's dtypes: bool, signed and unsigned integer, float and complex


def read_override(name: str, given: ArrayLike, earlier_constants: Mapping[str, Meaning]) -> Value:
    """The value that replaces the constant ``name``. Text is an expression, which may use the earlier constants."""
    if isinstance(given, str):
        return _from_text(name, given, earlier_constants)
    return _from_numbers(name, given)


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
