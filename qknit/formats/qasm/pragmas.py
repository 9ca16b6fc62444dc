"""Pragmas and annotations. Most are advice to a compiler and are dropped, but some of Braket's change the circuit."""

import logging
import re

import numpy as np
from lark import Token

from qknit.circuit.gate import Gate, matrix_gate
from qknit.formats.reading.context import Context
from qknit.formats.reading.matrices import checked_unitary

_BRAKET_UNITARY = re.compile(r"#?pragma\s+braket\s+unitary\s*\((?P<matrix>[^()]*)\)(?P<operands>.*)")
_BRAKET_OPERATION = re.compile(r"#?pragma\s+braket\s+(noise|unitary)\b")
_ROW = re.compile(r"\[([^\[\]]*)\]")


def braket_unitary(context: Context, pragma: Token) -> tuple[Gate, str] | None:
    """The gate of ``#pragma braket unitary([[0, 1], [1, 0]]) q[0]``, with the text of its operands.

    None for a pragma that leaves the circuit as it is.
    """
    operation = _BRAKET_OPERATION.match(pragma)
    if operation is None:
        return None
    if operation[1] == "noise":
        raise context.error(pragma, "this pragma adds noise; qknit runs unitary circuits.")

    unreadable = context.error(
        pragma, "expected a matrix of numbers and its qubits, as in unitary([[0, 1], [1im, 0]]) q."
    )
    match = _BRAKET_UNITARY.match(pragma)
    if match is None:
        raise unreadable
    try:
        rows = [row.replace("im", "j").replace(" ", "").split(",") for row in _ROW.findall(match["matrix"])]
        matrix = np.array([list(map(complex, row)) for row in rows])
    except ValueError:
        raise unreadable from None
    unitary = context.located(pragma, checked_unitary, "unitary", matrix.astype(object))
    return matrix_gate("unitary", unitary), match["operands"]


def note_dropped(source_name: str, directives: list[Token]) -> None:
    """Say which pragmas and annotations had no effect."""
    if directives:
        first = directives[0]
        others = f", as are {len(directives) - 1} more" if len(directives) > 1 else ""
        logging.getLogger("qknit").info("%s:%s: '%s' is ignored%s", source_name, first.line, first.strip()[:60], others)
