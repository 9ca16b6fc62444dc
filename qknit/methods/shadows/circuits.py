"""The circuits that take snapshots of the fragments' Choi states (section 3.2, figure 2).

Every output of a fragment is measured in a random Pauli basis. A quantum input is treated in one of two ways:

- With ancillas, it is half of a Bell pair, whose other half is measured like an output.
- Without, that measurement is played out in advance. Finding the ancilla in |s⟩ leaves its partner in the complex
  conjugate of |s⟩, and the outcome is a fair coin. So the basis and the bit are both drawn, and that state is prepared.

Each column thus takes one of six *choices*, 3 · bit + (basis − 1), of which a measured column uses only the basis. A
circuit's row of settings has two angles for each column, and so the rows have the shape (snapshots, 2 · columns).
"""

from collections.abc import Hashable, Iterator
from math import gcd, prod
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Symbol
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Program
from qknit.circuit.rewriting import named_operation
from qknit.cutting.bases import MEASUREMENT_ANGLES, PREPARATION_ANGLES
from qknit.devices.interface import CircuitBatch, Template
from qknit.devices.single_shots import uniform_rows
from qknit.devices.templates import TemplateBuilder
from qknit.engine.arrays import Array
from qknit.methods.shadows.channels import FragmentChannel, FragmentGraph
from qknit.methods.shadows.snapshots import SnapshotConfig, Snapshots, X, Y
from qknit.random_streams import Stream

_BASES = 3  # X, Y and Z
_EIGENSTATES = 6  # two of each
_GOLDEN_RATIO_PER_MILLE = 618  # multiples of this fraction of a cycle lie as evenly as any can


class PlannedSnapshots(NamedTuple):
    """Snapshots of one fragment that have yet to be measured."""

    fragment: int
    batch: CircuitBatch  # with a row for each snapshot
    snapshots: Snapshots  # whose bits are right only in the prepared columns


def plan_snapshots(
    graph: FragmentGraph, config: SnapshotConfig, templates: list[Template], new_shots: range, round_size: int
) -> Iterator[list[PlannedSnapshots]]:
    """What must run to take the snapshots with these numbers, in rounds of at most ``round_size`` of them.

    The rounds go through the fragments in order, so that a simulator is done with one before it plans the next.
    """
    plans: list[PlannedSnapshots] = []
    room = round_size
    for fragment, channel in enumerate(graph.channels):
        first = _share_of_shots(new_shots.start, fragment, len(graph.channels))
        end = _share_of_shots(new_shots.stop, fragment, len(graph.channels))
        while first < end:
            stop = min(end, first + round_size)
            if stop - first > room:
                yield plans
                plans = []
                room = round_size
            snapshots = _draw_bases_and_bits(channel, fragment, config, first, stop)
            batch = CircuitBatch(
                template=templates[fragment],
                params=np.empty(0),
                rows=_rows_of_settings(channel, snapshots, config.ancillas),
                shots=np.ones(stop - first, np.int64),
                seed=[config.seed, Stream.SNAPSHOT_OUTCOMES, fragment],
                first_snapshot=first,
            )
            plans.append(PlannedSnapshots(fragment, batch, snapshots))
            room -= stop - first
            first = stop
    yield plans


def snapshot_templates(graph: FragmentGraph, ancillas: bool) -> list[Template]:
    """Each fragment's gates, between the preparation of its inputs and the rotations into the measured bases."""
    builders = [_SnapshotTemplateBuilder(graph.program, channel, ancillas) for channel in graph.channels]
    for builder in builders:
        builder.prepare_inputs()
    for placed in graph.layout.placed:
        # A global phase is on no wire, and no measurement can see it.
        if isinstance(placed.instruction, Operation) and placed.wires:
            fragment = graph.layout.fragment_of[placed.wires[0]]
            builders[fragment].add(placed.instruction, placed.wires)
    return [builder.measure_columns() for builder in builders]


def distinct_circuit_count(channel: FragmentChannel, ancillas: bool) -> int:
    """How many different circuits the snapshots of a fragment can ask for."""
    prepared_columns = 0 if ancillas else len(channel.quantum_inputs)
    measured_columns = channel.column_count - prepared_columns
    count: int = _EIGENSTATES**prepared_columns * _BASES**measured_columns
    return count


