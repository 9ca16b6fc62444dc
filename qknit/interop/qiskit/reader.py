"""A Qiskit circuit as a program."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    ControlledGate,
    ControlModifier,
    Instruction,
    InverseModifier,
    Parameter,
    ParameterVector,
    ParameterVectorElement,
    PowerModifier,
)
from qiskit.circuit.library import get_standard_gate_name_mapping

from qknit.circuit.expressions import Symbol
from qknit.circuit.gate import matrix_gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS
from qknit.circuit.measurement_map import BitRegister, MeasurementMap
from qknit.circuit.program import Program, Variable
from qknit.circuit.rewriting import inverse, named_operation
from qknit.errors import InputError
from qknit.formats.qasm.modifiers import Modifier, apply_modifiers, check_operation_count
from qknit.formats.reading.values import UnlocatedError
from qknit.formats.writing import UniqueNames
from qknit.interop.qiskit.angles import read_angle
from qknit.interop.translation import GateOrCut, at_line, controlled_on_bits, make_program

# Qiskit's class for each gate that qknit has too. The two agree in name, in matrix and in the order of the angles.
SHARED_GATES = {name: gate.base_class for name, gate in get_standard_gate_name_mapping().items() if name in GATES}

_WIRE_CUT_NAME = "cut_wire"  # of the marker of qiskit-addon-cutting


def from_qiskit(circuit: QuantumCircuit, inputs: Iterable[str | Parameter | ParameterVector] = ()) -> Program:
    """Turn a Qiskit circuit into a program, with its parameter expressions and its global phase.

    Qiskit's qubit k is qubit k. Barriers, delays and resets at the start are dropped, and measurements at the end are
    kept for ``measured=True``. A ``CutWire`` of qiskit-addon-cutting becomes a wire cut, except under a control or a
    fractional power.

    Parameters
    ----------
    circuit
        A unitary circuit. Its unbound parameters become the program's, and a ParameterVector becomes one array.
    inputs
        The parameters and vectors, or their names, that are to be inputs, with a value for each row of data.

    Returns
    -------
    Program
        With the one register ``q``.

    Raises
    ------
    InputError
        If the circuit is not unitary, or uses a gate or a function that qknit cannot express.

    Examples
    --------
    >>> import qknit
    >>> from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit
    >>> from qknit.interop.qiskit import from_qiskit
    >>> x, theta = Parameter("x"), ParameterVector("theta", 2)
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(theta[0] * x + theta[1], 0)
    >>> program = from_qiskit(circuit, inputs=[x])
    >>> program.params, program.inputs
    ({'theta': (2,)}, {'x': ()})
    >>> result = qknit.run(program, observe="Z0", params={"theta": [2, 0.1]}, inputs={"x": 0.2})
    >>> round(result.values["Z0"], 4)
    0.8776
    """
    input_names = {getattr(given, "name", given) for given in inputs}
    variables: dict[str, Variable] = {}
    symbols: dict[Parameter, Symbol] = {}
    for parameter in circuit.parameters:
        shape: tuple[int, ...] = ()
        index: tuple[int, ...] = ()
        name = parameter.name
        if isinstance(parameter, ParameterVectorElement):
            shape = (len(parameter.vector),)
            index = (parameter.index,)
            name = parameter.vector.name

        if name not in variables:
            per_row = name in input_names
            offset = sum(earlier.size for earlier in variables.values() if earlier.per_row == per_row)
            variables[name] = Variable(name=name, shape=shape, offset=offset, per_row=per_row)
        variable = variables[name]
        if len(index) != len(variable.shape):
            raise InputError(f"the circuit has a parameter and a vector that are both named '{name}'.")
        position = variable.offset + (index[0] if index else 0)
        symbols[parameter] = Symbol(name, index, position, variable.per_row)

    unknown = input_names - variables.keys()
    if unknown:
        raise InputError(f"'{unknown.pop()}' is listed as an input, but the circuit has no such parameter or vector.")
    return read_circuit(circuit, symbols, variables.values())


def read_circuit(
    circuit: QuantumCircuit, symbols: Mapping[Parameter, Symbol], variables: Iterable[Variable]
) -> Program:
    """The circuit as a program with these variables. ``symbols`` has the entry of one for each parameter."""
    if not circuit.num_qubits:
        raise InputError("the circuit has no qubits.")
    reader = _CircuitReader(symbols)
    instructions = reader.read(circuit, range(circuit.num_qubits), range(circuit.num_clbits))
    program = make_program(circuit.num_qubits, instructions, circuit.name, variables)
    return replace(program, measurement_map=MeasurementMap.of(_bit_registers(circuit), reader.qubit_of_bit))


def _bit_registers(circuit: QuantumCircuit) -> list[BitRegister]:
    """The circuit's own, unless they overlap or leave bits out. Its bit k is bit k either way."""
    bits_in_registers = [bit for register in circuit.cregs for bit in register]
    own_names = {"q", *(parameter.name.partition("[")[0] for parameter in circuit.parameters)}
    if bits_in_registers == circuit.clbits and own_names.isdisjoint(register.name for register in circuit.cregs):
        return [BitRegister(register.name, register.size) for register in circuit.cregs]
    return [BitRegister(UniqueNames(reserved=own_names).claim("c"), circuit.num_clbits)]


