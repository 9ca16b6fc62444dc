"""The one interface to whatever runs circuits."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from qknit.circuit.bindings import with_values
from qknit.circuit.gates import NEGLIGIBLE
from qknit.circuit.instructions import Measure, Operation
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.simulation.counts import Counts

# By a Pauli's code, I X Y Z: the angles (θ, λ) of the u(θ, 0, λ) that turns it into Z.
TO_Z = np.array([[0, 0], [pi / 2, pi], [pi / 2, pi / 2], [0, 0]])
# By that code and a bit: the angles (θ, φ) of the u(θ, φ, 0) that prepares the eigenstate of sign (−1)^bit.
FROM_ZERO = np.array(
    [[[0, 0], [pi, 0]], [[pi / 2, 0], [pi / 2, pi]], [[pi / 2, pi / 2], [pi / 2, -pi / 2]], [[0, 0], [pi, 0]]]
)


@dataclass(frozen=True, eq=False)
class Template:
    """A fragment's circuit, whose settings are inputs of its program.

    Its bits are the final measurements of ``measured``, and then each `Measure` in turn.
    """

    name: str
    program: Program
    measured: tuple[int, ...]

    @property
    def bits(self) -> int:
        return len(self.measured) + sum(isinstance(operation, Measure) for operation in self.program.instructions)


class CircuitBatch(NamedTuple):
    """A template with one row of inputs for each circuit."""

    template: Template
    params: Array
    rows: Array
    shots: Array
    seed: Sequence[int]  # for a simulator
    first: int | None = None  # set if the rows are single shots that continue a stream from this place

    def bound(self, number: int) -> list[Operation | Measure]:
        """One circuit in plain gates, without those that do nothing."""
        kept: list[Operation | Measure] = []
        for own in with_values(self.template.program, {False: self.params, True: self.rows[number]}).instructions:
            if (isinstance(own, Measure) and own.enabled) or (
                isinstance(own, Operation)
                and (not own.angles or np.abs(own.matrix() - np.eye(2**own.gate.qubits)).max() > NEGLIGIBLE)
            ):
                kept.append(own)
        return [*kept, *(Measure(qubit, bit) for bit, qubit in enumerate(self.template.measured))]


@runtime_checkable
class Device(Protocol):
    def run(self, batches: Sequence[CircuitBatch]) -> list[Counts]:
        """The counts of each batch."""


def merged(circuits: CircuitBatch) -> tuple[CircuitBatch, Array]:
    """A batch with equal single-shot rows as one circuit, and the circuit of each old row."""
    if circuits.first is None:
        return circuits, np.arange(len(circuits.rows))
    rows, circuit_of, shots = np.unique(circuits.rows, axis=0, return_inverse=True, return_counts=True)
    return circuits._replace(rows=rows, shots=shots), circuit_of


def dealt(counts: Counts, circuit_of: Array, seed: Sequence[int]) -> Counts:
    """The shots of merged circuits dealt out to their rows again, in random order."""
    line = np.random.default_rng(seed).permutation(
        np.repeat(np.arange(len(counts.times)), counts.times.astype(np.int64))
    )
    line = line[np.argsort(counts.circuit[line], kind="stable")]
    bits = np.empty((len(circuit_of), counts.bits.shape[1]), np.uint8)
    bits[np.argsort(circuit_of, kind="stable")] = counts.bits[line]
    return Counts(np.arange(len(bits)), bits, np.ones(len(bits), np.int64))


def random_stream(seed: Sequence[int], first: int, rows: int, columns: int) -> Array:
    """Rows ``first`` onward of an endless table of uniform numbers."""
    return np.random.Generator(np.random.PCG64(seed).advance(first * columns)).random((rows, columns))
