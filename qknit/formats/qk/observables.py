"""The observables that a user gives as text, apart from a program. A text has one of four forms:

- a name that the program declares;
- Paulis with the numbers of their qubits, such as ``Z0 X3``;
- a Pauli string with a letter for every qubit, such as ``ZIIX``;
- an expression of .qk, such as ``0.5 * Z(q[0]) * X(q[3])``.
"""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import cast

from qknit.circuit.observables import Observable
from qknit.circuit.program import Program
from qknit.errors import InputError
from qknit.formats.qk.expressions import QkExpressions
from qknit.formats.reading.source import Source
from qknit.formats.reading.values import Qubits, TermSum, Value
from qknit.wording import counted, listing, option_name, suggestion

_NUMBERED_PAULIS = re.compile(r"[IXYZixyz][0-9]{1,9}(\s+[IXYZixyz][0-9]{1,9})*")
_PAULI_STRING = re.compile(r"[IXYZixyz]+")


def read_observables(program: Program, texts: str | Iterable[str] | None) -> dict[str, Observable]:
    """The observable of each text, by that text. None stands for all that the program declares."""
    declared = dict(program.named_observables)
    if texts is None:
        return declared

    observables = {}
    for text in _checked_texts(texts):
        if text in declared:
            observables[text] = declared[text]
        else:
            observables[text] = _read_observable(program, text)
    return observables


def _checked_texts(given: object) -> list[str]:
    """One text or several, as a list."""
    items = [given]
    if isinstance(given, Iterable) and not isinstance(given, str):
        items = list(given)

    texts = []
    for item in items:
        if not isinstance(item, str):
            raise InputError(f"an observable is given as text, such as 'Z0 X3', but this is {type(item).__name__}.")
        texts.append(item)
    return texts


def _read_observable(program: Program, text: str) -> Observable:
    stripped = text.strip()
    if _NUMBERED_PAULIS.fullmatch(stripped):
        return _read_numbered_paulis(program, text)
    if _PAULI_STRING.fullmatch(stripped):
        return _read_pauli_string(program, text)
    if stripped.isidentifier():
        raise InputError(
            f"unknown observable '{text}'; declared: {listing(program.observables)}. "
            f"Others are written like 'Z0 X1' or 'Z(q[0]) * X(q[1])'.{suggestion(text, program.observables)}"
        )
    return _read_expression(program, text)


def _read_numbered_paulis(program: Program, text: str) -> Observable:
    factors = sorted([(int(word[1:]), word[0]) for word in text.upper().split()])  # (qubit, Pauli)
    highest_qubit, _ = factors[-1]
    if highest_qubit >= program.qubits:
        raise InputError(
            f"observable '{text}' has qubit {highest_qubit}, but the qubits are 0 to {program.qubits - 1}."
        )
    if len(dict(factors)) < len(factors):
        qubits = [qubit for qubit, _ in factors]
        repeated = next(qubit for qubit, following in pairwise(qubits) if qubit == following)
        raise InputError(f"observable '{text}' has two factors on qubit {repeated}.")

    pauli_term = tuple([(qubit, pauli) for qubit, pauli in factors if pauli != "I"])
    return Observable(terms=((1.0, pauli_term),))


def _read_pauli_string(program: Program, text: str) -> Observable:
    paulis = text.strip().upper()
    if len(paulis) != program.qubits:
        raise InputError(
            f"observable '{text}' has {counted(len(paulis), 'letter')}, but the program has "
            f"{counted(program.qubits, 'qubit')}. Give a letter for every qubit, or number them: 'Z0 X1'."
        )
    return Observable.from_terms([(1.0, enumerate(paulis))])


def _read_expression(program: Program, text: str) -> Observable:
    """An expression sees the program's observables, registers and constants."""
    expressions = QkExpressions(Source(option_name("observe"), text))
    context = expressions.context
    context.registers = list(program.registers)
    for name, observable in program.named_observables:
        context.globals[name] = TermSum.from_observable(observable)
    for register in program.registers:
        context.globals[register.name] = Qubits(register.qubits)
    for name, value in program.constants:
        context.constants[name] = cast(Value, value)

    node = expressions.parse_lone_expression()
    with context.depth_guard(node):
        return expressions.term_sum(node).to_observable()
