"""The expressions that only .qk has: lists, ranges, series, conditions and the factors of observables."""

import operator
from collections.abc import Callable, Iterator, Sequence
from math import pi, prod
from typing import Any

import numpy as np
from lark import Token

from qknit.circuit.factors import FACTORS
from qknit.errors import LimitError, QknitError
from qknit.formats import limits
from qknit.formats.reading.arithmetic import add_all, as_term_sum
from qknit.formats.reading.context import Context, length_of
from qknit.formats.reading.expressions import ExpressionReader
from qknit.formats.reading.source import Source, SyntaxNode, SyntaxTree, first_token
from qknit.formats.reading.syntax import children, parse_tree
from qknit.formats.reading.values import Qubits, Term, TermSum, Unknown, Value, describe, shape_of
from qknit.wording import counted

# The one built-in number. Like the keywords, it may be written in any case.
SPELLINGS_OF_PI = ("pi", "Pi", "pI", "PI", "π")

_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}

_FACTORS_PER_STEP = 16  # so many factors of an observable count as one step of work


class QkExpressions(ExpressionReader):
    """Computes the expressions of one .qk text."""

    def __init__(self, source: Source):
        built_in_numbers = dict.fromkeys(SPELLINGS_OF_PI, pi)
        super().__init__(Context(source, built_in_numbers, reserved_names=built_in_numbers))

    def parse_lone_expression(self) -> SyntaxNode:
        """The syntax of a text that is one expression, and not a program."""
        tree = parse_tree(self.context.source, "qk", start="observable")
        return tree.children[0]

    def term_sum(self, node: SyntaxNode) -> TermSum:
        """The value of an expression that must be an observable."""
        return self.context.located(node, as_term_sum, self.value(node))

    def range_of(self, tree: SyntaxTree) -> range:
        """``start..stop by step``, which leaves out ``stop`` as Python's ranges do."""
        start, stop, step = tree.children
        return range(self.integer(start, "a range's start"), self.integer(stop, "a range's end"), self.range_step(step))

    def loop_values(self, span: SyntaxTree) -> range:
        """A loop runs over a range."""
        return self.range_of(span)

    def subscript(self, node: SyntaxNode, name: str, length: int) -> int | Sequence[int]:
        """An index or a range. An empty range may lie anywhere."""
        if isinstance(node, Token) or node.data != "range":
            return self.checked_index(node, self.integer(node, "an index"), name, length)

        indices = self.range_of(node)
        if indices:
            start, stop, _ = node.children
            self.checked_index(start, indices[0], name, length)
            self.checked_index(stop, indices[-1], name, length)
        return indices

    def value_index(self, target: SyntaxNode, *subscripts: SyntaxNode) -> Value:
        """``a[i, j..k]``. An index removes its axis, and a range keeps it."""
        array = self.value(target)
        name = first_token(target)
        if not isinstance(array, np.ndarray) or len(subscripts) > array.ndim:
            dimensions = counted(len(shape_of(array)), "dimension")
            raise self.context.error(target, f"'{name}' has {dimensions}, but is given {len(subscripts)}.")

        chosen = [self.subscript(node, name, length) for node, length in zip(subscripts, array.shape, strict=False)]
        if all(isinstance(index, int) for index in chosen):
            entry: Value = array[tuple(chosen)]
            return entry
        # The last axis goes first, so that removing one does not renumber those that are still to come.
        for axis in reversed(range(len(chosen))):
            array = array.take(np.array(chosen[axis], np.intp), axis)
        return array

    def value_vector(self, bracket: Token, *nodes: SyntaxNode) -> Value:
        """``[a, b, c]``. A list of lists is an array."""
        items = [self.value(node) for node in nodes]
        for node, item in zip(nodes, items, strict=True):
            if isinstance(item, TermSum):
                raise self.context.error(node, "a list holds numbers, but this is an observable.")
            if shape_of(item) != shape_of(items[0]):
                unlike = f"the first is {_describe_item(items[0])} and this is {_describe_item(item)}"
                raise self.context.error(node, f"a list's items must be alike, but {unlike}.")

        if items:
            shape = (len(items), *shape_of(items[0]))
            if prod(shape) > limits.ARRAY_ENTRIES or len(shape) > limits.DIMENSIONS:
                limit = f"{limits.ARRAY_ENTRIES:,} numbers in {limits.DIMENSIONS} dimensions"
                raise self.context.error(bracket, f"this list is over the limit of {limit}.", LimitError)
        return np.array(items, object)

    def value_call(self, name: Token, arguments: SyntaxTree) -> Value:
        """``Z(q[0], r)``, which is the product of that factor on each of the qubits; or a function's call."""
        factor = name.upper()
        if factor == "LEN":
            return self._length(name, children(arguments))
        if factor not in FACTORS:
            return super().value_call(name, arguments)
        if not arguments.children:
            raise self.context.error(name, f"factor '{name}' needs at least one qubit.")

        qubits = self.all_qubits(children(arguments))
        self.context.check_distinct(name, qubits, f"factor '{name}'")
        self.context.count_steps(name, len(qubits) // _FACTORS_PER_STEP)
        return TermSum([Term(1.0, dict.fromkeys(qubits, factor))])

    def _length(self, name: Token, arguments: Sequence[SyntaxNode]) -> int:
        """``len(E)``: the items of a list, or the qubits of a register."""
        if len(arguments) != 1:
            raise self.context.error(name, f"'{name}' takes 1 argument, but has {len(arguments)}.")
        [argument] = arguments
        if isinstance(argument, Token) and isinstance(self.context.scope.get(argument), Qubits):
            return len(self.qubits(argument))
        value = self.value(argument)
        if not isinstance(value, np.ndarray):
            raise self.context.error(argument, f"'{name}' takes a list or a register, but this is {describe(value)}.")
        return len(value)

    def value_series(self, keyword: Token, variable: Token, span: SyntaxTree, summand: SyntaxNode) -> Value:
        """``sum(i in a..b, summand)``"""
        if keyword.lower() != "sum":
            raise self.context.error(keyword, f"found '{keyword}'; only 'sum' runs over a range.")
        self.context.check_steps_ahead(keyword, self._least_turns(variable, span, summand))
        summands = []
        for index in self.context.loop_turns(keyword, variable, self.range_of(span)):
            with self.context.loop_scope(variable, index):
                summands.append(self.value(summand))
        return self.context.located(keyword, add_all, summands)

    def _least_turns(self, variable: Token, span: SyntaxTree, summand: SyntaxNode) -> int:
        """Those of a sum and of the sums inside it, as far as their ranges do not depend on each other."""
        try:
            turns = length_of(self.range_of(span))
        except QknitError:  # it needs an outer sum's variable; or it is wrong, which computing it will report
            return 0
        inner_turns = 0
        with self.context.inside(self.context.scope.new_child({variable: Unknown("is not known yet")}), note=""):
            for _, *parts in _outermost_sums(summand):
                inner_turns += self._least_turns(*parts)
        return turns * (1 + inner_turns)

    # The rules of conditions, whose values are 1 for true and 0 for false

    def value_comparison(self, left: SyntaxNode, sign: Token, right: SyntaxNode) -> int:
        """``a < b``"""
        left_value = self.real(left, "each side of a condition")
        right_value = self.real(right, "each side of a condition")
        return int(_COMPARISONS[sign](left_value, right_value))

    def value_condition(self, *parts: SyntaxNode) -> int:
        """``a or b``, which stops at the first that holds"""
        return int(any(self.real(operand, "a condition") for operand in parts[::2]))

    def value_conjunction(self, *parts: SyntaxNode) -> int:
        """``a and b``, which stops at the first that fails"""
        return int(all(self.real(operand, "a condition") for operand in parts[::2]))

    def value_negation(self, _keyword: Token, operand: SyntaxNode) -> int:
        """``not a``"""
        return int(not self.real(operand, "a condition"))


def _describe_item(item: Value) -> str:
    if isinstance(item, np.ndarray):
        return describe(item)
    return "a number"


def _outermost_sums(node: SyntaxNode | None) -> Iterator[list[Any]]:
    """The parts of each ``sum(...)`` in an expression that is not inside another."""
    if node is None or isinstance(node, Token):
        return
    if node.data == "series":
        yield node.children
        return
    for child in node.children:
        yield from _outermost_sums(child)
