"""A gate as tensors: whole, or split into sides that are joined by its Schmidt index."""

from functools import lru_cache
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.gates import GATES, NEGLIGIBLE, Gate, diagonal_operands, without_dust
from qknit.circuit.instructions import Operation
from qknit.cutting.layout import GateSides
from qknit.engine.arrays import Array

# ("out", k) and ("in", k) belong to operand k, and a diagonal operand has only "out". ("wave", k) is to be
# contracted with the wave of angle k. ("bond", k) joins sides.
Leg: TypeAlias = tuple[str, int]


class Side(NamedTuple):
    values: Array
    legs: tuple[Leg, ...]
    operands: tuple[int, ...]


def whole(core: Array, diagonal: tuple[bool, ...]) -> Side:
    """``core`` is a matrix, with an axis in front for each symbolic angle."""
    count = len(diagonal)
    waves = [("wave", k) for k in range(core.ndim - 2)]
    outs = [("out", k) for k in range(count)]
    ins = [("out" if diagonal[k] else "in", k) for k in range(count)]
    legs = tuple(dict.fromkeys(waves + outs + ins))
    values = core.reshape(core.shape[:-2] + (2,) * 2 * count)
    if any(diagonal):
        values = np.einsum(values, [legs.index(leg) for leg in waves + outs + ins], range(len(legs)))
    return Side(values, legs, tuple(range(count)))


def split(side: Side, parts: GateSides) -> list[Side]:
    """A chain of tensors. Only the last depends on the angles, so they stay symbolic."""
    symbolic = any(kind == "wave" for kind, _ in side.legs)
    chains = [_chain(side, order) for order in ((parts, parts[::-1]) if symbolic else (parts,))]
    return min(chains, key=rank)


def rank(sides: list[Side]) -> int:
    """The number of product terms in which the sides sum to their gate."""
    bonds = {leg: size for side in sides for leg, size in zip(side.legs, side.values.shape, strict=True)}
    return prod(size for (kind, _), size in bonds.items() if kind == "bond")


def is_multi_controlled(gate: Gate) -> bool:
    return gate.controls > 1 and gate.base in (GATES["x"], GATES["z"])


@lru_cache(maxsize=256)
def multi_controlled_sides(gate: Gate) -> list[Side]:
    """I + P1 ⊗ … ⊗ P1 ⊗ (U − I): one tensor per operand, all on one bond of two, at any width."""
    assert gate.base is not None
    control = np.array([[1.0, 1.0], [0.0, 1.0]])
    target = whole(np.array([np.eye(2), gate.base.matrix() - np.eye(2)]), gate.base.diagonal)
    legs = (("bond", 0), *((kind, gate.controls) for kind, _ in target.legs[1:]))
    controls = [Side(control, (("bond", 0), ("out", k)), (k,)) for k in range(gate.controls)]
    return [*controls, Side(target.values, legs, (gate.controls,))]


def cut_sides(operation: Operation, parts: GateSides) -> list[Side]:
    """The tensors of a cut gate."""
    if is_multi_controlled(operation.gate):
        return multi_controlled_sides(operation.gate)
    return _cut_sides(operation.gate, None if operation.symbolic else operation.angles, parts)


@lru_cache(maxsize=1024)
def _cut_sides(gate: Gate, angles: tuple[float, ...] | None, parts: GateSides) -> list[Side]:
    if angles is None:
        return split(whole(gate.core, gate.diagonal), parts)
    return split(whole(gate.matrix(*angles), diagonal_operands(gate.matrix(*angles))), parts)


def _chain(rest: Side, parts: GateSides) -> list[Side]:
    sides = []
    for number, part in enumerate(parts[:-1]):
        mine = [at for at, (kind, k) in enumerate(rest.legs) if kind == "bond" or (kind != "wave" and k in part)]
        others = [at for at in range(len(rest.legs)) if at not in mine]
        values = rest.values.transpose(mine + others)
        left, right = _factorised(values.reshape(prod(values.shape[: len(mine)]), -1))
        bond = ("bond", number)
        sides.append(Side(left.reshape(*values.shape[: len(mine)], -1), (*(rest.legs[at] for at in mine), bond), part))
        rest = Side(right.reshape(-1, *values.shape[len(mine) :]), (bond, *(rest.legs[at] for at in others)), parts[-1])
    return [*sides, rest]


def _factorised(matrix: Array) -> tuple[Array, Array]:
    left, weights, right = np.linalg.svd(matrix if matrix.imag.any() else matrix.real, full_matrices=False)
    kept = int(np.count_nonzero(weights > NEGLIGIBLE * weights[0]))
    if kept == len(matrix):  # nothing to gain, so keep the entries exact
        return np.eye(kept), matrix
    return without_dust(left[:, :kept]), without_dust(weights[:kept, None] * right[:kept])
