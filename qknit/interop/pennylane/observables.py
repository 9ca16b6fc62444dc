"""PennyLane's observables as qknit's."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord

from qknit.circuit.observables import Observable
from qknit.errors import InputError
from qknit.formats.observables import HostOperator

_HERMITIAN_TOLERANCE = 1e-10  # of a coefficient's imaginary part


def read_observable(observable: Operator, qubit_of_wire: Mapping[Hashable, int]) -> Observable:
    """An observable as a sum of products of Paulis, or as one product of projectors."""
    if _projects_onto_bits(observable):
        factors = []
        for wire, bit in zip(observable.wires, observable.data[0], strict=True):
            factors.append((qubit_of_wire[wire], f"P{int(bit)}"))
        return Observable.from_terms([(1.0, factors)])

    terms = []
    for pauli_word, wrapped_coefficient in _pauli_sum(observable).items():
        coefficient = complex(unwrapped(wrapped_coefficient))
        if abs(coefficient.imag) > _HERMITIAN_TOLERANCE * max(1, abs(coefficient)):
            raise InputError(f"{observable} is not Hermitian, so it has no expectation value.")
        factors = [(qubit_of_wire[wire], pauli) for wire, pauli in pauli_word.items()]
        terms.append((coefficient.real, factors))
    return Observable.from_terms(terms)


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


def _projects_onto_bits(observable: Operator) -> bool:
    """A Projector may be given a bit for each wire, or a whole state vector."""
    return isinstance(observable, qml.Projector) and len(observable.data[0]) == len(observable.wires)


def _pauli_sum(observable: Operator) -> PauliSentence:
    """The observable in Paulis. Sums and products are taken apart first, so that no large matrix is formed."""
    if observable.pauli_rep is not None:
        return observable.pauli_rep
    if isinstance(observable, qml.ops.SProd):
        return unwrapped(observable.scalar) * _pauli_sum(observable.base)
    if isinstance(observable, qml.ops.Sum | qml.ops.Prod):
        result, *others = map(_pauli_sum, observable.operands)
        for other in others:
            result = result + other if isinstance(observable, qml.ops.Sum) else result @ other
        return result
    matrix = np.array(unwrapped(qml.matrix(observable)))
    return qml.pauli_decompose(matrix, wire_order=observable.wires, pauli=True, check_hermitian=False)
