"""A tensor network, its bare structure, and a path by which to contract it.

A path is a list of pairs in *static single assignment* form. The network's n tensors have the numbers 0 to n − 1, and
step k multiplies two tensors to make number n + k. Each tensor is used once, so a whole path has n − 1 steps.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from qknit.engine.graph.nodes import Tensor

PairList: TypeAlias = Sequence[tuple[int, int]]  # the two tensors that each step multiplies
Sweep: TypeAlias = Sequence[float]  # a rank for each tensor; taking them up one by one, lowest first, is a path


@dataclass(frozen=True)
class Network:
    """Tensors joined by legs. A leg may be on any number of tensors, and is summed over unless it is an output."""

    tensors: Sequence[Tensor]
    output: tuple[Hashable, ...] = ()  # the legs of the result, in order
    groups: Sequence[int] = ()  # of each tensor, if given; a group's tensors are contracted with each other first
    sweeps: Sequence[Sweep] = ()  # hints, from which the search for a path starts
    origins: Sequence[object] = ()  # on a traced graph, where each tensor comes from; the engine does not read them


class EinsumSpec(NamedTuple):
    """All that the search for a path needs to know of a network.

    The legs are numbered as they first appear, so networks that differ only in their names and entries are equal.
    """

    inputs: tuple[tuple[int, ...], ...]  # the distinct legs of each tensor
    output: tuple[int, ...]  # sorted
    sizes: tuple[int, ...]  # by leg
    per_row: tuple[bool, ...]  # by tensor: whether it differs from row to row

    @classmethod
    def of(
        cls,
        inputs: Sequence[Sequence[Hashable]],
        output: Sequence[Hashable],
        sizes: Mapping[Hashable, int],
        per_row: Sequence[bool],
    ) -> "EinsumSpec":
        """The spec of tensors whose legs have any names."""
        number_of: dict[Hashable, int] = {}
        numbered_inputs = []
        for legs in inputs:
            numbers = [number_of.setdefault(leg, len(number_of)) for leg in legs]
            numbered_inputs.append(tuple(dict.fromkeys(numbers)))
        return cls(
            inputs=tuple(numbered_inputs),
            output=tuple(sorted(number_of[leg] for leg in output)),
            sizes=tuple(sizes[leg] for leg in number_of),
            per_row=tuple(per_row),
        )


class ContractionPath(NamedTuple):
    """How to contract any network of one `EinsumSpec`, and what that costs."""

    pairs: PairList
    sliced: tuple[int, ...]  # the legs that are fixed to each of their values in turn, and summed over at the end
    work: float  # over all slices, in units of about one multiply-add
    largest: float  # the entries of the largest tensor that a step makes, in one slice
    moves: int  # how long the search took, in moves of the annealer


def leg_sizes(network: Network) -> dict[Hashable, int]:
    """Each leg's size, in order of first appearance, which is how `EinsumSpec` numbers the legs."""
    return {leg: size for node, legs in network.tensors for leg, size in zip(legs, node.shape, strict=True)}


def spec_of(network: Network) -> EinsumSpec:
    """The network's structure, without its names and entries."""
    return EinsumSpec.of(
        inputs=[tensor.legs for tensor in network.tensors],
        output=network.output,
        sizes=leg_sizes(network),
        per_row=[tensor.node.per_row for tensor in network.tensors],
    )
