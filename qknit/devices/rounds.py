"""Rounds: how work that needs a device is written, so that several pieces of it can share a queue.

A *round* is all the circuits that can run before any of their counts are needed. A real device has a queue, so what a
run costs in waiting is its number of rounds.

Such work is a generator. Where it needs counts, it writes

    counts = yield batches

and is continued with the counts of each batch. It never sees the device. `complete` takes it to its end on one, and
`together` joins independent pieces of work into one, whose rounds are theirs side by side.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias, TypeVar

from qknit.devices.interface import CircuitBatch, Device
from qknit.simulation.counts import Counts

Answer = TypeVar("Answer")

# Work that yields the batches of each round, is sent their counts, and returns its answer.
Rounds: TypeAlias = Generator[list[CircuitBatch], list[Counts], Answer]

_undo_steps: ContextVar[list[Callable[[], None]] | None] = ContextVar("undo_steps", default=None)


def complete(work: Rounds[Answer], device: Device | None) -> Answer:
    """Run each round of the work on the device, and return its answer. Work without circuits needs no device."""
    counts: Any = None  # a generator is started by sending it None
    with one_attempt():
        while True:
            try:
                batches = work.send(counts)
            except StopIteration as end:
                answer: Answer = end.value
                return answer
            counts = []
            if batches:
                assert device is not None
                counts = device.run(batches)


def together(pieces: Sequence[Rounds[Answer]]) -> Rounds[list[Answer]]:
    """Independent pieces of work as one, which takes as many rounds as the longest of them."""
    answers: dict[int, Answer] = {}
    counts_of_piece: dict[int, Any] = dict.fromkeys(range(len(pieces)))
    while True:
        batches_of_piece = {}
        for number, counts in counts_of_piece.items():
            try:
                batches_of_piece[number] = pieces[number].send(counts)
            except StopIteration as end:
                answers[number] = end.value
        if not batches_of_piece:
            return [answers[number] for number in range(len(pieces))]

        all_counts = iter((yield [batch for batches in batches_of_piece.values() for batch in batches]))
        counts_of_piece = {number: [next(all_counts) for _ in batches] for number, batches in batches_of_piece.items()}


@contextmanager
def one_attempt() -> Iterator[None]:
    """Mark work that a user would start again as a whole, if it failed. An attempt inside another is part of that one.

    A device takes a second request for the same circuits to be a new experiment. After a failure it must not, or the
    rounds that had already finished would be paid for again.
    """
    if _undo_steps.get() is not None:
        yield
        return
    steps: list[Callable[[], None]] = []
    token = _undo_steps.set(steps)
    try:
        yield
    except BaseException:  # Ctrl-C too
        for undo in steps:
            undo()
        raise
    finally:
        _undo_steps.reset(token)


def undo_on_failure(undo: Callable[[], None]) -> None:
    """Have this called if the present attempt fails."""
    steps = _undo_steps.get()
    assert steps is not None, "this belongs inside `one_attempt`"
    steps.append(undo)
