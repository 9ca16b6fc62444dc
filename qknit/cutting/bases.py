"""The one-qubit rotations with which a qubit is measured in a Pauli's basis, or prepared in one of its eigenstates.

Both tables hold angles of the gate u(θ, φ, λ), and are indexed by a Pauli code: 0, 1, 2 and 3 for I, X, Y and Z. The
identity is treated as Z.
"""

from math import pi

import numpy as np

# Of shape (Pauli codes, 2): the (θ, λ) of the u(θ, 0, λ) after which a measurement of Z is one of the Pauli.
MEASUREMENT_ANGLES = np.array(
    [
        [0, 0],  # I
        [pi / 2, pi],  # X
        [pi / 2, pi / 2],  # Y
        [0, 0],  # Z
    ]
)

# Of shape (Pauli codes, bit, 2): the (θ, φ) of the u(θ, φ, 0) that turns |0⟩ into the eigenstate of sign (−1)^bit.
PREPARATION_ANGLES = np.array(
    [
        [[0, 0], [pi, 0]],  # I: |0⟩ and |1⟩
        [[pi / 2, 0], [pi / 2, pi]],  # X: |+⟩ and |−⟩
        [[pi / 2, pi / 2], [pi / 2, -pi / 2]],  # Y: |+i⟩ and |−i⟩
        [[0, 0], [pi, 0]],  # Z: |0⟩ and |1⟩
    ]
)
