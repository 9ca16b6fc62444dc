"""`ExpressionReader`: the values of expressions, and the qubits of operands, as far as .qk and OpenQASM agree."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from lark import Token

from qknit.circuit.expressions import FUNCTIONS, Angle, Expr
from qknit.errors import QknitError
from qknit.formats.reading.arithmetic import add_all, compute, read_number
from qknit.formats.reading.context import Context
from qknit.formats.reading.source import SyntaxNode, SyntaxTree
from qknit.formats.reading.syntax import children
from qknit.formats.reading.values import Bits, Qubits, TermSum, Unknown, Value, describe
from qknit.wording import listing, suggestion


class ExpressionReader(ABC):
    """Computes the expressions of a syntax tree.

    A tree of the grammar's rule RULE is computed by the method ``value_RULE``, whose arguments are the tree's parts.
    Each language adds the methods for its own rules. An argument named ``role`` says what a value is for, such as
    "an index", and begins the error if the value will not do.
    """

    # For each function's name in the language, its operator in `compute`.
    functions: ClassVar[dict[str, str]] = {name: name for name in FUNCTIONS}

    def __init__(self, context: Context):
        self.context = context

    # Values

    def value(self, node: SyntaxNode) -> Value:
        """The value of any expression."""
        if not isinstance(node, Token):
            value: Value = getattr(self, f"value_{node.data}")(*node.children)
            return value
        if node.type == "NUMBER":
            return self.context.located(node, read_number, node)

        meaning = self.context.lookup(node)
        if isinstance(meaning, Qubits):
            raise self.context.error(node, f"'{node}' names qubits; expected a number.")
        if isinstance(meaning, Bits):
            raise self.context.error(node, f"'{node}' holds measured bits, which are not supported in expressions.")
        if isinstance(meaning, Unknown):
            raise self.context.error(node, f"'{node}' {meaning.reason}.")
        return meaning

    def plain_value(self, node: SyntaxNode) -> Value:
        """The value as one of Python's numbers, if the language has other kinds."""
        return self.value(node)

    def combine(self, where: SyntaxNode, operator: str, *operands: Value) -> Value:
        """Apply an operator or a function, named as in `compute`."""
        return self.context.located(where, compute, operator, *operands)

    @abstractmethod
    def loop_values(self, span: SyntaxTree) -> Sequence[Value]:
        """The values that a loop runs over."""

    def real(self, node: SyntaxNode, role: str) -> float:
        """The value of an expression that must be a real constant. An integer stays one."""
        value = self.plain_value(node)
        if not isinstance(value, int | float):
            raise self.context.error(node, f"{role} must be a real constant, but this is {describe(value)}.")
        return value

    def integer(self, node: SyntaxNode, role: str, least: int | None = None) -> int:
        """The value of an expression that must be a whole number. ``4 / 2`` is one."""
        value = self.plain_value(node)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if not isinstance(value, int):
            raise self.context.error(node, f"{role} must be a constant whole number, but this is {describe(value)}.")
        if least is not None and value < least:
            raise self.context.error(node, f"{role} must be at least {least}, but is {value}.")
        return value

    def range_step(self, node: SyntaxNode | None) -> int:
        """The step of a range, which is 1 if it is left out."""
        if node is None:
            return 1
        step = self.integer(node, "a range's step")
        if step == 0:
            raise self.context.error(node, "a range's step cannot be zero.")
        return step

    def as_angle(self, where: SyntaxNode, value: Value) -> Angle:
        """A value as a gate's angle: a float, or an expression of parameters and inputs."""
        if isinstance(value, Expr):
            return value
        if isinstance(value, complex) and value.imag == 0:
            return value.real
        if not isinstance(value, int | float):
            raise self.context.error(where, f"an angle is a real number, but this is {describe(value)}.")
        return float(value)

    # Operands

    def qubits(self, operand: SyntaxNode) -> Sequence[int]:
        """The qubits of an operand: a whole register, or one with a subscript."""
        if isinstance(operand, Token):
            return self._register(operand).numbers
        # The argument of a factor, as in Z(...), can be any expression.
        if operand.data != "index" or len(operand.children) != 2:
            raise self._not_a_qubit(operand)

        name, subscript = children(operand)
        register = self._register(name)
        if register.is_single:
            raise self.context.error(operand, f"'{name}' is a single qubit and takes no index.")
        chosen = self.subscript(subscript, name, len(register.numbers))
        if isinstance(chosen, int):
            return [register.numbers[chosen]]
        return [register.numbers[index] for index in chosen]

    def all_qubits(self, operands: Sequence[SyntaxNode]) -> list[int]:
        """The qubits of several operands, one after another."""
        qubits: list[int] = []
        for operand in operands:
            qubits += self.qubits(operand)
        return qubits

    @abstractmethod
    def subscript(self, node: SyntaxNode, name: str, length: int) -> int | Sequence[int]:
        """The index, or the indices, that a subscript chooses from something of this name and length."""

    def checked_index(self, where: SyntaxNode, index: int, name: str, length: int) -> int:
        """An index that lies within something of this name and length."""
        if not 0 <= index < length:
            raise self.context.error(where, f"index {index} is out of range: '{name}' takes 0 to {length - 1}.")
        return index

    def _register(self, node: SyntaxNode) -> Qubits:
        if isinstance(node, Token) and node.type == "NAME":
            meaning = self.context.lookup(node, "register")
            if isinstance(meaning, Qubits):
                return meaning
        raise self._not_a_qubit(node)

    def _not_a_qubit(self, node: SyntaxNode) -> QknitError:
        return self.context.error(node, "this is not a qubit; expected a register, q[i] or q[a..b].")

    # The rules of arithmetic. In a chain of one precedence, the parts are operands with operators between them.

    def value_sum(self, *parts: Any) -> Value:
        """``a + b - c``"""
        values = [self.value(operand) for operand in parts[::2]]
        signs = parts[1::2]
        if not any(isinstance(value, TermSum) for value in values):
            return self._left_to_right(values, signs)

        # Adding observables one by one would copy the terms so far each time.
        summands = [values[0]]
        for sign, value in zip(signs, values[1:], strict=True):
            if sign == "-":
                value = self.combine(sign, "neg", value)
            summands.append(value)
        return self.context.located(signs[0], add_all, summands)

    def value_product(self, *parts: Any) -> Value:
        """``a * b / c``, also with ``//`` and ``%``"""
        values = [self.value(operand) for operand in parts[::2]]
        return self._left_to_right(values, parts[1::2])

    def value_power(self, base: SyntaxNode, sign: Token, exponent: SyntaxNode) -> Value:
        """``a ** b``"""
        return self.combine(sign, "**", self.value(base), self.value(exponent))

    def value_signed(self, sign: Token, operand: SyntaxNode) -> Value:
        """``-a`` or ``+a``"""
        value = self.value(operand)
        if sign == "-":
            return self.combine(sign, "neg", value)
        return value

    def value_call(self, name: Token, arguments: SyntaxTree) -> Value:
        """``sin(a)``, or another function of one argument"""
        function = self.functions.get(name.lower())
        if function is None:
            known = listing(self.functions, most=len(self.functions))
            hint = suggestion(name, self.functions)
            raise self.context.error(name, f"unknown function '{name}'; there are {known}.{hint}")
        if len(arguments.children) != 1:
            raise self.context.error(name, f"'{name}' takes 1 argument, but has {len(arguments.children)}.")
        return self.combine(name, function, self.value(arguments.children[0]))

    def _left_to_right(self, values: Sequence[Value], signs: Sequence[Token]) -> Value:
        result = values[0]
        for sign, value in zip(signs, values[1:], strict=True):
            result = self.combine(sign, sign.value, result, value)
        return result
