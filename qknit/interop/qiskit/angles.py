"""Angles that depend on parameters: Qiskit's expressions as qknit's, and back."""

import ast
import cmath
import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression, ParameterVector

from qknit.circuit.expressions import Angle, Expr, Symbol, apply_operator, substitute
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

_OPERATOR_OF_SYNTAX = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}

# An expression is tried with its parameters within (0, 1), beyond it, and below 0, all different and in no ratio.
_TRIAL_SCALES = (1.0, 7.0, -1.0)
_GOLDEN_RATIO = (1 + 5**0.5) / 2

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


def read_angle(angle: QiskitAngle, symbols: Mapping[Parameter, Angle]) -> Angle:
    """One of Qiskit's angles as qknit's, with the symbol or the number for each parameter in its place.

    Qiskit has no public walk over an expression, and before version 2.5 its private one describes some wrongly. So each
    reading is held against Qiskit's own values, and if that one fails the expression's text is read.
    """
    if isinstance(angle, Parameter):
        return symbols[angle]
    if not isinstance(angle, ParameterExpression) or not angle.parameters:
        return float(angle)

    parameters = sorted(angle.parameters, key=lambda parameter: parameter.name)
    stand_ins = {parameter: Symbol(f"p{place}", (), place, False) for place, parameter in enumerate(parameters)}
    for read in (_from_replay, _from_text):
        with suppress(IndexError, KeyError, SyntaxError):
            translated = read(angle, stand_ins)
            if _agrees(translated, angle, parameters):
                return substitute(translated, lambda symbol: symbols[parameters[symbol.position]])
    raise InputError(f"the angle {angle} cannot be read from this version of Qiskit. Give its parameters values.")


def _agrees(translated: Angle, angle: ParameterExpression, parameters: list[Parameter]) -> bool:
    """Whether the two are equal at those of the trial points where Qiskit's value is a real number."""
    for scale in _TRIAL_SCALES:
        point = (scale * (0.2 + 0.7 * (np.arange(1, len(parameters) + 1) * _GOLDEN_RATIO % 1))).tolist()
        try:
            right = complex(angle.bind(dict(zip(parameters, point, strict=True))))
        except (ArithmeticError, RuntimeError, TypeError, ValueError):
            continue
        found = substitute(translated, lambda symbol, point=point: point[symbol.position])  # type: ignore[misc]
        is_real = cmath.isfinite(right) and right.imag == 0
        if is_real and not cmath.isclose(found, right, rel_tol=1e-9, abs_tol=1e-11):  # type: ignore[arg-type]
            return False
    return True


def _from_text(angle: ParameterExpression, stand_ins: Mapping[Parameter, Symbol]) -> Angle:
    """With its parameters given plain names, Qiskit prints an expression as Python would. It is parsed, never run."""
    renamed = angle.subs({parameter: Parameter(f"_qknit_{symbol.name}") for parameter, symbol in stand_ins.items()})
    by_name = {f"_qknit_{symbol.name}": symbol for symbol in stand_ins.values()}

    def value_of(node: ast.expr) -> Angle:
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            return float(node.value)
        if isinstance(node, ast.Name):
            return by_name[node.id]
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return apply_operator("neg", value_of(node.operand))
        if isinstance(node, ast.BinOp):
            return apply_operator(_OPERATOR_OF_SYNTAX[type(node.op)], value_of(node.left), value_of(node.right))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return apply_operator(_FUNCTIONS[node.func.id.upper()], value_of(node.args[0]))
        raise SyntaxError

    return value_of(ast.parse(str(renamed), mode="eval").body)


def _from_replay(angle: ParameterExpression, stand_ins: Mapping[Parameter, Symbol]) -> Angle:
    """From the stack program in which Qiskit serialises an expression."""
    stack: list[Angle] = []
    for step in angle._qpy_replay:
        for operand in (step.lhs, step.rhs):
            if isinstance(operand, Parameter):
                stack.append(stand_ins[operand])
            elif isinstance(operand, ParameterExpression) and operand.parameters:
                stack.append(_from_replay(operand, stand_ins))
            elif operand is not None:  # None stands for what is on the stack already
                stack.append(float(operand))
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
