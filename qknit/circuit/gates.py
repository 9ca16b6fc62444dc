"""The gate table. One record per gate drives parsing, tensors, cuts, rewriting and the manual."""

from cmath import exp
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import product
from math import cos, pi, sin, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.engine.arrays import Array

LARGEST_MATRIX_QUBITS = 10
NEGLIGIBLE = 2e-14  # an entry of a unitary that is only rounding error

Rewriting: TypeAlias = Sequence[
    tuple[str, tuple[int, ...], *tuple[Angle, ...]]
]  # (gate, operands, *angles) in time order


class FourierTerm(NamedTuple):
    """How a matrix depends on one angle θ: linearly in cos(fθ), sin(fθ) and, if ``constant``, 1."""

    frequency: float
    constant: bool

    def at(self, angle: float) -> list[float]:
        return [cos(self.frequency * angle), sin(self.frequency * angle), 1.0][: 2 + self.constant]


HALF, FULL, CONTROLLED_HALF = FourierTerm(0.5, False), FourierTerm(1.0, True), FourierTerm(0.5, True)


@dataclass(frozen=True, eq=False)
class Gate:
    """The first operand is the most significant bit of the matrix."""

    name: str
    qubits: int
    formula: Callable[..., Array]
    waves: tuple[FourierTerm, ...] = ()  # one for each angle
    recipe: Callable[..., Rewriting] | None = None  # the same gate, phase included, from simpler ones
    controls: int = 0  # if it is `base` on the last operands whenever this many first operands are all 1
    base: "Gate | None" = None
    additive: bool = False  # whether applying it twice adds the angles
    seed: int | None = None  # of a haar gate
    meaning: str = ""

    def matrix(self, *angles: float) -> Array:
        return self.formula(*angles) if angles else self._fixed

    @cached_property
    def _fixed(self) -> Array:
        matrix = np.array(self.formula(), complex)
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def core(self) -> Array:
        """The matrix at any angles is this, of shape (*waves, 2ⁿ, 2ⁿ), contracted with each angle's wave."""
        samples = [[k * pi / 2 / wave.frequency for k in range(2 + wave.constant)] for wave in self.waves]
        core = np.array([self.matrix(*angles) for angles in product(*samples)], complex)
        core = core.reshape(*map(len, samples), *core.shape[1:])
        for axis, (wave, angles) in enumerate(zip(self.waves, samples, strict=True)):
            inverse = np.linalg.inv([wave.at(angle) for angle in angles])
            core = np.moveaxis(np.tensordot(inverse, core, (1, axis)), 0, axis)
        return without_dust(core)

    @cached_property
    def diagonal(self) -> tuple[bool, ...]:
        """For each operand, whether the gate leaves its 0 and 1 unmixed at every angle."""
        if self.base is not None:
            return (True,) * self.controls + self.base.diagonal
        return diagonal_operands(np.abs(self.core).reshape(-1, 2**self.qubits, 2**self.qubits).max(axis=0))


@cache
def frequencies(gate: Gate, angle: int) -> tuple[float, int]:
    """An expectation value depends on this angle through a base frequency, and so many multiples of it."""
    wave, (cosine, sine, *constant) = gate.waves[angle], np.moveaxis(gate.core, angle, 0)
    parts = {1: cosine - 1j * sine, -1: cosine + 1j * sine, 0: sum(constant)}
    present = [power for power, part in parts.items() if np.abs(part).max() > NEGLIGIBLE]
    return wave.frequency * (max(present) - min(present)) / max(1, len(present) - 1), len(present) - 1


def without_dust(values: Array) -> Array:
    """Rounding error turned to exact zeros, so that real and diagonal tensors are seen to be so."""
    parts = np.array(values, complex, order="C", ndmin=1).view(float)
    parts[np.abs(parts) < 4e-16] = 0
    return parts.view(complex).reshape(np.shape(values))


def diagonal_operands(matrix: Array) -> tuple[bool, ...]:
    if len(matrix) == 2:
        return (bool(abs(matrix[0, 1]) + abs(matrix[1, 0]) < NEGLIGIBLE),)
    rows, columns = np.nonzero(np.abs(matrix) > NEGLIGIBLE)
    mixed = int(np.bitwise_or.reduce(rows ^ columns))
    return tuple(not mixed >> bit & 1 for bit in reversed(range(len(matrix).bit_length() - 1)))


