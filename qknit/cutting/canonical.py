"""The canonical form of a two-qubit gate: one-qubit gates around three rotations, up to a global phase.

    U = (after₀ ⊗ after₁) · rxx(a) ryy(b) rzz(c) · (before₀ ⊗ before₁)

    rxx(a) ryy(b) rzz(c) = Σⱼ uⱼ Pⱼ ⊗ Pⱼ        over Pⱼ = I, X, Y, Z

Only the middle has to be cut. Built-in gates have closed forms, so that their angles stay symbolic and can be
differentiated. A gate that is given as a matrix gets its form numerically, from Cartan's (KAK) decomposition.
"""

from collections.abc import Callable, Sequence
from math import pi
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Angle, Expr, apply_operator
from qknit.circuit.gate import matrix_gate
from qknit.circuit.gate_table import is_in_table
from qknit.circuit.instructions import Operation
from qknit.circuit.kak import Kak, kak
from qknit.circuit.rewriting import inverse_of_all, named_operation
from qknit.engine.arrays import Array


class CanonicalForm(NamedTuple):
    """A gate in canonical form. Its one-qubit gates are in time order, and act on the operands 0 and 1."""

    before: list[Operation]
    angles: tuple[Angle, Angle, Angle]  # a, b and c; a gate that needs only one angle has it in c
    after: list[Operation]

    @property
    def pauli_count(self) -> int:
        """How many of the uⱼ can differ from zero: 2 (II and ZZ) if the middle is a lone rzz, and otherwise 4."""
        for angle in self.angles[:2]:
            if isinstance(angle, Expr) or angle != 0:
                return 4
        return 2

    def between(self, before: Sequence[Operation] = (), after: Sequence[Operation] = ()) -> "CanonicalForm":
        """The form of this gate with more one-qubit gates before it and after it."""
        return CanonicalForm([*before, *self.before], self.angles, [*self.after, *after])

    def in_basis(self, *change: Operation) -> "CanonicalForm":
        """The form of V† U V, where V is the one-qubit gates of ``change``."""
        return self.between(change, inverse_of_all(change))


def canonical(operation: Operation) -> CanonicalForm:
    """The canonical form of a two-qubit gate."""
    if is_in_table(operation.gate):
        if operation.gate.name not in _CLOSED_FORMS:
            raise NotImplementedError(f"the gate table has '{operation.gate.name}', but _CLOSED_FORMS lacks its form.")
        return _CLOSED_FORMS[operation.gate.name](*operation.angles)
    if operation.gate.axis:
        return _rotation(operation.gate.axis, *operation.angles)
    return from_kak(kak(operation.matrix()))


def from_kak(decomposition: Kak) -> CanonicalForm:
    """The canonical form that a numerical decomposition gives."""
    a, b, c = decomposition.angles
    # A lone rxx or ryy is an rzz in another basis, and as such is cut in two terms instead of four.
    if a and not b and not c:
        middle = _CLOSED_FORMS["rxx"](a)
    elif b and not a and not c:
        middle = _CLOSED_FORMS["ryy"](b)
    else:
        middle = CanonicalForm([], decomposition.angles, [])
    return middle.between(_on_each_operand(decomposition.before), _on_each_operand(decomposition.after))


def pauli_weights(angles: Array) -> Array:
    """From the angles a, b and c, of shape (3, ...), to the weights uⱼ of II, XX, YY and ZZ, of shape (4, ...)."""
    cos_a, cos_b, cos_c = np.cos(angles / 2)
    sin_a, sin_b, sin_c = np.sin(angles / 2)
    return np.array(
        [
            cos_a * cos_b * cos_c - 1j * sin_a * sin_b * sin_c,
            cos_a * sin_b * sin_c - 1j * sin_a * cos_b * cos_c,
            sin_a * cos_b * sin_c - 1j * cos_a * sin_b * cos_c,
            sin_a * sin_b * cos_c - 1j * cos_a * cos_b * sin_c,
        ]
    )


def _on_each_operand(matrices: tuple[Array, Array]) -> list[Operation]:
    return [Operation(matrix_gate("local", matrix), (operand,)) for operand, matrix in enumerate(matrices)]


