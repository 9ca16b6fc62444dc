"""Which qubit each classical bit of a program receives, when the program is measured at its end."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple


class BitRegister(NamedTuple):
    """A named run of classical bits."""

    name: str
    size: int


class MeasurementMap(NamedTuple):
    """A program's classical bits and its final measurements. The registers, in order, number the bits from 0."""

    registers: tuple[BitRegister, ...] = ()
    measurements: tuple[tuple[int, int], ...] = ()  # (bit, qubit), by rising bit; any other bit stays 0

    @classmethod
    def of(cls, registers: Iterable[BitRegister], qubit_of_bit: Mapping[int, int]) -> "MeasurementMap":
        """The map of some registers, of which the empty ones are left out."""
        filled = [register for register in registers if register.size]
        return cls(tuple(filled), tuple(sorted(qubit_of_bit.items())))

    @property
    def bits(self) -> int:
        """The number of bits, in all registers together."""
        return sum(register.size for register in self.registers)

    def is_plain(self, qubits: int) -> bool:
        """Whether there is a bit for each of so many qubits, and bit k receives qubit k."""
        measures_each = self.bits == qubits == len(self.measurements)
        return measures_each and all(bit == qubit for bit, qubit in self.measurements)

    def by_register(self) -> Iterator[tuple[str, int, int]]:
        """Each measurement as a text has it: the name of the bit's register, the bit's place there, and the qubit."""
        registers = iter(self.registers)
        register = BitRegister("", 0)
        first_bit = 0
        for bit, qubit in self.measurements:
            while bit >= first_bit + register.size:
                first_bit += register.size
                register = next(registers)
            yield register.name, bit - first_bit, qubit
