"""Writes a Program as .qk text that reads back to the same program."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from qknit.circuit.expressions import Symbol
from qknit.circuit.factors import FACTORS, PAULI_AND_SIGN_OF_PROJECTOR, MatrixFactor
from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import ALIASES, ANY_WIDTH, GATES, is_in_table
from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.observables import Observable, PauliTerm
from qknit.circuit.program import Program, Register, Variable
from qknit.formats.qk.expressions import SPELLINGS_OF_PI
from qknit.formats.writing import UniqueNames, angle_text, number_text

# A gate of one of these names could not be applied, since its call would start like another statement.
_STATEMENT_KEYWORDS = "const qubits bits param input gate block blocks observe cut for if else".split()

_MOST_TERMS_IN_A_LINE = 3  # a longer observable gets a line for each term


def write_qk(program: Program) -> str:
    """The program's text.

    Loops and the bodies of gates come out unrolled. The constants are kept only because an observable that is given
    later may use them.
    """
    return _QkWriter(program).text()


def write_annotations(program: Program) -> list[str]:
    """The lines that declare the blocks and the observables, which OpenQASM has no statements for."""
    statements = _QkWriter(program).annotations()
    return "\n".join(statements).splitlines()


def write_observables(program: Program, observables: Mapping[str, Observable]) -> dict[str, str]:
    """An expression for each observable, which reads back beside the text of `write_qk`.

    A stored file needs them, since a name such as ``value`` or ``@terms.txt`` does not say what the observable is.
    """
    writer = _QkWriter(program)
    declared = dict(program.named_observables)
    texts = {}
    for name, observable in observables.items():
        texts[name] = name if declared.get(name) == observable else writer.observable_text(observable)
    return texts


class _QkWriter:
    def __init__(self, program: Program):
        self._program = program
        self._legal_names = _legal_names(program)
        self._matrix_gate_names = _matrix_gate_names(program)
        self._register_of_qubit: list[Register] = []
        for register in program.registers:
            self._register_of_qubit += [register] * len(register.qubits)

    def text(self) -> str:
        """The whole program, in sections with a blank line between them."""
        program = self._program
        constants = [f"const {self._legal_names[name]} = {_constant_text(value)}" for name, value in program.constants]
        registers = [f"qubits {self._legal_names[name]}[{len(qubits)}]" for name, qubits in program.registers]
        variables = [self._variable(variable) for variable in program.variables]
        matrix_gates = [_matrix_gate_text(name, gate) for gate, name in self._matrix_gate_names.items()]
        instructions = [self._instruction(instruction) for instruction in program.instructions]

        bits = [f"bits {self._legal_names[name]}[{size}]" for name, size in program.measurement_map.registers]
        for name, place, qubit in program.measurement_map.by_register():
            instructions.append(f"measure {self._qubit(qubit)} -> {self._legal_names[name]}[{place}]")

        sections = [constants, registers + bits + variables, matrix_gates, instructions, self.annotations()]
        return "\n\n".join("\n".join(statements) for statements in sections if statements) + "\n"

    def annotations(self) -> list[str]:
        """The statements that declare the blocks and the observables."""
        statements = self._blocks()
        for name, observable in self._program.named_observables:
            statements.append(f"observe {name} = {self.observable_text(observable)}")
        return statements

    def _variable(self, variable: Variable) -> str:
        keyword = "input" if variable.per_row else "param"
        renamed = variable._replace(name=self._legal_names[variable.name])
        declaration = f"{keyword} {renamed}"
        if variable.initial_values is None:
            return declaration

        kind, numbers = variable.initial_values
        if kind != "values":
            return f"{declaration} ~ {kind}({', '.join(map(number_text, numbers))})"
        if len(numbers) == 1:
            return f"{declaration} = {_constant_text(numbers[0])}"
        return f"{declaration} = {_constant_text(np.reshape(numbers, variable.shape))}"

    def _instruction(self, instruction: Instruction) -> str:
        if isinstance(instruction, WireCut):
            return f"cut {self._qubit(instruction.qubit)}"
        assert isinstance(instruction, Operation), "the language has only gates and cuts"
        gate = instruction.gate

        call = self._matrix_gate_names.get(gate, gate.name)
        arguments = [angle_text(angle, self._symbol) for angle in instruction.angles]
        if gate.seed is not None:
            arguments.append(str(gate.seed))
        if arguments:
            call += f"({', '.join(arguments)})"
        if instruction.cut:
            call = f"cut {call}"

        # Any other gate would take a range as a reason to broadcast.
        if gate.axis and not is_in_table(gate):
            operands = self._term(1, tuple(zip(instruction.qubits, gate.axis, strict=True)))
        elif gate.name in ANY_WIDTH and gate not in self._matrix_gate_names:
            operands = self._ranges(instruction.qubits)
        else:
            operands = ", ".join(map(self._qubit, instruction.qubits))
        return f"{call} {operands}".rstrip()

    def _symbol(self, symbol: Symbol) -> str:
        name = self._legal_names[symbol.name]
        if symbol.index:
            return f"{name}{list(symbol.index)}"
        return name

    def _qubit(self, qubit: int) -> str:
        register = self._register_of_qubit[qubit]
        return f"{self._legal_names[register.name]}[{qubit - register.qubits.start}]"

    def _ranges(self, qubits: Sequence[int]) -> str:
        """The qubits in their order, with neighbours joined into ranges: ``q[0..3], q[5]``."""
        operands = []
        for run in self._runs(qubits):
            if len(run) == 1:
                operands.append(self._qubit(run[0]))
            else:
                register = self._register_of_qubit[run[0]]
                start = run[0] - register.qubits.start
                operands.append(f"{self._legal_names[register.name]}[{start}..{start + len(run)}]")
        return ", ".join(operands)

    def _runs(self, qubits: Sequence[int]) -> list[list[int]]:
        """The qubits, split wherever one does not directly follow the last in the same register."""
        runs: list[list[int]] = []
        previous = None
        for qubit in qubits:
            starts_register = qubit == self._register_of_qubit[qubit].qubits.start
            if starts_register or previous != qubit - 1:
                runs.append([])
            runs[-1].append(qubit)
            previous = qubit
        return runs

    def _blocks(self) -> list[str]:
        blocks = self._program.blocks
        if blocks and not blocks[0].name:
            return [f"blocks of {len(blocks[0].qubits)}"]
        return [f"block {block.name} = {self._ranges(block.qubits)}" for block in blocks]

    def observable_text(self, observable: Observable) -> str:
        """An observable as an expression."""
        if not observable.terms:
            return "0"
        # A line that ends in a sign goes on in the next.
        after_sign = "\n  " if len(observable.terms) > _MOST_TERMS_IN_A_LINE else " "
        parts: list[str] = []
        for coefficient, pauli_term in observable.terms:
            sign = "-" if coefficient < 0 else "+"
            if parts:
                parts.append(f" {sign}{after_sign}")
            elif sign == "-":
                parts.append(sign)
            parts.append(self._term(abs(coefficient), pauli_term))
        return "".join(parts)

    def _term(self, magnitude: float, pauli_term: PauliTerm) -> str:
        """Such as ``0.5 * Z(q[0..3]) * X(q[3])``: equal factors that follow each other share a call."""
        factors = []
        if magnitude != 1 or not pauli_term:
            factors.append(number_text(magnitude))
        for factor, group in groupby(pauli_term, key=itemgetter(1)):
            qubits = [qubit for qubit, _ in group]
            if isinstance(factor, MatrixFactor):
                if factor.qubits[0] in qubits:
                    factors.append(f"({self.observable_text(Observable.from_terms(factor.named_terms))})")
            elif factor in FACTORS:
                factors.append(f"{factor}({self._ranges(qubits)})")
            else:  # the language has no name for the projectors of X and Y
                pauli, sign = PAULI_AND_SIGN_OF_PROJECTOR[factor]
                operator = "+" if sign > 0 else "-"
                factors += [f"(0.5 {operator} 0.5 * {pauli}({self._qubit(qubit)}))" for qubit in qubits]
        return " * ".join(factors)


def _legal_names(program: Program) -> dict[str, str]:
    """The name in the text of each register, parameter, input and constant. Other languages allow other names."""
    wanted = [register.name for register in program.registers]
    wanted += [variable.name for variable in program.variables]
    wanted += [name for name, _ in program.constants]
    wanted += [name for name, _ in program.measurement_map.registers]
    names = UniqueNames(reserved=SPELLINGS_OF_PI)
    return {name: names.claim(name) for name in wanted}


def _matrix_gate_names(program: Program) -> dict[Gate, str]:
    """A name for each gate that the text has to define by its matrix, in order of first use."""
    names = UniqueNames(reserved=(*GATES, *ALIASES, *ANY_WIDTH, *_STATEMENT_KEYWORDS), fold_case=True)
    used_gates = dict.fromkeys(operation.gate for operation in program.operations)
    return {gate: names.claim(gate.name) for gate in used_gates if not _is_built_in(gate)}


def _is_built_in(gate: Gate) -> bool:
    is_multi_controlled = gate.base is not None
    is_haar = gate.seed is not None
    return is_in_table(gate) or is_multi_controlled or is_haar or bool(gate.axis)


def _matrix_gate_text(name: str, gate: Gate) -> str:
    rows = ",\n".join(f"  {_constant_text(row)}" for row in gate.matrix())
    return f"gate {name} = [\n{rows}\n]"


def _constant_text(value: Any) -> str:
    """A number of Python's or of NumPy's, or an array of them as nested lists."""
    if np.ndim(value) > 0:
        return f"[{', '.join(map(_constant_text, value))}]"
    if isinstance(value, int):
        return str(value)

    real = float(value.real)
    imaginary = float(value.imag)
    if imaginary == 0:
        return number_text(real)
    sign = "+" if imaginary > 0 else "-"
    return f"{real!r} {sign} {abs(imaginary)!r}j"
