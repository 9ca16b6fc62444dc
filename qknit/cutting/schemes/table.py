"""The one table of the kinds of cut."""

from enum import Enum, auto


class GateCuts(Enum):
    """How a method cuts gates."""

    QUASI_PROBABILITY = auto()  # into one-qubit gates and measurements, with signed weights
    HADAMARD_TEST = auto()  # into products of unitaries, with an ancilla in each fragment
