"""What a path must satisfy, and how long a search for it is worthwhile.

*Work* is counted in multiply-adds, with a charge for each entry that is written; `annealer` has the formula. A search
is measured in the annealer's moves and not in seconds, so it always repeats.
"""

from dataclasses import dataclass, replace
from math import inf

from qknit.engine.paths.outside import OutsideOptimizer

WORK_PER_SECOND = 1e10  # roughly, on one core
HOPELESS_WORK = 1e30  # no machine will do it, so it is not worth slicing
GAIN_STILL_POSSIBLE = 1000  # the factor by which annealing can be hoped to lower a tree's work
MOST_MOVES = 1_200_000_000

_WORK_PER_MOVE = 3000  # so that the search takes about a third as long as the contraction will
_SHARE_RISKED_ON_A_RIVAL = 0.2  # a search that has yet to beat the caller's other way may well be in vain
_MOVES_BEFORE_GIVING_UP = 12_000_000


@dataclass(frozen=True)
class SearchBudget:
    """The limits on a path, and the work that it will serve, which decides how long a search is worthwhile."""

    largest: float = inf  # the entries that one tensor may have
    batched: bool = False  # whether rows come many at a time
    total_rows: float = 1  # that the path will serve, over all calls
    calls: float = 1
    ceiling: float = inf  # the total work past which the caller gives up
    rival: float = inf  # the total work of another way that the caller has, which a path has to beat
    threads: int = 1  # for the search, whose result does not depend on them
    must_run: bool = False  # whether it is an error if every path is too large even to be costed
    largest_of_routines: float = inf  # the entries of a routine's tensor; 0 if the graph may have only products
    seconds: float | None = None  # if given, the search takes this long by the clock, and so does not repeat
    optimizer: OutsideOptimizer | None = None  # finds the paths in place of the search

    @property
    def row_weight(self) -> float:
        """The cost of a step that runs for every row, against one that runs once per call."""
        return 16.0 if self.batched else 1.0

    @property
    def write_cost(self) -> float:
        """The cost of writing an entry, in multiply-adds. A batch's tensors stay in cache, and those of BLAS do not."""
        return 1.0 if self.batched else 12.0

    def suited_to(self, per_row: bool) -> "SearchBudget":
        """The budget of a network that does or does not depend on the row. One that does not runs once per call."""
        if per_row:
            return self
        return replace(self, batched=False, total_rows=self.calls)

    def total_work(self, path_work: float) -> float:
        """The work of a path over all rows and calls. Its own figure counts `row_weight` rows already."""
        return path_work * max(1.0, self.total_rows / self.row_weight)

    def worthwhile_moves(self, path_work: float) -> float:
        """How long a search may be, if the best path so far has this work."""
        total_work = self.total_work(path_work)
        work_at_stake = total_work if total_work < self.rival else _SHARE_RISKED_ON_A_RIVAL * self.rival
        moves = min(MOST_MOVES, min(work_at_stake, self.ceiling) / _WORK_PER_MOVE)
        is_out_of_reach = total_work > min(HOPELESS_WORK, min(self.ceiling, self.rival) * GAIN_STILL_POSSIBLE)
        if is_out_of_reach:
            return min(moves, 2 * _MOVES_BEFORE_GIVING_UP)
        return moves

    def is_satisfied(self, path_work: float, moves: int) -> bool:
        """Whether to stop after so many moves with a path of this work, because more would not pay."""
        return 2 * moves >= self.worthwhile_moves(path_work)  # another round would double the moves
