"""How the engine's caller supplies rows, and takes part in the reverse pass.

The engine works through the rows a few at a time, so that its memory does not grow with their number. It therefore asks
for what it needs as it goes:

    RowSource.feed(rows) ──▶ forward pass ──▶ Cotangent(rows, outputs) ──▶ reverse pass ──▶ Pullback(gradient)

The gradient is that of the real number Re Σ cotangent · outputs. As in JAX, the cotangent is not conjugated.
"""

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from qknit.engine.arrays import Array

# Given some rows and their outputs, of shape (rows, entries), it returns the cotangents, of the same shape.
Cotangent: TypeAlias = Callable[[slice, Array], Array]

# Takes a gradient by the feed of some rows, in the feed's shape, and adds it to the gradient of whatever the feed was
# made from. A row whose slices are spread over several jobs gets several calls.
Pullback: TypeAlias = Callable[[Array], None]


class RowSource(Protocol):
    """Makes the row feed, a few rows at a time."""

    def __len__(self) -> int:
        """The number of rows."""

    def feed(self, rows: slice) -> tuple[Array, Pullback]:
        """The feed of these rows, of shape (row feed size, rows), and what to call with its gradient."""


class MatrixRows:
    """A `RowSource` whose feed is already a matrix, of shape (row feed size, rows)."""

    def __init__(self, matrix: Array):
        self._matrix = matrix
        self.gradient = np.zeros(matrix.shape)  # filled by the reverse pass

    def __len__(self) -> int:
        return int(self._matrix.shape[1])

    def feed(self, rows: slice) -> tuple[Array, Pullback]:
        """These rows' columns of the matrix, and a pullback that adds to `gradient`."""

        def pullback(gradient: Array) -> None:
            self.gradient[:, rows] += gradient

        return self._matrix[:, rows], pullback
