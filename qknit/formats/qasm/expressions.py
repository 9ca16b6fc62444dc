"""The expressions of OpenQASM: its literals, operators, casts, functions and arrays.

In version 2 every number is real. Version 3 has types, whose arithmetic is in `qknit.formats.qasm.classical`.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from lark import Token

from qknit.circuit.expressions import Angle
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.qasm import classical
from qknit.formats.qasm.classical import ClassicalType, plain
from qknit.formats.qasm.operands import QasmOperands
from qknit.formats.reading.arithmetic import compute, read_number
from qknit.formats.reading.context import Context
from qknit.formats.reading.source import Source, SyntaxNode, SyntaxTree
from qknit.formats.reading.values import Bits, FixedWidth, Value, describe
from qknit.wording import counted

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

_TYPES = ("bool", "int", "uint", "float", "angle", "bit", "complex")
_BINARY_FUNCTIONS = {"pow": "**", "mod": "%"}  # each with its operator
_ARGUMENT_COUNTS = {
    "floor": 1,
    "ceiling": 1,
    "real": 1,
    "imag": 1,
    "popcount": 1,
    "rotl": 2,
    "rotr": 2,
    "pow": 2,
    "mod": 2,
}

# The operators that bind less tightly than + and -, from the loosest.
_LOOSE_OPERATORS = (("||",), ("&&",), ("|",), ("^",), ("&",), ("==", "!="), ("<", "<=", ">", ">="), ("<<", ">>"))


class QasmExpressions(QasmOperands):
    """Computes the expressions and operands of one OpenQASM text, of version 2 or 3."""

    functions: ClassVar[dict[str, str]] = {
        **QasmOperands.functions,
        "ln": "log",
        "asin": "arcsin",
        "acos": "arccos",
        "atan": "arctan",
    }

    def __init__(self, source: Source, version: int):
        super().__init__(Context(source, _BUILT_IN_NUMBERS, _RESERVED_NAMES))
        self.version = version
        self._warns_of_remainders = False  # whether the expression at hand is for an angle or a float

    # What an expression is wanted as

    def angle(self, node: SyntaxNode) -> Angle:
        """The value of a gate's argument."""
        with self.warning_of_remainders(True):
            return self.as_angle(node, self.plain_value(node))

    def exponent(self, node: SyntaxNode) -> float:
        """The value in ``pow(...) @``."""
        with self.warning_of_remainders(True):
            return self.real(node, "an exponent")

    def integer(self, node: SyntaxNode, role: str, least: int | None = None) -> int:
        """A division is meant to drop its remainder here, even inside an angle."""
        with self.warning_of_remainders(False):
            return super().integer(node, role, least)

    def plain_value(self, node: SyntaxNode) -> Value:
        """The value without its width."""
        return plain(self.value(node))

    def typed_value(self, node: SyntaxNode, target: ClassicalType) -> Value:
        """The value of an expression as one of the classical types."""
        with self.warning_of_remainders(target.is_real):
            return self.cast(node, self.value(node), target)

    def cast(self, where: SyntaxNode, value: Value, target: ClassicalType) -> Value:
        """A value as one of the classical types."""
        return self.context.located(where, classical.cast, value, target)

    def type_of(self, name: Token, size: SyntaxNode | None) -> ClassicalType:
        """The type ``name[size]``."""
        if size is None or name == "complex":  # whose size is the type of its parts
            return ClassicalType(str(name))
        width = self.integer(size, "a type's width", least=1)
        if width > limits.INTEGER_BITS:
            raise self.context.error(size, f"this is over the limit of {limits.INTEGER_BITS:,} bits.", LimitError)
        return ClassicalType(str(name), width)

    def loop_values(self, span: SyntaxNode) -> Sequence[Value]:
        """The values that a loop runs over: a range, a set, an array or some bits."""
        if not isinstance(span, Token) and span.data == "range":
            return self.range_of(span)
        value = self.value(span)
        if isinstance(value, FixedWidth) and value.kind == "bit":
            return [FixedWidth.of("bit", 1, value.bits >> place) for place in range(value.width)]
        if not isinstance(value, np.ndarray) or value.ndim != 1:
            raise self.context.error(span, f"a loop runs over a range, a list or bits, but this is {describe(value)}.")
        return list(value)

    @contextmanager
    def warning_of_remainders(self, is_wanted: bool) -> Iterator[None]:
        """Inside, a division of integers that drops a remainder gets a warning if that ``is_wanted``."""
        wanted_before = self._warns_of_remainders
        self._warns_of_remainders = is_wanted
        try:
            yield
        finally:
            self._warns_of_remainders = wanted_before

    # Literals and names

    def value(self, node: SyntaxNode) -> Value:
        """The value of any expression."""
        if not isinstance(node, Token):
            return super().value(node)
        if node.type == "NUMBER":
            return self.context.located(node, read_number, _in_pythons_spelling(node))
        if node.type == "STRING":
            return self._bit_string(node)
        register = self.context.scope.get(node)
        if isinstance(register, Bits) and register.known is not None and 0 < register.size <= limits.INTEGER_BITS:
            return FixedWidth.of("bit", register.size, register.known)
        return super().value(node)

    def _bit_string(self, token: Token) -> FixedWidth:
        """``"0110"``, whose last digit is bit 0."""
        digits = token[1:-1].replace("_", "")
        if not digits or set(digits) - {"0", "1"} or len(digits) > limits.INTEGER_BITS:
            raise self.context.error(token, f'a string must be 1 to {limits.INTEGER_BITS:,} bits, as in "0110".')
        return FixedWidth.of("bit", len(digits), int(digits, 2))

    def value_set(self, *nodes: SyntaxNode) -> Value:
        """``{1, 2, 3}``, or such sets of sets, which fill an array."""
        items = [self.value(node) for node in nodes]
        shapes = {item.shape if isinstance(item, np.ndarray) else () for item in items}
        if len(shapes) > 1:
            raise self.context.error(nodes[0], "the rows of an array must be equally long.")
        array = np.empty((len(items), *shapes.pop()), object)
        for place, item in enumerate(items):
            array[place] = item
        return array

    # Operators

    def combine(self, where: SyntaxNode, operator: str, *operands: Value) -> Value:
        """Apply an operator by the rules of this version."""
        if self.version == 2:
            return self._combine_in_version_2(where, operator, operands)

        result = self.context.located(where, classical.operate, operator, *operands)
        if operator == "/" and self._warns_of_remainders and classical.drops_remainder(*operands):
            left, right = operands
            rule = f"in OpenQASM 3 integers divide to an integer, so {left} / {right} is {result}"
            self.warn(where, f"{rule}. For the fraction, write {left}.0 / {right}")
        if classical.wraps_around(operator, operands, result):
            self.warn(where, f"this does not fit its type, and wraps around to {result}")
        return result

    def _combine_in_version_2(self, where: SyntaxNode, operator: str, operands: Sequence[Value]) -> Value:
        """Its numbers are real. But pytket also computes with bits there, as version 3 does."""
        has_bits = any(isinstance(operand, FixedWidth) for operand in operands)
        if has_bits and where == "^":
            raise self.context.error(
                where, "'^' is a power in OpenQASM 2. For the exclusive or of bits, use version 3."
            )
        if operator == "/" and not has_bits:
            return self.context.located(where, compute, "/", *operands)
        return self.context.located(where, classical.operate, operator, *operands)

    def value_chain(self, *parts: Any) -> Value:
        """``a << b < c && d``: operands with the loose operators between them."""
        signs = parts[1::2]
        loosest = next(level for level in _LOOSE_OPERATORS if any(sign in level for sign in signs))

        # The chain is split at its loosest operators, and the pieces are combined from the left.
        splits = [place for place in range(1, len(parts), 2) if parts[place] in loosest]
        result = self._piece(parts[: splits[0]])
        for split, stop in zip(splits, [*splits[1:], len(parts)], strict=True):
            sign = parts[split]
            piece = parts[split + 1 : stop]
            if sign not in ("&&", "||"):
                result = self.combine(sign, sign.value, result, self._piece(piece))
                continue
            # Once the answer is settled the rest is not computed, since it may be valid only otherwise.
            holds_so_far = self._is_true(sign, result)
            if sign == "||" and holds_so_far:
                return 1
            if sign == "&&" and not holds_so_far:
                return 0
            result = int(self._is_true(sign, self._piece(piece)))
        return result

    def _piece(self, parts: Sequence[Any]) -> Value:
        return self.value(parts[0]) if len(parts) == 1 else self.value_chain(*parts)

    def _is_true(self, where: SyntaxNode, value: Value) -> bool:
        return self.cast(where, value, ClassicalType("bool")) == 1

    def value_signed(self, sign: Token, operand: SyntaxNode) -> Value:
        """``-a``. The second half of ``a ++ b`` looks like a sign too."""
        value = super().value_signed(sign, operand)
        is_joinable = isinstance(value, np.ndarray) or (isinstance(value, FixedWidth) and value.kind == "bit")
        if sign == "+" and is_joinable:
            raise self.context.error(sign, "'++' is supported only for qubits, in a 'let'.")
        return value

    def value_inverted(self, sign: Token, operand: SyntaxNode) -> Value:
        """``!a`` or ``~a``"""
        if sign == "!":
            return int(not self._is_true(operand, self.value(operand)))
        return self.combine(sign, "~", self.value(operand))

    # Subscripts, casts and functions

    def value_index(self, name: Token, *subscripts: SyntaxNode) -> Value:
        """``a[i, j]``: part of an array, or bits of a number, counted from the least significant."""
        value = self.value(name)
        for axis, node in enumerate(subscripts):
            if not isinstance(value, np.ndarray):
                value = self._bits_at(name, value, node)
                continue
            chosen = self.subscript(node, name, len(value))
            if not isinstance(chosen, int) and axis + 1 < len(subscripts):
                raise self.context.error(node, "only an array's last subscript can be a range.")
            value = value[chosen if isinstance(chosen, int) else list(chosen)]
        return value

    def _bits_at(self, name: Token, value: Value, subscript: SyntaxNode) -> Value:
        if isinstance(value, int):
            value = FixedWidth.of("int", max(64, value.bit_length() + 1), value)
        if not isinstance(value, FixedWidth):
            raise self.context.error(name, f"only an integer's bits can be indexed, but this is {describe(value)}.")
        places = self.subscript(subscript, name, value.width)
        if isinstance(places, int):
            return FixedWidth.of("bit", 1, value.bits >> places)
        if not places:
            raise self.context.error(subscript, "this range has no bits.")
        bits = sum(((value.bits >> place) & 1) << position for position, place in enumerate(places))
        return FixedWidth.of("bit", len(places), bits)

    def value_sized_cast(self, name: Token, *parts: Any) -> Value:
        """``uint[8](a)``"""
        *sizes, arguments = parts
        if name not in _TYPES or len(sizes) != 1 or len(arguments.children) != 1:
            raise self.context.error(name, "expected a cast of one value, such as 'uint[8](a)'.")
        return self.typed_value(arguments.children[0], self.type_of(name, sizes[0]))

    def value_call(self, name: Token, arguments: SyntaxTree) -> Value:
        """A cast, or a function's call."""
        nodes = arguments.children
        if name in _TYPES and len(nodes) == 1:
            return self.typed_value(nodes[0], ClassicalType(str(name)))
        if name == "sizeof" and len(nodes) in (1, 2):
            return self._size_of(*nodes)
        if name not in _ARGUMENT_COUNTS:
            return super().value_call(name, arguments)
        if len(nodes) != _ARGUMENT_COUNTS[name]:
            wanted = counted(_ARGUMENT_COUNTS[name], "argument")
            raise self.context.error(name, f"'{name}' takes {wanted}, but has {len(nodes)}.")

        located = self.context.located
        first = self.value(nodes[0])
        if name in _BINARY_FUNCTIONS:
            return self.combine(name, _BINARY_FUNCTIONS[name], first, self.value(nodes[1]))
        if name in ("rotl", "rotr"):
            distance = self.integer(nodes[1], "a distance")
            return located(name, classical.rotated_left, first, distance if name == "rotl" else -distance)
        if name == "popcount":
            return located(name, classical.ones_in, first)
        if name in ("real", "imag"):
            number: Any = self.cast(nodes[0], first, ClassicalType("complex"))
            return float(number.real if name == "real" else number.imag)
        # floor(x) is x // 1, and ceiling(x) is −(x // −1). Both are floats.
        sign = 1.0 if name == "floor" else -1.0
        return located(name, compute, "*", located(name, compute, "//", plain(first), sign), sign)

    def _size_of(self, node: SyntaxNode, axis_node: SyntaxNode | None = None) -> int:
        array = self.value(node)
        if not isinstance(array, np.ndarray):
            raise self.context.error(node, f"'sizeof' takes an array, but this is {describe(array)}.")
        if axis_node is None:
            return len(array)
        axis = self.checked_index(axis_node, self.integer(axis_node, "a dimension"), "sizeof", array.ndim)
        return int(array.shape[axis])


def _in_pythons_spelling(literal: str) -> str:
    """``0xff``, ``1_000`` and ``2 im`` as ``255``, ``1000`` and ``2j``."""
    text = literal.replace("_", "")
    if text[1:2] in ("x", "X", "o", "b", "B"):
        return str(min(int(text, 0), 2 ** (limits.INTEGER_BITS + 1)))
    if text.endswith("im"):
        return text.removesuffix("im").rstrip() + "j"
    return text
