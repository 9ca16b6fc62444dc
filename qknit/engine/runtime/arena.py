"""Gives each tensor of a tape an address in one block of memory, reusing the room of those that are done with.

This happens once, when the tape is recorded, so playing it allocates nothing. A slot holds its room from its first use
to its last:

    step           memory
    c = a · b      [ a ][ b ][ c ]
    d = c · a      [ a ][ d ][ c ]      b is done with, so d takes its room
    e = d · c      [ e ][ d ][ c ]
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from qknit.engine.runtime.steps import NO_ADDRESS, Slot, Stage

_SMALL_FLOATS = 512  # a smaller room is reused only for a tensor of just its size, which is quick to look up


class MemorySizes(NamedTuple):
    """How long a tape's two memories have to be."""

    shared_floats: int
    row_floats: int  # for one column


def assign_addresses(stages: Sequence[Stage]) -> MemorySizes:
    """Set the address of every slot in some stages, which are played in this order."""
    moments: list[Sequence[Slot]] = []  # the slots that are in use at each moment
    for stage in stages:
        moments.append(stage.inputs)
        moments.extend([(step.out, *step.operands) for step in stage.steps])
        moments.append(stage.results + stage.summed_results)

    last_use = {}
    for time, slots in enumerate(moments):
        for slot in slots:
            last_use[slot] = time

    shared_arena = Arena()
    row_arena = Arena()
    for time, slots in enumerate(moments):
        # Room is taken before any is released, so that a step never writes over its own operands.
        for slot in slots:
            if slot.address == NO_ADDRESS:
                arena = row_arena if slot.per_row else shared_arena
                slot.address = arena.take(slot.float_count)
        for slot in slots:
            if last_use.get(slot) == time:
                del last_use[slot]  # a step such as a · a names one slot twice
                arena = row_arena if slot.per_row else shared_arena
                arena.release(slot.address, slot.float_count)
    return MemorySizes(shared_arena.size, row_arena.size)


class _Hole(NamedTuple):
    """Free room, from ``start`` up to but without ``end``."""

    start: int
    end: int


class Arena:
    """Hands out ranges of addresses. It only keeps the books, and holds no memory itself.

    >>> arena = Arena()
    >>> arena.take(8), arena.take(8)
    (0, 8)
    >>> arena.release(0, 8)
    >>> arena.take(8), arena.size
    (0, 16)
    """

    def __init__(self) -> None:
        self.size = 0  # the floats that a memory needs for all that has been handed out so far
        self._small_rooms: dict[int, list[int]] = defaultdict(list)  # the addresses of the free ones, by size
        self._holes: list[_Hole] = []  # the larger free rooms, in order of address

    def take(self, floats: int) -> int:
        """The address of room for this many floats."""
        if floats >= _SMALL_FLOATS:
            return self._take_large(floats)
        free = self._small_rooms[floats]
        if free:
            return free.pop()  # the one released last is the likeliest to be in the cache still
        address = self.size
        self.size += floats
        return address

    def release(self, address: int, floats: int) -> None:
        """Give back room that `take` handed out."""
        if floats < _SMALL_FLOATS:
            self._small_rooms[floats].append(address)
        else:
            self._add_hole(address, address + floats)

    def _take_large(self, floats: int) -> int:
        """Use the smallest hole that is large enough, or else grow."""
        fitting = [hole for hole in self._holes if hole.end - hole.start >= floats]
        if fitting:
            smallest = min(fitting, key=lambda hole: hole.end - hole.start)
            place = self._holes.index(smallest)
            if smallest.start + floats < smallest.end:
                self._holes[place] = _Hole(smallest.start + floats, smallest.end)
            else:
                del self._holes[place]
            return smallest.start

        address = self.size
        if self._holes and self._holes[-1].end == self.size:  # a hole at the very end serves as the first part
            address = self._holes.pop().start
        self.size = address + floats
        return address

    def _add_hole(self, start: int, end: int) -> None:
        """Join it with the holes that it touches."""
        holes = self._holes
        place = bisect(holes, (start, end))
        if place < len(holes) and holes[place].start == end:
            end = holes.pop(place).end
        if place > 0 and holes[place - 1].end == start:
            place -= 1
            start = holes.pop(place).start
        holes.insert(place, _Hole(start, end))
