"""Each kind of cut as a weighted sum over the variants of its two ends."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations
from math import pi
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.circuit.gates import PAULIS
from qknit.circuit.instructions import Measure, Operation
from qknit.circuit.rewriting import call
from qknit.circuit.synthesis import one_qubit
from qknit.cutting.canonical import pauli_weights
from qknit.cutting.partition_gates import term_coefficients as term_weights
from qknit.devices.interface import FROM_ZERO, TO_Z
from qknit.engine.arrays import Array

UNREAD, SIGN, IF_ZERO, IF_ONE = range(4)  # what a variant does with its end's bit


class CutSide(NamedTuple):
    """One side of a cut. Variants with equal settings share a circuit."""

    gates: (
        Callable[[int, Sequence[Angle]], list[Operation | Measure]] | None
    )  # from a qubit and a setting; None for partition gates
    settings: Array  # of shape (variants, numbers)
    reads: Array
    sends: bool = False  # whether its bit is its wire's final measurement


class Decomposition(NamedTuple):
    ends: tuple[CutSide, CutSide]
    weights: Callable[[Array], Array]  # from canonical angles (3, rows) to (rows, variants, variants)
    idle: Array  # the weights that leave the cut out, for an observable that it cannot affect


def _first_only(size: int) -> Array:
    return np.diag(np.eye(size)[0])


@cache
def wire() -> Decomposition:
    """ρ = ⟨P0⟩ |0⟩⟨0| + ⟨P1⟩ |1⟩⟨1| + ½⟨X⟩ X + ½⟨Y⟩ Y: three measurements, six preparations, γ = 4."""
    sender = CutSide(
        lambda q, a: [call("u", [q], a[0], 0.0, a[1])],
        TO_Z[[3, 3, 1, 2]],
        np.array([IF_ZERO, IF_ONE, SIGN, SIGN]),
        True,
    )
    receiver = CutSide(lambda q, a: [call("u", [q], *a, 0.0)], FROM_ZERO[:3].reshape(6, 2), np.full(6, UNREAD))
    weights = np.array([[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [0, 0, 0.5, -0.5, 0, 0], [0, 0, 0, 0, 0.5, -0.5]])
    return Decomposition(
        (sender, receiver),
        lambda angles: np.tile(weights, (angles.shape[1], 1, 1)),
        np.outer([1, 1, 0, 0], np.eye(6)[0]),
    )


@cache
def quasi(terms: int) -> Decomposition:
    """After Mitarai and Fujii: PρQ is A + iB, and A and B are each a signed measurement or two unitaries."""
    paulis = list(PAULIS.values())
    used = (0, 3) if terms == 2 else (0, 1, 2, 3)
    variants = [(paulis[0], 0, paulis[j]) for j in used]  # (gate before, whether Z is measured, gate after)
    pairs = []
    for j, k in combinations(used, 2):
        p, q = paulis[j], paulis[k]
        axis = q if j == 0 else 1j * p @ q  # (P + iQ) / 2 is P times the projector onto this axis
        to_z = np.linalg.eigh(-axis)[1].conj().T
        turns = [(paulis[0], 0, (p + sign * (1j if j == 0 else 1) * q) / np.sqrt(2)) for sign in (1, -1)]
        measurement, unitaries = {len(variants): 1.0}, {len(variants) + 1: 0.5, len(variants) + 2: -0.5}
        variants += [(to_z, 1, p @ to_z.conj().T), *turns]
        pairs.append((j, k, *((measurement, unitaries) if j == 0 else (unitaries, measurement))))

    def weights(angles: Array) -> Array:
        u = pauli_weights(angles)
        total = np.zeros((u.shape[1], len(variants), len(variants)))
        total[:, range(terms), range(terms)] = np.abs(u[list(used)].T) ** 2
        for j, k, *parts in pairs:
            a, b = (np.array([part.get(at, 0) for at in range(len(variants))]) for part in parts)
            mixed = 2 * (u[j] * u[k].conj())[:, None, None]
            total += mixed.real * (np.outer(a, a) - np.outer(b, b)) - mixed.imag * (np.outer(a, b) + np.outer(b, a))
        return total

    reads = np.array([SIGN * measured for _, measured, _ in variants])
    if terms == 2:  # every gate is diagonal
        phases = [(np.angle((after @ before)[1, 1] / (after @ before)[0, 0]), flag) for before, flag, after in variants]
        end = CutSide(lambda q, a: [call("p", [q], a[0]), Measure(q, enabled=a[1])], np.array(phases), reads)
    else:
        rows = [
            (*one_qubit(before, 0)[0].angles, flag, *one_qubit(after, 0)[0].angles) for before, flag, after in variants
        ]
        end = CutSide(
            lambda q, a: [call("u", [q], *a[:3]), Measure(q, enabled=a[3]), call("u", [q], *a[4:])],
            np.array(rows),
            reads,
        )
    return Decomposition((end, end), weights, _first_only(len(variants)))


@cache
def hadamard(terms: int) -> Decomposition:
    """A variant is a term for the ket and a term for the bra. Its setting is (ket, bra) for each partition gate."""
    ket, bra = np.divmod(np.arange(terms**2), terms)
    settings = np.array([side >> bit & 1 for bit in range(terms // 2) for side in (ket, bra)], float).T

    def weights(angles: Array) -> Array:
        alpha = term_weights(angles)
        diagonal: Array = (alpha[ket] * alpha[bra].conj()).T[:, :, None] * np.eye(terms**2)
        return diagonal

    end = CutSide(None, settings, np.full(terms**2, UNREAD))
    return Decomposition((end, end), weights, _first_only(terms**2))


def controlled_partition(ancilla: int, qubit: int, ket: Angle, bra: Angle) -> list[Operation]:
    """The ket's partition gate if the ancilla is 0, and the bra's if it is 1."""
    return [call("p", [qubit], -pi * ket), call("cp", [ancilla, qubit], -pi * (bra - ket))]
