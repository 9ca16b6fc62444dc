"""The compiled loops over a contraction tree.

A tree of n leaves has 2n − 1 vertices. The leaves come first, then the steps, and the root is last. Its arrays are:

    children     (vertices, 2)          a step's two operands; NO_CHILD for a leaf
    legs         (vertices, capacity)   the legs of each vertex's tensor, in the first places of its row
    leg_counts   (vertices,)            how many places those are
    costs        (vertices, 3)          the columns SIZE, MULTIPLY_ADDS and WEIGHT
    leg_sizes    (legs,)                1 for a leg that has been sliced

A set of legs is an array with an entry for each leg, which holds a mark if the leg is in the set. Each new set takes a
new mark, so the array never has to be cleared. The caller gives the room for those as ``blank``: zeros of shape
(2, legs). No array is made here, because the code that makes one takes as long to compile as all the rest.
"""

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.jit import jit

NO_CHILD = -1

# The columns of `costs`.
SIZE = 0  # the entries of the vertex's tensor
MULTIPLY_ADDS = 1  # of the step that makes it
WEIGHT = 2  # how many times that step counts, which is more if it depends on the row

_OVERSIZE_EXPONENT = 0.3  # of the factor by which a tensor grows past the aim; a larger one freezes the tree too soon


@jit
def top_down(children: Array, vertices: Array) -> None:
    """List the vertices breadth first from the root, so that each comes before its children."""
    vertices[0] = len(children) - 1
    end = 1
    for place in range(len(children)):
        vertex = vertices[place]
        if children[vertex, 0] != NO_CHILD:
            vertices[end] = children[vertex, 0]
            vertices[end + 1] = children[vertex, 1]
            end += 2


@jit
def find_legs(children: Array, legs: Array, leg_counts: Array, is_output: Array, blank: Array) -> bool:
    """Fill in the legs of the steps, which must still be in the path's order. False if a tensor has too many."""
    leaves = (len(children) + 1) // 2
    uses = blank[0]  # how many of the remaining tensors have each leg
    for leaf in range(leaves):
        for k in range(leg_counts[leaf]):
            uses[legs[leaf, k]] += 1

    marks = blank[1]
    for step in range(leaves, len(children)):
        # Mark the operands' legs. One that both have is on one tensor fewer after the step.
        for side in range(2):
            child = children[step, side]
            for k in range(leg_counts[child]):
                leg = legs[child, k]
                if marks[leg] == step:
                    uses[leg] -= 1
                marks[leg] = step

        # Keep each leg that another tensor or the output has too. Removing its mark keeps it from being added twice.
        for side in range(2):
            child = children[step, side]
            for k in range(leg_counts[child]):
                leg = legs[child, k]
                if marks[leg] == step and (uses[leg] > 1 or is_output[leg]):
                    if leg_counts[step] == legs.shape[1]:
                        return False
                    legs[step, leg_counts[step]] = leg
                    leg_counts[step] += 1
                    marks[leg] = 0
    return True


@jit
def find_costs(
    children: Array, legs: Array, leg_counts: Array, costs: Array, leg_sizes: Array, vertices: Array, blank: Array
) -> None:
    """Fill in ``costs``, of which only the leaves' weights are given. ``vertices`` is from `top_down`."""
    marks = blank[0]
    for place in range(len(vertices) - 1, -1, -1):
        vertex = vertices[place]
        costs[vertex, SIZE] = 1.0
        for k in range(leg_counts[vertex]):
            costs[vertex, SIZE] *= leg_sizes[legs[vertex, k]]

        left = children[vertex, 0]
        right = children[vertex, 1]
        if left == NO_CHILD:
            continue
        costs[vertex, WEIGHT] = max(costs[left, WEIGHT], costs[right, WEIGHT])

        # A step has a multiply-add for each value of all its operands' legs together.
        costs[vertex, MULTIPLY_ADDS] = costs[left, SIZE]
        for k in range(leg_counts[left]):
            marks[legs[left, k]] = vertex
        for k in range(leg_counts[right]):
            if marks[legs[right, k]] != vertex:
                costs[vertex, MULTIPLY_ADDS] *= leg_sizes[legs[right, k]]


