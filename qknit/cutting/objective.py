"""What the cut finder can be asked to lower. A method names its own, without importing the finder."""

from enum import StrEnum


class CutObjective(StrEnum):
    """The price that the finder puts on a cut."""

    QUASI_OVERHEAD = "quasi"  # the sampling overhead of quasi-probability cuts
    HADAMARD_OVERHEAD = "hadamard"  # that of Hadamard tests
    SHADOW_WIRES = "shadows"  # the number of cut wires, as classical shadows cut no gates
    GATE_COUNT = "gates"  # the number of cut gates

    @property
    def needs_ancilla(self) -> bool:
        """Whether each fragment needs one more qubit than its wires."""
        return self is CutObjective.HADAMARD_OVERHEAD