def _rzz(angle: Angle) -> CanonicalForm:
    return CanonicalForm([], (0.0, 0.0, angle), [])


def _rotation(axis: str, angle: Angle) -> CanonicalForm:
    onto_z = {"X": _X_TO_Z, "Y": _Y_TO_Z}
    return _rzz(angle).in_basis(*(onto_z[letter][operand] for operand, letter in enumerate(axis) if letter != "Z"))


def _xx_plus_yy(theta: Angle, phi: Angle) -> CanonicalForm:
    return CanonicalForm([], (theta / 2, theta / 2, 0.0), []).in_basis(named_operation("rz", [0], phi))


def _cp(angle: Angle) -> CanonicalForm:
    return _rzz(-angle / 2).between(after=[named_operation("p", [0], angle / 2), named_operation("p", [1], angle / 2)])


def _crz(angle: Angle) -> CanonicalForm:
    return _rzz(-angle / 2).between(after=[named_operation("rz", [1], angle / 2)])


def _cu(theta: Angle, phi: Angle, lam: Angle, phase: Angle = 0.0) -> CanonicalForm:
    """u is a phase times a rotation. Turning that rotation's axis onto Z leaves a crz, and a phase on the control."""
    mean_phase = (phi + lam) / 2
    # After the rz below, the rotation is cos(angle / 2) − i (along_y Y + along_z Z).
    along_y = apply_operator("sin", theta / 2)
    along_z = apply_operator("cos", theta / 2) * apply_operator("sin", mean_phase)
    along_identity = apply_operator("cos", theta / 2) * apply_operator("cos", mean_phase)
    angle = 2 * apply_operator("arctan2", apply_operator("norm2", along_y, along_z), along_identity)

    axis_into_yz_plane = named_operation("rz", [1], (lam - phi) / 2)
    axis_onto_z = named_operation("rx", [1], apply_operator("arctan2", along_y, along_z))
    rotation = _crz(angle).in_basis(axis_into_yz_plane, axis_onto_z)
    return rotation.between(after=[named_operation("p", [0], phase + mean_phase)])


def _fsim(theta: Angle, phi: Angle) -> CanonicalForm:
    phases = [named_operation("p", [0], -phi / 2), named_operation("p", [1], -phi / 2)]
    return CanonicalForm([], (theta, theta, phi / 2), phases)


# Changes of basis, by operand.
_X_TO_Z = [named_operation("h", [0]), named_operation("h", [1])]
_Y_TO_Z = [named_operation("rx", [0], pi / 2), named_operation("rx", [1], pi / 2)]

# By a built-in gate's name, a function from its angles to its form.
_CLOSED_FORMS: dict[str, Callable[..., CanonicalForm]] = {
    "rzz": _rzz,
    "rxx": lambda angle: _rzz(angle).in_basis(*_X_TO_Z),
    "ryy": lambda angle: _rzz(angle).in_basis(*_Y_TO_Z),
    "rzx": lambda angle: _rzz(angle).in_basis(_X_TO_Z[1]),
    "ecr": lambda: _rzz(pi / 2).in_basis(_X_TO_Z[1]).between(after=[named_operation("x", [0])]),
    "cp": _cp,
    "cu1": _cp,
    "cz": lambda: _cp(pi),
    "cx": lambda: _cp(pi).in_basis(_X_TO_Z[1]),
    "cy": lambda: _cp(pi).in_basis(_Y_TO_Z[1]),
    "ch": lambda: _cp(pi).in_basis(named_operation("ry", [1], -pi / 4)),
    "csx": lambda: _cp(pi / 2).in_basis(_X_TO_Z[1]),
    "crz": _crz,
    "crx": lambda angle: _crz(angle).in_basis(_X_TO_Z[1]),
    "cry": lambda angle: _crz(angle).in_basis(_Y_TO_Z[1]),
    "cu": _cu,
    "cu3": _cu,
    "swap": lambda: CanonicalForm([], (pi / 2, pi / 2, pi / 2), []),
    "iswap": lambda: CanonicalForm([], (-pi / 2, -pi / 2, 0.0), []),
    "fsim": _fsim,
    "xx_plus_yy": _xx_plus_yy,
    "single_excitation": lambda angle: _xx_plus_yy(angle, -pi / 2),
}
