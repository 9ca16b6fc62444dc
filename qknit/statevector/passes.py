"""Divides gates into *passes*, so that a large state goes through the processor's cache as seldom as can be.

In a pass, one set of qubits is *inside* the tiles (see `gate_kernels`), and every gate flips only those. A gate may be
brought forward into a pass, ahead of gates that have to wait, if it commutes with them. Here that means that each
qubit which they share is flipped by neither.
"""

from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array

_TILE_BYTES = 1 << 18  # half of a core's second-level cache, since the reverse pass has two tiles

_ALWAYS_INSIDE = 0b11111  # the lowest qubits, so that a tile is read in runs of a few cache lines
_MOST_GATES = 2000  # of a pass, so that Ctrl-C is prompt
_WAITING_PER_QUBIT = 20  # a pass is closed once so many gates wait, for each qubit of the state


class Pass(NamedTuple):
    """Gates that are applied to one tile after another."""

    inside: int  # the mask of the tiles' qubits
    gates: Array  # their records, in the order in which to apply them


def tile_qubits(float_bytes: int) -> int:
    """How many qubits a tile can have."""
    return (_TILE_BYTES // (2 * float_bytes)).bit_length() - 1


def divide_into_passes(records: Array, qubits: int, inside_qubits: int) -> list[Pass]:
    """The passes, in order. A gate that flips more than a tile can have inside gets the whole state as its tile."""
    every_qubit = (1 << qubits) - 1
    if qubits <= inside_qubits:
        return [
            Pass(every_qubit, records[start : start + _MOST_GATES]) for start in range(0, len(records), _MOST_GATES)
        ]

    x_mask = records["x_mask"].tolist()
    touched = (records["x_mask"] | records["operands"] | records["z_mask"] | records["controls"]).tolist()
    remaining = list(reversed(range(len(records))))  # a stack, with the earliest gate on top
    passes = []
    while remaining:
        if (x_mask[remaining[-1]] | _ALWAYS_INSIDE).bit_count() > inside_qubits:
            passes.append(Pass(every_qubit, records[[remaining.pop()]]))
            continue

        inside = _ALWAYS_INSIDE
        taken: list[int] = []
        waiting: list[int] = []
        flipped_by_waiting = 0
        touched_by_waiting = 0
        while remaining and len(taken) < _MOST_GATES and len(waiting) < _WAITING_PER_QUBIT * qubits:
            gate = remaining.pop()
            commutes = not (x_mask[gate] & touched_by_waiting or touched[gate] & flipped_by_waiting)
            if commutes and (inside | x_mask[gate]).bit_count() <= inside_qubits:
                inside |= x_mask[gate]
                taken.append(gate)
            else:
                flipped_by_waiting |= x_mask[gate]
                touched_by_waiting |= touched[gate]
                waiting.append(gate)
        remaining += reversed(waiting)
        passes.append(Pass(_filled_up(inside, inside_qubits), records[np.array(taken)]))
    return passes


def _filled_up(inside: int, inside_qubits: int) -> int:
    """The mask with the lowest other qubits added, until the tile has its full size."""
    while inside.bit_count() < inside_qubits:
        inside |= inside + 1
    return inside
