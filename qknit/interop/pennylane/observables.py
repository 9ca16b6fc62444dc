"""PennyLane's observables as qknit's. Sums and products are taken apart, so that nothing is expanded exponentially."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord

from qknit.circuit.factors import MatrixFactor
from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS
from qknit.circuit.observables import Observable
from qknit.engine.arrays import Array
from qknit.errors import InputError, LimitError
from qknit.formats.observables import HostOperator
from qknit.formats.reading.term_sums import add_term_sums, multiply_term_sums
from qknit.formats.reading.values import Term, TermSum
from qknit.interop.pennylane.sparse_matrices import has_few_entries, paulis_of_entries, products_of_entries

_HERMITIAN_TOLERANCE = 1e-10  # of a coefficient's imaginary part
_ROUNDING = 1e-13
_FEW_TERMS = 64  # a product that PennyLane has multiplied out to no more than these is taken as it is


class _NotHermitian(Exception):
    """A part of an observable is not, though the whole may be."""


def read_observable(observable: Operator, qubit_of_wire: Mapping[Hashable, int]) -> Observable:
    """An observable as a sum of products of Paulis, projectors and small matrices."""
    try:
        try:
            return _by_parts(observable, qubit_of_wire).to_observable()
        except _NotHermitian:
            return _from_paulis(pauli_sum(observable), qubit_of_wire).to_observable()
    except _NotHermitian:
        raise InputError(f"{observable} is not Hermitian, so it has no expectation value.") from None


def host_operator(operator: Operator | PauliSentence | PauliWord) -> HostOperator:
    """What `qknit.run` makes of ``observe=operator``. Wire k is qubit k."""
    if isinstance(operator, PauliSentence | PauliWord):
        operator = operator.operation()
    for wire in operator.wires:
        if not isinstance(wire, Integral) or int(wire) < 0:
            raise InputError(f"the operator has the wire {wire!r}, but wires must be the numbers of qubits.")
    return HostOperator(read_observable(operator, {wire: int(wire) for wire in operator.wires}), qubits=None)


def moments_of(measurement: MeasurementProcess) -> list[Operator]:
    """The observables whose expectation values make up an exact measurement: O for a mean, O and O² for a variance."""
    if isinstance(measurement, ProbabilityMP):
        return []
    observable = measurement.obs
    if observable is None:  # it is given by its eigenvalues in the computational basis
        observable = qml.Hermitian(np.diag(measurement.eigvals()), measurement.wires)
    if isinstance(measurement, ExpectationMP):
        return [observable]
    return [observable, qml.prod(observable, observable)]


def unwrapped(value: Any) -> Any:
    """A number or an array of autograd, torch or JAX as plain Python or NumPy."""
    return qml.math.unwrap([value])[0]


# Part by part


def _by_parts(observable: Operator, qubit_of_wire: Mapping[Hashable, int]) -> TermSum:
    is_product = isinstance(observable, qml.ops.Prod | qml.Projector)
    paulis = observable.pauli_rep
    if paulis is not None and (not is_product or len(paulis) <= _FEW_TERMS):
        return _from_paulis(paulis, qubit_of_wire)
    if isinstance(observable, qml.ops.SProd):
        scalar = TermSum([Term(_real(observable.scalar), {})])
        return multiply_term_sums(scalar, _by_parts(observable.base, qubit_of_wire))
    if isinstance(observable, qml.ops.Sum):
        return add_term_sums([_by_parts(summand, qubit_of_wire) for summand in observable.operands])
    if is_product:
        groups = _on_separate_wires(list(_multiplicands(observable)))
        return reduce(multiply_term_sums, [_product_of(group, qubit_of_wire) for group in groups])
    if isinstance(observable, qml.SparseHamiltonian):
        matrix = observable.sparse_matrix()
        if not has_few_entries(matrix):
            return _from_paulis(pauli_sum(observable), qubit_of_wire)
        products = products_of_entries(matrix, list(observable.wires))
        return add_term_sums([_by_parts(product, qubit_of_wire) for product in products])
    return _as_matrix(observable, qubit_of_wire)


def _product_of(operators: list[Operator], qubit_of_wire: Mapping[Hashable, int]) -> TermSum:
    """Of operators whose wires overlap."""
    first = operators[0]
    if len(operators) == 1 and _projects_onto_bits(first):
        return TermSum([Term(1.0, {qubit_of_wire[first.wires[0]]: f"P{int(first.data[0][0])}"})])
    if len(operators) == 1 and not isinstance(first, qml.Projector):
        return _by_parts(first, qubit_of_wire)
    product = qml.prod(*operators)
    if product.pauli_rep is None and len(product.wires) <= LARGEST_MATRIX_QUBITS:
        return _as_matrix(product, qubit_of_wire)
    return _from_paulis(pauli_sum(product), qubit_of_wire)


def _multiplicands(operator: Operator) -> Iterator[Operator]:
    """A product's operators in order, with each projector split into as many as it can be."""
    if isinstance(operator, qml.ops.Prod):
        for operand in operator.operands:
            yield from _multiplicands(operand)
    elif _projects_onto_bits(operator):
        yield from (qml.Projector([bit], [wire]) for bit, wire in zip(operator.data[0], operator.wires, strict=True))
    elif isinstance(operator, qml.Projector):
        yield from _unentangled_projectors(np.array(unwrapped(operator.data[0]), complex), list(operator.wires))
    else:
        yield operator


