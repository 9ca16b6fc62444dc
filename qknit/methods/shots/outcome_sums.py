"""Sums over one fragment's counts: the mean of each cell, and the variance of any linear function of those means.

A shot of a circuit gives the bits x. A cell reads the cuts' bits, and a Pauli term p those of the measured qubits. Each
does so with a product of readouts, which is 0 or ±1:

    mean[row, p, cell] = Σ_rounds weight · (the mean over shots of r_cell(x) · r_p(x))

The shots are those of the one circuit that has this row, the cell's setting and the Pauli term's basis.

An output with the gradient g[row, p, cell] by those means has, to first order, the noise of Σ g · mean. Several cells
and Pauli terms may be read from the same shots, so their noise is not independent. But that of different circuits is.
So each shot is given its whole contribution, y(x) = Σ_p g[row, p, cell of x] · r_cell(x) · r_p(x), and then

    variance = Σ_rounds weight² · Σ_circuits (the variance of y over the circuit's shots) / (its shots)

To that comes the allowance of `qknit.methods.rare_outcomes`, for which the range of y is found from the gradients.

The counts have a *line* for each distinct outcome of a circuit, whose bits are packed into 64-bit words.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qknit.cutting.schemes.base import Readout
from qknit.engine.arrays import Array
from qknit.engine.bits import pack_bits, parity
from qknit.engine.jit import jit
from qknit.errors import InputError
from qknit.methods.rare_outcomes import Variances, is_lopsided_in_a_kernel, variance_of_unseen_in_a_kernel
from qknit.methods.sensitivity import MeasuredMeans, measured_means
from qknit.methods.shots.design import BASIS, ROW, SETTING, FragmentDesign
from qknit.methods.shots.subexperiments import READOUT_OF_PAULI_CODE
from qknit.simulation.counts import Counts

_VARIANCE_FLOOR = 0.05  # of a circuit's mean square, so that one which happened to look certain still gets shots

# The three masks into which a product of readouts is packed.
_SIGN_BITS = 0  # those whose parity gives the sign
_TESTED_BITS = 1  # those that must have a certain value, or the product is 0
_REQUIRED_ONES = 2  # those of the tested bits that must be 1


class _Lines(NamedTuple):
    """One round's counts. The fields are the last arguments of the kernels, in their order."""

    circuits: Array  # (circuits, 3): as in the design
    starts: Array  # (circuits + 1,): the first line of each circuit
    words: Array  # (lines, words): the outcome
    cells: Array  # (lines,): the one cell to which the outcome counts
    signs: Array  # (lines,): r_cell, which is 0 if it counts to none
    shots: Array  # (lines,): how often it came
    weight: float  # of the round


