"""The routines that read numbers off a state vector: `PauliValues` and `Amplitudes`."""

from collections.abc import Mapping, Sequence

import numpy as np

from qknit.circuit.observables import PauliTerm
from qknit.engine.arrays import Array
from qknit.engine.graph.routine import Routine, RoutineCost, RoutineHost
from qknit.engine.threads import map_in_order
from qknit.statevector.encoding import pauli_masks
from qknit.statevector.gate_run import SECONDS_PER_CALL, SECONDS_PER_MULTIPLY_ADD, as_complex

_BLOCK_FLOATS = 1 << 11
_FLOATS_PER_JOB = 1 << 23  # that a thread takes at a time, counting each once for every string
_SECONDS_PER_STRING = 3e-8  # of getting ready, for each block
_IMAGINARY = 1  # the mask of the qubit that tells an imaginary part from a real one


def is_pauli_string(term: PauliTerm) -> bool:
    """Whether a term has no projectors and no matrices."""
    return all(factor in ("X", "Y", "Z") for _, factor in term)


class PauliValues(Routine):
    """From a state ψ to ⟨ψ|P|ψ⟩ for some Pauli strings P. `pauli_kernels` has the method.

    ``bit_of_qubit`` says which bit of an amplitude's number each of the state's qubits is.
    """

    description = "Pauli strings on a state vector"
    real = True

    def __init__(self, strings: Sequence[PauliTerm], bit_of_qubit: Mapping[int, int]):
        self.shape = (len(strings),)
        self._entries = 1 << len(bit_of_qubit)
        self._block = min(_BLOCK_FLOATS, 2 * self._entries)

        masks = []
        signs = []
        for string in strings:
            letters = "".join([str(factor) for _, factor in string])
            x_mask, z_mask = pauli_masks(letters, [1 + bit_of_qubit[qubit] for qubit, _ in string])
            # Each Y brings a factor −i. Two give a sign, and one takes (Re, Im) to (Im, −Re).
            pairs_of_y, odd_y = divmod(letters.count("Y"), 2)
            masks.append((x_mask | odd_y * _IMAGINARY, z_mask | odd_y * _IMAGINARY))
            signs.append((-1.0) ** pairs_of_y)

        # Strings that flip the same qubits read the same blocks, so they go one after another.
        by_string = np.array(masks, np.int64)
        self._order = np.argsort(by_string[:, 0], kind="stable")
        self._x_mask = by_string[self._order, 0]
        self._z_mask = by_string[self._order, 1]
        self._signs = np.array(signs)[self._order]

    def cost(self, float_bytes: int, reverse: bool) -> RoutineCost:
        """One multiply-add for each string and amplitude, in either direction."""
        multiply_adds = len(self._signs) * self._entries
        seconds = 1.5 * multiply_adds * float_bytes * SECONDS_PER_MULTIPLY_ADD
        seconds += 2 * multiply_adds / self._block * _SECONDS_PER_STRING
        if len(self._jobs()) == 1:
            return RoutineCost(multiply_adds, SECONDS_PER_CALL + seconds, 0.0, 0)
        return RoutineCost(multiply_adds, SECONDS_PER_CALL, seconds, 0)

    def forward(self, operand: Array, result: Array, host: RoutineHost) -> None:
        """Add up the strings' values over the blocks."""
        from qknit.statevector.pauli_kernels import pauli_values  # importing it loads numba

        def measure(floats: range) -> tuple[range, Array]:
            return floats, pauli_values(self._x_mask, self._z_mask, operand, floats.start, floats.stop, self._block)

        values = np.zeros(len(self._signs))
        for floats, share in map_in_order(measure, self._jobs(), host.threads):
            values += share
            host.advance(len(floats) // 2 * len(values))
        result[self._order] = self._signs * values

    def reverse(
        self, operand: Array, result: Array, result_adjoint: Array, operand_adjoint: Array, host: RoutineHost
    ) -> None:
        """The state's adjoint gains the conjugate of 2 Σ adjoint · Pψ."""
        from qknit.statevector.pauli_kernels import add_pauli_sum

        weights = 2 * self._signs * result_adjoint[self._order]
        conjugating = self._z_mask ^ _IMAGINARY

        def add(floats: range) -> range:
            add_pauli_sum(
                self._x_mask, conjugating, weights, operand, operand_adjoint, floats.start, floats.stop, self._block
            )
            return floats

        for floats in map_in_order(add, self._jobs(), host.threads):
            host.advance(len(floats) // 2 * len(weights))

    def _jobs(self) -> list[range]:
        """Ranges of whole blocks."""
        floats = 2 * self._entries
        length = self._block * max(1, _FLOATS_PER_JOB // (self._block * len(self._signs)))
        return [range(start, min(start + length, floats)) for start in range(0, floats, length)]


class Amplitudes(Routine):
    """From a state to its amplitudes on some distinct bit strings."""

    description = "amplitudes of a state vector"
    real = False

    def __init__(self, bit_strings: Sequence[str]):
        self.shape = (len(bit_strings),)
        self._numbers = np.array([int(bits, 2) for bits in bit_strings])

    def cost(self, float_bytes: int, reverse: bool) -> RoutineCost:
        """Nothing is multiplied."""
        return RoutineCost(0, SECONDS_PER_CALL, 0.0, 0)

    def forward(self, operand: Array, result: Array, host: RoutineHost) -> None:
        """Copy them out."""
        as_complex(result)[:] = as_complex(operand)[self._numbers]

    def reverse(
        self, operand: Array, result: Array, result_adjoint: Array, operand_adjoint: Array, host: RoutineHost
    ) -> None:
        """Each one's adjoint goes to its place in the state's."""
        as_complex(operand_adjoint)[self._numbers] += as_complex(result_adjoint)
