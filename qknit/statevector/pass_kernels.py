"""The compiled loops of a *pass*: each tile is taken out of the state, given a list of gates, and put back.

The state is an array of interleaved floats. `gate_kernels` says what a tile is. The tiles of a pass are numbered by the
bits of the qubits that are not ``inside``, and threads can take different ranges of them. Several states that lie end
to end are just more tiles.
"""

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.jit import jit_with
from qknit.statevector.gate_kernels import apply_dense, apply_paired
from qknit.statevector.masks import size_of, spread
from qknit.statevector.records import NO_ANGLE
from qknit.statevector.simd import lane_count, load, load_interleaved, store, store_interleaved

# A flag is passed as NumPy's, since numba would compile the callee once for True and again for False.
_kernel = jit_with("gate_kernels.py", "masks.py", "records.py", "simd.py")


@_kernel
def apply_pass(
    gates: Array,
    coefficients: Array,
    matrices: Array,
    state: Array,
    inside: int,
    start: int,
    stop: int,
    tile: Array,
    scratch: Array,
) -> None:
    """Apply the gates to the tiles from ``start`` to ``stop``. ``tile`` is room for one, or the state itself."""
    no_bra = tile[:0]
    for number in range(start, stop):
        origin = spread(number, ~inside)
        _take_out(state, inside, origin, tile)
        for gate in gates:
            if gate.is_dense:
                apply_dense(gate, matrices, np.bool_(False), tile, inside, scratch)
            else:
                apply_paired(gate, coefficients, tile, inside, origin, scratch, no_bra)
        _put_back(state, inside, origin, tile)


@_kernel
def undo_pass(
    gates: Array,
    inverses: Array,
    generators: Array,
    matrices: Array,
    states: tuple[Array, Array],
    inside: int,
    start: int,
    stop: int,
    tiles: tuple[Array, Array],
    scratch: Array,
) -> Array:
    """Undo the gates on the state ψ and on the costate λ, from the last to the first.

    Returns Re⟨λ| K |ψ⟩ just after each gate, over these tiles, where K is its generator; or 0 if it has no angle.
    ``inverses`` and ``generators`` are laid out as the gates' own coefficients are.
    """
    state, costate = states
    state_tile, costate_tile = tiles
    no_bra = state_tile[:0]
    derivatives = np.zeros(len(gates))
    for number in range(start, stop):
        origin = spread(number, ~inside)
        _take_out(state, inside, origin, state_tile)
        _take_out(costate, inside, origin, costate_tile)
        for place in range(len(gates) - 1, -1, -1):
            gate = gates[place]
            if gate.angle != NO_ANGLE:
                derivatives[place] += apply_paired(gate, generators, state_tile, inside, origin, scratch, costate_tile)
            for tile in tiles:
                if gate.is_dense:
                    apply_dense(gate, matrices, np.bool_(True), tile, inside, scratch)
                else:
                    apply_paired(gate, inverses, tile, inside, origin, scratch, no_bra)
        _put_back(state, inside, origin, state_tile)
        _put_back(costate, inside, origin, costate_tile)
    return derivatives


@_kernel
def _take_out(state: Array, inside: int, origin: int, tile: Array) -> None:
    lanes = lane_count(state)
    first = origin // lanes
    inside_vectors = inside // lanes
    offset = 0
    for vector in range(1 << size_of(inside_vectors)):
        store(tile, vector, load_interleaved(state, first + offset))
        offset = (offset - inside_vectors) & inside_vectors  # the next number that has only those bits


@_kernel
def _put_back(state: Array, inside: int, origin: int, tile: Array) -> None:
    lanes = lane_count(state)
    first = origin // lanes
    inside_vectors = inside // lanes
    offset = 0
    for vector in range(1 << size_of(inside_vectors)):
        store_interleaved(state, first + offset, load(tile, vector))
        offset = (offset - inside_vectors) & inside_vectors
