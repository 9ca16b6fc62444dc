"""The compiled loops that apply one gate to one *tile*: a part of the state that fits in the processor's cache.

A tile has the amplitudes in which the qubits of the mask ``inside`` take every value, and the others are as in the
amplitude number ``origin``. It must have every qubit that the gate flips. It is an array of split complex vectors (see
`simd`), so its lowest qubits number the lanes, and its others number the vectors:

    qubit of the state      7   6   5   4   3   2   1   0
    inside the tile             ×       ×   ×   ×   ×   ×
                               └── vector ────┘ └ lane ┘

Each kernel first writes the gate's coefficients out for every lane, so that a qubit of the lanes is no special case in
the loop that follows. `records` has the formula of a gate.
"""

from typing import Any

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.jit import jit_with
from qknit.statevector.masks import packed, size_of, spread
from qknit.statevector.records import FIRST_INPUT
from qknit.statevector.simd import (
    exchanged,
    lane_count,
    load,
    overlap,
    plus,
    plus_times,
    real_zeros,
    store,
    sum_of_lanes,
    times,
)

# A paired gate's coefficients are these complex vectors of ``scratch``: four for even parity, and then four for odd.
#     0: diagonal    1: off_diagonal    2: the partner's diagonal    3: the partner's off_diagonal
_PARTNER_SLOTS = 2
_SLOTS_PER_PARITY = 4

_kernel = jit_with("masks.py", "records.py", "simd.py")


@_kernel
def apply_paired(
    gate: Any, coefficients: Array, tile: Array, inside: int, origin: int, scratch: Array, bra: Array
) -> float:
    """Apply a paired gate G to the tile. Or, if ``bra`` is not empty, change nothing and return Re⟨bra| G |tile⟩.

    The second use gives the derivatives of the reverse pass. Both walk the tile alike, and so share this code.
    """
    lanes = lane_count(tile)
    vector_qubits = inside & ~(lanes - 1)
    only_measures = len(bra) > 0
    if gate.controls & ~inside & ~origin:  # a control outside the tile is 0
        return 0.0

    # Each pair of vectors is visited once, from the one that has a 0 at this qubit.
    flipped_vectors = gate.x_mask & vector_qubits
    pivot = flipped_vectors & -flipped_vectors
    # The coefficients are written out anew for each value of these qubits. The loop then runs over the free ones.
    selecting = gate.operands & vector_qubits & ~pivot
    free_qubits = vector_qubits & ~(selecting | pivot | gate.controls)

    free = packed(free_qubits, vector_qubits)
    z_mask = packed(gate.z_mask, vector_qubits)
    to_partner = packed(gate.x_mask, vector_qubits)
    flipped_lanes = gate.x_mask & (lanes - 1)

    total = real_zeros(tile)
    for selection in range(1 << size_of(selecting)):
        first_amplitude = origin | spread(selection, selecting) | (gate.controls & vector_qubits)
        if not _write_paired_coefficients(gate, coefficients, first_amplitude, scratch, only_measures):
            continue
        first_vector = packed(first_amplitude, vector_qubits)
        offset = 0
        for _ in range(1 << size_of(free)):
            here = first_vector + offset
            slot = _SLOTS_PER_PARITY * (size_of(offset & z_mask) & 1)
            offset = (offset - free) & free  # the next number that has only free bits

            own = load(tile, here)
            new_own = times(load(scratch, slot), own)
            if to_partner:
                there = here ^ to_partner
                partner = exchanged(load(tile, there), flipped_lanes)
                new_own = plus_times(new_own, load(scratch, slot + 1), partner)
                new_partner = plus_times(times(load(scratch, slot + 2), partner), load(scratch, slot + 3), own)
                new_partner = exchanged(new_partner, flipped_lanes)
                if only_measures:
                    total = plus(total, overlap(load(bra, there), new_partner))
                else:
                    store(tile, there, new_partner)
            elif flipped_lanes:
                new_own = plus_times(new_own, load(scratch, slot + 1), exchanged(own, flipped_lanes))

            if only_measures:
                total = plus(total, overlap(load(bra, here), new_own))
            else:
                store(tile, here, new_own)
    return float(sum_of_lanes(total))


