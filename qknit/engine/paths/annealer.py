"""A contraction path as a binary tree, which simulated annealing improves and slicing shrinks.

The tree's leaves are the network's tensors, and every other vertex is a step. The work of a tree is

    work = slices × Σ over steps of  weight × (multiply-adds + write_cost × entries written)

where the weight is ``row_weight`` for a step that depends on the row, and 1 for one that runs once per call. The
annealer's move is the local rotation ((a b) c) → ((a c) b) of Kalachev, Panteleev and Yung (arXiv:2108.05665).

The tree is held in flat arrays, which `tree_kernels` describes and works on.
"""

import copy
from itertools import chain

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.network import EinsumSpec, PairList
from qknit.engine.jit import Function, for_little_work
from qknit.engine.paths import tree_kernels
from qknit.engine.paths.tree_kernels import MULTIPLY_ADDS, NO_CHILD, SIZE, WEIGHT

_FINAL_TEMPERATURE = 0.01
_PASSES_PER_COLD_PASS = 16  # one pass in so many, at the end, is at zero temperature
_MOVES_PER_CALL = 2_000_000  # the kernel comes back to Python this often, so that Ctrl-C is prompt
_SEED_STRIDE = 7919  # a prime, so that the calls of different runs seldom share a seed
_FEW_LEGS = 32
_LEAST_GROWTH = 0.02  # is added to each leg's, so that legs which cost nothing to slice can still be told apart


