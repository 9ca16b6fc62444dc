import cotengra
import numpy as np
import pytest

from qknit.engine.graph.network import Network, spec_of
from qknit.engine.graph.nodes import Graph, Tensor
from qknit.engine.paths import planner
from qknit.engine.paths import starts as orders
from qknit.engine.paths.cache import PathCache, path_from_json
from qknit.engine.paths.planner import Planner
from qknit.engine.paths.search import SearchBudget, search
from qknit.engine.runtime.arena import Arena


def lattice(graph, side, bond=2):
    tensors = []
    for x in range(side):
        for y in range(side):
            legs = [
                (x + a / 2, y + b / 2)
                for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1))
                if 0 <= x + a < side and 0 <= y + b < side
            ]
            tensors.append(
                Tensor(graph.variable((bond,) * len(legs), per_row=False, real=False, varies=False), tuple(legs))
            )
    return Network(tensors)


def cotengra_tree(structure, path):
    inputs = [[cotengra.get_symbol(leg) for leg in legs] for legs in structure.inputs]
    sizes = {cotengra.get_symbol(leg): size for leg, size in enumerate(structure.sizes)}
    return cotengra.ContractionTree.from_path(inputs, [], sizes, ssa_path=path)


def test_the_search_repeats_beats_greedy_and_counts_as_cotengra_does():
    structure, goal = spec_of(lattice(Graph(), 10, bond=4)), SearchBudget()
    order = search(structure, (), goal)
    assert order == search(structure, (), goal)
    tree = cotengra_tree(structure, order.path)
    assert order.work == pytest.approx(tree.contraction_cost() + goal.traffic * tree.total_write())
    assert order.largest == tree.max_size()
    assert tree.contraction_cost() < cotengra_tree(structure, orders.greedy(structure)).contraction_cost()


def test_slicing_reaches_the_size_asked_for():
    structure = spec_of(lattice(Graph(), 10))
    order = search(structure, (), SearchBudget(largest=2**7))
    tree = cotengra_tree(structure, order.path)
    for leg in order.sliced:
        tree.remove_ind_(cotengra.get_symbol(leg))
    assert order.sliced
    assert tree.max_size() <= 2**7


def test_a_network_too_large_for_one_greedy_pass_gets_a_whole_path(monkeypatch):
    monkeypatch.setattr(orders, "_LARGEST_GREEDY", 20)
    structure = spec_of(lattice(Graph(), 9))
    assert cotengra_tree(structure, orders.greedy(structure)).max_size() <= 2**18


def test_the_cache_spares_the_search_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("QKNIT_CACHE", str(tmp_path))
    searches = []
    monkeypatch.setattr(planner, "search", lambda *given: searches.append(1) or search(*given))

    def plan():
        return Planner(graph := Graph(), SearchBudget(), PathCache(), "complex128").order(lattice(graph, 10, bond=4))

    first = plan()
    assert (plan(), len(searches)) == (first, 1)
    (entry,) = (tmp_path / "plans").iterdir()
    for damage in ("", "[1, 2", '{"path": [[0, 0]]}', entry.read_text().replace("[[", "[[1", 1)):
        entry.write_text(damage)
        assert plan() == first
    assert len(searches) == 5
    monkeypatch.setenv("QKNIT_CACHE", str(entry))  # a file, so nothing can be written below it
    assert plan() == first


def test_groups_of_one_shape_share_one_search(monkeypatch):
    searched = []
    monkeypatch.setattr(planner, "search", lambda *given: searched.append(given[0]) or search(*given))
    graph = Graph()
    copies = [
        (Tensor(node, tuple((group, leg) for leg in legs)), group)
        for group in range(5)
        for node, legs in lattice(graph, 4).tensors
    ]
    network = Network([tensor for tensor, _ in copies], (), [group for _, group in copies])
    order = Planner(graph, SearchBudget(), PathCache(), "complex128").order(network)
    assert len(searched) == 2  # one lattice, and the product of the five
    assert path_from_json(order._asdict(), spec_of(network))


def test_live_tensors_never_overlap():
    rng, arena, live = np.random.default_rng(0), Arena(), {}
    for _ in range(3000):
        if live and rng.random() < 0.5:
            start = int(rng.choice(list(live)))
            arena.release(start, live.pop(start))
        else:
            units = int(rng.choice([2, 8, 512, 1000, 4096]))
            start = arena.take(units)
            assert all(start + units <= other or other + size <= start for other, size in live.items())
            assert start + units <= arena.top
            live[start] = units


def test_a_network_past_the_range_of_floats_is_refused_or_costed_as_endless():
    from qknit import LimitError
    from qknit.engine.graph.network import EinsumSpec
    from qknit.engine.paths.search import search

    legs = range(1100)
    structure = EinsumSpec.of([(leg,) for leg in legs], tuple(legs), dict.fromkeys(legs, 2), [False] * len(legs))
    assert search(structure, [], SearchBudget()).work == float("inf")
    with pytest.raises(LimitError, match="no machine"):
        search(structure, [], SearchBudget(must_run=True))
