"""Simulated annealing and slicing of a contraction tree, compiled.

The moves are the tree rotations of Kalachev, Panteleev and Yung (arXiv:2108.05665). A step costs
``rows × (multiply-adds + traffic × entries written)``, where ``rows`` is 1 for a step that runs once per call.
"""

import copy
from collections.abc import Sequence
from itertools import chain

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.network import EinsumSpec, PairList
from qknit.engine.jit import jit

SIZE, MACS, ROWS = range(3)  # the columns of a tree's figures


class Tree:
    """A contraction tree whose tensors have at most ``room`` legs; ``fits`` says whether the path allowed that."""

    def __init__(self, structure: EinsumSpec, path: PairList, room: int, rows: float, traffic: float):
        self.leaves = leaves = len(structure.inputs)
        self.traffic = traffic
        self.sliced: tuple[int, ...] = ()
        self.slices = 1.0
        self.sizes = np.array(structure.sizes, float)
        self.is_output = np.zeros(len(self.sizes), np.bool_)
        self.is_output[list(structure.output)] = True
        self.children = np.full((2 * leaves - 1, 2), -1, np.int32)
        self.children[leaves:] = np.reshape(path, (-1, 2))
        self.counts = np.zeros(2 * leaves - 1, np.int32)
        self.counts[:leaves] = [len(legs) for legs in structure.inputs]
        self.legs = np.zeros((2 * leaves - 1, max(room, self.counts.max())), np.int32)
        self.legs[np.arange(self.legs.shape[1]) < self.counts[:, None]] = list(chain.from_iterable(structure.inputs))
        self.figures = np.ones((2 * leaves - 1, 3))
        self.figures[:leaves, ROWS] = np.where(structure.per_row, rows, 1.0)
        self.fits = _find_legs(self.children, self.legs, self.counts, self.is_output)
        if self.fits:
            self._measure()

    @property
    def work(self) -> float:
        with np.errstate(over="ignore"):
            return float(self._step_costs().sum()) * self.slices if self.fits else np.inf

    @property
    def largest(self) -> float:
        return float(self.figures[self.leaves :, SIZE].max(initial=1.0))

    def copy(self) -> "Tree":
        return copy.deepcopy(self)

    def anneal(self, sweeps: int, hot: float, seed: int, cap: float = np.inf) -> int:
        """Cool from ``hot``, never growing a tensor past ``cap`` entries. Returns the number of moves tried."""
        temperatures = np.geomspace(hot, 0.01, sweeps)
        temperatures[-1 - sweeps // 16 :] = 0
        batch = max(1, 2_000_000 // self.leaves)  # comes back to Python often enough for Ctrl-C
        for start in range(0, sweeps, batch):
            arrays = self.children, self.legs, self.counts, self.figures, self.sizes
            _anneal(*arrays, temperatures[start : start + batch], self.traffic, float(cap), seed * 7919 + start)
        return sweeps * self.leaves

    def slice_one(self) -> bool:
        """Slice the leg of a largest tensor that adds the least work. False if none is left to slice."""
        carried = _cost_by_leg(self.children, self.legs, self.counts, self._step_costs(), len(self.sizes))
        widest = self.leaves + np.flatnonzero(self.figures[self.leaves :, SIZE] == self.largest)
        present = self.legs[widest][np.arange(self.legs.shape[1]) < self.counts[widest, None]]
        options, shrinks = np.unique(present, return_counts=True)
        usable = ~self.is_output[options] & (self.sizes[options] > 1)
        if not usable.any():
            return False
        options, shrinks = options[usable], shrinks[usable]
        size, share = self.sizes[options], carried[options] / self._step_costs().sum()
        growth = np.log(share + size * (1 - share)) / np.log(size)
        leg = int(options[np.argmin((growth + 0.02) / shrinks**0.5)])
        self.sliced += (leg,)
        self.slices *= float(self.sizes[leg])
        self.sizes[leg] = 1
        self._measure()
        return True

    def path(self) -> PairList:
        children = self.children.tolist()
        number = list(range(len(children)))
        path: list[tuple[int, int]] = []
        for node in self._bottom_up():
            left, right = children[node]
            number[node] = self.leaves + len(path)
            path.append((number[left], number[right]))
        return path

    def _bottom_up(self) -> Sequence[int]:
        return [node for node in _top_down(self.children)[::-1].tolist() if node >= self.leaves]

    def _step_costs(self) -> Array:
        steps = self.figures[self.leaves :]
        costs: Array = steps[:, ROWS] * (steps[:, MACS] + self.traffic * steps[:, SIZE])
        return costs

    def _measure(self) -> None:
        _measure(self.children, self.legs, self.counts, self.figures, self.sizes)


@jit
def _top_down(children: Array) -> Array:
    order = np.empty(len(children), np.int32)
    order[0], end = len(children) - 1, 1
    for at in range(len(children)):
        if children[order[at], 0] >= 0:
            order[end], order[end + 1] = children[order[at], 0], children[order[at], 1]
            end += 2
    return order


@jit
def _find_legs(children: Array, legs: Array, counts: Array, is_output: Array) -> bool:
    leaves = (len(children) + 1) // 2
    uses = np.zeros(len(is_output), np.int32)
    seen = np.zeros(len(is_output), np.int32)
    for node in range(leaves):
        for k in range(counts[node]):
            uses[legs[node, k]] += 1
    for node in range(leaves, len(children)):
        for side in range(2):
            for k in range(counts[children[node, side]]):
                leg = legs[children[node, side], k]
                uses[leg] -= seen[leg] == node
                seen[leg] = node
        for side in range(2):
            for k in range(counts[children[node, side]]):
                leg = legs[children[node, side], k]
                if seen[leg] == node and (uses[leg] > 1 or is_output[leg]):
                    if counts[node] == legs.shape[1]:
                        return False
                    legs[node, counts[node]], seen[leg] = leg, 0
                    counts[node] += 1
    return True


@jit
def _measure(children: Array, legs: Array, counts: Array, figures: Array, sizes: Array) -> None:
    seen = np.full(len(sizes), -1, np.int32)
    order = _top_down(children)
    for at in range(len(order) - 1, -1, -1):
        node = order[at]
        figures[node, SIZE] = 1.0
        for k in range(counts[node]):
            figures[node, SIZE] *= sizes[legs[node, k]]
        left, right = children[node, 0], children[node, 1]
        if left >= 0:
            figures[node, ROWS] = max(figures[left, ROWS], figures[right, ROWS])
            figures[node, MACS] = figures[left, SIZE]
            for k in range(counts[left]):
                seen[legs[left, k]] = node
            for k in range(counts[right]):
                if seen[legs[right, k]] != node:
                    figures[node, MACS] *= sizes[legs[right, k]]


@jit
def _cost_by_leg(children: Array, legs: Array, counts: Array, costs: Array, leg_count: int) -> Array:
    carried = np.zeros(leg_count)
    seen = np.full(leg_count, -1, np.int32)
    for step in range(len(costs)):
        for side in range(2):
            child = children[len(costs) + 1 + step, side]
            for k in range(counts[child]):
                if seen[legs[child, k]] != step:
                    seen[legs[child, k]] = step
                    carried[legs[child, k]] += costs[step]
    return carried


@jit
def _anneal(
    children: Array,
    legs: Array,
    counts: Array,
    figures: Array,
    sizes: Array,
    temperatures: Array,
    traffic: float,
    cap: float,
    seed: int,
) -> None:
    """Try ((a b) c) → ((a c) b) at every node, once per temperature."""
    np.random.seed(seed)  # noqa: NPY002 - numba's own generator, which is per thread
    in_a, in_b = np.zeros(len(sizes), np.int64), np.zeros(len(sizes), np.int64)
    fresh = np.empty(2 * legs.shape[1], np.int32)
    stamp = 0
    for temperature in temperatures:
        for top in range((len(children) + 1) // 2, len(children)):
            draw = 4 * np.random.random()  # noqa: NPY002
            side, which = int(draw) & 1, int(draw) >> 1
            if children[children[top, side], 0] < 0:
                side = 1 - side
            middle, c = children[top, side], children[top, 1 - side]
            if children[middle, 0] < 0:
                continue
            a, b = children[middle, which], children[middle, 1 - which]
            # (a c) keeps the legs that b or the parent needs. in_b is stamp for b's legs, stamp + 1 for the parent's.
            stamp += 2
            for k in range(counts[top]):
                in_b[legs[top, k]] = stamp + 1
            for k in range(counts[b]):
                in_b[legs[b, k]] = stamp
            count, size, inner, outer = 0, 1.0, 1.0, figures[b, SIZE]
            for operand in (a, c):
                for k in range(counts[operand]):
                    leg = legs[operand, k]
                    if in_a[leg] != stamp:
                        in_a[leg] = stamp
                        inner *= sizes[leg]
                        if in_b[leg] >= stamp:
                            fresh[count] = leg
                            count += 1
                            size *= sizes[leg]
                            if in_b[leg] > stamp:
                                outer *= sizes[leg]
            if count > legs.shape[1] or size > max(cap, figures[middle, SIZE]):
                continue
            rows = max(figures[a, ROWS], figures[c, ROWS])
            before = figures[middle, ROWS] * (figures[middle, MACS] + traffic * figures[middle, SIZE])
            before += figures[top, ROWS] * figures[top, MACS]
            after = rows * (inner + traffic * size) + figures[top, ROWS] * outer
            if after <= before or np.log2(after / before) < -temperature * np.log(draw - int(draw)):
                children[middle, 1 - which], children[top, 1 - side] = c, b
                counts[middle] = count
                for k in range(count):
                    legs[middle, k] = fresh[k]
                figures[middle, SIZE], figures[middle, MACS], figures[middle, ROWS] = size, inner, rows
                figures[top, MACS] = outer
