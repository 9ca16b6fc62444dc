"""Many expressions evaluated and differentiated together, with one NumPy call for each kind of step."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qknit.circuit.expressions import OPERATORS, Angle, Expr, Operator, Symbol
from qknit.engine.arrays import Array
from qknit.engine.backends.array_library import ArrayLibrary


class _Lines:
    """Lines of a table that are read together, and added to together even where one repeats."""

    def __init__(self, lines: Sequence[int]):
        self.lines = np.array(lines, np.intp)
        self._order = np.argsort(self.lines, kind="stable")
        self._distinct, self._starts = np.unique(self.lines[self._order], return_index=True)

    def add(self, table: Array, values: Array) -> None:
        if len(self._distinct) == len(self.lines):
            table[self.lines] += values
        else:
            table[self._distinct] += np.add.reduceat(values[self._order], self._starts)


class _Step(NamedTuple):
    operator: Operator
    results: slice
    arguments: list[_Lines]
    varying: tuple[bool, ...]  # which arguments lead to an array whose gradient is wanted


class ExpressionBatch:
    """Evaluates to a table with a line per distinct subexpression and a column per row of inputs."""

    def __init__(self, angles: Sequence[Angle], wanted: frozenset[str] = frozenset()):
        levels: dict[Angle, int] = {}
        groups: dict[tuple[int, str, tuple[bool, ...]], list[Any]] = defaultdict(list)  # what one call computes

        def level_of(angle: Angle) -> int:
            if (level := levels.get(angle)) is None:
                level, varying = 0, tuple[bool, ...]()
                if isinstance(angle, Expr) and not isinstance(angle, Symbol):
                    level = 1 + max(map(level_of, angle.args))
                    varying = tuple([isinstance(arg, Expr) and not wanted.isdisjoint(arg.names) for arg in angle.args])
                levels[angle] = level
                groups[level, angle.op if isinstance(angle, Expr) else "constant", varying].append(angle)
            return level

        for angle in angles:
            level_of(angle)
        line = {angle: at for at, angle in enumerate(angle for key in sorted(groups) for angle in groups[key])}
        self.table_size = len(line)
        self._outputs = _Lines([line[angle] for angle in angles])
        self._leaves: dict[str, tuple[slice, Array]] = {}
        self._steps: list[_Step] = []
        for (level, op, varying), group in sorted(groups.items()):
            results = slice(line[group[0]], line[group[-1]] + 1)
            if level == 0:
                self._leaves[op] = results, np.array(group if op == "constant" else [leaf.position for leaf in group])
            else:
                arguments = [_Lines([line[angle.args[k]] for angle in group]) for k in range(len(varying))]
                self._steps.append(_Step(OPERATORS[op], results, arguments, varying))

    def tabulate(self, params: Array, inputs: Array) -> Array:
        """``inputs`` has shape (rows, entries). A result that is not defined is NaN or infinite."""
        table = np.empty((self.table_size, len(inputs)))
        for kind, (lines, what) in self._leaves.items():
            table[lines] = inputs.T[what] if kind == "input" else (params[what] if kind == "param" else what)[:, None]
        with np.errstate(all="ignore"):
            for step in self._steps:
                step.operator.on_arrays(
                    *(table[argument.lines] for argument in step.arguments), out=table[step.results]
                )
        return table

    table = tabulate  # TRANSITIONAL: Formulas.table -> ExpressionBatch.tabulate

    @property  # TRANSITIONAL: Formulas.lines -> ExpressionBatch.table_size
    def lines(self) -> int:
        return self.table_size

    def in_library(self, library: ArrayLibrary, params: Any, inputs: Any) -> Any:
        """The values on another library's arrays, which cannot be written to: complex, of shape (rows, angles)."""
        table = library.array(np.zeros((len(inputs), 0)), library.real)
        across = library.array(np.ones((len(inputs), 1)), library.real)
        for kind, (_, what) in self._leaves.items():
            leaves = (
                inputs[:, what]
                if kind == "input"
                else across * (params[what] if kind == "param" else library.array(what, library.real))
            )
            table = library.do("concatenate", [table, leaves], 1)
        for step in self._steps:
            results = library.do(step.operator.on_arrays.__name__, *(table[:, own.lines] for own in step.arguments))
            table = library.do("concatenate", [table, results], 1)
        return library.array(table[:, self._outputs.lines], library.complex)

    def values(self, table: Array) -> Array:
        """Of shape (angles, rows)."""
        values: Array = table[self._outputs.lines]
        return values

    def pull_back(self, table: Array, cotangent: Array, param_gradient: Array, input_gradient: Array | None) -> None:
        """Add the gradient of ``sum(cotangent * values)`` to the two arrays."""
        adjoints = np.zeros_like(table)
        self._outputs.add(adjoints, cotangent)
        with np.errstate(all="ignore"):
            for step in reversed(self._steps):
                operands = [table[argument.lines] for argument in step.arguments] if any(step.varying) else []
                for argument, slope, varies in zip(step.arguments, step.operator.slopes, step.varying, strict=True):
                    if varies:
                        argument.add(adjoints, adjoints[step.results] * slope(table[step.results], *operands))
        if "param" in self._leaves:
            lines, positions = self._leaves["param"]
            param_gradient[positions] += adjoints[lines].sum(axis=1)
        if "input" in self._leaves and input_gradient is not None:
            lines, positions = self._leaves["input"]
            input_gradient[:, positions] += adjoints[lines].T


def evaluate_angles(angles: Sequence[Angle], params: Array, inputs: Array) -> Array:
    """Of shape (angles, rows)."""
    formulas = ExpressionBatch(angles)
    return formulas.values(formulas.tabulate(params, inputs))
