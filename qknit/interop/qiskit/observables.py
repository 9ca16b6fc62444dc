"""Qiskit's operators as observables. Qiskit's qubit k is qubit k, so in its labels qubit 0 is rightmost."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import Operator, Pauli, PauliList, SparseObservable, SparsePauliOp

from qknit.circuit.factors import MatrixFactor
from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS
from qknit.circuit.observables import Observable
from qknit.errors import InputError
from qknit.formats.observables import HostOperator
from qknit.formats.pauli_sums import real_coefficient

# The Paulis, and the projectors onto the eigenstates of Z, X and Y.
_FACTOR_OF_LETTER = {letter: letter for letter in "IXYZ"} | {letter: f"P{letter}" for letter in "01+-rl"}


def host_operator(operator: Any) -> HostOperator | list[HostOperator]:
    """What `qknit.run` makes of ``observe=operator``. A PauliList is several observables."""
    if isinstance(operator, PauliList):
        return [_from_sum(SparsePauliOp(pauli)) for pauli in operator]
    if isinstance(operator, Pauli):
        return _from_sum(SparsePauliOp(operator))
    if isinstance(operator, SparsePauliOp | SparseObservable):
        return _from_sum(operator)
    if isinstance(operator, Operator):
        return _from_matrix(operator)
    raise InputError(f"a {type(operator).__name__} is not an observable; give a SparsePauliOp or a SparseObservable.")


def observable_of_labels(coefficient_of_label: Mapping[str, float]) -> Observable:
    """A sum of labels, such as ``{"XI+": 0.5}``, which is how an estimator's pub holds it."""
    terms = []
    for label, coefficient in coefficient_of_label.items():
        terms.append((label, range(len(label))[::-1], complex(coefficient)))
    return _observable(terms)


def _from_sum(operator: SparsePauliOp | SparseObservable) -> HostOperator:
    if isinstance(operator, SparsePauliOp) and operator.parameters:
        raise InputError("the operator's coefficients have parameters. Give them values with assign_parameters.")
    return HostOperator(_observable(operator.to_sparse_list()), operator.num_qubits)


def _observable(sparse_terms: Iterable[tuple[str, Sequence[int], complex]]) -> Observable:
    """From (letters, their qubits, coefficient). Equal terms are added first, as imaginary parts may cancel."""
    coefficients: dict[tuple[tuple[int, str], ...], complex] = {}
    for letters, qubits, coefficient in sparse_terms:
        factors = tuple(sorted(zip(map(int, qubits), letters, strict=True)))
        coefficients[factors] = coefficients.get(factors, 0) + complex(coefficient)

    terms = []
    for factors, coefficient in coefficients.items():
        text = " ".join(f"{letter}{qubit}" for qubit, letter in factors if letter != "I")
        named_factors = [(qubit, _FACTOR_OF_LETTER[letter]) for qubit, letter in factors]
        terms.append((real_coefficient(coefficient, text or "I"), named_factors))
    return Observable.from_terms(terms)


def _from_matrix(operator: Operator) -> HostOperator:
    qubits = operator.num_qubits
    if qubits is None or qubits > LARGEST_MATRIX_QUBITS:
        raise InputError(f"an Operator must be on at most {LARGEST_MATRIX_QUBITS} qubits; give a SparsePauliOp.")
    if not np.allclose(operator.data, operator.data.conj().T, rtol=0, atol=1e-10):
        raise InputError("the Operator is not Hermitian, so it has no expectation value.")
    # The first qubit is the least significant bit of a matrix in Qiskit, and the most significant in qknit.
    factor = MatrixFactor.of(operator.data, range(qubits)[::-1])
    return HostOperator(Observable.from_terms([(1.0, [(qubit, factor) for qubit in range(qubits)])]), qubits)
