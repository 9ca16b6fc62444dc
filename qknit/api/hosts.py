"""Circuits and operators of other libraries, where a program or an observable is expected.

The adapters lie above this package and need their libraries, so they are named here and loaded only when such an object
is met. Its library has then been imported already.
"""

from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Any

from qknit.circuit.program import Program
from qknit.errors import InputError
from qknit.wording import listing

# By a library and the name of one of its classes: the function in `qknit.interop` that reads it, subclasses included.
_CIRCUIT_READERS = {
    ("qiskit", "QuantumCircuit"): "qiskit.reader:from_qiskit",
    ("quimb", "Circuit"): "quimb.reader:from_quimb",
    ("quimb", "CircuitBase"): "quimb.reader:from_quimb",
}
_OPERATOR_READERS = {
    ("qiskit", "BaseOperator"): "qiskit.observables:host_operator",
    ("qiskit", "SparseObservable"): "qiskit.observables:host_operator",
    ("pennylane", "Operator"): "pennylane.observables:host_operator",
    ("pennylane", "PauliSentence"): "pennylane.observables:host_operator",
    ("pennylane", "PauliWord"): "pennylane.observables:host_operator",
}


def as_program(circuit: object) -> Program:
    """A program as it is, or that of another library's circuit. Refuses anything else, such as a file's name."""
    if isinstance(circuit, Program):
        return circuit
    read = _reader_for(circuit, _CIRCUIT_READERS)
    if read is None and type(circuit).__name__ == "Builder":
        raise InputError("expected a Program, but this is a Builder. Call its build() first.")
    if read is None:
        raise InputError(
            f"expected a Program, but this is {type(circuit).__name__}. Get one from qknit.load or qknit.parse, "
            "or pass a circuit of Qiskit or quimb."
        )
    program: Program = read(circuit)
    return program


def with_names_as_keys(params: Any) -> Any:
    """The value of ``params``, with Qiskit's parameters replaced by their names, and a vector's entries gathered."""
    if not isinstance(params, Mapping) or all(isinstance(key, str) for key in params):
        return params
    by_name = {}
    for key, value in params.items():
        vector = getattr(key, "vector", None)
        if vector is None:
            by_name[getattr(key, "name", key)] = value
        elif vector.name not in by_name:
            missing = [entry.name for entry in vector if entry not in params]
            if missing:
                raise InputError(f"a vector needs a value for each of its entries, but {listing(missing)} has none.")
            by_name[vector.name] = [params[entry] for entry in vector]
    return by_name


def with_operators_read(observe: Any) -> Any:
    """The value of ``observe``, with a `HostOperator` in the place of each operator of another library."""
    if isinstance(observe, str):
        return observe
    read = _reader_for(observe, _OPERATOR_READERS)
    if read is not None:
        return read(observe)
    if isinstance(observe, Mapping) or hasattr(observe, "to_frame"):  # the latter is a Series of pandas
        return {_key_read(key): with_operators_read(value) for key, value in observe.items()}
    if isinstance(observe, list | tuple | Iterator):
        return tuple(map(with_operators_read, observe))
    return observe


def _key_read(key: Any) -> Any:
    """OpenFermion's ``terms`` have keys such as ((0, "Z"), (1, "X"))."""
    if isinstance(key, tuple) and all(isinstance(factor, tuple) and len(factor) == 2 for factor in key):
        return " ".join(f"{pauli}{qubit}" for qubit, pauli in key) or "I"
    return with_operators_read(key)


def _reader_for(thing: object, readers: Mapping[tuple[str, str], str]) -> Callable[[Any], Any] | None:
    for base in type(thing).__mro__:
        library = (base.__module__ or "").partition(".")[0]  # some of Qiskit's gates have none
        if (library, base.__name__) in readers:
            module, function = readers[library, base.__name__].split(":")
            read: Callable[[Any], Any] = getattr(import_module(f"qknit.interop.{module}"), function)
            return read
    return None