def _unentangled_projectors(state: Array, wires: list[Hashable]) -> Iterator[Operator]:
    """The projector onto a state, split wherever the first wires are not entangled with the rest."""
    width = 1
    while width < min(len(wires), LARGEST_MATRIX_QUBITS + 1):
        table = state.reshape(2**width, -1)
        column = table[:, np.abs(table).max(axis=0).argmax()]
        first_part = column / (np.linalg.norm(column) or 1)
        rest = first_part.conj() @ table
        if np.linalg.norm(table - np.outer(first_part, rest)) > _ROUNDING * len(wires):
            width += 1
            continue
        yield qml.Hermitian(np.outer(first_part, first_part.conj()), wires[:width])
        state = rest
        wires = wires[width:]
        width = 1
    _check_width(wires, "the projector's state is entangled over")
    yield qml.Hermitian(np.outer(state, state.conj()), wires)


def _on_separate_wires(operators: list[Operator]) -> list[list[Operator]]:
    """The operators in groups that share no wires. Each group keeps their order."""
    places_by_group: list[list[int]] = []
    for place, operator in enumerate(operators):
        its_group = [place]
        other_groups = []
        for places in places_by_group:
            if any(wire in operators[earlier].wires for earlier in places for wire in operator.wires):
                its_group += places
            else:
                other_groups.append(places)
        places_by_group = [*other_groups, sorted(its_group)]
    return [[operators[place] for place in places] for places in places_by_group]


def _projects_onto_bits(observable: Operator) -> bool:
    """A Projector may be given a bit for each wire, or a whole state vector."""
    return isinstance(observable, qml.Projector) and len(observable.data[0]) == len(observable.wires)


def _as_matrix(observable: Operator, qubit_of_wire: Mapping[Hashable, int]) -> TermSum:
    matrix = dense_matrix(observable)
    if not np.allclose(matrix, matrix.conj().T, rtol=0, atol=_HERMITIAN_TOLERANCE * max(1, np.abs(matrix).max())):
        raise _NotHermitian
    qubits = [qubit_of_wire[wire] for wire in observable.wires]
    return TermSum([Term(1.0, dict.fromkeys(qubits, MatrixFactor.of(matrix, qubits)))])


def dense_matrix(observable: Operator) -> Array:
    """The matrix of an observable that is narrow enough to have one."""
    if not isinstance(observable, qml.Hermitian):  # whose matrix exists already
        _check_width(observable.wires, f"{observable.name} is known only as a matrix on")
    if not observable.has_matrix and observable.has_sparse_matrix:
        return np.array(observable.sparse_matrix().toarray(), complex)
    return np.array(unwrapped(qml.matrix(observable)), complex)


def _check_width(wires: Sequence[Hashable], fault: str) -> None:
    if len(wires) > LARGEST_MATRIX_QUBITS:
        raise LimitError(
            f"{fault} {len(wires)} wires, over the limit of {LARGEST_MATRIX_QUBITS}. "
            "Change the basis by gates in the circuit, and measure Paulis or a projector onto bits."
        )


# In Paulis


def _from_paulis(paulis: PauliSentence, qubit_of_wire: Mapping[Hashable, int]) -> TermSum:
    terms = []
    for word, coefficient in paulis.items():
        terms.append(Term(_real(coefficient), {qubit_of_wire[wire]: pauli for wire, pauli in word.items()}))
    return TermSum(terms)


def _real(coefficient: Any) -> float:
    number = complex(unwrapped(coefficient))
    if abs(number.imag) > _HERMITIAN_TOLERANCE * max(1, abs(number)):
        raise _NotHermitian
    return number.real


def pauli_sum(observable: Operator) -> PauliSentence:
    """The observable in Paulis, whose parts need not be Hermitian."""
    if observable.pauli_rep is not None:
        return observable.pauli_rep
    if isinstance(observable, qml.ops.SProd):
        return unwrapped(observable.scalar) * pauli_sum(observable.base)
    if isinstance(observable, qml.ops.Sum | qml.ops.Prod):
        result, *others = map(pauli_sum, observable.operands)
        for other in others:
            result = result + other if isinstance(observable, qml.ops.Sum) else result @ other
        return result
    if isinstance(observable, qml.SparseHamiltonian):
        entries = observable.sparse_matrix().tocoo()
        return paulis_of_entries(entries.row, entries.col, entries.data, observable.wires)
    matrix = dense_matrix(observable)
    rows, columns = np.nonzero(matrix)
    return paulis_of_entries(rows, columns, matrix[rows, columns], observable.wires)