class OutcomeSums:
    """The counts of one fragment. ``rounds`` has each round's counts with its weight, and the weights add up to 1."""

    def __init__(self, fragment: FragmentDesign, rows: int, rounds: Sequence[tuple[Counts, float]]):
        self._fragment = fragment
        self._rows = rows
        self._cell_masks = _masks(fragment.readouts)
        self._first_cells = np.searchsorted(fragment.setting_of_cell, np.arange(fragment.setting_count + 1))
        self._rounds = [self._lines_of(counts, weight) for counts, weight in rounds]

    def means(self, pauli_codes: Array, bases: Array) -> MeasuredMeans:
        """Of shape (rows, Pauli terms, cells).

        The Pauli terms are given by their codes on this fragment's measured qubits, and the numbers of their bases.
        """
        means, mean_squares, steps = np.zeros((3, self._rows, len(pauli_codes), len(self._fragment.readouts)))
        masks = self._masks_of_pauli_terms(pauli_codes)
        for lines in self._rounds:
            _add_means(means, mean_squares, steps, self._first_cells, masks, bases, *lines)
        is_certain = self._is_certain(pauli_codes)
        return measured_means(np.where(is_certain, 1.0, means), mean_squares, np.where(is_certain, 0.0, steps))

    def add_variances(
        self, variances: Variances, pauli_codes: Array, bases: Array, output_of_term: Array, gradients: Array
    ) -> Array:
        """Add this fragment's noise to that of some outputs, from their gradients of shape (rows, Pauli terms, cells).

        The Pauli terms are given as for `means`. Term p belongs to the output ``output_of_term[p]``, and those are in
        order. Returns what each circuit would add at one shot, summed over the outputs.
        """
        of_circuits = np.zeros(len(self._fragment.circuits))
        gradients = np.where(self._is_certain(pauli_codes), 0.0, gradients)
        masks = self._masks_of_pauli_terms(pauli_codes)
        has_sign = np.logical_or.outer(masks[:, _SIGN_BITS].any(axis=1), self._cell_masks[:, _SIGN_BITS].any(axis=1))
        arguments = (of_circuits, self._first_cells, has_sign, masks, bases, output_of_term, gradients)
        for lines in self._rounds:
            _add_variances(variances.seen, variances.lopsided, variances.unseen, *arguments, *lines)
        return of_circuits

    def _is_certain(self, pauli_codes: Array) -> Array:
        """Of shape (Pauli terms, cells). Where no bit is read the mean is 1, and its circuit may not have been run."""
        is_identity = ~pauli_codes.any(axis=1)
        reads_nothing = (self._fragment.readouts == Readout.IGNORE).all(axis=1)
        return np.outer(is_identity, reads_nothing)

    def _lines_of(self, counts: Counts, weight: float) -> _Lines:
        self._check(counts)
        fragment = self._fragment
        words = pack_bits(counts.bits)
        setting_of_line = fragment.circuits[counts.circuit, SETTING]
        cells, signs = _find_cells(words, setting_of_line, self._first_cells, self._cell_masks)
        return _Lines(
            circuits=np.ascontiguousarray(fragment.circuits),
            starts=np.searchsorted(counts.circuit, np.arange(len(fragment.circuits) + 1)),
            words=words,
            cells=cells,
            signs=signs,
            shots=counts.times.astype(float),
            weight=weight,
        )

    def _check(self, counts: Counts) -> None:
        """Compiled code trusts its indices, and both the counts and the design may have come from a file."""
        fragment = self._fragment
        rows_and_settings = fragment.circuits[:, [ROW, SETTING]]
        is_in_range = (rows_and_settings >= 0) & (rows_and_settings < (self._rows, fragment.setting_count))
        starts_a_circuit = np.diff(counts.circuit, prepend=-1) != 0
        has_each_circuit = np.array_equal(counts.circuit[starts_a_circuit], np.arange(len(fragment.circuits)))
        has_each_bit = counts.bits.shape[1] == fragment.readouts.shape[1]
        if not (is_in_range.all() and has_each_circuit and has_each_bit):
            raise InputError("the counts do not match the circuits that were to be run.")

    def _masks_of_pauli_terms(self, pauli_codes: Array) -> Array:
        readouts = np.full((len(pauli_codes), self._fragment.readouts.shape[1]), Readout.IGNORE, np.uint8)
        readouts[:, : pauli_codes.shape[1]] = READOUT_OF_PAULI_CODE[pauli_codes]
        return _masks(readouts)


def _masks(readouts: Array) -> Array:
    """From readouts of shape (products, bits) to their three masks, of shape (products, 3, words)."""
    sign_bits = pack_bits(readouts == Readout.SIGN)
    tested_bits = pack_bits((readouts == Readout.IF_ZERO) | (readouts == Readout.IF_ONE))
    required_ones = pack_bits(readouts == Readout.IF_ONE)
    return np.stack([sign_bits, tested_bits, required_ones], axis=1)


@jit
def _read(words: Array, line: int, masks: Array, which: int) -> float:
    """The product of readouts ``masks[which]`` at one line's outcome: 0, 1 or −1."""
    sign_bits = np.uint64(0)
    for word in range(words.shape[1]):
        if words[line, word] & masks[which, _TESTED_BITS, word] != masks[which, _REQUIRED_ONES, word]:
            return 0.0
        sign_bits ^= words[line, word] & masks[which, _SIGN_BITS, word]
    return 1.0 - 2.0 * parity(sign_bits)


@jit
def _find_cells(words: Array, setting_of_line: Array, first_cells: Array, cell_masks: Array) -> tuple[Array, Array]:
    """Each line's cell and its sign there. The cells of one setting exclude each other, so a line has at most one."""
    cells = np.zeros(len(words), np.int64)
    signs = np.zeros(len(words))
    for line in range(len(words)):
        setting = setting_of_line[line]
        for cell in range(first_cells[setting], first_cells[setting + 1]):
            sign = _read(words, line, cell_masks, cell)
            if sign != 0:
                cells[line] = cell
                signs[line] = sign
                break
    return cells, signs


