"""Tensor networks that are not circuits of qknit's, as einsums: each tensor's legs, the output's, and their sizes."""

from itertools import count, product
from typing import NamedTuple

import cotengra
import numpy as np


class Einsum(NamedTuple):
    inputs: list[tuple[int, ...]]
    output: tuple[int, ...]
    sizes: dict[int, int]


def _numbered(inputs, output, sizes) -> Einsum:
    number_of = {leg: number for number, leg in enumerate(sizes)}
    return Einsum(
        inputs=[tuple(number_of[leg] for leg in legs) for legs in inputs],
        output=tuple(number_of[leg] for leg in output),
        sizes={number_of[leg]: int(size) for leg, size in sizes.items()},
    )


def regular_graph(tensors: int = 200, seed: int = 0) -> Einsum:
    inputs, output, _, sizes = cotengra.utils.randreg_equation(tensors, 3, d_min=2, d_max=2, seed=seed)
    return _numbered(inputs, output, sizes)


def lattice(*sides: int) -> Einsum:
    inputs, output, _, sizes = cotengra.utils.lattice_equation(sides, d_min=2, d_max=2)
    return _numbered(inputs, output, sizes)


def fourier_transform(qubits: int = 27) -> Einsum:
    """The whole output state. A controlled phase is diagonal, so it sits on its two qubits' legs."""
    new_legs = count()
    legs = [next(new_legs) for _ in range(qubits)]
    inputs = [(leg,) for leg in legs]
    for qubit in range(qubits):
        after_hadamard = next(new_legs)
        inputs.append((legs[qubit], after_hadamard))
        legs[qubit] = after_hadamard
        inputs += [(after_hadamard, legs[later]) for later in range(qubit + 1, qubits)]
    return Einsum(inputs, tuple(legs), dict.fromkeys(range(next(new_legs)), 2))


def bayesian_network(side: int = 16, seed: int = 0) -> Einsum:
    """Variables of 2 to 4 states on a square, each with a table given up to three earlier ones nearby."""
    generator = np.random.default_rng(seed)
    inputs = []
    for row, column in product(range(side), repeat=2):
        nearby = product(range(max(0, row - 2), row + 1), range(max(0, column - 2), min(side, column + 3)))
        earlier = [side * r + c for r, c in nearby if (r, c) < (row, column)]
        parents = generator.permutation(earlier)[: generator.integers(1, 4)]
        inputs.append((side * row + column, *map(int, parents)))
    return Einsum(inputs, (), dict(enumerate(generator.integers(2, 5, side * side).tolist())))
