"""`optimize`, `search_time` and `Cost.trees`; and the search's long rounds."""

import pickle

import cotengra
import numpy as np
import opt_einsum
import pytest

import qknit
from qknit.engine.graph.network import EinsumSpec
from qknit.engine.paths import outside, planner, trials
from qknit.engine.paths.annealer import ContractionTree
from qknit.engine.paths.budget import SearchBudget
from qknit.engine.paths.starts import greedy_path
from tests import oracle
from tests.places import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # cotengra misses its optional packages

CASE = oracle.random_case(4, most_gates=40, cuts=0.2)
T, X = np.random.default_rng(0).uniform(-2, 2, (2, 3))
GRID = """qubits q[n * n]
for l in 0..depth { for r in 0..n { for c in l % 2..n - 1 by 2 {
  haar(l + r + c) q[n * r + c], q[n * r + c + 1]; haar(l + r) q[n * c + r], q[n * c + n + r]
} } }"""


def grid(n, depth):
    return qknit.parse(f"const n = {n}; const depth = {depth}\n{GRID}")


@pytest.mark.parametrize(
    "optimize",
    [
        "auto",
        "greedy",
        "random-greedy",
        "branch-1",
        cotengra.HyperOptimizer(max_repeats=2, methods=["greedy"], optlib="random", parallel=False),
        cotengra.ReusableHyperOptimizer(max_repeats=2, methods=["greedy"], optlib="random", parallel=False),
        opt_einsum.RandomGreedy(max_repeats=2),
    ],
    ids=lambda each: each if isinstance(each, str) else type(each).__name__,
)
@pytest.mark.parametrize("method", ["exact", "knit"])
def test_any_optimiser_gives_the_right_values_on_several_networks(optimize, method):
    options = {"observe": ["a", "b"], "amplitude": "0" * CASE.qubits, "params": {"t": T}, "inputs": X}
    result = qknit.run(qknit.parse(CASE.text), optimize=optimize, method=method, **options)
    assert np.allclose(list(result.values.values()), CASE.values(T, X))
    assert np.allclose(list(result.amplitudes.values()), CASE.state(T, X)[0])


def in_order(inputs, *_):
    return [(0, 1)] * (len(inputs) - 1)


def test_the_optimisers_path_is_the_one_that_runs_and_is_stored(tmp_path):
    program = grid(3, 6)
    own, poor = (qknit.cost(program, optimize=optimize).flops for optimize in ("greedy", in_order))
    assert poor > 2 * own
    assert qknit.cost(program, optimize="greedy").flops == own  # neither has gone into the cache

    program = grid(6, 1)
    poor = qknit.cost(program, optimize=in_order).flops
    plan = qknit.compile(program, amplitude="0" * 36, optimize=lambda *given: in_order(*given))
    assert pickle.loads(pickle.dumps(plan)).run().amplitudes == plan.run().amplitudes
    plan.save(tmp_path / "plan.qkz")
    assert qknit.cost(qknit.load(tmp_path / "plan.qkz")).flops == poor


def test_an_optimisers_slices_are_kept_and_the_memory_limit_still_holds():
    program = grid(4, 4)
    slicing = cotengra.HyperOptimizer(
        max_repeats=1, methods=["greedy"], slicing_opts={"target_slices": 4}, parallel=False
    )
    assert qknit.cost(program, optimize=slicing).slices >= 4
    tight = qknit.cost(grid(5, 6), optimize="greedy", memory="4MB")
    assert tight.memory_bytes <= 4e6
    assert tight.slices > 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"optimize": "gredy"}, "Did you mean 'greedy'"),
        ({"optimize": [(0, 1)]}, "suits only one network"),
        ({"optimize": lambda *_: [(0, 1)]}, "uncontracted"),
        ({"optimize": "greedy", "search_time": 1}, "Leave out one"),
        ({"search_time": 0}, "seconds above 0"),
    ],
)
def test_wrong_options_are_named(options, words):
    with pytest.raises(qknit.InputError, match=words):
        qknit.run(grid(3, 2), observe="Z4", **options)


def test_the_flags(cli):
    for flags in (["--optimize", "greedy"], ["--search-time", 0.1]):
        assert cli("run", EXAMPLES / "bell.qk", "--json", *flags).json["values"]["zz"] == pytest.approx(1)


