"""`StatementReader`: declarations, and the definition and expansion of gates, as far as .qk and OpenQASM agree."""

from collections import ChainMap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from lark import Token

from qknit.circuit.program import Register, Variable
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.reading.expressions import ExpressionReader
from qknit.formats.reading.least_steps import GATE_CALL_RULES, StepCounter, called_name
from qknit.formats.reading.plain_syntax import RUN_RULE, first_calls_in
from qknit.formats.reading.source import Source, SyntaxNode, SyntaxTree, first_token
from qknit.formats.reading.syntax import children
from qknit.formats.reading.values import Meaning, Qubits, Value
from qknit.wording import counted

_STEPS_BEFORE_COUNTING_AHEAD = 50_000  # a program that has come this far has the rest of its statements counted


class GateDefinition(NamedTuple):
    """A gate that the text makes from other gates. Its body is run afresh at each call."""

    name: Token
    angle_names: list[Token]
    operand_names: list[Token]
    body: SyntaxTree
    source: Source  # the text that holds the body, which may be an included file

    @property
    def qubits(self) -> int:
        """How many qubits it acts on, as for a `Gate`."""
        return len(self.operand_names)

    @property
    def angle_count(self) -> int:
        """How many angles it takes, as for a `Gate`."""
        return len(self.angle_names)


