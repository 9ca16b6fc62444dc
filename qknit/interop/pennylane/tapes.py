"""A PennyLane tape as a program whose inputs are the tape's angles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qml

from qknit.circuit.expressions import Angle, Symbol
from qknit.circuit.gates import GATES, matrix_gate
from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.observables import Observable
from qknit.circuit.program import Program, Register, Variable
from qknit.circuit.rewriting import call, controlled
from qknit.errors import InputError

_NAMES = {
    "PauliX": "x",
    "PauliY": "y",
    "PauliZ": "z",
    "Hadamard": "h",
    "CNOT": "cx",
    "Toffoli": "ccx",
    "PhaseShift": "p",
    "ControlledPhaseShift": "cp",
    "IsingXX": "rxx",
    "IsingYY": "ryy",
    "IsingZZ": "rzz",
    **{name: name.lower() for name in "S T SX RX RY RZ U1 U2 U3 CY CZ CH CRX CRY CRZ SWAP ISWAP CSWAP CCZ".split()},
}
_IGNORED = ("Identity", "Barrier", "GlobalPhase")
_LARGEST_MATRIX = 6  # wires; a wider gate is decomposed if it can be


def is_native(op: Any) -> bool:
    """Whether an operation is taken as it is. Only those with a gate of qknit's own can be differentiated."""
    if op.name in (*_NAMES, *_IGNORED, "WireCut", "MultiControlledX"):
        return True
    trainable = any(qml.math.requires_grad(value) for value in op.data)
    small = len(op.wires) <= (_LARGEST_MATRIX if op.has_decomposition else 10)
    return bool(
        op.has_matrix
        and small
        and not (trainable and op.has_decomposition)
        and (op.name == "QubitUnitary" or not op.data or not op.has_decomposition)
    )


class Translation:
    """``row`` has the tape's angles, and ``columns`` maps the number of each of its parameters to a place there."""

    def __init__(self, operations: Sequence[Any], wires: Sequence[Any]):
        self._qubit = {wire: qubit for qubit, wire in enumerate(wires)}
        self.row: list[float] = []
        self.columns: dict[int, int | None] = {}  # None for a parameter that nothing depends on
        gates, number = [], 0
        for line, op in enumerate(operations, 1):
            gates += [
                replace(part, line=line) if isinstance(part, WireCut) else part._replace(line=line)
                for part in self._gates(op, number)
            ]
            number += len(op.data)
        variables = (Variable("angles", (len(self.row),), 0, True),) * bool(self.row)
        self.program = Program((Register("q", range(max(1, len(wires)))),), tuple(gates), variables, source="<tape>")
        self.has_cuts = any(isinstance(gate, WireCut) for gate in gates)

    def qubits(self, wires: Sequence[Any]) -> list[int]:
        return [self._qubit[wire] for wire in wires]

    def observing(self, observables: Sequence[Any]) -> Program:
        return replace(
            self.program, declared=tuple((f"o{at}", self._observable(own)) for at, own in enumerate(observables))
        )

    def _gates(self, op: Any, number: int) -> list[Operation | WireCut]:
        qubits = tuple(self.qubits(op.wires)) if op.name not in _IGNORED else ()
        if op.name in _IGNORED:
            self.columns.update(dict.fromkeys(range(number, number + len(op.data))))
            return []
        if op.name == "WireCut":
            return [WireCut(qubit) for qubit in qubits]
        if op.name == "MultiControlledX":
            flips = [call("x", [qubit]) for qubit, value in zip(qubits, op.control_values, strict=False) if not value]
            return [*flips, *controlled(call("x", qubits[-1:]), qubits[:-1]), *flips]
        if op.name not in _NAMES:
            return [Operation(matrix_gate(op.name, np.array(qml.math.unwrap([op.matrix()])[0], complex)), qubits)]
        angles: list[Angle] = []
        for at, value in enumerate(qml.math.unwrap(op.data)):
            self.columns[number + at] = len(self.row)
            angles.append(Symbol("angles", (len(self.row),), len(self.row), True))
            self.row.append(float(value))
        return [Operation(GATES[_NAMES[op.name]], qubits, tuple(angles))]

    def _observable(self, observable: Any) -> Observable:
        if isinstance(observable, qml.Projector) and len(observable.data[0]) == len(observable.wires):
            return Observable.of(
                [(1.0, zip(self.qubits(observable.wires), (f"P{int(bit)}" for bit in observable.data[0]), strict=True))]
            )
        terms = [(complex(qml.math.unwrap([size])[0]), word) for word, size in _pauli_sum(observable).items()]
        if any(abs(size.imag) > 1e-10 * max(1, abs(size)) for size, _ in terms):
            raise InputError(f"{observable} is not Hermitian, so it has no expectation value.")
        return Observable.of(
            (size.real, zip(self.qubits(list(word)), word.values(), strict=True)) for size, word in terms
        )


def _pauli_sum(observable: Any) -> Any:
    """Factor by factor where it can be, so that no large matrix is formed."""
    if observable.pauli_rep is not None:
        return observable.pauli_rep
    if isinstance(observable, qml.ops.SProd):
        return qml.math.unwrap([observable.scalar])[0] * _pauli_sum(observable.base)
    if isinstance(observable, qml.ops.Sum | qml.ops.Prod):
        first, *rest = map(_pauli_sum, observable.operands)
        for other in rest:
            first = first + other if isinstance(observable, qml.ops.Sum) else first @ other
        return first
    matrix = np.array(qml.math.unwrap([qml.matrix(observable)])[0])
    return qml.pauli_decompose(matrix, wire_order=observable.wires, pauli=True, check_hermitian=False)
