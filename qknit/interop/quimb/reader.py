"""A quimb circuit as a program."""

import numpy as np
from quimb.tensor import Circuit, CircuitPermMPS, Gate

import qknit
from qknit.circuit.gate import foreign_matrix_gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.rewriting import controlled
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.interop.quimb.starting_state import starting_operations
from qknit.interop.translation import at_line, make_program

_SAME_MATRIX_TOLERANCE = 1e-14


def from_quimb(circuit: Circuit) -> qknit.Program:
    """Turn a quimb circuit into a program.

    Parameters
    ----------
    circuit
        A ``quimb.tensor.Circuit``, ``CircuitDense``, ``CircuitMPS`` or the like. Its gates keep their present angles,
        and any ``psi0`` becomes gates that prepare it. The program is exact, even if quimb truncates.

    Returns
    -------
    Program
        With the one register ``q``, and no parameters.

    Raises
    ------
    InputError
        If the circuit has absorbed a ``psi0`` that cannot be recovered, as after truncation.
    LimitError
        If ``psi0`` is too entangled for gates on ten qubits.

    Examples
    --------
    >>> import qknit, quimb.tensor
    >>> from qknit.interop.quimb import from_quimb
    >>> circuit = quimb.tensor.Circuit(2)
    >>> circuit.apply_gates([("H", 0), ("CX", 0, 1)])
    >>> program = from_quimb(circuit)
    >>> program
    <Program <quimb>: 2 qubits, 2 gates>
    >>> round(qknit.run(program, observe="XX").values["XX"], 9)
    1.0
    """
    gates = _gates_on_qubits(circuit)
    operations_by_gate = [controlled(_without_controls(gate), tuple(gate.controls or ())) for gate in gates]
    own_operations = [operation for operations in operations_by_gate for operation in operations]

    instructions = [at_line(operation, 0) for operation in starting_operations(circuit, gates, own_operations)]
    for line, operations in enumerate(operations_by_gate, 1):
        instructions += [at_line(operation, line) for operation in operations]
    return make_program(circuit.N, instructions, "quimb")


def _gates_on_qubits(circuit: Circuit) -> list[Gate]:
    """The gates as they were applied. A CircuitPermMPS records them on its sites, among which the qubits move."""
    if not isinstance(circuit, CircuitPermMPS):
        return list(circuit.gates)
    qubit_at_site = list(range(circuit.N))
    gates = []
    for gate in circuit.gates:
        if any(qubit_at_site[control] != control for control in gate.controls or ()):
            raise InputError("a CircuitPermMPS does not follow the moves of a gate's controls; use a CircuitMPS.")
        gates.append(gate.copy_with(qubits=[qubit_at_site[site] for site in gate.qubits]))
        if len(gate.qubits) == 2:  # the later qubit moves next to the earlier one, and stays there
            earlier, later = sorted(gate.qubits)
            qubit_at_site.insert(earlier + 1, qubit_at_site.pop(later))
    return gates


def _without_controls(gate: Gate) -> Operation:
    """qknit's gate of the same name, if it has the same matrix too; and otherwise the matrix itself."""
    name = gate.label.lower()
    qubits = tuple(gate.qubits)
    matrix = _matrix_of(gate)

    built_in = GATES.get(name)
    if built_in is not None and built_in.qubits == len(qubits) and built_in.angle_count == len(gate.params):
        operation = Operation(built_in, qubits, tuple(map(float, gate.params)))
        if np.allclose(operation.matrix(), matrix, rtol=0, atol=_SAME_MATRIX_TOLERANCE):
            return operation
    return Operation(foreign_matrix_gate(name, matrix), qubits)


def _matrix_of(gate: Gate) -> Array:
    array = gate.array
    if hasattr(array, "params"):  # a parametrised gate's array is a wrapper, which computes the numbers on demand
        array = getattr(array, "data", array)
    return np.array(array, complex).reshape(2 ** len(gate.qubits), -1)
