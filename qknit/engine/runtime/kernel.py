"""The lane kernel: compiled code that plays a list of steps on a tile of columns.

`qknit.engine.lanes` has its memory's layout, and `records` the form of a step. A product's loops, where nearly all of
the time is spent, come from `product_loops`.
"""

import numpy as np
from numba import njit

from qknit.engine.arrays import Array
from qknit.engine.jit import jit_with
from qknit.engine.runtime.product_loops import lanes_of, play_product
from qknit.engine.runtime.records import (
    A_ADDRESS,
    ACCUMULATE,
    CONJUGATE,
    FLOAT_COUNT,
    MULTIPLY_ADDS,
    OPCODE,
    OUT_ADDRESS,
    OUTER_COUNT,
    RESCALE,
    ZERO,
)
from qknit.engine.runtime.rescaling_loop import write_rescaling_factor


@jit_with("records.py", "product_loops.py", "rescaling_loop.py")
def play(
    records: Array,
    tables: Array,
    memory: Array,
    shared: Array,
    input_spans: Array,
    feed: Array,
    result_spans: Array,
    results: Array,
) -> int:
    """For each tile, load its inputs, play the steps, and copy its results out. Returns one column's multiply-adds.

    Parameters
    ----------
    records, tables
        The steps, of shape (steps, RECORD_LENGTH), and their offsets, of shape (lines, 3).
    memory
        Of shape (tiles, floats, lanes) or (tiles, floats). If it has room for fewer tiles, they take turns in it.
    shared
        The shared memory, of shape (floats,).
    input_spans, result_spans
        Of shape (spans, 2): the address and length of each run of memory that is filled before, or read after.
    feed, results
        A line for each float of those spans, and a column for each column, padded to whole tiles.
    """
    # Indices are made unsigned throughout, which spares numba its checks for negative ones.
    lanes = lanes_of(memory)
    flat = memory.reshape(-1)
    multiply_adds = 0
    for tile in range(feed.shape[1] // lanes):
        origin = tile % len(memory) * memory.shape[1]  # the address at which this tile's memory starts
        first_column = np.uint64(tile * lanes)
        _load_inputs(flat, origin, input_spans, feed, first_column, lanes)
        multiply_adds = 0
        for step in range(len(records)):
            opcode = records[step, OPCODE]
            if opcode >= 0:
                play_product(memory, shared, tables, records, step, origin)
                multiply_adds += records[step, MULTIPLY_ADDS] * records[step, OUTER_COUNT]
                continue
            floats = records[step, FLOAT_COUNT]
            if opcode == RESCALE:
                write_rescaling_factor(
                    memory, origin + records[step, OUT_ADDRESS], origin + records[step, A_ADDRESS], floats
                )
                continue
            out = (origin + records[step, OUT_ADDRESS]) * lanes
            operand = (origin + records[step, A_ADDRESS]) * lanes
            if opcode == ZERO or not records[step, ACCUMULATE]:
                for place in range(floats * lanes):
                    flat[np.uint64(out + place)] = 0
            if opcode == CONJUGATE:
                _add_conjugate(flat, out, operand, floats, lanes)
        _copy_results(flat, origin, result_spans, results, first_column, lanes)
    return multiply_adds


@jit_with("product_loops.py")
def add_weighted(memory: Array, spans: Array, weights: Array, totals: Array) -> None:
    """Add Σ weight · float over the columns to ``totals``, which has a line for each float of the spans."""
    lanes = lanes_of(memory)
    flat = memory.reshape(-1)
    for tile in range(len(weights) // lanes):
        line = np.uint64(0)
        for span in range(len(spans)):
            for offset in range(spans[span, 1]):
                vector = (tile * memory.shape[1] + spans[span, 0] + offset) * lanes
                total = 0.0
                for lane in range(lanes):
                    total += flat[np.uint64(vector + lane)] * weights[np.uint64(tile * lanes + lane)]
                totals[line] += total
                line += np.uint64(1)


# The parts of `play`. numba pastes them into it, so they cost no call. ``flat`` is the memory as one long array, in
# which the float at an address starts at address · lanes.
_inlined = njit(inline="always")


@_inlined  # type: ignore[untyped-decorator]
def _load_inputs(flat: Array, origin: int, spans: Array, feed: Array, first_column: np.uint64, lanes: int) -> None:
    line = 0
    for span in range(len(spans)):
        for offset in range(spans[span, 1]):
            vector = np.uint64((origin + spans[span, 0] + offset) * lanes)
            for lane in range(lanes):
                flat[vector + np.uint64(lane)] = feed[line, first_column + np.uint64(lane)]
            line += 1


@_inlined  # type: ignore[untyped-decorator]
def _copy_results(flat: Array, origin: int, spans: Array, results: Array, first_column: np.uint64, lanes: int) -> None:
    line = 0
    for span in range(len(spans)):
        for offset in range(spans[span, 1]):
            vector = np.uint64((origin + spans[span, 0] + offset) * lanes)
            for lane in range(lanes):
                results[line, first_column + np.uint64(lane)] = flat[vector + np.uint64(lane)]
            line += 1


@_inlined  # type: ignore[untyped-decorator]
def _add_conjugate(flat: Array, out: int, operand: int, floats: int, lanes: int) -> None:
    """An entry is a vector of real parts, and then one of imaginary parts."""
    for entry in range(0, floats * lanes, 2 * lanes):
        for place in range(entry, entry + lanes):
            flat[np.uint64(out + place)] += flat[np.uint64(operand + place)]
            flat[np.uint64(out + lanes + place)] -= flat[np.uint64(operand + lanes + place)]
