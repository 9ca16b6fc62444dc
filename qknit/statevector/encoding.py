"""Writes gates as the records and coefficients that the kernels read; `records` has their form.

A gate with an angle θ has the matrix U = constant + cos φ · cosine + sin φ · sine, with φ = frequency · θ. So its
coefficients are three arrays, which a call adds up. Each such gate is the identity at 0, and adds its angles when it is
applied twice. Its inverse is therefore U(−φ), and its *generator* K = (dU/dφ) U† is the array ``sine``.

A dense gate has no angle. Its matrix is kept apart, and just once, as those of a deep circuit can be large.

Gates of one shape are written together, so that a long circuit takes only a few calls of NumPy.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from math import cos, sin
from typing import NamedTuple

import numpy as np

from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.gate import Gate
from qknit.circuit.instructions import Operation
from qknit.circuit.matrices import NEGLIGIBLE
from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Node
from qknit.network.feed import Feed, basis_entries
from qknit.statevector.merging import MatrixGate, StateGate
from qknit.statevector.records import GATE_RECORD, NO_ANGLE

# The lines of `EncodedGates.tables`.
_CONSTANT = 0
_INVERSE_CONSTANT = 1
_COSINE = 2
_SINE = 3
_TABLE_COUNT = 4

_ENTRIES_AT_ONCE = 1 << 14  # of the matrices that are written together; each is copied several times meanwhile


class EncodedGates(NamedTuple):
    """Gates as arrays. The symbolic angles are numbered in time order."""

    records: Array  # (gates,) of GATE_RECORD
    tables: Array  # (4, coefficients), complex: of the paired gates
    angle_of_coefficient: Array  # (coefficients,)
    matrices: Array  # (entries,), complex: of the dense gates

    @property
    def memory_bytes(self) -> int:
        """What these arrays take, and a call's coefficients while they are added up."""
        return sum(array.nbytes for array in self) + self.tables.nbytes

    @property
    def generators(self) -> Array:
        """The coefficients of the generators; zeros for a gate without an angle."""
        generators: Array = self.tables[_SINE]
        return generators

    def coefficients(self, cos_sin: Array, inverse: bool = False) -> Array:
        """Those of the gates or of their inverses, given (cos φ, sin φ) of each angle, in the shape (angles, 2)."""
        constant: Array = self.tables[_INVERSE_CONSTANT if inverse else _CONSTANT]
        if len(cos_sin) == 0:
            return constant
        cosines, sines = cos_sin[self.angle_of_coefficient].T
        if inverse:
            sines = -sines
        coefficients: Array = constant + cosines * self.tables[_COSINE] + sines * self.tables[_SINE]
        return coefficients


