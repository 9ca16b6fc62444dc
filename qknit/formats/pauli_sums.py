"""Weighted sums of Pauli products, as papers and other libraries write them.

    0.5*ZZI + XII        0.5 Z0 Z1 - X0        0.5*Z0*Z1        (0.5+0j) [Z0 Z1] + 1.0 []        0.5 * (Z(0) @ Z(1))

A product either numbers its qubits, or is a *string* with a letter for every qubit, of which qubit 0 is leftmost.
"""

import cmath
import logging
import re
from collections import Counter
from typing import NamedTuple

from qknit.errors import InputError
from qknit.wording import counted

_REAL = r"(?: [0-9]+ (?:\.[0-9]*)? | \.[0-9]+ ) (?: e[+-]?[0-9]+ )?"
# A real number, or a complex one as Python and NumPy print it. The text must be compiled with `FLAGS`.
COEFFICIENT = rf"\( [+-]? {_REAL} (?: [+-] {_REAL} )? j? \) | {_REAL} (?: [+-] {_REAL} j | j )?"
FLAGS = re.VERBOSE | re.IGNORECASE | re.ASCII

_NUMBERED = r"[IXYZ] (?: _? [0-9]{1,9} | \( [0-9]{1,9} \) )"
_PRODUCT = rf"{_NUMBERED} (?: [\s*@]* {_NUMBERED} )* | [IXYZ]+"
_LONE_PRODUCT = re.compile(_PRODUCT, FLAGS)
_LETTER_AND_QUBIT = re.compile(r"([IXYZ]) [_(]? ([0-9]+)", FLAGS)
_TERM = re.compile(
    rf"""
    (?P<signs> [\s+-]*+ )
    (?: (?P<coefficient> {COEFFICIENT} ) \s* (?: \* (?! \s* (?: $ | [+-] ) ) \s* )? )?
    (?P<product> {_PRODUCT} | \( \s* (?:{_PRODUCT}) \s* \) | \[ \s* (?:{_PRODUCT})? \s* \] | I\(\) )?
    \s* (?= $ | [+-] )
    """,
    FLAGS,
)
# PennyLane prints 0.5 * Z(0) @ Z(1) as (0.5 * Z(0)) @ Z(1).
_FIRST_FACTOR_WITH_ITS_COEFFICIENT = re.compile(rf"\( ( -? (?:{COEFFICIENT}) \s* \* \s* {_NUMBERED} ) \) \s* @", FLAGS)
_ROUNDING = 1e-10  # of a coefficient's imaginary part


class WrittenTerm(NamedTuple):
    """One term of a sum, before its qubits are checked."""

    coefficient: complex
    product: str  # empty for the identity


def is_product(text: str) -> bool:
    """Whether a text is one product of Paulis, with no coefficient."""
    return _LONE_PRODUCT.fullmatch(text) is not None


def split_sum(text: str) -> list[WrittenTerm] | None:
    """The terms of a sum, or None if the text is something else."""
    text = _FIRST_FACTOR_WITH_ITS_COEFFICIENT.sub(r"\1 @", text)
    terms = []
    position = 0
    while position < len(text):
        match = _TERM.match(text, position)
        if match is None or not (match["coefficient"] or match["product"]):
            return None
        sign = (-1) ** match["signs"].count("-")
        product = match["product"] or ""
        if product.startswith(("(", "[")):
            product = product[1:-1].strip()
        terms.append(WrittenTerm(sign * complex(match["coefficient"] or 1), product))
        position = match.end()
    return terms or None


def with_lines_added(text: str) -> str:
    """A text with a term on each line, as a file has them, with the plus signs written out. Any other as it is."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if len(lines) < 2 or not all(map(split_sum, lines)):
        return text
    if is_product(text):
        logging.getLogger("qknit").warning("the lines of this observable are multiplied; for a sum, put + between them")
        return text
    return " + ".join(lines)


def factors_of(product: str, qubits: int) -> list[tuple[int, str]]:
    """The (qubit, Pauli) pairs of a product in a program of so many qubits."""
    letters = product.upper()
    if letters in ("", "I", "I()"):
        return []
    if letters.isalpha():
        if len(letters) != qubits:
            raise InputError(
                f"observable '{product}' has {counted(len(letters), 'letter')}, but the program has "
                f"{counted(qubits, 'qubit')}. Give a letter for every qubit, or number them: 'Z0 X1'."
            )
        return list(enumerate(letters))

    factors = [(int(qubit), letter) for letter, qubit in _LETTER_AND_QUBIT.findall(letters)]
    highest_qubit, _ = max(factors)
    if highest_qubit >= qubits:
        raise InputError(f"observable '{product}' has qubit {highest_qubit}, but the qubits are 0 to {qubits - 1}.")
    if len(dict(factors)) < len(factors):
        [(repeated, _)] = Counter(qubit for qubit, _ in factors).most_common(1)
        raise InputError(f"observable '{product}' has two factors on qubit {repeated}.")
    return factors


def real_coefficient(coefficient: complex, term: str) -> float:
    """A coefficient, which may be complex in type but not in value. ``term`` is what the error calls its term."""
    try:
        number = complex(coefficient)
    except OverflowError:
        number = complex(cmath.inf)
    if not cmath.isfinite(number):
        raise InputError(f"the coefficient of '{term}' must be finite, but is {number.real}.")
    if abs(number.imag) > _ROUNDING * max(1, abs(number)):
        raise InputError(
            f"a coefficient must be real, or the observable is not Hermitian; but that of '{term}' is {number}."
        )
    return number.real
