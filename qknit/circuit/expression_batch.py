"""Many expressions evaluated and differentiated together, with few NumPy calls.

A circuit has thousands of angles, but they are much alike. So every distinct subexpression gets a *slot* in a table of
shape (slots, rows of inputs), and all that have the same depth and the same operator fill their slots in one call.
For the angles ``w[0] * x[0]`` and ``sin(w[1] * x[1])``:

    depth 0    x[0], x[1]                  copied from the inputs
    depth 0    w[0], w[1]                  copied from the parameters
    depth 1    w[0] * x[0], w[1] * x[1]    one call of np.multiply
    depth 2    sin(w[1] * x[1])            one call of np.sin

The gradient takes the same steps backwards. If a step is y = f(a, b), the cotangent of a gains that of y times ∂f/∂a.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.expressions import OPERATORS, Angle, Expr, Operator, Symbol
from qknit.engine.arrays import Array
from qknit.engine.backends.array_library import ArrayLibrary

# What the subexpressions of one call share: (depth, operator, whether each argument's gradient is wanted). At depth 0
# the operator is "constant", "input" or "param". A plain tuple, because one is made for every subexpression.
_GroupKey: TypeAlias = tuple[int, str, tuple[bool, ...]]


class _Slots:
    """Slots of the table that are used together. One slot may be listed several times."""

    def __init__(self, slots: Sequence[int]):
        self.indices = np.array(slots, np.intp)
        self._sorting = np.argsort(self.indices, kind="stable")
        self._distinct, self._run_starts = np.unique(self.indices[self._sorting], return_index=True)

    def accumulate(self, table: Array, values: Array) -> None:
        """Add each of the values to its slot."""
        if len(self._distinct) == len(self.indices):
            table[self.indices] += values
        else:  # NumPy's += would keep only one of the values for a repeated slot
            table[self._distinct] += np.add.reduceat(values[self._sorting], self._run_starts)


class _Leaves(NamedTuple):
    """The subexpressions of depth 0 that are of one kind."""

    slots: slice
    sources: Array  # for each slot, a constant's value, or a symbol's position among the parameters or in a row


class _Step(NamedTuple):
    """One NumPy call, which fills a run of slots."""

    operator: Operator
    slots: slice
    arguments: list[_Slots]  # for each of the operator's arguments, where the values are
    needs_gradient: tuple[bool, ...]  # for each argument, whether it reads a variable whose gradient is wanted


class ExpressionBatch:
    """A list of angles, prepared for evaluation at many values.

    Parameters
    ----------
    angles
        Numbers and expressions.
    wanted
        The names of the parameters and inputs whose gradient `pull_back` is to find.
    """

    def __init__(self, angles: Sequence[Angle], wanted: frozenset[str] = frozenset()):
        # Sorted by depth, so that a step's arguments are ready when it runs.
        groups = sorted(_grouped_subexpressions(angles, wanted).items())
        slot_of: dict[Angle, int] = {}
        self._leaves: dict[str, _Leaves] = {}  # by "constant", "input" and "param", in the order of their slots
        self._steps: list[_Step] = []

        for (depth, op, needs_gradient), members in groups:
            first_slot = len(slot_of)
            for slot, member in enumerate(members, first_slot):
                slot_of[member] = slot
            slots = slice(first_slot, len(slot_of))

            if op == "constant":
                self._leaves[op] = _Leaves(slots, np.array(members))
            elif depth == 0:
                self._leaves[op] = _Leaves(slots, np.array([symbol.position for symbol in members]))
            else:
                arguments = []
                for index in range(len(needs_gradient)):
                    arguments.append(_Slots([slot_of[member.args[index]] for member in members]))
                step = _Step(operator=OPERATORS[op], slots=slots, arguments=arguments, needs_gradient=needs_gradient)
                self._steps.append(step)

        self.table_size = len(slot_of)  # the numbers that the table holds for each row of inputs
        self._outputs = _Slots([slot_of[angle] for angle in angles])

    def tabulate(self, params: Array, inputs: Array) -> Array:
        """The value of every subexpression, of shape (slots, rows), for `values` and `pull_back`.

        ``params`` is flat, and ``inputs`` has shape (rows, entries). A value that is not defined is NaN or infinite.
        """
        table = np.empty((self.table_size, len(inputs)))
        for kind, (slots, sources) in self._leaves.items():
            if kind == "input":
                table[slots] = inputs.T[sources]
            elif kind == "param":
                table[slots] = params[sources][:, None]
            else:
                table[slots] = sources[:, None]

        with np.errstate(all="ignore"):
            for step in self._steps:
                operands = [table[argument.indices] for argument in step.arguments]
                step.operator.on_arrays(*operands, out=table[step.slots])
        return table

    def values(self, table: Array) -> Array:
        """The angles themselves out of a table, of shape (angles, rows)."""
        values: Array = table[self._outputs.indices]
        return values

    def pull_back(self, table: Array, cotangent: Array, param_gradient: Array, input_gradient: Array | None) -> None:
        """Add the gradient of ``sum(cotangent * values)`` to two arrays, shaped as the parameters and the inputs."""
        cotangents = np.zeros_like(table)
        self._outputs.accumulate(cotangents, cotangent)
        with np.errstate(all="ignore"):
            for step in reversed(self._steps):
                if any(step.needs_gradient):
                    _pull_back_step(step, table, cotangents)

        if "param" in self._leaves:
            slots, positions = self._leaves["param"]
            param_gradient[positions] += cotangents[slots].sum(axis=1)
        if "input" in self._leaves and input_gradient is not None:
            slots, positions = self._leaves["input"]
            input_gradient[:, positions] += cotangents[slots].T

    def in_library(self, library: ArrayLibrary, params: Any, inputs: Any) -> Any:
        """The angles from another library's arrays, as a complex array of that library, of shape (rows, angles).

        Such arrays may not be written to, so this table has shape (rows, slots) and grows by concatenation.
        """
        table = library.array(np.zeros((len(inputs), 0)), library.real)
        one_for_each_row = library.array(np.ones((len(inputs), 1)), library.real)
        for kind, (_, sources) in self._leaves.items():
            if kind == "input":
                columns = inputs[:, sources]
            elif kind == "param":
                columns = one_for_each_row * params[sources]
            else:
                columns = one_for_each_row * library.array(sources, library.real)
            table = library.do("concatenate", [table, columns], 1)

        for step in self._steps:
            operands = [table[:, argument.indices] for argument in step.arguments]
            columns = library.do(step.operator.on_arrays.__name__, *operands)
            table = library.do("concatenate", [table, columns], 1)
        return library.array(table[:, self._outputs.indices], library.complex)


def evaluate_angles(angles: Sequence[Angle], params: Array, inputs: Array) -> Array:
    """The values of angles that are needed only once, of shape (angles, rows)."""
    batch = ExpressionBatch(angles)
    return batch.values(batch.tabulate(params, inputs))


def _grouped_subexpressions(angles: Sequence[Angle], wanted: frozenset[str]) -> dict[_GroupKey, list[Any]]:
    """The distinct subexpressions, in groups that one call can compute. A group holds numbers, symbols or neither."""
    groups: dict[_GroupKey, list[Any]] = defaultdict(list)
    depths: dict[Angle, int] = {}

    def visit(angle: Angle) -> int:
        """Put the angle and all that it contains into their groups. Returns its depth."""
        depth = depths.get(angle)
        if depth is not None:
            return depth

        if isinstance(angle, Symbol):
            depth = 0
            groups[depth, angle.op, ()].append(angle)
        elif isinstance(angle, Expr):
            depth = 1 + max(map(visit, angle.args))
            needs_gradient = [isinstance(arg, Expr) and not wanted.isdisjoint(arg.names) for arg in angle.args]
            groups[depth, angle.op, tuple(needs_gradient)].append(angle)
        else:
            depth = 0
            groups[depth, "constant", ()].append(angle)
        depths[angle] = depth
        return depth

    for angle in angles:
        visit(angle)
    return groups


def _pull_back_step(step: _Step, table: Array, cotangents: Array) -> None:
    """The chain rule for one step: pass the cotangents of its results on to its arguments."""
    results = table[step.slots]
    operands = [table[argument.indices] for argument in step.arguments]
    for index, argument in enumerate(step.arguments):
        if step.needs_gradient[index]:
            derivative = step.operator.derivatives[index](results, *operands)
            argument.accumulate(cotangents, cotangents[step.slots] * derivative)
