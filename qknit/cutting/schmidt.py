"""A gate as tensors: whole, or split into one tensor for each side of a cut.

The operator Schmidt decomposition of a gate with two sides is

    U = Σᵣ Aᵣ ⊗ Bᵣ

The index r becomes a *bond* between two tensors, and its size is the gate's Schmidt rank: 2 for a cz, and at most 4
for any two-qubit gate. With more sides the tensors form a chain, with a bond between each two neighbours.

A gate with symbolic angles is linear in the cosine and sine of each. Its tensor has a Fourier leg for each angle, which
the network contracts with those values. So the tensors here are constants, and are split only once.
"""

from functools import lru_cache
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.matrices import NEGLIGIBLE, PAULIS, diagonal_operands, with_exact_zeros
from qknit.cutting.layout import GateSides
from qknit.engine.arrays import Array

# A leg is one of the four kinds below, and a number.
Leg: TypeAlias = tuple[str, int]

OUT = "out"  # the state of operand k after the gate
IN = "in"  # its state before; an operand on which the gate is diagonal has only its OUT leg
FOURIER = "fourier"  # the cosine, the sine and perhaps the constant, of angle k
BOND = "bond"  # the Schmidt index between tensor k and the next


class SideTensor(NamedTuple):
    """The tensor of one side of a gate, or of a whole gate."""

    values: Array  # with an axis for each leg
    legs: tuple[Leg, ...]
    operands: tuple[int, ...]  # the positions, among the gate's operands, of those that it acts on


def whole(matrix: Array, diagonal: tuple[bool, ...]) -> SideTensor:
    """A gate as one tensor.

    ``matrix`` has a Fourier axis in front for each symbolic angle. ``diagonal`` says for each operand whether the gate
    leaves its 0 and 1 unmixed.
    """
    operands = range(len(diagonal))
    fourier_legs = [(FOURIER, angle) for angle in range(matrix.ndim - 2)]
    row_legs = [(OUT, operand) for operand in operands]
    column_legs = [(OUT if diagonal[operand] else IN, operand) for operand in operands]
    leg_of_axis = fourier_legs + row_legs + column_legs
    legs = tuple(dict.fromkeys(leg_of_axis))

    values = matrix.reshape(matrix.shape[:-2] + (2, 2) * len(operands))
    if any(diagonal):  # einsum takes the diagonal of two axes that have the same label
        values = np.einsum(values, [legs.index(leg) for leg in leg_of_axis], range(len(legs)))
    return SideTensor(values, legs, tuple(operands))


def split(gate: SideTensor, sides: GateSides) -> list[SideTensor]:
    """A whole gate as a chain of tensors, one for each side."""
    chain = _chain(gate, sides)
    if not any(kind == FOURIER for kind, _ in gate.legs):
        return chain
    # The Fourier legs stay on the last tensor, so the rank can depend on which end of the chain that is.
    reversed_chain = _chain(gate, sides[::-1])
    return min(chain, reversed_chain, key=rank)


def rank(tensors: list[SideTensor]) -> int:
    """The number of product terms in which the tensors sum to their gate."""
    bond_sizes = {}
    for tensor in tensors:
        for (kind, number), size in zip(tensor.legs, tensor.values.shape, strict=True):
            if kind == BOND:
                bond_sizes[number] = size
    return prod(bond_sizes.values())


def is_wide_rotation(gate: Gate) -> bool:
    """Whether it is a rotation about three or more Paulis."""
    return len(gate.axis) > 2


@lru_cache(maxsize=1024)
def rotation_sides(gate: Gate) -> list[SideTensor]:
    """One tensor for each operand, all on one bond of size two, from cos(θ/2) I − i sin(θ/2) P₁ ⊗ … ⊗ Pₙ.

    The gate's matrix is never formed, so it may have any width.
    """
    bond = (BOND, 0)
    tensors = []
    for operand, letter in enumerate(gate.axis):
        # `whole` takes the axis of the two terms for a Fourier leg, and the operand for number 0. Both are renamed.
        two_terms = whole(np.array([PAULIS["I"], PAULIS[letter]]), (letter == "Z",))
        legs = [(kind, operand) for kind, _ in two_terms.legs[1:]]
        tensors.append(SideTensor(two_terms.values, (bond, *legs), (operand,)))

    # The first tensor also turns the cosine and the sine into the weights of the two terms.
    first = tensors[0]
    weighted = np.einsum("fb,b...->fb...", np.diag([1, -1j]), first.values)
    tensors[0] = SideTensor(weighted, ((FOURIER, 0), *first.legs), first.operands)
    return tensors


