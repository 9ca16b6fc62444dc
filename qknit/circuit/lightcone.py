"""The gates that can affect a measurement.

In ⟨0| U₁† ⋯ Uₙ† O Uₙ ⋯ U₁ |0⟩, carry the operator back through the circuit, O → Uₙ† O Uₙ, one gate at a time. A gate
that commutes with the operator so far cancels against its adjoint, and is dropped. The rest are the *light cone*.

Two things are known to commute if both are diagonal on every qubit that they share. So of the operator, only this is
tracked: which qubits it has spread to, and whether it is still diagonal on each.
"""

from collections.abc import Mapping, Sequence, Set
from heapq import heapify, heappop, heappush

_NO_GATE = -1


class LightCones:
    """Finds light cones in one list of gates. Each search visits only the gates on the wires that its cone touches.

    Parameters
    ----------
    qubits
        For each gate in time order, its operands.
    diagonal
        For each gate, whether it is diagonal on each operand.
    """

    def __init__(self, qubits: Sequence[tuple[int, ...]], diagonal: Sequence[tuple[bool, ...]]):
        self._qubits = qubits
        self._diagonal = diagonal
        self._last_gate: dict[int, int] = {}  # on each qubit
        self._previous_gates: list[list[int]] = []  # for each gate and each operand, the gate before on that wire
        for gate, operands in enumerate(qubits):
            self._previous_gates.append([self._last_gate.get(qubit, _NO_GATE) for qubit in operands])
            for qubit in operands:
                self._last_gate[qubit] = gate

    def gates_affecting(self, measured: Mapping[int, bool], forced: Set[int] = frozenset()) -> list[int]:
        """The positions of the gates in an operator's light cone, in time order.

        Parameters
        ----------
        measured
            The operator's qubits, and whether it is diagonal on each.
        forced
            Gates that differ between ket and bra, and so never cancel.
        """
        operator_is_diagonal = dict(measured)  # on each qubit that it has reached

        # The gates still to visit, negated so that the heap gives the latest first.
        pending = [-self._last_gate[qubit] for qubit in measured if qubit in self._last_gate]
        pending += [-gate for gate in forced]
        heapify(pending)

        cone = []
        just_visited = _NO_GATE
        while pending:
            gate = -heappop(pending)
            if gate == just_visited:  # it was reached along several wires
                continue
            just_visited = gate
            qubits = self._qubits[gate]
            diagonal = self._diagonal[gate]

            if gate in forced or not _commutes(qubits, diagonal, operator_is_diagonal):
                cone.append(gate)
                for qubit, gate_is_diagonal in zip(qubits, diagonal, strict=True):
                    operator_is_diagonal[qubit] = gate_is_diagonal and operator_is_diagonal.get(qubit, True)

            for qubit, previous in zip(qubits, self._previous_gates[gate], strict=True):
                if previous != _NO_GATE and qubit in operator_is_diagonal:
                    heappush(pending, -previous)
        return cone[::-1]


def _commutes(qubits: tuple[int, ...], diagonal: tuple[bool, ...], operator_is_diagonal: dict[int, bool]) -> bool:
    """Whether a gate and the operator are both diagonal on every qubit that they share."""
    for qubit, gate_is_diagonal in zip(qubits, diagonal, strict=True):
        if qubit in operator_is_diagonal and not (gate_is_diagonal and operator_is_diagonal[qubit]):
            return False
    return True
