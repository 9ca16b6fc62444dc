"""The memory that a run's answers and drawn rows take, which counts towards the limit as the contraction's does."""

from qknit.circuit.program import Program
from qknit.errors import LimitError
from qknit.methods.request import Request
from qknit.numerals import bytes_text, count_text
from qknit.wording import option_name, option_setting

# Measured on CPython: a key's string, its number or array, and its slot in a dictionary that has just grown.
_BYTES_PER_KEY = 200
_BYTES_PER_ARRAY = 120  # with several rows, each key has an array
_COPIES_OF_A_BIT = 3  # in the table of outcomes, in its sorted copy and in the key
_BYTES_PER_NUMBER = 32  # of the table of (rows, keys), with its errors and the copies on the way to it
_BYTES_PER_DRAWN_NUMBER = 16  # as drawn, and in the table of inputs
_WORTH_BLAMING = 1 << 20  # bytes; under a smaller limit than this, the contraction is what does not fit


def result_bytes(request: Request, qubits: int, rows: int) -> int:
    """The most that the `Result` of a request can take."""
    outcome_width = len(request.outcome_qubits(qubits))
    outcomes = 2**outcome_width if outcome_width else 0
    if request.top:
        outcomes = min(outcomes, request.top)
    sample_width = len(request.sampled_qubits(qubits))
    distinct_samples = min(request.samples * rows, 2**sample_width)

    keys = len(request.observables) + len(request.amplitudes) + outcomes + distinct_samples
    per_key = _BYTES_PER_KEY + _BYTES_PER_NUMBER * rows
    if rows > 1:
        per_key += _BYTES_PER_ARRAY
    return keys * per_key + _COPIES_OF_A_BIT * (outcomes * outcome_width + distinct_samples * sample_width)


def check_result_fits(request: Request, qubits: int, rows: int, memory: int, held_bytes: int = 0) -> None:
    """Refuse, before any work, a request whose answers would pass the memory limit beside what is already held."""
    needed = held_bytes + result_bytes(request, qubits, rows)
    if needed <= max(memory, _WORTH_BLAMING):
        return
    remedies = []
    if request.marginal and not request.top:
        remedies.append(f"a marginal on fewer qubits, or {option_setting('top', 'K')}")
    if request.samples or request.top:
        remedies.append("fewer outcomes")
    if rows > 1:
        remedies.append("fewer rows")
    raise LimitError(
        f"this run does not fit the memory limit of {bytes_text(memory)}: its rows and results alone may take "
        f"{bytes_text(needed)}.\n  Try: {'; '.join(remedies or ['fewer observables'])}.\n"
        f"  The option {option_name('memory')} raises the limit."
    )


def drawn_bytes(program: Program, rows: int) -> int:
    """What drawing so many rows of inputs takes."""
    return _BYTES_PER_DRAWN_NUMBER * rows * program.input_size


def check_drawn_rows_fit(program: Program, rows: int, memory: int) -> None:
    """Refuse to draw more rows of inputs than the memory limit has room for."""
    if drawn_bytes(program, rows) > memory:
        raise LimitError(
            f"drawing {count_text(rows)} rows of inputs takes {bytes_text(drawn_bytes(program, rows))}, over the "
            f"memory limit of {bytes_text(memory)}. Lower {option_name('rows')}, or raise {option_name('memory')}."
        )
