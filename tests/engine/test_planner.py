import cotengra
import pytest

from qknit import LimitError
from qknit.engine.graph.network import ContractionPath, EinsumSpec, Network, spec_of
from qknit.engine.graph.nodes import Graph, Tensor
from qknit.engine.paths import planner, starts
from qknit.engine.paths.budget import SearchBudget
from qknit.engine.paths.cache import PathCache, key_of, path_from_json, path_to_json
from qknit.engine.paths.planner import Planner
from qknit.engine.paths.search import search


def lattice(graph, side, bond=2):
    """A square grid of tensors. Each leg is named by the point halfway between its two ends."""
    tensors = []
    for x in range(side):
        for y in range(side):
            legs = []
            for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                if 0 <= x + dx < side and 0 <= y + dy < side:
                    legs.append((x + dx / 2, y + dy / 2))
            node = graph.variable((bond,) * len(legs), per_row=False, real=False, needs_gradient=False)
            tensors.append(Tensor(node, tuple(legs)))
    return Network(tensors)


def cotengra_tree(spec, pairs):
    inputs = [[cotengra.get_symbol(leg) for leg in legs] for legs in spec.inputs]
    sizes = {cotengra.get_symbol(leg): size for leg, size in enumerate(spec.sizes)}
    return cotengra.ContractionTree.from_path(inputs, [], sizes, ssa_path=pairs)


def test_the_search_repeats_beats_greedy_and_counts_as_cotengra_does():
    spec = spec_of(lattice(Graph(), 10, bond=4))
    budget = SearchBudget()
    path = search(spec, (), budget)
    assert path == search(spec, (), budget)
    tree = cotengra_tree(spec, path.pairs)
    assert path.work == pytest.approx(tree.contraction_cost() + budget.write_cost * tree.total_write())
    assert path.largest == tree.max_size()
    assert tree.contraction_cost() < cotengra_tree(spec, starts.greedy_path(spec)).contraction_cost()


def test_slicing_reaches_the_size_asked_for():
    spec = spec_of(lattice(Graph(), 10))
    path = search(spec, (), SearchBudget(largest=2**7))
    tree = cotengra_tree(spec, path.pairs)
    for leg in path.sliced:
        tree.remove_ind_(cotengra.get_symbol(leg))
    assert path.sliced
    assert tree.max_size() <= 2**7


def test_a_network_too_large_for_one_greedy_pass_gets_a_whole_path(monkeypatch):
    monkeypatch.setattr(starts, "LARGEST_GREEDY", 20)
    spec = spec_of(lattice(Graph(), 9))
    assert cotengra_tree(spec, starts.greedy_path(spec)).max_size() <= 2**18


def test_the_cache_spares_the_search_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("QKNIT_CACHE", str(tmp_path))
    searches = []
    monkeypatch.setattr(planner, "search", lambda *given: searches.append(1) or search(*given))

    def plan():
        graph = Graph()
        return Planner(graph, SearchBudget(), PathCache(), "complex128").find_path(lattice(graph, 10, bond=4))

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
    path = Planner(graph, SearchBudget(), PathCache(), "complex128").find_path(network)
    assert len(searched) == 2  # one lattice, and the product of the five
    assert path_from_json(path_to_json(path), spec_of(network))


def test_a_network_past_the_range_of_floats_is_refused_or_costed_as_endless():
    legs = range(1100)
    spec = EinsumSpec.of([(leg,) for leg in legs], tuple(legs), dict.fromkeys(legs, 2), [False] * len(legs))
    assert search(spec, [], SearchBudget()).work == float("inf")
    with pytest.raises(LimitError, match="no machine"):
        search(spec, [], SearchBudget(must_run=True))


def test_the_key_and_the_json_of_a_stored_path_are_fixed():
    spec = EinsumSpec.of(["ab", "bc"], "ac", {"a": 2, "b": 3, "c": 4}, [True, False])
    assert key_of(spec, True, 1024) == "629fee16664474945767bad6eb58a8f0"
    path = ContractionPath(pairs=[(0, 1)], sliced=(1,), work=24.0, largest=8.0, moves=2)
    stored = {"path": [(0, 1)], "sliced": (1,), "work": 24.0, "largest": 8.0, "effort": 2}
    assert path_to_json(path) == stored
    assert path_from_json(stored, spec) == path


@pytest.mark.parametrize("is_traced", [False, True])
def test_only_a_traced_graph_keeps_a_record(is_traced):
    graph = Graph(is_traced)
    lattice_planner = Planner(graph, SearchBudget(), PathCache(), "complex128")
    result = lattice_planner.contract(lattice(graph, 3))
    assert [contracted.result for contracted in lattice_planner.trace] == ([result] if is_traced else [])
