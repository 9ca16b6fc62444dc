"""The form in which `transfer` hands its matrices to `transfer_kernel`."""

import numpy as np

MOST_LIVE_QUBITS = 6  # with more, a step's gates are quicker one by one than as a matrix
ROWS_AT_ONCE = 4  # of a matrix, whose sums the kernel keeps in registers

STEP_RECORD = np.dtype(
    [
        ("first_entry", np.int64),
        ("rows", np.int64),
        ("columns", np.int64),  # 0 if the matrix is the identity
        ("measured_bit", np.int64),
    ]
)
