"""The gradients of a long sum by each fragment's means, collected while it is knitted a stretch at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, distinct_rows


class LocalGradients(NamedTuple):
    """How some outputs depend on one fragment's means. An item is an output and an operator on this fragment."""

    keys: Array  # (items, …): the output first, and then whatever names the operator
    gradients: Array  # (rows, items, means of one operator)

    def merged(self) -> "LocalGradients":
        """Summands of one output that are the same on this fragment read the same means, so their gradients add."""
        keys, key_of_item = distinct_rows(self.keys)
        rows, _, means = self.gradients.shape
        gradients = np.zeros((rows, len(keys), means))
        np.add.at(gradients.swapaxes(0, 1), key_of_item, self.gradients.swapaxes(0, 1))
        return LocalGradients(keys, gradients)


class GatheredGradients:
    """Collects each fragment's gradients over the stretches, as a variance can be taken only of a whole output."""

    def __init__(self) -> None:
        self._by_fragment: dict[int, LocalGradients] = {}

    def add(self, fragment: int, part: LocalGradients) -> None:
        """Add those of one stretch."""
        if fragment in self._by_fragment:
            so_far = self._by_fragment[fragment]
            part = LocalGradients(np.vstack([so_far.keys, part.keys]), np.hstack([so_far.gradients, part.gradients]))
        self._by_fragment[fragment] = part.merged()

    def __iter__(self) -> Iterator[tuple[int, LocalGradients]]:
        """Each fragment with all its gradients, in order of output."""
        return iter(self._by_fragment.items())
