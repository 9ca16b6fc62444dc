"""Classical bits and final measurements, and the checks that a program is otherwise a unitary circuit.

A measurement after a qubit's last gate leaves the unitary as it is, and goes into the program's `MeasurementMap`. A
reset before a qubit's first gate is dropped. Any other is refused, as is a branch on a measured bit.
"""

import logging
from collections.abc import Iterable, Sequence

from lark import Token

from qknit.circuit.measurement_map import BitRegister, MeasurementMap
from qknit.formats.reading.context import length_of
from qknit.formats.reading.expressions import ExpressionReader
from qknit.formats.reading.source import SyntaxNode, first_token
from qknit.formats.reading.values import Bits
from qknit.wording import counted

UNITARY_ONLY = "qknit runs unitary circuits, measured only at the end"


class QubitHistory:
    """Which qubits have had a gate so far, and which have been measured into which bits."""

    def __init__(self, expressions: ExpressionReader):
        self._expressions = expressions
        self._context = expressions.context
        self._used: set[int] = set()
        self._measured_on_line: dict[int, int] = {}  # for each measured qubit, the line of its first measurement
        self._bit_registers: list[BitRegister] = []
        self._bit_count = 0
        self._qubit_of_bit: dict[int, int] = {}
        self._bits_set_to_one: dict[str, int] = {}  # by register, as a number, before its first measurement

    @property
    def measurement_map(self) -> MeasurementMap:
        """The bits and the measurements so far."""
        return MeasurementMap.of(self._bit_registers, self._qubit_of_bit)

    def warn_of_unmeasured_ones(self) -> None:
        """The map has no place for a bit that the program sets to 1 and never measures into."""
        for name, register in self._context.globals.items():
            if isinstance(register, Bits) and self._qubit_of_bit:
                ones = self._bits_set_to_one.get(name) or register.known or 0
                places = [place for place in range(ones.bit_length()) if ones >> place & 1]
                if any(register.first + place not in self._qubit_of_bit for place in places):
                    logging.getLogger("qknit").warning(
                        "%s: in an outcome, the bits of '%s' that are set but not measured will be 0",
                        self._context.source.name,
                        name,
                    )

    def declare_bits(self, name: Token, size: SyntaxNode | None) -> None:
        """Add a register of bits after the earlier ones. One without a size has one bit."""
        self._context.check_new_name(name)
        count = 1
        if size is not None:
            count = self._expressions.integer(size, "a register's size", least=0)
        self._context.globals[name] = Bits(first=self._bit_count, size=count)
        self._bit_registers.append(BitRegister(str(name), count))
        self._bit_count += count

    def try_to_record_gate(self, qubits: Sequence[int]) -> bool:
        """Note a gate, and say whether that is allowed. `record_gate` words the refusal."""
        self._used.update(qubits)
        return not self._measured_on_line or self._measured_on_line.keys().isdisjoint(qubits)

    def record_gate(self, call: Token, qubits: Sequence[int]) -> None:
        """Note a gate, and refuse it if one of its qubits has been measured."""
        if self.try_to_record_gate(qubits):
            return
        for qubit in qubits:
            if qubit in self._measured_on_line:
                measured = f"{self._context.qubit_name(qubit)} is measured on line {self._measured_on_line[qubit]}"
                message = f"mid-circuit measurement: {measured} and then used by '{call}'; {UNITARY_ONLY}."
                raise self._context.error(call, message)

    def record_measurement(self, keyword: Token, operand: SyntaxNode, target: SyntaxNode | None) -> None:
        """Note that some qubits can take no more gates, and the bits that they go into, if any."""
        qubits = self._expressions.qubits(operand)
        self._context.count_steps(keyword, len(qubits))
        if target is not None:
            bits = self._bits(target, len(qubits))
            self._qubit_of_bit.update(zip(bits, qubits, strict=True))  # a later measurement overwrites a bit
        for qubit in qubits:
            self._measured_on_line.setdefault(qubit, keyword.line or 0)

    def _bits(self, target: SyntaxNode, qubit_count: int) -> list[int]:
        """The numbers of the bits of ``c`` or ``c[...]``, of which there must be one for each qubit."""
        name = first_token(target)
        register = self._context.lookup(name, "bit register")
        if not isinstance(register, Bits):
            raise self._context.error(target, f"'{name}' is not a register of bits.")

        places: int | Sequence[int] = range(register.size)
        if not isinstance(target, Token):
            _, subscript = target.children
            places = self._expressions.subscript(subscript, name, register.size)
        if isinstance(places, int):
            places = [places]
        if length_of(places) != qubit_count:
            message = f"this measures {counted(qubit_count, 'qubit')} into {counted(length_of(places), 'bit')}."
            raise self._context.error(target, message)
        self._context.globals[name] = register._replace(known=None)
        self._bits_set_to_one[name] = self._bits_set_to_one.get(name) or register.known or 0
        return [register.first + place for place in places]

    def check_reset(self, keyword: Token, qubits: Sequence[int]) -> None:
        """Refuse to reset a qubit that has had a gate."""
        for qubit in qubits:
            if qubit in self._used:
                subject = self._context.qubit_name(qubit)
                if qubit in self._measured_on_line:
                    subject += f", measured on line {self._measured_on_line[qubit]},"
                message = f"mid-circuit reset: {subject} has already been used; {UNITARY_ONLY}."
                raise self._context.error(keyword, message)

    def check_condition(self, keyword: Token, condition: SyntaxNode) -> None:
        """Refuse a branch whose condition names a register that has been measured into."""
        for token in _tokens_in(condition):
            register = self._context.scope.get(token)
            if isinstance(register, Bits) and register.known is None:
                bits = f"the bits '{token}' (measured on line {max(self._measured_on_line.values(), default=0)})"
                raise self._context.error(keyword, f"mid-circuit branch: 'if' depends on {bits}; {UNITARY_ONLY}.")


def _tokens_in(node: SyntaxNode) -> Iterable[Token]:
    if isinstance(node, Token):
        return [node]
    return node.scan_values(lambda leaf: isinstance(leaf, Token))
