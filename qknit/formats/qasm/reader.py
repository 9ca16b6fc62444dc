"""Reads OpenQASM 2, and the circuit part of OpenQASM 3, into a Program."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from lark import Token

from qknit.circuit.expressions import Angle
from qknit.circuit.gates import GATES, Gate
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Program, Register, Variable, qubit_name
from qknit.circuit.rewriting import unitary_of
from qknit.errors import LimitError, QknitError
from qknit.formats import limits
from qknit.formats.files import read_text
from qknit.formats.qasm.modifiers import IDLE, STANDARD_GATES, STANDARD_INCLUDES, Modifier, apply_modifiers
from qknit.formats.reading.arithmetic import Value, compute, describe
from qknit.formats.reading.interpreter import Definition, Interpreter, Qubits
from qknit.formats.reading.source import Source, first_token
from qknit.formats.reading.syntax import Syntax, children, parse_tree
from qknit.wording import counted, suggestion

_UNITARY_ONLY = "qknit runs unitary circuits, measured only at the end"
_REFUSED = {
    word: f"'{word}' is not supported: {_UNITARY_ONLY}."
    for word in "while switch def extern box defcal cal defcalgrammar array duration stretch complex pragma".split()
}
_IN_GATES = frozenset(("apply", "barrier", "for_loop"))
_PROBES = (0.7, -1.9, 2.3, 0.4, -4.1)  # angles at which a definition is compared with the built-in gate


class _Bits(NamedTuple):
    size: int


def read_qasm(source: Source, folder: Path | None) -> Program:
    """``folder`` is where included files may be."""
    reader = _Reader(source, folder)
    reader.run_program(parse_tree(source, "qasm", refused=_REFUSED))
    if not reader.registers:
        raise source.error_at(1, 1, "the program has no qubits. Declare some, as in 'qubit[2] q;'.")
    return Program(tuple(reader.registers), tuple(reader.operations), tuple(reader.variables), source=source.name)


class _Reader(Interpreter):
    built_in_numbers: ClassVar[dict[str, float]] = {
        **dict.fromkeys(("pi", "π"), math.pi),
        **dict.fromkeys(("tau", "τ"), math.tau),
        **dict.fromkeys(("euler", "ℇ"), math.e),
        "true": 1,
        "false": 0,
    }
    function_names: ClassVar[dict[str, str]] = {
        **Interpreter.function_names,
        "ln": "log",
        "asin": "arcsin",
        "acos": "arccos",
        "atan": "arctan",
    }

    def __init__(self, source: Source, folder: Path | None):
        super().__init__(source)
        self._folder = folder
        self._included: set[Path] = set()
        self._gates: dict[str, Gate | Definition | None] = dict(STANDARD_GATES)  # None for an opaque gate
        self._defined: set[str] = set()
        self._touched: set[int] = set()
        self._measured: dict[int, Token] = {}
        self._physical = False

    def may_redefine(self, name: str) -> bool:
        return name not in ("pi", "π")  # the others are ordinary names in OpenQASM 2

    # Declarations

    def do_version(self, number: Token) -> None:
        if number.split(".")[0] not in ("2", "3"):
            raise self.error(number, f"this is OpenQASM {number}; qknit reads versions 2 and 3.")

    def do_include(self, quoted: Token) -> None:
        name = quoted[1:-1]
        if name in STANDARD_INCLUDES:
            return
        path = self._folder and "\0" not in name and (self._folder / name).resolve()
        if not (self._folder and path and path.is_relative_to(self._folder.resolve()) and path.is_file()):
            raise self.error(quoted, f"cannot include '{name}': it must be a file in the program's own folder.")
        if path in self._included:
            raise self.error(quoted, f"'{name}' is included twice.")
        self._included.add(path)
        outer, self.source = self.source, Source(str(self._folder / name), read_text(path))
        self.run_program(parse_tree(self.source, "qasm", refused=_REFUSED))
        self.source = outer

    def do_qreg(self, name: Token, size: Syntax) -> None:
        if self._physical:
            raise self.error(name, "physical qubits such as $0 and declared qubits cannot be mixed.")
        self.add_register(name, size)

    def do_qubit(self, size: Syntax, name: Token) -> None:
        self.do_qreg(name, size)

    def do_creg(self, name: Token, size: Syntax) -> None:
        self.check_new(name)
        self.globals[name] = _Bits(1 if size is None else self.integer(size, "a register's size", least=0))

    def do_bit(self, size: Syntax, name: Token, start: Syntax) -> None:
        self.do_creg(name, size)
        if start is not None and not isinstance(start, Token):
            self.do_measure(start, name)

    def do_input(self, kind: Token, _: Syntax, name: Token) -> None:
        if kind not in ("float", "angle"):
            raise self.error(kind, f"an input of type '{kind}' is not supported; use float or angle.")
        self.add_variable(name, Variable(str(name), (), 0, per_row=False))

    def do_classical(self, kind: Token, _: Syntax, name: Token, tree: Syntax) -> None:
        self.check_new(name)
        if tree is None:
            raise self.error(name, f"'{name}' needs its value here: classical variables that change are not supported.")
        value = self._cast(tree, kind)
        local = self.scope.maps[0]
        (self.globals if local is self.constants and not isinstance(value, int | float) else local)[name] = value

    def do_alias(self, name: Token, *operands: Syntax) -> None:
        self.check_new(name)
        qubits = [qubit for operand in operands for qubit in self.operand(operand)]
        self.check_distinct(name, qubits, f"'{name}'")
        local = self.scope.maps[0]
        (self.globals if local is self.constants else local)[name] = Qubits(qubits)

    def do_gate(self, name: Token, angles: Syntax, operands: Syntax, body: Syntax) -> None:
        for statement in (statement for inner in body.find_data("body") for statement in inner.children):
            if statement.data not in _IN_GATES:
                raise self.error(statement, "a gate's body can hold only gates and loops of them.")
        for call in body.find_data("apply"):
            if call.children[1] == name:
                raise self.error(call.children[1], f"gate '{name}' calls itself; gates cannot be recursive.")
            self._gate(call.children[1], used=False)
        definition = self.define(name, angles, operands, body)
        self._declare_gate(name, GATES[name] if self._is_built_in(definition) else definition)

    def do_opaque(self, name: Token, *_: Syntax) -> None:
        self._declare_gate(name, STANDARD_GATES.get(name))

    def _declare_gate(self, name: Token, gate: Gate | Definition | None) -> None:
        if name in self._defined:
            raise self.error(name, f"gate '{name}' is already defined; choose another name.")
        self._defined.add(name)
        self._gates[name] = gate

    def _is_built_in(self, definition: Definition) -> bool:
        """Whether a file only spells out a built-in gate, which is then kept whole: it is cheaper to cut."""
        gate = GATES.get(definition.name)
        if gate is None or (len(gate.waves), gate.qubits) != (len(definition.angles), definition.qubits):
            return False
        qubits = range(gate.qubits)
        registers, self.registers = self.registers, [Register(definition.name, qubits)]
        try:
            for angles in (_PROBES[: len(gate.waves)], _PROBES[::-1][: len(gate.waves)]):
                written = unitary_of(self._operations_of(definition.name, definition, angles, qubits), qubits)
                if np.abs(written - gate.matrix(*angles)).max() > 1e-12:
                    return False
        except QknitError:  # reported if the gate is ever applied
            return False
        finally:
            self.registers = registers
        return True

    # Gates

    def do_apply(self, modifier_list: Syntax, name: Token, arguments: Syntax, operands: Syntax) -> None:
        angle_trees, operand_trees = children(arguments), children(operands)
        modifiers = [self._modifier(*tree.children) for tree in children(modifier_list)]
        if name == IDLE and name not in self._gates:
            gate, angle_trees = self._gates["id"], []
        else:
            gate = self._gate(name)
        assert gate is not None
        width = gate.qubits + sum(modifier.controls for modifier in modifiers)
        count = len(gate.angles if isinstance(gate, Definition) else gate.waves)
        self.check_counts(name, (count, width), (len(angle_trees), len(operand_trees)))
        angles = tuple([self.angle(tree, self.value(tree)) for tree in angle_trees])
        for qubits in self.broadcast(name, operand_trees, [self.operand(tree) for tree in operand_trees]):
            self.check_distinct(name, qubits, f"gate '{name}'")
            if not self.calls:
                self._check_unmeasured(name, qubits)
                self._touched.update(qubits)
            if modifiers:
                self._apply_modified(name, modifiers, gate, angles, qubits)
            else:
                self._apply(name, gate, angles, qubits)

    def _apply(self, name: Token, gate: Gate | Definition, angles: tuple[Angle, ...], qubits: Sequence[int]) -> None:
        if isinstance(gate, Definition):
            self.expand(name, gate, angles, qubits)
        else:
            self.operations.append(Operation(gate, tuple(qubits), angles, line=self.line_of(name)))

    def _operations_of(
        self, name: Token, gate: Gate | Definition, angles: tuple[Angle, ...], qubits: Sequence[int]
    ) -> list[Operation]:
        outer, self.operations = self.operations, []
        try:
            self._apply(name, gate, angles, qubits)
            return self.operations
        finally:
            self.operations = outer

    def _apply_modified(
        self,
        name: Token,
        modifiers: list[Modifier],
        gate: Gate | Definition,
        angles: tuple[Angle, ...],
        qubits: Sequence[int],
    ) -> None:
        targets = qubits[len(qubits) - gate.qubits :]
        operations = self.located(
            name, apply_modifiers, modifiers, qubits, self._operations_of(name, gate, angles, targets)
        )
        self.spend(name, len(operations))
        self.operations += [operation._replace(line=self.line_of(name)) for operation in operations]

    def _modifier(self, kind: Token, amount: Syntax) -> Modifier:
        if (kind == "pow" and amount is None) or (kind == "inv" and amount is not None):
            raise self.error(kind, "expected 'inv @' or 'pow(exponent) @'.")
        if amount is None:
            return Modifier(kind, 1)
        return Modifier(kind, self.real(amount, "an exponent") if kind == "pow" else self.integer(amount, "a count", 1))

    def _gate(self, name: Token, used: bool = True) -> Gate | Definition | None:
        if name in _REFUSED and name not in self._gates:
            raise self.error(name, _REFUSED[name])
        if name not in self._gates and name != IDLE:
            raise self.error(name, f"unknown gate '{name}'.{suggestion(name, self._gates) or ' Define it with gate.'}")
        if used and self._gates[name] is None:
            raise self.error(name, f"gate '{name}' is opaque, so there is no matrix to simulate.")
        return self._gates.get(name)

    def operand(self, tree: Syntax) -> Sequence[int]:
        if not isinstance(tree, Token) or tree.type != "PHYSICAL":
            return super().operand(tree)
        if self.calls or (self.registers and not self._physical):
            raise self.error(tree, "physical qubits such as $0 and declared qubits cannot be mixed.")
        if len(tree) > 9 or (qubit := int(tree[1:])) >= limits.QUBITS:
            raise self.error(tree, f"this is more than the limit of {limits.QUBITS:,} qubits.", LimitError)
        self._physical = True
        self.registers = [Register("q", range(max(qubit + 1, len(self.registers[0].qubits) if self.registers else 0)))]
        return [qubit]

    def subscript(self, tree: Syntax, name: str, length: int) -> int | Sequence[int]:
        def index(written: int) -> int:  # a negative one counts from the end
            return self.check_index(tree, written + length if -length <= written < 0 else written, name, length)

        if isinstance(tree, Token) or tree.data not in ("range", "set"):
            return index(self.integer(tree, "an index"))
        if tree.data == "set":
            return [index(self.integer(item, "an index")) for item in tree.children]
        start, step, stop = self._bounds(tree, 0, length - 1)
        return range(index(start), index(stop) + (1 if step > 0 else -1), step)

    def _bounds(self, tree: Syntax, first: int | None = None, last: int | None = None) -> tuple[int, int, int]:
        start, middle, end = tree.children
        step, stop = (middle, end) if end is not None else (None, middle)
        bounds = [
            default if bound is None else self.integer(bound, "a range's bound")
            for bound, default in ((start, first), (stop, last))
        ]
        if bounds[0] is None or bounds[1] is None:
            raise self.error(tree, "a loop's range needs its start and its end.")
        return bounds[0], self.stride(step), bounds[1]

    # What is dropped, and what is refused

    def do_barrier(self, operands: Syntax) -> None:
        for operand in children(operands):
            self.operand(operand)

    def do_delay(self, _: Token, operands: Syntax) -> None:
        self.do_barrier(operands)

    def do_measure(self, measurement: Syntax, target: Syntax) -> None:
        keyword, operand = measurement.children
        qubits = self.operand(operand)
        if target is not None:
            name = first_token(target)
            if not isinstance(bits := self.lookup(name, "bit register"), _Bits):
                raise self.error(target, f"'{name}' is not a register of bits.")
            chosen = range(bits.size) if target is name else self.subscript(target.children[1], name, bits.size)
            if (count := 1 if isinstance(chosen, int) else len(chosen)) != len(qubits):
                raise self.error(target, f"this measures {counted(len(qubits), 'qubit')} into {counted(count, 'bit')}.")
        for qubit in qubits:
            self._measured.setdefault(qubit, keyword)

    def do_assignment(self, target: Syntax, value: Syntax) -> None:
        if isinstance(value, Token) or value.data != "measurement":
            raise self.error(target, "classical variables that change are not supported.")
        self.do_measure(value, target)

    def do_reset(self, keyword: Token, operands: Syntax) -> None:
        for qubit in (qubit for operand in operands.children for qubit in self.operand(operand)):
            if qubit in self._touched:
                measured = f", measured on line {self._measured[qubit].line}," if qubit in self._measured else ""
                what = f"mid-circuit reset: {qubit_name(self.registers, qubit)}{measured} has already been used"
                raise self.error(keyword, f"{what}; {_UNITARY_ONLY}.")

    def _check_unmeasured(self, name: Token, qubits: Sequence[int]) -> None:
        for qubit in qubits if self._measured else ():
            if qubit in self._measured:
                where = f"{qubit_name(self.registers, qubit)} is measured on line {self._measured[qubit].line}"
                raise self.error(name, f"mid-circuit measurement: {where} and then used by '{name}'; {_UNITARY_ONLY}.")

    # Control flow on constants

    def do_for_loop(self, keyword: Token, _kind: Token, _size: Syntax, name: Token, span: Syntax, body: Syntax) -> None:
        values: Sequence[Value]
        if span.data == "set":
            values = [self.real(item, "a loop's value") for item in span.children]
        else:
            start, step, stop = self._bounds(span)
            values = range(start, stop + (1 if step > 0 else -1), step)
        self.loop(keyword, name, values, lambda: self._run_scope(body))

    def do_branch(self, keyword: Token, condition: Syntax, then: Syntax, otherwise: Syntax = None) -> None:
        for name in [condition] if isinstance(condition, Token) else condition.scan_values(lambda token: True):
            if isinstance(self.scope.get(name), _Bits):
                lines = [keyword.line or 0 for keyword in self._measured.values()]
                measured = f" (measured on line {max(lines)})" if lines else ""
                raise self.error(
                    keyword, f"mid-circuit branch: 'if' depends on the bits '{name}'{measured}; {_UNITARY_ONLY}."
                )
        if (chosen := then if self.real(condition, "a condition") else otherwise) is not None:
            self._run_scope(chosen)

    def _run_scope(self, scope: Syntax) -> None:
        (self.run if scope.data == "body" else self.perform)(scope)

    # Expressions

    def value(self, tree: Syntax) -> Value:
        if isinstance(value := super().value(tree), _Bits):
            raise self.error(tree, f"'{tree}' holds measured bits, which are not supported in expressions.")
        return value

    def value_index(self, name: Token, index: Syntax) -> int:
        if not isinstance(value := self.value(name), int):
            raise self.error(name, f"only an integer's bits can be indexed, but this is {describe(value)}.")
        return value >> self.integer(index, "an index", least=0) & 1

    def value_call(self, name: Token, arguments: Syntax) -> Value:
        trees = arguments.children
        if name in ("bool", "int", "uint", "float") and len(trees) == 1:
            return self._cast(trees[0], name)
        if name in ("floor", "ceiling") and len(trees) == 1:
            sign = 1 if name == "floor" else -1
            return self.located(name, compute, "*", self.located(name, compute, "//", self.value(trees[0]), sign), sign)
        if name in ("pow", "mod") and len(trees) == 2:
            return self.located(name, compute, "**" if name == "pow" else "%", *map(self.value, trees))
        return super().value_call(name, arguments)

    def _cast(self, tree: Syntax, kind: str) -> Value:
        if kind in ("float", "angle"):
            return self.angle(tree, self.value(tree))
        value = self.real(tree, f"a value of type {kind}")
        return int(bool(value) if kind == "bool" else value)
