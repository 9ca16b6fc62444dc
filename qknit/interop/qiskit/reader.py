"""A Qiskit circuit as a program."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from qiskit import QuantumCircuit
from qiskit.circuit import ForLoopOp, Parameter, ParameterVector, ParameterVectorElement

from qknit.circuit.expressions import Symbol
from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS
from qknit.circuit.measurement_map import BitRegister, MeasurementMap
from qknit.circuit.program import Program, Variable
from qknit.errors import InputError
from qknit.formats.writing import UniqueNames
from qknit.interop.qiskit.instructions import CircuitReader
from qknit.interop.translation import make_program


def from_qiskit(circuit: QuantumCircuit, inputs: Iterable[str | Parameter | ParameterVector] = ()) -> Program:
    """Turn a Qiskit circuit into a program, with its parameter expressions and its global phase.

    Qiskit's qubit k is qubit k. Barriers, delays and resets at the start are dropped, boxes and loops over constants
    are unrolled, and measurements at the end are kept for ``measured=True``. The marks of qiskit-addon-cutting become
    cuts, except under a control or a fractional power. A ``PauliEvolutionGate`` is exact unless terms that do not
    commute reach over more than ten qubits; it then gets its own Trotter formula, with a warning.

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
    free_parameters = _free_parameters(circuit)
    for parameter in circuit.parameters:
        if parameter not in free_parameters:
            continue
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
    circuit: QuantumCircuit,
    symbols: Mapping[Parameter, Symbol],
    variables: Iterable[Variable],
    widest_evolution: int = LARGEST_MATRIX_QUBITS,
) -> Program:
    """The circuit as a program with these variables. ``symbols`` has the entry of one for each parameter.

    An evolution on more qubits than ``widest_evolution`` is not made one exact gate.
    """
    if not circuit.num_qubits:
        raise InputError("the circuit has no qubits.")
    reader = CircuitReader(circuit, symbols, widest_evolution)
    program = make_program(circuit.num_qubits, reader.instructions, circuit.name, variables)
    return replace(program, measurement_map=MeasurementMap.of(_bit_registers(circuit), reader.qubit_of_bit))


def _free_parameters(circuit: QuantumCircuit) -> set[Parameter]:
    """Qiskit may count the variable of a loop among a circuit's parameters, though the loop gives it its values."""
    if not circuit.has_control_flow_op():
        return set(circuit.parameters)

    free = set(getattr(circuit.global_phase, "parameters", ()))
    for step in circuit.data:
        if not step.is_control_flow():
            free.update(*(getattr(angle, "parameters", ()) for angle in step.operation.params))
            continue
        in_blocks = set().union(*map(_free_parameters, step.operation.blocks))
        if isinstance(step.operation, ForLoopOp):
            _, variable, _ = step.operation.params
            in_blocks.discard(variable)
        free |= in_blocks
    return free


def _bit_registers(circuit: QuantumCircuit) -> list[BitRegister]:
    """The circuit's own, unless they overlap or leave bits out. Its bit k is bit k either way."""
    bits_in_registers = [bit for register in circuit.cregs for bit in register]
    own_names = {"q", *(parameter.name.partition("[")[0] for parameter in circuit.parameters)}
    if bits_in_registers == circuit.clbits and own_names.isdisjoint(register.name for register in circuit.cregs):
        return [BitRegister(register.name, register.size) for register in circuit.cregs]
    return [BitRegister(UniqueNames(reserved=own_names).claim("c"), circuit.num_clbits)]