class StatementReader:
    """Runs the statements of a syntax tree.

    A statement of the grammar's rule RULE is run by the method ``do_RULE``, whose arguments are the statement's parts,
    with None for an optional part that is absent. Each language has those methods in its subclass. An argument named
    ``call`` is a gate's name at the place where it is applied.
    """

    def __init__(self, expressions: ExpressionReader):
        self.expressions = expressions
        self.context = expressions.context
        self.variables: list[Variable] = []
        self._parameter_entries = 0
        self._input_entries = 0  # of one row
        self._least_steps: dict[str, int] = {}  # that the expansion of each defined gate is certain to take

    # Running

    def run_program(self, program: SyntaxTree) -> None:
        """Run the statements of a whole file."""
        statements = children(program)
        has_counted_the_rest = False
        for number, statement in enumerate(statements):
            with self.context.depth_guard(statement):
                if statement.data == "for_loop":
                    self.context.check_steps_ahead(statement, self._least_steps_of([statement]))
                if self.context.steps > _STEPS_BEFORE_COUNTING_AHEAD and not has_counted_the_rest:
                    has_counted_the_rest = True
                    self.context.check_steps_ahead(statement, self._least_steps_of(statements[number:]))
                self.run_statement(statement)

    def run_body(self, body: SyntaxTree) -> None:
        """Run the statements between a pair of braces."""
        for statement in children(body):
            self.run_statement(statement)

    def run_statement(self, statement: SyntaxTree) -> None:
        """Run one statement, by the method of its rule."""
        getattr(self, f"do_{statement.data}")(*statement.children)

    def do_body(self, *statements: SyntaxTree) -> None:
        """``{ ... }``, in a place where a single statement could stand instead."""
        for statement in statements:
            self.run_statement(statement)

    # Declarations

    def declare_register(self, name: Token, size: SyntaxNode | None) -> None:
        """Add a register after the earlier ones. One without a size has one qubit."""
        context = self.context
        context.check_new_name(name)
        count = 1
        if size is not None:
            count = self.expressions.integer(size, "a register's size", least=1)
        start = context.registers[-1].qubits.stop if context.registers else 0
        if start + count > limits.QUBITS:
            raise context.error(size or name, f"this is more than the limit of {limits.QUBITS:,} qubits.", LimitError)

        qubits = range(start, start + count)
        context.registers.append(Register(str(name), qubits))
        context.globals[name] = Qubits(qubits)

    def declare_variable(self, name: Token, variable: Variable) -> None:
        """Add a parameter or an input. Its offset is set here, so that its entries follow the earlier ones."""
        self.context.check_new_name(name)
        if self._parameter_entries + self._input_entries + variable.size > limits.ARRAY_ENTRIES:
            message = f"the parameters and inputs have more than the limit of {limits.ARRAY_ENTRIES:,} entries."
            raise self.context.error(name, message, LimitError)

        if variable.per_row:
            variable = variable._replace(offset=self._input_entries)
            self._input_entries += variable.size
        else:
            variable = variable._replace(offset=self._parameter_entries)
            self._parameter_entries += variable.size
        self.variables.append(variable)

        symbols = np.array(variable.symbols(), object).reshape(variable.shape)
        self.context.globals[name] = symbols if variable.shape else symbols.item()

    # Gates that are made of other gates

    def gate_key(self, name: str) -> str:
        """What all the spellings of one gate's name have in common."""
        return name

    def define_gate(
        self, name: Token, angles: SyntaxTree | None, operands: SyntaxTree | None, body: SyntaxTree
    ) -> GateDefinition:
        """Check the names of a gate's arguments, and make its definition."""
        angle_names = children(angles)
        operand_names = children(operands)
        earlier_names = set()
        for argument in angle_names + operand_names:
            self.context.check_not_reserved(argument)
            if argument in earlier_names:
                raise self.context.error(argument, f"gate '{name}' has two arguments named '{argument}'.")
            earlier_names.add(argument)

        self._least_steps[self.gate_key(name)] = self._least_steps_of(children(body), angle_names + operand_names)
        return GateDefinition(
            name=name, angle_names=angle_names, operand_names=operand_names, body=body, source=self.context.source
        )

    def _least_steps_of(self, statements: Sequence[SyntaxTree], unknown_names: Sequence[str] = ()) -> int:
        """The steps that some statements are certain to take, so that a vast expansion is refused before it starts."""
        counter = StepCounter(self.expressions, lambda name: self._least_steps.get(self.gate_key(name), 0))
        return counter.count(statements, unknown_names)

    def expand(self, call: Token, gate: GateDefinition, angles: Sequence[Value], qubits: Sequence[int]) -> None:
        """Run a gate's body, with the names of its arguments standing for these angles and qubits."""
        context = self.context
        self._check_expansion(call)
        arguments: dict[str, Meaning] = dict(zip(gate.angle_names, angles, strict=True))
        for name, qubit in zip(gate.operand_names, qubits, strict=True):
            arguments[name] = Qubits((qubit,), is_single=True)

        calling_source = context.source
        note = f"in '{call}', called on line {call.line}"
        if calling_source is not gate.source:
            note += f" of {calling_source.name}"

        context.source = gate.source
        context.gate_calls.append(call)
        try:
            with context.inside(ChainMap(arguments, context.constants), note):
                self.run_body(gate.body)
        finally:
            context.gate_calls.pop()
            context.source = calling_source

    def _check_expansion(self, call: Token) -> None:
        """Refuse a call whose expansion would never end, or would pass a limit."""
        context = self.context
        key = self.gate_key(call)
        for outer_call in context.gate_calls:
            if self.gate_key(outer_call) == key:
                raise context.error(call, f"gate '{call}' calls itself; gates cannot be recursive.")
        if len(context.gate_calls) >= limits.NESTING:
            raise context.error(call, f"gates call each other past the limit of {limits.NESTING} deep.", LimitError)
        context.check_steps_ahead(call, self._least_steps[key])

    # Applying a gate

    def line_of(self, call: Token) -> int:
        """The line that an instruction is reported at. Inside a gate's body, it is that of the outermost call."""
        if self.context.gate_calls:
            call = self.context.gate_calls[0]
        return call.line or 0

    def check_count(self, call: Token, noun: str, wanted: int, given: int) -> None:
        """Refuse a call with the wrong number of angles, or of operands."""
        if given != wanted:
            raise self.context.error(call, f"gate '{call}' takes {counted(wanted, noun)}, but has {given}.")

    def broadcast(
        self, call: Token, nodes: Sequence[SyntaxNode], columns: Sequence[Sequence[Any]]
    ) -> list[tuple[Any, ...]]:
        """The arguments of each gate that one statement applies.

        ``columns`` has the angles or the qubits that each of the ``nodes`` stands for. A column of one entry is
        repeated, and the others must be equally long. So ``cx q[0], q[1..3]`` has the columns [0] and [1, 2], and gives
        (0, 1) and (0, 2).
        """
        length = 1
        length_from = None  # the latest node whose column set the length
        for node, column in zip(nodes, columns, strict=True):
            if len(column) == 1:
                continue
            if length_from is not None and len(column) != length:
                message = (
                    f"'{first_token(length_from)}' has length {length} but '{first_token(node)}' has {len(column)}; "
                    f"the ranges and vectors given to '{call}' must have one length."
                )
                raise self.context.error(node, message)
            length = len(column)
            length_from = node
        self.context.count_steps(call, length)

        if length == 1:
            return [tuple([column[0] for column in columns])]
        full_columns = [[column[0]] * length if len(column) == 1 else column for column in columns]
        return list(zip(*full_columns, strict=True))


def gates_called_in(body: SyntaxTree) -> list[Token]:
    """The name in every statement of a body that applies a gate, also inside its loops and branches."""
    calls = []
    for statement in body.find_pred(lambda tree: tree.data in (*GATE_CALL_RULES, RUN_RULE)):
        if statement.data == RUN_RULE:
            calls += first_calls_in(*children(statement))
        else:
            calls.append(called_name(statement))
    return calls


def statements_in(body: SyntaxTree) -> Iterator[SyntaxTree]:
    """The statements of a body, and of every pair of braces inside it."""
    for inner_body in body.find_data("body"):
        yield from children(inner_body)
