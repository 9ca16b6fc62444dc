"""The gates that can affect a measurement."""

from collections.abc import Mapping, Sequence, Set
from heapq import heapify, heappop, heappush


class LightCones:
    """Built once for a list of gates. Each query costs only as much as the wires that it touches."""

    def __init__(self, qubits: Sequence[tuple[int, ...]], diagonal: Sequence[tuple[bool, ...]]):
        self._qubits, self._diagonal = qubits, diagonal
        self._last: dict[int, int] = {}
        self._previous: list[list[int]] = []  # for each operand, the gate before on its wire
        for gate, operands in enumerate(qubits):
            self._previous.append([self._last.get(qubit, -1) for qubit in operands])
            self._last.update(dict.fromkeys(operands, gate))

    def gates_affecting(self, measured: Mapping[int, bool], forced: Set[int] = frozenset()) -> list[int]:
        """The gates, in order, for an operator on these qubits. True marks a qubit on which it is diagonal.

        The operator is carried back through the circuit. A gate commutes with it, and is dropped, if both are
        diagonal on every qubit that they share. The gates in ``forced`` differ between ket and bra, so never cancel.
        """
        diagonal = dict(measured)
        waiting = [-self._last[qubit] for qubit in measured if qubit in self._last]
        waiting += [-gate for gate in forced]
        heapify(waiting)
        cone, latest = [], -1
        while waiting:
            gate = -heappop(waiting)
            if gate == latest:
                continue
            latest = gate
            operands = list(zip(self._qubits[gate], self._diagonal[gate], strict=True))
            if gate in forced or not all(
                unmixed and diagonal[qubit] for qubit, unmixed in operands if qubit in diagonal
            ):
                cone.append(gate)
                for qubit, unmixed in operands:
                    diagonal[qubit] = unmixed and diagonal.get(qubit, True)
            for qubit, previous in zip(self._qubits[gate], self._previous[gate], strict=True):
                if previous >= 0 and qubit in diagonal:
                    heappush(waiting, -previous)
        return cone[::-1]

    of = gates_affecting  # TRANSITIONAL: LightCones.of -> gates_affecting
