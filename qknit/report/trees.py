"""An exact method's contractions as cotengra's trees, which that package can measure, draw and improve."""

from collections.abc import Sequence
from typing import Any

from qknit.engine.graph.network import Network, PairList, spec_of
from qknit.methods.exact import ExactMethod
from qknit.report.provenance import traced_plan


def contraction_trees(method: ExactMethod) -> list[Any]:
    """A ``cotengra.ContractionTree`` for each network of two tensors or more, costliest first."""
    planner, _ = traced_plan(method)
    planned: list[tuple[Network, PairList, Sequence[int]]] = []
    planned += [(each.network, each.pairs, each.sliced) for each in planner.trace]
    planned += [(*network_and_path(), ()) for network_and_path in planner.routine_networks]
    trees = [_as_tree(network, pairs, sliced) for network, pairs, sliced in planned if len(network.tensors) > 1]
    return sorted(trees, key=lambda tree: -tree.contraction_cost())


def _as_tree(network: Network, pairs: PairList, sliced: Sequence[int]) -> Any:
    from cotengra import ContractionTree, get_symbol

    spec = spec_of(network)
    tree = ContractionTree.from_path(
        inputs=[tuple(map(get_symbol, legs)) for legs in spec.inputs],
        output=tuple(map(get_symbol, spec.output)),
        size_dict={get_symbol(leg): size for leg, size in enumerate(spec.sizes)},
        ssa_path=pairs,
    )
    for leg in sliced:
        tree.remove_ind_(get_symbol(leg))
    return tree
