"""Connects expressions of parameters and inputs to a graph's variables, forward and backward."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.formulas import Formulas
from qknit.circuit.gates import FourierTerm
from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Graph, Node
from qknit.engine.runtime.executor import Pullback
from qknit.errors import InputError


class Feed:
    """Each variable's entries are expressions. ``wanted`` names the arrays whose gradient will be asked for."""

    def __init__(self, graph: Graph, source: str, wanted: frozenset[str]):
        self._graph, self._source, self._wanted = graph, source, wanted
        self._entries: dict[bool, list[Angle]] = {False: [], True: []}  # by per_row
        self._lines: dict[bool, list[int]] = {False: [], True: []}  # of the program, for each entry
        self._waves: dict[tuple[Expr, FourierTerm], Node] = {}

    def variable(self, entries: Sequence[Angle], shape: tuple[int, ...], line: int = 0) -> Node:
        """A real tensor with these entries, in row-major order."""
        symbolic = [entry for entry in entries if isinstance(entry, Expr)]
        per_row = any(entry.per_row for entry in symbolic)
        self._entries[per_row] += entries
        self._lines[per_row] += [line] * len(entries)
        varies = any(not self._wanted.isdisjoint(entry.names) for entry in symbolic)
        return self._graph.variable(shape, per_row=per_row, real=True, needs_gradient=varies)

    def wave(self, angle: Angle, wave: FourierTerm, line: int) -> Node:
        """The vector with which a gate's core is contracted."""
        if not isinstance(angle, Expr):
            return self._graph.constant(np.array(wave.at(angle)))
        if (angle, wave) not in self._waves:
            entries = wave_entries(angle, wave)
            self._waves[angle, wave] = self.variable(entries, (len(entries),), line)
        return self._waves[angle, wave]

    @cached_property
    def shared_formulas(self) -> Formulas:
        return Formulas(self._entries[False], self._wanted)

    @cached_property
    def row_formulas(self) -> Formulas:
        return Formulas(self._entries[True], self._wanted)

    @property  # TRANSITIONAL: Feed.formulas[False], [True] -> Feed.shared_formulas, Feed.row_formulas
    def formulas(self) -> dict[bool, Formulas]:
        return {False: self.shared_formulas, True: self.row_formulas}

    @property
    def bytes_per_row(self) -> int:
        return 8 * (self.formulas[True].lines + len(self._entries[True])) * (2 if self._wanted else 1)

    def values(self, table: Array, per_row: bool, first_row: int = 0) -> Array:
        values = self.formulas[per_row].values(table)
        if not np.isfinite(values.sum()):
            column, entry = np.argwhere(~np.isfinite(values.T))[0]
            given = f"row {first_row + column + 1} of the inputs" if per_row else "these parameters"
            raise InputError(
                f"{self._source}:{self._lines[per_row][entry]}: an angle is not a finite number for {given}. "
                "Look for a division by zero, or a log, sqrt, arcsin or arccos outside its domain."
            )
        return values


def wave_entries(angle: Expr, wave: FourierTerm) -> list[Angle]:
    turned = angle if wave.frequency == 1 else angle * wave.frequency
    return [Expr("cos", turned), Expr("sin", turned), *([1.0] if wave.constant else [])]


class BoundFeed:
    """A feed at given values, for one call. It gathers the gradient as the engine hands it back."""

    def __init__(self, feed: Feed, params: Array, inputs: Array, input_gradient: bool):
        self._feed, self._params, self._inputs = feed, params, inputs
        self._table = feed.formulas[False].table(params, np.empty((1, 0)))
        self.shared = feed.values(self._table, per_row=False)[:, 0]
        self.param_gradient = np.zeros(len(params))
        self.input_gradient = np.zeros(inputs.shape) if input_gradient else None

    def __len__(self) -> int:
        return len(self._inputs)

    def feed(self, rows: slice) -> tuple[Array, Pullback]:
        formulas = self._feed.formulas[True]
        table = formulas.table(self._params, self._inputs[rows])

        def pullback(cotangent: Array) -> None:
            inputs = None if self.input_gradient is None else self.input_gradient[rows]
            formulas.pull_back(table, cotangent, self.param_gradient, inputs)

        return self._feed.values(table, True, rows.start), pullback

    def pull_back_shared(self, cotangent: Array) -> None:
        self._feed.formulas[False].pull_back(self._table, cotangent[:, None], self.param_gradient, None)
