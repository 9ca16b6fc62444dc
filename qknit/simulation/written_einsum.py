"""The forms in which an einsum may be written, as opt_einsum takes them.

    "ij,jk->ik", [(2, 3), (3, 4)]               the equation, and a list of shapes
    "ij,jk->ik", (2, 3), (3, 4)                 the equation, and each shape
    (2, 3), [0, 1], (3, 4), [1, 2], [0, 2]      each shape and its labels, and perhaps the output's labels

An array may stand for any shape.
"""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.errors import InputError


class WrittenEinsum(NamedTuple):
    """An einsum in NumPy's notation, with its operands as they were given."""

    text: str
    operands: Sequence[Any]  # shapes or arrays
    letter_of_label: dict[Hashable, str]  # empty if it was written with letters

    @property
    def shapes(self) -> list[Any]:
        """The shape of each operand."""
        return [tuple(operand.shape) if hasattr(operand, "shape") else operand for operand in self.operands]

    def letter_of(self, label: Hashable) -> str | None:
        """The letter of an index in `text`."""
        return None if label is None else self.letter_of_label.get(label, str(label))

    def constant_arrays(self, positions: Iterable[int]) -> dict[int, Array]:
        """A copy of each of these operands, by its position."""
        arrays = {}
        for position in positions:
            if position not in range(len(self.operands)) or not hasattr(self.operands[position], "shape"):
                raise InputError(
                    f"constants has {position!r}, which is not the position of an array among the operands."
                )
            arrays[position] = np.array(self.operands[position])
        return arrays


def written_einsum(*arguments: Any) -> WrittenEinsum:
    """From any of the three forms."""
    equation, *operands = arguments
    if not isinstance(equation, str):
        return _from_labels(arguments)
    if len(operands) == 1 and _is_list_of_shapes(operands[0], equation):
        [operands] = operands
        if isinstance(operands, np.ndarray):  # a table with a shape in each row
            operands = operands.tolist()
    return WrittenEinsum(equation, operands, {})


def _is_list_of_shapes(argument: Any, equation: str) -> bool:
    """As against the shape, or the array, of an equation's only operand."""
    if "," in equation:
        return isinstance(argument, Iterable)
    if isinstance(argument, np.ndarray):
        return argument.dtype.kind in "iu" and argument.ndim == 2 and len(argument) == 1
    return isinstance(argument, Sequence) and len(argument) == 1 and not isinstance(argument[0], Integral)


def _from_labels(arguments: Sequence[Any]) -> WrittenEinsum:
    from opt_einsum import get_symbol

    pair_count = len(arguments) // 2
    try:
        label_lists = [list(labels) for labels in (*arguments[1::2], *arguments[2 * pair_count :])]
        labels = list(dict.fromkeys(label for labels in label_lists for label in labels if label is not Ellipsis))
        has_output = len(label_lists) > pair_count
        if not has_output:  # the output is then in the order of the labels
            labels.sort()
    except TypeError:
        raise InputError(
            "expected an equation and its shapes; or each shape and then a list of its labels, which must be "
            "hashable, and comparable unless the output's are given."
        ) from None

    # The first letters of opt_einsum are not in alphabetical order, which is the order of an implicit output.
    letters = sorted(get_symbol(number) for number in range(len(labels)))
    letter_of_label = dict(zip(labels, letters, strict=True))
    terms = ["".join(letter_of_label.get(label, "...") for label in labels) for labels in label_lists]
    text = ",".join(terms[:pair_count])
    if has_output:
        text += f"->{terms[-1]}"
    return WrittenEinsum(text, arguments[: 2 * pair_count : 2], letter_of_label)
