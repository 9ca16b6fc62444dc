"""What reading .qk and OpenQASM have in common: names, expressions, loops, gate calls and located errors."""

import itertools
import operator
from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from lark import Token

from qknit.circuit.expressions import FUNCTIONS, Angle, Expr
from qknit.circuit.program import Register, Variable, qubit_name
from qknit.errors import InputError, LimitError, QknitError
from qknit.formats import limits
from qknit.formats.reading.arithmetic import (
    RepeatedQubit,
    Terms,
    UnlocatedError,
    Value,
    compute,
    describe,
    literal,
    total,
)
from qknit.formats.reading.source import Source, first_token
from qknit.formats.reading.syntax import Syntax, children
from qknit.wording import counted, listing, suggestion

_COMPARISONS: dict[str, Callable[[Value, Value], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_STEPS_BEFORE_PROJECTING = 50_000


class Qubits(NamedTuple):
    """What the name of a register, or of a gate's operand, stands for."""

    numbers: Sequence[int]
    single: bool = False  # one qubit, which takes no index


class Definition(NamedTuple):
    """A gate made of other gates."""

    name: Token
    angles: list[Token]
    operands: list[Token]
    body: Syntax
    source: Source

    @property
    def qubits(self) -> int:
        return len(self.operands)


def _callee(statement: Syntax) -> str:
    return str(next(child for child in statement.children if isinstance(child, Token) and child.type == "NAME"))


class Interpreter:
    """Walks a syntax tree. A subclass adds ``do_RULE`` for each statement and ``value_RULE`` for each expression."""

    built_in_numbers: ClassVar[dict[str, float]]
    function_names: ClassVar[dict[str, str]] = {name: name for name in FUNCTIONS}

    def __init__(self, source: Source):
        self.source = source
        self.constants: dict[str, Value] = {}
        self.globals: dict[str, Value] = {}  # registers and arrays, which a gate's body does not see
        self.scope = ChainMap(self.constants, self.globals)
        self.registers: list[Register] = []
        self.variables: list[Variable] = []
        self.operations: list[Any] = []
        self.calls: list[Token] = []  # the gates being expanded, outermost first
        self._notes: list[Callable[[], str]] = []
        self._steps = 0
        self._widths = {False: 0, True: 0}  # of the parameters, and of a row of inputs
        self._least_steps: dict[str, int] = {}  # that expanding each gate takes

    # Errors

    def error(self, where: Syntax, message: str, kind: type[QknitError] = InputError) -> QknitError:
        notes = [note() for note in reversed(self._notes)]
        return self.source.error(where, message, notes if len(notes) <= 8 else [*notes[:6], "...", notes[-1]], kind)

    def located(self, where: Syntax, function: Callable[..., Value], *args: Value) -> Value:
        """Call some arithmetic, and blame its faults on ``where``."""
        try:
            result = function(*args)
        except UnlocatedError as fault:
            raise self.error(where, str(fault)) from None
        except LimitError as error:
            raise self.error(where, str(error), LimitError) from None
        except RepeatedQubit as repeat:
            name = qubit_name(self.registers, repeat.args[0])
            raise self.error(where, f"two factors act on {name}; a product takes one factor per qubit.") from None
        if isinstance(result, np.ndarray | Terms):  # arithmetic on large arrays and sums is work too
            self.spend(where, (result.size if isinstance(result, np.ndarray) else len(result.terms)) // 8)
        return result

    def spend(self, where: Syntax, steps: int, projected: int = 0) -> None:
        self._steps += steps
        if max(self._steps, projected) > limits.STEPS:
            message = f"this unrolls to more than the limit of {limits.STEPS:,} gates and loop turns."
            raise self.error(where, message, LimitError)

    # Statements

    def run(self, body: Syntax) -> None:
        for statement in body.children:
            self.perform(statement)

    def run_program(self, tree: Syntax) -> None:
        for statement in tree.children:
            with self.depth_guard(statement):
                self.perform(statement)

    def perform(self, statement: Syntax) -> None:
        getattr(self, f"do_{statement.data}")(*statement.children)

    @contextmanager
    def depth_guard(self, where: Syntax) -> Iterator[None]:
        try:
            yield
        except RecursionError:
            raise self.error(where, "this is nested past the limit.", LimitError) from None

    @contextmanager
    def within(self, scope: ChainMap[str, Value], note: Callable[[], str]) -> Iterator[None]:
        outer, self.scope = self.scope, scope
        self._notes.append(note)
        try:
            yield
        finally:
            self.scope = outer
            self._notes.pop()

    def loop(self, keyword: Token, name: Token, values: Sequence[Value], action: Callable[[], object]) -> None:
        """Unroll a loop. One that is clearly going to pass the limit is refused without waiting for that."""
        turns = max(0, -((values.start - values.stop) // values.step)) if isinstance(values, range) else len(values)
        self.spend(keyword, 0, self._steps + turns)
        self.check_new(name, shadows=True)
        before = self._steps
        for done, value in enumerate(values, 1):
            with self.within(self.scope.new_child({name: value}), partial("with {} = {}".format, name, value)):
                action()
            spent = self._steps - before
            self.spend(keyword, 1, spent * turns // done // 4 if spent > _STEPS_BEFORE_PROJECTING and done > 2 else 0)

    def check_new(self, name: Token, shadows: bool = False) -> None:
        if self.built_in_number(name) is not None and not self.may_redefine(name):
            raise self.error(name, f"'{name}' is a built-in constant; choose another name.")
        if not shadows and name in self.scope:
            raise self.error(name, f"'{name}' is already declared; choose another name.")

    def may_redefine(self, name: str) -> bool:
        return False

    def add_register(self, name: Token, size: Syntax) -> Qubits:
        self.check_new(name)
        start = self.registers[-1].qubits.stop if self.registers else 0
        count = 1 if size is None else self.integer(size, "a register's size", least=1)
        if start + count > limits.QUBITS:
            raise self.error(size or name, f"this is more than the limit of {limits.QUBITS:,} qubits.", LimitError)
        self.registers.append(Register(str(name), range(start, start + count)))
        register = self.globals[name] = Qubits(range(start, start + count))
        return register

    def add_variable(self, name: Token, variable: Variable) -> None:
        self.check_new(name)
        if variable.size + sum(self._widths.values()) > limits.ARRAY_ENTRIES:
            message = f"the parameters and inputs have more than the limit of {limits.ARRAY_ENTRIES:,} entries."
            raise self.error(name, message, LimitError)
        variable = variable._replace(offset=self._widths[variable.per_row])
        self._widths[variable.per_row] += variable.size
        self.variables.append(variable)
        self.globals[name] = np.array(variable.symbols(), object).reshape(variable.shape)[()]

    # Gates

    def define(self, name: Token, angles: Syntax, operands: Syntax, body: Syntax) -> Definition:
        formals = children(angles), children(operands)
        for at, formal in enumerate(formals[0] + formals[1]):
            self.check_new(formal, shadows=True)
            if formal in (formals[0] + formals[1])[:at]:
                raise self.error(formal, f"gate '{name}' has two arguments named '{formal}'.")
        callees = (_callee(statement) for statement in body.children if statement.data in ("apply", "cut_gate"))
        self._least_steps[self.gate_key(name)] = sum(
            1 + self._least_steps.get(self.gate_key(own), 0) for own in callees
        )
        return Definition(name, formals[0], formals[1], body, self.source)

    def expand(self, call: Token, gate: Definition, angles: Sequence[Value], qubits: Sequence[int]) -> None:
        if any(self.gate_key(outer) == self.gate_key(call) for outer in self.calls):
            raise self.error(call, f"gate '{call}' calls itself; gates cannot be recursive.")
        if len(self.calls) >= limits.NESTING:
            raise self.error(call, f"gates call each other past the limit of {limits.NESTING} deep.", LimitError)
        self.spend(call, 0, self._steps + self._least_steps[self.gate_key(call)])
        local: dict[str, Value] = dict(zip(gate.angles, angles, strict=True))
        local.update((name, Qubits((qubit,), single=True)) for name, qubit in zip(gate.operands, qubits, strict=True))
        caller, self.source = self.source, gate.source
        where = "" if caller is gate.source else f" of {caller.name}"
        self.calls.append(call)
        try:
            with self.within(
                ChainMap(local, self.constants), lambda: f"in '{call}', called on line {call.line}{where}"
            ):
                self.run(gate.body)
        finally:
            self.calls.pop()
            self.source = caller

    def gate_key(self, name: str) -> str:
        """What two spellings of one gate's name have in common."""
        return name

    def line_of(self, call: Token) -> int:
        """The line that a gate is reported at: that of the outermost call."""
        return (self.calls[0] if self.calls else call).line or 0

    def check_counts(self, call: Token, takes: tuple[int, int], given: tuple[int, int]) -> None:
        for noun, wanted, found in zip(("angle", "operand"), takes, given, strict=True):
            if wanted != found:
                raise self.error(call, f"gate '{call}' takes {counted(wanted, noun)}, but has {found}.")

    def broadcast(
        self, call: Token, trees: Sequence[Syntax], columns: Sequence[Sequence[Value]]
    ) -> list[tuple[Value, ...]]:
        """Arguments and operands side by side: all of one length, with single items repeated."""
        length, leader = 1, None
        for tree, column in zip(trees, columns, strict=True):
            if len(column) != 1:
                if leader is not None and len(column) != length:
                    message = (
                        f"'{first_token(leader)}' has length {length} but '{first_token(tree)}' has {len(column)}; "
                        f"the ranges and vectors given to '{call}' must have one length."
                    )
                    raise self.error(tree, message)
                length, leader = len(column), tree
        self.spend(call, length)
        if length == 1:
            return [tuple([column[0] for column in columns])]
        return list(zip(*(column if len(column) != 1 else [column[0]] * length for column in columns), strict=True))

    def check_distinct(self, where: Syntax, qubits: Sequence[int], what: str) -> None:
        if len(set(qubits)) < len(qubits):
            ordered = sorted(qubits)
            twice = next(qubit for qubit, following in itertools.pairwise(ordered) if qubit == following)
            raise self.error(where, f"{what} has {qubit_name(self.registers, twice)} twice; its qubits must differ.")

    def angle(self, where: Syntax, value: Value) -> Angle:
        if isinstance(value, Expr):
            return value
        if isinstance(value, complex) and not value.imag:
            return value.real
        if not isinstance(value, int | float):
            raise self.error(where, f"an angle is a real number, but this is {describe(value)}.")
        return float(value)

    def operand(self, tree: Syntax) -> Sequence[int]:
        name = first_token(tree)
        is_plain = tree is name or (tree.data == "index" and len(tree.children) == 2 and tree.children[0] is name)
        register = self.lookup(name, "register") if is_plain and name.type == "NAME" else None
        if not isinstance(register, Qubits):
            raise self.error(tree, "this is not a qubit; expected a register, q[i] or q[a..b].")
        if tree is name:
            return register.numbers
        if register.single:
            raise self.error(tree, f"'{name}' is a single qubit and takes no index.")
        chosen = self.subscript(tree.children[1], name, len(register.numbers))
        return [register.numbers[chosen]] if isinstance(chosen, int) else [register.numbers[at] for at in chosen]

    def subscript(self, tree: Syntax, name: str, length: int) -> int | Sequence[int]:
        raise NotImplementedError

    def check_index(self, where: Syntax, index: int, name: str, length: int) -> int:
        if not 0 <= index < length:
            raise self.error(where, f"index {index} is out of range: '{name}' takes 0 to {length - 1}.")
        return index

    # Expressions

    def built_in_number(self, name: str) -> float | None:
        return self.built_in_numbers.get(name)

    def lookup(self, name: Token, noun: str = "name") -> Value:
        for names in self.scope.maps:
            if name in names:
                return names[name]
        if (number := self.built_in_number(name)) is not None:
            return number
        if name in self.globals:
            raise self.error(
                name, f"a gate's body sees only its arguments and constants; pass '{name}' as an argument."
            )
        known = [other for other, value in self.scope.items() if isinstance(value, Qubits) == (noun == "register")]
        known += ["pi"] * (noun == "name")
        raise self.error(name, f"unknown {noun} '{name}'; declared here: {listing(known)}.{suggestion(name, known)}")

    def value(self, tree: Syntax) -> Value:
        if not isinstance(tree, Token):
            return getattr(self, f"value_{tree.data}")(*tree.children)
        if tree.type == "NUMBER":
            return self.located(tree, literal, tree)
        value = self.lookup(tree)
        if isinstance(value, Qubits):
            raise self.error(tree, f"'{tree}' names qubits; expected a number.")
        return value

    def real(self, tree: Syntax, what: str) -> float:
        value = self.value(tree)
        if not isinstance(value, int | float):
            raise self.error(tree, f"{what} must be a real constant, but this is {describe(value)}.")
        return value

    def integer(self, tree: Syntax, what: str, least: int | None = None) -> int:
        value = self.value(tree)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if not isinstance(value, int):
            raise self.error(tree, f"{what} must be a constant whole number, but this is {describe(value)}.")
        if least is not None and value < least:
            raise self.error(tree, f"{what} must be at least {least}, but is {value}.")
        return value

    def stride(self, tree: Syntax) -> int:
        step = 1 if tree is None else self.integer(tree, "a range's step")
        if not step:
            raise self.error(tree, "a range's step cannot be zero.")
        return step

    def value_sum(self, *parts: Syntax) -> Value:
        values = [self.value(part) for part in parts[::2]]
        if not any(isinstance(value, Terms) for value in values):
            return self._chain(values, parts[1::2])
        signed = zip(parts[1::2], values[1:], strict=True)
        values[1:] = [value if sign == "+" else self.located(sign, compute, "neg", value) for sign, value in signed]
        return self.located(parts[1], total, values)

    def value_product(self, *parts: Syntax) -> Value:
        return self._chain([self.value(part) for part in parts[::2]], parts[1::2])

    def value_power(self, base: Syntax, op: Token, exponent: Syntax) -> Value:
        return self.located(op, compute, "**", self.value(base), self.value(exponent))

    def value_signed(self, sign: Token, operand: Syntax) -> Value:
        return self.located(sign, compute, "neg", self.value(operand)) if sign == "-" else self.value(operand)

    def value_call(self, name: Token, arguments: Syntax) -> Value:
        if name.lower() not in self.function_names:
            known = list(self.function_names)
            raise self.error(
                name, f"unknown function '{name}'; there are {listing(known, 20)}.{suggestion(name, known)}"
            )
        if len(arguments.children) != 1:
            raise self.error(name, f"'{name}' takes 1 argument, but has {len(arguments.children)}.")
        return self.located(name, compute, self.function_names[name.lower()], self.value(arguments.children[0]))

    def value_comparison(self, left: Syntax, op: Token, right: Syntax) -> int:
        return int(_COMPARISONS[op](*(self.real(side, "each side of a condition") for side in (left, right))))

    def value_condition(self, *parts: Syntax) -> int:
        return int(any(self.real(part, "a condition") for part in parts[::2]))

    def value_conjunction(self, *parts: Syntax) -> int:
        return int(all(self.real(part, "a condition") for part in parts[::2]))

    def value_negation(self, _: Token, operand: Syntax) -> int:
        return int(not self.real(operand, "a condition"))

    def binary(self, op: Token, left: Value, right: Value) -> Value:
        return self.located(op, compute, op.value, left, right)

    def _chain(self, values: list[Value], operators: Sequence[Token]) -> Value:
        result = values[0]
        for op, value in zip(operators, values[1:], strict=True):
            result = self.binary(op, result, value)
        return result
