"""Rotations exp(−iθ P / 2) about a Pauli string P of any length. No code forms the matrix of a long one."""

from collections.abc import Sequence
from functools import cache, reduce
from itertools import pairwise
from math import cos, sin

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.circuit.gate import HALF_ANGLE, Gate, GateStep, PickledAs
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.matrices import PAULIS
from qknit.engine.arrays import Array

_TABLE_ROTATIONS = {gate.axis: gate for gate in GATES.values() if gate.axis}


def rotation(angle: Angle, letters: str, qubits: Sequence[int]) -> Operation:
    """exp(−i · angle · P / 2), where P has one of the letters I, X, Y and Z on each qubit."""
    acting = [(letter, qubit) for letter, qubit in zip(letters, qubits, strict=True) if letter != "I"]
    if not acting:
        return Operation(GATES["gphase"], (), (-angle / 2,))
    axis = "".join(letter for letter, _ in acting)
    return Operation(pauli_rotation(axis), tuple(qubit for _, qubit in acting), (angle,))


class _RotationGate(Gate):
    def __reduce__(self) -> PickledAs:
        return pauli_rotation, (self.axis,)


@cache
def pauli_rotation(axis: str) -> Gate:
    """The gate whose ``axis`` spells P with an X, Y or Z for each operand. It is the table's gate if it can be."""
    if axis in _TABLE_ROTATIONS:
        return _TABLE_ROTATIONS[axis]

    def formula(theta: float) -> Array:
        pauli = reduce(np.kron, [PAULIS[letter] for letter in axis])
        return cos(theta / 2) * np.eye(len(pauli)) - 1j * sin(theta / 2) * pauli

    return _RotationGate(
        name="rotate",
        qubits=len(axis),
        meaning=f"exp(−iθ {'⊗'.join(axis)} / 2)",
        formula=formula,
        fourier_terms=(HALF_ANGLE,),
        definition=lambda theta: rotation_steps(axis, theta, [range(len(axis))]),
        additive=True,
        axis=axis,
    )


def rotation_steps(axis: str, theta: Angle, sides: Sequence[Sequence[int]]) -> list[GateStep]:
    """A rotation about two or more Paulis as built-in gates, of which as few as can be join two sides of its operands.

    Each Pauli is turned into Z. A ladder of cx collects the parity, side by side, until two qubits hold it between
    them. Those get an rzz, and the rest is undone.
    """
    onto_z = []
    back = []
    for operand, letter in enumerate(axis):
        if letter != "Z":
            there, and_back = ("h", "h") if letter == "X" else ("sx", "sxdg")
            onto_z.append(GateStep(there, (operand,)))
            back.append(GateStep(and_back, (operand,)))

    *others, last_side = sides
    first = [operand for side in others for operand in side]
    second = list(last_side)
    if not first:
        first = second[:-1]
        second = second[-1:]
    ladder = [GateStep("cx", pair) for pair in (*pairwise(first), *pairwise(second))]
    turn = GateStep("rzz", (first[-1], second[-1]), (theta,))
    return [*onto_z, *ladder, turn, *reversed(ladder), *back]
