"""The one interface to whatever runs circuits: batches of circuits go in, and counts come out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from qknit.circuit.bindings import substitute_values
from qknit.circuit.instructions import Measure, Operation
from qknit.circuit.matrices import NEGLIGIBLE
from qknit.circuit.program import Program
from qknit.circuit.rewriting import named_operation
from qknit.engine.arrays import Array
from qknit.simulation.counts import Counts


@dataclass(frozen=True, eq=False)
class Template:
    """All the circuits of one fragment, as one program.

    The circuits differ only in their *settings*: the angles that choose a preparation or a measurement basis, and the
    switches of mid-circuit measurements. These are inputs of the program, and follow the user's own inputs in a row.

    An outcome has a bit for each of ``measured_qubits``, and then a bit for each `Measure` in the program.
    """

    name: str  # of the fragment
    program: Program
    measured_qubits: tuple[int, ...]  # those that are measured at the end

    @property
    def bit_count(self) -> int:
        """The length of an outcome."""
        mid_circuit = sum(isinstance(instruction, Measure) for instruction in self.program.instructions)
        return len(self.measured_qubits) + mid_circuit


class CircuitBatch(NamedTuple):
    """Circuits of one template, each given by a row of inputs."""

    template: Template
    params: Array  # (entries,): the program's parameters, which all the circuits share
    rows: Array  # (circuits, inputs and settings)
    shots: Array  # (circuits,)
    seed: Sequence[int]  # for a simulator
    # Set where each row is one snapshot of a shadow: how many the fragment had before these. See `single_shots`.
    first_snapshot: int | None = None

    def instructions_of(self, circuit: int) -> list[Operation | Measure]:
        """One circuit with numbers for its angles and with its final measurements, less whatever does nothing."""
        program = substitute_values(self.template.program, params=self.params, inputs=self.rows[circuit])
        instructions: list[Operation | Measure] = []
        for instruction in program.instructions:
            if isinstance(instruction, Operation | Measure) and _has_effect(instruction):
                instructions.append(instruction)
        for bit, qubit in enumerate(self.template.measured_qubits):
            instructions.append(Measure(qubit, bit))
        return instructions


@runtime_checkable
class Device(Protocol):
    """Anything that runs circuits."""

    def run(self, batches: Sequence[CircuitBatch]) -> list[Counts]:
        """The counts of each batch."""


def _has_effect(instruction: Operation | Measure) -> bool:
    """False for a measurement that is switched off, and for a gate whose angles make it the identity."""
    if isinstance(instruction, Measure):
        return bool(instruction.enabled)
    if not instruction.angles:
        return True
    if instruction.gate.axis:  # its matrix may be too large to form, and has the same eigenvalues as that of rz
        instruction = named_operation("rz", [0], *instruction.angles)
    identity = np.eye(2**instruction.gate.qubits)
    return bool(np.abs(instruction.matrix() - identity).max() > NEGLIGIBLE)