@jit
def work_by_leg(children: Array, legs: Array, leg_counts: Array, step_work: Array, work: Array, blank: Array) -> None:
    """Add to each leg's ``work`` that of the steps in which an operand has it."""
    leaves = len(step_work) + 1
    marks = blank[0]
    for step in range(len(step_work)):
        for side in range(2):
            child = children[leaves + step, side]
            for k in range(leg_counts[child]):
                leg = legs[child, k]
                if marks[leg] != leaves + step:
                    marks[leg] = leaves + step
                    work[leg] += step_work[step]


@jit
def anneal(
    children: Array,
    legs: Array,
    leg_counts: Array,
    costs: Array,
    leg_sizes: Array,
    temperatures: Array,
    write_cost: float,
    size_limit: float,
    size_aim: float,
    seed: int,
    blank: Array,
    new_legs: Array,
) -> None:
    """Try this move at every step, once for each temperature T:

              top                 top
             ╱   ╲               ╱   ╲
         middle   c     →    middle   b
          ╱  ╲                ╱  ╲
         a    b              a    c

    Only two steps change their work, and only the middle tensor its legs. A move that raises the work of those steps
    is taken with probability exp(−log₂(after / before) / T). The middle tensor never grows past ``size_limit``. Past
    ``size_aim``, its growth counts as more work.

    This is the search's innermost loop, and so is one function. ``new_legs`` is room for twice a tensor's legs.
    """
    np.random.seed(seed)  # noqa: NPY002 - numba's own generator, which is per thread
    leaves = (len(children) + 1) // 2
    visited = blank[0]  # marks the legs of a and c
    needed = blank[1]  # has `mark` for b's legs, and `mark + 1` for those that only top has
    mark = 0
    for temperature in temperatures:
        for top in range(leaves, len(children)):
            # One random number serves three ends: two bits choose the move, and its fraction decides on it.
            draw = 4 * np.random.random()  # noqa: NPY002
            middle_side = int(draw) & 1
            a_side = int(draw) >> 1
            if children[children[top, middle_side], 0] == NO_CHILD:
                middle_side = 1 - middle_side
            middle = children[top, middle_side]
            c = children[top, 1 - middle_side]
            if children[middle, 0] == NO_CHILD:
                continue
            a = children[middle, a_side]
            b = children[middle, 1 - a_side]

            # The new middle tensor keeps those legs of a and c that b or top has.
            mark += 2
            for k in range(leg_counts[top]):
                needed[legs[top, k]] = mark + 1
            for k in range(leg_counts[b]):
                needed[legs[b, k]] = mark
            new_count = 0
            new_size = 1.0
            middle_multiply_adds = 1.0
            top_multiply_adds = costs[b, SIZE]
            for operand in (a, c):
                for k in range(leg_counts[operand]):
                    leg = legs[operand, k]
                    if visited[leg] != mark:
                        visited[leg] = mark
                        middle_multiply_adds *= leg_sizes[leg]
                        if needed[leg] >= mark:
                            new_legs[new_count] = leg
                            new_count += 1
                            new_size *= leg_sizes[leg]
                            if needed[leg] > mark:
                                top_multiply_adds *= leg_sizes[leg]
            if new_count > legs.shape[1] or new_size > max(size_limit, costs[middle, SIZE]):
                continue

            # Writing top's tensor costs the same before and after, and is left out.
            new_weight = max(costs[a, WEIGHT], costs[c, WEIGHT])
            before = costs[middle, WEIGHT] * (costs[middle, MULTIPLY_ADDS] + write_cost * costs[middle, SIZE])
            before += costs[top, WEIGHT] * costs[top, MULTIPLY_ADDS]
            after = new_weight * (middle_multiply_adds + write_cost * new_size) + costs[top, WEIGHT] * top_multiply_adds
            if max(new_size, costs[middle, SIZE]) > size_aim and new_size != costs[middle, SIZE]:
                after *= (max(new_size, size_aim) / max(costs[middle, SIZE], size_aim)) ** _OVERSIZE_EXPONENT
            if after <= before or np.log2(after / before) < -temperature * np.log(draw - int(draw)):
                children[middle, 1 - a_side] = c
                children[top, 1 - middle_side] = b
                leg_counts[middle] = new_count
                for k in range(new_count):
                    legs[middle, k] = new_legs[k]
                costs[middle, SIZE] = new_size
                costs[middle, MULTIPLY_ADDS] = middle_multiply_adds
                costs[middle, WEIGHT] = new_weight
                costs[top, MULTIPLY_ADDS] = top_multiply_adds
