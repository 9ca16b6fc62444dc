"""What the writers of .qk and OpenQASM share: names that are legal, and angles as text."""

import re
from collections.abc import Callable, Iterable, Mapping
from math import pi

from qknit.circuit.expressions import Angle, Expr, Symbol

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "//": 2, "%": 2, "neg": 3, "**": 4}


class UniqueNames:
    """Hands out distinct identifiers that are as close as possible to the wanted ones."""

    def __init__(self, reserved: Iterable[str], fold_case: bool = False):
        self._fold: Callable[[str], str] = str.lower if fold_case else str
        self._taken = set(map(self._fold, reserved))

    def claim(self, wanted: str) -> str:
        name = base = re.sub(r"\W|^(?=\d)|^$", "_", wanted)
        suffix = 1
        while self._fold(name) in self._taken:
            suffix += 1
            name = f"{base}_{suffix}"
        self._taken.add(self._fold(name))
        return name


def number_text(number: float) -> str:
    """The shortest text that reads back as exactly this number; a simple fraction of π is written as one."""
    number = float(number)
    if number == int(number) and abs(number) < 1e15:
        return str(int(number))
    for denominator in (1, 2, 3, 4, 6, 8, 16, 32, 64):
        numerator = round(number / pi * denominator) if abs(number) < 30 else 0
        if numerator and numerator * pi / denominator == number:
            times = {1: "", -1: "-"}.get(numerator, f"{numerator} * ")
            return f"{times}pi" + f" / {denominator}" * (denominator > 1)
    return repr(number)


def angle_text(
    angle: Angle, symbol_text: Callable[[Symbol], str], forms: Mapping[str, str] = {}, within: int = 0
) -> str:
    """``forms`` has format strings for operators that a language spells otherwise."""
    if isinstance(angle, Symbol):
        return symbol_text(angle)
    if not isinstance(angle, Expr):
        text = number_text(angle)
        precedence = 2 if " " in text else 3 if text[0] == "-" else 5
    elif angle.op in forms or angle.op not in _PRECEDENCE:
        arguments = [angle_text(arg, symbol_text, forms, 5 * (len(angle.args) > 1)) for arg in angle.args]
        return forms.get(angle.op, f"{angle.op}({{}})").format(*arguments)
    else:
        precedence = _PRECEDENCE[angle.op]
        last = angle_text(angle.args[-1], symbol_text, forms, precedence + 1)
        first = angle_text(angle.args[0], symbol_text, forms, precedence + (angle.op == "**")) if angle.args[1:] else ""
        text = f"{first} {angle.op} {last}" if first else f"-{last}"
    return f"({text})" if precedence < within else text


Names = UniqueNames  # TRANSITIONAL: Names -> UniqueNames
