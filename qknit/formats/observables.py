"""The observables that a user gives apart from a program.

One observable is any of these:

- a name that the program declares;
- a product of Paulis or a weighted sum of them, as in `qknit.formats.pauli_sums`;
- an expression of .qk, such as ``0.5 * Z(q[0]) * X(q[3])``, in which ``Z0`` and ``ZZII`` may stand too;
- ``@FILE``, for a file of terms;
- a mapping from such texts to their weights, or a list of such pairs;
- a `HostOperator`, which is what another library's operator has become.

Several are a list of those, or a mapping from their names.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Number
from os import PathLike, fspath
from typing import Any, cast

import numpy as np
from lark import Token

from qknit.circuit.factors import Factor
from qknit.circuit.observables import Observable
from qknit.circuit.program import Program
from qknit.errors import InputError
from qknit.formats.pauli_sums import factors_of, is_product, real_coefficient, split_sum, with_lines_added
from qknit.formats.qk.expressions import QkExpressions
from qknit.formats.reading.source import Source, SyntaxNode
from qknit.formats.reading.syntax import TYPOGRAPHY_TO_ASCII
from qknit.formats.reading.values import Qubits, Term, TermSum, Value
from qknit.wording import counted, listing, option_name, suggestion

UNNAMED = "value"  # the key in a result of an observable that has neither a name nor a text

_REAL = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d]\w*")

_Terms = list[tuple[float, Iterable[tuple[int, Factor]]]]  # as `Observable.from_terms` takes them


@dataclass(frozen=True)
class HostOperator:
    """An operator of another library, in qknit's terms."""

    observable: Observable
    qubits: int | None  # its width, if its library has one; the program's must then be the same


def read_observables(program: Program, given: Any) -> dict[str, Observable]:
    """The observables by their keys in a result. None stands for all that the program declares."""
    if given is None:
        return dict(program.named_observables)
    reader = _ObservableReader(program)
    return {key: reader.read(observable) for key, observable in _by_key(given).items()}


def read_observable(program: Program, given: Any) -> Observable:
    """One observable, in any of its forms."""
    return _ObservableReader(program).read(given)


def _by_key(given: Any) -> dict[str, Any]:
    """The observables that were given, still unread. A text is its own key."""
    if isinstance(given, Mapping) and given and all(map(_is_term_with_weight_as_text, given.items())):
        given = {term: float(weight) for term, weight in given.items()}
    if isinstance(given, Mapping) and not _is_weighted_sum(given):
        for name in given:
            if not isinstance(name, str):
                raise InputError(f"the name of an observable must be text, but one is {name!r}.")
        return dict(given)

    items = [given]
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping):
        items = list(given)
        if _is_weighted_sum(items):
            items = [items]

    by_key = {}
    for position, item in enumerate(items):
        if isinstance(item, PathLike):
            item = f"@{fspath(item)}"
        if isinstance(item, str):
            by_key[item] = item
        else:
            by_key[UNNAMED if len(items) == 1 else f"{UNNAMED}{position}"] = item
    return by_key


def _is_term_with_weight_as_text(pair: tuple[Any, Any]) -> bool:
    """Such as ("ZZ", "0.5"), which a reader of CSV gives. It would otherwise be a constant that is named ZZ."""
    term, weight = pair
    return isinstance(term, str) and isinstance(weight, str) and is_product(term) and bool(_REAL.fullmatch(weight))


def _is_weighted_sum(given: Any) -> bool:
    """Whether this is a mapping or a list of pairs in which some weight is a number. The others are checked later."""
    if isinstance(given, Mapping):
        return any(map(_is_number, given.values()))
    if not isinstance(given, list | tuple) or not given:
        return False
    are_pairs = all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in given)
    return are_pairs and any(_is_number(part) for part in given[0])


def _is_number(value: Any) -> bool:
    return isinstance(value, Number) or (isinstance(value, np.ndarray) and value.ndim == 0)