def apply_matrix(matrix: Array, operands: Sequence[int], target: Array) -> Array:
    """``matrix`` on some qubits of ``target``, whose first axis runs over all the qubits' states."""
    count = len(operands)
    if list(operands) == list(range(operands[0], operands[0] + count)) if count else True:
        return (matrix @ target.reshape(2 ** (operands[0] if count else 0), 2**count, -1)).reshape(target.shape)
    qubits = len(target).bit_length() - 1
    front = np.moveaxis(target.reshape(*(2,) * qubits, -1), operands, range(count))
    changed = (matrix @ front.reshape(2**count, -1)).reshape(front.shape)
    return np.moveaxis(changed, range(count), operands).reshape(target.shape)


PAULIS: dict[str, Array] = {
    "I": np.eye(2, dtype=complex),
    "X": np.array([[0, 1], [1, 0]], complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]], complex),
}
GATES: dict[str, Gate] = {}
ALIASES = {"cnot": "cx"}
ANY_WIDTH = ("mcx", "mcz", "haar")


def matrix_gate(name: str, matrix: Array, seed: int | None = None, meaning: str = "") -> Gate:
    return Gate(name, len(matrix).bit_length() - 1, lambda: matrix, seed=seed, meaning=meaning)


@lru_cache(maxsize=1024)
def haar(seed: int, qubits: int) -> Gate:
    generator = np.random.RandomState(seed)
    a, b = (generator.standard_normal((2**qubits, 2**qubits)) for _ in range(2))
    q, r = np.linalg.qr(a + 1j * b)
    return matrix_gate("haar", q * (r.diagonal() / np.abs(r.diagonal())), seed)


@cache
def multi_controlled(base: str, controls: int) -> Gate:
    """x or z under any number of controls. A wide one's matrix is never formed."""
    return GATES["c" * controls + base] if controls <= 2 else _controlled(f"mc{base}", base, controls)


def _controlled(name: str, base: str, controls: int = 1, recipe: Callable[..., Rewriting] | None = None) -> Gate:
    inner = GATES[base]

    def formula(*angles: float) -> Array:
        matrix = np.eye(2 ** (controls + inner.qubits), dtype=complex)
        matrix[-(2**inner.qubits) :, -(2**inner.qubits) :] = inner.matrix(*angles)
        return matrix

    waves = tuple(wave._replace(constant=True) for wave in inner.waves)
    meaning = f"`{base}` under {'one control' if controls == 1 else 'two controls'}"
    return Gate(name, controls + inner.qubits, formula, waves, recipe, controls, inner, inner.additive, meaning=meaning)


def _rotation(letters: str, recipe: Callable[..., Rewriting] | None = None) -> Gate:
    pauli = PAULIS[letters[0]] if len(letters) == 1 else np.kron(*(PAULIS[letter] for letter in letters))
    identity, generator = np.eye(len(pauli)), -1j * pauli
    return Gate(
        f"r{letters.lower()}",
        len(letters),
        lambda t: cos(t / 2) * identity + sin(t / 2) * generator,
        (HALF,),
        recipe,
        additive=True,
        meaning=f"exp(−iθ {'⊗'.join(letters)} / 2)",
    )


def _u(t: float, f: float, g: float) -> Array:
    return np.array(
        [[cos(t / 2), -exp(1j * g) * sin(t / 2)], [exp(1j * f) * sin(t / 2), exp(1j * (f + g)) * cos(t / 2)]]
    )


def _u_recipe(t: Angle, f: Angle, g: Angle) -> Rewriting:
    return [("p", (0,), g), ("ry", (0,), t), ("p", (0,), f)]


def _cu(t: float, f: float, g: float, phase: float) -> Array:
    matrix = GATES["cu3"].matrix(t, f, g)
    matrix[2:] *= exp(1j * phase)
    return matrix


def _fsim(t: float, f: float) -> Array:
    c, s = cos(t), -1j * sin(t)
    return np.array([[1, 0, 0, 0], [0, c, s, 0], [0, s, c, 0], [0, 0, 0, exp(-1j * f)]])


def _around(before: Rewriting, middle: Rewriting, after: Rewriting | None = None) -> Rewriting:
    return [*before, *middle, *(before if after is None else after)]


def _add(*gates: Gate) -> None:
    GATES.update((gate.name, gate) for gate in gates)


_I, _X, _Y, _Z = PAULIS.values()
_SX = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2
_CX: Rewriting = [("cx", (0, 1))]
_H: Rewriting = [("h", (0,))]
_H1: Rewriting = [("h", (1,))]