def cos_sin_of(gates: Sequence[StateGate], feed: Feed) -> Node | None:
    """The variable of (cos φ, sin φ) for each symbolic angle of these gates; None if there are none."""
    entries: list[Angle] = []
    lines = []
    for gate in filter(_is_symbolic, gates):
        assert isinstance(gate, Operation)
        (angle,) = gate.angles
        assert isinstance(angle, Expr)
        cosine, sine, *_ = basis_entries(angle, gate.gate.fourier_terms[0])
        entries += [cosine, sine]
        lines += [gate.line] * 2
    if not entries:
        return None
    return feed.variable(entries, (len(entries) // 2, 2), lines)


def _is_symbolic(gate: StateGate) -> bool:
    """Whether the gate has an angle that is known only at a call."""
    return isinstance(gate, Operation) and gate.symbolic


def encode(gates: Sequence[StateGate], bit_of_qubit: Mapping[int, int]) -> EncodedGates:
    """The arrays of some gates, for a state in whose amplitudes' numbers each qubit has this bit."""
    writer = _Writer(len(gates))
    symbolic = np.array([_is_symbolic(gate) for gate in gates], bool)
    writer.records["angle"] = np.where(symbolic, np.cumsum(symbolic) - 1, NO_ANGLE)

    fixed_by_width: dict[int, list[int]] = defaultdict(list)
    symbolic_by_gate: dict[Gate, list[int]] = defaultdict(list)
    for place, gate in enumerate(gates):
        if isinstance(gate, MatrixGate):
            fixed_by_width[len(gate.qubits)].append(place)
        elif gate.gate.axis:
            writer.add_rotation(place, gate, [bit_of_qubit[qubit] for qubit in gate.qubits])
        elif not gate.angles:
            writer.add_multi_controlled(place, gate.gate, [bit_of_qubit[qubit] for qubit in gate.qubits])
        else:
            symbolic_by_gate[gate.gate].append(place)

    def bits_of(places: list[int]) -> Array:
        return np.array([[bit_of_qubit[qubit] for qubit in gates[place].qubits] for place in places], np.int64)

    for width, all_places in fixed_by_width.items():
        gates_at_once = max(1, _ENTRIES_AT_ONCE // 4**width)
        for start in range(0, len(all_places), gates_at_once):
            places = all_places[start : start + gates_at_once]
            matrices = np.array([gates[place].matrix for place in places], complex)
            writer.add_matrices(places, bits_of(places), _tables_of_fixed(matrices))
    for kind, places in symbolic_by_gate.items():
        writer.add_matrices(places, bits_of(places), _tables_of_symbolic(kind)[:, None])
    return writer.finish()


def pauli_masks(letters: str, bits: Sequence[int]) -> tuple[int, int]:
    """The X mask and the Z mask of a Pauli string. A Y is in both.

    (Pψ)[i] = (−i)^(number of Ys) · (−1)^(parity of i within z_mask) · ψ[i xor x_mask]

    >>> pauli_masks("XYZ", [2, 1, 0])
    (6, 3)
    """
    x_mask = 0
    z_mask = 0
    for letter, bit in zip(letters, bits, strict=True):
        if letter != "Z":
            x_mask |= 1 << bit
        if letter != "X":
            z_mask |= 1 << bit
    return x_mask, z_mask


class _Writer:
    """Fills in the records, and collects the tables that they point to."""

    def __init__(self, gate_count: int):
        self.records = np.zeros(gate_count, GATE_RECORD)
        self._tables = [np.empty((_TABLE_COUNT, 0), complex)]
        self._angles = [np.empty(0, np.int64)]
        self._length = 0
        self._matrices = [np.empty(0, complex)]
        self._matrix_entries = 0

    def finish(self) -> EncodedGates:
        return EncodedGates(
            records=self.records,
            tables=np.concatenate(self._tables, axis=1),
            angle_of_coefficient=np.concatenate(self._angles),
            matrices=np.concatenate(self._matrices),
        )

    def add_matrices(self, places: list[int], bits: Array, matrices: Array) -> None:
        """Gates of one width k, on ``bits`` of shape (gates, k), with ``matrices`` of shape (4, gates or 1, 2ᵏ, 2ᵏ)."""
        gate_count, width = bits.shape
        gates = np.arange(gate_count)[:, None]
        keys = np.arange(1 << width)
        key_bits = (keys[:, None] >> np.arange(width)) & 1  # (keys, k), with the lowest bit first

        # A matrix has its first operand as the most significant bit, and a key has its highest qubit there.
        operand_of_key_bit = np.argsort(bits, axis=1)
        row_of_key = (1 << (width - 1 - operand_of_key_bit)) @ key_bits.T  # (gates, keys)
        mask_of_key = (1 << np.sort(bits, axis=1)) @ key_bits.T
        own_matrix = gates[:, :, None] % matrices.shape[1]
        matrices = matrices[:, own_matrix, row_of_key[:, :, None], row_of_key[:, None, :]]

        # An entry that is not zero flips the bits in which its row and column differ.
        by_flip = matrices[:, :, keys, keys[:, None] ^ keys]  # (4, gates, flips, keys)
        has_flip = abs(by_flip).max(axis=(0, 3)) > NEGLIGIBLE
        has_flip[:, 0] = False
        is_dense = has_flip.sum(axis=1) > 1
        flip = has_flip.argmax(axis=1)

        self.records["is_dense"][places] = is_dense
        self.records["operands"][places] = mask_of_key[:, -1]
        self.records["x_mask"][places] = np.where(is_dense, mask_of_key[:, -1], mask_of_key[gates[:, 0], flip])

        diagonals = by_flip[:, :, 0]
        off_diagonals = by_flip[:, gates[:, 0], flip] * (flip > 0)[:, None]
        paired_tables = np.stack([diagonals, off_diagonals], axis=-1)
        self._add_tables(np.array(places)[~is_dense], paired_tables[:, ~is_dense])
        self._add_dense(np.array(places)[is_dense], matrices[_CONSTANT, is_dense])

    def add_multi_controlled(self, place: int, gate: Gate, bits: list[int]) -> None:
        """An X or a Z under any number of controls."""
        assert gate.base is not None
        *controls, target = bits
        self.add_matrices([place], np.array([[target]]), _tables_of_fixed(gate.base.matrix()[None]))
        self.records["controls"][place] = sum(1 << bit for bit in controls)

    def add_rotation(self, place: int, operation: Operation, bits: list[int]) -> None:
        """exp(−iθ P / 2), which has no operands in its key, but only the parity."""
        axis = operation.gate.axis
        record = self.records[place]
        record["x_mask"], record["z_mask"] = pauli_masks(axis, bits)

        tables = _tables_of_rotation(axis.count("Y") % 4, flips=bool(record["x_mask"]))
        if not operation.symbolic:
            phase = float(operation.angles[0]) / 2  # type: ignore[arg-type]
            unturned = cos(phase) * tables[_COSINE]
            turn = sin(phase) * tables[_SINE]
            tables = np.zeros_like(tables)
            tables[_CONSTANT] = unturned + turn
            tables[_INVERSE_CONSTANT] = unturned - turn

        record["first_coefficient"] = self._length
        self._tables.append(tables)
        self._angles.append(record["angle"].repeat(tables.shape[1]))
        self._length += tables.shape[1]

    def _add_dense(self, places: Array, matrices: Array) -> None:
        if len(places) == 0:
            return
        assert (self.records["angle"][places] == NO_ANGLE).all()
        self.records["first_coefficient"][places] = self._matrix_entries + matrices[0].size * np.arange(len(places))
        self._matrices.append(matrices.ravel())
        self._matrix_entries += matrices.size

    def _add_tables(self, places: Array, tables: Array) -> None:
        """``tables`` has the shape (4, gates, …)."""
        if len(places) == 0:
            return
        length = tables[0, 0].size
        self.records["first_coefficient"][places] = self._length + length * np.arange(len(places))
        self._tables.append(tables.reshape(_TABLE_COUNT, -1))
        self._angles.append(self.records["angle"][places].repeat(length))
        self._length += length * len(places)


def _tables_of_fixed(matrices: Array) -> Array:
    tables = np.zeros((_TABLE_COUNT, *matrices.shape), complex)
    tables[_CONSTANT] = matrices
    tables[_INVERSE_CONSTANT] = matrices.conj().swapaxes(1, 2)
    return tables


def _tables_of_symbolic(gate: Gate) -> Array:
    assert gate.additive, "the reverse pass undoes a gate by negating its angle"
    cosine, sine, *constant = gate.fourier_coefficients
    tables = np.zeros((_TABLE_COUNT, *cosine.shape), complex)
    tables[_COSINE] = cosine
    tables[_SINE] = sine
    if constant:
        tables[[_CONSTANT, _INVERSE_CONSTANT]] = constant
    return tables


@cache
def _tables_of_rotation(y_count: int, flips: bool) -> Array:
    """Of cos φ − i sin φ P: (diagonal, off_diagonal) at even parity, and then at odd parity."""
    factor = (-1j) ** (1 + y_count)
    tables = np.zeros((_TABLE_COUNT, 4), complex)
    tables[_COSINE] = [1, 0, 1, 0]
    tables[_SINE] = [0, factor, 0, -factor] if flips else [factor, 0, -factor, 0]
    return tables
