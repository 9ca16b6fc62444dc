"""Circuits to Qiskit and back."""

import operator
from collections.abc import Callable, Iterable, Sequence
from math import pi
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ControlModifier,
    InverseModifier,
    Parameter,
    ParameterExpression,
    ParameterVector,
    ParameterVectorElement,
    library,
)

from qknit.circuit.expressions import Angle, Expr, Symbol, apply
from qknit.circuit.gates import GATES, LARGEST_MATRIX_QUBITS, matrix_gate
from qknit.circuit.instructions import Measure, Operation, WireCut
from qknit.circuit.program import Program, Register, Variable
from qknit.circuit.rewriting import call, controlled, simpler
from qknit.errors import InputError
from qknit.formats.arithmetic import Fault
from qknit.formats.qasm_gates import Modifier, modified

_STANDARD = library.get_standard_gate_name_mapping()
_BINARY = {"ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/", "POW": "**"}
_UNARY = {
    "SIN": "sin",
    "COS": "cos",
    "TAN": "tan",
    "ASIN": "arcsin",
    "ACOS": "arccos",
    "ATAN": "arctan",
    "EXP": "exp",
    "LOG": "log",
    "ABS": "abs",
}
_TO_QISKIT: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "neg": operator.neg,
    "sqrt": lambda x: x**0.5,
    **{name: operator.methodcaller(name) for name in _UNARY.values()},
}


def from_qiskit(circuit: QuantumCircuit, inputs: Iterable[Any] = ()) -> Program:
    """Qiskit's qubit k is qubit k. Unbound parameters become parameters, or inputs if listed in ``inputs``.

    A ParameterVector becomes one array. Barriers and final measurements are dropped.
    """
    names = {getattr(own, "name", own) for own in inputs}
    variables: dict[str, Variable] = {}
    symbols: dict[Any, Symbol] = {}
    for parameter in circuit.parameters:
        whole = parameter.vector if isinstance(parameter, ParameterVectorElement) else parameter
        if whole.name not in variables:
            per_row, shape = whole.name in names, () if whole is parameter else (len(whole),)
            offset = sum(other.size for other in variables.values() if other.per_row == per_row)
            variables[whole.name] = Variable(whole.name, shape, offset, per_row)
        own, index = variables[whole.name], () if whole is parameter else (parameter.index,)
        if len(index) != len(own.shape):
            raise InputError(f"the circuit has a parameter and a vector that are both named '{whole.name}'.")
        symbols[parameter] = Symbol(own.name, index, own.offset + sum(index), own.per_row)
    if unknown := names - variables.keys():
        raise InputError(f"'{unknown.pop()}' is listed as an input, but the circuit has no such parameter or vector.")
    return program_of(circuit, symbols, tuple(variables.values()))


def program_of(circuit: QuantumCircuit, symbols: dict[Any, Symbol], variables: tuple[Variable, ...]) -> Program:
    if not circuit.num_qubits:
        raise InputError("the circuit has no qubits.")
    operations = _Reader(symbols).circuit(circuit, range(circuit.num_qubits))
    return Program(
        (Register("q", range(circuit.num_qubits)),), tuple(operations), variables, source=f"<{circuit.name}>"
    )


