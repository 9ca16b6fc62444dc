"""`Context`: the state of one reading of a .qk or OpenQASM text, which its statements and expressions share."""

import time
from collections import ChainMap
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import pairwise
from typing import Any, Literal, TypeVar

import numpy as np
from lark import Token

from qknit import progress
from qknit.circuit.program import Register, qubit_name
from qknit.errors import InputError, LimitError, QknitError
from qknit.formats import limits
from qknit.formats.reading.source import Source, SyntaxNode
from qknit.formats.reading.values import Meaning, Qubits, RepeatedQubit, TermSum, UnlocatedError, Value
from qknit.wording import listing, suggestion

_Result = TypeVar("_Result")

_STEPS_PER_REPORT = 5000
_MOST_NOTES = 8  # lines under an error that say which loops and gates were under way
_ENTRIES_PER_STEP = 8  # arithmetic on this many entries of an array, or terms of a sum, counts as one step

# A loop is refused early if its turns so far show that it would pass the limit on steps several times over.
_STEPS_BEFORE_PROJECTING = 50_000
_TURNS_BEFORE_PROJECTING = 2
_PROJECTION_MARGIN = 4  # since later turns may do less than the first ones


class Context:
    """Where a reading is: which names are in scope, which loops and gates are under way, and how much work is done.

    ``built_in_numbers`` are the language's named numbers, such as pi. A program cannot declare one of the
    ``reserved_names``, but may hide the others.
    """

    def __init__(self, source: Source, built_in_numbers: Mapping[str, float], reserved_names: Collection[str]):
        self.source = source  # changes inside an included file, and inside a gate that one defines
        self.registers: list[Register] = []

        self.constants: dict[str, Meaning] = {}  # of the top level; they are seen everywhere
        self.globals: dict[str, Meaning] = {}  # registers, parameters and the like, which a gate's body does not see
        self.scope = ChainMap(self.constants, self.globals)  # the names that are seen here, innermost first
        self._built_in_numbers = built_in_numbers
        self._reserved_names = reserved_names

        self.gate_calls: list[Token] = []  # the names of the gates that are being expanded, outermost first
        self._notes: list[str] = []  # a line for each loop and gate under way, outermost first
        self.steps = 0  # gates, loop turns and other work so far
        self.is_rehearsing = False  # whether statements are only being counted

        self._expected_steps = 0
        self._next_report = 0  # the steps after which to tell the progress bar how long is left
        self._last_report: float | None = None  # the time at which that was last done

    # Errors

    def error(self, where: SyntaxNode, message: str, kind: type[QknitError] = InputError) -> QknitError:
        """An error at a place in the text, with notes on the loops and gates under way. The caller raises it."""
        if self.is_rehearsing:  # nobody will read it, and finding its line takes time
            return kind(message)
        notes = [note for note in reversed(self._notes) if note]
        if len(notes) > _MOST_NOTES:
            notes = [*notes[: _MOST_NOTES - 2], "...", notes[-1]]
        return self.source.error(where, message, notes, kind)

    def located(self, where: SyntaxNode, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """Call a function that knows nothing of the text, and blame its errors and its work on ``where``."""
        try:
            result = function(*arguments)
        except UnlocatedError as error:
            raise self.error(where, str(error)) from None
        except LimitError as error:
            raise self.error(where, str(error), LimitError) from None
        except RepeatedQubit as error:
            qubit = self.qubit_name(error.qubit)
            raise self.error(where, f"two factors act on {qubit}; a product takes one factor per qubit.") from None

        if isinstance(result, np.ndarray):
            self.count_steps(where, result.size // _ENTRIES_PER_STEP)
        elif isinstance(result, TermSum):
            self.count_steps(where, len(result.terms) // _ENTRIES_PER_STEP)
        return result

    @contextmanager
    def depth_guard(self, where: SyntaxNode) -> Iterator[None]:
        """Report text that is too deep for Python's stack, such as thousands of minus signs, as over a limit."""
        try:
            yield
        except RecursionError:
            raise self.error(where, "this is nested past the limit.", LimitError) from None

    # Qubits

    def qubit_name(self, qubit: int) -> str:
        """A qubit as the text calls it, such as ``q[3]``."""
        return qubit_name(self.registers, qubit)

    def check_distinct(self, where: SyntaxNode, qubits: Sequence[int], subject: str) -> None:
        """Refuse a qubit that is given twice. The message starts with ``subject``, such as "gate 'cx'"."""
        if len(set(qubits)) < len(qubits):
            repeated = next(qubit for qubit, following in pairwise(sorted(qubits)) if qubit == following)
            raise self.error(where, f"{subject} has {self.qubit_name(repeated)} twice; its qubits must differ.")

    # Names

    @property
    def local_names(self) -> dict[str, Meaning]:
        """The names of the innermost loop turn or gate's body. At the top level they are the constants."""
        local_names = self.scope.maps[0]
        assert isinstance(local_names, dict)
        return local_names

    @property
    def at_top_level(self) -> bool:
        """Whether this is outside every loop, gate and pair of braces with a scope of its own."""
        return self.scope.maps[0] is self.constants

    def lookup(self, name: Token, noun: Literal["name", "register", "bit register"] = "name") -> Meaning:
        """What a name stands for here. ``noun`` is what was expected, for the error if the name is unknown."""
        for names in self.scope.maps:  # quicker than the ChainMap's own search, which goes by exceptions
            if name in names:
                return names[name]
        if name in self._built_in_numbers:
            return self._built_in_numbers[name]
        if name in self.globals:
            message = f"a gate's body sees only its arguments and constants; pass '{name}' as an argument."
            raise self.error(name, message)

        wants_qubits = noun == "register"
        known = [other for other, meaning in self.scope.items() if isinstance(meaning, Qubits) == wants_qubits]
        if noun == "name":
            known.append("pi")
        raise self.error(name, f"unknown {noun} '{name}'; declared here: {listing(known)}.{suggestion(name, known)}")

    def check_not_reserved(self, name: Token) -> None:
        """Check the name of a loop's variable or a gate's argument, which may hide an outer name."""
        if name in self._reserved_names:
            raise self.error(name, f"'{name}' is a built-in constant; choose another name.")

    def check_new_name(self, name: Token) -> None:
        """Check a name that is about to be declared."""
        self.check_not_reserved(name)
        if name in self.scope:
            raise self.error(name, f"'{name}' is already declared; choose another name.")

    @contextmanager
    def inside(self, scope: ChainMap[str, Meaning], note: str) -> Iterator[None]:
        """Read with other names in scope, and with one more note under any error, unless it is empty."""
        outer_scope = self.scope
        self.scope = scope
        self._notes.append(note)
        try:
            yield
        finally:
            self.scope = outer_scope
            self._notes.pop()

    # Loops, and the limit on work

    def loop_turns(self, keyword: Token, variable: Token, values: Sequence[Value]) -> Iterator[Value]:
        """Yield a loop's values, and count each turn's work. The caller runs each turn inside `loop_scope`."""
        turn_count = length_of(values)
        self.check_steps_ahead(keyword, turn_count)
        self.check_not_reserved(variable)

        steps_before = self.steps
        for turns_done, value in enumerate(values, start=1):
            yield value
            steps_in_loop = self.steps - steps_before
            self.count_steps(keyword, 1)
            if steps_in_loop > _STEPS_BEFORE_PROJECTING and turns_done > _TURNS_BEFORE_PROJECTING:
                projected_steps = steps_in_loop * turn_count // turns_done
                if projected_steps // _PROJECTION_MARGIN > limits.STEPS:
                    raise self._too_many_steps(keyword)

    def loop_scope(self, variable: Token, value: Value) -> AbstractContextManager[None]:
        """The scope of one turn of a loop."""
        return self.inside(self.scope.new_child({variable: value}), f"with {variable} = {value}")

    @contextmanager
    def rehearsal(self) -> Iterator[None]:
        """Compute expressions without counting their work, and without warnings."""
        steps = self.steps
        self.is_rehearsing = True
        try:
            yield
        finally:
            self.steps = steps
            self.is_rehearsing = False

    def count_steps(self, where: SyntaxNode, steps: int) -> None:
        """Add to the work done, and refuse the program if that passes the limit."""
        self.steps += steps
        if self.steps > limits.STEPS:
            raise self._too_many_steps(where)
        if self.steps > self._next_report:
            self._report()

    def try_to_count_step(self) -> bool:
        """Count one step, unless that would pass the limit. `count_steps` words the refusal."""
        if self.steps >= limits.STEPS:
            return False
        self.steps += 1
        if self.steps > self._next_report:
            self._report()
        return True

    def expect_steps(self, steps: int) -> None:
        """Note work that is certain to come, for the sake of the progress bar."""
        self._expected_steps = max(self._expected_steps, self.steps + steps)

    def _report(self) -> None:
        now = time.monotonic()
        if self._last_report is not None:
            progress.expect((now - self._last_report) * (self._expected_steps - self.steps) / _STEPS_PER_REPORT)
        self._last_report = now
        self._next_report = self.steps + _STEPS_PER_REPORT

    def check_steps_ahead(self, where: SyntaxNode, steps: int) -> None:
        """Refuse the program at once if work that is certain to come would pass the limit."""
        if self.steps + steps > limits.STEPS:
            raise self._too_many_steps(where)
        self.expect_steps(steps)

    def _too_many_steps(self, where: SyntaxNode) -> QknitError:
        message = f"this unrolls to more than the limit of {limits.STEPS:,} gates and loop turns."
        return self.error(where, message, LimitError)


def length_of(values: Sequence[object]) -> int:
    """As ``len``, which fails for a range of more than 2⁶³ values."""
    if not isinstance(values, range):
        return len(values)
    if not values:
        return 0
    return (values[-1] - values[0]) // values.step + 1
