"""Outcomes as a program's classical bits, for the option ``measured``.

The methods work with distinct qubits. A bit string of the program may hold those in any order, hold one of them twice,
and have bits that nothing is measured into, which stay 0. `BitLayout` turns the one into the other.
"""

import logging
from typing import NamedTuple

import numpy as np

from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.wording import counted, option_name, option_setting


class BitLayout(NamedTuple):
    """The classical bits of an outcome."""

    qubit_of_bit: tuple[int | None, ...]  # None for a bit that nothing is measured into

    @classmethod
    def of(cls, program: Program) -> "BitLayout":
        """All of a program's bits."""
        measurement_map = program.measurement_map
        if not measurement_map.measurements:
            raise InputError(
                f"{program.source}: the program measures nothing into bits, so {option_name('measured')} has none to "
                "give. Leave it out for outcomes of the qubits."
            )
        if measurement_map.bits > limits.QUBITS:
            raise LimitError(f"{program.source}: the program has more than the limit of {limits.QUBITS:,} bits.")
        qubit_of_bit = dict(measurement_map.measurements)
        return cls(tuple(qubit_of_bit.get(bit) for bit in range(measurement_map.bits)))

    @property
    def qubits(self) -> tuple[int, ...]:
        """Those that are measured, each once, in the order of their first bits."""
        return tuple(dict.fromkeys(qubit for qubit in self.qubit_of_bit if qubit is not None))

    def only(self, bits: tuple[int, ...]) -> "BitLayout":
        """The layout of some of the bits."""
        return BitLayout(tuple(self.qubit_of_bit[bit] for bit in bits))

    def arranged(self, outcomes: Array) -> Array:
        """From outcomes with a column for each of `qubits`, to outcomes with a column for each bit."""
        column_of_qubit = {qubit: column for column, qubit in enumerate(self.qubits)}
        bits = np.zeros((len(outcomes), len(self.qubit_of_bit)), np.uint8)
        for bit, qubit in enumerate(self.qubit_of_bit):
            if qubit is not None:
                bits[:, bit] = outcomes[:, column_of_qubit[qubit]]
        return bits


def note_other_bits(program: Program) -> None:
    """Say so if outcomes of the qubits are not what a device would report for this program."""
    measurement_map = program.measurement_map
    if not measurement_map.measurements or measurement_map.is_plain(program.qubits):
        return

    difference = f"has {counted(measurement_map.bits, 'bit')} for {counted(program.qubits, 'qubit')}"
    if measurement_map.bits == program.qubits:
        difference = "leaves some of its bits unmeasured"
    for bit, qubit in measurement_map.measurements:
        if bit != qubit:
            difference = f"measures qubit {qubit} into bit {bit}"
            break
    # A warning, since Python shows nothing less by default. The command line calls it a note.
    logging.getLogger("qknit").warning(
        "these outcomes are of the qubits, but the program %s; %s gives its bits",
        difference,
        option_setting("measured"),
        extra={"is_note": True},
    )
