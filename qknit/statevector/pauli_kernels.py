"""The compiled loops that apply Pauli strings to a state vector.

They take the state's interleaved floats r as one real vector, with one more qubit below all the others, which tells a
real part from an imaginary one. Multiplying by i only flips and signs that qubit. So a Pauli string acts as

    (Pr)[j] = ± (−1)^(parity of j within z_mask) · r[j xor x_mask]

with no complex arithmetic, and ⟨ψ|P|ψ⟩ = Σⱼ r[j] · (Pr)[j]. The sign in front is left to the caller. The state is
worked through in *blocks*, each of which stays in the first-level cache while all the strings take their turn.
"""

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.jit import jit_with
from qknit.statevector.masks import size_of
from qknit.statevector.simd import exchanged, lane_count, load_real, plus_times, real_zeros, store, sum_of_lanes, times

_kernel = jit_with("masks.py", "records.py", "simd.py")


@_kernel
def pauli_values(x_mask: Array, z_mask: Array, state: Array, start: int, stop: int, block: int) -> Array:
    """Each string's Σⱼ r[j] · (Pr)[j], over the floats j from ``start`` to ``stop``, in blocks of so many floats."""
    lanes = lane_count(state)
    signs = np.empty(2 * lanes, state.dtype)
    values = np.zeros(len(x_mask))
    for first in range(start // lanes, stop // lanes, block // lanes):
        for string in range(len(x_mask)):
            _write_signs(signs, z_mask[string], 1.0)
            to_partner = x_mask[string] // lanes
            flipped_lanes = x_mask[string] % lanes
            signed_vectors = z_mask[string] // lanes

            # Even and odd vectors have a sum each, so that one addition need not wait for the other.
            of_even = real_zeros(state)
            of_odd = real_zeros(state)
            for pair in range(first // 2, (first + block // lanes) // 2):
                even = 2 * pair
                sign = load_real(signs, size_of(even & signed_vectors) & 1)
                partner = exchanged(load_real(state, even ^ to_partner), flipped_lanes)
                of_even = plus_times(of_even, sign, times(load_real(state, even), partner))
                partner = exchanged(load_real(state, (even + 1) ^ to_partner), flipped_lanes)
                of_odd = plus_times(of_odd, sign, times(load_real(state, even + 1), partner))
            sign_of_odd = -1.0 if signed_vectors & 1 else 1.0
            values[string] += sum_of_lanes(of_even) + sign_of_odd * sum_of_lanes(of_odd)
    return values


@_kernel
def add_pauli_sum(
    x_mask: Array, z_mask: Array, weights: Array, state: Array, total: Array, start: int, stop: int, block: int
) -> None:
    """total[j] += Σ weight · (Pr)[j] over the strings, for the floats j from ``start`` to ``stop``."""
    lanes = lane_count(state)
    signed_weights = np.empty(2 * lanes, state.dtype)
    for first in range(start // lanes, stop // lanes, block // lanes):
        for string in range(len(x_mask)):
            if weights[string] == 0:
                continue
            _write_signs(signed_weights, z_mask[string], weights[string])
            to_partner = x_mask[string] // lanes
            flipped_lanes = x_mask[string] % lanes
            signed_vectors = z_mask[string] // lanes
            for vector in range(first, first + block // lanes):
                weight = load_real(signed_weights, size_of(vector & signed_vectors) & 1)
                partner = exchanged(load_real(state, vector ^ to_partner), flipped_lanes)
                store(total, vector, plus_times(load_real(total, vector), weight, partner))


@_kernel
def _write_signs(signs: Array, z_mask: int, weight: float) -> None:
    """Two real vectors: the weight with each lane's sign, where the rest of j has even parity, and where it has odd."""
    lanes = lane_count(signs)
    for lane in range(lanes):
        signs[lane] = -weight if size_of(lane & z_mask) & 1 else weight
        signs[lanes + lane] = -signs[lane]
