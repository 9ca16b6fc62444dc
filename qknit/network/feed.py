"""Connects a program's parameters and inputs to a graph's variables, forward and backward.

The engine reads its variables from two feeds of real numbers: the shared feed, of shape (entries,), and the row feed,
of shape (entries, rows). Here each entry is an expression, such as cos(θ[3] / 2). A `Feed` collects the expressions
while a network is built. A `BoundFeed` evaluates them for one call, and carries the engine's gradient by the feeds
back to the parameters and inputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qknit.circuit.expression_batch import ExpressionBatch
from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.gate import FourierTerm
from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Graph, Node
from qknit.engine.runtime.rows import Pullback
from qknit.errors import InputError

_BYTES_PER_NUMBER = 8


@dataclass
class _Entries:
    """The entries of one of the two feeds."""

    expressions: list[Angle] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # of the program, for each expression


class Feed:
    """Makes a graph's variables, and remembers the expression of each of their entries.

    Parameters
    ----------
    graph
        All of its variables must be made here, since they take their places in the feeds in turn.
    source
        The program's name, for error messages.
    differentiable
        The names of the parameters and inputs whose gradient will be asked for.
    """

    def __init__(self, graph: Graph, source: str, differentiable: frozenset[str]):
        self._graph = graph
        self._source = source
        self._differentiable = differentiable
        self._shared_entries = _Entries()
        self._row_entries = _Entries()
        self._bases: dict[tuple[Expr, FourierTerm], Node] = {}

    @property
    def needs_gradient(self) -> bool:
        """Whether there will be a reverse pass."""
        return bool(self._differentiable)

    def variable(self, entries: Sequence[Angle], shape: tuple[int, ...], lines: Sequence[int] = ()) -> Node:
        """A real tensor with these entries, in row-major order. It is in the row feed if any depends on an input.

        ``lines`` has each entry's line of the program, for error messages.
        """
        symbolic = [entry for entry in entries if isinstance(entry, Expr)]
        per_row = any(entry.per_row for entry in symbolic)
        needs_gradient = any(not self._differentiable.isdisjoint(entry.names) for entry in symbolic)

        feed_entries = self._row_entries if per_row else self._shared_entries
        feed_entries.expressions += entries
        feed_entries.lines += lines or [0] * len(entries)
        return self._graph.variable(shape, per_row=per_row, real=True, needs_gradient=needs_gradient)

    def basis(self, angle: Angle, term: FourierTerm, line: int) -> Node:
        """The vector b(angle) with which a gate's Fourier coefficients are contracted. Equal angles share one."""
        if not isinstance(angle, Expr):
            return self._graph.constant(np.array(term.basis(angle)))
        node = self._bases.get((angle, term))
        if node is None:
            node = self.variable(basis_entries(angle, term), (term.size,), [line] * term.size)
            self._bases[angle, term] = node
        return node

    @cached_property
    def shared_formulas(self) -> ExpressionBatch:
        """The shared feed's expressions, ready to evaluate. To be read only once all variables are made."""
        return ExpressionBatch(self._shared_entries.expressions, self._differentiable)

    @cached_property
    def row_formulas(self) -> ExpressionBatch:
        """The same for the row feed."""
        return ExpressionBatch(self._row_entries.expressions, self._differentiable)

    @property
    def bytes_per_row(self) -> int:
        """The memory that making one row's values takes."""
        numbers = self.row_formulas.table_size + len(self._row_entries.expressions)
        if self._differentiable:
            numbers *= 2  # each has an adjoint
        return _BYTES_PER_NUMBER * numbers

    def shared_values(self, table: Array) -> Array:
        """The shared feed, from the table that `shared_formulas` has made. Raises InputError unless it is finite."""
        values = self.shared_formulas.values(table)
        if not np.isfinite(values.sum()):
            _, entry = _first_not_finite(values)
            raise self._not_finite_error(self._shared_entries.lines[entry], "these parameters")
        return values[:, 0]

    def row_values(self, table: Array, first_row: int) -> Array:
        """The row feed, from the table that `row_formulas` has made. Raises InputError unless it is finite."""
        values = self.row_formulas.values(table)
        if not np.isfinite(values.sum()):
            row, entry = _first_not_finite(values)
            raise self._not_finite_error(self._row_entries.lines[entry], f"row {first_row + row + 1} of the inputs")
        return values

    def _not_finite_error(self, line: int, culprit: str) -> InputError:
        return InputError(
            f"{self._source}:{line}: an angle is not a finite number for {culprit}. "
            "Look for a division by zero, or a log, sqrt, arcsin or arccos outside its domain."
        )


class BoundFeed:
    """A feed at given values, for one call. It is the engine's `RowSource`, and gathers the gradient that comes back.

    Parameters
    ----------
    feed
        The expressions.
    params, inputs
        Their values, of shapes (parameter entries,) and (rows, input entries).
    input_gradient
        Whether the gradient by the inputs is wanted.

    Attributes
    ----------
    shared
        The shared feed.
    param_gradient, input_gradient
        The gradient so far, in the shapes of ``params`` and ``inputs``. The second is None unless it is wanted.
    """

    def __init__(self, feed: Feed, params: Array, inputs: Array, input_gradient: bool):
        self._feed = feed
        self._params = params
        self._inputs = inputs
        one_empty_row = np.empty((1, 0))
        self._shared_table = feed.shared_formulas.tabulate(params, one_empty_row)
        self.shared = feed.shared_values(self._shared_table)
        self.param_gradient = np.zeros(len(params))
        self.input_gradient = np.zeros(inputs.shape) if input_gradient else None

    def __len__(self) -> int:
        return len(self._inputs)

    def feed(self, rows: slice) -> tuple[Array, Pullback]:
        """The row feed of these rows, and what to call with the gradient by it."""
        formulas = self._feed.row_formulas
        table = formulas.tabulate(self._params, self._inputs[rows])

        def pullback(feed_gradient: Array) -> None:
            input_gradient = None if self.input_gradient is None else self.input_gradient[rows]
            formulas.pull_back(table, feed_gradient, self.param_gradient, input_gradient)

        return self._feed.row_values(table, rows.start), pullback

    def pull_back_shared(self, feed_gradient: Array) -> None:
        """Add what the gradient by the shared feed contributes to `param_gradient`."""
        self._feed.shared_formulas.pull_back(self._shared_table, feed_gradient[:, None], self.param_gradient, None)


def basis_entries(angle: Expr, term: FourierTerm) -> list[Angle]:
    """`FourierTerm.basis` as expressions: cos(f · angle), sin(f · angle), and perhaps 1."""
    phase = angle if term.frequency == 1 else angle * term.frequency
    entries: list[Angle] = [Expr("cos", phase), Expr("sin", phase)]
    if term.has_constant:
        entries.append(1.0)
    return entries


def _first_not_finite(values: Array) -> tuple[int, int]:
    """The first row that has a NaN or an infinity, and that entry. The values have the shape (entries, rows)."""
    row, entry = np.argwhere(~np.isfinite(values.T))[0]
    return int(row), int(entry)
