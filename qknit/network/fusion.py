"""A circuit made small before it becomes a network, since every tensor costs time in Python.

1. Fixed gates that follow each other on one qubit, or on one pair, are multiplied out. Unless the cuts are kept,
   swaps are taken out before that and after it; see `swaps`.
2. Gates are folded into the starting state for as long as it stays a product state; see `folding`.
3. Folding turns some gates into smaller ones, so step 1 is done again.
4. The one-qubit gates that still follow each other, because some are symbolic, are gathered into runs.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qknit.circuit.gate_table import multi_controlled
from qknit.circuit.instructions import Instruction, Measure, Operation, PartitionGate, WireCut
from qknit.circuit.matrices import NEGLIGIBLE, apply_matrix
from qknit.circuit.program import Program
from qknit.cutting.layout import GateSides, Layout
from qknit.cutting.schmidt import is_multi_controlled, is_wide_rotation
from qknit.engine.arrays import Array
from qknit.network.folding import fold
from qknit.network.fused_gates import FixedGate, FusedGate, KeptOperation, KeptPartitionGate, OneQubitRun
from qknit.network.swaps import without_hidden_swaps, without_plain_swaps

_WIDEST_FOLDED = 4  # qubits; a wider matrix is not folded, and a wider multi-controlled gate gets no matrix
_ZERO_STATE = np.array([1, 0], complex)
_QUBITS_EXCHANGED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])  # indexes a two-qubit matrix so that its operands change places


class FusedCircuit:
    """A circuit as a product state, a global phase, and the gates that act on them.

    Parameters
    ----------
    program
        The circuit.
    layout
        If it is given the cuts are kept, and nothing is fused across them. Otherwise they are ignored.
    is_traced
        Whether to note the lines of the program that go into each gate and each starting state.

    Attributes
    ----------
    start
        Each qubit's starting state, of shape (2,).
    start_lines
        By qubit, the lines of the gates that were folded into that state, if they are traced.
    phase
        The fixed part of the global phase.
    symbolic_phases
        The operations on no qubits that make up the rest of it.
    gates
        In time order.
    """

    def __init__(self, program: Program, layout: Layout | None, is_traced: bool = False):
        self.start: list[Array] = [_ZERO_STATE] * program.qubits
        self.start_lines: dict[int, set[int]] = defaultdict(set)
        self.phase = 1 + 0j
        self.symbolic_phases: list[Operation] = []
        self._untouched = set(range(program.qubits))  # the qubits that no remaining gate has reached yet

        gates = list(self._gates_of(program, layout, is_traced))
        if layout is None:
            gates = without_plain_swaps(gates, program.qubits)
        gates = _multiplied_out(gates)
        if layout is None:
            gates = without_hidden_swaps(gates, program.qubits)

        unfolded = []
        for gate in gates:
            remainder = self._fold_into_start(gate)
            if remainder is not None:
                unfolded.append(remainder)
        self.gates = _gathered_in_runs(_multiplied_out(unfolded))

    def _gates_of(self, program: Program, layout: Layout | None, is_traced: bool) -> Iterator[FusedGate]:
        """A gate for each instruction. Global phases are taken out on the way."""
        for instruction, fragments, sides in _with_fragments(program, layout):
            if isinstance(instruction, WireCut):
                continue  # the gates before and after it have their fragments, which is all that a network needs
            assert not isinstance(instruction, Measure)
            qubits = instruction.qubits
            lines = {instruction.line} if is_traced else None
            if isinstance(instruction, PartitionGate):
                yield KeptPartitionGate(qubits=qubits, fragments=fragments, lines=lines, partition_gate=instruction)
            elif not qubits:
                self._add_phase(instruction)
            elif sides or _has_no_matrix(instruction):
                yield KeptOperation(qubits=qubits, fragments=fragments, lines=lines, operation=instruction, sides=sides)
            else:
                yield FixedGate(qubits=qubits, fragments=fragments, lines=lines, matrix=instruction.matrix())

    def _add_phase(self, operation: Operation) -> None:
        if operation.symbolic:
            self.symbolic_phases.append(operation)
        else:
            self.phase *= operation.matrix()[0, 0]

    def _fold_into_start(self, gate: FusedGate) -> FusedGate | None:
        """Move what can be moved of a gate into the starting state, and return what is left of it, if anything."""
        if self._untouched.isdisjoint(gate.qubits):
            return gate

        remainder: FusedGate | None = gate
        if isinstance(gate, KeptOperation) and not gate.sides and is_multi_controlled(gate.operation.gate):
            remainder = self._without_known_controls(gate)
        if isinstance(remainder, FixedGate) and len(remainder.qubits) <= _WIDEST_FOLDED:
            remainder = self._fold_matrix(remainder)
        if remainder is not None:
            self._untouched.difference_update(remainder.qubits)
        return remainder

    def _fold_matrix(self, gate: FixedGate) -> FixedGate | None:
        states = [self.start[qubit] if qubit in self._untouched else None for qubit in gate.qubits]
        matrix, new_states = fold(gate.matrix, states)
        for operand, state in new_states.items():
            self.start[gate.qubits[operand]] = state
            if gate.lines:
                self.start_lines[gate.qubits[operand]] |= gate.lines

        is_only_a_phase = np.abs(matrix - matrix[0, 0] * np.eye(len(matrix))).max() < NEGLIGIBLE
        if is_only_a_phase:
            self.phase *= matrix[0, 0]
            return None
        left = [operand for operand in range(len(gate.qubits)) if operand not in new_states]
        return FixedGate(
            qubits=tuple(gate.qubits[operand] for operand in left),
            fragments=gate.fragments[: len(left)],
            lines=gate.lines,
            written_qubits=tuple(gate.sites[operand] for operand in left),
            matrix=matrix,
        )

    def _without_known_controls(self, gate: KeptOperation) -> FusedGate | None:
        """A multi-controlled gate without the controls that are surely 1; or None, if one of them is surely 0."""
        *controls, target = gate.qubits
        if any(self._is_never(control, 1) for control in controls):
            return None
        unknown_controls = [control for control in controls if not self._is_never(control, 0)]
        qubits = (*unknown_controls, target)
        fragments = gate.fragments[: len(qubits)]

        base = gate.operation.gate.base
        assert base is not None
        narrower = multi_controlled(base.name, len(unknown_controls))
        if len(qubits) <= _WIDEST_FOLDED:
            return FixedGate(qubits=qubits, fragments=fragments, lines=gate.lines, matrix=narrower.matrix())
        return KeptOperation(
            qubits=qubits, fragments=fragments, lines=gate.lines, operation=Operation(narrower, qubits)
        )

    def _is_never(self, qubit: int, bit: int) -> bool:
        """Whether the qubit is still in its starting state, and that has no amplitude on this bit."""
        return qubit in self._untouched and abs(self.start[qubit][bit]) < NEGLIGIBLE


def _with_fragments(
    program: Program, layout: Layout | None
) -> Iterator[tuple[Instruction, tuple[int, ...], GateSides]]:
    """Each instruction, with the fragment of each of its operands, and its sides if it is a cut gate."""
    if layout is None:
        for instruction in program.instructions:
            yield instruction, (0,) * len(instruction.qubits), ()
    else:
        for instruction, wires, sides in layout.placed:
            yield instruction, tuple([layout.fragment_of[wire] for wire in wires]), sides


def _has_no_matrix(operation: Operation) -> bool:
    is_too_wide = len(operation.qubits) > _WIDEST_FOLDED and is_multi_controlled(operation.gate)
    return is_too_wide or is_wide_rotation(operation.gate) or operation.symbolic


def _multiplied_out(gates: Iterable[FusedGate]) -> list[FusedGate]:
    """Multiply out the fixed gates on one qubit, and those on one pair from its first two-qubit gate to its last.

    One-qubit gates before and after those stay apart, since they could keep the pair's gate from being diagonal.
    """
    result: list[FusedGate] = []
    latest: dict[int, FusedGate] = {}  # by qubit, its last gate in the result
    waiting: dict[int, FixedGate] = {}  # by qubit, the one-qubit gate that has built up since then
    for gate in gates:
        if isinstance(gate, FixedGate) and len(gate.qubits) == 1:
            (qubit,) = gate.qubits
            earlier = waiting.get(qubit)
            if earlier is None:
                waiting[qubit] = gate
            elif earlier.fragments == gate.fragments:
                earlier.absorb(gate, gate.matrix @ earlier.matrix)
            else:  # the wire is cut between the two
                result.append(earlier)
                latest[qubit] = earlier
                waiting[qubit] = gate
            continue

        between = [waiting.pop(qubit) for qubit in gate.qubits if qubit in waiting]
        if isinstance(gate, FixedGate) and len(gate.qubits) == 2:
            pair = latest.get(gate.qubits[0])
            is_last_on_both = pair is latest.get(gate.qubits[1])
            if is_last_on_both and isinstance(pair, FixedGate) and _can_extend(pair, between, gate):
                _extend(pair, between, gate)
                continue

        result += between
        result.append(gate)
        for qubit in gate.qubits:
            latest[qubit] = gate
    return result + list(waiting.values())


def _can_extend(pair: FixedGate, between: Sequence[FixedGate], gate: FixedGate) -> bool:
    """Whether the earlier gate has only the later one's two qubits, and no wire is cut from the one to the other."""
    fragment = gate.fragments[0]
    return len(pair.qubits) == 2 and all(earlier.fragments[0] == fragment for earlier in (pair, *between))


