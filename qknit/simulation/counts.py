"""The outcomes of circuits, in the one form that samplers, devices and estimators share."""

from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array


class Counts(NamedTuple):
    """A table with a line for each outcome that a circuit gave, in order of circuit."""

    circuit: Array  # (lines,): the number of the circuit in its batch
    bits: Array  # (lines, bits), each 0 or 1
    times: Array  # (lines,): how often the circuit gave this outcome


def bit_strings(bits: Array) -> list[str]:
    """Lines of bits as strings such as ``"010"``, with bit 0 leftmost."""
    characters = np.full((len(bits), bits.shape[1] + 1), ord("\n"), np.uint8)
    characters[:, :-1] = bits + ord("0")
    return characters.tobytes().decode().splitlines()


def every_outcome(qubits: int) -> Array:
    """All outcomes of so many qubits in counting order, of shape (2^qubits, qubits)."""
    numbers = np.arange(2**qubits)
    bits = np.empty((len(numbers), qubits), np.uint8)
    for qubit in range(qubits):  # a column at a time, as a table of 64-bit numbers would be eight times as large
        bits[:, qubit] = (numbers >> (qubits - 1 - qubit)) & 1
    return bits
