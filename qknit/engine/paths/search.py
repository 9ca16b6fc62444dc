"""The search for one network's path.

It starts from cheap paths, and then runs rounds of `trials`, each twice as long as the last, until more search would
cost more than it can save. Once trials are long, doubling them gains less than starting afresh, so further rounds keep
their length and try new starts, among them those of cotengra's randomised greedy search.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from math import inf

from qknit import progress
from qknit.engine.graph.network import ContractionPath, EinsumSpec, PairList, Sweep
from qknit.engine.paths.annealer import ContractionTree
from qknit.engine.paths.budget import GAIN_STILL_POSSIBLE, MOST_MOVES, SearchBudget
from qknit.engine.paths.starts import LARGEST_GREEDY, greedy_path, random_greedy_path, sweep_path
from qknit.engine.paths.trials import Trial, TrialResult, run_trial, sliced_to_limit
from qknit.engine.threads import map_in_order
from qknit.errors import LimitError

_GREEDY_MOVES_PER_TENSOR = 500  # the time of the greedy search, in moves
_MOVES_PER_TENSOR_BEFORE_GREEDY = 8  # the greedy search is left out if the budget would not even allow these
_MOVES_WORTH_THREADS = 20_000  # of one trial
_SECONDS_PER_MOVE = 1e-7  # until the search has timed itself

# A pass tries one move at every step of a tree.
_FIRST_ROUND_PASSES = 16
_MOST_MOVES_PER_TRIAL = MOST_MOVES // 128
_PASSES_FOR_A_GIVEN_PATH = 64  # the length of search to which the annealing is suited, when a given path is sliced

# The temperatures at which annealing starts.
_POLISHING_TEMPERATURE = 0.15  # keeps a tree's shape
_RESHAPING_TEMPERATURES = (0.6, 1.0)  # let it find a new one
_RESTARTING_TEMPERATURES = (2.0, 0.6, 1.0)  # in the long rounds; the hottest forgets its start

_LEAST_PASSES_BLIND = 500  # a shorter trial that ignores the cost of writing has too little time to mend that
_LONG_ROUNDS_PER_POLISH = 3
_LONG_ROUNDS_PER_NEW_START = 8
_RANDOM_GREEDY_TRIES = 2

# A tree's arrays have room for so many legs on each tensor. Narrow arrays are faster, so they are tried first.
_LEG_CAPACITIES = (24, 64, 192, 900)


def search(
    spec: EinsumSpec, sweeps: Sequence[Sweep], budget: SearchBudget, known: ContractionPath | None = None
) -> ContractionPath:
    """The best path that is found within the budget, starting from the sweeps, the greedy path and any known one.

    Raises
    ------
    LimitError
        If the budget says ``must_run``, and no start is small enough to be costed. Otherwise its work is infinite.
    """
    started = time.monotonic()
    leaves = len(spec.inputs)
    paths = [sweep_path(sweep) for sweep in sweeps or [range(leaves)]]
    starts = _starting_trees(spec, paths, budget)
    moves = leaves

    is_cheap = budget.seconds is None and budget.is_satisfied(starts[0].work, _MOVES_PER_TENSOR_BEFORE_GREEDY * leaves)
    if not is_cheap or starts[0].largest > budget.largest:
        with suppress(OverflowError):  # its tensors passed 1e308 entries, so it is no better than the sweeps
            paths.append(greedy_path(spec))
        starts = _starting_trees(spec, paths, budget)
        moves += leaves * _GREEDY_MOVES_PER_TENSOR

    if starts[0].has_room:
        rounds = _Rounds(spec, starts, budget, moves, started)
        if known is not None:
            rounds.offer(_tree_of(spec, known.pairs, known.sliced, budget))
        return rounds.run()
    if budget.must_run:
        raise LimitError(
            "every order that was found needs a tensor of more than 2^900 entries, which no machine holds. "
            "Use fewer layers, or an observable on fewer qubits."
        )
    return ContractionPath(pairs=paths[-1], sliced=(), work=inf, largest=inf, moves=MOST_MOVES)


def slice_to_fit(
    spec: EinsumSpec, pairs: PairList, budget: SearchBudget, sliced: Sequence[int] = ()
) -> ContractionPath:
    """A given path with its cost. It is sliced further, and adjusted, only if a tensor is larger than is allowed."""
    tree = _tree_of(spec, pairs, sliced, budget)
    if not tree.has_room:
        return ContractionPath(pairs=pairs, sliced=(), work=inf, largest=inf, moves=0)
    fitting, moves = sliced_to_limit(tree, budget, _PASSES_FOR_A_GIVEN_PATH)
    if fitting is not tree:
        pairs = fitting.pairs()
    return ContractionPath(pairs=pairs, sliced=fitting.sliced, work=fitting.work, largest=fitting.largest, moves=moves)


def _tree_of(spec: EinsumSpec, pairs: PairList, sliced: Sequence[int], budget: SearchBudget) -> ContractionTree:
    (tree,) = _starting_trees(spec, [pairs], budget)
    if tree.has_room and budget.largest < inf:  # a network without a limit must not be sliced
        for leg in sliced:
            tree.slice(leg)
    return tree


def _starting_trees(spec: EinsumSpec, paths: Sequence[PairList], budget: SearchBudget) -> list[ContractionTree]:
    """The trees of those paths that are worth annealing, cheapest first."""
    for capacity in _LEG_CAPACITIES:
        trees = [ContractionTree(spec, pairs, capacity, budget.row_weight, budget.write_cost) for pairs in paths]
        trees.sort(key=lambda tree: tree.work)
        # A tree that lacks room has a tensor of over 2^capacity entries, so it cannot beat one that is well below that.
        if trees[0].work < 2.0 ** (capacity - 2) or all(tree.has_room for tree in trees):
            break
    cheapest, *others = trees
    return [cheapest, *(tree for tree in others if tree.work < cheapest.work * GAIN_STILL_POSSIBLE)]


class _Rounds:
    """Improves on some starts, which took ``moves`` to find, in a search that began at the time ``started``."""

    def __init__(
        self, spec: EinsumSpec, starts: Sequence[ContractionTree], budget: SearchBudget, moves: int, started: float
    ):
        self._spec = spec
        self._starts = list(starts)
        self._budget = budget
        self._started = started
        self._leaves = starts[0].leaves
        self._best_unsliced = starts[0]
        self._best, slicing_moves = sliced_to_limit(starts[0], budget, passes=0)
        self._moves = moves + slicing_moves
        self._seconds_per_move = _SECONDS_PER_MOVE

    def offer(self, tree: ContractionTree) -> None:
        """Let a tree from elsewhere compete, as it is."""
        if not tree.has_room:
            return
        fitting, moves = sliced_to_limit(tree, self._budget, _PASSES_FOR_A_GIVEN_PATH)
        self._take(TrialResult(None if tree.sliced else tree, fitting, moves))

    def run(self) -> ContractionPath:
        """The best path after all the rounds that the budget allows."""
        round_number = 0
        long_rounds = 0
        passes = _FIRST_ROUND_PASSES
        most_passes = max(_FIRST_ROUND_PASSES, _MOST_MOVES_PER_TRIAL // self._leaves)
        # The first round is short, so the time that the starts took is not held against it.
        while self._leaves > 2 and not self._is_over(self._moves if round_number else self._leaves, passes):
            if passes < most_passes:
                trials = self._trials_of_short_round(round_number, passes)
            else:
                trials = self._trials_of_long_round(round_number, long_rounds)
                long_rounds += 1
            self._run_round(trials, passes)
            round_number += 1
            passes = min(2 * passes, most_passes)
        best = self._best
        return ContractionPath(
            pairs=best.pairs(), sliced=best.sliced, work=best.work, largest=best.largest, moves=self._moves
        )

    def _is_over(self, moves: int, passes: int) -> bool:
        """Whether to do without another round of so many passes. It also tells the user how long is left."""
        budget = self._budget
        if budget.seconds is None:
            moves_left = budget.worthwhile_moves(self._best.work) / 2 - moves
            progress.expect(moves_left * self._seconds_per_move)
            return moves_left <= 0
        seconds_left = self._started + budget.seconds - time.monotonic()
        progress.expect(seconds_left)
        return seconds_left < 2 * passes * self._leaves * self._seconds_per_move

    def _trials_of_short_round(self, number: int, passes: int) -> list[Trial]:
        """One polishes the best tree, and one reshapes a start."""
        start = self._starts[number % len(self._starts)]
        temperature = _RESHAPING_TEMPERATURES[number % len(_RESHAPING_TEMPERATURES)]
        ignores_writing = passes >= _LEAST_PASSES_BLIND and number % 2 == 1
        return [
            Trial(self._best_unsliced, _POLISHING_TEMPERATURE, seed=2 * number + 1),
            Trial(start, temperature, seed=2 * number + 2, ignores_writing=ignores_writing),
        ]

    def _trials_of_long_round(self, number: int, long_rounds: int) -> list[Trial]:
        """Mostly two restarts. The first ignores the cost of writing, which can bar the way to a better shape."""
        if long_rounds % _LONG_ROUNDS_PER_NEW_START == 1 and self._leaves <= LARGEST_GREEDY:
            self._add_start_from_cotengra(seed=number)
        temperature = _RESTARTING_TEMPERATURES[long_rounds % len(_RESTARTING_TEMPERATURES)]
        first = Trial(self._starts[-1], temperature, seed=2 * number + 1, ignores_writing=True)
        if long_rounds % _LONG_ROUNDS_PER_POLISH == _LONG_ROUNDS_PER_POLISH - 1:
            return [first, Trial(self._best, _POLISHING_TEMPERATURE, seed=2 * number + 2)]
        return [first, Trial(self._starts[number % len(self._starts)], temperature, seed=2 * number + 2)]

    def _add_start_from_cotengra(self, seed: int) -> None:
        with suppress(OverflowError):
            pairs = random_greedy_path(self._spec, _RANDOM_GREEDY_TRIES, seed)
            self._moves += _RANDOM_GREEDY_TRIES * self._leaves * _GREEDY_MOVES_PER_TENSOR
            (tree,) = _starting_trees(self._spec, [pairs], self._budget)
            if tree.has_room:
                self.offer(tree)
                self._starts.append(tree)

    def _run_round(self, trials: Sequence[Trial], passes: int) -> None:
        """Run the trials, side by side if they are long enough to gain from threads."""
        is_long = passes * self._leaves > _MOVES_WORTH_THREADS
        threads = min(len(trials), self._budget.threads) if is_long else 1
        started = time.monotonic()
        moves_before = self._moves
        for result in map_in_order(partial(run_trial, self._budget, passes, self._best.work), trials, threads):
            self._take(result)
        if is_long:
            self._seconds_per_move = (time.monotonic() - started) / (self._moves - moves_before)

    def _take(self, result: TrialResult) -> None:
        self._moves += result.moves
        if result.unsliced is not None and result.unsliced.work < self._best_unsliced.work:
            self._best_unsliced = result.unsliced
        if result.fitting is not None and self._preference(result.fitting) < self._preference(self._best):
            self._best = result.fitting

    def _preference(self, tree: ContractionTree) -> tuple[bool, float]:
        """Trees within the size limit come first, and among them the cheapest."""
        return tree.largest > self._budget.largest, tree.work