class ContractionTree:
    """A path in the form that can be annealed and sliced.

    Parameters
    ----------
    spec, pairs
        The network, and the path to start from.
    leg_capacity
        How many legs a tensor has room for.
    row_weight, write_cost
        As in the formula for the work.

    Attributes
    ----------
    leaves
        How many tensors the network has.
    has_room
        Whether every tensor of the path is within the capacity. If not, the work is taken as infinite.
    sliced
        The legs that have been sliced.
    write_cost
        As it was given. It may be changed at any time.
    """

    def __init__(self, spec: EinsumSpec, pairs: PairList, leg_capacity: int, row_weight: float, write_cost: float):
        leaves = len(spec.inputs)
        vertices = 2 * leaves - 1
        self.leaves = leaves
        self.sliced: tuple[int, ...] = ()
        self.write_cost = write_cost

        self._full_sizes = np.array(spec.sizes, float)
        self._leg_sizes = self._full_sizes.copy()  # 1 for a sliced leg
        self._is_output = np.zeros(len(spec.sizes), np.bool_)
        self._is_output[list(spec.output)] = True

        self._children = np.full((vertices, 2), NO_CHILD, np.int32)
        self._children[leaves:] = np.reshape(pairs, (-1, 2))

        self._leg_counts = np.zeros(vertices, np.int32)
        self._leg_counts[:leaves] = [len(legs) for legs in spec.inputs]
        self._legs = np.zeros((vertices, max(leg_capacity, self._leg_counts.max())), np.int32)
        self._legs[self._holds_a_leg(self._leg_counts)] = list(chain.from_iterable(spec.inputs))

        self._costs = np.ones((vertices, 3))
        self._costs[:leaves, WEIGHT] = np.where(spec.per_row, row_weight, 1.0)

        find_legs = self._kernel(tree_kernels.find_legs)
        self.has_room = find_legs(self._children, self._legs, self._leg_counts, self._is_output, self._blank())
        if self.has_room:
            self._update_costs()

    @property
    def work(self) -> float:
        """The work of all steps in all slices."""
        if not self.has_room:
            return np.inf
        with np.errstate(over="ignore"):
            return float(self._step_work().sum() * self._full_sizes[list(self.sliced)].prod())

    @property
    def largest(self) -> float:
        """The entries of the largest tensor that a step makes, in one slice."""
        return float(self._costs[self.leaves :, SIZE].max(initial=1.0))

    def copy(self) -> "ContractionTree":
        """A tree that can be changed without changing this one."""
        return copy.deepcopy(self)

    def anneal(self, passes: int, temperature: float, seed: int, size_limit: float = np.inf) -> int:
        """Cool the tree from this temperature, and return how many moves were tried.

        Each pass tries a move at every step. No move makes a tensor grow past ``size_limit`` entries.
        """
        temperatures = np.geomspace(temperature, _FINAL_TEMPERATURE, passes)
        cold_passes = 1 + passes // _PASSES_PER_COLD_PASS
        temperatures[-cold_passes:] = 0
        return self.anneal_at(temperatures, seed, size_limit=size_limit)

    def anneal_at(self, temperatures: Array, seed: int, size_limit: float = np.inf, size_aim: float = np.inf) -> int:
        """Make a pass at each temperature. A tensor may grow past ``size_aim`` entries, but that counts against it."""
        passes = len(temperatures)
        passes_per_call = max(1, _MOVES_PER_CALL // self.leaves)
        for start in range(0, passes, passes_per_call):
            tree_kernels.anneal(
                self._children,
                self._legs,
                self._leg_counts,
                self._costs,
                self._leg_sizes,
                temperatures[start : start + passes_per_call],
                self.write_cost,
                float(size_limit),
                float(size_aim),
                (seed * _SEED_STRIDE + start) % (1 << 32),
                self._blank(),
                np.empty(2 * self._legs.shape[1], np.int32),
            )
        return passes * self.leaves

    def slice_largest_tensors(self) -> bool:
        """Slice the leg that shrinks the largest tensors for the least added work. False if none can be sliced."""
        largest_steps = self.leaves + np.flatnonzero(self._costs[self.leaves :, SIZE] == self.largest)
        their_legs = self._legs[largest_steps][self._holds_a_leg(self._leg_counts[largest_steps])]
        candidates, tensors_shrunk = np.unique(their_legs, return_counts=True)
        can_be_sliced = ~self._is_output[candidates] & (self._leg_sizes[candidates] > 1)
        if not can_be_sliced.any():
            return False
        candidates = candidates[can_be_sliced]
        tensors_shrunk = tensors_shrunk[can_be_sliced]

        scores = (self.growth_if_sliced(candidates) + _LEAST_GROWTH) / tensors_shrunk**0.5
        self.slice(int(candidates[np.argmin(scores)]))
        return True

    def sliceable_legs(self) -> Array:
        """Those that are summed over, and are not sliced yet."""
        return np.flatnonzero(~self._is_output & (self._leg_sizes > 1))

    def slice(self, leg: int) -> None:
        """Fix a leg to each of its values in turn."""
        self.sliced += (leg,)
        self._leg_sizes[leg] = 1
        self._update_costs()

    def unslice(self, leg: int) -> None:
        """Undo `slice`."""
        self.sliced = tuple(other for other in self.sliced if other != leg)
        self._leg_sizes[leg] = self._full_sizes[leg]
        self._update_costs()

    def pairs(self) -> PairList:
        """The tree as a path. Annealing moves the vertices about, so the steps are numbered afresh."""
        children = self._children.tolist()
        number_of = list(range(len(children)))
        pairs: list[tuple[int, int]] = []
        for vertex in reversed(self._top_down().tolist()):
            if vertex >= self.leaves:
                left, right = children[vertex]
                number_of[vertex] = self.leaves + len(pairs)
                pairs.append((number_of[left], number_of[right]))
        return pairs

    def growth_if_sliced(self, legs: Array) -> Array:
        """For each leg, the factor by which slicing it multiplies the work, as a power of the leg's size: 0 to 1.

        The steps that have the leg only share their work among the slices. All others are repeated in each. For a leg
        that is sliced already, this is a measure of the same.
        """
        step_work = self._step_work()
        work_by_leg = np.zeros(len(self._leg_sizes))
        tree_kernels.work_by_leg(self._children, self._legs, self._leg_counts, step_work, work_by_leg, self._blank())
        share = work_by_leg[legs] / step_work.sum()
        sizes = self._full_sizes[legs]
        growth: Array = np.log(share + sizes * (1 - share)) / np.log(sizes)
        return growth

    def _holds_a_leg(self, leg_counts: Array) -> Array:
        """The mask of the places in use, for rows of the array of legs that have these counts."""
        mask: Array = np.arange(self._legs.shape[1]) < leg_counts[:, None]
        return mask

    def _step_work(self) -> Array:
        steps = self._costs[self.leaves :]
        work: Array = steps[:, WEIGHT] * (steps[:, MULTIPLY_ADDS] + self.write_cost * steps[:, SIZE])
        return work

    def _update_costs(self) -> None:
        find_costs = self._kernel(tree_kernels.find_costs)
        vertices = self._top_down()
        find_costs(self._children, self._legs, self._leg_counts, self._costs, self._leg_sizes, vertices, self._blank())

    def _top_down(self) -> Array:
        vertices = np.empty(len(self._children), np.int32)
        self._kernel(tree_kernels.top_down)(self._children, vertices)
        return vertices

    def _blank(self) -> Array:
        return np.zeros((2, len(self._leg_sizes)), np.int64)

    def _kernel(self, function: Function) -> Function:
        """A small tree does not need numba to be loaded."""
        return for_little_work(function) if len(self._leg_sizes) <= _FEW_LEGS else function