_add(
    matrix_gate("id", _I, meaning="the identity"),
    *(matrix_gate(letter.lower(), PAULIS[letter], meaning=f"Pauli {letter}") for letter in "XYZ"),
    matrix_gate("h", (_X + _Z) / sqrt(2), meaning="Hadamard"),
    matrix_gate("s", np.diag([1, 1j]), meaning="diag(1, i)"),
    matrix_gate("sdg", np.diag([1, -1j]), meaning="the inverse of `s`"),
    matrix_gate("t", np.diag([1, exp(0.25j * pi)]), meaning="diag(1, exp(iπ/4))"),
    matrix_gate("tdg", np.diag([1, exp(-0.25j * pi)]), meaning="the inverse of `t`"),
    matrix_gate("sx", _SX, meaning="the square root of `x`"),
    matrix_gate("sxdg", _SX.conj(), meaning="the inverse of `sx`"),
    _rotation("X", lambda t: _around(_H, [("rz", (0,), t)])),
    _rotation("Y"),
    _rotation("Z"),
    *(
        Gate(
            name,
            1,
            lambda t: np.array([[1, 0], [0, exp(1j * t)]]),
            (FULL,),
            lambda t: [("rz", (0,), t), ("gphase", (), t / 2)],
            additive=True,
            meaning="diag(1, exp(iθ))",
        )
        for name in ("p", "u1")
    ),
    Gate(
        "u2",
        1,
        lambda f, g: _u(pi / 2, f, g),
        (FULL, FULL),
        lambda f, g: _u_recipe(pi / 2, f, g),
        meaning="u(π/2, θ, φ)",
    ),
    *(Gate(name, 1, _u, (HALF, FULL, FULL), _u_recipe, meaning="p(φ) · ry(θ) · p(λ)") for name in ("u", "u3")),
    Gate(
        "gphase", 0, lambda t: np.array([[exp(1j * t)]]), (FourierTerm(1.0, False),), additive=True, meaning="exp(iθ)"
    ),
)
_add(
    *(_controlled(f"c{base}", base) for base in ("x", "y", "z", "h", "p", "u1", "u3", "rx", "ry", "rz")),
    _controlled("csx", "sx", recipe=lambda: _around(_H1, [("cp", (0, 1), pi / 2)])),
    Gate(
        "cu",
        2,
        _cu,
        (CONTROLLED_HALF, FULL, FULL, FULL),
        lambda t, f, g, phase: [("p", (0,), phase), ("cu3", (0, 1), t, f, g)],
        meaning="exp(iγ) · u(θ, φ, λ) under one control",
    ),
    Gate(
        "swap",
        2,
        lambda: np.eye(4).take([0, 2, 1, 3], axis=0),
        recipe=lambda: _around(_CX, [("cx", (1, 0))]),
        meaning="exchanges two qubits",
    ),
    Gate(
        "iswap",
        2,
        lambda: _fsim(-pi / 2, 0).round(),
        recipe=lambda: [("rxx", (0, 1), -pi / 2), ("ryy", (0, 1), -pi / 2)],
        meaning="`swap`, with a phase i on 01 and 10",
    ),
    Gate(
        "ecr",
        2,
        lambda: np.array(np.kron(_X, _I) - np.kron(_Y, _X), complex) / sqrt(2),
        recipe=lambda: [("rzx", (0, 1), pi / 2), ("x", (0,))],
        meaning="(X⊗I − Y⊗X) / √2",
    ),
    _rotation("XX", lambda t: _around([*_H, *_H1], [("rzz", (0, 1), t)])),
    _rotation(
        "YY", lambda t: _around([("sdg", (0,)), ("sdg", (1,))], [("rxx", (0, 1), t)], [("s", (0,)), ("s", (1,))])
    ),
    _rotation("ZZ", lambda t: _around(_CX, [("rz", (1,), t)])),
    _rotation("ZX", lambda t: _around(_H1, [("rzz", (0, 1), t)])),
    Gate(
        "fsim",
        2,
        _fsim,
        (FULL, FULL),
        lambda t, f: [("rxx", (0, 1), t), ("ryy", (0, 1), t), ("cp", (0, 1), -f)],
        additive=True,
        meaning="rxx(θ) · ryy(θ) · cp(−φ)",
    ),
)
_add(
    _controlled("ccx", "x", 2, lambda: _around([("h", (2,))], [("ccz", (0, 1, 2))])),
    _controlled(
        "ccz",
        "z",
        2,
        lambda: [("cp", (1, 2), pi / 2), *_around(_CX, [("cp", (1, 2), -pi / 2)]), ("cp", (0, 2), pi / 2)],
    ),
    _controlled("cswap", "swap", 1, lambda: _around([("cx", (2, 1))], [("ccx", (0, 1, 2))])),
)
