"""A gate as a record of integers, in the form in which the kernels apply it to a state vector.

Nearly every gate mixes each amplitude with at most one other. For such a *paired* gate,

    ψ′[i] = diagonal[key(i)] · ψ[i] + off_diagonal[key(i)] · ψ[i xor x_mask]

The *key* is made of the bits that i has at the gate's operands, with one more above them: the parity of its bits at the
qubits of ``z_mask``. That covers all one-qubit gates, controlled ones, diagonal ones (for which nothing is
flipped), swaps, excitations, and rotations about a Pauli string of any length. Any other gate is *dense*.

The paired gates' coefficients lie in one complex array, as (diagonal, off_diagonal) for each key, and the dense
gates' matrices in another. In a key or a row's number, the operands keep the order that they have in i.
"""

import numpy as np

NO_ANGLE = -1
WIDEST_DENSE = 5  # qubits; a wider matrix is better applied by BLAS

REAL_VECTOR_BYTES = 32  # see `simd`
# The kernels' scratch array has room for a complex vector for each entry of a matrix, and for each of its inputs.
FIRST_INPUT = 4**WIDEST_DENSE
SCRATCH_BYTES = 2 * REAL_VECTOR_BYTES * (FIRST_INPUT + 2**WIDEST_DENSE)

GATE_RECORD = np.dtype(
    [
        ("is_dense", np.int64),
        # Four masks. A dense gate flips all its operands, and has neither a Z mask nor controls.
        ("operands", np.int64),
        ("x_mask", np.int64),
        ("z_mask", np.int64),
        ("controls", np.int64),  # the gate acts only where all of them are 1
        ("first_coefficient", np.int64),
        ("angle", np.int64),  # the number of its symbolic angle, or NO_ANGLE; only a paired gate can have one
    ]
)
