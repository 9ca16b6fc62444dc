"""A program's state as a quimb TensorNetwork."""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from quimb.tensor import COPY_tensor, Tensor, TensorNetwork

import qknit
from qknit.circuit.bindings import Inputs, Params, bind, substitute_values
from qknit.cutting.layout import lay_out
from qknit.engine.backends.array_library import ArrayLibrary
from qknit.engine.graph.nodes import Graph
from qknit.errors import InputError
from qknit.network.braket import Braket
from qknit.network.feed import Feed
from qknit.network.tensors import GateTensors


class _LegEnd(NamedTuple):
    """The place where one of qknit's legs meets a tensor."""

    tensor: Tensor
    index_name: str  # quimb's name for that axis of the tensor
    fragment_tag: str


def to_quimb(program: qknit.Program, params: Params = None, inputs: Inputs = None, seed: int = 0) -> TensorNetwork:
    """Give a program's state as a quimb tensor network.

    Parameters
    ----------
    program
        The circuit.
    params
        The parameters' arrays by name. Any that is left out starts as declared.
    inputs
        One row of inputs. Default: drawn as declared.
    seed
        For the values that are drawn.

    Returns
    -------
    quimb.tensor.TensorNetwork
        With the open indices ``k0``, ``k1``, …, one for each qubit; contracting it gives the state vector. Each tensor
        is tagged ``FRAGMENT_name``, and those on an index between fragments also ``CUT_0``, ``CUT_1``, …

    Raises
    ------
    InputError
        If the values do not fit the program, or there is more than one row.

    Examples
    --------
    >>> import qknit
    >>> from qknit.interop.quimb import to_quimb
    >>> network = to_quimb(qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]"))
    >>> sorted(network.tags)
    ['CUT_0', 'FRAGMENT_0', 'FRAGMENT_1']
    >>> abs(network.to_dense(["k0", "k1"])).ravel().round(4).tolist()
    [0.7071, 0.0, 0.0, 0.7071]
    """
    bindings = bind(program, params, inputs, seed)
    if len(bindings.inputs) > 1:
        raise InputError(f"a network is of one row of inputs, but there are {len(bindings.inputs)}.")
    program = substitute_values(program, params=bindings.params, inputs=bindings.inputs[0])

    layout = lay_out(program)
    graph = Graph()
    braket = Braket(program, layout, GateTensors(graph, Feed(graph, program.source, frozenset())))
    ket = braket.ket(range(len(braket.circuit.gates)), range(program.qubits))
    # qknit's tensors are nodes of a graph of small products; NumPy works out their numbers.
    in_numpy = ArrayLibrary(np.empty(0))
    arrays = in_numpy.contract([placed.tensor.node for placed in ket.tensors], {})
    arrays[0] = arrays[0] * braket.circuit.phase

    # At first every axis has an index of its own. Joining the ends of each leg then renames them.
    tensors = []
    ends_of_leg: dict[Hashable, list[_LegEnd]] = defaultdict(list)
    for number, (placed, array) in enumerate(zip(ket.tensors, arrays, strict=True)):
        tag = f"FRAGMENT_{layout.fragments[placed.fragment].name}"
        indices = [f"{number}.{axis}" for axis in range(array.ndim)]
        tensor = Tensor(array, indices, tag)
        tensors.append(tensor)
        for leg, index in zip(placed.tensor.legs, indices, strict=True):
            ends_of_leg[leg].append(_LegEnd(tensor, index, tag))

    _tag_cuts(ends_of_leg)
    open_indices: dict[Hashable, str] = {leg: f"k{qubit}" for qubit, leg in ket.last_legs.items()}
    for leg, ends in ends_of_leg.items():
        tensors += _join(ends, open_indices.get(leg))
    return TensorNetwork(tensors)


def _tag_cuts(ends_of_leg: dict[Hashable, list[_LegEnd]]) -> None:
    """Number the legs that are in several fragments, and tag their tensors with that number."""
    cut_count = 0
    for ends in ends_of_leg.values():
        fragment_tags = {end.fragment_tag for end in ends}
        if len(fragment_tags) > 1:
            for end in ends:
                end.tensor.add_tag(f"CUT_{cut_count}")
            cut_count += 1


def _join(ends: list[_LegEnd], open_index: str | None) -> list[Tensor]:
    """Join the ends of one leg, and return the copy tensors that this takes.

    In qknit a leg may be on any number of tensors, but most of quimb wants an index on two. So a leg with more ends
    becomes a chain of copy tensors, one for each end but the first and the last. An open index counts as an end.
    """
    indices = [end.index_name for end in ends]
    if open_index is not None:
        indices.append(open_index)
    first = ends[0]
    size = first.tensor.ind_size(first.index_name)

    copies = []
    last_tensor = first.tensor
    loose_index = first.index_name
    for position in range(1, len(indices) - 1):
        next_index = f"{first.index_name}.{position}"
        last_tensor = COPY_tensor(size, (loose_index, indices[position], next_index), ends[position].fragment_tag)
        copies.append(last_tensor)
        loose_index = next_index
    last_tensor.reindex_({loose_index: indices[-1]})
    return copies
