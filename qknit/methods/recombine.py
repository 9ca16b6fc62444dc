"""The knit network of the methods that measure: fragment tensors in, values and their slopes out."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from qknit.engine.arrays import Array
from qknit.simulation.einsum import Einsum, Operand
from qknit.simulation.settings import Settings


class Knitter:
    """Each row is one product of factors, at one row of inputs. Networks of one shape are planned once."""

    def __init__(self, settings: Settings):
        self._settings = replace(
            settings,
            method="exact",
            batched=True,
            resources=replace(settings.resources, dtype="complex128", cluster=None),
        )
        self._planned: dict[tuple[Operand, ...], Einsum] = {}

    def __call__(self, tensors: Sequence[tuple[tuple[Hashable, ...], Array]]) -> tuple[Array, list[Array]]:
        """From (legs, array with rows in front) to each row's value, and its derivative by each array."""
        arrays = [array for _, array in tensors]
        if len(tensors) == 1 and not tensors[0][0]:  # nothing to knit
            return arrays[0], [np.ones(arrays[0].shape)]
        operands = tuple(Operand(legs, array.shape[1:], True, array.dtype.kind != "c") for legs, array in tensors)
        if operands not in self._planned:
            settings = replace(self._settings, runs=len(arrays[0]) * self._settings.calls)
            self._planned[operands] = Einsum(operands, (), settings, gradient=True)
        return self._planned[operands].with_gradients(arrays)
