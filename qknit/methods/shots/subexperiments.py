"""A subexperiment: all the circuits of one fragment, as one template whose row of inputs picks a circuit.

A row has four parts:

    the program's inputs | the setting of each side of a cut | the ancilla's phase | two angles for each measured qubit

The middle two are together the circuit's *setting*, and the last is its measurement *basis*. An outcome has the bits

    the program's qubits that are measured | the wires that end at a cut | the ancilla | mid-circuit measurements

There is an ancilla only where the fragment takes part in a Hadamard test, but its phase has a column in every row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.circuit.factors import BASIS_OF_PAULI_CODE
from qknit.circuit.instructions import Measure, Operation
from qknit.circuit.program import Program
from qknit.circuit.rewriting import named_operation
from qknit.cutting.bases import MEASUREMENT_ANGLES
from qknit.cutting.schemes.base import CutSide, Decomposition, HadamardTestSide, LocalSide, Readout
from qknit.cutting.schemes.hadamard import partition_gate_side
from qknit.devices.interface import Template
from qknit.devices.templates import TemplateBuilder
from qknit.engine.arrays import Array

ANCILLA_PHASE_COLUMN = -1  # of a setting

# By Pauli code: how a qubit's bit is read, once the qubit is measured in that factor's basis. After I, X, Y and Z come
# the projectors onto the two eigenstates of each Pauli.
READOUT_OF_PAULI_CODE = np.array([Readout.IGNORE, *[Readout.SIGN] * 3, *[Readout.IF_ZERO, Readout.IF_ONE] * 3])

_ANCILLA = "ancilla"  # its name among the template's wires


class CutLocation(NamedTuple):
    """One side of a cut, in its fragment."""

    cut: int  # its number in the experiment
    side: int  # 0 or 1; or 0 for both, if they are joined and so share one leg
    variants: CutSide
    columns: range  # where its setting lies in the circuit's
    bit: int | None  # the bit of an outcome that it measures, if any

    @property
    def leg(self) -> tuple[int, int]:
        """The name of this side's leg on the fragment's tensor."""
        return self.cut, self.side

    @property
    def variant_count(self) -> int:
        """The size of that leg."""
        return len(self.variants.settings)


class SlotLocation(NamedTuple):
    """A partition gate of a reduced model, in its fragment."""

    slot: int  # the place of its ζ among those of one term
    columns: range  # where the ket's ζ and the bra's lie in the circuit's setting


class Subexperiment(NamedTuple):
    """The part of a fragment that lies in the light cones of some Pauli terms."""

    template: Template
    locations: list[CutLocation]  # in time order
    slots: list[SlotLocation]  # empty, except for a reduced model
    setting_size: int  # the numbers in a circuit's setting
    ket_columns: list[int]  # the columns of a setting that are a Hadamard test's for the ket; the bra's follows each
    qubits: Array  # (measured qubits,): the program's qubits that the first bits of an outcome measure
    bases: Array  # (bases, measured qubits): Pauli codes
    pauli_terms: Array  # (served terms,): the numbers of those whose light cones reach this fragment, in order
    basis_of: Array  # (served terms,): the number of the basis that serves it
    is_observed: Array  # (served terms,): whether it has a factor on this fragment's qubits

    @property
    def leg_sizes(self) -> dict[tuple[int, int], int]:
        """The number of variants of each leg, in time order."""
        return {location.leg: location.variant_count for location in self.locations}

    @property
    def has_ancilla(self) -> bool:
        """Whether the circuits are Hadamard tests."""
        return bool(self.ket_columns)

    @property
    def ancilla_bit(self) -> int:
        """The ancilla's bit in an outcome, if there is an ancilla."""
        return len(self.template.measured_qubits) - 1

    def settings_for(self, variants: Sequence[Array], circuits: int) -> Array:
        """Of shape (circuits, setting_size), where ``variants[k]`` has the variant of location k in each circuit."""
        settings = np.zeros((circuits, self.setting_size))
        for location, chosen in zip(self.locations, variants, strict=True):
            settings[:, location.columns] = location.variants.settings[chosen]
        return settings

    def readouts_for(self, variants: Sequence[Array], circuits: int) -> Array:
        """How those variants read the bits, of shape (circuits, bits). All but the cuts' own bits are ignored."""
        readouts = np.full((circuits, self.template.bit_count), Readout.IGNORE, np.uint8)
        for location, chosen in zip(self.locations, variants, strict=True):
            if isinstance(location.variants, LocalSide) and location.bit is not None:
                readouts[:, location.bit] = location.variants.readouts[chosen]
        return readouts

    def rows_for(self, inputs: Array, settings: Array, bases: Array) -> Array:
        """The template's rows, from each circuit's inputs, its setting and the Pauli codes of its basis."""
        basis_angles = MEASUREMENT_ANGLES[bases].reshape(len(bases), 2 * len(self.qubits))
        return np.hstack([inputs, settings, basis_angles])


class _AddedSide(NamedTuple):
    """A side of a cut while its template is built. Its bit is known only when all final measurements are."""

    location: CutLocation
    ending_wire: int | None  # the wire whose final measurement it reads
    measurement: int | None  # or else which mid-circuit measurement it reads, counted from 0


