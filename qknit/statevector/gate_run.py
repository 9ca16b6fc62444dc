"""`GateRun`: gates that are applied to a state in place, or undone on it, pass by pass and on several threads."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.routine import RoutineCost, RoutineHost
from qknit.engine.runtime.memory import MemoryPool
from qknit.engine.threads import map_in_order
from qknit.statevector.encoding import EncodedGates
from qknit.statevector.passes import Pass, divide_into_passes, tile_qubits
from qknit.statevector.records import NO_ANGLE, SCRATCH_BYTES

FEWEST_QUBITS = 3  # a smaller state does not fill a vector

# Times, as measured on one AMD Zen 3 core. Those for an amplitude are for each byte of a float.
SECONDS_PER_CALL = 6e-5  # in Python
SECONDS_PER_GATE = 3e-7  # of writing out its coefficients, for each tile
SECONDS_PER_MULTIPLY_ADD = 3.5e-11
_SECONDS_PER_AMPLITUDE_MOVED = 5e-10  # out of main memory and back

# A job is what a thread takes at a time. Each costs some Python, during which the other threads may have to wait.
_JOBS_PER_PASS = 32
_FEWEST_MULTIPLY_ADDS_PER_JOB = 1 << 21
_MOST_MULTIPLY_ADDS_PER_JOB = 1 << 26  # so that Ctrl-C is prompt


class _PassWork(NamedTuple):
    """The multiply-adds of a pass, for each amplitude."""

    forward: int
    reverse: int  # undoing goes through a tile twice for each gate, and once more for one with an angle


class GateRun:
    """Gates on a state of so many qubits, with floats of so many bytes. A state is an array of interleaved floats.

    The gates' symbolic angles are given as ``cos_sin``: (cos φ, sin φ) of each, in the shape (angles, 2).
    """

    def __init__(self, gates: EncodedGates, qubits: int, float_bytes: int):
        self.angle_count = int(gates.records["angle"].max(initial=NO_ANGLE)) + 1
        self._gates = gates
        self._qubits = qubits
        self._float_bytes = float_bytes
        self._tile_qubits = min(qubits, tile_qubits(float_bytes))
        self._passes = divide_into_passes(gates.records, qubits, self._tile_qubits)
        self._work = [_work_of(each.gates) for each in self._passes]

        # The gates before the first angle need not be undone.
        with_angles = (number for number, each in enumerate(self._passes) if (each.gates["angle"] != NO_ANGLE).any())
        self._first_undone = next(with_angles, len(self._passes))

    def cost(self, reverse: bool) -> RoutineCost:
        """Of `apply` or of `undo`, on one state."""
        states = 2 if reverse else 1
        multiply_adds = 0
        serial_seconds = SECONDS_PER_CALL
        threadable_seconds = 0.0
        for number in range(self._first_undone if reverse else 0, len(self._passes)):
            each = self._passes[number]
            work = self._work[number]
            its_multiply_adds = (work.reverse if reverse else work.forward) << self._qubits
            multiply_adds += its_multiply_adds

            tiles = 1 << (self._qubits - each.inside.bit_count())
            seconds = its_multiply_adds * self._float_bytes * SECONDS_PER_MULTIPLY_ADD
            seconds += states * tiles * len(each.gates) * SECONDS_PER_GATE
            if self._qubits > self._tile_qubits:
                seconds += (states << self._qubits) * self._float_bytes * _SECONDS_PER_AMPLITUDE_MOVED
            if tiles > 1:
                threadable_seconds += seconds
            else:
                serial_seconds += seconds
        return RoutineCost(
            multiply_adds=multiply_adds,
            serial_seconds=serial_seconds,
            threadable_seconds=threadable_seconds,
            scratch_floats=states * (2 << self._tile_qubits) + SCRATCH_BYTES // self._float_bytes,
            table_bytes=0 if reverse else self._gates.memory_bytes,
        )

    def apply(self, states: Array, cos_sin: Array, host: RoutineHost) -> None:
        """Apply the gates to one state, or to each of several that lie end to end."""
        from qknit.statevector.pass_kernels import apply_pass  # importing it loads numba

        coefficients = self._gates.coefficients(cos_sin)

        def apply_to(each: Pass, tiles: range) -> range:
            with self._room_for_tile(each, states) as tile, _room_for_scratch(states) as scratch:
                apply_pass(
                    each.gates,
                    coefficients,
                    self._gates.matrices,
                    states,
                    each.inside,
                    tiles.start,
                    tiles.stop,
                    tile,
                    scratch,
                )
            return tiles

        for each, work in zip(self._passes, self._work, strict=True):
            for tiles in map_in_order(partial(apply_to, each), _jobs(each, work, states), host.threads):
                host.advance((len(tiles) * work.forward) << each.inside.bit_count())

    def undo(self, state: Array, costate: Array, cos_sin: Array, host: RoutineHost) -> Array:
        """Undo the gates on both, back to the first angle. Returns Re⟨costate| K |state⟩ at each angle's gate."""
        from qknit.statevector.pass_kernels import undo_pass

        inverses = self._gates.coefficients(cos_sin, inverse=True)
        generators = self._gates.generators

        def undo_on(each: Pass, tiles: range) -> tuple[range, Array]:
            with (
                self._room_for_tile(each, state) as state_tile,
                self._room_for_tile(each, costate) as costate_tile,
                _room_for_scratch(state) as scratch,
            ):
                rooms = (state_tile, costate_tile)
                states = (state, costate)
                return tiles, undo_pass(
                    each.gates,
                    inverses,
                    generators,
                    self._gates.matrices,
                    states,
                    each.inside,
                    tiles.start,
                    tiles.stop,
                    rooms,
                    scratch,
                )

        derivatives = np.zeros(self.angle_count)
        for number in reversed(range(self._first_undone, len(self._passes))):
            each = self._passes[number]
            work = self._work[number]
            has_angle = each.gates["angle"] != NO_ANGLE
            for tiles, by_gate in map_in_order(partial(undo_on, each), _jobs(each, work, state), host.threads):
                derivatives[each.gates["angle"][has_angle]] += by_gate[has_angle]
                host.advance((len(tiles) * work.reverse) << each.inside.bit_count())
        return derivatives

    @contextmanager
    def _room_for_tile(self, each: Pass, states: Array) -> Iterator[Array]:
        """A tile that is too large for the cache is a whole state. If there is only one, it stays where it is."""
        floats = 2 << each.inside.bit_count()
        if each.inside.bit_count() <= self._tile_qubits:
            with _pool(states.dtype).borrow((floats,)) as tile:
                yield tile
        elif floats == len(states):
            yield states
        else:
            yield np.empty(floats, states.dtype)


