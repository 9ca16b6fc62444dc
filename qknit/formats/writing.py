"""What the writers of .qk and OpenQASM share: names that are legal, and numbers and angles as text."""

import re
from collections.abc import Callable, Iterable, Mapping
from math import pi

from qknit.circuit.expressions import Angle, Expr, Symbol

# How tightly each operator binds. An operand gets brackets if it binds less tightly than its place requires.
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "//": 2, "%": 2, "neg": 3, "**": 4}
_ANY_PRECEDENCE = 0
_ATOM_PRECEDENCE = 5  # of a name, a call, or a number without a sign

_LARGEST_WHOLE_NUMBER = 1e15  # a larger one is shorter with an exponent
_LARGEST_MULTIPLE_OF_PI = 30  # a larger number is written in digits
_DENOMINATORS_OF_PI = (1, 2, 3, 4, 6, 8, 16, 32, 64)


class UniqueNames:
    """Hands out distinct identifiers that are as close as possible to the wanted ones.

    With ``fold_case``, two names that differ only in case count as the same.

    >>> names = UniqueNames(reserved=["gate"])
    >>> names.claim("gate"), names.claim("2 theta"), names.claim("2 theta")
    ('gate_2', '_2_theta', '_2_theta_2')
    """

    def __init__(self, reserved: Iterable[str], fold_case: bool = False):
        self._fold_case = fold_case
        self._taken = {self._key(name) for name in reserved}

    def claim(self, wanted: str) -> str:
        """A legal name that has not been handed out yet."""
        stem = re.sub(r"\W", "_", wanted)
        if not stem or stem[0].isdecimal():
            stem = f"_{stem}"

        name = stem
        suffix = 1
        while self._key(name) in self._taken:
            suffix += 1
            name = f"{stem}_{suffix}"
        self._taken.add(self._key(name))
        return name

    def _key(self, name: str) -> str:
        return name.lower() if self._fold_case else name


def number_text(number: float) -> str:
    """The shortest text that reads back as exactly this number. A simple fraction of π is written as one.

    >>> number_text(2.0), number_text(0.1), number_text(-3 * pi / 4)
    ('2', '0.1', '-3 * pi / 4')
    """
    number = float(number)
    if number == int(number) and abs(number) < _LARGEST_WHOLE_NUMBER:
        return str(int(number))
    if abs(number) < _LARGEST_MULTIPLE_OF_PI:
        for denominator in _DENOMINATORS_OF_PI:
            numerator = round(number / pi * denominator)
            # This is the very arithmetic that a reader will do, so that equality here means the same bits there.
            if numerator * pi / denominator == number:
                return _fraction_of_pi_text(numerator, denominator)
    return repr(number)


def _fraction_of_pi_text(numerator: int, denominator: int) -> str:
    if numerator == 1:
        multiple = "pi"
    elif numerator == -1:
        multiple = "-pi"
    else:
        multiple = f"{numerator} * pi"
    if denominator == 1:
        return multiple
    return f"{multiple} / {denominator}"


def angle_text(
    angle: Angle,
    symbol_text: Callable[[Symbol], str],
    templates: Mapping[str, str] = {},
    least_precedence: int = _ANY_PRECEDENCE,
) -> str:
    """An angle as an expression that reads back with the same order of operations.

    ``symbol_text`` names an entry of a parameter or an input. ``templates`` has a format string for each operator that
    the language spells otherwise. The text is put in brackets if it binds less tightly than ``least_precedence``.
    """
    if isinstance(angle, Symbol):
        return symbol_text(angle)

    if not isinstance(angle, Expr):
        text = number_text(angle)
        precedence = _precedence_of_number(text)
    elif angle.op in templates or angle.op not in _PRECEDENCE:
        return _call_text(angle, symbol_text, templates)
    elif angle.op == "neg":
        precedence = _PRECEDENCE["neg"]
        text = "-" + angle_text(angle.args[0], symbol_text, templates, precedence + 1)
    else:
        # Operators group from the left, so a right operand of the same precedence needs brackets. ** groups from the
        # right, and gets them on both sides.
        precedence = _PRECEDENCE[angle.op]
        left_precedence = precedence + 1 if angle.op == "**" else precedence
        left, right = angle.args
        left_text = angle_text(left, symbol_text, templates, left_precedence)
        right_text = angle_text(right, symbol_text, templates, precedence + 1)
        text = f"{left_text} {angle.op} {right_text}"

    if precedence < least_precedence:
        return f"({text})"
    return text


def _precedence_of_number(text: str) -> int:
    if " " in text:  # a fraction of π
        return _PRECEDENCE["*"]
    if text[0] == "-":
        return _PRECEDENCE["neg"]
    return _ATOM_PRECEDENCE


def _call_text(angle: Expr, symbol_text: Callable[[Symbol], str], templates: Mapping[str, str]) -> str:
    """A function's call, or an operator that the language spells as one."""
    # A template may put an operator of any precedence between two arguments.
    least_precedence = _ATOM_PRECEDENCE if len(angle.args) > 1 else _ANY_PRECEDENCE
    arguments = []
    for argument in angle.args:
        arguments.append(angle_text(argument, symbol_text, templates, least_precedence))
    template = templates.get(angle.op, angle.op + "({})")
    return template.format(*arguments)
