"""The search for one network's path.

It starts from cheap paths, and then runs rounds of simulated annealing, each twice as long as the last, until more
search would cost more than it can save. A tree whose tensors are too large is sliced. The search is budgeted in the
annealer's moves and not in seconds, so it always repeats.

*Work* is counted in multiply-adds, with a charge for each entry that is written; `annealer` has the formula.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import NamedTuple

from qknit.engine.graph.network import ContractionPath, EinsumSpec, PairList, Sweep
from qknit.engine.paths.annealer import ContractionTree
from qknit.engine.paths.starts import greedy_path, sweep_path
from qknit.engine.threads import map_in_order
from qknit.errors import LimitError

WORK_PER_SECOND = 1e10  # roughly, on one core
_HOPELESS_WORK = 1e30  # no machine will do it, so it is not worth slicing

# How long to search.
_WORK_PER_MOVE = 3000  # so that the search takes about a third as long as the contraction will
_SHARE_RISKED_ON_A_RIVAL = 0.2  # a search that has yet to beat the caller's other way may well be in vain
_MOST_MOVES = 1_200_000_000
_MOVES_BEFORE_GIVING_UP = 12_000_000
_GAIN_STILL_POSSIBLE = 1000  # the factor by which annealing can be hoped to lower a tree's work
_GREEDY_MOVES_PER_TENSOR = 500  # the time of the greedy search, in moves
_MOVES_PER_TENSOR_BEFORE_GREEDY = 8  # the greedy search is left out if the budget would not even allow these
_MOVES_WORTH_THREADS = 20_000  # of one trial

# A pass tries one move at every step of a tree.
_FIRST_ROUND_PASSES = 16
_MOST_MOVES_PER_TRIAL = _MOST_MOVES // 128
_PASSES_FOR_A_GIVEN_PATH = 64  # the length of search to which the annealing is suited, when a given path is sliced

# The temperatures at which annealing starts.
_POLISHING_TEMPERATURE = 0.15  # keeps a tree's shape
_RESHAPING_TEMPERATURES = (0.6, 1.0)  # let it find a new one
_TEMPERATURE_AFTER_A_SLICE = 0.08
_TEMPERATURE_AFTER_ALL_SLICES = 0.12

# A tree's arrays have room for so many legs on each tensor. Narrow arrays are faster, so they are tried first.
_LEG_CAPACITIES = (24, 64, 192, 900)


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
    allows_routines: bool = True  # False for a graph that another library will compute, which knows only products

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

    def is_satisfied(self, path_work: float, moves: int) -> bool:
        """Whether to stop after so many moves with a path of this work, because more would not pay."""
        total_work = self.total_work(path_work)
        is_out_of_reach = total_work > min(_HOPELESS_WORK, min(self.ceiling, self.rival) * _GAIN_STILL_POSSIBLE)
        if is_out_of_reach and moves >= _MOVES_BEFORE_GIVING_UP:
            return True
        work_at_stake = total_work if total_work < self.rival else _SHARE_RISKED_ON_A_RIVAL * self.rival
        worthwhile_moves = min(_MOST_MOVES, min(work_at_stake, self.ceiling) / _WORK_PER_MOVE)
        return 2 * moves >= worthwhile_moves  # another round would double the moves


class _Trial(NamedTuple):
    """One run of the annealer."""

    start: ContractionTree
    temperature: float
    seed: int


class _TrialResult(NamedTuple):
    annealed: ContractionTree
    sliced: ContractionTree | None  # the same tree within the size limit; None if it could not have won
    moves: int


def search(spec: EinsumSpec, sweeps: Sequence[Sweep], budget: SearchBudget) -> ContractionPath:
    """The best path that is found within the budget, starting from the sweeps and from the greedy path.

    Raises
    ------
    LimitError
        If the budget says ``must_run``, and no start is small enough to be costed. Otherwise its work is infinite.
    """
    leaves = len(spec.inputs)
    paths = [sweep_path(sweep) for sweep in sweeps or [range(leaves)]]
    starts = _starting_trees(spec, paths, budget)
    moves = leaves

    is_cheap = budget.is_satisfied(starts[0].work, _MOVES_PER_TENSOR_BEFORE_GREEDY * leaves)
    if not is_cheap or starts[0].largest > budget.largest:
        with suppress(OverflowError):  # its tensors passed 1e308 entries, so it is no better than the sweeps
            paths.append(greedy_path(spec))
        starts = _starting_trees(spec, paths, budget)
        moves += leaves * _GREEDY_MOVES_PER_TENSOR

    if starts[0].has_room:
        return _anneal_in_rounds(starts, budget, moves)
    if budget.must_run:
        raise LimitError(
            "every order that was found needs a tensor of more than 2^900 entries, which no machine holds. "
            "Use fewer layers, or an observable on fewer qubits."
        )
    return ContractionPath(pairs=paths[-1], sliced=(), work=inf, largest=inf, moves=_MOST_MOVES)


def slice_to_fit(spec: EinsumSpec, pairs: PairList, budget: SearchBudget) -> ContractionPath:
    """A given path with its cost. It is sliced and adjusted only if a tensor is larger than the budget allows."""
    (tree,) = _starting_trees(spec, [pairs], budget)
    if not tree.has_room:
        return ContractionPath(pairs=pairs, sliced=(), work=inf, largest=inf, moves=0)
    sliced, moves = _sliced_to_limit(tree, budget, _PASSES_FOR_A_GIVEN_PATH)
    if sliced is not tree:
        pairs = sliced.pairs()
    return ContractionPath(pairs=pairs, sliced=sliced.sliced, work=sliced.work, largest=sliced.largest, moves=moves)


def _starting_trees(spec: EinsumSpec, paths: Sequence[PairList], budget: SearchBudget) -> list[ContractionTree]:
    """The trees of those paths that are worth annealing, cheapest first."""
    for capacity in _LEG_CAPACITIES:
        trees = [ContractionTree(spec, pairs, capacity, budget.row_weight, budget.write_cost) for pairs in paths]
        trees.sort(key=lambda tree: tree.work)
        # A tree that lacks room has a tensor of over 2^capacity entries, so it cannot beat one that is well below that.
        if trees[0].work < 2.0 ** (capacity - 2) or all(tree.has_room for tree in trees):
            break
    cheapest, *others = trees
    return [cheapest, *(tree for tree in others if tree.work < cheapest.work * _GAIN_STILL_POSSIBLE)]


def _anneal_in_rounds(starts: Sequence[ContractionTree], budget: SearchBudget, moves: int) -> ContractionPath:
    """Improve on the starts, which took ``moves`` to find. A round polishes the best tree, and reshapes one start."""
    leaves = starts[0].leaves
    best_unsliced = starts[0]
    best, slicing_moves = _sliced_to_limit(best_unsliced, budget, passes=0)
    moves += slicing_moves

    round_number = 0
    passes = _FIRST_ROUND_PASSES
    most_passes = max(_FIRST_ROUND_PASSES, _MOST_MOVES_PER_TRIAL // leaves)
    # The first round is short, so the time that the starts took is not held against it.
    moves_counted = leaves
    while leaves > 2 and not budget.is_satisfied(best.work, moves_counted):
        start = starts[round_number % len(starts)]
        temperature = _RESHAPING_TEMPERATURES[round_number % len(_RESHAPING_TEMPERATURES)]
        trials = [
            _Trial(best_unsliced, _POLISHING_TEMPERATURE, seed=2 * round_number + 1),
            _Trial(start, temperature, seed=2 * round_number + 2),
        ]
        for result in _run_trials(trials, budget, passes, work_to_beat=best.work):
            if result.annealed.work < best_unsliced.work:
                best_unsliced = result.annealed
            if result.sliced is not None and _preference(result.sliced, budget) < _preference(best, budget):
                best = result.sliced
            moves += result.moves
        moves_counted = moves
        round_number += 1
        passes = min(2 * passes, most_passes)
    return ContractionPath(pairs=best.pairs(), sliced=best.sliced, work=best.work, largest=best.largest, moves=moves)


def _preference(tree: ContractionTree, budget: SearchBudget) -> tuple[bool, float]:
    """Trees within the size limit come first, and among them the cheapest."""
    return tree.largest > budget.largest, tree.work


def _run_trials(trials: Sequence[_Trial], budget: SearchBudget, passes: int, work_to_beat: float) -> list[_TrialResult]:
    """Run the trials, side by side if they are long enough to gain from threads."""
    threads = 1
    if passes * trials[0].start.leaves > _MOVES_WORTH_THREADS:
        threads = min(len(trials), budget.threads)
    return list(map_in_order(partial(_run_trial, budget, passes, work_to_beat), trials, threads))


def _run_trial(budget: SearchBudget, passes: int, work_to_beat: float, trial: _Trial) -> _TrialResult:
    tree = trial.start.copy()
    moves = tree.anneal(passes, trial.temperature, trial.seed)
    if tree.work < work_to_beat:
        sliced, slicing_moves = _sliced_to_limit(tree, budget, passes)
        return _TrialResult(tree, sliced, moves + slicing_moves)
    return _TrialResult(tree, None, moves)  # slicing would only add to its work


def _sliced_to_limit(tree: ContractionTree, budget: SearchBudget, passes: int) -> tuple[ContractionTree, int]:
    """A copy of the tree that is sliced to the budget's size, or the tree itself if it fits; and the moves spent.

    The copy is annealed briefly after each slice and for longer at the end, in proportion to ``passes``.
    """
    if tree.largest <= budget.largest or tree.work > _HOPELESS_WORK:
        return tree, 0
    tree = tree.copy()
    moves = 0
    while tree.largest > budget.largest and tree.work <= _HOPELESS_WORK:
        if not tree.slice_one_leg():
            break
        size_limit = max(tree.largest, budget.largest)
        moves += tree.anneal(2 + passes // 32, _TEMPERATURE_AFTER_A_SLICE, seed=len(tree.sliced), size_limit=size_limit)
    size_limit = max(tree.largest, budget.largest)
    moves += tree.anneal(2 + passes // 2, _TEMPERATURE_AFTER_ALL_SLICES, seed=0, size_limit=size_limit)
    return tree, moves
