"""The statement ``rotate(0.3) X(q[0]) * Z(q[1..4])``, whose operands are a product of Paulis."""

from collections.abc import Sequence

from lark import Token

from qknit.circuit.instructions import Operation
from qknit.circuit.matrices import PAULIS
from qknit.circuit.rotations import rotation
from qknit.formats.qk.expressions import QkExpressions
from qknit.formats.reading.source import SyntaxNode, SyntaxTree
from qknit.formats.reading.syntax import children

_EXAMPLE = "rotate(0.3) X(q[0]) * Z(q[1..4])"


def read_rotation(
    expressions: QkExpressions, call: Token, is_rotate: bool, angles: Sequence[SyntaxNode], operands: SyntaxTree | None
) -> Operation:
    """The operation of a statement that calls the built-in ``rotate``, or has a product for its operands."""
    context = expressions.context
    if not is_rotate:
        message = f"gate '{call}' takes qubits, such as q[0]; only the built-in 'rotate' takes a product of Paulis."
        raise context.error(operands or call, message)
    if len(angles) != 1 or operands is None or operands.data != "paulis":
        raise context.error(call, f"'{call}' takes one angle and a product of Paulis, as in '{_EXAMPLE}'.")

    letters = ""
    qubits: list[int] = []
    for pauli in children(operands):
        name, its_operands = children(pauli)
        if name.upper() not in PAULIS:
            raise context.error(name, f"'{name}' is not a Pauli; a rotation's factors are I, X, Y and Z.")
        its_qubits = expressions.all_qubits(children(its_operands))
        letters += name.upper() * len(its_qubits)
        qubits += its_qubits
    context.check_distinct(call, qubits, f"gate '{call}'")
    context.count_steps(call, max(1, len(qubits)))
    return rotation(expressions.as_angle(angles[0], expressions.value(angles[0])), letters, qubits)
