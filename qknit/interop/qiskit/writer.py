"""A program, or a circuit for a device, as a Qiskit circuit."""

from math import pi

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import MCPhaseGate, MCXGate

from qknit.circuit.gate_table import GATES, is_in_table
from qknit.circuit.instructions import Measure, Operation
from qknit.circuit.program import Program
from qknit.circuit.rewriting import rewrite_once
from qknit.devices.interface import CircuitBatch
from qknit.interop.qiskit.angles import AngleWriter
from qknit.interop.qiskit.instructions import SHARED_GATES

OUTCOME_REGISTER = "c"  # holds the measured bits of a circuit for a device


def to_qiskit(program: Program) -> QuantumCircuit:
    """Turn a program into a Qiskit circuit, without its cuts, observables and measurements.

    Parameters
    ----------
    program
        The circuit. Each array of parameters or inputs becomes a ParameterVector in row-major order, and each single
        number a Parameter.

    Returns
    -------
    qiskit.QuantumCircuit
        In which qubit k is the program's qubit k. The global phase is kept.

    Raises
    ------
    InputError
        If an angle uses a function that Qiskit's expressions lack.

    Examples
    --------
    >>> import qknit
    >>> from qknit.interop.qiskit import to_qiskit
    >>> circuit = to_qiskit(qknit.parse("qubits q[2]; param t[2]; ry(t) q; cut cz q[0], q[1]"))
    >>> dict(circuit.count_ops())
    {'ry': 2, 'cz': 1}
    >>> [parameter.name for parameter in circuit.parameters]
    ['t[0]', 't[1]']
    """
    circuit = QuantumCircuit(program.qubits)
    angle_writer = AngleWriter(program)
    for operation in program.operations:
        _append(circuit, operation, angle_writer)
    return circuit


def device_circuit(batch: CircuitBatch, number: int) -> QuantumCircuit:
    """One circuit of a batch, with its measurements."""
    template = batch.template
    circuit = QuantumCircuit(
        QuantumRegister(template.program.qubits, "q"), ClassicalRegister(template.bit_count, OUTCOME_REGISTER)
    )
    for instruction in batch.instructions_of(number):
        if isinstance(instruction, Measure):
            circuit.measure(instruction.qubit, instruction.bit)
        else:
            _append(circuit, instruction, angle_writer=None)
    return circuit


def _append(circuit: QuantumCircuit, operation: Operation, angle_writer: AngleWriter | None) -> None:
    """Add an operation to the circuit. One whose angles are all numbers needs no writer for them."""
    gate = operation.gate
    qubits = list(operation.qubits)
    angles = list(operation.angles)
    if angle_writer is not None:
        angles = [angle_writer.write(angle) for angle in angles]

    if gate is GATES["gphase"]:
        circuit.global_phase += angles[0]
    elif is_in_table(gate) and gate.name in SHARED_GATES:
        circuit.append(SHARED_GATES[gate.name](*angles), qubits, copy=False)
    elif gate.definition is not None:  # a built-in gate that Qiskit lacks
        for part in rewrite_once(operation):
            _append(circuit, part, angle_writer)
    elif gate.base is GATES["x"]:
        circuit.append(MCXGate(gate.controls), qubits)
    elif gate.base is GATES["z"]:
        circuit.append(MCPhaseGate(pi, gate.controls), qubits)
    else:
        # The matrix is copied, because Aer 0.18 applies the transpose of one that is read-only. The qubits are
        # reversed, because the first is the least significant bit in Qiskit.
        circuit.unitary(gate.matrix().copy(), qubits[::-1], label=gate.name)
