"""Fragments as channels, whose Choi states are what a shadow holds snapshots of."""

from functools import cached_property
from math import gcd
from typing import NamedTuple

import numpy as np

from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.lightcone import LightCones
from qknit.circuit.program import Program
from qknit.circuit.rewriting import call
from qknit.cutting.layout import lay_out
from qknit.cutting.lowering import lowered
from qknit.devices.interface import FROM_ZERO, TO_Z, CircuitBatch, Template
from qknit.devices.single_shots import uniform_rows
from qknit.devices.templates import TemplateBuilder
from qknit.engine.arrays import Array

Y = 2  # Pauli codes are 1, 2 and 3 for X, Y and Z


class Snapshots(NamedTuple):
    """Of shape (snapshots, columns): each column's Pauli code, and its bit, 0 for the eigenvalue +1."""

    recipes: Array
    bits: Array


class Channel(NamedTuple):
    """A fragment. Its columns are the cut wires that enter, the cut wires that leave, and then the qubits that end."""

    name: str
    entering: list[int]  # numbers of cuts
    leaving: list[int]
    qubits: list[int]
    wires: list[int]  # by column

    @property
    def cuts(self) -> list[int]:
        return self.entering + self.leaving


class SnapshotConfig(NamedTuple):
    """How snapshots are taken."""

    seed: int = 0
    ancillas: bool = False  # Bell pairs on the entering wires, in place of random preparations
    fixed_cuts: bool = False  # cut wires follow a fixed schedule, as in the paper's section 5


class Channels:
    """Of a program with numbers for all its angles. A cut gate becomes wire cuts around it."""

    def __init__(self, program: Program):
        self.program = program
        self._layout = layout = lowered(lay_out(program), lambda _: None)
        self.cuts = len(layout.wire_cuts)
        self.channels = [Channel(fragment.name, [], [], [], []) for fragment in layout.fragments]
        for side, field in ((1, "entering"), (0, "leaving")):
            for number, cut in enumerate(layout.wire_cuts):
                self._add_column(cut.wires[side], field, number)
        for qubit, wire in enumerate(layout.last_wire):
            self._add_column(wire, "qubits", qubit)
        self._templates: dict[bool, list[Template]] = {}

    def _add_column(self, wire: int, field: str, number: int) -> None:
        channel = self.channels[self._layout.fragment_of[wire]]
        getattr(channel, field).append(number)
        channel.wires.append(wire)

    @cached_property
    def reach(self) -> Array:
        """Of shape (qubits, cuts): whether the cut is in the qubit's light cone."""
        reach = np.zeros((self.program.qubits, self.cuts), np.float32)
        operations = [placed.instruction for placed in self._layout.placed]
        number = {
            at: k
            for k, at in enumerate(at for at, operation in enumerate(operations) if isinstance(operation, WireCut))
        }
        cones = LightCones([op.qubits for op in operations], [(False,) * len(op.qubits) for op in operations])
        for qubit in range(self.program.qubits if self.cuts else 0):
            reach[qubit, [number[at] for at in cones.of({qubit: False}) if at in number]] = 1
        return reach

    def shares(self, shots: int) -> list[int]:
        """Shots go to the fragments in turn, so a larger total only adds to each."""
        return [(shots + len(self.channels) - 1 - at) // len(self.channels) for at in range(len(self.channels))]

    def planned(self, form: SnapshotConfig, before: int, after: int) -> list[tuple[int, CircuitBatch, Snapshots]]:
        """The circuits that take the total from ``before`` to ``after``, and what is known of their snapshots."""
        plans = []
        for at, (channel, first, stop) in enumerate(
            zip(self.channels, self.shares(before), self.shares(after), strict=True)
        ):
            if first == stop:
                continue
            entering = len(channel.entering)
            choices = (6 * uniform_rows([form.seed, 11, at], first, stop - first, len(channel.wires))).astype(np.uint8)
            if form.fixed_cuts:
                radices = [3 if form.ancillas else 6] * entering + [3] * len(channel.leaving)
                choices[:, : len(radices)] = _schedule(first, stop, radices)
            recipes, bits = 1 + choices % 3, choices // 3
            angles = TO_Z[recipes]
            if not form.ancillas:  # a measured ancilla leaves its partner in the transposed state, which flips only Y
                angles[:, :entering] = FROM_ZERO[
                    recipes[:, :entering], bits[:, :entering] ^ (recipes[:, :entering] == Y)
                ]
            rows, shots = angles.reshape(len(angles), -1), np.ones(len(angles), np.int64)
            circuits = CircuitBatch(
                self.templates(form.ancillas)[at], np.empty(0), rows, shots, [form.seed, 12, at], first
            )
            plans.append((at, circuits, Snapshots(recipes, bits)))
        return plans

    def templates(self, ancillas: bool) -> list[Template]:
        if ancillas not in self._templates:
            builders = [TemplateBuilder(self.program, channel.name) for channel in self.channels]
            settings = [
                [builder.setting(2) for _ in own.wires] for builder, own in zip(builders, self.channels, strict=True)
            ]
            for builder, channel, angles in zip(builders, self.channels, settings, strict=True):
                for wire, own in zip(channel.wires[: len(channel.entering)], angles, strict=False):
                    if ancillas:
                        builder.add(call("h", [0]), [("ancilla", wire)])
                        builder.add(call("cx", [0, 1]), [("ancilla", wire), wire])
                    else:
                        builder.add(call("u", [0], *own, 0.0), [wire])
            for operation, wires, _ in self._layout.placed:
                if wires and isinstance(operation, Operation):
                    builders[self._layout.fragment_of[wires[0]]].add(operation, wires)
            self._templates[ancillas] = []
            for builder, channel, angles in zip(builders, self.channels, settings, strict=True):
                entering = len(channel.entering)
                columns = [("ancilla", wire) if at < entering else wire for at, wire in enumerate(channel.wires)]
                skipped = 0 if ancillas else entering
                for column, (theta, lam) in zip(columns[skipped:], angles[skipped:], strict=True):
                    builder.add(call("u", [0], theta, 0.0, lam), [column])
                self._templates[ancillas].append(builder.finish(columns[skipped:]))
        return self._templates[ancillas]


def completed(known: Snapshots, measured: Array) -> Snapshots:
    """Prepared columns keep their bits; the rest come from the device."""
    return Snapshots(known.recipes, np.hstack([known.bits[:, : known.bits.shape[1] - measured.shape[1]], measured]))


def _schedule(first: int, stop: int, radices: list[int]) -> Array:
    """Every combination once before any repeats, with a stride that also spreads a part of the cycle evenly."""
    total = int(np.prod(radices, dtype=object))
    stride = next(step for step in range(total * 618 // 1000, 2 * total + 2) if gcd(step, total) == 1)
    numbers, digits = np.arange(first, stop).astype(object) * stride % total, []
    for radix in radices:
        digits.append(numbers % radix)
        numbers = numbers // radix
    return np.array(digits, np.uint8).reshape(len(radices), stop - first).T
