"""The built-in gates. One record for each drives parsing, tensors, cuts, rewriting and the manual.

`GATES` has those of a fixed width, under their OpenQASM names. `multi_controlled`, `haar` and the module `rotations`
make those of any width. `Gate` says what a record's fields mean. A matrix's first operand is its most significant bit.

To add a gate, add its record. Rewriting ends at ry, rz, gphase and cx, so any other gate with angles needs a
``definition``, unless it is a controlled one. A two-qubit gate also needs its closed form in `qknit.cutting.canonical`.
"""

from cmath import exp
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from math import cos, pi, sin, sqrt
from typing import Any, TypeAlias

import numpy as np

from qknit.circuit.gate import FULL_ANGLE, HALF_ANGLE, FourierTerm, Gate, GateStep, PickledAs
from qknit.circuit.gate_formulas import double_excitation_steps, fsim_matrix, mixing_matrix, phase_matrix, u_matrix
from qknit.circuit.matrices import PAULIS
from qknit.engine.arrays import Array

GATES: dict[str, Gate] = {}  # filled in below, in the order of the manual
ALIASES = {"cnot": "cx"}  # other names for gates in the table
ANY_WIDTH = ("mcx", "mcz", "haar", "rotate")  # the gates that take any number of operands
# Programs were free to use these names before the gates existed, so a program's own gate may still take their place.
REPLACEABLE = ("rotate", "xx_plus_yy", "single_excitation", "double_excitation")
ANGLE_NAMES = ("θ", "φ", "λ", "γ")  # what a `meaning` calls a gate's first, second, … angle

_CONTROLS_IN_TABLE = 2  # cx, ccx, cz and ccz have records; more controls make an mcx or mcz


# Gates are compared by identity, so a built-in one is pickled as the call that finds it in the receiving process.


class _TableGate(Gate):
    def __reduce__(self) -> PickledAs:
        return _table_gate, (self.name,)


class _MultiControlledGate(Gate):
    def __reduce__(self) -> PickledAs:
        return multi_controlled, (self.name.removeprefix("mc"), self.controls)


class _HaarGate(Gate):
    def __reduce__(self) -> PickledAs:
        return haar, (self.seed, self.qubits)


def _table_gate(name: str) -> Gate:
    return GATES[name]


def is_in_table(gate: Gate) -> bool:
    """Whether this is the table's own gate, and not a matrix that merely shares its name."""
    return GATES.get(gate.name) is gate


@cache
def multi_controlled(base: str, controls: int) -> Gate:
    """``"x"`` or ``"z"`` under any number of controls. The matrix is formed only if it is asked for."""
    if controls <= _CONTROLS_IN_TABLE:
        return GATES["c" * controls + base]
    return _MultiControlledGate(
        name=f"mc{base}",
        qubits=controls + 1,
        meaning=f"`{base}` under {controls} controls",
        formula=_controlled_formula(GATES[base], controls),
        base=GATES[base],
        controls=controls,
    )


@lru_cache(maxsize=1024)
def haar(seed: int, qubits: int) -> Gate:
    """The unitary that a seed draws from the Haar measure: the Q of a complex Gaussian matrix's QR decomposition."""
    generator = np.random.RandomState(seed)  # NumPy promises that this generator's numbers never change
    shape = (2**qubits, 2**qubits)
    real = generator.standard_normal(shape)
    imaginary = generator.standard_normal(shape)
    unitary, triangle = np.linalg.qr(real + 1j * imaginary)

    # QR leaves each column's phase open. Only the choice that makes R's diagonal positive is uniformly distributed.
    phases = triangle.diagonal() / np.abs(triangle.diagonal())
    matrix = unitary * phases
    return _HaarGate(name="haar", qubits=qubits, formula=lambda: matrix, seed=seed)


# The matrices that are made from those of other gates.


def _controlled_formula(base: Gate, controls: int) -> Callable[..., Array]:
    """The identity, with the base gate's matrix in the last block, where every control is 1."""
    block = 2**base.qubits

    def formula(*angles: float) -> Array:
        matrix = np.eye(2**controls * block, dtype=complex)
        matrix[-block:, -block:] = base.matrix(*angles)
        return matrix

    return formula


