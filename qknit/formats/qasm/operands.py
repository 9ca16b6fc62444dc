"""The operands of OpenQASM: its subscripts, its ranges and its physical qubits."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from lark import Token

from qknit.circuit.program import Register
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.reading.context import Context
from qknit.formats.reading.expressions import ExpressionReader
from qknit.formats.reading.source import SyntaxNode, SyntaxTree, first_token
from qknit.formats.reading.syntax import children

MIXED_QUBITS = "physical qubits such as $0 and declared qubits cannot be mixed."

_MOST_QUBIT_DIGITS = 8  # a longer number is over the limit on qubits, and is not worth converting


class _InclusiveRange(NamedTuple):
    """``start:step:end``. Unlike Python's ranges, those of OpenQASM include their end."""

    start: int
    step: int
    end: int

    def values(self) -> range:
        beyond_end = self.end + 1 if self.step > 0 else self.end - 1
        return range(self.start, beyond_end, self.step)


class QasmOperands(ExpressionReader):
    """Computes the operands of one OpenQASM text. `QasmExpressions` adds its values."""

    def __init__(self, context: Context):
        super().__init__(context)
        self.uses_physical_qubits = False
        self._warned_places: set[tuple[str, int | None, int | None]] = set()

    def warn(self, where: SyntaxNode, message: str) -> None:
        """Log a warning about a place in the text, once however often it is run."""
        token = first_token(where)
        place = (self.context.source.name, token.line, token.column)
        if place not in self._warned_places and not self.context.is_rehearsing:
            self._warned_places.add(place)
            logging.getLogger("qknit").warning("%s:%s:%s: %s", *place, message)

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
        if len(digits) > _MOST_QUBIT_DIGITS or int(digits) >= limits.QUBITS:
            raise context.error(token, f"this is more than the limit of {limits.QUBITS:,} qubits.", LimitError)

        qubit = int(digits)
        self.uses_physical_qubits = True
        if not context.registers or qubit not in context.registers[0].qubits:
            context.registers = [Register("q", range(qubit + 1))]
        return qubit

    def subscript(self, node: SyntaxNode, name: str, length: int) -> int | Sequence[int]:
        """An index, a set ``{0, 3}``, or a range ``a:b`` of which either end may be left out."""
        # Nearly every subscript of a long file is a plain number, which needs none of the arithmetic.
        if isinstance(node, Token) and node.isdecimal() and len(node) <= _MOST_QUBIT_DIGITS:
            return self.checked_index(node, int(node), name, length)
        if isinstance(node, Token) or node.data not in ("range", "set"):
            return self._position(node, self.integer(node, "an index"), name, length)
        if node.data == "set":
            return [self._position(node, self.integer(item, "an index"), name, length) for item in node.children]

        written = self._range(node, length)
        start = self._position(node, written.start, name, length)
        end = self._position(node, written.end, name, length)
        positions = _InclusiveRange(start, written.step, end).values()
        if not positions:
            self.warn(node, f"this range of '{name}' is empty; one that counts down is written like [3:-1:0]")
        return positions

    def _position(self, where: SyntaxNode, index: int, name: str, length: int) -> int:
        """A checked index. A negative one counts from the end."""
        if -length <= index < 0:
            index += length
        return self.checked_index(where, index, name, length)

    # Ranges

    def range_of(self, tree: SyntaxTree) -> range:
        """The values of a loop's range."""
        return self._range(tree).values()

    def _range(self, tree: SyntaxTree, length: int | None = None) -> _InclusiveRange:
        """In a subscript of something with a ``length``, an end that is left out is the first or the last entry."""
        start_node, step_node, end_node = children(tree)
        if end_node is None:  # `a:b` has no step, so its second part is the end
            end_node = step_node
            step_node = None

        step = self.range_step(step_node)
        default_start = default_end = None
        if length is not None:
            default_start, default_end = (0, length - 1) if step > 0 else (length - 1, 0)
        start = self._bound(start_node, default_start)
        end = self._bound(end_node, default_end)
        if start is None or end is None:
            raise self.context.error(tree, "a loop's range needs its start and its end.")
        return _InclusiveRange(start, step, end)

    def _bound(self, node: SyntaxNode | None, default: int | None) -> int | None:
        if node is None:
            return default
        return self.integer(node, "a range's bound")
