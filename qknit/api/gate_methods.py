"""The methods, such as ``builder.rx``, by which a `Builder` applies gates, each with a signature and a docstring.

They are made when they are asked for, because the gate table and the user's own gates decide which there are.
"""

from collections.abc import Callable
from functools import lru_cache
from inspect import Parameter, Signature
from typing import Any, NamedTuple

from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import ANGLE_NAMES


class _Argument(NamedTuple):
    """An entry under Parameters in a method's docstring."""

    names: tuple[str, ...]  # one that begins with * takes any number of values
    meaning: str


class _Description(NamedTuple):
    """What help() says of a gate."""

    meaning: str
    arguments: tuple[_Argument, ...]


_CONTROLS_AND_TARGET = _Argument(("*qubits",), "The controls and then the target, as numbers or sequences of numbers.")
_ANY_WIDTH_GATES = {
    "mcx": _Description("`x` under any number of controls", (_CONTROLS_AND_TARGET,)),
    "mcz": _Description("`z` under any number of controls", (_CONTROLS_AND_TARGET,)),
    "haar": _Description(
        "a random unitary from the Haar measure",
        (
            _Argument(("seed",), "A whole number. One seed and one number of qubits give one unitary."),
            _Argument(("*qubits",), "The operands of the one gate, as numbers or sequences of numbers."),
        ),
    ),
    "rotate": _Description(
        "exp(−iθ P / 2) for a Pauli string P",
        (
            _Argument(("θ",), "In radians: a number or an expression."),
            _Argument(("letters",), 'I, X, Y or Z for each of the qubits, such as "XZY".'),
            _Argument(("*qubits",), "The operands of the one gate, as numbers or sequences of numbers."),
        ),
    ),
}


@lru_cache(maxsize=256)
def gate_method(name: str, gate: Gate | None) -> Callable[..., Any]:
    """A function that calls ``self.gate(name, ...)``, to be bound to a builder. A gate of any width is None here."""

    def method(self: Any, /, *arguments: Any, cut: bool = False) -> Any:
        return self.gate(name, *arguments, cut=cut)

    description = _ANY_WIDTH_GATES[name.lower()] if gate is None else _description_of(gate)
    method.__name__ = name
    method.__qualname__ = f"Builder.{name}"
    method.__doc__ = _docstring(name, description)
    method.__signature__ = _signature(description)  # type: ignore[attr-defined]
    return method


def _description_of(gate: Gate) -> _Description:
    arguments = []
    if gate.angle_count:
        names = ANGLE_NAMES[: gate.angle_count]
        arguments.append(_Argument(names, "In radians: a number, an expression, or a sequence of them."))
    if gate.qubits:
        meaning = "A qubit's number, or a sequence of them to apply the gate once for each."
        arguments.append(_Argument(_operand_names(gate), meaning))
    return _Description(gate.meaning or "the unitary that was given to `define`", tuple(arguments))


def _operand_names(gate: Gate) -> tuple[str, ...]:
    if gate.controls:
        return _numbered("control", gate.controls) + _numbered("target", gate.qubits - gate.controls)
    return _numbered("qubit", gate.qubits)


def _numbered(word: str, count: int) -> tuple[str, ...]:
    if count == 1:
        return (word,)
    return tuple(f"{word}{number}" for number in range(count))


def _docstring(name: str, description: _Description) -> str:
    lines = [f"Apply the gate {name}: {description.meaning}.", "", "Parameters", "----------"]
    for argument in description.arguments:
        lines += [", ".join(argument.names), f"    {argument.meaning}"]
    lines += ["cut", "    Whether to cut the gate, if it has several qubits."]
    lines += ["", "Returns", "-------", "Builder", "    This builder, so that calls can be chained."]
    return "\n".join(lines)


def _signature(description: _Description) -> Signature:
    parameters = [Parameter("self", Parameter.POSITIONAL_ONLY)]
    for argument in description.arguments:
        for name in argument.names:
            kind = Parameter.VAR_POSITIONAL if name.startswith("*") else Parameter.POSITIONAL_ONLY
            parameters.append(Parameter(name.removeprefix("*"), kind))
    parameters.append(Parameter("cut", Parameter.KEYWORD_ONLY, default=False))
    return Signature(parameters)