def _extend(pair: FixedGate, between: Sequence[FixedGate], gate: FixedGate) -> None:
    """Multiply into a two-qubit gate the one-qubit gates that follow it, and then the next gate on the same pair."""
    for single in between:
        operand = pair.qubits.index(single.qubits[0])
        pair.absorb(single, apply_matrix(single.matrix, [operand], pair.matrix))
    matrix = gate.matrix
    if gate.qubits != pair.qubits:
        matrix = matrix[_QUBITS_EXCHANGED]
    pair.absorb(gate, matrix @ pair.matrix)


def _gathered_in_runs(gates: Sequence[FusedGate]) -> list[FusedGate]:
    """Gather consecutive one-qubit gates into runs, each of which takes the place of its first gate."""
    stretches: list[list[FusedGate]] = []  # each has a run's gates, or one other gate
    open_runs: dict[int, list[FusedGate]] = {}  # by qubit, the run that its next gate may join
    for gate in gates:
        if len(gate.qubits) > 1 or isinstance(gate, KeptPartitionGate):
            stretches.append([gate])
            for qubit in gate.qubits:
                open_runs.pop(qubit, None)
            continue
        (qubit,) = gate.qubits
        run = open_runs.get(qubit)
        if run is None or run[0].fragments != gate.fragments:
            run = []
            open_runs[qubit] = run
            stretches.append(run)
        run.append(gate)
    return [stretch[0] if len(stretch) == 1 else _run_of(stretch) for stretch in stretches]


def _run_of(gates: list[FusedGate]) -> OneQubitRun:
    first = gates[0]
    lines = None
    if first.lines is not None:
        lines = {line for gate in gates for line in gate.lines or ()}
    return OneQubitRun(
        qubits=first.qubits, fragments=first.fragments, lines=lines, written_qubits=first.sites, gates=gates
    )
