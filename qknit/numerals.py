"""Figures as people read them. None of them overflows, however large."""

from math import log10

_TIMES = (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))


def power_text(log: float) -> str:
    """The number whose base-10 logarithm is given."""
    if log < 6:
        return f"{10**log:,.0f}" if log >= 2 else f"{10**log:.3g}"
    exponent = int(log + 1e-3)
    return f"{10 ** (log - exponent):.1f}e{exponent}"


def count_text(count: float) -> str:
    return f"{count:,.0f}" if count < 1e6 else power_text(log10(count))


def bytes_text(size: int) -> str:
    for power, unit in enumerate(("B", "kB", "MB", "GB", "TB", "PB")):
        if size < 999.5 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"{count_text(size)} B"


def seconds_text(seconds: float) -> str:
    for unit, length in _TIMES:
        if seconds >= length * (2 if length > 1 else 1):
            return (
                f"{power_text(log10(seconds / length)) if seconds > 99 * length else f'{seconds / length:.2g}'} {unit}"
            )
    return "under 1 ms"


def aligned(rows: list[tuple[str, ...]], gap: str = "  ") -> str:
    """Rows of cells as columns of text."""
    widths = [max(len(row[k]) for row in rows if len(row) > k) for k in range(max(map(len, rows), default=0))]
    return "\n".join(gap.join(map(str.ljust, row, widths)).rstrip() for row in rows)