class SubexperimentBuilder:
    """Collects one fragment's gates and cuts in time order. Wires are named by their numbers in the layout."""

    def __init__(self, program: Program, name: str):
        self._template = TemplateBuilder(program, name)
        self._sides: list[_AddedSide] = []
        self._slots: list[SlotLocation] = []
        self._ket_columns: list[int] = []
        self._mid_circuit_measurements = 0

    def add_gate(self, gate: Operation, wires: Sequence[int]) -> None:
        """Add a gate that is not cut."""
        self._template.add(gate, wires)

    def add_cut_side(self, cut: int, side: int, decomposition: Decomposition, wire: int, is_joined: bool) -> None:
        """Add side 0 or 1 of a cut. The decomposition ``is_joined`` if it is one of `qknit.cutting.schemes.joined`."""
        self._add_gates_of_side(decomposition.before, side, wire)

        variants = decomposition.sides[side]
        measurements_before = self._mid_circuit_measurements
        columns = self._add_variants(variants, wire)
        location = CutLocation(cut=cut, side=0 if is_joined else side, variants=variants, columns=columns, bit=None)
        ends_wire = isinstance(variants, LocalSide) and variants.ends_wire
        measures = self._mid_circuit_measurements > measurements_before
        self._sides.append(
            _AddedSide(
                location,
                ending_wire=wire if ends_wire else None,
                measurement=measurements_before if measures else None,
            )
        )

        self._add_gates_of_side(decomposition.after, side, wire)

    def add_partition_gate(self, slot: int, wire: int) -> None:
        """Add a reduced model's partition gate. It is one side of a Hadamard test, with any ζ for ket and bra."""
        columns = self._add_variants(partition_gate_side(terms=2), wire)
        self._slots.append(SlotLocation(slot, columns))

    def finish(self, qubits: Array, wires: Sequence[int], pauli_terms: Array, pauli_codes: Array) -> Subexperiment:
        """Add the final measurements, and choose their bases.

        The program's ``qubits`` end on ``wires``. ``pauli_terms`` are the numbers of those whose light cones reach this
        fragment, and ``pauli_codes`` has their factors on those qubits.
        """
        (phase,) = self._template.new_settings(1)
        setting_size = self._template.setting_count
        if self._ket_columns:
            self._template.add(named_operation("p", [0], phase), [_ANCILLA])
            self._template.add(named_operation("h", [0]), [_ANCILLA])
        for wire in wires:
            theta, lam = self._template.new_settings(2)
            self._template.add(named_operation("u", [0], theta, 0.0, lam), [wire])

        measured_wires: list[int | str] = list(wires)
        measured_wires += [side.ending_wire for side in self._sides if side.ending_wire is not None]
        if self._ket_columns:
            measured_wires.append(_ANCILLA)

        bases, basis_of = _shared_bases(pauli_codes)
        return Subexperiment(
            template=self._template.finish(measured_wires),
            locations=[_with_bit(side, measured_wires) for side in self._sides],
            slots=self._slots,
            setting_size=setting_size,
            ket_columns=self._ket_columns,
            qubits=qubits,
            bases=bases,
            pauli_terms=pauli_terms,
            basis_of=basis_of,
            is_observed=np.count_nonzero(pauli_codes, axis=1) > 0,
        )

    def _add_gates_of_side(self, gates: Sequence[Operation], side: int, wire: int) -> None:
        for gate in gates:
            if gate.qubits == (side,):
                self._template.add(gate, [wire])

    def _add_variants(self, variants: CutSide, wire: int) -> range:
        """Add the instructions that all of a side's variants share, and return the columns of its setting."""
        qubit = self._template.qubit_of(wire)
        first_column = self._template.setting_count
        setting: Sequence[Angle] = self._template.new_settings(variants.settings.shape[1])
        columns = range(first_column, self._template.setting_count)

        if isinstance(variants, HadamardTestSide):
            if not self._ket_columns:  # the first such side: the ancilla starts in |+⟩
                self._template.add(named_operation("h", [0]), [_ANCILLA])
            self._template.instructions += variants.instructions(qubit, self._template.qubit_of(_ANCILLA), setting)
            self._ket_columns += columns[::2]
        else:
            instructions = variants.instructions(qubit, setting)
            self._template.instructions += instructions
            self._mid_circuit_measurements += sum(isinstance(instruction, Measure) for instruction in instructions)
        return columns


def bases_of(pauli_codes: Array) -> Array:
    """The Pauli in whose basis each factor is measured."""
    bases: Array = BASIS_OF_PAULI_CODE[pauli_codes]
    return bases


def _with_bit(side: _AddedSide, measured_wires: list[int | str]) -> CutLocation:
    if side.ending_wire is not None:
        return side.location._replace(bit=measured_wires.index(side.ending_wire))
    if side.measurement is not None:
        return side.location._replace(bit=len(measured_wires) + side.measurement)
    return side.location


def _shared_bases(pauli_codes: Array) -> tuple[Array, Array]:
    """Few bases that serve all the Pauli terms, and the number of each term's basis.

    A basis serves a term if they agree on every qubit where the term has a factor. The terms with the most factors go
    first. Each joins the first basis that it can, and fills in the qubits on which that basis was still free (code 0).
    """
    needed_bases = bases_of(pauli_codes)
    bases = np.zeros((0, pauli_codes.shape[1]), np.uint8)
    basis_of = np.zeros(len(pauli_codes), int)
    heaviest_first = np.argsort(-np.count_nonzero(needed_bases, axis=1), kind="stable")
    for pauli_term in heaviest_first:
        needed = needed_bases[pauli_term]
        agrees = (bases == needed) | (bases == 0) | (needed == 0)
        fitting = np.flatnonzero(agrees.all(axis=1))
        if len(fitting):
            basis_of[pauli_term] = fitting[0]
            bases[fitting[0]] |= needed
        else:
            basis_of[pauli_term] = len(bases)
            bases = np.vstack([bases, needed])
    return bases, basis_of
