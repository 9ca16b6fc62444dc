"""The search for one network's order. It is budgeted in moves, not seconds, so it always repeats."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

from qknit.engine.graph.network import ContractionPath, EinsumSpec, PairList
from qknit.engine.paths import starts as orders
from qknit.engine.paths.annealer import Tree
from qknit.engine.threads import in_order
from qknit.errors import LimitError

WORK_PER_SECOND = 1e10  # roughly, on one core
HOPELESS = 1e30  # work that no machine will do, and so is not worth slicing
_WORK_PER_MOVE = 3000  # search for about a third as long as the contraction will take
_MOVES_PER_GREEDY_TENSOR = 500
_MOST_MOVES = 1_200_000_000
_WORTH_THREADS = 20_000  # moves
_HEATS = (0.6, 1.0)
_MOVES_BEFORE_GIVING_UP = 12_000_000
_GAIN_STILL_POSSIBLE = 1000


@dataclass(frozen=True)
class SearchBudget:
    """What an order is for."""

    largest: float = inf  # entries that one tensor may have
    batched: bool = False  # whether rows come many at a time
    total_rows: float = 1  # rows that it will serve, over all calls
    calls: float = 1
    ceiling: float = inf  # total work past which the caller gives up, or goes another way
    threads: int = 1  # for the search, whose result does not depend on them
    must_run: bool = False  # whether an order too large even to be costed is an error

    @property
    def row_weight(self) -> float:
        """The cost of a step that runs for every row, against one that runs once per call."""
        return 16.0 if self.batched else 1.0

    @property
    def traffic(self) -> float:
        """The cost of writing an entry, in multiply-adds: lanes stay in cache, and BLAS does not."""
        return 1.0 if self.batched else 12.0

    def suited_to(self, per_row: bool) -> "SearchBudget":
        """A network that no row affects runs once per call."""
        return self if per_row else replace(self, batched=False, total_rows=self.calls)

    def total_work(self, work: float) -> float:
        return work * max(1.0, self.total_rows / self.row_weight)

    @property  # TRANSITIONAL: SearchBudget.runs -> SearchBudget.total_rows
    def runs(self) -> float:
        return self.total_rows

    total = total_work  # TRANSITIONAL: SearchBudget.total -> SearchBudget.total_work

    def satisfied(self, work: float, effort: int) -> bool:
        """Whether more search would cost more than it can save."""
        if effort >= _MOVES_BEFORE_GIVING_UP and self.total_work(work) > min(
            HOPELESS, self.ceiling * _GAIN_STILL_POSSIBLE
        ):
            return True
        return 2 * effort >= min(_MOST_MOVES, min(self.total_work(work), self.ceiling) / _WORK_PER_MOVE)


def search(structure: EinsumSpec, sweeps: Sequence[Sequence[float]], goal: SearchBudget) -> ContractionPath:
    """The best order found, starting from the hinted sweeps and the greedy order."""
    leaves = len(structure.inputs)
    paths = [orders.sweep(ranks) for ranks in sweeps or [range(leaves)]]
    starts = _trees(structure, paths, goal)
    effort = leaves
    if not goal.satisfied(starts[0].work, 8 * leaves) or starts[0].largest > goal.largest:
        with suppress(OverflowError):  # its tensors passed 1e308 entries, so it is no better than the sweeps
            paths.append(orders.greedy(structure))
        starts = _trees(structure, paths, goal)
        effort += leaves * _MOVES_PER_GREEDY_TENSOR
    if not starts[0].fits:
        if goal.must_run:
            raise LimitError(
                "every order that was found needs a tensor of more than 2^900 entries, which no machine holds. "
                "Use fewer layers, or an observable on fewer qubits."
            )
        return ContractionPath(paths[-1], (), inf, inf, _MOST_MOVES)

    free = starts[0]  # the best tree before slicing
    best, spent = _fitted(free, goal, 0)
    passes, seed = 16, 0
    while leaves > 2 and not goal.satisfied(best.work, effort + spent if seed else leaves):
        # Gentle heat polishes the best tree; strong heat lets another start find a new shape.
        trials = [(free, 0.15, seed + 1), (starts[seed // 2 % len(starts)], _HEATS[seed // 2 % len(_HEATS)], seed + 2)]
        threads = goal.threads if passes * leaves > _WORTH_THREADS else 1
        for annealed, fitted, moves in list(
            in_order(partial(_trial, goal, passes, best.work), trials, min(2, threads))
        ):
            free = min(free, annealed, key=lambda tree: tree.work)
            best = min(best, fitted or best, key=lambda tree: (tree.largest > goal.largest, tree.work))
            spent += moves
        seed += 2
        passes = min(2 * passes, max(16, _MOST_MOVES // 128 // leaves))
    return ContractionPath(best.path(), best.sliced, best.work, best.largest, effort + spent)


def slice_to_fit(structure: EinsumSpec, path: PairList, goal: SearchBudget) -> ContractionPath:
    """A given path, sliced and adjusted only if it does not fit."""
    tree = _trees(structure, [path], goal)[0]
    if not tree.fits:
        return ContractionPath(path, (), inf, inf, 0)
    fitted, moves = _fitted(tree, goal, 64)
    return ContractionPath(path if fitted is tree else fitted.path(), fitted.sliced, fitted.work, fitted.largest, moves)


def _trial(
    goal: SearchBudget, passes: int, to_beat: float, start: tuple[Tree, float, int]
) -> tuple[Tree, Tree | None, int]:
    """A tree annealed from (tree, heat, seed); that tree sliced, if it could still win; and the moves spent."""
    tree = start[0].copy()
    moves = tree.anneal(passes, *start[1:])
    fitted, more = _fitted(tree, goal, passes) if tree.work < to_beat else (None, 0)
    return tree, fitted, moves + more


def _trees(structure: EinsumSpec, paths: Sequence[PairList], goal: SearchBudget) -> list[Tree]:
    """The paths worth annealing, cheapest first."""
    for room in (24, 64, 192, 900):
        trees = [Tree(structure, path, room, goal.row_weight, goal.traffic) for path in paths]
        trees.sort(key=lambda tree: tree.work)
        if trees[0].work < 2.0 ** (room - 2) or all(tree.fits for tree in trees):
            break
    return [trees[0], *(tree for tree in trees[1:] if tree.work < trees[0].work * _GAIN_STILL_POSSIBLE)]


def _fitted(tree: Tree, goal: SearchBudget, passes: int) -> tuple[Tree, int]:
    """The tree sliced to the goal's size, re-annealed as it shrinks, and the moves that took."""
    if tree.largest <= goal.largest or tree.work > HOPELESS:
        return tree, 0
    tree, moves = tree.copy(), 0
    while tree.largest > goal.largest and tree.work <= HOPELESS and tree.slice_one():
        moves += tree.anneal(2 + passes // 32, 0.08, len(tree.sliced), max(tree.largest, goal.largest))
    moves += tree.anneal(2 + passes // 2, 0.12, 0, max(tree.largest, goal.largest))
    return tree, moves


fit = slice_to_fit  # TRANSITIONAL: fit -> slice_to_fit


# TRANSITIONAL: SearchBudget(runs=) -> SearchBudget(total_rows=)
def _init_with_runs(self: SearchBudget, *args: Any, _init: Any = SearchBudget.__init__, **keywords: Any) -> None:
    if "runs" in keywords:
        keywords["total_rows"] = keywords.pop("runs")
    _init(self, *args, **keywords)


SearchBudget.__init__ = _init_with_runs  # type: ignore[method-assign]  # TRANSITIONAL: runs -> total_rows