def test_a_time_goes_to_the_costly_networks_once_and_only_ever_helps(monkeypatch):
    monkeypatch.setenv("QKNIT_CACHE", "")
    searches = []
    search = planner.search

    def recorded(spec, sweeps, budget, known):
        path = search(spec, sweeps, budget, known)
        searches.append((budget.seconds, path.work))
        return path

    monkeypatch.setattr(planner, "search", recorded)
    plan = qknit.compile(grid(6, 4), amplitude="0" * 36, observe="Z0", search_time=1, force=True, memory="1TB")
    timed = [(seconds, work) for seconds, work in searches if seconds is not None]
    assert len(timed) <= 2
    assert sum(seconds for seconds, _ in timed) <= 1
    used = plan._method.settings.path_cache.used.values()
    assert max(path.work for path in used) <= max(work for seconds, work in searches if seconds is None)

    searches.clear()
    pickle.loads(pickle.dumps(plan))
    assert not searches


def test_the_trees_are_cotengras_with_the_slices_and_the_cost_of_the_plan():
    report = qknit.cost(grid(5, 6), memory="4MB")
    (tree,) = report.trees
    assert isinstance(tree, cotengra.ContractionTree)
    assert tree.nslices == report.slices > 1
    assert tree.contraction_cost() == pytest.approx(report.flops, rel=0.2)

    costs = [tree.contraction_cost() for tree in qknit.cost(grid(9, 2), observe=["Z0", "Z40", "X60 X61"]).trees]
    assert len(costs) == 3
    assert costs == sorted(costs, reverse=True)
    # A state vector has a tree too.
    assert [tree.max_size() for tree in qknit.cost(grid(3, 20), observe="Z0").trees] == [2**9]


@pytest.mark.parametrize("ignores_writing", [False, True])
def test_a_trial_that_anneals_its_slices_ends_within_the_limit_at_the_work_that_cotengra_counts(ignores_writing):
    inputs, output, _, sizes = cotengra.utils.randreg_equation(60, 3, d_min=2, d_max=3, seed=0)
    spec = EinsumSpec.of(inputs, output, sizes, [False] * 60)
    budget = SearchBudget(largest=300)
    start = ContractionTree(spec, greedy_path(spec), 64, budget.row_weight, budget.write_cost)
    result = trials.run_trial(budget, 2000, np.inf, trials.Trial(start, 1.0, 0, ignores_writing))

    names = list(dict.fromkeys(leg for legs in inputs for leg in legs))
    tree = cotengra.ContractionTree.from_path(inputs, output, sizes, ssa_path=result.fitting.pairs())
    for leg in result.fitting.sliced:
        tree.remove_ind_(names[leg])
    assert tree.max_size() <= 300
    assert result.fitting.work == pytest.approx(tree.contraction_cost() + budget.write_cost * tree.total_write())
    assert result.fitting.work < trials.sliced_to_limit(start, budget, 64)[0].work


def brickwork(qubits, depth):
    layer = f"for i in l % 2..{qubits - 1} by 2 {{ haar(100 * l + i) q[i], q[i + 1] }}"
    return qknit.parse(f"qubits q[{qubits}]; for l in 0..{depth} {{ {layer} }}")


def test_a_random_greedy_optimiser_does_not_give_one_networks_path_for_the_next():
    optimizer = cotengra.RandomGreedyOptimizer(max_repeats=4, seed=0, parallel=False)
    alone = qknit.cost(brickwork(30, 8), amplitude="0" * 30, optimize=optimizer).flops
    assert qknit.cost(brickwork(10, 6), amplitude="0" * 10, optimize=optimizer).flops < alone
    assert qknit.cost(brickwork(30, 8), amplitude="0" * 30, optimize=optimizer).flops == alone < 1e6


def test_the_networks_share_the_time_of_a_preset(monkeypatch):
    times = []

    def ready(optimizer, *_):
        times.append(optimizer.seconds or 0)
        return "greedy"

    monkeypatch.setattr(outside.OutsideOptimizer, "_ready", ready)
    monkeypatch.setattr(planner.time, "monotonic", lambda: sum(times))  # each search takes all of its time
    monkeypatch.setattr(planner, "_MOST_SEARCH_PER_RUN", np.inf)
    qknit.run(brickwork(60, 4), observe=["Z30", "Z3 Z19", "Z10 Z12", "Z10 Z16"], optimize="hyper", search_time=5)
    assert np.count_nonzero(times) > 1
    assert sum(times) == pytest.approx(5)


def test_an_optimiser_finds_the_paths_of_samples_too():
    networks = []

    def greedy(inputs, *others):
        networks.append(len(inputs))
        return opt_einsum.paths.greedy(inputs, *others)

    assert sum(qknit.run(brickwork(20, 3), sample=10, optimize=greedy).counts.values()) == 10
    assert networks
