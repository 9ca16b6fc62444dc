"""Exact evolution exp(−i t H) under a Hamiltonian on a few qubits, also where t is a parameter.

With H = V diag(E) V†, only the phases exp(−i t E) depend on t. Their exponent is a sum of products of Z, whose weights
are the Walsh-Hadamard transform of the energies E. Each product is one rz between CNOTs.
"""

from collections.abc import Sequence

import numpy as np

from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.gate import matrix_gate
from qknit.circuit.instructions import Operation
from qknit.circuit.matrices import walsh_hadamard
from qknit.circuit.rewriting import named_operation
from qknit.engine.arrays import Array


def exact_evolution(hamiltonian: Array, time: Angle, qubits: Sequence[int]) -> list[Operation]:
    """The operations of exp(−i · time · H). The first qubit is the most significant bit of the matrix."""
    energies, vectors = np.linalg.eigh(hamiltonian)
    if not isinstance(time, Expr):
        unitary = vectors * np.exp(-1j * time * energies) @ vectors.conj().T
        return [Operation(matrix_gate("evolution", unitary), tuple(qubits))]

    to_eigenbasis = Operation(matrix_gate("to_eigenbasis", vectors.conj().T), tuple(qubits))
    from_eigenbasis = Operation(matrix_gate("from_eigenbasis", vectors), tuple(qubits))
    return [to_eigenbasis, *_phases(energies, time, qubits), from_eigenbasis]


def _phases(energies: Array, time: Expr, qubits: Sequence[int]) -> list[Operation]:
    """exp(−i · time · diag(energies))."""
    weights = (walsh_hadamard(energies) / len(energies)).tolist()  # bit k of an index stands for Z on qubit_of_bit[k]
    qubit_of_bit = qubits[::-1]
    operations = [named_operation("gphase", [], -weights[0] * time)]

    # The products whose highest bit is this one collect their parity on its qubit. In the order of a Gray code, each
    # differs from the one before by a single CNOT.
    for bit, target in enumerate(qubit_of_bit):
        gray_code = [step ^ (step >> 1) for step in range(2**bit)]
        for lower_bits, next_lower_bits in zip(gray_code, [*gray_code[1:], 0], strict=True):
            operations.append(named_operation("rz", [target], 2 * weights[2**bit + lower_bits] * time))
            if lower_bits != next_lower_bits:
                control = qubit_of_bit[(lower_bits ^ next_lower_bits).bit_length() - 1]
                operations.append(named_operation("cx", [control, target]))
    return operations
