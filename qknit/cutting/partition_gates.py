"""The middle of a cut gate as a sum of products of partition gates.

A partition gate is Z^ζ = diag(1, exp(−iπζ)), which is the identity at ζ = 0 and Z at ζ = 1. Number the terms by t, with
the bits t₀ and t₁. Then the middle of a gate's canonical form is

    Σₜ αₜ Vₜ ⊗ Vₜ        with Vₜ = X^t₁ Z^t₀ = H Z^t₁ H Z^t₀

A gate with two terms has only the bit t₀. So all terms share one circuit, and differ only in its ζ. Hadamard tests use
that circuit with ζ at 0 and 1, and the reduced model trains ζ as a real number.
"""

from collections.abc import Sequence

import numpy as np

from qknit.circuit.instructions import Operation, PartitionGate
from qknit.circuit.rewriting import named_operation
from qknit.cutting.canonical import pauli_weights
from qknit.engine.arrays import Array


def partition_gates(qubit: int, slots: Sequence[int]) -> list[Operation | PartitionGate]:
    """The circuit of Vₜ on one qubit. ``slots`` says where the ζ of each of the one or two bits of t is kept."""
    z_power = PartitionGate(qubit, slots[0])
    if len(slots) == 1:
        return [z_power]
    hadamard = named_operation("h", [qubit])
    return [z_power, hadamard, PartitionGate(qubit, slots[1]), hadamard]


def term_coefficients(angles: Array) -> Array:
    """From canonical angles, of shape (3, ...), to the coefficients αₜ, of shape (4, ...)."""
    of_ii, of_xx, of_yy, of_zz = pauli_weights(angles)
    return np.array([of_ii, of_zz, of_xx, -of_yy])  # XZ ⊗ XZ is −Y ⊗ Y
