"""One run of the annealer, which ends in a tree that is sliced to the size limit.

Trees of equal work can differ a thousandfold in what slicing costs them. It is cheap only where the same legs run
through all the costly steps. So a long trial does not slice its tree at the end, but anneals the slices along with it:
as it cools, it keeps giving back the slice that costs most, and taking those that cost least.
"""

from typing import NamedTuple

import numpy as np

from qknit.engine.paths.annealer import ContractionTree
from qknit.engine.paths.budget import HOPELESS_WORK, SearchBudget

_TEMPERATURE_AFTER_A_SLICE = 0.08
_TEMPERATURE_AFTER_ALL_SLICES = 0.12
_TEMPERATURE_TO_MIND_WRITING = 0.15
_PASSES_PER_MINDING_PASS = 8

# Of annealing the slices.
_LEAST_PASSES = 2000  # a shorter trial has too few exchanges to reach the limit
_EXCHANGES = 200
_FINAL_TEMPERATURE = 0.05
_NOISE = 0.3  # is added to what a slice costs, which is between 0 and 1, so that the same one is not always chosen


class Trial(NamedTuple):
    """What one run starts from."""

    start: ContractionTree
    temperature: float
    seed: int
    ignores_writing: bool = False  # whether it counts multiply-adds almost alone, until it is nearly cold


class TrialResult(NamedTuple):
    """What it ends with."""

    unsliced: ContractionTree | None  # None if it was sliced all along
    fitting: ContractionTree | None  # within the size limit, if it can be; None if it could not have won
    moves: int


def run_trial(budget: SearchBudget, passes: int, work_to_beat: float, trial: Trial) -> TrialResult:
    """Anneal a copy of the trial's tree for so many passes."""
    tree = trial.start.copy()
    if trial.ignores_writing:
        tree.write_cost = 1.0

    needs_slices = tree.sliced or tree.largest > budget.largest
    if needs_slices and passes >= _LEAST_PASSES and tree.work <= HOPELESS_WORK:
        moves = _anneal_with_slices(tree, budget.largest, passes, trial)
    else:
        moves = tree.anneal(passes, trial.temperature, trial.seed)

    if tree.write_cost != budget.write_cost:
        tree.write_cost = budget.write_cost
        size_limit = max(tree.largest, budget.largest)
        moves += tree.anneal(passes // _PASSES_PER_MINDING_PASS, _TEMPERATURE_TO_MIND_WRITING, trial.seed, size_limit)

    unsliced = None if tree.sliced else tree
    if tree.work >= work_to_beat:
        return TrialResult(unsliced, None, moves)  # more slices would only add to its work
    fitting, slicing_moves = sliced_to_limit(tree, budget, passes)
    return TrialResult(unsliced, fitting, moves + slicing_moves)


def sliced_to_limit(tree: ContractionTree, budget: SearchBudget, passes: int) -> tuple[ContractionTree, int]:
    """A copy of the tree that is sliced to the budget's size, or the tree itself if it fits; and the moves spent.

    The copy is annealed briefly after each slice and for longer at the end, in proportion to ``passes``.
    """
    if tree.largest <= budget.largest or tree.work > HOPELESS_WORK:
        return tree, 0
    tree = tree.copy()
    moves = 0
    while tree.largest > budget.largest and tree.work <= HOPELESS_WORK:
        if not tree.slice_largest_tensors():
            break
        size_limit = max(tree.largest, budget.largest)
        moves += tree.anneal(2 + passes // 32, _TEMPERATURE_AFTER_A_SLICE, seed=len(tree.sliced), size_limit=size_limit)
    size_limit = max(tree.largest, budget.largest)
    moves += tree.anneal(2 + passes // 2, _TEMPERATURE_AFTER_ALL_SLICES, seed=0, size_limit=size_limit)
    return tree, moves


def _anneal_with_slices(tree: ContractionTree, size_limit: float, passes: int, trial: Trial) -> int:
    """Cool the tree, with an exchange of slices at each temperature. It may end a little over the size limit."""
    generator = np.random.default_rng(trial.seed)
    moves = 0
    for temperature in np.geomspace(trial.temperature, _FINAL_TEMPERATURE, _EXCHANGES):
        seed = int(generator.integers(1 << 31))
        moves += tree.anneal_at(np.full(passes // _EXCHANGES, temperature), seed, size_aim=size_limit)

        # One slice is given back, or two if there is room. Up to two are taken.
        for _ in range(2):
            if not tree.sliced:
                break
            costs = tree.growth_if_sliced(np.array(tree.sliced)) + _NOISE * generator.random(len(tree.sliced))
            tree.unslice(tree.sliced[costs.argmax()])
            if 2 * tree.largest > size_limit:
                break
        for _ in range(2):
            candidates = tree.sliceable_legs()
            if tree.largest <= size_limit or len(candidates) == 0:
                break
            costs = tree.growth_if_sliced(candidates) + _NOISE * generator.random(len(candidates))
            tree.slice(int(candidates[costs.argmin()]))

    size_limit = max(tree.largest, size_limit)
    return moves + tree.anneal(2 * passes // _EXCHANGES, _FINAL_TEMPERATURE, trial.seed, size_limit)
