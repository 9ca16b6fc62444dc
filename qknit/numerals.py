"""Figures as people read them. None of them overflows, however large."""

from collections.abc import Sequence
from math import log10

_BYTE_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")
_SECONDS_IN = {"years": 31_557_600, "days": 86_400, "hours": 3600, "min": 60, "s": 1, "ms": 1e-3}


def power_text(log: float) -> str:
    """The number whose base-10 logarithm is given.

    >>> power_text(0.5), power_text(4), power_text(721.87)
    ('3.16', '10,000', '7.4e721')
    """
    if log < 2:
        return f"{10**log:.3g}"
    if log < 6:
        return f"{10**log:,.0f}"
    exponent = int(log + 1e-3)  # the margin turns 10.0e6, from rounding error, into 1.0e7
    mantissa = 10 ** (log - exponent)
    return f"{mantissa:.1f}e{exponent}"


def count_text(count: float) -> str:
    """A count in full below a million, and with an exponent from there on."""
    if count < 1e6:
        return f"{count:,.0f}"
    return power_text(log10(count))


def bytes_text(size: int) -> str:
    """A size in the largest decimal unit that suits it, such as ``1.5 GB``."""
    for power, unit in enumerate(_BYTE_UNITS):
        if size < 999.5 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"{count_text(size)} B"


def seconds_text(seconds: float) -> str:
    """A time in the largest unit that suits it, such as ``90 s`` or ``3.2 days``."""
    for unit, length in _SECONDS_IN.items():
        # Minutes and longer units start at two, because "90 s" reads better than "1.5 min".
        least = 2 * length if length > 1 else length
        if seconds < least:
            continue
        amount = seconds / length
        if amount > 99:
            return f"{power_text(log10(amount))} {unit}"
        return f"{amount:.2g} {unit}"
    return "under 1 ms"


def aligned(rows: Sequence[Sequence[str]], gap: str = "  ") -> str:
    """Rows of cells as columns of text. A row may have fewer cells than the others."""
    widths: dict[int, int] = {}
    for row in rows:
        for column, cell in enumerate(row):
            widths[column] = max(widths.get(column, 0), len(cell))
    lines = []
    for row in rows:
        padded = [cell.ljust(widths[column]) for column, cell in enumerate(row)]
        lines.append(gap.join(padded).rstrip())
    return "\n".join(lines)
