"""Qiskit's PauliEvolutionGate, which stands for exp(−i t H) but whose definition is a Trotter formula.

The terms of H fall into groups, such that terms of different groups commute. A group of one term is a rotation, and a
narrow group is exponentiated exactly. If any group is too wide, the gate's own formula is taken, with a warning.
"""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from qknit.engine.arrays import Array

_SparseTerm = tuple[str, Sequence[int], complex]  # its letters, their qubits and its coefficient


class SparseRotation(NamedTuple):
    """exp(−i · angle · P / 2), for a product P of Paulis and projectors."""

    letters: str
    operands: Sequence[int]  # of the gate, one for each letter
    angle: Any  # a number, or an expression of Qiskit's parameters

    @property
    def has_projectors(self) -> bool:
        """Whether a letter is not a Pauli's."""
        return bool(set(self.letters) - set("IXYZ"))

    def as_circuit(self) -> QuantumCircuit:
        """Qiskit's own gates for it, on as many qubits as it has letters."""
        width = len(self.letters)
        term = SparseObservable.from_sparse_list([(self.letters, range(width), 1.0)], width)
        return PauliEvolutionGate(term, self.angle / 2).definition


class NarrowHamiltonian(NamedTuple):
    """A group of terms that do not all commute."""

    matrix: Array
    operands: list[int]  # of the gate; the first is the matrix's most significant bit


class EvolutionParts(NamedTuple):
    """The factors of an evolution. Its Hamiltonians commute with all the others."""

    rotations: list[SparseRotation]  # in time order
    hamiltonians: list[NarrowHamiltonian]


def parts_of(gate: PauliEvolutionGate, widest_matrix: int, place: str) -> EvolutionParts | None:
    """The gate as rotations and as Hamiltonians on at most ``widest_matrix`` qubits. Messages call it ``place``.

    None means that only the gate's definition says what its formula is.
    """
    operators = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    terms = [term for operator in operators for term in operator.to_sparse_list() if term[2]]
    groups = _noncommuting_groups(terms, gate.num_qubits)
    clashing = [group for group in groups if len(group) > 1]
    supports = [sorted({qubit for _, qubits, _ in group for qubit in qubits}) for group in clashing]

    widest = max(map(len, supports), default=0)
    if widest > widest_matrix:
        formula = gate.synthesis
        logging.getLogger("qknit").warning(
            "%s has terms that do not commute on %d qubits, which is over %d; it is approximated by its own formula, "
            "%s with reps=%s",
            place,
            widest,
            widest_matrix,
            type(formula).__name__,
            getattr(formula, "reps", "?"),
        )
        # A subclass, or a function of the user's for each term, may make other gates than the rotations it lists.
        if type(formula) not in (LieTrotter, SuzukiTrotter) or formula.atomic_evolution is not None:
            return None
        return EvolutionParts([SparseRotation(*step) for step in formula.expand(gate)], [])

    lone_terms = [group[0] for group in groups if len(group) == 1]
    rotations = [SparseRotation(letters, qubits, 2 * weight.real * gate.time) for letters, qubits, weight in lone_terms]
    hamiltonians = [_as_matrix(group, support) for group, support in zip(clashing, supports, strict=True)]
    return EvolutionParts(rotations, hamiltonians)


def _noncommuting_groups(terms: list[_SparseTerm], qubits: int) -> list[list[_SparseTerm]]:
    """Two terms commute if their bases differ on an even number of qubits, none of which has a projector."""
    entries = [(row, qubit, letter) for row, term in enumerate(terms) for letter, qubit in zip(*term[:2], strict=True)]

    def overlaps(left_letters: str, right_letters: str) -> csr_array:
        """For each pair of terms, on how many qubits the first has one of these letters and the second one of those."""
        tables = []
        for letters in (left_letters, right_letters):
            places = np.array([(row, qubit) for row, qubit, letter in entries if letter in letters], int).reshape(-1, 2)
            tables.append(csr_array((np.ones(len(places), int), tuple(places.T)), shape=(len(terms), qubits)))
        return tables[0] @ tables[1].T

    if not terms:
        return []
    clashes = overlaps("X", "YZ") + overlaps("Y", "ZX") + overlaps("Z", "XY")
    clashes.data %= 2
    # Qiskit's letters for the projectors onto the eigenstates of X are + and -, of Y r and l, and of Z 0 and 1.
    clashes = clashes + overlaps("+-", "YrlZ01") + overlaps("rl", "Z01X+-") + overlaps("01", "X+-Yrl")
    clashes.eliminate_zeros()

    group_count, group_of_term = connected_components(clashes, directed=False)
    groups: list[list[_SparseTerm]] = [[] for _ in range(group_count)]
    for term, group in zip(terms, group_of_term, strict=True):
        groups[group].append(term)
    return groups


def _as_matrix(terms: list[_SparseTerm], support: list[int]) -> NarrowHamiltonian:
    narrow = [(letters, [support.index(qubit) for qubit in qubits], weight) for letters, qubits, weight in terms]
    operator = SparsePauliOp.from_sparse_observable(SparseObservable.from_sparse_list(narrow, len(support)))
    return NarrowHamiltonian(operator.to_matrix(), support[::-1])  # Qiskit's first qubit is the least significant
