"""`Evolution`: the state ψ = Uₙ ⋯ U₁ |start⟩, made in place, and its gradient by the adjoint method.

Let the final real number L have dL = Re⟨λ|dψ⟩, which defines the *costate* λ. Undoing the gates on both, from the last
to the first, gives ψₖ and λₖ just after each gate k. If that gate has an angle φ, with the generator K, then

    dL/dφ = Re⟨λₖ| K |ψₖ⟩

(Jones and Gacon, arXiv:2009.02823). So the reverse pass holds two states, however deep the circuit is.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial, reduce

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.routine import Routine, RoutineCost, RoutineHost
from qknit.engine.runtime.memory import MemoryPool
from qknit.engine.threads import map_in_order
from qknit.statevector.encoding import EncodedGates
from qknit.statevector.gate_kernels import SCRATCH_BYTES
from qknit.statevector.pass_kernels import apply_pass, undo_pass
from qknit.statevector.passes import TILE_BYTES, Pass, divide_into_passes
from qknit.statevector.records import NO_ANGLE

FEWEST_QUBITS = 3  # a smaller state does not fill a vector

# Times, as measured on one AMD Zen 3 core. Those for an amplitude are for each byte of a float.
SECONDS_PER_CALL = 6e-5  # in Python
SECONDS_PER_GATE = 3e-7  # of writing out its coefficients, for each tile
SECONDS_PER_MULTIPLY_ADD = 3.5e-11
_SETUP_SECONDS_PER_GATE = 3e-5  # fusing and encoding it
_SECONDS_PER_AMPLITUDE_MOVED = 5e-10  # out of main memory and back

_MULTIPLY_ADDS_PER_JOB = 1 << 23  # that a thread takes at a time


class Evolution(Routine):
    """From (cos φ, sin φ) of each symbolic angle, to the state.

    Parameters
    ----------
    start
        Each qubit's starting state, of shape (2,), from the most significant qubit down.
    gates
        What acts on them.
    float_bytes
        The precision, which decides how many amplitudes fit in the cache.
    """

    description = "gates on a state vector"
    real = False

    def __init__(self, start: Sequence[Array], gates: EncodedGates, float_bytes: int):
        self.shape = (2,) * len(start)
        self.setup_seconds = _SETUP_SECONDS_PER_GATE * len(gates.records)
        self._entries = 1 << len(start)
        self._gates = gates
        self._angle_count = int(gates.records["angle"].max(initial=NO_ANGLE)) + 1

        # The product state is the outer product of its two halves, which are small.
        middle = len(start) // 2
        self._halves = [reduce(np.multiply.outer, half).ravel() for half in (start[:middle], start[middle:])]

        self._tile_floats = min(TILE_BYTES // float_bytes, 2 * self._entries)
        tile_qubits = (self._tile_floats // 2).bit_length() - 1
        self._passes = divide_into_passes(gates.records, len(start), tile_qubits)
        self._work = [_multiply_adds_per_amplitude(each.gates) for each in self._passes]

        # The gates before the first angle need not be undone.
        with_angles = (number for number, each in enumerate(self._passes) if (each.gates["angle"] != NO_ANGLE).any())
        self._first_undone = next(with_angles, len(self._passes))

    def cost(self, float_bytes: int, reverse: bool) -> RoutineCost:
        """The reverse pass sweeps over a tile three times for a gate with an angle, and twice for any other."""
        multiply_adds = 0
        serial_seconds = SECONDS_PER_CALL
        threadable_seconds = 0.0
        for number in range(self._first_undone if reverse else 0, len(self._passes)):
            each = self._passes[number]
            tiles = self._tile_count(each)
            its_multiply_adds = self._entries * self._work_of(number, reverse)
            multiply_adds += its_multiply_adds

            states = 2 if reverse else 1
            seconds = its_multiply_adds * float_bytes * SECONDS_PER_MULTIPLY_ADD
            seconds += states * tiles * len(each.gates) * SECONDS_PER_GATE
            if 2 * self._entries > self._tile_floats:
                seconds += states * self._entries * float_bytes * _SECONDS_PER_AMPLITUDE_MOVED
            if tiles > 1:
                threadable_seconds += seconds
            else:
                serial_seconds += seconds
        return RoutineCost(
            multiply_adds=multiply_adds,
            serial_seconds=serial_seconds,
            threadable_seconds=threadable_seconds,
            scratch_floats=(2 if reverse else 1) * self._tile_floats + SCRATCH_BYTES // float_bytes,
        )

    def forward(self, operand: Array, result: Array, host: RoutineHost) -> None:
        """Write the starting state, and apply the passes."""
        high, low = (half.astype(as_complex(result).dtype) for half in self._halves)
        np.multiply.outer(high, low, out=as_complex(result).reshape(len(high), len(low)))
        coefficients = self._gates.coefficients(self._circle(operand))

        def apply(each: Pass, tiles: range) -> int:
            with self._room_for_tile(each, result) as tile, _room_for_scratch(result) as scratch:
                apply_pass(each.gates, coefficients, result, each.inside, tiles.start, tiles.stop, tile, scratch)
            return len(tiles) << each.inside.bit_count()

        for number, each in enumerate(self._passes):
            for amplitudes in map_in_order(partial(apply, each), self._jobs(number), host.threads):
                host.advance(amplitudes * self._work_of(number, reverse=False))

    def reverse(
        self, operand: Array, result: Array, result_adjoint: Array, operand_adjoint: Array, host: RoutineHost
    ) -> None:
        """Undo the passes, and add up each angle's derivative."""
        costate = result_adjoint
        np.conjugate(as_complex(costate), out=as_complex(costate))  # a tape's adjoint is a bra
        circle = self._circle(operand)
        inverses = self._gates.coefficients(circle, inverse=True)

        def undo(each: Pass, tiles: range) -> tuple[int, Array]:
            with (
                self._room_for_tile(each, result) as state_tile,
                self._room_for_tile(each, costate) as costate_tile,
                _room_for_scratch(result) as scratch,
            ):
                by_gate = undo_pass(
                    each.gates,
                    inverses,
                    self._gates.generators,
                    (result, costate),
                    each.inside,
                    tiles.start,
                    tiles.stop,
                    (state_tile, costate_tile),
                    scratch,
                )
            return len(tiles) << each.inside.bit_count(), by_gate

        derivatives = np.zeros(self._angle_count)
        for number in reversed(range(self._first_undone, len(self._passes))):
            each = self._passes[number]
            has_angle = each.gates["angle"] != NO_ANGLE
            for amplitudes, by_gate in map_in_order(partial(undo, each), self._jobs(number), host.threads):
                derivatives[each.gates["angle"][has_angle]] += by_gate[has_angle]
                host.advance(amplitudes * self._work_of(number, reverse=True))

        # (cos φ, sin φ) can move only along its circle, in the direction (−sin φ, cos φ).
        operand_adjoint[0::2] -= derivatives * circle[:, 1]
        operand_adjoint[1::2] += derivatives * circle[:, 0]

    def _circle(self, operand: Array) -> Array:
        """(cos φ, sin φ) in the shape (angles, 2). If there are no angles, the operand is a placeholder."""
        return operand[: 2 * self._angle_count].reshape(-1, 2)

    def _work_of(self, number: int, reverse: bool) -> int:
        """The multiply-adds of a pass, for each amplitude."""
        of_all, of_symbolic = self._work[number]
        return 2 * of_all + of_symbolic if reverse else of_all

    def _tile_count(self, each: Pass) -> int:
        return self._entries >> each.inside.bit_count()

    def _jobs(self, number: int) -> list[range]:
        """Ranges of a pass's tiles. They do not depend on the threads, so neither does the order of any sum."""
        tiles = self._tile_count(self._passes[number])
        per_tile = self._work_of(number, reverse=False) * self._entries // tiles
        length = max(1, _MULTIPLY_ADDS_PER_JOB // per_tile)
        return [range(start, min(start + length, tiles)) for start in range(0, tiles, length)]

    @contextmanager
    def _room_for_tile(self, each: Pass, state: Array) -> Iterator[Array]:
        """A tile that is too large for the cache is the whole state, and stays where it is."""
        if 2 << each.inside.bit_count() > self._tile_floats:
            yield state
            return
        with _pool(state.dtype).borrow((self._tile_floats,)) as tile:
            yield tile


def as_complex(floats: Array) -> Array:
    """Interleaved floats as complex numbers, in the same memory."""
    return floats.view(f"c{2 * floats.itemsize}")


def _multiply_adds_per_amplitude(records: Array) -> tuple[int, int]:
    """Of all these gates, and of those with an angle. A paired gate takes two, or one if it is diagonal."""
    of_paired = np.where(records["flipped"], 2, 1)
    of_dense = 1 << np.bitwise_count(records["operands"]).astype(np.int64)
    by_gate = np.where(records["is_dense"], of_dense, of_paired)
    return int(by_gate.sum()), int(by_gate[records["angle"] != NO_ANGLE].sum())


@cache
def _pool(dtype: np.dtype[np.floating]) -> MemoryPool:
    return MemoryPool(dtype)


@contextmanager
def _room_for_scratch(state: Array) -> Iterator[Array]:
    with _pool(state.dtype).borrow((SCRATCH_BYTES // state.itemsize,)) as scratch:
        yield scratch