class _Reader:
    def __init__(self, symbols: dict[Any, Symbol]):
        self._symbols = symbols
        self._used: set[int] = set()
        self._measured: set[int] = set()

    def circuit(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> Sequence[Operation | WireCut]:
        operations: list[Operation | WireCut] = (
            [call("gphase", (), self._angle(circuit.global_phase))] if circuit.global_phase else []
        )
        number = dict(zip(circuit.qubits, qubits, strict=True))
        for line, step in enumerate(circuit.data, 1):
            own = tuple(number[qubit] for qubit in step.qubits)
            if step.name == "measure":
                self._measured.update(own)
            elif step.name not in ("barrier", "delay") and not (step.name == "reset" and self._used.isdisjoint(own)):
                if step.name == "reset" or step.is_control_flow() or self._measured.intersection(own):
                    cause = (
                        "follows a measurement of its qubit" if self._measured.intersection(own) else "is not unitary"
                    )
                    raise InputError(f"instruction {line}, '{step.name}', {cause}; qknit runs unitary circuits.")
                operations += [
                    WireCut(part.qubit, line) if isinstance(part, WireCut) else part._replace(line=line)
                    for part in self._gate(step.operation, own)
                ]
                self._used.update(own)
        return operations

    def _gate(self, gate: Any, qubits: tuple[int, ...]) -> Sequence[Operation | WireCut]:
        if isinstance(gate, AnnotatedOperation):
            return self._annotated(gate.base_op, gate.modifiers, qubits)
        if gate.name in GATES and gate.name in _STANDARD and gate.base_class is _STANDARD[gate.name].base_class:
            return [call(gate.name, qubits, *map(self._angle, gate.params))]
        if gate.name == "cut_wire":  # qiskit-addon-cutting's marker
            return [WireCut(qubits[0])]
        if (
            isinstance(gate, ControlledGate)
            and gate.base_gate.name in ("x", "z")
            and gate.num_qubits == gate.num_ctrl_qubits + 1
        ):
            return self._annotated(gate.base_gate, [ControlModifier(gate.num_ctrl_qubits, gate.ctrl_state)], qubits)
        if gate.name == "unitary" or gate.definition is None:
            if not hasattr(gate, "__array__") or len(qubits) > LARGEST_MATRIX_QUBITS or gate.is_parameterized():
                raise InputError(
                    f"'{gate.name}' has neither a definition nor a matrix of up to {LARGEST_MATRIX_QUBITS} qubits."
                )
            return [Operation(matrix_gate(gate.name, np.array(gate.to_matrix())), qubits[::-1])]
        return self.circuit(gate.definition, qubits)

    def _annotated(self, base: Any, modifiers: Sequence[Any], qubits: tuple[int, ...]) -> Sequence[Operation | WireCut]:
        if not modifiers:
            return self._gate(base, qubits)
        *inner, outer = modifiers
        count = outer.num_ctrl_qubits if isinstance(outer, ControlModifier) else 0
        plain = [part for part in self._annotated(base, inner, qubits[count:]) if isinstance(part, Operation)]
        if count:
            flips = [call("x", [qubit]) for k, qubit in enumerate(qubits[:count]) if not outer.ctrl_state >> k & 1]
            return [*flips, *(part for operation in plain for part in controlled(operation, qubits[:count])), *flips]
        try:
            return modified([Modifier("pow", -1 if isinstance(outer, InverseModifier) else outer.power)], qubits, plain)
        except Fault as fault:
            raise InputError(f"'{base.name}': {fault}") from None

    def _angle(self, value: Any) -> Angle:
        if isinstance(value, Parameter):
            return self._symbols[value]
        if not isinstance(value, ParameterExpression) or not value.parameters:
            return float(value)
        # Qiskit has no public walk over an expression; this is the stack program that it serialises.
        stack: list[Angle] = []
        for step in value._qpy_replay:
            stack += [self._angle(operand) for operand in (step.lhs, step.rhs) if operand is not None]
            name = str(step.op).rpartition(".")[2]
            if name in _UNARY:
                stack.append(apply(_UNARY[name], stack.pop()))
            elif name.removeprefix("R") in _BINARY:
                right, left = stack.pop(), stack.pop()
                stack.append(
                    apply(_BINARY[name.removeprefix("R")], *((right, left) if name[0] == "R" else (left, right)))
                )
            elif name != "CONJ":
                raise InputError(f"the angle {value} uses {name.lower()}, which qknit does not have.")
        return stack[-1]


def to_qiskit(program: Program) -> QuantumCircuit:
    """The uncut circuit. An array becomes a ParameterVector in row-major order, and one number a Parameter."""
    leaves = {
        own.name: ParameterVector(own.name, own.size) if own.shape else [Parameter(own.name)]
        for own in program.variables
    }
    offsets = {own.name: own.offset for own in program.variables}

    def expression(angle: Angle) -> Any:
        if isinstance(angle, Symbol):
            return leaves[angle.name][angle.position - offsets[angle.name]]
        if not isinstance(angle, Expr):
            return angle
        if angle.op not in _TO_QISKIT:
            raise InputError(f"{program.source}: Qiskit's expressions have no '{angle.op}'.")
        return _TO_QISKIT[angle.op](*map(expression, angle.args))

    return circuit_of(program.operations, QuantumCircuit(program.qubits), expression)


def circuit_of(
    operations: Iterable[Operation | Measure],
    circuit: QuantumCircuit,
    expression: Callable[[Angle], Any] = lambda angle: angle,
) -> QuantumCircuit:
    for operation in operations:
        if isinstance(operation, Measure):
            circuit.measure(operation.qubit, operation.bit)
            continue
        gate, qubits, angles = operation.gate, list(operation.qubits), [expression(angle) for angle in operation.angles]
        if gate is GATES["gphase"]:
            circuit.global_phase += angles[0]
        elif gate is GATES["fsim"]:
            circuit_of(simpler(operation), circuit, expression)
        elif GATES.get(gate.name) is gate:
            circuit.append(_STANDARD[gate.name].base_class(*angles), qubits, copy=False)
        elif gate.base is not None:
            circuit.append(
                library.MCXGate(gate.controls) if gate.name == "mcx" else library.MCPhaseGate(pi, gate.controls), qubits
            )
        else:
            # A copy, because Aer 0.18 applies the transpose of a matrix that is read-only.
            circuit.unitary(gate.matrix().copy(), qubits[::-1], label=gate.name)
    return circuit
