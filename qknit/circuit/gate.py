"""`Gate`: all that is known about one kind of unitary. The built-in ones are listed in `gate_table`.

The matrix of a gate on n qubits with k angles is a short Fourier series in each angle:

    U(θ₁, …, θₖ) = Σ  C[j₁, …, jₖ] · b(θ₁)[j₁] ⋯ b(θₖ)[jₖ]        b(θ) = (cos fθ, sin fθ) or (cos fθ, sin fθ, 1)

A `FourierTerm` describes one angle's b. The coefficients C are constant, of shape (2 or 3, …, 2 or 3, 2ⁿ, 2ⁿ). So in a
tensor network a gate is C joined to a small real vector for each angle, and only those vectors change between runs.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from math import cos, pi, sin
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.circuit.matrices import NEGLIGIBLE, diagonal_operands, with_exact_zeros
from qknit.engine.arrays import Array

# What pickle stores for an object: a function that gives it back, and that function's arguments.
PickledAs: TypeAlias = tuple[Callable[..., object], tuple[object, ...]]


class FourierTerm(NamedTuple):
    """How a matrix depends on one angle θ: linearly in cos(fθ), sin(fθ) and perhaps 1."""

    frequency: float  # f
    has_constant: bool  # whether 1 is among the functions

    @property
    def size(self) -> int:
        """The number of functions."""
        return 3 if self.has_constant else 2

    def basis(self, angle: float) -> list[float]:
        """The functions' values at an angle: the vector b(θ)."""
        phase = self.frequency * angle
        if self.has_constant:
            return [cos(phase), sin(phase), 1.0]
        return [cos(phase), sin(phase)]


HALF_ANGLE = FourierTerm(0.5, has_constant=False)  # as in a rotation, cos(θ/2) − i sin(θ/2) P
FULL_ANGLE = FourierTerm(1.0, has_constant=True)  # as in a phase gate, diag(1, cos θ + i sin θ)


class GateStep(NamedTuple):
    """One built-in gate in the definition of another."""

    name: str  # in the gate table
    operands: tuple[int, ...]  # places among the operands of the gate that is defined
    angles: tuple[Angle, ...] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gate:
    """A kind of unitary, without the qubits and angles that an `Operation` gives it.

    Gates are compared by identity: a user's gate may have any name, so ask ``gate is GATES["x"]``.
    """

    name: str
    qubits: int  # how many operands it takes
    formula: Callable[..., Array]  # from the angles to the matrix
    meaning: str = ""  # a few words for the manual and for help()
    fourier_terms: tuple[FourierTerm, ...] = ()  # one for each angle
    # From the angles to the same unitary, phase included, as simpler gates in time order.
    definition: Callable[..., Sequence[GateStep]] | None = None
    # A controlled gate applies `base` to its last operands where its first `controls` operands are all 1.
    base: "Gate | None" = None
    controls: int = 0
    additive: bool = False  # whether applying it twice adds the angles
    axis: str = ""  # of a rotation exp(−iθ P / 2): the letters of P, one for each operand
    seed: int | None = None  # of a haar gate

    @property
    def angle_count(self) -> int:
        """How many angles it takes."""
        return len(self.fourier_terms)

    def matrix(self, *angles: float) -> Array:
        """The unitary, of shape (2ⁿ, 2ⁿ). The first operand is the most significant bit."""
        if angles:
            return self.formula(*angles)
        return self._constant_matrix

    @cached_property
    def _constant_matrix(self) -> Array:
        matrix = np.array(self.formula(), complex)
        matrix.flags.writeable = False  # every use of the gate shares it
        return matrix

    @cached_property
    def is_unitary(self) -> bool:
        """Whether it is, to single precision. Only a matrix from another library can fail."""
        if self.fourier_terms or self.definition is not None or self.seed is not None:
            return True
        if self.base is not None:
            return self.base.is_unitary
        matrix = self.matrix()
        return bool(np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max() < 1e-6)

    @cached_property
    def fourier_coefficients(self) -> Array:
        """The tensor C: an axis for each angle's functions, and then the matrix's two. Without angles, the matrix."""
        # Sample the matrix a quarter of a period apart in each angle, and solve for the coefficients axis by axis.
        samples = []
        for term in self.fourier_terms:
            samples.append([quarter * pi / 2 / term.frequency for quarter in range(term.size)])
        matrices = np.array([self.matrix(*angles) for angles in product(*samples)], complex)
        coefficients = matrices.reshape(*map(len, samples), *matrices.shape[1:])

        for axis, term in enumerate(self.fourier_terms):
            inverse = np.linalg.inv([term.basis(angle) for angle in samples[axis]])
            coefficients = np.moveaxis(np.tensordot(inverse, coefficients, (1, axis)), 0, axis)
        return with_exact_zeros(coefficients)

    @cached_property
    def diagonal(self) -> tuple[bool, ...]:
        """For each operand, whether the gate leaves its 0 and 1 unmixed at every angle."""
        if self.base is not None:  # the matrix may be too large to form
            return (True,) * self.controls + self.base.diagonal
        if self.axis:  # likewise
            return tuple(letter == "Z" for letter in self.axis)
        dimension = 2**self.qubits
        magnitudes = np.abs(self.fourier_coefficients).reshape(-1, dimension, dimension)
        return diagonal_operands(magnitudes.max(axis=0))

    def __reduce__(self) -> PickledAs:
        """A user's gate is pickled as its matrix. The built-in ones are looked up again; see `gate_table`."""
        return matrix_gate, (self.name, self.matrix())

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it is immutable, and a copy would count as another gate

    def __repr__(self) -> str:
        return f"<Gate {self.name}>"


def matrix_gate(name: str, matrix: Array) -> Gate:
    """A new gate without angles. The caller vouches that the matrix is unitary."""
    return Gate(name=name, qubits=len(matrix).bit_length() - 1, formula=lambda: matrix)


def foreign_matrix_gate(name: str, matrix: Array) -> Gate:
    """Likewise for a matrix from another library, which may not have checked it. Warns if it is not unitary."""
    gate = matrix_gate(name, matrix)
    if not gate.is_unitary:
        logging.getLogger("qknit").warning(
            "the matrix of '%s' is not unitary; light cones, cuts and samples assume that it is, and may be wrong", name
        )
    return gate


class Frequencies(NamedTuple):
    """The frequencies ω, 2ω, …, Rω with which an expectation value can depend on one angle of a gate."""

    base: float  # ω
    multiples: int  # R


@cache
def frequencies(gate: Gate, angle_index: int) -> Frequencies:
    """The frequencies of ⟨U† O U⟩ in one of the gate's angles. They are the differences between those of U itself."""
    if gate.axis:  # the matrix may be too large to form
        return Frequencies(1.0, 1)
    term = gate.fourier_terms[angle_index]
    coefficients = np.moveaxis(gate.fourier_coefficients, angle_index, 0)
    cosine = coefficients[0]
    sine = coefficients[1]

    # Up to a factor, the part of U that goes with each power of exp(ifθ).
    part_of_power = {1: cosine - 1j * sine, -1: cosine + 1j * sine}
    if term.has_constant:
        part_of_power[0] = coefficients[2]
    powers = [power for power, part in part_of_power.items() if np.abs(part).max() > NEGLIGIBLE]

    multiples = len(powers) - 1
    highest = term.frequency * (max(powers) - min(powers))
    return Frequencies(highest / max(1, multiples), multiples)
