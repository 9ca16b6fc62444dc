"""The limit on the shots of a run, for every method that measures."""

from math import ceil

from qknit.errors import LimitError
from qknit.methods.simulated_cost import MOST_SHOTS
from qknit.numerals import count_text
from qknit.wording import option_name, option_setting

_LARGEST_QUOTED = 1e300  # an estimate may have overflowed to infinity


def checked_shots(shots: float) -> int:
    """The shots rounded up to a whole number; or a `LimitError`, if no run could take so many."""
    if shots > MOST_SHOTS:
        raise LimitError(
            f"this can take {count_text(min(shots, _LARGEST_QUOTED))} shots or more, "
            f"over the limit of {MOST_SHOTS:.0e}. "
            f"Use fewer or weaker cuts, a larger {option_name('epsilon')}, or {option_setting('method', 'knit')}."
        )
    return ceil(shots)
