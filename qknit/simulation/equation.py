"""An einsum in NumPy's notation, checked against its shapes, and with one index chosen as the engine's rows.

The engine repeats one contraction over rows. So the *batch* index is taken out of the equation: an array that has it
gets that axis in front, and the result comes back with it in front.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from qknit.checks import whole_number
from qknit.errors import InputError
from qknit.simulation.einsum import Operand
from qknit.wording import counted

LEAST_BATCH = 8  # a shorter index would leave most SIMD lanes empty

MoveAxis: TypeAlias = Callable[[Any, int, int], Any]  # `numpy.moveaxis`, or another library's


class Equation:
    """The indices of an einsum. ``batch`` names the one that becomes rows; by default it is the output's longest."""

    def __init__(self, text: str, shapes: Sequence[Sequence[int]], batch: str | None):
        from opt_einsum.parser import parse_einsum_input

        try:
            self.shapes = [_checked_shape(shape) for shape in shapes]
            inputs, output, _ = parse_einsum_input((text, *self.shapes), shapes=True)
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(f"'{text}' does not fit the shapes {shapes}: {error}") from None
        self.inputs: list[str] = inputs.split(",")  # the indices of each array, with any "..." written out
        self.output: str = output
        self.sizes = _index_sizes(self.inputs, self.shapes)
        self.batch = self._batch_index(batch)  # empty if there is none

        # Each array's indices, without the axes of length 1 that broadcast.
        self.legs: list[tuple[str, ...]] = []
        for indices, shape in zip(self.inputs, self.shapes, strict=True):
            axes = zip(indices, shape, strict=True)
            self.legs.append(tuple(index for index, size in axes if size == self.sizes[index]))

    def __str__(self) -> str:
        return f"{','.join(self.inputs)}->{self.output}"

    @property
    def rows(self) -> int:
        """The length of the batch index in the shapes that were given."""
        return self.sizes.get(self.batch, 1)

    @property
    def output_of_a_row(self) -> tuple[str, ...]:
        """The output's indices without the batch."""
        return tuple(index for index in self.output if index != self.batch)

    def operands(self, is_real: Sequence[bool]) -> list[Operand]:
        """The arrays as the engine sees them."""
        operands = []
        for legs, real in zip(self.legs, is_real, strict=True):
            legs_of_a_row = tuple(index for index in legs if index != self.batch)
            shape = tuple(self.sizes[index] for index in legs_of_a_row)
            operands.append(Operand(legs_of_a_row, shape, per_row=self.batch in legs, real=real))
        return operands

    def result_shape(self, arrays: Sequence[Any]) -> tuple[int, ...]:
        """Check the arrays of a call, in which the batch may have any length, and give the shape of their result."""
        sizes = dict(self.sizes)
        for array, indices, legs in zip(arrays, self.inputs, self.legs, strict=True):
            if self.batch in legs and array.ndim == len(indices):
                sizes[self.batch] = array.shape[indices.index(self.batch)]
                break

        for number, (array, indices, legs) in enumerate(zip(arrays, self.inputs, self.legs, strict=True)):
            expected = tuple(sizes[index] if index in legs else 1 for index in indices)
            holds_numbers = not isinstance(array, np.ndarray) or array.dtype.kind in "biufc"
            if tuple(array.shape) != expected or not holds_numbers:
                raise InputError(
                    f"array {number} is {array.dtype} of shape {tuple(array.shape)}, not numbers of shape {expected}."
                )
        return tuple(sizes[index] for index in self.output)

    def with_rows_first(self, arrays: Sequence[Any], moveaxis: MoveAxis) -> list[Any]:
        """The arrays without their broadcast axes, and with any batch axis in front."""
        arranged = []
        for array, legs in zip(arrays, self.legs, strict=True):
            array = array.reshape(tuple(-1 if index == self.batch else self.sizes[index] for index in legs))
            if self.batch in legs:
                array = moveaxis(array, legs.index(self.batch), 0)
            arranged.append(array)
        return arranged

    def result_from(self, rows_first: Any, moveaxis: MoveAxis) -> Any:
        """The engine's result, with its axis of rows put where the output has the batch."""
        if not self.batch:
            return rows_first[0]
        return moveaxis(rows_first, 0, self.output.index(self.batch))

    def _batch_index(self, asked: str | None) -> str:
        # An index that one array has twice is a diagonal, which is not a plain axis of rows.
        suitable = [index for index in self.output if all(indices.count(index) < 2 for indices in self.inputs)]
        if asked is not None:
            if asked not in suitable:
                raise InputError(f"batch is '{asked}'; it takes an index of the output that no operand repeats.")
            return asked
        long_enough = [index for index in suitable if self.sizes[index] >= LEAST_BATCH]
        return max(long_enough, key=lambda index: self.sizes[index], default="")


def _checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(whole_number("a shape's length", size, least=0) for size in shape)


def _index_sizes(inputs: Sequence[str], shapes: Sequence[tuple[int, ...]]) -> dict[str, int]:
    """The length of each index. As in NumPy, an axis of length 1 broadcasts against any other."""
    sizes: dict[str, int] = {}
    for indices, shape in zip(inputs, shapes, strict=True):
        if len(indices) != len(shape):
            raise InputError(f"'{indices}' has {counted(len(indices), 'letter')}, but its shape is {shape}.")
        for index, size in zip(indices, shape, strict=True):
            if sizes.get(index, 1) == 1:
                sizes[index] = size
            elif size not in (1, sizes[index]):
                raise InputError(f"index '{index}' has length {sizes[index]} and also length {size}.")
    return sizes
