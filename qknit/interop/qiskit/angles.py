"""Angles that depend on parameters: Qiskit's expressions as qknit's, and back."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from qiskit.circuit import Parameter, ParameterExpression, ParameterVector

from qknit.circuit.expressions import Angle, Expr, Symbol, apply_operator
from qknit.circuit.program import Program
from qknit.errors import InputError

QiskitAngle: TypeAlias = ParameterExpression | float

# From the name of a step in Qiskit's expressions to qknit's operator.
_BINARY_OPERATORS = {"ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/", "POW": "**"}
_SWAPPED_OPERATORS = {f"R{name}": symbol for name, symbol in _BINARY_OPERATORS.items()}  # RSUB is right − left
_FUNCTIONS = {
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

# From qknit's operator to what applies it to Qiskit's expressions, which have the functions as methods.
_IN_QISKIT: dict[str, Callable[..., QiskitAngle]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "neg": operator.neg,
    "sqrt": lambda radicand: radicand**0.5,
    **{name: operator.methodcaller(name) for name in _FUNCTIONS.values()},
}


def read_angle(angle: QiskitAngle, symbols: Mapping[Parameter, Symbol]) -> Angle:
    """One of Qiskit's angles as qknit's, with a symbol in the place of each parameter."""
    if isinstance(angle, Parameter):
        return symbols[angle]
    if not isinstance(angle, ParameterExpression) or not angle.parameters:
        return float(angle)

    # Qiskit has no public walk over an expression; this is the stack program that it serialises.
    stack: list[Angle] = []
    for step in angle._qpy_replay:
        for operand in (step.lhs, step.rhs):
            if operand is not None:  # None stands for what is on the stack already
                stack.append(read_angle(operand, symbols))
        name = str(step.op).rpartition(".")[2]  # "OpCode.ADD" is an ADD
        if name in _FUNCTIONS:
            stack.append(apply_operator(_FUNCTIONS[name], stack.pop()))
        elif name in _BINARY_OPERATORS:
            right = stack.pop()
            left = stack.pop()
            stack.append(apply_operator(_BINARY_OPERATORS[name], left, right))
        elif name in _SWAPPED_OPERATORS:
            right = stack.pop()
            left = stack.pop()
            stack.append(apply_operator(_SWAPPED_OPERATORS[name], right, left))
        elif name != "CONJ":  # an angle is real, and so is its own conjugate
            raise InputError(f"the angle {angle} uses {name.lower()}, which qknit does not have.")
    return stack[-1]


class AngleWriter:
    """Writes a program's angles as Qiskit's, with a ParameterVector for each array and a Parameter for each number."""

    def __init__(self, program: Program):
        self._source = program.source
        self._offsets = {variable.name: variable.offset for variable in program.variables}
        self._parameters: dict[str, Sequence[Parameter]] = {}  # by name, in row-major order
        for variable in program.variables:
            if variable.shape:
                self._parameters[variable.name] = ParameterVector(variable.name, variable.size)
            else:
                self._parameters[variable.name] = [Parameter(variable.name)]

    def write(self, angle: Angle) -> QiskitAngle:
        """One angle of the program."""
        if isinstance(angle, Symbol):
            entry = angle.position - self._offsets[angle.name]
            return self._parameters[angle.name][entry]
        if not isinstance(angle, Expr):
            return angle
        if angle.op not in _IN_QISKIT:
            raise InputError(f"{self._source}: Qiskit's expressions have no '{angle.op}'.")
        return _IN_QISKIT[angle.op](*map(self.write, angle.args))
