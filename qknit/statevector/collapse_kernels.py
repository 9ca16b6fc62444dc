"""The compiled loops that measure one qubit of many states. ``states`` is complex, of shape (states, amplitudes)."""

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.jit import jit


@jit
def outcome_weights(states: Array, bit: int) -> Array:
    """The squared norm of the part of each state in which this bit is 0, and of that in which it is 1: (states, 2)."""
    weights = np.empty((len(states), 2))
    for number in range(len(states)):
        state = states[number]
        of_zero = 0.0
        of_one = 0.0
        for rest in range(len(state) // 2):
            place = with_zero_at(bit, rest)
            on_zero = state[np.uint64(place)]
            on_one = state[np.uint64(place + (1 << bit))]
            of_zero += on_zero.real**2 + on_zero.imag**2
            of_one += on_one.real**2 + on_one.imag**2
        weights[number, 0] = of_zero
        weights[number, 1] = of_one
    return weights


@jit
def branches(bits: Array, times: Array, ones: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """The prefixes with one more bit, given how many of each one's shots had the outcome 1. Those without shots end.

    Returns their bits and their shots, the number of each one's parent, and what brings its state back to length 1.
    """
    count = 0
    for parent in range(len(times)):
        count += (ones[parent] > 0) + (ones[parent] < times[parent])
    length = bits.shape[1]
    new_bits = np.empty((count, length + 1), np.uint8)
    new_times = np.empty(count, np.int64)
    parents = np.empty(count, np.int64)
    scales = np.empty(count)

    branch = 0
    for parent in range(len(times)):
        # A lone shot's outcome is random, so it is looked up and not branched on, which the processor would mispredict.
        first_outcome = np.int64(ones[parent] == times[parent])
        last_outcome = np.int64(ones[parent] > 0)
        for outcome in range(first_outcome, last_outcome + 1):
            for place in range(length):
                new_bits[np.uint64(branch), np.uint64(place)] = bits[parent, np.uint64(place)]
            new_bits[branch, length] = outcome
            new_times[branch] = outcome * ones[parent] + (1 - outcome) * (times[parent] - ones[parent])
            parents[branch] = parent
            scales[branch] = 1 / np.sqrt(weights[parent, outcome])
            branch += 1
    return new_bits, new_times, parents, scales


@jit
def collapse(states: Array, bit: int, parents: Array, outcomes: Array, scales: Array, fresh: Array, out: Array) -> None:
    """out[k] = fresh ⊗ (what is left of ``states[parents[k]]`` where the bit is ``outcomes[k]``) · scales[k].

    ``fresh`` is the state of the qubits that join, which become the most significant ones.
    """
    length = states.shape[1] // 2
    for number in range(len(parents)):
        state = states[parents[number]]
        result = out[number]
        chosen = np.int64(outcomes[number]) << bit
        for high in range(len(fresh)):
            factor = fresh[high] * scales[number]
            for rest in range(length):
                result[np.uint64(high * length + rest)] = factor * state[np.uint64(with_zero_at(bit, rest) + chosen)]


@jit
def with_zero_at(bit: int, rest: int) -> int:
    """The number whose bits are those of ``rest``, with a 0 put in at this place."""
    return rest + (rest >> bit << bit)