def is_multi_controlled(gate: Gate) -> bool:
    """Whether it is an X or a Z with two or more controls."""
    return gate.controls > 1 and gate.base in (GATES["x"], GATES["z"])


@lru_cache(maxsize=256)
def multi_controlled_sides(gate: Gate) -> list[SideTensor]:
    """One tensor for each operand, all on one bond of size two, from I + P1 ⊗ … ⊗ P1 ⊗ (U − I).

    The gate's matrix is never formed, so it may have any width.
    """
    assert gate.base is not None
    bond = (BOND, 0)
    control_values = np.array([[1.0, 1.0], [0.0, 1.0]])  # the diagonals of I and of P1
    tensors = [SideTensor(control_values, (bond, (OUT, control)), (control,)) for control in range(gate.controls)]

    # `whole` takes the axis of the two terms for a Fourier leg, and the target for operand 0. Both are renamed.
    target = gate.controls
    identity = np.eye(2)
    two_terms = whole(np.array([identity, gate.base.matrix() - identity]), gate.base.diagonal)
    target_legs = [(kind, target) for kind, _ in two_terms.legs[1:]]
    tensors.append(SideTensor(two_terms.values, (bond, *target_legs), (target,)))
    return tensors


def cut_sides(operation: Operation, sides: GateSides) -> list[SideTensor]:
    """The tensors of a cut gate."""
    if is_multi_controlled(operation.gate):
        return multi_controlled_sides(operation.gate)
    if is_wide_rotation(operation.gate):
        return rotation_sides(operation.gate)
    if operation.symbolic:
        return _split_at_any_angles(operation.gate, sides)
    return _split_at_angles(operation.gate, operation.angles, sides)


@lru_cache(maxsize=256)
def _split_at_any_angles(gate: Gate, sides: GateSides) -> list[SideTensor]:
    return split(whole(gate.fourier_coefficients, gate.diagonal), sides)


@lru_cache(maxsize=1024)
def _split_at_angles(gate: Gate, angles: tuple[float, ...], sides: GateSides) -> list[SideTensor]:
    """Known angles may give a lower rank, or more diagonal operands, than the gate has in general."""
    matrix = gate.matrix(*angles)
    return split(whole(matrix, diagonal_operands(matrix)), sides)


def _chain(gate: SideTensor, sides: GateSides) -> list[SideTensor]:
    """Split off one side after another. What is left at the end is the last side's tensor."""
    tensors = []
    rest = gate
    for number, side in enumerate(sides[:-1]):
        side_axes = [axis for axis, leg in enumerate(rest.legs) if _goes_with(side, leg)]
        other_axes = [axis for axis in range(len(rest.legs)) if axis not in side_axes]
        values = rest.values.transpose(side_axes + other_axes)
        side_shape = values.shape[: len(side_axes)]
        other_shape = values.shape[len(side_axes) :]
        left, right = _factorised(values.reshape(prod(side_shape), -1))

        bond = (BOND, number)
        side_legs = [rest.legs[axis] for axis in side_axes]
        other_legs = [rest.legs[axis] for axis in other_axes]
        tensors.append(SideTensor(left.reshape(*side_shape, -1), (*side_legs, bond), side))
        rest = SideTensor(right.reshape(-1, *other_shape), (bond, *other_legs), sides[-1])
    return [*tensors, rest]


def _goes_with(side: tuple[int, ...], leg: Leg) -> bool:
    """The side that is split off takes its operands' legs, and the bond to the side before it."""
    kind, number = leg
    if kind in (OUT, IN):
        return number in side
    return kind == BOND


def _factorised(matrix: Array) -> tuple[Array, Array]:
    """Two matrices whose product is this one, with the least inner dimension."""
    real_if_possible = matrix if matrix.imag.any() else matrix.real
    left, singular_values, right = np.linalg.svd(real_if_possible, full_matrices=False)
    kept = int(np.count_nonzero(singular_values > NEGLIGIBLE * singular_values[0]))
    if kept == len(matrix):  # nothing to gain, so keep the entries exact
        return np.eye(kept), matrix
    return with_exact_zeros(left[:, :kept]), with_exact_zeros(singular_values[:kept, None] * right[:kept])
