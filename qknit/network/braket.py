"""The networks of a circuit: its state, an amplitude, or a measurement between ket and bra."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from qknit.circuit.lightcone import LightCones
from qknit.circuit.observables import DIAGONAL_FACTORS, FACTORS, PauliTerm
from qknit.circuit.program import Program
from qknit.cutting.layout import Layout
from qknit.engine.graph.network import Network
from qknit.engine.graph.nodes import Node, Tensor
from qknit.network.fusion import FusedCircuit
from qknit.network.tensors import GateTensors


class MeasurementOperator(NamedTuple):
    """What stands between ket and bra. Qubits that it does not name are traced out."""

    factors: Mapping[int, Node]  # a matrix, or a vector for a diagonal one
    open_qubits: tuple[int, ...] = ()  # qubits whose outcomes index the result
    only_fragment: int | None = None  # a fragment, if only its partition gates count

    @property
    def diagonal(self) -> dict[int, bool]:
        return {qubit: len(node.shape) == 1 for qubit, node in self.factors.items()} | dict.fromkeys(
            self.open_qubits, True
        )


class PlacedTensor(NamedTuple):
    tensor: Tensor
    bra: Node | None  # if it is not the ket's conjugate
    fragment: int
    qubit: int
    time: float

    @property  # TRANSITIONAL: PlacedTensor.ket -> PlacedTensor.tensor
    def ket(self) -> Tensor:
        return self.tensor


Entry = PlacedTensor  # TRANSITIONAL: Entry -> PlacedTensor


class Ket(NamedTuple):
    tensors: list[PlacedTensor]
    last_legs: dict[int, int]  # each qubit's last leg

    @property  # TRANSITIONAL: Ket.entries -> Ket.tensors
    def entries(self) -> list[PlacedTensor]:
        return self.tensors

    @property  # TRANSITIONAL: Ket.ends -> Ket.last_legs
    def ends(self) -> dict[int, int]:
        return self.last_legs


class Braket:
    """The ket's legs count from 0, and the bra's are their complements. A named leg is on both, and stays open."""

    def __init__(self, program: Program, layout: Layout | None, tensors: GateTensors):
        self.circuit = FusedCircuit(program, layout)
        self.graph = tensors.graph
        self._tensors = tensors
        pieces = self.circuit.gates
        self._cones = LightCones([piece.qubits for piece in pieces], [piece.diagonal for piece in pieces])
        self._partition_gates = [(n, piece.fragments[0]) for n, piece in enumerate(pieces) if piece.is_partition]
        self._last_fragment = (
            [layout.fragment_of[wire] for wire in layout.last_wire] if layout else [0] * program.qubits
        )
        self._factors = {
            name: self.graph.constant(matrix.diagonal() if name in DIAGONAL_FACTORS else matrix)
            for name, matrix in FACTORS.items()
        }

    def pauli_operator(self, product: PauliTerm) -> MeasurementOperator:
        return MeasurementOperator({qubit: self._factors[name] for qubit, name in product})

    def light_cone(self, probe: MeasurementOperator) -> list[int]:
        """The numbers of the pieces that affect a probe."""
        forced = {number for number, fragment in self._partition_gates if probe.only_fragment in (None, fragment)}
        return self._cones.of(probe.diagonal, forced)

    probe = pauli_operator  # TRANSITIONAL: Braket.probe -> Braket.pauli_operator
    cone = light_cone  # TRANSITIONAL: Braket.cone -> Braket.light_cone

    def qubits_in(self, cone: Iterable[int], others: Iterable[int]) -> list[int]:
        return sorted({qubit for number in cone for qubit in self.circuit.gates[number].qubits}.union(others))

    def sandwich(self, probe: MeasurementOperator, cone: Sequence[int]) -> Network:
        ket = self.ket(cone, probe.diagonal)
        end = len(self.circuit.gates)
        middle, mirror = _closing(probe, ket.last_legs)
        entries = [*ket.tensors, *(PlacedTensor(t, None, self._last_fragment[q], q, end) for q, t in middle.items())]
        for (node, legs), bra, fragment, qubit, time in ket.tensors:
            mirrored = tuple([mirror.get(leg, ~leg) if isinstance(leg, int) else leg for leg in legs])
            entries.append(
                PlacedTensor(Tensor(bra or self.graph.conjugate(node), mirrored), None, fragment, qubit, 2 * end - time)
            )
        common = dict.fromkeys(leg for entry in ket.tensors for leg in entry.tensor.legs if isinstance(leg, str))
        return _network(entries, [*(ket.last_legs[qubit] for qubit in probe.open_qubits), *common])

    def state(self, cone: Sequence[int], qubits: Sequence[int]) -> Network:
        """The state vector of ``qubits``, which include those of the cone, up to a global phase."""
        ket = self.ket(cone, qubits)
        return _network(ket.tensors, [ket.last_legs[qubit] for qubit in qubits])

    def on_state(self, state: Node, qubits: Sequence[int], probe: MeasurementOperator) -> Network:
        """A probe between a state vector and its conjugate."""
        middle, mirror = _closing(probe, dict(zip(qubits, qubits, strict=True)))
        bra = Tensor(self.graph.conjugate(state), tuple(mirror.get(qubit, ~qubit) for qubit in qubits))
        return Network([Tensor(state, tuple(qubits)), *middle.values(), bra], probe.open_qubits)

    def amplitude(self, bits: str) -> Network:
        end = len(self.circuit.gates)
        ket = self.ket(range(end), range(len(bits)))
        phases = [Tensor(self.graph.constant(self.circuit.phase), ()), *map(self._tensors.phase, self.circuit.phases)]
        entries = [*ket.tensors, *(PlacedTensor(phase, None, self._last_fragment[0], 0, -1) for phase in phases)]
        basis = [self.graph.constant(row) for row in np.eye(2)]
        for qubit, bit in enumerate(bits):
            entries.append(
                PlacedTensor(
                    Tensor(basis[int(bit)], (ket.last_legs[qubit],)), None, self._last_fragment[qubit], qubit, end
                )
            )
        return _network(entries, [])

    def ket(self, cone: Iterable[int], qubits: Iterable[int]) -> Ket:
        ket = Ket([], {})
        fresh = count()

        def begin(qubit: int, fragment: int, time: float) -> None:
            if qubit not in ket.last_legs:
                ket.last_legs[qubit] = next(fresh)
                start = Tensor(self.graph.constant(self.circuit.start[qubit]), (ket.last_legs[qubit],))
                ket.tensors.append(PlacedTensor(start, None, fragment, qubit, time - 0.5))

        for time in cone:
            piece = self.circuit.gates[time]
            names: dict[Hashable, int] = {}
            for k, qubit in enumerate(piece.qubits):
                begin(qubit, piece.fragments[k], time)
                names["in", k] = ket.last_legs[qubit]
                names["out", k] = ket.last_legs[qubit] = ket.last_legs[qubit] if piece.diagonal[k] else next(fresh)
            for (node, local), operands, bra in self._tensors.of(piece):
                for leg in local:
                    if leg not in names and isinstance(leg, tuple):
                        names[leg] = next(fresh)
                tensor = Tensor(node, tuple([names.get(leg, leg) for leg in local]))
                qubit = max(piece.qubits[k] for k in operands)
                ket.tensors.append(PlacedTensor(tensor, bra, piece.fragments[operands[0]], qubit, time))
        for qubit in qubits:
            begin(qubit, self._last_fragment[qubit], len(self.circuit.gates))
        return ket


def _closing(probe: MeasurementOperator, ends: Mapping[int, int]) -> tuple[dict[int, Tensor], dict[int, int]]:
    """The probe's tensors by qubit, and the last legs that ket and bra share because nothing mixes them."""
    middle = {
        qubit: Tensor(node, (ends[qubit],) if len(node.shape) == 1 else (~ends[qubit], ends[qubit]))
        for qubit, node in probe.factors.items()
    }
    return middle, {leg: leg for qubit, leg in ends.items() if qubit not in middle or len(middle[qubit].legs) == 1}


def _network(entries: Sequence[PlacedTensor], output: Sequence[Hashable]) -> Network:
    by_time = [entry.time for entry in entries]
    span = 2 + max(by_time, default=0)
    by_qubit = [entry.qubit * span + entry.time for entry in entries]
    groups = [entry.fragment for entry in entries]
    return Network([entry.tensor for entry in entries], tuple(output), groups, (by_qubit, by_time))


# TRANSITIONAL: MeasurementOperator._replace(only=) -> MeasurementOperator._replace(only_fragment=)
def _replace_with_only(self: MeasurementOperator, **fields: Any) -> MeasurementOperator:
    if "only" in fields:
        fields["only_fragment"] = fields.pop("only")
    return MeasurementOperator(**(self._asdict() | fields))


MeasurementOperator._replace = _replace_with_only  # type: ignore[method-assign]  # TRANSITIONAL: only -> only_fragment