class _CircuitReader:
    """Walks a circuit and the definitions of its gates, and checks on the way that it is unitary."""

    def __init__(self, symbols: Mapping[Parameter, Symbol]):
        self._symbols = symbols
        self._used_qubits: set[int] = set()
        self._measured_qubits: set[int] = set()
        self.qubit_of_bit: dict[int, int] = {}  # of the measurements so far

    def read(self, circuit: QuantumCircuit, qubits: Sequence[int], bits: Sequence[int] = ()) -> list[GateOrCut]:
        """The instructions of a circuit, or of a gate's definition, on these qubits and bits of the program."""
        instructions: list[GateOrCut] = []
        if circuit.global_phase:
            instructions.append(named_operation("gphase", (), read_angle(circuit.global_phase, self._symbols)))

        number_of_qubit = dict(zip(circuit.qubits, qubits, strict=True))
        number_of_bit = dict(zip(circuit.clbits, bits, strict=True))
        for line, step in enumerate(circuit.data, 1):
            operands = tuple(number_of_qubit[qubit] for qubit in step.qubits)
            targets = tuple(number_of_bit[bit] for bit in step.clbits)
            if step.name == "measure":
                self.qubit_of_bit.update(zip(targets, operands, strict=True))
                self._measured_qubits.update(operands)
            elif not self._does_nothing(step, operands):
                self._check_unitary(step, operands, line)
                instructions += [at_line(part, line) for part in self._gate(step.operation, operands, targets)]
                self._used_qubits.update(operands)
        return instructions

    def _does_nothing(self, step: CircuitInstruction, qubits: tuple[int, ...]) -> bool:
        if step.name == "reset":
            return self._used_qubits.isdisjoint(qubits)
        return step.name in ("barrier", "delay")

    def _check_unitary(self, step: CircuitInstruction, qubits: tuple[int, ...], line: int) -> None:
        if not self._measured_qubits.isdisjoint(qubits):
            fault = "follows a measurement of its qubit"
        elif step.name == "reset" or step.is_control_flow():
            fault = "is not unitary"
        else:
            return
        raise InputError(f"instruction {line}, '{step.name}', {fault}; qknit runs unitary circuits.")

    def _gate(
        self, gate: Instruction | AnnotatedOperation, qubits: tuple[int, ...], bits: Sequence[int] = ()
    ) -> Sequence[GateOrCut]:
        if isinstance(gate, AnnotatedOperation):
            return self._modified(gate.base_op, gate.modifiers, qubits)
        # The class is compared too, because a user's gate may have any name.
        if gate.name in SHARED_GATES and gate.base_class is SHARED_GATES[gate.name]:
            angles = [read_angle(angle, self._symbols) for angle in gate.params]
            return [named_operation(gate.name, qubits, *angles)]
        if gate.name == _WIRE_CUT_NAME:
            return [WireCut(qubits[0])]
        if _is_controlled_x_or_z(gate):  # qknit keeps it as one gate, however long its definition is
            return self._modified(gate.base_gate, [ControlModifier(gate.num_ctrl_qubits, gate.ctrl_state)], qubits)
        if gate.name == "unitary" or gate.definition is None:
            return [_from_matrix(gate, qubits)]
        return self.read(gate.definition, qubits, bits)

    def _modified(
        self,
        gate: Instruction,
        modifiers: Sequence[ControlModifier | InverseModifier | PowerModifier],
        qubits: tuple[int, ...],
    ) -> Sequence[GateOrCut]:
        """A gate under its modifiers, which Qiskit lists from the innermost out."""
        if not modifiers:
            return self._gate(gate, qubits)
        *inner_modifiers, outermost = modifiers

        if isinstance(outermost, ControlModifier):
            control_count = outermost.num_ctrl_qubits
            bits = [(outermost.ctrl_state >> control) & 1 for control in range(control_count)]
            body = self._modified(gate, inner_modifiers, qubits[control_count:])
            return controlled_on_bits(_without_cuts(body), qubits[:control_count], bits)

        exponent = -1 if isinstance(outermost, InverseModifier) else outermost.power
        body = self._modified(gate, inner_modifiers, qubits)
        operations = _without_cuts(body)
        if len(operations) < len(body) and exponent == int(exponent):
            return _whole_power(body, int(exponent))
        # A fractional power is a single gate, which has no wire inside it to cut.
        try:
            return apply_modifiers([Modifier("pow", exponent)], qubits, operations)
        except UnlocatedError as error:
            raise InputError(f"'{gate.name}': {error}") from None


def _is_controlled_x_or_z(gate: Instruction) -> bool:
    if not isinstance(gate, ControlledGate):
        return False
    has_ancillas = gate.num_qubits != gate.num_ctrl_qubits + 1
    return gate.base_gate.name in ("x", "z") and not has_ancillas


def _from_matrix(gate: Instruction, qubits: tuple[int, ...]) -> Operation:
    if not hasattr(gate, "__array__") or len(qubits) > LARGEST_MATRIX_QUBITS or gate.is_parameterized():
        raise InputError(
            f"'{gate.name}' has neither a definition nor a matrix of up to {LARGEST_MATRIX_QUBITS} qubits."
        )
    # The first qubit is the least significant bit of a matrix in Qiskit, and the most significant in qknit.
    return Operation(matrix_gate(gate.name, np.array(gate.to_matrix())), qubits[::-1])


def _without_cuts(instructions: Sequence[GateOrCut]) -> list[Operation]:
    return [instruction for instruction in instructions if isinstance(instruction, Operation)]


def _whole_power(instructions: Sequence[GateOrCut], exponent: int) -> list[GateOrCut]:
    """The instructions repeated, or undone if the exponent is negative. Every repetition has the wire cuts."""
    once = list(instructions)
    if exponent < 0:
        once = []
        for instruction in reversed(instructions):
            if isinstance(instruction, WireCut):
                once.append(instruction)
            else:
                once += inverse(instruction)
    check_operation_count(len(once) * abs(exponent))
    return once * abs(exponent)