@jit
def _add_means(
    means: Array,
    mean_squares: Array,
    steps: Array,
    first_cells: Array,
    masks: Array,
    bases: Array,
    circuits: Array,
    starts: Array,
    words: Array,
    cells: Array,
    signs: Array,
    shots: Array,
    weight: float,
) -> None:
    """Add one round to the means, to those of the squares, and to one over the shots that a mean is worth."""
    for circuit in range(len(circuits)):
        row = circuits[circuit, ROW]
        setting = circuits[circuit, SETTING]
        total_shots = shots[starts[circuit] : starts[circuit + 1]].sum()
        if total_shots == 0:  # as in a part from `thinning`
            continue
        for pauli_term in range(len(bases)):
            if bases[pauli_term] != circuits[circuit, BASIS]:
                continue
            for cell in range(first_cells[setting], first_cells[setting + 1]):
                steps[row, pauli_term, cell] += weight * weight / total_shots
            for line in range(starts[circuit], starts[circuit + 1]):
                value = signs[line] * _read(words, line, masks, pauli_term)
                share = weight / total_shots * shots[line]
                means[row, pauli_term, cells[line]] += share * value
                mean_squares[row, pauli_term, cells[line]] += share * value * value


@jit
def _add_variances(
    output_variances: Array,
    lopsided_variances: Array,
    unseen_variances: Array,
    circuit_variances: Array,
    first_cells: Array,
    has_sign: Array,
    masks: Array,
    bases: Array,
    output_of_term: Array,
    gradients: Array,
    circuits: Array,
    starts: Array,
    words: Array,
    cells: Array,
    signs: Array,
    shots: Array,
    weight: float,
) -> None:
    """Add one round to the variances. ``has_sign`` says for each Pauli term and cell whether a shot can give −1."""
    for circuit in range(len(circuits)):
        row = circuits[circuit, ROW]
        start = starts[circuit]
        stop = starts[circuit + 1]
        total_shots = shots[start:stop].sum()
        if total_shots == 0:
            continue
        first_cell = first_cells[circuits[circuit, SETTING]]
        cell_count = first_cells[circuits[circuit, SETTING] + 1] - first_cell

        # For the output at hand: y of each line, and the least and the most that y could be in each cell.
        contributions = np.zeros(stop - start)
        lowest = np.zeros(cell_count)
        highest = np.zeros(cell_count)
        serves_output = False
        for pauli_term in range(len(bases)):
            if bases[pauli_term] == circuits[circuit, BASIS]:
                serves_output = True
                for line in range(start, stop):
                    gradient = gradients[row, pauli_term, cells[line]]
                    contributions[line - start] += gradient * signs[line] * _read(words, line, masks, pauli_term)
                for place in range(cell_count):
                    gradient = gradients[row, pauli_term, first_cell + place]
                    other_end = -gradient if has_sign[pauli_term, first_cell + place] else 0.0
                    lowest[place] += min(gradient, other_end)
                    highest[place] += max(gradient, other_end)

            # After an output's last Pauli term, y is complete. Take its variance, and clear it for the next output.
            output = output_of_term[pauli_term]
            if serves_output and (pauli_term + 1 == len(bases) or output_of_term[pauli_term + 1] != output):
                mean, mean_square, variance = _moments(contributions, shots[start:stop], total_shots)
                unseen = variance_of_unseen_in_a_kernel(lowest.min(), highest.max(), mean, variance, total_shots)
                output_variances[row, output] += weight * weight * variance / total_shots
                if is_lopsided_in_a_kernel(lowest.min(), highest.max(), variance):
                    lopsided_variances[row, output] += weight * weight * variance / total_shots
                unseen_variances[row, output] = max(unseen_variances[row, output], weight * weight * unseen)
                circuit_variances[circuit] += weight * (variance + _VARIANCE_FLOOR * mean_square)
                contributions.fill(0)
                lowest.fill(0)
                highest.fill(0)
                serves_output = False


@jit
def _moments(values: Array, shots: Array, total_shots: float) -> tuple[float, float, float]:
    """The mean, the mean square and the variance of some lines' values."""
    mean = 0.0
    mean_square = 0.0
    for line in range(len(values)):
        mean += shots[line] * values[line] / total_shots
        mean_square += shots[line] * values[line] ** 2 / total_shots
    if total_shots < 1.5:  # one shot says nothing of its variance, so the most that it could be is taken
        return mean, mean_square, mean_square
    return mean, mean_square, max(0.0, mean_square - mean * mean) * total_shots / (total_shots - 1)
