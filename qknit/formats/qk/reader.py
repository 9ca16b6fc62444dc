"""Reads the statements of .qk into a Program. There is a method ``do_RULE`` for each statement of grammar/qk.lark."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from lark import Token

from qknit.circuit.expressions import Angle
from qknit.circuit.gate import Gate, matrix_gate
from qknit.circuit.gate_table import ALIASES, ANY_WIDTH, GATES, REPLACEABLE, haar, multi_controlled
from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.observables import Observable
from qknit.circuit.program import Block, Program, Variable, consecutive_blocks
from qknit.engine.arrays import ArrayLike
from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.formats.qk.constants import read_override
from qknit.formats.qk.expressions import QkExpressions
from qknit.formats.qk.initial_values import read_initial_values
from qknit.formats.qk.rotations import read_rotation
from qknit.formats.reading.matrices import check_matrix_width, checked_unitary
from qknit.formats.reading.measurements import QubitHistory
from qknit.formats.reading.source import Source, SyntaxNode, SyntaxTree
from qknit.formats.reading.statements import GateDefinition, StatementReader, gates_called_in, statements_in
from qknit.formats.reading.syntax import children, parse_tree
from qknit.formats.reading.values import Value, describe, is_constant
from qknit.wording import listing, suggestion

# The statements that may stand in a loop or in a gate's body. The others declare something for the whole program.
_REPEATABLE_RULES = frozenset(("apply", "cut_gate", "cut_wire", "for_loop", "branch", "const", "measure"))
# A statement with one of these keywords misspelt may look like the call of a gate.
_KEYWORDS_LIKE_GATES = ("qubits", "bits", "const", "param", "input", "observe", "blocks")

_MATRIX_ENTRIES_PER_STEP = 16  # drawing so many entries of a haar gate counts as one step of work


def read_qk(source: Source, overrides: Mapping[str, ArrayLike]) -> Program:
    """The program of a .qk text. ``overrides`` has values by name that replace those of its constants."""
    reader = _QkReader(source, overrides)
    reader.run_program(parse_tree(source, "qk"))
    return reader.finish()


class _QkReader(StatementReader):
    expressions: QkExpressions

    def __init__(self, source: Source, overrides: Mapping[str, ArrayLike]):
        super().__init__(QkExpressions(source))
        self._overrides = overrides
        self._instructions: list[Operation | WireCut] = []
        self._observables: dict[str, Observable] = {}
        self._history = QubitHistory(self.expressions)

        self._gates: dict[str, Gate | GateDefinition] = dict(GATES)  # by name in lower case
        for alias, name in ALIASES.items():
            self._gates[alias] = GATES[name]
        self._inside_cut = False  # whether the gate that is being applied, or expanded, is marked by `cut`

        self._named_blocks: list[Block] = []
        self._block_of_qubit: dict[int, str] = {}
        self._block_size: int | None = None  # from `blocks of N`

    def finish(self) -> Program:
        """Make the checks that need the whole text, and then the program."""
        context = self.context
        self._check_gate_bodies()
        self._check_overrides_used()
        if not context.registers:
            raise context.source.error_at(1, 1, "the program has no qubits. Declare some, as in 'qubits q[2]'.")

        blocks = tuple(self._named_blocks)
        if self._block_size is not None:
            qubit_count = context.registers[-1].qubits.stop
            blocks = consecutive_blocks(qubit_count, self._block_size)
        return Program(
            registers=tuple(context.registers),
            instructions=tuple(self._instructions),
            variables=tuple(self.variables),
            blocks=blocks,
            named_observables=tuple(self._observables.items()),
            constants=tuple((str(name), value) for name, value in context.constants.items()),
            source=context.source.name,
            measurement_map=self._history.measurement_map,
        )

    def _check_gate_bodies(self) -> None:
        """Refuse an unknown gate even in a body that never ran. A body may call a gate that is defined after it."""
        for gate in self._gates.values():
            if isinstance(gate, GateDefinition):
                for call in gates_called_in(gate.body):
                    self._find_gate(call)

    def _check_overrides_used(self) -> None:
        constants = self.context.constants
        for name in self._overrides:
            if name not in constants:
                known = f"it has {listing(constants)}.{suggestion(name, constants)}"
                raise InputError(f"{self.context.source.name}: there is no constant '{name}' to set; {known}")

    # Declarations

    def do_const(self, name: Token, expression: SyntaxNode) -> None:
        """``const n = 4``"""
        context = self.context
        context.check_new_name(name)
        if context.at_top_level and name in self._overrides:
            declared_value = partial(self.expressions.value, expression)
            context.constants[name] = read_override(name, self._overrides[name], context.constants, declared_value)
            return

        value = self.expressions.value(expression)
        if not is_constant(value):
            found = describe(value)
            if isinstance(value, np.ndarray):
                found = "a list that depends on a parameter or input"
            raise context.error(expression, f"'{name}' must be a constant, but this is {found}.")
        context.local_names[name] = value

    def do_qubits(self, name: Token, size: SyntaxNode) -> None:
        """``qubits q[4]``"""
        self.declare_register(name, size)

    def _declare_bits(self, keyword: Token, arguments: SyntaxTree | None, operands: SyntaxTree | None) -> None:
        """``bits c[4]``, which the grammar takes for a gate's call."""
        if not self.context.at_top_level:
            raise self.context.error(keyword, "'bits' cannot stand in a loop or a gate's body; move it outside.")
        registers = children(operands)
        if arguments is not None or len(registers) != 1 or isinstance(registers[0], Token):
            raise self.context.error(keyword, "expected one register and its size, as in 'bits c[2]'.")
        name, size = children(registers[0])
        if not isinstance(size, Token) and size.data == "range":
            raise self.context.error(size, "a register's size is one number, but this is a range.")
        self._history.declare_bits(name, size)

    def do_param(self, name: Token, sizes: SyntaxTree | None, initial: SyntaxTree | None = None) -> None:
        """``param theta[2, 3] ~ normal(0, 1)``"""
        self._declare_array(name, sizes, initial, per_row=False)

    def do_input(self, name: Token, sizes: SyntaxTree | None, initial: SyntaxTree | None) -> None:
        """``input x[4] ~ uniform(0, 1)``"""
        self._declare_array(name, sizes, initial, per_row=True)

    def _declare_array(self, name: Token, sizes: SyntaxTree | None, initial: SyntaxTree | None, per_row: bool) -> None:
        shape = tuple(self.expressions.integer(size, "an array's size", least=1) for size in children(sizes))
        if sizes is not None and len(shape) > limits.DIMENSIONS:
            message = f"this is more than the limit of {limits.DIMENSIONS} dimensions."
            raise self.context.error(sizes, message, LimitError)

        initial_values = None
        if initial is not None:
            initial_values = read_initial_values(self.expressions, initial, shape)
        variable = Variable(name=str(name), shape=shape, offset=0, per_row=per_row, initial_values=initial_values)
        self.declare_variable(name, variable)

    def do_observe(self, name: Token, expression: SyntaxNode) -> None:
        """``observe parity = Z(q)``"""
        if name in self._observables:
            raise self.context.error(name, f"observable '{name}' is already declared; choose another name.")
        term_sum = self.expressions.term_sum(expression)
        self._observables[str(name)] = term_sum.to_observable()
        # Later expressions can use it, unless its name already stands for something else.
        self.context.globals.setdefault(name, term_sum)

    # Blocks

    def do_block(self, name: Token, operands: SyntaxTree) -> None:
        """``block left = q[0..2]``"""
        context = self.context
        if self._block_size is not None:
            raise context.error(name, "'blocks of' has already put every qubit in a block; use one or the other.")
        if any(block.name == name for block in self._named_blocks):
            raise context.error(name, f"block '{name}' is already declared; choose another name.")

        qubits = []
        for operand in operands.children:
            for qubit in self.expressions.qubits(operand):
                if qubit in self._block_of_qubit:
                    taken = f"{context.qubit_name(qubit)} is already in block '{self._block_of_qubit[qubit]}'"
                    raise context.error(operand, f"{taken}; a qubit can be in only one.")
                self._block_of_qubit[qubit] = name
                qubits.append(qubit)
        if qubits:
            self._named_blocks.append(Block(str(name), tuple(sorted(qubits))))

    def do_blocks(self, keyword: Token, size: SyntaxNode) -> None:
        """``blocks of 6``"""
        if self._block_size is not None or self._named_blocks:
            message = "the program already has blocks; use 'blocks of' once, or name each block."
            raise self.context.error(keyword, message)
        self._block_size = self.expressions.integer(size, "a block's size", least=1)

    # Defining gates

    def gate_key(self, name: str) -> str:
        """The case of a gate's name does not matter."""
        return name.lower()

    def do_gate(self, name: Token, angles: SyntaxTree | None, operands: SyntaxTree | None, body: SyntaxTree) -> None:
        """``gate g(a, b) v, w { ... }``"""
        self._check_new_gate(name)
        for call in gates_called_in(body):
            if call.lower() == name.lower():
                raise self.context.error(call, f"gate '{name}' calls itself; gates cannot be recursive.")
        self._check_repeatable(body, "a gate's body")
        self._gates[name.lower()] = self.define_gate(name, angles, operands, body)

    def do_matrix_gate(self, name: Token, expression: SyntaxNode) -> None:
        """``gate g = [[0, 1], [1, 0]]``"""
        self._check_new_gate(name)
        value = self.expressions.value(expression)
        if not is_constant(value):
            raise self.context.error(expression, "a gate's matrix must be a constant, made of numbers alone.")
        unitary = self.context.located(expression, checked_unitary, name, value)
        self._gates[name.lower()] = matrix_gate(str(name), unitary)

    def _check_new_gate(self, name: Token) -> None:
        if name.lower() in (*GATES, *ALIASES, *ANY_WIDTH) and name.lower() not in REPLACEABLE:
            raise self.context.error(name, f"'{name}' is a built-in gate; choose another name.")
        if self._gates.get(name.lower()) is not GATES.get(name.lower()):
            raise self.context.error(name, f"gate '{name}' is already defined; choose another name.")

    def _check_repeatable(self, body: SyntaxTree, place: str) -> None:
        for statement in statements_in(body):
            if statement.data not in _REPEATABLE_RULES:
                keyword = statement.data.removeprefix("matrix_")
                raise self.context.error(statement, f"'{keyword}' cannot stand in {place}; move it outside.")

    # Applying gates

    def do_apply(self, call: Token, arguments: SyntaxTree | None, operands: SyntaxTree | None) -> None:
        """``rx(theta) q[0..3]``: one gate, or one for each entry of the vectors and ranges."""
        if call.lower() == "bits" and "bits" not in self._gates:  # a program's own gate may have that name
            self._declare_bits(call, arguments, operands)
            return

        angle_nodes = children(arguments)
        operand_nodes = children(operands)
        gate = self._find_gate(call)
        is_rotation = gate is None and call.lower() == "rotate"
        if is_rotation or (operands is not None and operands.data == "paulis"):
            operation = read_rotation(self.expressions, call, is_rotation, angle_nodes, operands)
            self._add_operation(call, operation.gate, operation.qubits, operation.angles)
            return
        if gate is None:
            self._apply_any_width(call, angle_nodes, self.expressions.all_qubits(operand_nodes))
            return

        angle_count = gate.angle_count
        self.check_count(call, "angle", angle_count, len(angle_nodes))
        self.check_count(call, "operand", gate.qubits, len(operand_nodes))
        columns = [*map(self._angle_column, angle_nodes), *map(self.expressions.qubits, operand_nodes)]
        for row in self.broadcast(call, angle_nodes + operand_nodes, columns):
            values = row[:angle_count]
            qubits = row[angle_count:]
            self.context.check_distinct(call, qubits, f"gate '{call}'")
            if isinstance(gate, GateDefinition):
                self.expand(call, gate, values, qubits)
            else:
                angles = tuple(map(self.expressions.as_angle, angle_nodes, values))
                self._add_operation(call, gate, qubits, angles)

    def _find_gate(self, call: Token) -> Gate | GateDefinition | None:
        """The gate of this name, or None for one of those that take any number of qubits."""
        gate = self._gates.get(call.lower())
        if gate is None and call.lower() not in ANY_WIDTH:
            if call.lower() == "measure":
                raise self.context.error(call, "a measurement needs its bits, as in 'measure q[0] -> c[0]'.")
            hint = suggestion(call, [*self._gates, *ANY_WIDTH, *_KEYWORDS_LIKE_GATES])
            if not hint:
                hint = " Define it with 'gate', or see the gate table in the manual."
            raise self.context.error(call, f"unknown gate '{call}'.{hint}")
        return gate

    def _angle_column(self, node: SyntaxNode) -> list[Value]:
        """The values that an argument stands for: one, or the entries of a vector."""
        value = self.expressions.value(node)
        if not isinstance(value, np.ndarray):
            return [value]
        if value.ndim > 1:
            raise self.context.error(node, f"an argument is a number or a vector, but this is {describe(value)}.")
        return list(value)

    def _apply_any_width(self, call: Token, arguments: Sequence[SyntaxNode], qubits: list[int]) -> None:
        """mcx, mcz and haar do not broadcast: one gate acts on all the qubits."""
        name = call.lower()
        if name == "haar" and len(arguments) != 1:
            raise self.context.error(call, f"gate '{call}' takes 1 seed, but has {len(arguments)}.")
        if name != "haar" and arguments:
            raise self.context.error(call, f"gate '{call}' takes no angle, but has {len(arguments)}.")
        self.context.check_distinct(call, qubits, f"gate '{call}'")
        self.context.count_steps(call, len(qubits))
        if not qubits:
            return

        if name == "haar":
            gate = self._haar_gate(call, arguments[0], len(qubits))
        else:
            gate = multi_controlled(name.removeprefix("mc"), len(qubits) - 1)
        self._add_operation(call, gate, tuple(qubits), angles=())

    def _haar_gate(self, call: Token, seed_node: SyntaxNode, qubit_count: int) -> Gate:
        seed = self.expressions.integer(seed_node, "a seed", least=0)
        if seed >= 2**32:
            raise self.context.error(seed_node, f"a seed must be below 2 ** 32, but is {seed}.")
        self.context.located(call, check_matrix_width, qubit_count)
        self.context.count_steps(call, 4**qubit_count // _MATRIX_ENTRIES_PER_STEP)
        return haar(seed, qubit_count)

    def _add_operation(self, call: Token, gate: Gate, qubits: tuple[int, ...], angles: tuple[Angle, ...]) -> None:
        self._history.record_gate(call, qubits)
        is_cut = self._inside_cut and len(qubits) > 1
        self._instructions.append(Operation(gate, qubits, angles, cut=is_cut, line=self.line_of(call)))

    def do_measure(self, keyword: Token, operand: SyntaxNode, target: SyntaxNode) -> None:
        """``measure q[0] -> c[0]``"""
        if keyword.lower() != "measure":
            raise self.context.error(keyword, f"found '{keyword}'; only 'measure' takes an arrow.")
        self._history.record_measurement(keyword, operand, target)

    # Cuts

    def do_cut_wire(self, keyword: Token, operands: SyntaxTree) -> None:
        """``cut q[0]``"""
        qubits = self.expressions.all_qubits(operands.children)
        self.context.count_steps(keyword, len(qubits))
        line = self.line_of(keyword)
        self._instructions += [WireCut(qubit, line=line) for qubit in qubits]

    def do_cut_gate(self, keyword: Token, call: Token, arguments: SyntaxTree | None, operands: SyntaxTree) -> None:
        """``cut cz q[0], q[1]``. Of a gate with a body, every gate in it on several qubits is cut."""
        gate = self._find_gate(call)
        if gate is not None and gate.qubits < 2:
            problem = f"'{call}' acts on one qubit, so there is no gate to cut."
            raise self.context.error(keyword, f"{problem} To cut a wire, write 'cut' and the qubit.")

        was_inside_cut = self._inside_cut
        self._inside_cut = True
        self.do_apply(call, arguments, operands)
        self._inside_cut = was_inside_cut

    # Loops and branches

    def do_for_loop(self, keyword: Token, variable: Token, span: SyntaxTree, body: SyntaxTree) -> None:
        """``for i in 0..n { ... }``"""
        if self.context.at_top_level:  # an inner loop was checked with the loop or gate around it
            self._check_repeatable(body, "a loop")
        for value in self.context.loop_turns(keyword, variable, self.expressions.range_of(span)):
            with self.context.loop_scope(variable, value):
                self.run_body(body)

    def do_branch(self, _keyword: Token, condition: SyntaxNode, then: SyntaxTree, otherwise: SyntaxTree | None) -> None:
        """``if n > 2 { ... } else { ... }``"""
        if self.expressions.value(condition):
            self.run_body(then)
        elif otherwise is not None:
            self.run_statement(otherwise)  # a body, or the branch of an `else if`
