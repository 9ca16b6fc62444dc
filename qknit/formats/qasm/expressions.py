"""The expressions and operands that only OpenQASM has: casts, some functions, its subscripts and physical qubits."""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from lark import Token

from qknit.circuit.program import Register
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.reading.arithmetic import compute
from qknit.formats.reading.context import Context
from qknit.formats.reading.expressions import ExpressionReader
from qknit.formats.reading.source import Source, SyntaxNode, SyntaxTree
from qknit.formats.reading.syntax import children
from qknit.formats.reading.values import Value, describe

MIXED_QUBITS = "physical qubits such as $0 and declared qubits cannot be mixed."

_BUILT_IN_NUMBERS = {
    "pi": math.pi,
    "π": math.pi,
    "tau": math.tau,
    "τ": math.tau,
    "euler": math.e,
    "ℇ": math.e,
    "true": 1,
    "false": 0,
}
_RESERVED_NAMES = frozenset(("pi", "π"))  # the others are ordinary names in OpenQASM 2

_CASTS = ("bool", "int", "uint", "float")
_BINARY_FUNCTIONS = {"pow": "**", "mod": "%"}  # each with its operator in `compute`
_MOST_PHYSICAL_DIGITS = 8  # a longer number is over the limit on qubits, and is not worth converting


class _InclusiveRange(NamedTuple):
    """``start:step:end``. Unlike Python's ranges, those of OpenQASM include their end."""

    start: int
    step: int
    end: int

    def values(self) -> range:
        beyond_end = self.end + 1 if self.step > 0 else self.end - 1
        return range(self.start, beyond_end, self.step)


class QasmExpressions(ExpressionReader):
    """Computes the expressions and operands of one OpenQASM text."""

    functions: ClassVar[dict[str, str]] = {
        **ExpressionReader.functions,
        "ln": "log",
        "asin": "arcsin",
        "acos": "arccos",
        "atan": "arctan",
    }

    def __init__(self, source: Source):
        super().__init__(Context(source, _BUILT_IN_NUMBERS, _RESERVED_NAMES))
        self.uses_physical_qubits = False

    # Operands

    def qubits(self, operand: SyntaxNode) -> Sequence[int]:
        """An operand may also be a physical qubit, such as ``$3``."""
        if isinstance(operand, Token) and operand.type == "PHYSICAL":
            return [self._physical_qubit(operand)]
        return super().qubits(operand)

    def _physical_qubit(self, token: Token) -> int:
        """Physical qubits are not declared. They make up one register, q, which grows to hold the highest so far."""
        context = self.context
        has_declared_qubits = bool(context.registers) and not self.uses_physical_qubits
        if context.gate_calls or has_declared_qubits:
            raise context.error(token, MIXED_QUBITS)
        digits = token.removeprefix("$")
        if len(digits) > _MOST_PHYSICAL_DIGITS or int(digits) >= limits.QUBITS:
            raise context.error(token, f"this is more than the limit of {limits.QUBITS:,} qubits.", LimitError)

        qubit = int(digits)
        self.uses_physical_qubits = True
        if not context.registers or qubit not in context.registers[0].qubits:
            context.registers = [Register("q", range(qubit + 1))]
        return qubit

    def subscript(self, node: SyntaxNode, name: str, length: int) -> int | Sequence[int]:
        """An index, a set ``{0, 3}``, or a range ``a:b`` of which either end may be left out."""
        if isinstance(node, Token) or node.data not in ("range", "set"):
            return self._position(node, self.integer(node, "an index"), name, length)
        if node.data == "set":
            return [self._position(node, self.integer(item, "an index"), name, length) for item in node.children]

        written = self._range(node, default_start=0, default_end=length - 1)
        start = self._position(node, written.start, name, length)
        end = self._position(node, written.end, name, length)
        return _InclusiveRange(start, written.step, end).values()

    def _position(self, where: SyntaxNode, index: int, name: str, length: int) -> int:
        """A checked index. A negative one counts from the end."""
        if -length <= index < 0:
            index += length
        return self.checked_index(where, index, name, length)

    # Ranges

    def loop_values(self, span: SyntaxTree) -> Sequence[float]:
        """The values that a loop runs over: a set or a range."""
        if span.data == "set":
            return [self.real(item, "a loop's value") for item in span.children]
        return self._range(span).values()

    def _range(
        self, tree: SyntaxTree, default_start: int | None = None, default_end: int | None = None
    ) -> _InclusiveRange:
        start_node, step_node, end_node = children(tree)
        if end_node is None:  # `a:b` has no step, so its second part is the end
            end_node = step_node
            step_node = None

        start = self._bound(start_node, default_start)
        end = self._bound(end_node, default_end)
        if start is None or end is None:
            raise self.context.error(tree, "a loop's range needs its start and its end.")
        return _InclusiveRange(start, self.range_step(step_node), end)

    def _bound(self, node: SyntaxNode | None, default: int | None) -> int | None:
        if node is None:
            return default
        return self.integer(node, "a range's bound")

    # Values

    def cast(self, node: SyntaxNode, type_name: str) -> Value:
        """The value of an expression as one of OpenQASM's classical types, whose size in bits is ignored."""
        if type_name in ("float", "angle"):
            return self.as_angle(node, self.value(node))
        value = self.real(node, f"a value of type {type_name}")
        if type_name == "bool":
            return int(value != 0)
        return int(value)

    def value_index(self, name: Token, index: SyntaxNode) -> int:
        """``k[i]``: one bit of an integer, counted from the least significant."""
        value = self.value(name)
        if not isinstance(value, int):
            raise self.context.error(name, f"only an integer's bits can be indexed, but this is {describe(value)}.")
        position = self.integer(index, "an index", least=0)
        return (value >> position) & 1

    def value_call(self, name: Token, arguments: SyntaxTree) -> Value:
        """A cast, or a function's call. The functions that `compute` lacks are made from its operators."""
        located = self.context.located
        nodes = arguments.children
        if name in _CASTS and len(nodes) == 1:
            return self.cast(nodes[0], name)
        if name in ("floor", "ceiling") and len(nodes) == 1:
            # floor(x) is x // 1, and ceiling(x) is −(x // −1).
            sign = 1 if name == "floor" else -1
            quotient = located(name, compute, "//", self.value(nodes[0]), sign)
            return located(name, compute, "*", quotient, sign)
        if name in _BINARY_FUNCTIONS and len(nodes) == 2:
            left, right = nodes
            return located(name, compute, _BINARY_FUNCTIONS[name], self.value(left), self.value(right))
        return super().value_call(name, arguments)
