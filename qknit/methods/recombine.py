"""The knit network of the methods that measure: fragment tensors in, values and their gradients out.

Each fragment f has a tensor T_f with a leg for each cut that touches it, and each cut c has a matrix of weights W_c
between its two ends. A Pauli term's value is the sum over all legs of Π_f T_f · Π_c W_c. Its gradient by each T_f
carries the fragments' shot noise into the value's standard error.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from qknit.engine.arrays import Array
from qknit.simulation.einsum import Einsum, EinsumGradients, Operand
from qknit.simulation.settings import Settings

_MOST_KEPT_TENSORS = 1000  # over all the plans that are kept, each of which holds its working memory


class Knitter:
    """Contracts knit networks, and plans those of one shape only once."""

    def __init__(self, settings: Settings):
        # The tensors are small and their terms cancel, so they are knitted here and in double precision.
        resources = replace(settings.resources, dtype="complex128", cluster=None)
        self._settings = replace(settings, keep_cuts=False, batched=True, resources=resources)
        self._planned: dict[tuple[Operand, ...], Einsum] = {}

    @property
    def memory(self) -> int:
        """The limit on a run's memory, in bytes."""
        return self._settings.resources.memory

    def __call__(self, tensors: Sequence[tuple[tuple[Hashable, ...], Array]]) -> EinsumGradients:
        """Each row's value, of shape (rows,), and its derivative by each array.

        A tensor is given as its legs and its array, which has an axis of rows in front. A row is one Pauli term at one
        row of inputs.
        """
        arrays = [array for _, array in tensors]
        operands = _with_numbered_legs(tensors)
        if len(operands) == 1 and not operands[0].legs:  # there is nothing to knit
            return EinsumGradients(arrays[0], [np.ones(arrays[0].shape)])

        if operands not in self._planned:
            if sum(map(len, self._planned)) > _MOST_KEPT_TENSORS:
                self._planned.clear()
            rows = len(arrays[0])
            settings = replace(self._settings, total_rows=rows * self._settings.calls)
            self._planned[operands] = Einsum(operands, (), settings, gradient=True)
        return self._planned[operands].with_gradients(arrays)

    def __reduce__(self) -> tuple[type["Knitter"], tuple[Settings]]:
        """Compiled tapes cannot be pickled, and are quickly made again."""
        return Knitter, (self._settings,)


def _with_numbered_legs(tensors: Sequence[tuple[tuple[Hashable, ...], Array]]) -> tuple[Operand, ...]:
    """Networks that differ only in the names of their legs, as the stretches of a chain do, then share a plan."""
    number_of_leg: dict[Hashable, int] = {}
    operands = []
    for legs, array in tensors:
        numbers = tuple(number_of_leg.setdefault(leg, len(number_of_leg)) for leg in legs)
        operands.append(Operand(numbers, array.shape[1:], real=array.dtype.kind != "c"))
    return tuple(operands)
