"""The gates that a state vector is given: a fused circuit's, made simple, and merged further if the state is large.

A network wants its gates small and diagonal. A state vector pays for each visit to its amplitudes, so there a
one-qubit gate does better inside its neighbour.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from qknit.circuit.instructions import Operation
from qknit.circuit.matrices import NEGLIGIBLE, apply_matrix
from qknit.circuit.rewriting import rewrite_until
from qknit.engine.arrays import Array
from qknit.network.fused_gates import FixedGate, FusedGate, KeptOperation, OneQubitRun


class MatrixGate(NamedTuple):
    """A gate whose matrix is known."""

    qubits: tuple[int, ...]
    matrix: Array  # the first qubit is the most significant bit


# An operation here has one symbolic angle, or is too wide for a matrix.
StateGate: TypeAlias = MatrixGate | Operation


def simple_gates(gates: Iterable[FusedGate]) -> Iterator[StateGate]:
    """The gates with their runs taken apart, and with any that has several angles rewritten."""
    for gate in gates:
        if isinstance(gate, FixedGate):
            yield MatrixGate(gate.qubits, gate.matrix)
        elif isinstance(gate, OneQubitRun):
            yield from simple_gates(gate.gates)
        else:
            assert isinstance(gate, KeptOperation)
            if len(gate.operation.angles) <= 1:
                yield gate.operation
                continue
            for part in rewrite_until([gate.operation], lambda operation: len(operation.angles) <= 1):
                yield part if part.symbolic else MatrixGate(part.qubits, part.matrix())


def merged(gates: Iterable[StateGate]) -> list[StateGate]:
    """The same unitary, with each fixed one-qubit gate inside a wider neighbour wherever that saves time."""
    result: dict[int, StateGate] = {}  # by the place that each had, so that one can be taken out again
    latest: dict[int, int] = {}  # by qubit, the place of the last gate on it
    dense_places: set[int] = set()

    for place, gate in enumerate(gates):
        if isinstance(gate, MatrixGate) and len(gate.qubits) == 1 and latest.get(gate.qubits[0]) in dense_places:
            host_place = latest[gate.qubits[0]]
            host = result[host_place]
            assert isinstance(host, MatrixGate)
            operand = host.qubits.index(gate.qubits[0])
            result[host_place] = host._replace(matrix=apply_matrix(gate.matrix, [operand], host.matrix))
            continue

        if isinstance(gate, MatrixGate) and len(gate.qubits) > 1:
            before = {latest[qubit]: result[latest[qubit]] for qubit in gate.qubits if qubit in latest}
            singles = {
                at: each for at, each in before.items() if isinstance(each, MatrixGate) and len(each.qubits) == 1
            }
            is_dense = _is_dense(gate.matrix) or _pays_to_make_dense(gate, list(singles.values()))
            for single_place, single in singles.items():
                if is_dense or _is_diagonal(single):  # a diagonal one leaves a paired gate paired
                    gate = _preceded_by(gate, single)
                    del result[single_place]
            if is_dense:
                dense_places.add(place)

        result[place] = gate
        for qubit in gate.qubits:
            latest[qubit] = place
    return list(result.values())


def _is_dense(matrix: Array) -> bool:
    """Whether some amplitude is mixed with more than one other."""
    return bool((abs(matrix) > NEGLIGIBLE).sum(axis=1).max() > 2)


def _is_diagonal(single: MatrixGate) -> bool:
    return bool(abs(single.matrix[0, 1]) < NEGLIGIBLE)


def _pays_to_make_dense(gate: MatrixGate, singles: Sequence[MatrixGate]) -> bool:
    """A dense gate on two qubits takes a little less time than two gates on one."""
    return len(gate.qubits) == 2 and len(singles) == 2 and not any(map(_is_diagonal, singles))


def _preceded_by(gate: MatrixGate, single: MatrixGate) -> MatrixGate:
    """The product G · S, which is the transpose of Sᵀ · Gᵀ."""
    operand = gate.qubits.index(single.qubits[0])
    return gate._replace(matrix=apply_matrix(single.matrix.T, [operand], gate.matrix.T).T)
