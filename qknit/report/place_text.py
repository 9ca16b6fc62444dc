"""Sets of qubits, lines and fragments in a few words, however large and scattered they are."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from qknit.circuit.program import Program

_MOST_LISTED = 3  # ranges or names; more are summed up by their number


class Range(NamedTuple):
    """Consecutive numbers. Both ends are included."""

    first: int
    last: int


def ranges_of(numbers: Iterable[int]) -> list[Range]:
    """Sorted numbers as the fewest ranges.

    >>> ranges_of([1, 2, 3, 7])
    [Range(first=1, last=3), Range(first=7, last=7)]
    """
    ranges: list[Range] = []
    for number in numbers:
        if ranges and ranges[-1].last == number - 1:
            ranges[-1] = Range(ranges[-1].first, number)
        else:
            ranges.append(Range(number, number))
    return ranges


def qubits_text(program: Program, qubits: Sequence[int]) -> str:
    """Sorted qubits, as ``q[0]–q[5], q[9]`` or ``12 qubits in q[0]–q[40]``."""
    ranges = ranges_of(qubits)
    if len(ranges) > _MOST_LISTED:
        span = _range_text(Range(qubits[0], qubits[-1]), program.qubit_name)
        return f"{len(qubits):,} qubits in {span}"
    return ", ".join(_range_text(stretch, program.qubit_name) for stretch in ranges)


def lines_text(lines: Sequence[int]) -> str:
    """Sorted lines of a program.

    >>> lines_text([4]), lines_text([4, 5, 6, 9]), lines_text(range(2, 200, 2)), lines_text([])
    ('line 4', 'lines 4–6, 9', '99 lines in 2–198', '')
    """
    if not lines:
        return ""
    if len(lines) == 1:
        return f"line {lines[0]}"
    ranges = ranges_of(lines)
    if len(ranges) > _MOST_LISTED:
        return f"{len(lines):,} lines in {lines[0]}–{lines[-1]}"
    return "lines " + ", ".join(_range_text(stretch, str) for stretch in ranges)


def fragments_text(names: Sequence[str]) -> str:
    """Fragments, by their names.

    >>> fragments_text(["left"]), fragments_text(["0", "2"]), fragments_text(list("abcde")), fragments_text([])
    ('fragment left', 'fragments 0, 2', '5 fragments', '')
    """
    if not names:
        return ""
    if len(names) == 1:
        return f"fragment {names[0]}"
    if len(names) > _MOST_LISTED:
        return f"{len(names):,} fragments"
    return "fragments " + ", ".join(names)


def _range_text(stretch: Range, name_of: Callable[[int], str]) -> str:
    if stretch.first == stretch.last:
        return name_of(stretch.first)
    return f"{name_of(stretch.first)}–{name_of(stretch.last)}"
