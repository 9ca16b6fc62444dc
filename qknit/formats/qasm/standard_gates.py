"""The gates that OpenQASM's standard libraries name. They are always known, so their files are never read."""

import numpy as np

from qknit.circuit.gate import Gate, matrix_gate
from qknit.circuit.gate_table import GATES, multi_controlled
from qknit.circuit.matrices import PAULIS
from qknit.engine.arrays import Array

STANDARD_INCLUDES = ("qelib1.inc", "stdgates.inc")
# These are read if they lie beside the program, and otherwise stand for the gates of `vendor_gates`.
VENDOR_INCLUDES = ("hqslib1.inc", "hqslib1_dev.inc", "braket_gates.inc")

IDLE_GATE = "u0"  # does nothing, for as long as its one argument says


def _block_diagonal_gate(name: str, qubits: int, last_blocks: list[Array]) -> Gate:
    """The identity, except that the last few states of the controls apply these 2×2 blocks to the last qubit."""
    matrix = np.eye(2**qubits, dtype=complex)
    start = len(matrix) - 2 * len(last_blocks)
    for block in last_blocks:
        matrix[start : start + 2, start : start + 2] = block
        start += 2
    return matrix_gate(name, matrix)


STANDARD_GATES: dict[str, Gate] = {
    **GATES,
    "U": GATES["u"],
    "CX": GATES["cx"],
    "phase": GATES["p"],
    "cphase": GATES["cp"],
    "c3x": multi_controlled("x", 3),
    "c4x": multi_controlled("x", 4),
    "c3sqrtx": _block_diagonal_gate("c3sqrtx", 4, [GATES["sx"].matrix()]),
    # ccx and c3x up to relative phases
    "rccx": _block_diagonal_gate("rccx", 3, [PAULIS["Z"], PAULIS["Y"]]),
    "rc3x": _block_diagonal_gate("rc3x", 4, [1j * PAULIS["Z"], 1j * PAULIS["Y"]]),
}
