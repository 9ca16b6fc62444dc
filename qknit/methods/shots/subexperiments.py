"""What a set of products needs measured: the cuts inside their light cones, and a template for each fragment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.circuit.formulas import Formulas
from qknit.circuit.instructions import Measure, PartitionGate, WireCut
from qknit.circuit.lightcone import LightCones
from qknit.circuit.observables import DIAGONAL_FACTORS, PauliTerm, pauli_code_table
from qknit.circuit.program import Program
from qknit.circuit.rewriting import call
from qknit.cutting.canonical import canonical
from qknit.cutting.layout import Layout, PlacedInstruction
from qknit.cutting.partition_gates import partition_gates
from qknit.cutting.schemes.table import GateCuts
from qknit.devices.interface import Template
from qknit.devices.templates import TemplateBuilder
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.methods.shots import cuts
from qknit.methods.shots.cuts import CutSide, Decomposition

TERMS = -1  # in place of a cut's number: the partition gates of a reduced model, which follow its term


class CutLocation(NamedTuple):
    """An end of a cut in its fragment."""

    cut: int
    side: int  # or for TERMS, the slot
    end: CutSide
    columns: range  # of a circuit's setting
    bit: int  # that it reads; -1 for none


class Subexperiment(NamedTuple):
    """A fragment inside the light cone. A circuit's row is the inputs, the sites' settings, a phase and the basis."""

    template: Template
    sites: list[CutLocation]
    pairs: list[int]  # the setting's columns that hold a ket's ζ; the bra's follows each
    qubits: Array  # of the program, which its first bits measure
    bases: Array  # of shape (bases, qubits), Pauli codes
    basis_of: Array  # by product; -1 if the fragment is outside its cone
    observes: Array  # by product: whether it has a factor here


class Experiment:
    """``layout`` cuts only wires and two-qubit gates, or is a reduced model's."""

    def __init__(self, program: Program, layout: Layout, gate_cuts: GateCuts | str, products: Sequence[PauliTerm]):
        # TRANSITIONAL: Experiment(..., "quasi", ...) -> Experiment(..., GateCuts.QUASI_PROBABILITY, ...)
        method = "quasi" if gate_cuts in ("quasi", GateCuts.QUASI_PROBABILITY) else "hadamard"
        self._program, self._layout, self._method = program, layout, method
        # TRANSITIONAL: Experiment.letters -> Experiment.pauli_codes
        self.letters = self.pauli_codes = pauli_code_table(products, program.qubits)
        placed = layout.placed
        cones = _cones(placed, products)
        self.schemes: list[Decomposition] = []
        self._angles: list[Angle] = []
        self._builders = [_Builder(program, fragment.name) for fragment in layout.fragments]
        cut_at = {}
        for at in sorted(set().union(*cones)):
            if placed[at].parts or isinstance(placed[at].instruction, WireCut):
                cut_at[at] = len(self.schemes)
            self._add(placed[at])
        self._formulas = Formulas(self._angles)
        self.needs_cut = np.array([[at in cone for at in cut_at] for cone in cones], bool).reshape(
            len(cones), len(cut_at)
        )
        ends = np.array([layout.fragment_of[wire] for wire in layout.last_wire])
        reached = np.zeros((len(products), len(layout.fragments)), bool)
        for own, cone, letters in zip(reached, cones, self.letters, strict=True):
            own[[layout.fragment_of[wire] for at in cone for wire in placed[at].wires]] = True
            own[ends[letters > 0]] = True
        self.pieces = [
            self._finished(builder, np.flatnonzero((ends == number) & self.letters.any(axis=0)), reached[:, number])
            for number, builder in enumerate(self._builders)
            if reached[:, number].any()
        ]

    def weights(self, params: Array, inputs: Array) -> list[Array]:
        """Of each cut, of shape (rows, variants, variants)."""
        angles = self._formulas.values(self._formulas.table(params, inputs)).reshape(-1, 3, len(inputs))
        if not np.isfinite(angles).all():
            raise InputError(f"{self._program.source}: a cut gate's angle is not a finite number at these values.")
        every = (scheme.weights(own) for scheme, own in zip(self.schemes, angles, strict=True))
        return [np.where(np.abs(weights) > 1e-14, weights, 0) for weights in every]

    # TRANSITIONAL: Experiment.weights -> Experiment.cut_weights
    cut_weights = weights

    def circuit_counts(self, cut_weights: list[Array]) -> list[int]:
        """At most, for each fragment and one row."""
        from qknit.methods.shots.design import circuit_count

        return circuit_count(self, cut_weights)

    def log_gammas(self, params: Array, inputs: Array) -> Array:
        """For each product, ln γ of the cuts in its cone, at the worst row."""
        logs = np.array([np.log(np.abs(weights).sum(axis=(1, 2)).max()) for weights in self.weights(params, inputs)])
        joint = np.array([scheme.ends[0].gates is None for scheme in self.schemes], bool)
        # Hadamard tests take all gate cuts at once: terms off the diagonal need a real and an imaginary part.
        together = self.needs_cut @ (logs * joint)
        gammas: Array = self.needs_cut @ (logs * ~joint) + together + np.log(2 - np.exp(-together))
        return gammas

    def _add(self, placed: PlacedInstruction) -> None:
        operation, wires, parts = placed
        builders = [self._builders[self._layout.fragment_of[wire]] for wire in wires]
        if isinstance(operation, PartitionGate):
            builders[0].add_site(TERMS, operation.slot, cuts.hadamard(2).ends[0], wires[0])
        elif isinstance(operation, WireCut):
            self._angles += [0.0] * 3
            for side, end in enumerate(cuts.wire().ends):
                builders[side].add_site(len(self.schemes), side, end, wires[side])
            self.schemes.append(cuts.wire())
        elif parts:
            form = canonical(placed.operation)
            scheme = (cuts.quasi if self._method == "quasi" else cuts.hadamard)(form.terms)
            self._angles += form.angles
            for side, (builder, wire) in enumerate(zip(builders, wires, strict=True)):
                for local in (gate for gate in form.before if gate.qubits == (side,)):
                    builder.add(local, [wire])
                builder.add_site(len(self.schemes), side, scheme.ends[side], wire)
                for local in (gate for gate in form.after if gate.qubits == (side,)):
                    builder.add(local, [wire])
            self.schemes.append(scheme)
        else:
            builders[0].add(placed.operation, wires)

    def _finished(self, builder: "_Builder", qubits: Array, reached: Array) -> Subexperiment:
        wires = [self._layout.last_wire[qubit] for qubit in qubits]
        bases, basis_of = _shared_bases(self.letters[:, qubits], reached)
        template, sites = builder.close(wires)
        return Subexperiment(
            template, sites, builder.pairs, qubits, bases, basis_of, self.letters[:, qubits].sum(axis=1) > 0
        )


