# TRANSITIONAL: circuit.gates -> circuit.gate (the record), circuit.gate_table (GATES, haar, …), circuit.matrices
from qknit.circuit.gate import FULL_ANGLE, FourierTerm, Gate, frequencies, matrix_gate
from qknit.circuit.gate_table import ALIASES, ANY_WIDTH, GATES, haar, multi_controlled
from qknit.circuit.matrices import (
    LARGEST_MATRIX_QUBITS,
    NEGLIGIBLE,
    PAULIS,
    apply_matrix,
    diagonal_operands,
    with_exact_zeros,
)

FULL = FULL_ANGLE  # TRANSITIONAL: FULL -> gate.FULL_ANGLE
without_dust = with_exact_zeros  # TRANSITIONAL: without_dust -> matrices.with_exact_zeros
__all__ = [
    "ALIASES",
    "ANY_WIDTH",
    "FULL",
    "GATES",
    "LARGEST_MATRIX_QUBITS",
    "NEGLIGIBLE",
    "PAULIS",
    "FourierTerm",
    "Gate",
    "apply_matrix",
    "diagonal_operands",
    "frequencies",
    "haar",
    "matrix_gate",
    "multi_controlled",
    "without_dust",
]
