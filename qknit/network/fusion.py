"""A circuit made small before it becomes a network: fixed gates are fused, and folded into the starting state."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from math import sqrt

import numpy as np

from qknit.circuit.gates import NEGLIGIBLE, apply_matrix, diagonal_operands, multi_controlled
from qknit.circuit.instructions import Measure, Operation, PartitionGate, WireCut
from qknit.circuit.program import Program
from qknit.cutting.layout import GateSides, Layout
from qknit.cutting.schmidt import is_multi_controlled
from qknit.engine.arrays import Array

_WIDEST_FOLDED = 4  # qubits of a matrix
_ZERO = np.array([1, 0], complex)
_EXCHANGED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


@dataclass(eq=False)
class FusedGate:
    """What becomes one tensor, or a few: a fixed matrix, an operation kept as it is, or a run of one-qubit pieces."""

    qubits: tuple[int, ...]
    fragments: tuple[int, ...]  # of each operand
    matrix: Array | None = None
    operation: Operation | None = None  # symbolic, cut, or too wide for a matrix
    parts: GateSides = ()
    partition_gate: PartitionGate | None = None
    run: list["FusedGate"] = field(default_factory=list)

    @property
    def is_partition(self) -> bool:
        return self.partition_gate is not None

    @cached_property
    def diagonal(self) -> tuple[bool, ...]:
        if self.matrix is not None:
            return diagonal_operands(self.matrix)
        if self.partition_gate is not None:
            return self.partition_gate.diagonal
        if self.operation is None:
            return (all(piece.diagonal[0] for piece in self.run),)
        if self.operation.gate.waves and not self.operation.symbolic:
            return diagonal_operands(self.operation.matrix())
        return self.operation.gate.diagonal


class FusedCircuit:
    """A product state, and the pieces that act on it. With a layout, cuts are kept and nothing is fused across them."""

    def __init__(self, program: Program, layout: Layout | None):
        self.start: list[Array] = [_ZERO] * program.qubits
        self.phase = 1 + 0j
        self.phases: list[Operation] = []  # symbolic global phases
        self._product = set(range(program.qubits))  # the qubits that no remaining piece has reached yet
        folded = [left for piece in _fused(self._pieces(program, layout)) if (left := self._folded(piece))]
        self.gates = _in_runs(_fused(folded))

    @property  # TRANSITIONAL: FusedCircuit.pieces -> FusedCircuit.gates
    def pieces(self) -> list[FusedGate]:
        return self.gates

    def _pieces(self, program: Program, layout: Layout | None) -> Iterator[FusedGate]:
        for operation, wires, parts in (
            layout.placed if layout else ((op, op.qubits, ()) for op in program.instructions)
        ):
            if isinstance(operation, WireCut):
                continue
            fragments = tuple([layout.fragment_of[wire] for wire in wires]) if layout else (0,) * len(wires)
            assert not isinstance(operation, Measure)
            if isinstance(operation, PartitionGate):
                yield FusedGate(operation.qubits, fragments, partition_gate=operation)
            elif not operation.qubits:
                if operation.symbolic:
                    self.phases.append(operation)
                else:
                    self.phase *= operation.matrix()[0, 0]
            elif parts or _has_no_matrix(operation):
                yield FusedGate(operation.qubits, fragments, operation=operation, parts=parts)
            else:
                yield FusedGate(operation.qubits, fragments, operation.matrix())

    def _folded(self, piece: FusedGate) -> FusedGate | None:
        """What is left of a piece once each operand that stays in a product with the rest is taken out."""
        if self._product.isdisjoint(piece.qubits):
            return piece
        if piece.operation and not piece.parts and is_multi_controlled(piece.operation.gate):
            if (decided := self._with_known_controls(piece, piece.operation)) is None:
                return None
            piece = decided
        if piece.matrix is None or len(piece.qubits) > _WIDEST_FOLDED:
            self._product.difference_update(piece.qubits)
            return piece
        states = tuple(self.start[qubit].tobytes() if qubit in self._product else None for qubit in piece.qubits)
        matrix, folded = _fold(np.asarray(piece.matrix, complex).tobytes(), states)
        for position, state in folded.items():
            self.start[piece.qubits[position]] = state
        if np.abs(matrix - matrix[0, 0] * np.eye(len(matrix))).max() < NEGLIGIBLE:
            self.phase *= matrix[0, 0]
            return None
        qubits = tuple(qubit for position, qubit in enumerate(piece.qubits) if position not in folded)
        self._product.difference_update(qubits)
        return FusedGate(qubits, piece.fragments[: len(qubits)], matrix)

    def _with_known_controls(self, piece: FusedGate, operation: Operation) -> FusedGate | None:
        def never(qubit: int, bit: int) -> bool:
            return qubit in self._product and abs(self.start[qubit][bit]) < NEGLIGIBLE

        *controls, target = piece.qubits
        if any(never(control, 1) for control in controls):
            return None
        qubits = (*(control for control in controls if not never(control, 0)), target)
        assert operation.gate.base is not None
        gate = multi_controlled(operation.gate.base.name, len(qubits) - 1)
        if len(qubits) <= _WIDEST_FOLDED:
            return FusedGate(qubits, piece.fragments[: len(qubits)], gate.matrix())
        return FusedGate(qubits, piece.fragments[: len(qubits)], operation=Operation(gate, qubits))


def _has_no_matrix(operation: Operation) -> bool:
    too_wide = len(operation.qubits) > _WIDEST_FOLDED and is_multi_controlled(operation.gate)
    return too_wide or operation.symbolic


@lru_cache(maxsize=4096)
def _fold(entries: bytes, states: tuple[bytes | None, ...]) -> tuple[Array, dict[int, Array]]:
    """The matrix that is left, and the new state of each operand taken out. None marks an entangled operand."""
    matrix = np.frombuffer(entries, complex).reshape(2 ** len(states), -1)
    vectors = {position: np.frombuffer(state, complex) for position, state in enumerate(states) if state}
    left = list(range(len(states)))
    folded: dict[int, Array] = {}
    while left:
        for position in (position for position in left if position in vectors):
            at, size = left.index(position), len(matrix)
            applied = vectors[position] @ matrix.reshape(size * 2**at, 2, -1)
            if found := _first_factor(applied.reshape(2**at, 2, -1)):
                folded[position], matrix = found[0], found[1].reshape(size // 2, -1)
                left.remove(position)
                break
        else:
            break
    if left and all(position in vectors for position in left):  # a swap keeps a product only as a whole
        state, factors = matrix, list[Array]()
        for position in reversed(left):
            state = state.reshape(-1, 2) @ vectors[position]
        while len(factors) < len(left) and (found := _first_factor(state.reshape(1, 2, -1))):
            factors.append(found[0])
            state = found[1]
        if len(factors) == len(left):
            return state.reshape(1, 1), folded | dict(zip(left, factors, strict=True))
    return matrix, folded


def _first_factor(tensor: Array) -> tuple[Array, Array] | None:
    """A tensor as a unit vector on its middle axis times the rest, if it is such a product."""
    rows = tensor[:, 0].ravel(), tensor[:, 1].ravel()
    norms = [float(np.vdot(row, row).real) for row in rows]
    larger = int(norms[1] > norms[0])
    ratio = np.vdot(rows[larger], rows[1 - larger]) / norms[larger]
    if np.abs(rows[1 - larger] - ratio * rows[larger]).max() > NEGLIGIBLE:
        return None
    length = sqrt(1 + abs(ratio) ** 2)
    return np.array([ratio, 1] if larger else [1, ratio], complex) / length, rows[larger] * length


def _fused(pieces: Iterable[FusedGate]) -> list[FusedGate]:
    """Multiply out runs of fixed gates on one qubit, and on one pair from its first two-qubit gate to its last."""
    fused: list[FusedGate] = []
    waiting: dict[int, FusedGate] = {}  # a fixed one-qubit piece, after the qubit's latest
    latest: dict[int, FusedGate] = {}
    for piece in pieces:
        first = piece.qubits[0]
        if len(piece.qubits) == 1 and piece.matrix is not None:
            before = waiting.get(first)
            if before and before.fragments == piece.fragments:
                before.matrix = piece.matrix @ before.matrix
                continue
            if before:
                fused.append(before)
                latest[first] = before
            waiting[first] = piece
            continue
        between = [waiting.pop(qubit) for qubit in piece.qubits if qubit in waiting]
        pair = latest.get(first)
        if (
            len(piece.qubits) == 2
            and piece.matrix is not None
            and pair is not None
            and pair is latest.get(piece.qubits[1])
            and pair.matrix is not None
            and all(other.fragments[0] == piece.fragments[0] for other in (pair, *between))
            and len(pair.qubits) == 2
        ):
            for single in between:
                assert single.matrix is not None
                pair.matrix = apply_matrix(single.matrix, [pair.qubits.index(single.qubits[0])], pair.matrix)
            pair.matrix = (piece.matrix if piece.qubits == pair.qubits else piece.matrix[_EXCHANGED]) @ pair.matrix
            continue
        fused += [*between, piece]
        latest.update(dict.fromkeys(piece.qubits, piece))
    return [*fused, *waiting.values()]


def _in_runs(pieces: list[FusedGate]) -> list[FusedGate]:
    """Gather consecutive one-qubit pieces, symbolic ones included."""
    gathered: list[FusedGate] = []
    open_runs: dict[int, FusedGate] = {}
    for piece in pieces:
        if len(piece.qubits) > 1 or piece.is_partition:
            gathered.append(piece)
            for qubit in piece.qubits:
                open_runs.pop(qubit, None)
            continue
        run = open_runs.get(piece.qubits[0])
        if run is None or run.fragments != piece.fragments:
            run = open_runs[piece.qubits[0]] = FusedGate(piece.qubits, piece.fragments)
            gathered.append(run)
        run.run.append(piece)
    return [piece.run[0] if len(piece.run) == 1 else piece for piece in gathered]
