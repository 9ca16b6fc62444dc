"""Folds a gate into the starting state, on those operands where it makes no entanglement.

Let operand k of the gate U be in a known state |a⟩, unentangled with all else. If

    U (|a⟩ₖ ⊗ |ψ⟩) = |b⟩ₖ ⊗ V |ψ⟩        for every state |ψ⟩ of the other operands,

then the qubit may as well start in |b⟩, and only the smaller gate V is left. So a cx whose control is |1⟩ becomes an x,
and a circuit that never leaves the product states vanishes altogether.

States have shape (2,). In a matrix the first operand is the most significant bit.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from qknit.circuit.matrices import NEGLIGIBLE
from qknit.engine.arrays import Array


class Folded(NamedTuple):
    """What folding leaves. It is shared between equal gates, and must not be changed."""

    matrix: Array  # V, on the operands that were not folded; of shape (1, 1), a phase, if all were
    states: Mapping[int, Array]  # |b⟩ of each operand that was folded, by its place among the operands


class _Factors(NamedTuple):
    """A tensor as the state of one qubit times the rest."""

    state: Array  # (2,), of length 1
    rest: Array  # flat


def fold(matrix: Array, states: Sequence[Array | None]) -> Folded:
    """Fold as many operands as can be. ``states`` has each operand's state, or None if it may be entangled."""
    # Circuits repeat a few gates on a few states, so the results are cached, which takes bytes and not arrays.
    state_bytes = tuple([None if state is None else state.tobytes() for state in states])
    return _fold_bytes(np.asarray(matrix, complex).tobytes(), state_bytes)


@lru_cache(maxsize=4096)
def _fold_bytes(matrix_bytes: bytes, state_bytes: tuple[bytes | None, ...]) -> Folded:
    matrix = np.frombuffer(matrix_bytes, complex).reshape(2 ** len(state_bytes), -1)
    known = {operand: np.frombuffer(state, complex) for operand, state in enumerate(state_bytes) if state}
    operands = list(range(len(state_bytes)))  # those that the matrix still acts on
    new_states: dict[int, Array] = {}

    # Folding one operand can make another foldable, so the search starts again after each.
    while found := _fold_one(matrix, operands, known):
        operand, factors = found
        new_states[operand] = factors.state
        matrix = factors.rest.reshape(len(matrix) // 2, -1)
        operands.remove(operand)

    # A swap takes a product state to a product state, although neither of its operands can be folded alone.
    if operands and all(operand in known for operand in operands):
        whole = _fold_all(matrix, operands, known)
        if whole is not None:
            return Folded(whole.matrix, {**new_states, **whole.states})
    return Folded(matrix, new_states)


def _fold_one(matrix: Array, operands: Sequence[int], known: Mapping[int, Array]) -> tuple[int, _Factors] | None:
    """The first operand that can be folded, with its |b⟩ and the entries of V."""
    for place, operand in enumerate(operands):
        if operand not in known:
            continue
        # Apply the matrix to |a⟩ on this operand's input axis, and try to factor out its output axis.
        applied = known[operand] @ matrix.reshape(len(matrix) * 2**place, 2, -1)
        factors = _factor_out(applied.reshape(2**place, 2, -1))
        if factors is not None:
            return operand, factors
    return None


def _fold_all(matrix: Array, operands: Sequence[int], known: Mapping[int, Array]) -> Folded | None:
    """Apply the matrix to the states of all its operands, if the result is a product state."""
    vector = matrix
    for operand in reversed(operands):
        vector = vector.reshape(-1, 2) @ known[operand]

    new_states = {}
    for operand in operands:
        factors = _factor_out(vector.reshape(1, 2, -1))
        if factors is None:
            return None
        new_states[operand] = factors.state
        vector = factors.rest
    return Folded(vector.reshape(1, 1), new_states)


def _factor_out(tensor: Array) -> _Factors | None:
    """A tensor of shape (m, 2, n) as a state on its middle axis times the rest, if it is such a product.

    It is one if its two halves are parallel.
    """
    on_zero = tensor[:, 0].ravel()
    on_one = tensor[:, 1].ravel()
    weight_of_zero = float(np.vdot(on_zero, on_zero).real)
    weight_of_one = float(np.vdot(on_one, on_one).real)

    # Dividing by the larger half is the stable way round.
    if weight_of_one > weight_of_zero:
        larger = on_one
        smaller = on_zero
        ratio = np.vdot(larger, smaller) / weight_of_one
        state = [ratio, 1]
    else:
        larger = on_zero
        smaller = on_one
        ratio = np.vdot(larger, smaller) / weight_of_zero
        state = [1, ratio]

    if np.abs(smaller - ratio * larger).max() > NEGLIGIBLE:
        return None
    length = sqrt(1 + abs(ratio) ** 2)
    return _Factors(np.array(state, complex) / length, larger * length)
