"""The compiled loops of `transfer`. Each lane is one shot, and each amplitude of a state one complex vector."""

from typing import Any

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.jit import jit_with
from qknit.statevector.collapse_kernels import with_zero_at
from qknit.statevector.simd import (
    in_every_lane,
    lane_count,
    load,
    overlap,
    plus,
    plus_times,
    real_zeros,
    store,
    times,
)
from qknit.statevector.transfer_records import MOST_LIVE_QUBITS, ROWS_AT_ONCE

# The memory has the state at 0, and its product with a matrix from this complex vector on.
_PRODUCT = 1 << MOST_LIVE_QUBITS

_kernel = jit_with("collapse_kernels.py", "records.py", "simd.py", "transfer_records.py")


@_kernel
def draw_outcomes(steps: Array, entries: Array, states: Array, uniforms: Array, bits: Array) -> None:
    """Take a shot from each state through the steps. ``uniforms`` and ``bits`` have the shape (shots, steps)."""
    lanes = lane_count(entries)
    memory = np.empty(2 * lanes * 2 * _PRODUCT, entries.dtype)
    weights = np.empty(2 * lanes, entries.dtype)  # two real vectors: of the outcome 0, and of 1
    factors = np.zeros(4 * lanes, entries.dtype)  # two complex ones: on the half for 0, and on that for 1
    last_shot = len(states) - 1

    for first_shot in range(0, len(states), lanes):
        for lane in range(lanes):
            shot = min(first_shot + lane, last_shot)  # lanes that are left over repeat the last shot
            for amplitude in range(states.shape[1]):
                memory[2 * lanes * amplitude + lane] = states[shot, amplitude].real
                memory[2 * lanes * amplitude + lanes + lane] = states[shot, amplitude].imag

        for number in range(len(steps)):
            step = steps[number]
            to_measure = 0
            if step.columns:
                _multiply(step, entries, memory)
                to_measure = _PRODUCT

            _write_weights(step, memory, to_measure, weights)
            for lane in range(lanes):
                shot = min(first_shot + lane, last_shot)
                outcome = np.int64(uniforms[shot, number] * (weights[lane] + weights[lanes + lane]) >= weights[lane])
                bits[shot, number] = outcome
                # The outcome is used as an address, since the processor would mispredict a branch on it.
                weight = weights[np.uint64(lanes * outcome + lane)]
                factors[np.uint64(2 * lanes * outcome + lane)] = 1 / np.sqrt(weight)
                factors[np.uint64(2 * lanes * (1 - outcome) + lane)] = 0
            _collapse(step, memory, to_measure, factors)


@_kernel
def _multiply(step: Any, entries: Array, memory: Array) -> None:
    """T times the state, four rows at a time."""
    entry = step.first_entry
    for row in range(0, step.rows, ROWS_AT_ONCE):
        amplitude = load(memory, 0)
        total_0 = times(in_every_lane(entries, entry), amplitude)
        total_1 = times(in_every_lane(entries, entry + 1), amplitude)
        total_2 = times(in_every_lane(entries, entry + 2), amplitude)
        total_3 = times(in_every_lane(entries, entry + 3), amplitude)
        for column in range(1, step.columns):
            entry += ROWS_AT_ONCE
            amplitude = load(memory, column)
            total_0 = plus_times(total_0, in_every_lane(entries, entry), amplitude)
            total_1 = plus_times(total_1, in_every_lane(entries, entry + 1), amplitude)
            total_2 = plus_times(total_2, in_every_lane(entries, entry + 2), amplitude)
            total_3 = plus_times(total_3, in_every_lane(entries, entry + 3), amplitude)
        entry += ROWS_AT_ONCE
        store(memory, _PRODUCT + row, total_0)
        store(memory, _PRODUCT + row + 1, total_1)
        store(memory, _PRODUCT + row + 2, total_2)
        store(memory, _PRODUCT + row + 3, total_3)


@_kernel
def _write_weights(step: Any, memory: Array, start: int, weights: Array) -> None:
    """The squared norms of the two halves of the state that begins at ``start``."""
    of_zero = real_zeros(memory)
    of_one = real_zeros(memory)
    for rest in range(step.rows // 2):
        place = start + with_zero_at(step.measured_bit, rest)
        on_zero = load(memory, place)
        on_one = load(memory, place + (1 << step.measured_bit))
        of_zero = plus(of_zero, overlap(on_zero, on_zero))
        of_one = plus(of_one, overlap(on_one, on_one))
    store(weights, 0, of_zero)
    store(weights, 1, of_one)


@_kernel
def _collapse(step: Any, memory: Array, start: int, factors: Array) -> None:
    """Move one half of that state to the start of the memory. In each lane, the other half's factor is 0."""
    on_zero = load(factors, 0)
    on_one = load(factors, 1)
    for rest in range(step.rows // 2):
        place = start + with_zero_at(step.measured_bit, rest)
        kept = times(on_zero, load(memory, place))
        store(memory, rest, plus_times(kept, on_one, load(memory, place + (1 << step.measured_bit))))
