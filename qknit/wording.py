"""The phrases that messages share.

A message that mentions an option must name it as the user wrote it: ``max_qubits=5`` in Python, and
``--max-qubits 5`` on the command line. `option_name` and `option_setting` do that, so no message spells out a flag.
"""

from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from difflib import get_close_matches

# The flag of each keyword. The command line sets this while a command runs; in Python it stays None.
flags_in_use: ContextVar[Mapping[str, str] | None] = ContextVar("flags_in_use", default=None)


def option_name(keyword: str) -> str:
    """``max_qubits`` in Python, and ``--max-qubits`` on the command line. Any other word stays as it is."""
    flags = flags_in_use.get() or {}
    return flags.get(keyword, keyword)


def option_setting(keyword: str, value: object = True, *, typed: str | None = None) -> str:
    """An option with a value, as the user would write it.

    A string in capitals, such as ``"N"``, is a placeholder and gets no quotes. ``typed`` is the value's form on the
    command line, where that is not its form in Python.

    >>> option_setting("method", "knit"), option_setting("shots", "N"), option_setting("force")
    ('method="knit"', 'shots=N', 'force=True')
    """
    flag = option_name(keyword)
    if flag != keyword:
        if value is True:
            return flag
        return f"{flag} {typed or value}"
    is_placeholder = isinstance(value, str) and value.isalpha() and value.isupper()
    if isinstance(value, str) and not is_placeholder:
        return f'{keyword}="{value}"'
    return f"{keyword}={value}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, with a space in front; or nothing, if none is close."""
    known_by_lower_case = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), known_by_lower_case, n=1, cutoff=0.6)
    if not close:
        return ""
    return f" Did you mean '{known_by_lower_case[close[0]]}'?"


def listing(names: Iterable[object], most: int = 8, last: str = "and") -> str:
    """Names joined for a message, of which at most ``most`` are shown.

    >>> listing("abc"), listing("abcde", most=3), listing([])
    ('a, b and c', 'a, b and 3 more', 'none')
    """
    words = [str(name) for name in names]
    if len(words) > most:
        shown = words[: most - 1]
        words = [*shown, f"{len(words) - len(shown)} more"]
    if len(words) > 1:
        return f"{', '.join(words[:-1])} {last} {words[-1]}"
    return "".join(words) or "none"


def counted(number: int, noun: str) -> str:
    """``1 qubit``, ``2 qubits``."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"
