"""The expressions of .qk: vectors, ranges, series and observables."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import pi
from typing import Any, ClassVar

import numpy as np
from lark import Token

from qknit.circuit.expressions import Expr
from qknit.circuit.observables import FACTORS, Observable
from qknit.circuit.program import Program
from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.formats.reading.arithmetic import Terms, Value, describe, total
from qknit.formats.reading.interpreter import Interpreter, Qubits
from qknit.formats.reading.source import Source, first_token
from qknit.formats.reading.syntax import Syntax, parse_tree
from qknit.wording import counted, listing, suggestion

_NUMBERED_FACTORS = re.compile(r"[IXYZixyz][0-9]{1,9}(\s+[IXYZixyz][0-9]{1,9})*")


class QkValues(Interpreter):
    built_in_numbers: ClassVar[dict[str, float]] = {"pi": pi, "π": pi}

    def built_in_number(self, name: str) -> float | None:
        return self.built_in_numbers.get(name.lower() if name.isascii() else name)

    def range_of(self, tree: Syntax) -> range:
        start, stop, step = tree.children
        return range(self.integer(start, "a range's start"), self.integer(stop, "a range's end"), self.stride(step))

    def subscript(self, tree: Syntax, name: str, length: int) -> int | Sequence[int]:
        if isinstance(tree, Token) or tree.data != "range":
            return self.check_index(tree, self.integer(tree, "an index"), name, length)
        chosen = self.range_of(tree)
        if chosen:
            self.check_index(tree.children[0], chosen[0], name, length)
            self.check_index(tree.children[1], chosen[-1], name, length)
        return chosen

    def qubits_of(self, operands: Sequence[Syntax]) -> list[int]:
        return [qubit for operand in operands for qubit in self.operand(operand)]

    def observable(self, tree: Syntax) -> tuple[Terms, Observable]:
        terms = self.located(tree, Terms.of, self.value(tree))
        return terms, Observable.of((coefficient, factors.items()) for coefficient, factors in terms.terms)

    def value_index(self, target: Syntax, *subscripts: Syntax) -> Value:
        array, name = self.value(target), first_token(target)
        dimensions = array.ndim if isinstance(array, np.ndarray) else 0
        if len(subscripts) > dimensions:
            raise self.error(
                target, f"'{name}' has {counted(dimensions, 'dimension')}, but is given {len(subscripts)}."
            )
        chosen = [self.subscript(tree, name, length) for tree, length in zip(subscripts, array.shape, strict=False)]
        if all(isinstance(index, int) for index in chosen):
            return array[tuple(chosen)]
        for axis, index in reversed(list(enumerate(chosen))):
            array = array.take(index if isinstance(index, int) else np.array(index, np.intp), axis)
        return array

    def value_vector(self, bracket: Token, *trees: Syntax) -> Value:
        items = [self.value(tree) for tree in trees]
        for tree, item in zip(trees, items, strict=True):
            if isinstance(item, Terms):
                raise self.error(tree, "a list holds numbers, but this is an observable.")
            if np.shape(item) != np.shape(items[0]):
                first, this = (describe(x) if np.ndim(x) else "a number" for x in (items[0], item))
                raise self.error(tree, f"a list's items must be alike, but the first is {first} and this is {this}.")
        if items and (len(items) * np.size(items[0]) > limits.ARRAY_ENTRIES or np.ndim(items[0]) >= limits.DIMENSIONS):
            message = (
                f"this list is over the limit of {limits.ARRAY_ENTRIES:,} numbers in {limits.DIMENSIONS} dimensions."
            )
            raise self.error(bracket, message, LimitError)
        return np.array(items, object)

    def value_call(self, name: Token, arguments: Syntax) -> Value:
        if name.upper() not in FACTORS:
            return super().value_call(name, arguments)
        if not arguments.children:
            raise self.error(name, f"factor '{name}' needs at least one qubit.")
        qubits = self.qubits_of(arguments.children)
        self.check_distinct(name, qubits, f"factor '{name}'")
        self.spend(name, len(qubits) // 16)
        return Terms([(1.0, dict.fromkeys(qubits, name.upper()))])

    def value_series(self, keyword: Token, name: Token, span: Syntax, term: Syntax) -> Value:
        if keyword.lower() != "sum":
            raise self.error(keyword, f"found '{keyword}'; only 'sum' runs over a range.")
        values: list[Value] = []
        self.loop(keyword, name, self.range_of(span), lambda: values.append(self.value(term)))
        return self.located(keyword, total, values)


def is_constant(value: Value) -> bool:
    items = value.flat if isinstance(value, np.ndarray) else [value]
    return not any(isinstance(item, Expr | Terms) for item in items)


def read_observables(program: Program, texts: Any) -> Mapping[str, Observable]:
    """Each text is a declared name, a letter for every qubit, factors like ``Z0 X3``, or an expression."""
    declared = dict(program.declared)
    if texts is None:
        return declared
    texts = [texts] if isinstance(texts, str) or not hasattr(texts, "__iter__") else list(texts)
    for text in texts:
        if not isinstance(text, str):
            raise InputError(f"an observable is given as text, such as 'Z0 X3', but this is {type(text).__name__}.")
    return {text: declared[text] if text in declared else _read_observable(program, text) for text in texts}


def _read_observable(program: Program, text: str) -> Observable:
    word = text.strip()
    if _NUMBERED_FACTORS.fullmatch(word):
        factors = sorted([(int(own[1:]), own[0]) for own in word.upper().split()])
        if (highest := factors[-1][0]) >= program.qubits:
            raise InputError(f"observable '{text}' has qubit {highest}, but the qubits are 0 to {program.qubits - 1}.")
        if len(dict(factors)) < len(factors):
            twice = next(qubit for (qubit, _), (following, _) in pairwise(factors) if qubit == following)
            raise InputError(f"observable '{text}' has two factors on qubit {twice}.")
        return Observable(((1.0, tuple([factor for factor in factors if factor[1] != "I"])),))
    if word and set(word.upper()) <= set("IXYZ") and word.isascii():
        if len(word) != program.qubits:
            raise InputError(
                f"observable '{text}' has {counted(len(word), 'letter')}, but the program has "
                f"{counted(program.qubits, 'qubit')}. Give a letter for every qubit, or number them: 'Z0 X1'."
            )
        return Observable.of([(1.0, enumerate(word.upper()))])
    if word.isidentifier():
        raise InputError(
            f"unknown observable '{text}'; declared: {listing(program.observables)}. "
            f"Others are written like 'Z0 X1' or 'Z(q[0]) * X(q[1])'.{suggestion(text, program.observables)}"
        )
    reader = QkValues(Source("--observe", text))
    reader.registers = list(program.registers)
    for name, observable in program.declared:
        reader.globals[name] = Terms([(coefficient, dict(product)) for coefficient, product in observable.terms])
    reader.globals.update((name, Qubits(qubits)) for name, qubits in program.registers)
    reader.constants.update(program.constants)
    tree = parse_tree(reader.source, "qk", "observable").children[0]
    with reader.depth_guard(tree):
        return reader.observable(tree)[1]