class _SnapshotTemplateBuilder(TemplateBuilder):
    """Builds the template of one fragment, with two angles as the settings of each column."""

    def __init__(self, program: Program, channel: FragmentChannel, ancillas: bool):
        super().__init__(program, channel.name)
        self._channel = channel
        self._ancillas = ancillas
        self._angles_of_column: list[list[Symbol]] = [self.new_settings(2) for _ in channel.wires]

    def prepare_inputs(self) -> None:
        """Start each quantum input as half of a Bell pair, or in the state that its settings give."""
        for column in range(len(self._channel.quantum_inputs)):
            wire = self._channel.wires[column]
            if self._ancillas:
                self.add(named_operation("h", [0]), [_ancilla_of(wire)])
                self.add(named_operation("cx", [0, 1]), [_ancilla_of(wire), wire])
            else:
                theta, phi = self._angles_of_column[column]
                self.add(named_operation("u", [0], theta, phi, 0.0), [wire])

    def measure_columns(self) -> Template:
        """Finish the template, with each column that was not prepared measured in the basis that its settings give."""
        measured_wires = []
        for column, wire in enumerate(self._channel.wires):
            is_input = column < len(self._channel.quantum_inputs)
            if is_input and not self._ancillas:
                continue
            measured_wire = _ancilla_of(wire) if is_input else wire
            theta, lam = self._angles_of_column[column]
            self.add(named_operation("u", [0], theta, 0.0, lam), [measured_wire])
            measured_wires.append(measured_wire)
        return self.finish(measured_wires)


def _ancilla_of(wire: int) -> Hashable:
    """The name of the qubit that shares a Bell pair with an incoming wire."""
    return ("ancilla", wire)


def _share_of_shots(shots: int, fragment: int, fragment_count: int) -> int:
    """Shots go to the fragments in turn, so a larger total only adds to each one's share."""
    return (shots + fragment_count - 1 - fragment) // fragment_count


def _draw_bases_and_bits(
    channel: FragmentChannel, fragment: int, config: SnapshotConfig, first: int, stop: int
) -> Snapshots:
    """The choices for a fragment's snapshots from number ``first`` up to ``stop``."""
    seed = [config.seed, Stream.SNAPSHOT_BASES, fragment]
    uniforms = uniform_rows(seed, first, stop - first, channel.column_count)
    choices = (_EIGENSTATES * uniforms).astype(np.uint8)
    if config.fixed_cuts:
        choices_of_input = _BASES if config.ancillas else _EIGENSTATES
        choice_counts = [choices_of_input] * len(channel.quantum_inputs) + [_BASES] * len(channel.quantum_outputs)
        choices[:, : len(choice_counts)] = _fixed_schedule(choice_counts, first, stop)
    return Snapshots(bases=X + choices % _BASES, bits=choices // _BASES)


def _fixed_schedule(choice_counts: list[int], first: int, stop: int) -> Array:
    """Choices of shape (snapshots, cut columns) that go through every combination before any repeats.

    A combination is a number with a digit for each column. The schedule steps through those numbers with a stride that
    shares no factor with the length of the cycle, and is so long that a part of the cycle is spread evenly too.
    """
    cycle = prod(choice_counts)
    stride = cycle * _GOLDEN_RATIO_PER_MILLE // 1000
    while gcd(stride, cycle) != 1:
        stride += 1

    # These are Python's integers, because with many cuts they pass 64 bits.
    combinations = np.arange(first, stop).astype(object) * stride % cycle
    choices = np.empty((stop - first, len(choice_counts)), np.uint8)
    for column, choice_count in enumerate(choice_counts):
        choices[:, column] = combinations % choice_count
        combinations = combinations // choice_count
    return choices


def _rows_of_settings(channel: FragmentChannel, snapshots: Snapshots, ancillas: bool) -> Array:
    """The angles that prepare or measure each column, as one row for each snapshot."""
    angles: Array = MEASUREMENT_ANGLES[snapshots.bases]  # (snapshots, columns, 2)
    if not ancillas:
        inputs = slice(len(channel.quantum_inputs))
        bases = snapshots.bases[:, inputs]
        # Complex conjugation swaps the two eigenstates of Y, and leaves those of X and Z as they are.
        conjugated_bits = snapshots.bits[:, inputs] ^ (bases == Y)
        angles[:, inputs] = PREPARATION_ANGLES[bases, conjugated_bits]
    return angles.reshape(len(angles), -1)