class _ObservableReader:
    def __init__(self, program: Program):
        self._program = program
        self._declared = dict(program.named_observables)
        self._own_names = {*self._declared, *dict(program.constants), *program.params, *program.inputs}

    def read(self, given: Any) -> Observable:
        if isinstance(given, str) and given in self._declared:
            return self._declared[given]
        return Observable.from_terms(self._terms(given))

    def _terms(self, given: Any) -> _Terms:
        if isinstance(given, str):
            return self._file_terms(given[1:]) if given.startswith("@") else self._text_terms(given)
        if isinstance(given, PathLike):
            return self._file_terms(fspath(given))
        if isinstance(given, HostOperator):
            return self._host_terms(given)
        if _is_weighted_sum(given):
            return self._weighted_terms(given.items() if isinstance(given, Mapping) else given)
        raise InputError(
            f"an observable is given as text, such as 'Z0 X3', as weights by text, or as an operator of Qiskit or "
            f"PennyLane, but this is {type(given).__name__}."
        )

    def _weighted_terms(self, pairs: Iterable[tuple[Any, Any]]) -> _Terms:
        terms: _Terms = []
        for summand, weight in pairs:
            if _is_number(summand):
                summand, weight = weight, summand
            if not _is_number(weight):
                raise InputError(
                    f"the weight of {summand!r} must be a number, as the others are, but is {weight!r}. "
                    "Give either weights by term, or observables by name."
                )
            terms += _scaled(self._terms(summand), real_coefficient(weight, str(summand)))
        return terms

    def _file_terms(self, path: str) -> _Terms:
        from qknit.formats.term_files import read_term_file  # it loads the readers of tables, which few runs need

        terms: _Terms = []
        for text, weight, place in read_term_file(path):
            try:
                terms += _scaled(self._text_terms(text), real_coefficient(weight, text))
            except InputError as error:
                message = re.sub(rf"^{option_name('observe')}:\d+:\d+: ", "", str(error))
                raise InputError(f"{place}: {message}") from None
        return terms

    def _host_terms(self, operator: HostOperator) -> _Terms:
        qubits = self._program.qubits
        if operator.qubits not in (None, qubits):
            raise InputError(
                f"the operator is on {counted(operator.qubits, 'qubit')}, "
                f"but the program has {counted(qubits, 'qubit')}."
            )
        highest_qubit = max((term[-1][0] for _, term in operator.observable.terms if term), default=0)
        if highest_qubit >= qubits:
            raise InputError(f"the operator acts on qubit {highest_qubit}, but the qubits are 0 to {qubits - 1}.")
        return list(operator.observable.terms)

    def _text_terms(self, text: str) -> _Terms:
        qubits = self._program.qubits
        stripped = text.translate(TYPOGRAPHY_TO_ASCII).strip()
        if stripped in self._declared:
            return list(self._declared[stripped].terms)
        stripped = with_lines_added(stripped)
        # In arithmetic a name of the program's own keeps its meaning, even if it looks like Paulis.
        has_own_names = not self._own_names.isdisjoint(_WORD.findall(stripped))
        if is_product(stripped) and not (has_own_names and "*" in stripped):
            return [(1.0, factors_of(stripped, qubits))]
        if stripped.isidentifier():
            raise InputError(
                f"unknown observable '{text}'; declared: {listing(self._declared)}. "
                f"Others are written like 'Z0 X1' or 'Z(q[0]) * X(q[1])'.{suggestion(text, self._declared)}"
            )

        written_terms = None if has_own_names else split_sum(stripped)
        if written_terms is None:
            return list(_ObservableExpressions(self._program, text).observable().terms)
        return [
            (real_coefficient(coefficient, product or "I"), factors_of(product, qubits))
            for coefficient, product in written_terms
        ]


def _scaled(terms: _Terms, weight: float) -> _Terms:
    return [(weight * coefficient, factors) for coefficient, factors in terms]


class _ObservableExpressions(QkExpressions):
    """An expression that sees a program's observables, registers and constants, and words such as ``Z0`` and ``ZZ``."""

    def __init__(self, program: Program, text: str):
        super().__init__(Source(option_name("observe"), text))
        self._program = program
        context = self.context
        context.registers = list(program.registers)
        for name, observable in program.named_observables:
            context.globals[name] = TermSum.from_observable(observable)
        for register in program.registers:
            context.globals[register.name] = Qubits(register.qubits)
        for name, value in program.constants:
            context.constants[name] = cast(Value, value)

    def observable(self) -> Observable:
        node = self.parse_lone_expression()
        with self.context.depth_guard(node):
            return self.term_sum(node).to_observable()

    def value(self, node: SyntaxNode) -> Value:
        if not isinstance(node, Token) or not is_product(node) or node in self.context.scope:
            return super().value(node)
        if node in self._program.params or node in self._program.inputs:
            raise self.context.error(node, f"an observable's coefficients are constants, but '{node}' can vary.")
        try:
            factors = factors_of(node, self._program.qubits)
        except InputError as error:
            raise self.context.error(node, str(error)) from None
        return TermSum([Term(1.0, {qubit: pauli for qubit, pauli in factors if pauli != "I"})])
