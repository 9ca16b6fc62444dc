"""Reads the statements of .qk into a Program."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from lark import Token

from qknit.circuit.gates import ALIASES, ANY_WIDTH, GATES, Gate, haar, matrix_gate, multi_controlled
from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.observables import Observable
from qknit.circuit.program import Block, InitialValues, Program, Variable, consecutive_blocks, qubit_name
from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.formats.qk.observables import QkValues, is_constant
from qknit.formats.reading.arithmetic import Value, describe
from qknit.formats.reading.interpreter import Definition
from qknit.formats.reading.matrices import check_matrix_width, checked_unitary
from qknit.formats.reading.source import Source
from qknit.formats.reading.syntax import Syntax, children, parse_tree
from qknit.wording import listing, suggestion

_ANYWHERE = frozenset(("apply", "cut_gate", "cut_wire", "for_loop", "branch", "const"))


def read_qk(source: Source, overrides: Mapping[str, Any]) -> Program:
    reader = _Reader(source, overrides)
    reader.run_program(parse_tree(source, "qk"))
    return reader.finish()


class _Reader(QkValues):
    def __init__(self, source: Source, overrides: Mapping[str, Any]):
        super().__init__(source)
        self._overrides = overrides
        self._gates: dict[str, Gate | Definition] = {**GATES, **{alias: GATES[name] for alias, name in ALIASES.items()}}
        self._observables: dict[str, Observable] = {}
        self._blocks: list[Block] = []
        self._block_of: dict[int, str] = {}
        self._block_size: int | None = None
        self._cutting = False  # inside the body of a gate that `cut` marks

    def finish(self) -> Program:
        for gate in self._gates.values():  # so that a gate which is never applied is checked too
            for call in _calls_in(gate.body) if isinstance(gate, Definition) else ():
                self._gate(call)
        for name in self._overrides.keys() - self.constants.keys():
            known = f"it has {listing(self.constants)}.{suggestion(name, self.constants)}"
            raise InputError(f"{self.source.name}: there is no constant '{name}' to set; {known}")
        if not self.registers:
            raise self.source.error_at(1, 1, "the program has no qubits. Declare some, as in 'qubits q[2]'.")
        qubits = self.registers[-1].qubits.stop
        return Program(
            tuple(self.registers),
            tuple(self.operations),
            tuple(self.variables),
            consecutive_blocks(qubits, self._block_size) if self._block_size else tuple(self._blocks),
            tuple(self._observables.items()),
            tuple((str(name), value) for name, value in self.constants.items()),
            self.source.name,
        )

    def gate_key(self, name: str) -> str:
        return name.lower()

    # Declarations

    def do_const(self, name: Token, tree: Syntax) -> None:
        self.check_new(name)
        local = self.scope.maps[0]
        if local is self.constants and name in self._overrides:
            value = _overriding(name, self._overrides[name], self.constants)
        elif not is_constant(value := self.value(tree)):
            found = "a list that depends on a parameter or input" if np.ndim(value) else describe(value)
            raise self.error(tree, f"'{name}' must be a constant, but this is {found}.")
        local[name] = value

    def do_qubits(self, name: Token, size: Syntax) -> None:
        self.add_register(name, size)

    def do_param(self, name: Token, shape: Syntax, start: Syntax = None, per_row: bool = False) -> None:
        sizes = tuple(self.integer(size, "an array's size", least=1) for size in shape.children) if shape else ()
        if len(sizes) > limits.DIMENSIONS:
            raise self.error(shape, f"this is more than the limit of {limits.DIMENSIONS} dimensions.", LimitError)
        self.add_variable(name, Variable(str(name), sizes, 0, per_row, start and self._start(start, sizes)))

    def do_input(self, name: Token, shape: Syntax, start: Syntax) -> None:
        self.do_param(name, shape, start, per_row=True)

    def _start(self, tree: Syntax, shape: tuple[int, ...]) -> InitialValues:
        if tree.data == "values":
            values = np.array(self.value(tree.children[0]), object)
            if not all(isinstance(value, int | float) for value in values.flat):
                raise self.error(tree, "starting values must be real constants.")
            if values.ndim and values.shape != shape:
                raise self.error(
                    tree, f"the values have shape {list(values.shape)}, but the parameter has {list(shape)}."
                )
            return InitialValues("values", tuple(map(float, values.flat)))
        name, arguments = tree.children
        if name.lower() not in ("normal", "uniform") or len(arguments.children) != 2:
            hint = "" if name.lower() in ("normal", "uniform") else suggestion(name, ("normal", "uniform"))
            raise self.error(name, f"found '{name}'; expected normal(mean, deviation) or uniform(low, high).{hint}")
        a, b = (float(self.real(argument, "a distribution's argument")) for argument in arguments.children)
        if (start := InitialValues(name.lower(), (a, b))).fault:
            raise self.error(arguments, f"{name}({a:g}, {b:g}) is not a distribution: {start.fault}.")
        return start

    def do_gate(self, name: Token, angles: Syntax, operands: Syntax, body: Syntax) -> None:
        self._check_gate_name(name)
        for call in _calls_in(body):
            if call.lower() == name.lower():
                raise self.error(call, f"gate '{name}' calls itself; gates cannot be recursive.")
        self._check_inner(body, "a gate's body")
        self._gates[name.lower()] = self.define(name, angles, operands, body)

    def do_matrix_gate(self, name: Token, tree: Syntax) -> None:
        self._check_gate_name(name)
        if not is_constant(value := self.value(tree)):
            raise self.error(tree, "a gate's matrix must be a constant, made of numbers alone.")
        self._gates[name.lower()] = matrix_gate(str(name), self.located(tree, checked_unitary, name, value))

    def _check_gate_name(self, name: Token) -> None:
        if name.lower() in (*GATES, *ALIASES, *ANY_WIDTH):
            raise self.error(name, f"'{name}' is a built-in gate; choose another name.")
        if name.lower() in self._gates:
            raise self.error(name, f"gate '{name}' is already defined; choose another name.")

    def _check_inner(self, body: Syntax, where: str) -> None:
        for inner in body.find_data("body"):
            for statement in inner.children:
                if statement.data not in _ANYWHERE:
                    keyword = statement.data.removeprefix("matrix_")
                    raise self.error(statement, f"'{keyword}' cannot stand in {where}; move it outside.")

    def do_observe(self, name: Token, tree: Syntax) -> None:
        if name in self._observables:
            raise self.error(name, f"observable '{name}' is already declared; choose another name.")
        terms, self._observables[str(name)] = self.observable(tree)
        self.globals.setdefault(name, terms)

    # Blocks and cuts

    def do_block(self, name: Token, operands: Syntax) -> None:
        if self._block_size:
            raise self.error(name, "'blocks of' has already put every qubit in a block; use one or the other.")
        if any(block.name == name for block in self._blocks):
            raise self.error(name, f"block '{name}' is already declared; choose another name.")
        for operand in operands.children:
            for qubit in self.operand(operand):
                if qubit in self._block_of:
                    taken = f"{qubit_name(self.registers, qubit)} is already in block '{self._block_of[qubit]}'"
                    raise self.error(operand, f"{taken}; a qubit can be in only one.")
                self._block_of[qubit] = name
        if qubits := self.qubits_of(operands.children):
            self._blocks.append(Block(str(name), tuple(sorted(qubits))))

    def do_blocks(self, keyword: Token, size: Syntax) -> None:
        if self._block_size or self._blocks:
            raise self.error(keyword, "the program already has blocks; use 'blocks of' once, or name each block.")
        self._block_size = self.integer(size, "a block's size", least=1)

    def do_cut_wire(self, keyword: Token, operands: Syntax) -> None:
        qubits = self.qubits_of(operands.children)
        self.spend(keyword, len(qubits))
        self.operations += [WireCut(qubit, line=self.line_of(keyword)) for qubit in qubits]

    def do_cut_gate(self, keyword: Token, name: Token, arguments: Syntax, operands: Syntax) -> None:
        gate = self._gate(name)
        if gate is not None and gate.qubits < 2:
            message = (
                f"'{name}' acts on one qubit, so there is no gate to cut. To cut a wire, write 'cut' and the qubit."
            )
            raise self.error(keyword, message)
        outer, self._cutting = self._cutting, True
        self.do_apply(name, arguments, operands)
        self._cutting = outer

    # Gates and control flow

    def do_apply(self, name: Token, arguments: Syntax, operands: Syntax) -> None:
        angle_trees, operand_trees = children(arguments), children(operands)
        gate = self._gate(name)
        if gate is None:
            self._apply_any_width(name, angle_trees, self.qubits_of(operand_trees))
            return
        count = len(gate.angles if isinstance(gate, Definition) else gate.waves)
        self.check_counts(name, (count, gate.qubits), (len(angle_trees), len(operand_trees)))
        columns = [*map(self._angles, angle_trees), *map(self.operand, operand_trees)]
        for items in self.broadcast(name, [*angle_trees, *operand_trees], columns):
            angles, qubits = items[:count], items[count:]
            self.check_distinct(name, qubits, f"gate '{name}'")
            if isinstance(gate, Definition):
                self.expand(name, gate, angles, qubits)
            else:
                self._add(name, gate, qubits, tuple(map(self.angle, angle_trees, angles)))

    def _angles(self, tree: Syntax) -> Sequence[Value]:
        value = self.value(tree)
        if np.ndim(value) > 1:
            raise self.error(tree, f"an argument is a number or a vector, but this is {describe(value)}.")
        return list(value) if isinstance(value, np.ndarray) else [value]

    def _apply_any_width(self, name: Token, arguments: Sequence[Syntax], qubits: list[int]) -> None:
        is_haar = name.lower() == "haar"
        if len(arguments) != is_haar:
            raise self.error(
                name, f"gate '{name}' takes {'1 seed' if is_haar else 'no angle'}, but has {len(arguments)}."
            )
        self.check_distinct(name, qubits, f"gate '{name}'")
        self.spend(name, len(qubits))
        if not qubits:
            return
        if not is_haar:
            self._add(name, multi_controlled(name.lower()[-1], len(qubits) - 1), tuple(qubits))
            return
        if (seed := self.integer(arguments[0], "a seed", least=0)) >= 2**32:
            raise self.error(arguments[0], f"a seed must be below 2 ** 32, but is {seed}.")
        self.located(name, check_matrix_width, len(qubits))
        self.spend(name, 4 ** len(qubits) // 16)
        self._add(name, haar(seed, len(qubits)), tuple(qubits))

    def _add(self, name: Token, gate: Gate, qubits: tuple[int, ...], angles: tuple[Value, ...] = ()) -> None:
        self.operations.append(Operation(gate, qubits, angles, self._cutting and len(qubits) > 1, self.line_of(name)))

    def _gate(self, name: Token) -> Gate | Definition | None:
        """None for a gate that takes any number of qubits."""
        if name.lower() not in self._gates and name.lower() not in ANY_WIDTH:
            known = [*self._gates, *ANY_WIDTH, "qubits", "const", "param", "input", "observe", "blocks"]
            hint = suggestion(name, known) or " Define it with 'gate', or see the gate table in the manual."
            raise self.error(name, f"unknown gate '{name}'.{hint}")
        return self._gates.get(name.lower())

    def do_for_loop(self, keyword: Token, name: Token, span: Syntax, body: Syntax) -> None:
        if self.scope.maps[0] is self.constants:
            self._check_inner(body, "a loop")
        self.loop(keyword, name, self.range_of(span), lambda: self.run(body))

    def do_branch(self, _: Token, condition: Syntax, then: Syntax, otherwise: Syntax) -> None:
        chosen = then if self.value(condition) else otherwise
        if chosen is not None:
            (self.perform if chosen.data == "branch" else self.run)(chosen)


def _calls_in(body: Syntax) -> list[Token]:
    found = body.find_pred(lambda tree: tree.data in ("apply", "cut_gate"))
    return [tree.children[tree.data == "cut_gate"] for tree in found]


def _overriding(name: str, given: Any, constants: Mapping[str, Value]) -> Value:
    """A constant's value from the command line, as text, or from Python."""
    if isinstance(given, str):
        reader = QkValues(Source(f"--set {name}", given))
        reader.constants.update(constants)
        tree = parse_tree(reader.source, "qk", "observable").children[0]
        with reader.depth_guard(tree):
            return reader.value(tree)
    try:
        array = np.asarray(given)
        if array.dtype.kind in "biufc" and np.isfinite(array).all():
            return (array + 0).astype(object)[()] if array.ndim else (array + 0).item()
    except ValueError:
        pass
    raise InputError(f"constant '{name}' must be a finite number or a list of them, but is {given!r}.")
