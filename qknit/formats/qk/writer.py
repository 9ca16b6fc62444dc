"""Writes a Program as .qk text that reads back to the same program."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from qknit.circuit.expressions import Symbol
from qknit.circuit.gates import ALIASES, ANY_WIDTH, GATES, Gate
from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.observables import Observable
from qknit.circuit.program import Program, Variable
from qknit.formats.writing import UniqueNames, angle_text, number_text

_STATEMENTS = "const qubits param input gate block blocks observe cut for if else".split()


def write_qk(program: Program) -> str:
    """Loops and gate bodies come out unrolled, so constants are kept only for observables written later."""
    return _Writer(program).text()


def write_annotations(program: Program) -> list[str]:
    """The lines that declare blocks and observables."""
    return "\n".join(_Writer(program).annotations()).splitlines()


class _Writer:
    def __init__(self, program: Program):
        self._program = program
        names = UniqueNames(("pi", "Pi", "pI", "PI", "π"))
        declared: list[tuple[Any, ...]] = [*program.registers, *program.variables, *program.constants]
        self._names = {entry[0]: names.claim(entry[0]) for entry in declared}
        self._register_of = [register for register in program.registers for _ in register.qubits]
        gate_names = UniqueNames((*GATES, *ALIASES, *ANY_WIDTH, *_STATEMENTS), fold_case=True)
        used = dict.fromkeys(operation.gate for operation in program.operations)
        self._matrices = {gate: gate_names.claim(gate.name) for gate in used if _needs_matrix(gate)}

    def text(self) -> str:
        program = self._program
        sections = [
            [f"const {self._names[name]} = {_nested(value)}" for name, value in program.constants],
            [
                *(f"qubits {self._names[name]}[{len(qubits)}]" for name, qubits in program.registers),
                *map(self._variable, program.variables),
            ],
            [_matrix_gate(name, gate) for gate, name in self._matrices.items()],
            list(map(self._operation, program.instructions)),
            self.annotations(),
        ]
        return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"

    def annotations(self) -> list[str]:
        observables = (
            f"observe {name} = {self._observable(observable)}" for name, observable in self._program.declared
        )
        return [*self._blocks(), *observables]

    def _variable(self, variable: Variable) -> str:
        text = f"{'input' if variable.per_row else 'param'} {variable._replace(name=self._names[variable.name])}"
        if variable.start is None:
            return text
        kind, numbers = variable.start
        if kind != "values":
            return f"{text} ~ {kind}({', '.join(map(number_text, numbers))})"
        return f"{text} = {_nested(numbers[0] if len(numbers) == 1 else np.reshape(numbers, variable.shape))}"

    def _operation(self, operation: Instruction) -> str:
        if isinstance(operation, WireCut):
            return f"cut {self._ranges(operation.qubits)}"
        assert isinstance(operation, Operation)
        gate = operation.gate
        arguments = [angle_text(angle, self._symbol) for angle in operation.angles]
        arguments += [str(gate.seed)] * (gate.seed is not None)
        name = (
            "cut " * operation.cut + self._matrices.get(gate, gate.name) + f"({', '.join(arguments)})" * bool(arguments)
        )
        if gate.name in ANY_WIDTH and gate not in self._matrices:
            return f"{name} {self._ranges(operation.qubits)}"
        return f"{name} {', '.join(self._ranges([qubit]) for qubit in operation.qubits)}".rstrip()

    def _symbol(self, symbol: Symbol) -> str:
        return self._names[symbol.name] + (str(list(symbol.index)) if symbol.index else "")

    def _ranges(self, qubits: Sequence[int]) -> str:
        parts = []
        runs = groupby(enumerate(qubits), lambda entry: (self._register_of[entry[1]], entry[1] - entry[0]))
        for ((name, register), _), run in runs:
            first, *rest = (qubit - register.start for _, qubit in run)
            parts.append(f"{self._names[name]}[{first}{f'..{rest[-1] + 1}' if rest else ''}]")
        return ", ".join(parts)

    def _blocks(self) -> list[str]:
        blocks = self._program.blocks
        if blocks and not blocks[0].name:
            return [f"blocks of {len(blocks[0].qubits)}"]
        return [f"block {name} = {self._ranges(qubits)}" for name, qubits in blocks]

    def _observable(self, observable: Observable) -> str:
        terms = []
        for coefficient, product in observable.terms:
            runs = groupby(product, lambda factor: factor[1])
            factors = [f"{letter}({self._ranges([qubit for qubit, _ in run])})" for letter, run in runs]
            if abs(coefficient) != 1 or not factors:
                factors.insert(0, number_text(abs(coefficient)))
            terms += ["-" if coefficient < 0 else "+", " * ".join(factors)]
        separator = "\n  " if len(terms) > 6 else " "
        first = terms[0].strip("+") + terms[1] if terms else "0"
        return first + "".join(f" {sign}{separator}{term}" for sign, term in zip(terms[2::2], terms[3::2], strict=True))


def _needs_matrix(gate: Gate) -> bool:
    return not (GATES.get(gate.name) is gate or gate.base or gate.seed is not None)


def _matrix_gate(name: str, gate: Gate) -> str:
    rows = ",\n".join(f"  {_nested(row)}" for row in gate.matrix())
    return f"gate {name} = [\n{rows}\n]"


def _nested(value: Any) -> str:
    if np.ndim(value):
        return f"[{', '.join(map(_nested, value))}]"
    if isinstance(value, int):
        return str(value)
    real, imaginary = float(value.real), float(value.imag)
    return f"{real!r} {'-+'[imaginary > 0]} {abs(imaginary)!r}j" if imaginary else number_text(real)
