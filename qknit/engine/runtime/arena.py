"""Gives tensors addresses in one block of memory, reusing the room of those that are done with."""

from bisect import bisect
from collections import defaultdict

_SMALL = 512  # units; smaller holes are not worth joining


class Arena:
    def __init__(self) -> None:
        self.top = 0
        self._spares: dict[int, list[int]] = defaultdict(list)  # by size; the newest is likeliest to be in cache
        self._holes: list[tuple[int, int]] = []  # (start, end), in order

    def take(self, units: int) -> int:
        if units < _SMALL:
            if self._spares[units]:
                return self._spares[units].pop()
        elif fitting := [hole for hole in self._holes if hole[1] - hole[0] >= units]:
            start, end = hole = min(fitting, key=lambda hole: hole[1] - hole[0])
            at = self._holes.index(hole)
            self._holes[at : at + 1] = [(start + units, end)] if start + units < end else []
            return start
        elif self._holes and self._holes[-1][1] == self.top:
            self.top = self._holes.pop()[0]
        self.top += units
        return self.top - units

    def release(self, start: int, units: int) -> None:
        if units < _SMALL:
            self._spares[units].append(start)
            return
        end = start + units
        first = last = bisect(self._holes, (start, end))
        if first and self._holes[first - 1][1] == start:
            first -= 1
            start = self._holes[first][0]
        if last < len(self._holes) and self._holes[last][0] == end:
            end = self._holes[last][1]
            last += 1
        self._holes[first:last] = [(start, end)]
