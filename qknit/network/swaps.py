"""Takes swaps out of a circuit, such as a router puts in. They become a renaming of the wires.

A *wire* follows a qubit's state through the swaps, and is named after the qubit on which it ends. So what is measured
keeps its name, and since every wire starts in |0⟩, nothing else is left of a swap:

    q0 ──A──╳──C──          wire 0 ──B──C──
            │         →
    q1 ──B──╳─────          wire 1 ──A─────

A router's swap is often spelt in a device's own gates, or is merged with a neighbour. So any gate G on two qubits is
also tried as swap · G′, and gives way to G′ if that has a lower Schmidt rank.

The gates are changed in place. Above, A ends with ``qubits`` (1,), its wire, and with ``written_qubits`` (0,), which
is where the program has it and where a drawing shows it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qknit.circuit.gate_table import GATES
from qknit.circuit.matrices import NEGLIGIBLE
from qknit.engine.arrays import Array
from qknit.network.fused_gates import FixedGate, FusedGate, KeptOperation

_SWAP = GATES["swap"].matrix()  # every use of the gate shares this one array
_FULL_RANK = 4


def without_plain_swaps(gates: list[FusedGate], qubits: int) -> list[FusedGate]:
    """The same circuit on wires, without the gates that are the built-in swap."""
    return _on_wires(
        gates, qubits, {gate: [] for gate in gates if isinstance(gate, FixedGate) and gate.matrix is _SWAP}
    )


def without_hidden_swaps(gates: list[FusedGate], qubits: int) -> list[FusedGate]:
    """The same circuit on wires, with G′ in place of each gate G = swap · G′ for which that is simpler."""
    pairs = [gate for gate in gates if isinstance(gate, FixedGate) and len(gate.qubits) == 2 and _flips_first(gate)]
    if not pairs:
        return gates
    matrices = np.array([gate.matrix for gate in pairs])
    unswapped = _SWAP @ matrices
    ranks = _schmidt_ranks(unswapped)
    is_simpler = (ranks < _FULL_RANK) & (_schmidt_ranks(matrices) == _FULL_RANK)

    before_swap: dict[FusedGate, list[FusedGate]] = {}
    for place in np.flatnonzero(is_simpler).tolist():
        gate = replace(pairs[place], matrix=unswapped[place])
        before_swap[pairs[place]] = _factors_of(gate) if ranks[place] == 1 else [gate]
    return _on_wires(gates, qubits, before_swap)


def _on_wires(
    gates: list[FusedGate], qubits: int, before_swap: Mapping[FusedGate, Sequence[FusedGate]]
) -> list[FusedGate]:
    """``before_swap`` has the gates that end in a swap, each with what it does before that."""
    if not before_swap:
        return gates
    wire_of_qubit = list(range(qubits))  # at the time of the gate at hand, going back from the end
    renamed = []
    for gate in reversed(gates):
        if gate in before_swap:
            first, second = gate.qubits
            wire_of_qubit[first], wire_of_qubit[second] = wire_of_qubit[second], wire_of_qubit[first]
        for part in before_swap.get(gate, [gate]):
            part.written_qubits = part.sites
            part.qubits = tuple([wire_of_qubit[qubit] for qubit in part.qubits])
            if isinstance(part, KeptOperation):
                part.operation = part.operation.on(part.qubits)
            renamed.append(part)
    return renamed[::-1]


def _flips_first(gate: FixedGate) -> bool:
    """Whether a gate on two qubits ever flips the first. A controlled gate does not, and is quickly ruled out."""
    return any(gate.matrix[:2, 2:].flat)


def _by_operand(matrices: Array) -> Array:
    """Matrices on two qubits, with a row for each entry on the first qubit, and a column for each on the second."""
    return matrices.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)


def _schmidt_ranks(matrices: Array) -> Array:
    singular_values = np.linalg.svd(_by_operand(matrices), compute_uv=False)
    ranks: Array = np.count_nonzero(singular_values > NEGLIGIBLE, axis=1)
    return ranks


def _factors_of(gate: FixedGate) -> list[FusedGate]:
    """A gate of Schmidt rank 1 as a unitary on each of its qubits."""
    (table,) = _by_operand(gate.matrix)
    row, column = np.unravel_index(np.abs(table).argmax(), table.shape)
    first = table[:, column] * np.sqrt(2) / np.linalg.norm(table[:, column])  # a unitary's entries have this length
    second = table[row] / first[row]
    return [
        FixedGate(
            qubits=(gate.qubits[operand],),
            fragments=(gate.fragments[operand],),
            lines=None if gate.lines is None else set(gate.lines),
            written_qubits=(gate.sites[operand],),
            matrix=entries.reshape(2, 2),
        )
        for operand, entries in enumerate((first, second))
    ]