def as_complex(floats: Array) -> Array:
    """Interleaved floats as complex numbers, in the same memory."""
    return floats.view(f"c{2 * floats.itemsize}")


def _work_of(records: Array) -> _PassWork:
    """A paired gate takes two multiply-adds for each amplitude, or one if it is diagonal."""
    of_paired = np.where(records["x_mask"], 2, 1)
    of_dense = 1 << np.bitwise_count(records["operands"]).astype(np.int64)
    by_gate = np.where(records["is_dense"], of_dense, of_paired)
    of_all = int(by_gate.sum())
    return _PassWork(of_all, 2 * of_all + int(by_gate[records["angle"] != NO_ANGLE].sum()))


def _jobs(each: Pass, work: _PassWork, states: Array) -> list[range]:
    """Ranges of a pass's tiles. They do not depend on the threads, so neither does the order of any sum."""
    amplitudes_per_tile = 1 << each.inside.bit_count()
    tiles = len(states) // (2 * amplitudes_per_tile)
    per_tile = work.forward * amplitudes_per_tile
    even_share = per_tile * tiles // _JOBS_PER_PASS
    per_job = min(max(even_share, _FEWEST_MULTIPLY_ADDS_PER_JOB), _MOST_MULTIPLY_ADDS_PER_JOB)
    length = max(1, per_job // per_tile)
    return [range(start, min(start + length, tiles)) for start in range(0, tiles, length)]


@cache
def _pool(dtype: np.dtype[np.floating]) -> MemoryPool:
    return MemoryPool(dtype)


@contextmanager
def _room_for_scratch(states: Array) -> Iterator[Array]:
    with _pool(states.dtype).borrow((SCRATCH_BYTES // states.itemsize,)) as scratch:
        yield scratch