@_kernel
def _write_paired_coefficients(
    gate: Any, coefficients: Array, first_amplitude: int, scratch: Array, only_measures: bool
) -> bool:
    """Write the coefficients for the amplitudes from this one on, and for their partners, into the slots.

    Returns whether there is anything to do.
    """
    lanes = lane_count(scratch)
    idle_diagonal = 0.0 if only_measures else 1.0
    has_work = False
    parities = 2 if gate.z_mask else 1
    for slot in range(0, parities * _SLOTS_PER_PARITY, 2):
        for lane in range(lanes):
            amplitude = first_amplitude + lane
            if slot & _PARTNER_SLOTS:
                amplitude ^= gate.x_mask
            parity = (size_of(amplitude & gate.z_mask) + slot // _SLOTS_PER_PARITY) & 1
            key = parity << size_of(gate.operands) | packed(amplitude, gate.operands)

            diagonal = complex(idle_diagonal)
            off_diagonal = 0j
            if not gate.controls & ~amplitude:
                diagonal = coefficients[gate.first_coefficient + 2 * key]
                off_diagonal = coefficients[gate.first_coefficient + 2 * key + 1]
            has_work |= diagonal != idle_diagonal or off_diagonal != 0

            place = 2 * lanes * slot + lane
            scratch[place] = diagonal.real
            scratch[place + lanes] = diagonal.imag
            scratch[place + 2 * lanes] = off_diagonal.real
            scratch[place + 3 * lanes] = off_diagonal.imag
    return has_work


@_kernel
def apply_dense(gate: Any, matrices: Array, is_undone: np.bool_, tile: Array, inside: int, scratch: Array) -> None:
    """Apply a dense gate to the tile, or its adjoint if it ``is_undone``.

    The operands among the vectors' qubits give a group of vectors, each of which is a row of the result. Those among
    the lanes' qubits give exchanged copies of them. Vectors and copies together are the matrix's inputs.
    """
    lanes = lane_count(tile)
    vector_qubits = inside & ~(lanes - 1)
    lane_operands = gate.operands & (lanes - 1)
    input_count = 1 << size_of(gate.operands)
    copies = 1 << size_of(lane_operands)
    row_count = input_count // copies

    offsets = np.empty(input_count, np.int64)  # of each input's vector, within its group
    flips = np.empty(input_count, np.int64)  # how its lanes are exchanged
    for column in range(input_count):
        offsets[column] = packed(spread(column, gate.operands), vector_qubits)
        flips[column] = spread(column, gate.operands) & (lanes - 1)
    for lane in range(lanes):
        own_bits = packed(lane, lane_operands)
        for row in range(row_count):
            matrix_row = row * copies + own_bits
            for column in range(input_count):
                # An exchanged copy has, in this lane, the amplitude whose bits differ from the lane's by the exchange.
                matrix_column = column ^ own_bits
                if is_undone:
                    entry = matrices[gate.first_coefficient + matrix_column * input_count + matrix_row].conjugate()
                else:
                    entry = matrices[gate.first_coefficient + matrix_row * input_count + matrix_column]
                place = 2 * lanes * (row * input_count + column) + lane
                scratch[place] = entry.real
                scratch[place + lanes] = entry.imag

    free = packed(~gate.operands, vector_qubits)
    group = 0
    if input_count == 4:  # the most common case by far, in which the inputs can stay in registers
        offset_1, offset_2, offset_3 = offsets[1], offsets[2], offsets[3]
        flip_1, flip_2, flip_3 = flips[1], flips[2], flips[3]
        for _ in range(1 << size_of(free)):
            input_0 = load(tile, group)
            input_1 = load(tile, group + offset_1)
            input_2 = load(tile, group + offset_2)
            input_3 = load(tile, group + offset_3)
            if lane_operands:
                input_1 = exchanged(input_1, flip_1)
                input_2 = exchanged(input_2, flip_2)
                input_3 = exchanged(input_3, flip_3)
            for row in range(row_count):
                first = plus_times(times(load(scratch, 4 * row), input_0), load(scratch, 4 * row + 1), input_1)
                second = plus_times(times(load(scratch, 4 * row + 2), input_2), load(scratch, 4 * row + 3), input_3)
                store(tile, group + offsets[np.uint64(row * copies)], plus(first, second))
            group = (group - free) & free
        return

    for _ in range(1 << size_of(free)):
        for column in range(input_count):
            store(scratch, FIRST_INPUT + column, exchanged(load(tile, group + offsets[column]), flips[column]))
        for row in range(row_count):
            # Two sums, so that the processor need not wait for one addition before it starts the next.
            entry = row * input_count
            first = times(load(scratch, entry), load(scratch, FIRST_INPUT))
            second = times(load(scratch, entry + 1), load(scratch, FIRST_INPUT + 1))
            for column in range(2, input_count, 2):
                first = plus_times(first, load(scratch, entry + column), load(scratch, FIRST_INPUT + column))
                second = plus_times(second, load(scratch, entry + column + 1), load(scratch, FIRST_INPUT + column + 1))
            store(tile, group + offsets[row * copies], plus(first, second))
        group = (group - free) & free
