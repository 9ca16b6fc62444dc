"""The state that a quimb circuit began in, as gates that prepare it.

quimb does not keep ``psi0``. A lazy circuit still has its tensors, but the others have absorbed their gates. So those
are compared with the same gates applied to all zeros, and if they differ the gates are undone.
"""

import logging
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from quimb.tensor import Circuit, CircuitMPS, Gate, TensorNetwork

from qknit.circuit.instructions import Operation
from qknit.circuit.rewriting import inverse_of_all
from qknit.circuit.state_preparation import chain_of, preparation_of
from qknit.engine.arrays import Array
from qknit.errors import InputError

_WIDEST_DENSE = 24  # qubits
_LITTLE_LOST = 1e-8  # of the squared norm; quimb's default cutoff drops 1e-10 at each gate
_NOTHING_LOST = 1e-13  # of the squared norm; less is only rounding
_NO_CUTOFF = 1e-28  # drops only Schmidt values that are rounding
_UNKNOWN = (
    "the circuit does not seem to start from all zeros, and its psi0 cannot be recovered{}. "
    "Prepare that state by gates, or use a plain quimb Circuit with psi0 as a matrix product state."
)


def starting_operations(circuit: Any, gates: Sequence[Gate], operations: Sequence[Operation]) -> list[Operation]:
    """What must come before the circuit's ``gates``, which qknit has as ``operations``. Nothing, for all zeros."""
    if isinstance(circuit, CircuitMPS):
        return _before_a_chain(circuit, gates, operations)
    if not isinstance(circuit, Circuit):
        logging.getLogger("qknit").warning("a %s is taken to start from all zeros", type(circuit).__name__)
        return []

    state = circuit.psi
    rounding = _rounding(state)
    if _has_same_tensors(state, _from_zeros(circuit, gates).psi, rounding):
        return []
    first_tensors = _unabsorbed_chain(circuit, state)
    if first_tensors is not None:
        return preparation_of(first_tensors, rounding)
    if circuit.N > _WIDEST_DENSE:
        raise InputError(_UNKNOWN.format(f" on over {_WIDEST_DENSE} qubits"))

    vector = np.array(circuit.to_dense(), complex).reshape((2,) * circuit.N)
    for operation in inverse_of_all(operations):
        vector = _applied(operation, vector)
    return preparation_of(chain_of(vector, rounding), rounding)


def _before_a_chain(circuit: CircuitMPS, gates: Sequence[Gate], operations: Sequence[Operation]) -> list[Operation]:
    state = _with_qubits_in_order(circuit)
    rounding = _rounding(state)
    if _squared_distance(state, _with_qubits_in_order(_from_zeros(circuit, gates))) < rounding:
        return []
    lost_weight = abs(1 - abs(state.H @ state))
    if lost_weight > max(rounding, _LITTLE_LOST) or state.max_bond() == circuit.gate_opts.get("max_bond"):
        raise InputError(_UNKNOWN.format(", as the state has been truncated or is not normalised"))

    # What the cutoff dropped is left over when the gates are undone, and must not be taken for part of psi0.
    if lost_weight > _NOTHING_LOST:
        rounding = max(rounding, 10 * lost_weight**0.5)
        logging.getLogger("qknit").warning("psi0 is recovered from a truncated state, to about %.0e", rounding)
    undone = CircuitMPS(psi0=state, cutoff=_NO_CUTOFF)
    for operation in inverse_of_all(operations):
        if operation.qubits:
            undone.apply_gate_raw(operation.matrix(), operation.qubits)
    tensors = _chain_tensors(undone.psi, circuit.N)
    assert tensors is not None
    return preparation_of(tensors, rounding)


def _from_zeros(circuit: Any, gates: Sequence[Gate]) -> Any:
    """A circuit of the same kind, with the same gates and no psi0."""
    gate_options = {name: value for name, value in circuit.gate_opts.items() if name != "info"}  # that is a cache
    twin = type(circuit)(circuit.N, gate_opts=gate_options, dtype=circuit.dtype)
    twin.apply_gates(gates)
    return twin


def _with_qubits_in_order(circuit: CircuitMPS) -> TensorNetwork:
    if not hasattr(circuit, "get_psi_unordered"):
        return circuit.psi
    # A CircuitPermMPS has qubit ``order[k]`` at site k.
    state = circuit.get_psi_unordered()
    order = list(circuit.qubits)
    for qubit in range(circuit.N):
        site = order.index(qubit)
        if site != qubit:
            state = state.swap_site_to(site, qubit, cutoff=_NO_CUTOFF)
            order.insert(qubit, order.pop(site))
    return state


def _rounding(state: TensorNetwork) -> float:
    return 1e-5 if state.dtype in ("complex64", "float32") else 1e-11


def _squared_distance(state: TensorNetwork, other: TensorNetwork) -> float:
    return float((state.H @ state + other.H @ other - 2 * (state.H @ other)).real)


def _has_same_tensors(state: TensorNetwork, other: TensorNetwork, rounding: float) -> bool:
    if state.num_tensors != other.num_tensors:
        return False
    return all(
        left.shape == right.shape and np.allclose(left.data, right.data, rtol=0, atol=rounding)
        for left, right in zip(state, other, strict=True)
    )


def _unabsorbed_chain(circuit: Circuit, state: TensorNetwork) -> list[Array] | None:
    """The tensors of psi0, if they stand apart from the gates and form a chain."""
    first = [tensor for tensor in state if "PSI0" in tensor.tags]
    if not circuit.tag_gate_numbers or any(tag.startswith("GATE") for tensor in first for tag in tensor.tags):
        return None
    return _chain_tensors(TensorNetwork(first), circuit.N)


def _chain_tensors(network: TensorNetwork, qubits: int) -> list[Array] | None:
    """Arrays of shape (left bond, 2, right bond); or None unless each qubit has one tensor, tied to its neighbours."""
    by_site = [[tensor for tensor in network if f"I{qubit}" in tensor.tags] for qubit in range(qubits)]
    if network.num_tensors != qubits or any(len(tensors) != 1 for tensors in by_site):
        return None
    sites = [tensor for [tensor] in by_site]
    inner_bonds = [[index for index in left.inds if index in right.inds] for left, right in pairwise(sites)]
    bonds = [[], *inner_bonds, []]

    arrays = []
    for tensor, left_bonds, right_bonds in zip(sites, bonds, bonds[1:], strict=False):
        others = [index for index in tensor.inds if index not in left_bonds + right_bonds]
        if [tensor.ind_size(index) for index in others if tensor.ind_size(index) > 1] != [2]:
            return None
        array = np.asarray(tensor.transpose(*left_bonds, *others, *right_bonds).data)
        arrays.append(array.reshape(int(np.prod(array.shape[: len(left_bonds)])), 2, -1))
    return arrays


def _applied(operation: Operation, state: Array) -> Array:
    """A gate on a state that has an axis for each qubit."""
    width = len(operation.qubits)
    gate = operation.matrix().reshape((2,) * (2 * width))
    changed = np.tensordot(gate, state, axes=(range(width, 2 * width), operation.qubits))
    return np.moveaxis(changed, range(width), operation.qubits)