def _cu_matrix(theta: float, phi: float, lam: float, gamma: float) -> Array:
    matrix = GATES["cu3"].matrix(theta, phi, lam)
    matrix[2:] *= exp(1j * gamma)
    return matrix


# The ways to write a record.

_Definition: TypeAlias = Callable[..., Sequence[GateStep]]


def _add(gate: Gate) -> None:
    GATES[gate.name] = gate


def _add_with_angles(**fields: Any) -> None:
    """Add a gate with every field spelled out."""
    _add(_TableGate(**fields))


def _add_synonym(*, name: str, same_as: str) -> None:
    """Add a gate that differs from an earlier one only in its name, which it keeps when a program is written out."""
    _add(replace(GATES[same_as], name=name))


def _add_constant(*, name: str, meaning: str, matrix: Array, definition: Sequence[GateStep] = ()) -> None:
    """Add a gate without angles."""
    gate = _TableGate(
        name=name,
        qubits=len(matrix).bit_length() - 1,
        meaning=meaning,
        formula=lambda: matrix,
        definition=(lambda: definition) if definition else None,
    )
    _add(gate)


def _add_rotation(*, name: str, axis: str, definition: _Definition | None = None) -> None:
    """Add exp(−iθ P / 2), where ``axis`` spells P with one Pauli or two."""
    pauli = PAULIS[axis[0]]
    if len(axis) == 2:
        pauli = np.kron(pauli, PAULIS[axis[1]])
    identity = np.eye(len(pauli))
    generator = -1j * pauli
    gate = _TableGate(
        name=name,
        qubits=len(axis),
        meaning=f"exp(−iθ {'⊗'.join(axis)} / 2)",
        formula=lambda theta: cos(theta / 2) * identity + sin(theta / 2) * generator,
        fourier_terms=(HALF_ANGLE,),
        definition=definition,
        additive=True,
        axis=axis,
    )
    _add(gate)


def _add_controlled(*, name: str, base: str, controls: int = 1, definition: Sequence[GateStep] = ()) -> None:
    """Add an earlier gate of the table under one control or two."""
    base_gate = GATES[base]
    gate = _TableGate(
        name=name,
        qubits=controls + base_gate.qubits,
        meaning=f"`{base}` under {'one control' if controls == 1 else 'two controls'}",
        formula=_controlled_formula(base_gate, controls),
        # Where a control is 0 the matrix is the identity at every angle, which is a constant term.
        fourier_terms=tuple(FourierTerm(term.frequency, has_constant=True) for term in base_gate.fourier_terms),
        definition=(lambda: definition) if definition else None,
        base=base_gate,
        controls=controls,
        additive=base_gate.additive,
    )
    _add(gate)


_I, _X, _Y, _Z = PAULIS.values()
_HALF_ANGLE_OR_CONSTANT = FourierTerm(0.5, has_constant=True)  # of a rotation that leaves some states alone
_SQRT_X = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2

# Steps that many definitions share. The digits are the operands.
_H0 = GateStep("h", (0,))
_H1 = GateStep("h", (1,))
_CX01 = GateStep("cx", (0, 1))

# One qubit, no angles.

_add_constant(name="id", meaning="the identity", matrix=_I)
_add_constant(name="x", meaning="Pauli X", matrix=_X)
_add_constant(name="y", meaning="Pauli Y", matrix=_Y)
_add_constant(name="z", meaning="Pauli Z", matrix=_Z)
_add_constant(name="h", meaning="Hadamard", matrix=(_X + _Z) / sqrt(2))
_add_constant(name="s", meaning="diag(1, i)", matrix=np.diag([1, 1j]))
_add_constant(name="sdg", meaning="the inverse of `s`", matrix=np.diag([1, -1j]))
_add_constant(name="t", meaning="diag(1, exp(iπ/4))", matrix=np.diag([1, exp(0.25j * pi)]))
_add_constant(name="tdg", meaning="the inverse of `t`", matrix=np.diag([1, exp(-0.25j * pi)]))
_add_constant(name="sx", meaning="the square root of `x`", matrix=_SQRT_X)
_add_constant(name="sxdg", meaning="the inverse of `sx`", matrix=_SQRT_X.conj())

