"""The limits on what is read. They stop a slip, such as an endless loop, from taking all time or memory.

Use them as ``limits.STEPS``, and do not import them by name, so that a test can lower them.
"""

FILE_BYTES = 1 << 28  # of a program, or any other file that is not data
DATA_BYTES = 1 << 32  # of a table, or of an archive once unpacked
NESTING = 100  # brackets and bodies, one inside another
QUBITS = 100_000  # of all registers
STEPS = 5_000_000  # gates and loop turns, after unrolling
ARRAY_ENTRIES = 2_000_000  # of one array, and of all parameters and inputs together
DIMENSIONS = 8  # of one array
ANGLE_SIZE = 400  # operators and symbols in one angle
TERMS = 1_000_000  # of one observable
INTEGER_BITS = 1000  # of one integer, so that it can still be turned into a float
