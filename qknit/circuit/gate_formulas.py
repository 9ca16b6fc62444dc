"""The matrices and definitions that are too long for a record of `gate_table`."""

from cmath import exp
from math import cos, sin

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.circuit.gate import GateStep
from qknit.engine.arrays import Array


def phase_matrix(theta: float) -> Array:
    """Of the gate p."""
    return np.array([[1, 0], [0, exp(1j * theta)]])


def u_matrix(theta: float, phi: float, lam: float) -> Array:
    """Of the gate u."""
    cosine = cos(theta / 2)
    sine = sin(theta / 2)
    return np.array(
        [
            [cosine, -exp(1j * lam) * sine],
            [exp(1j * phi) * sine, exp(1j * (phi + lam)) * cosine],
        ]
    )


def fsim_matrix(theta: float, phi: float) -> Array:
    """Of the gate fsim."""
    stay = cos(theta)
    hop = -1j * sin(theta)
    return np.array(
        [
            [1, 0, 0, 0],
            [0, stay, hop, 0],
            [0, hop, stay, 0],
            [0, 0, 0, exp(-1j * phi)],
        ]
    )


def mixing_matrix(qubits: int, first: int, second: int, theta: float, phase: complex = 1) -> Array:
    """The identity, but that basis state ``first`` goes to cos(θ/2) of itself plus phase · sin(θ/2) of ``second``."""
    matrix = np.eye(2**qubits, dtype=complex)
    matrix[first, first] = cos(theta / 2)
    matrix[second, second] = cos(theta / 2)
    matrix[second, first] = phase * sin(theta / 2)
    matrix[first, second] = -np.conj(phase) * sin(theta / 2)
    return matrix


def double_excitation_steps(theta: Angle) -> list[GateStep]:
    """Three cx take 1100 to 1011, which differs from 0011 in the first qubit alone. That needs an ry under 011.

    Such an ry is eight small ones between cx from its controls, in the order of a Gray code. Each cx whose control is
    1 reverses the later ones, and the signs are such that only 011 has them all add up.
    """
    fan_out = [GateStep("cx", (0, target)) for target in (1, 2, 3)]
    steps = []
    sign = 1
    for control in (1, 2, 1, 3, 1, 2, 1, 3):
        steps += [GateStep("ry", (0,), (sign * theta / 8,)), GateStep("cx", (control, 0))]
        if control != 1:
            sign = -sign
    return [*fan_out, *steps, *fan_out]