# One qubit, with angles.

_add_rotation(name="rx", axis="X", definition=lambda theta: [_H0, GateStep("rz", (0,), (theta,)), _H0])
_add_rotation(name="ry", axis="Y")
_add_rotation(name="rz", axis="Z")
_add_with_angles(
    name="p",
    qubits=1,
    meaning="diag(1, exp(iθ))",
    formula=phase_matrix,
    fourier_terms=(FULL_ANGLE,),
    definition=lambda theta: [GateStep("rz", (0,), (theta,)), GateStep("gphase", (), (theta / 2,))],
    additive=True,
)
_add_synonym(name="u1", same_as="p")
_add_with_angles(
    name="u2",
    qubits=1,
    meaning="u(π/2, θ, φ)",
    formula=lambda theta, phi: u_matrix(pi / 2, theta, phi),
    fourier_terms=(FULL_ANGLE, FULL_ANGLE),
    definition=lambda theta, phi: [
        GateStep("p", (0,), (phi,)),
        GateStep("ry", (0,), (pi / 2,)),
        GateStep("p", (0,), (theta,)),
    ],
)
_add_with_angles(
    name="u",
    qubits=1,
    meaning="p(φ) · ry(θ) · p(λ)",
    formula=u_matrix,
    fourier_terms=(HALF_ANGLE, FULL_ANGLE, FULL_ANGLE),
    definition=lambda theta, phi, lam: [
        GateStep("p", (0,), (lam,)),
        GateStep("ry", (0,), (theta,)),
        GateStep("p", (0,), (phi,)),
    ],
)
_add_synonym(name="u3", same_as="u")

# No qubits: a global phase, which shows in amplitudes and under a control.

_add_with_angles(
    name="gphase",
    qubits=0,
    meaning="exp(iθ)",
    formula=lambda theta: np.array([[exp(1j * theta)]]),
    fourier_terms=(FourierTerm(1.0, has_constant=False),),
    additive=True,
)

# Two qubits, of which the first is a control.

_add_controlled(name="cx", base="x")
_add_controlled(name="cy", base="y")
_add_controlled(name="cz", base="z")
_add_controlled(name="ch", base="h")
_add_controlled(name="cp", base="p")
_add_controlled(name="cu1", base="u1")
_add_controlled(name="cu3", base="u3")
_add_controlled(name="crx", base="rx")
_add_controlled(name="cry", base="ry")
_add_controlled(name="crz", base="rz")
_add_controlled(name="csx", base="sx", definition=[_H1, GateStep("cp", (0, 1), (pi / 2,)), _H1])
_add_with_angles(
    name="cu",
    qubits=2,
    meaning="exp(iγ) · u(θ, φ, λ) under one control",
    formula=_cu_matrix,
    fourier_terms=(_HALF_ANGLE_OR_CONSTANT, FULL_ANGLE, FULL_ANGLE, FULL_ANGLE),
    definition=lambda theta, phi, lam, gamma: [
        GateStep("p", (0,), (gamma,)),
        GateStep("cu3", (0, 1), (theta, phi, lam)),
    ],
)

# Other gates on two qubits.

