"""The checks that an OpenQASM program is a unitary circuit.

A measurement after a qubit's last gate, and a reset before its first, leave the unitary as it is, and are dropped.
Any other is refused, as is a branch on a measured bit.
"""

from collections.abc import Iterable, Sequence

from lark import Token

from qknit.formats.reading.context import Context
from qknit.formats.reading.source import SyntaxNode
from qknit.formats.reading.values import Bits

UNITARY_ONLY = "qknit runs unitary circuits, measured only at the end"


class QubitHistory:
    """Which qubits have had a gate so far, and which have been measured."""

    def __init__(self, context: Context):
        self._context = context
        self._used: set[int] = set()
        self._measured_on_line: dict[int, int] = {}  # for each measured qubit, the line of its first measurement

    def record_gate(self, call: Token, qubits: Sequence[int]) -> None:
        """Note a gate, and refuse it if one of its qubits has been measured."""
        self._used.update(qubits)
        if not self._measured_on_line:
            return
        for qubit in qubits:
            if qubit in self._measured_on_line:
                measured = f"{self._context.qubit_name(qubit)} is measured on line {self._measured_on_line[qubit]}"
                message = f"mid-circuit measurement: {measured} and then used by '{call}'; {UNITARY_ONLY}."
                raise self._context.error(call, message)

    def record_measurement(self, keyword: Token, qubits: Sequence[int]) -> None:
        """Note that these qubits can take no more gates."""
        for qubit in qubits:
            self._measured_on_line.setdefault(qubit, keyword.line or 0)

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
        """Refuse a branch whose condition names a register of bits."""
        for token in _tokens_in(condition):
            if isinstance(self._context.scope.get(token), Bits):
                bits = f"the bits '{token}'"
                if self._measured_on_line:
                    bits += f" (measured on line {max(self._measured_on_line.values())})"
                raise self._context.error(keyword, f"mid-circuit branch: 'if' depends on {bits}; {UNITARY_ONLY}.")


def _tokens_in(node: SyntaxNode) -> Iterable[Token]:
    if isinstance(node, Token):
        return [node]
    return node.scan_values(lambda leaf: isinstance(leaf, Token))
