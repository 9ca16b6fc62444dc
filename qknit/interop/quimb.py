"""quimb: a program's network as a TensorNetwork, and a Circuit as a Program."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

import qknit
from qknit.circuit.bindings import bind, with_values
from qknit.circuit.gates import GATES, matrix_gate
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Register
from qknit.circuit.rewriting import controlled
from qknit.cutting.layout import lay_out
from qknit.engine.backends.array_library import ArrayLibrary
from qknit.engine.graph.nodes import Graph
from qknit.errors import InputError, require
from qknit.network.braket import Braket
from qknit.network.feed import Feed
from qknit.network.tensors import GateTensors

require("quimb", "quimb", "qknit.interop.quimb")

import quimb.tensor  # noqa: E402

__all__ = ["from_quimb", "to_quimb"]


def to_quimb(program: qknit.Program, params: Any = None, inputs: Any = None, seed: int = 0) -> Any:
    """The state, with the open indices ``k0``, ``k1``, ...; contracting it gives the state vector.

    Each tensor is tagged ``FRAGMENT_name``, and those on an index between fragments also ``CUT_k``.
    """
    values = bind(program, params, inputs, seed)
    if len(values.inputs) > 1:
        raise InputError(f"a network is of one row of inputs, but there are {len(values.inputs)}.")
    program, graph = with_values(program, {False: values.params, True: values.inputs[0]}), Graph()
    layout = lay_out(program)
    braket = Braket(program, layout, GateTensors(graph, Feed(graph, program.source, frozenset())))
    entries, ends = braket.ket(range(len(braket.circuit.pieces)), range(program.qubits))
    arrays = ArrayLibrary(np.empty(0)).contract([entry.ket.node for entry in entries], {})
    arrays[0] = arrays[0] * braket.circuit.phase
    tensors = [
        quimb.tensor.Tensor(
            array, [f"{at}.{axis}" for axis in range(array.ndim)], f"FRAGMENT_{layout.fragments[entry.fragment].name}"
        )
        for at, (entry, array) in enumerate(zip(entries, arrays, strict=True))
    ]
    holders: dict[Hashable, list[tuple[int, str]]] = defaultdict(list)
    for at, entry in enumerate(entries):
        for leg, index in zip(entry.ket.legs, tensors[at].inds, strict=True):
            holders[leg].append((at, index))
    open_index: dict[Hashable, str] = {leg: f"k{qubit}" for qubit, leg in ends.items()}
    copies, cuts = [], 0
    for leg, own in holders.items():
        fragment_tags = [f"FRAGMENT_{layout.fragments[entries[at].fragment].name}" for at, _ in own]
        if len(set(fragment_tags)) > 1:
            for at, _ in own:
                tensors[at].add_tag(f"CUT_{cuts}")
            cuts += 1
        # A leg on several tensors becomes a chain of copy tensors, so that quimb sees no hyperedge.
        indices = [index for _, index in own] + ([open_index[leg]] if leg in open_index else [])
        size, carried = tensors[own[0][0]].ind_size(indices[0]), indices[0]
        for place in range(1, len(indices) - 1):
            copies.append(
                quimb.tensor.COPY_tensor(
                    size, (carried, indices[place], carried := f"{indices[0]}.{place}"), fragment_tags[place]
                )
            )
        (copies[-1] if len(indices) > 2 else tensors[own[0][0]]).reindex_({carried: indices[-1]})
    return quimb.tensor.TensorNetwork([*tensors, *copies])


def from_quimb(circuit: Any) -> qknit.Program:
    """A Circuit that starts from all zeros. Its gates keep their present angles."""
    if not _starts_from_zeros(circuit):
        raise InputError("the circuit starts from a state of its own; qknit's programs start from all zeros.")
    operations = []
    for line, gate in enumerate(circuit.gates, 1):
        array = gate.array
        matrix = np.array(getattr(array, "data", array) if hasattr(array, "params") else array, complex).reshape(
            2 ** len(gate.qubits), -1
        )
        plain, named = (
            Operation(matrix_gate(gate.label.lower(), matrix), tuple(gate.qubits)),
            GATES.get(gate.label.lower()),
        )
        if named and (named.qubits, len(named.waves)) == (len(gate.qubits), len(gate.params)):
            candidate = Operation(named, plain.qubits, tuple(map(float, gate.params)))
            plain = candidate if np.allclose(candidate.matrix(), matrix, rtol=0, atol=1e-14) else plain
        operations += [part._replace(line=line) for part in controlled(plain, tuple(gate.controls or ()))]
    return qknit.Program((Register("q", range(circuit.N)),), tuple(operations), source="<quimb>")


def _starts_from_zeros(circuit: Any) -> bool:
    """Only a circuit that keeps its first tensors apart can tell; one that has absorbed them is taken on trust."""
    first = [
        tensor
        for tensor in circuit.psi
        if "PSI0" in tensor.tags and not any(tag.startswith("GATE") for tag in tensor.tags)
    ]
    return all(tensor.size == 2 and np.allclose(np.ravel(tensor.data), [1, 0]) for tensor in first)