_add_constant(
    name="swap",
    meaning="exchanges two qubits",
    matrix=np.eye(4).take([0, 2, 1, 3], axis=0),
    definition=[_CX01, GateStep("cx", (1, 0)), _CX01],
)
_add_constant(
    name="iswap",
    meaning="`swap`, with a phase i on 01 and 10",
    matrix=fsim_matrix(-pi / 2, 0).round(),
    definition=[GateStep("rxx", (0, 1), (-pi / 2,)), GateStep("ryy", (0, 1), (-pi / 2,))],
)
_add_constant(
    name="ecr",
    meaning="(X⊗I − Y⊗X) / √2",
    matrix=np.array(np.kron(_X, _I) - np.kron(_Y, _X), complex) / sqrt(2),
    definition=[GateStep("rzx", (0, 1), (pi / 2,)), GateStep("x", (0,))],
)
_add_rotation(name="rxx", axis="XX", definition=lambda theta: [_H0, _H1, GateStep("rzz", (0, 1), (theta,)), _H0, _H1])
_add_rotation(
    name="ryy",
    axis="YY",
    definition=lambda theta: [
        GateStep("sdg", (0,)),
        GateStep("sdg", (1,)),
        GateStep("rxx", (0, 1), (theta,)),
        GateStep("s", (0,)),
        GateStep("s", (1,)),
    ],
)
_add_rotation(name="rzz", axis="ZZ", definition=lambda theta: [_CX01, GateStep("rz", (1,), (theta,)), _CX01])
_add_rotation(name="rzx", axis="ZX", definition=lambda theta: [_H1, GateStep("rzz", (0, 1), (theta,)), _H1])
_add_with_angles(
    name="fsim",
    qubits=2,
    meaning="rxx(θ) · ryy(θ) · cp(−φ)",
    formula=fsim_matrix,
    fourier_terms=(FULL_ANGLE, FULL_ANGLE),
    definition=lambda theta, phi: [
        GateStep("rxx", (0, 1), (theta,)),
        GateStep("ryy", (0, 1), (theta,)),
        GateStep("cp", (0, 1), (-phi,)),
    ],
    additive=True,
)
_add_with_angles(
    name="xx_plus_yy",
    qubits=2,
    meaning="takes 01 to cos(θ/2) 01 − i exp(−iφ) sin(θ/2) 10, as in Qiskit",
    formula=lambda theta, phi: mixing_matrix(2, 0b01, 0b10, theta, -1j * exp(-1j * phi)),
    fourier_terms=(_HALF_ANGLE_OR_CONSTANT, FULL_ANGLE),
    definition=lambda theta, phi: [
        GateStep("rz", (0,), (phi,)),
        GateStep("rxx", (0, 1), (theta / 2,)),
        GateStep("ryy", (0, 1), (theta / 2,)),
        GateStep("rz", (0,), (-phi,)),
    ],
)
_add_with_angles(
    name="single_excitation",
    qubits=2,
    meaning="takes 01 to cos(θ/2) 01 + sin(θ/2) 10, as in PennyLane",
    formula=lambda theta: mixing_matrix(2, 0b01, 0b10, theta),
    fourier_terms=(_HALF_ANGLE_OR_CONSTANT,),
    definition=lambda theta: [_CX01, GateStep("cry", (1, 0), (theta,)), _CX01],
    additive=True,
)

# Three qubits.

_add_controlled(
    name="ccx",
    base="x",
    controls=2,
    definition=[GateStep("h", (2,)), GateStep("ccz", (0, 1, 2)), GateStep("h", (2,))],
)
_add_controlled(
    name="ccz",
    base="z",
    controls=2,
    definition=[
        GateStep("cp", (1, 2), (pi / 2,)),
        _CX01,
        GateStep("cp", (1, 2), (-pi / 2,)),
        _CX01,
        GateStep("cp", (0, 2), (pi / 2,)),
    ],
)
_add_controlled(
    name="cswap",
    base="swap",
    definition=[GateStep("cx", (2, 1)), GateStep("ccx", (0, 1, 2)), GateStep("cx", (2, 1))],
)


# Four qubits.

_add_with_angles(
    name="double_excitation",
    qubits=4,
    meaning="takes 0011 to cos(θ/2) 0011 + sin(θ/2) 1100, as in PennyLane",
    formula=lambda theta: mixing_matrix(4, 0b0011, 0b1100, theta),
    fourier_terms=(_HALF_ANGLE_OR_CONSTANT,),
    definition=double_excitation_steps,
    additive=True,
)
