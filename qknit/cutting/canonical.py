"""A two-qubit gate as one-qubit gates around rxx(a) · ryy(b) · rzz(c), up to a global phase.

Built-in gates have closed forms, so their angles stay symbolic. The middle is Σⱼ uⱼ Pⱼ ⊗ Pⱼ over the four Paulis.
"""

from collections.abc import Callable
from math import pi
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Angle, Expr, apply
from qknit.circuit.gates import GATES, matrix_gate
from qknit.circuit.instructions import Operation
from qknit.circuit.kak import Kak, kak
from qknit.circuit.rewriting import call, inverse
from qknit.engine.arrays import Array


class Canonical(NamedTuple):
    """The one-qubit gates act on operands 0 and 1. With a single angle, that angle is c."""

    before: list[Operation]
    angles: tuple[Angle, Angle, Angle]
    after: list[Operation]

    @property
    def terms(self) -> int:
        """2 for an rzz between one-qubit gates, and 4 otherwise."""
        return 4 if any(isinstance(angle, Expr) or angle for angle in self.angles[:2]) else 2

    @property
    def gamma(self) -> Angle:
        """The 1-norm of the quasi-probabilities of Mitarai and Fujii, Quantum 5, 388 (2021), in closed form."""
        if self.terms == 2:
            return 1 + 2 * apply("abs", apply("sin", self.angles[2]))
        sines = [apply("abs", apply("sin", angle)) for angle in self.angles]
        cosines = [apply("cos", angle) for angle in self.angles]
        total: Angle = 1.0
        for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            larger = apply("abs", cosines[b] + cosines[c]) + apply("abs", cosines[b] - cosines[c])
            total = total + 2 * sines[b] * sines[c] + sines[a] * larger
        return total

    def between(self, before: list[Operation], after: list[Operation]) -> "Canonical":
        return Canonical(before + self.before, self.angles, self.after + after)

    def turned(self, *change: Operation) -> "Canonical":
        return self.between(list(change), [undone for gate in reversed(change) for undone in inverse(gate)])


def canonical(operation: Operation) -> Canonical:
    if has_closed_form(operation):
        return _FORMS[operation.gate.name](*operation.angles)
    return from_kak(kak(operation.matrix()))


def has_closed_form(operation: Operation) -> bool:
    return GATES.get(operation.gate.name) is operation.gate


def from_kak(form: Kak) -> Canonical:
    before, after = (
        [Operation(matrix_gate("local", matrix), (k,)) for k, matrix in enumerate(side)]
        for side in (form.before, form.after)
    )
    (a, b, c), name = form.angles, "rxx" if form.angles[0] else "ryy"
    middle = _FORMS[name](a + b) if not c and bool(a) != bool(b) else Canonical([], form.angles, [])
    return middle.between(before, after)


def pauli_weights(angles: Array) -> Array:
    """From (3, ...) angles to the (4, ...) weights of II, XX, YY and ZZ."""
    (ca, cb, cc), (sa, sb, sc) = np.cos(angles / 2), np.sin(angles / 2)
    return np.array(
        [
            ca * cb * cc - 1j * sa * sb * sc,
            ca * sb * sc - 1j * sa * cb * cc,
            sa * cb * sc - 1j * ca * sb * cc,
            sa * sb * cc - 1j * ca * cb * sc,
        ]
    )


def _rzz(angle: Angle) -> Canonical:
    return Canonical([], (0.0, 0.0, angle), [])


def _cp(angle: Angle) -> Canonical:
    return _rzz(-angle / 2).between([], [call("p", [k], angle / 2) for k in (0, 1)])


def _crz(angle: Angle) -> Canonical:
    return _rzz(-angle / 2).between([], [call("rz", [1], angle / 2)])


def _cu(theta: Angle, phi: Angle, lam: Angle, phase: Angle = 0.0) -> Canonical:
    """u is a phase times a rotation. Turning that rotation's axis onto Z leaves a crz."""
    mean, half = (phi + lam) / 2, theta / 2
    along_y, along_z = apply("sin", half), apply("cos", half) * apply("sin", mean)
    angle = 2 * apply("arctan2", apply("norm2", along_y, along_z), apply("cos", half) * apply("cos", mean))
    onto_z = call("rz", [1], (lam - phi) / 2), call("rx", [1], apply("arctan2", along_y, along_z))
    return _crz(angle).turned(*onto_z).between([], [call("p", [0], phase + mean)])


_H = [call("h", [k]) for k in (0, 1)]
_Y_TO_Z = [call("rx", [k], pi / 2) for k in (0, 1)]
_FORMS: dict[str, Callable[..., Canonical]] = {
    "rzz": _rzz,
    "rxx": lambda angle: _rzz(angle).turned(*_H),
    "ryy": lambda angle: _rzz(angle).turned(*_Y_TO_Z),
    "rzx": lambda angle: _rzz(angle).turned(_H[1]),
    "ecr": lambda: _rzz(pi / 2).turned(_H[1]).between([], [call("x", [0])]),
    "cp": _cp,
    "cu1": _cp,
    "cz": lambda: _cp(pi),
    "cx": lambda: _cp(pi).turned(_H[1]),
    "cy": lambda: _cp(pi).turned(_Y_TO_Z[1]),
    "ch": lambda: _cp(pi).turned(call("ry", [1], -pi / 4)),
    "csx": lambda: _cp(pi / 2).turned(_H[1]),
    "crz": _crz,
    "crx": lambda angle: _crz(angle).turned(_H[1]),
    "cry": lambda angle: _crz(angle).turned(_Y_TO_Z[1]),
    "cu": _cu,
    "cu3": _cu,
    "swap": lambda: Canonical([], (pi / 2, pi / 2, pi / 2), []),
    "iswap": lambda: Canonical([], (-pi / 2, -pi / 2, 0.0), []),
    "fsim": lambda theta, phi: Canonical([], (theta, theta, phi / 2), [call("p", [k], -phi / 2) for k in (0, 1)]),
}
