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


class Knitter:
    """Contracts knit networks, and plans those of one shape only once."""

    def __init__(self, settings: Settings):
        # The tensors are small and their terms cancel, so they are knitted here and in double precision.
        resources = replace(settings.resources, dtype="complex128", cluster=None)
        self._settings = replace(settings, keep_cuts=False, batched=True, resources=resources)
        self._planned: dict[tuple[Operand, ...], Einsum] = {}

    def __call__(self, tensors: Sequence[tuple[tuple[Hashable, ...], Array]]) -> EinsumGradients:
        """Each row's value, of shape (rows,), and its derivative by each array.

        A tensor is given as its legs and its array, which has an axis of rows in front. A row is one Pauli term at one
        row of inputs.
        """
        arrays = [array for _, array in tensors]
        operands = tuple(Operand(legs, array.shape[1:], real=array.dtype.kind != "c") for legs, array in tensors)
        if len(operands) == 1 and not operands[0].legs:  # there is nothing to knit
            return EinsumGradients(arrays[0], [np.ones(arrays[0].shape)])

        if operands not in self._planned:
            rows = len(arrays[0])
            settings = replace(self._settings, total_rows=rows * self._settings.calls)
            self._planned[operands] = Einsum(operands, (), settings, gradient=True)
        return self._planned[operands].with_gradients(arrays)

    def __reduce__(self) -> tuple[type["Knitter"], tuple[Settings]]:
        """Compiled tapes cannot be pickled, and are quickly made again."""
        return Knitter, (self._settings,)