class _Builder(TemplateBuilder):
    def __init__(self, program: Program, name: str):
        super().__init__(program, name)
        self.pairs: list[int] = []
        self._sites: list[tuple[CutLocation, int]] = []  # each with its wire

    def add_site(self, cut: int, side: int, end: CutSide, wire: int) -> None:
        start, qubit = self.columns, self.qubit(wire)
        setting = self.setting(end.settings.shape[1])
        self._sites.append((CutLocation(cut, side, end, range(start, self.columns), -1), wire))
        if end.gates is not None:
            self.operations += end.gates(qubit, setting)
            return
        if not self.pairs:
            self.operations.append(call("h", [self.qubit("ancilla")]))
        for gate in partition_gates(qubit, range(0, len(setting), 2)):
            if isinstance(gate, PartitionGate):
                ket, bra = setting[gate.slot : gate.slot + 2]
                self.operations += cuts.controlled_partition(self.qubit("ancilla"), qubit, ket, bra)
            else:
                self.operations.append(gate)
        self.pairs += range(start, self.columns, 2)

    def close(self, wires: list[int]) -> tuple[Template, list[CutLocation]]:
        """The bits are ``wires``, the wires that are sent on, the ancilla if there is one, and then the rest."""
        (phase,) = self.setting(1)
        if self.pairs:
            self.operations += [call("p", [self.qubit("ancilla")], phase), call("h", [self.qubit("ancilla")])]
        for wire in wires:
            theta, lam = self.setting(2)
            self.add(call("u", [0], theta, 0.0, lam), [wire])
        measured = [*wires, *(wire for site, wire in self._sites if site.end.sends), *["ancilla"] * bool(self.pairs)]
        later = iter(range(len(measured), len(measured) + sum(isinstance(gate, Measure) for gate in self.operations)))
        sites = [
            site._replace(bit=measured.index(wire) if site.end.sends else next(later) if site.end.reads.any() else -1)
            for site, wire in self._sites
        ]
        return self.finish(measured), sites


def _cones(placed: Sequence[PlacedInstruction], products: Sequence[PauliTerm]) -> list[set[int]]:
    operations = [own.instruction for own in placed]
    # A cut wire is measured in every basis, so it is not diagonal as the identity is.
    cones = LightCones(
        [op.qubits for op in operations], [(False,) if isinstance(op, WireCut) else op.diagonal for op in operations]
    )
    forced = {at for at, operation in enumerate(operations) if isinstance(operation, PartitionGate)}
    return [set(cones.of({qubit: name in DIAGONAL_FACTORS for qubit, name in product}, forced)) for product in products]


def _shared_bases(letters: Array, reached: Array) -> tuple[Array, Array]:
    """Greedily, heaviest product first: bases such that each product commutes with one of them qubit by qubit."""
    wanted = np.minimum(letters, 3)  # projectors are measured as Z
    bases, basis_of = np.zeros((0, letters.shape[1]), np.uint8), np.full(len(letters), -1)
    for product in sorted(np.flatnonzero(reached), key=lambda product: -np.count_nonzero(wanted[product])):
        fits = np.flatnonzero(((bases == wanted[product]) | (bases == 0) | (wanted[product] == 0)).all(axis=1))
        basis_of[product] = fits[0] if len(fits) else len(bases)
        bases = bases if len(fits) else np.vstack([bases, wanted[product]])
        bases[basis_of[product]] |= wanted[product]
    return bases, basis_of
