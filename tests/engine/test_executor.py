from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qknit.engine.contraction import CompiledGraph
from qknit.engine.graph.network import Network
from qknit.engine.graph.nodes import Graph, Tensor
from qknit.engine.paths.cache import PathCache
from qknit.engine.paths.planner import Planner
from qknit.engine.paths.search import SearchBudget
from qknit.engine.runtime import schedule, tape
from qknit.engine.runtime.blas import suits_blas
from qknit.engine.runtime.executor import FlopMeter
from qknit.engine.runtime.schedule import Resources
from tests.engine.reference import ArrayRows, outputs


def random_network(rng, graph):
    """Hyperedges, traces, odd sizes, conjugates, and tensors of every kind."""
    sizes = rng.choice([1, 2, 2, 2, 3, 4], 9).tolist()
    tensors = []
    for _ in range(rng.integers(1, 10)):
        legs = tuple(rng.integers(9, size=rng.integers(5)).tolist())
        shape, real = tuple(sizes[leg] for leg in legs), bool(rng.random() < 0.3)
        if rng.random() < 0.2:
            node = graph.constant(rng.normal(size=shape) + (0 if real else 1j * rng.normal(size=shape)))
        else:
            node = graph.variable(shape, per_row=bool(rng.random() < 0.5), real=real, varies=True)
        tensors.append(Tensor(node, legs))
        if rng.random() < 0.25:
            tensors.append(Tensor(graph.conjugate(node), legs))
    present = sorted({leg for tensor in tensors for leg in tensor.legs})
    return Network(tensors, tuple(rng.permutation(present)[: rng.integers(3)].tolist()))


def check(graph, nodes, plain, rng, rows, dtype):
    shared, table = rng.normal(size=graph.feed_units[False]), rng.normal(size=(rows, graph.feed_units[True]))
    expected = outputs(plain, shared, table)
    tolerance = (2e-4 if dtype == "complex64" else 1e-11) * max(1, np.abs(expected).max())
    resources = Resources(dtype, 2, 1 << 32)
    forward, meter = CompiledGraph(graph, nodes, resources, gradient=False), FlopMeter()
    np.testing.assert_allclose(forward(shared, ArrayRows(table), meter)[0], expected, atol=tolerance)
    assert meter.flops == forward.work(rows).flops

    cotangent = rng.normal(size=expected.shape) + 1j * rng.normal(size=expected.shape)
    reverse, source, meter = CompiledGraph(graph, nodes, resources, gradient=True), ArrayRows(table), FlopMeter()
    gradient = reverse(shared, source, meter, lambda chosen, _: cotangent[chosen])[1]
    assert meter.flops == reverse.work(rows).flops
    along = rng.normal(size=shared.shape), rng.normal(size=table.shape)
    ends = [(outputs(plain, shared + h * along[0], table + h * along[1]) * cotangent).real.sum() for h in (1e-6, -1e-6)]
    slope = gradient @ along[0] + (source.gradient * along[1]).sum()
    scale = np.abs(gradient).sum() + np.abs(source.gradient).sum() + np.abs(expected).max()
    assert slope == pytest.approx((ends[0] - ends[1]) / 2e-6, abs=scale * (1e-4 if dtype == "complex64" else 1e-7))
    return forward


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
@pytest.mark.parametrize("seed", range(60))
def test_the_kernel_matches_the_reference_sliced_or_not(seed, dtype, monkeypatch):
    monkeypatch.setattr(schedule, "_WAKING_SECONDS", -(seed % 2))  # odd seeds are threaded, however small
    monkeypatch.setattr(schedule, "_PYTHON_SECONDS", 0)
    monkeypatch.setattr(tape, "_CACHE_UNITS", 64 if seed % 4 < 2 else 10**9)
    rng, graph = np.random.default_rng(seed), Graph()
    networks = [random_network(rng, graph) for _ in range(2)]
    networks += networks[: seed % 2]
    planners = [
        Planner(graph, SearchBudget(largest), PathCache(), dtype) for largest in (np.inf, 4 if seed % 3 else np.inf)
    ]
    planners[1]._drift_limit = 3
    plain, nodes = ([planner.contract(network) for network in networks] for planner in planners)
    check(graph, nodes, plain, rng, int(rng.choice([1, 2, 7, 17, 33, 50])), dtype)


def test_many_rows_take_the_simd_and_threaded_path():
    rng, graph = np.random.default_rng(0), Graph()
    ring = [
        Tensor(graph.variable((2, 2, 2), per_row=True, real=False, varies=True), (k, (k + 1) % 20, k % 3 - 3))
        for k in range(20)
    ]
    node = Planner(graph, SearchBudget(), PathCache(), "complex64").contract(Network(ring))
    executor = check(graph, [node], [node], rng, 1003, "complex64").executors[0]
    assert executor.schedule(1003).lanes == 16
    assert executor.schedule(100_000).workers == 2


@pytest.mark.parametrize(
    ("left", "right", "out", "sizes", "blas"),
    [
        ("ik", "kj", "ij", {"i": 300, "j": 70, "k": 517}, True),
        ("bki", "jbk", "jib", {"b": 3, "i": 65, "j": 40, "k": 33}, True),
        ("akbl", "lkj", "bja", {"a": 90, "b": 70, "j": 12, "k": 3, "l": 4}, True),
        ("kb", "bk", "b", {"b": 3, "k": 40_000}, True),
        ("abc", "bd", "adc", {"a": 700, "b": 2, "c": 300, "d": 2}, False),
    ],
)
@pytest.mark.parametrize("real", [(False, False), (True, False), (False, True), (True, True)])
def test_large_steps(left, right, out, sizes, blas, real):
    graph = Graph()
    a, b = (
        Tensor(
            graph.variable(tuple(sizes[leg] for leg in legs), per_row=legs is left, real=flag, varies=True), tuple(legs)
        )
        for legs, flag in zip((left, right), real, strict=True)
    )
    node = graph.product(a, b, set(out), tuple(out)).node
    assert suits_blas(node.pattern) == blas
    check(graph, [node], [node], np.random.default_rng(1), 2, "complex128")


def test_a_long_product_keeps_its_size_and_its_gradient_in_single_precision():
    graph = Graph()
    factors = [Tensor(graph.variable((), per_row=k % 2 == 0, real=False, varies=True), ()) for k in range(400)]
    node = Planner(graph, SearchBudget(), PathCache(), "complex64").contract(Network(factors))
    contraction = CompiledGraph(graph, [node], Resources("complex64", 1, 1 << 30), gradient=True)
    shared, rows = np.tile([0.3, 0], 200), ArrayRows(np.outer([0.3, 0.6, 0, 9, 1], np.tile([1, 0], 200)))
    values, _ = contraction(shared, rows, FlopMeter(), lambda chosen, values: np.ones_like(values))
    expected = (0.3 * rows.rows[:, 0]) ** 200
    np.testing.assert_allclose(values[:, 0], expected, rtol=1e-4)
    np.testing.assert_allclose(rows.gradient[:2, 0], expected[:2] / [0.3, 0.6], rtol=1e-4)


def test_a_mirrored_product_is_computed_once():
    graph = Graph()
    a, b = (graph.variable((2, 2), per_row=False, real=False, varies=False) for _ in range(2))
    ket = graph.product(Tensor(a, (0, 1)), Tensor(b, (1, 2)), {0, 2})
    bra = graph.product(Tensor(graph.conjugate(a), (5, 6)), Tensor(graph.conjugate(b), (6, 7)), {5, 7})
    assert bra.node is graph.conjugate(ket.node)


def test_one_contraction_serves_several_threads_at_once():
    rng, graph = np.random.default_rng(5), Graph()
    node = Planner(graph, SearchBudget(), PathCache(), "complex128").contract(random_network(rng, graph))
    contraction = CompiledGraph(graph, [node], Resources("complex128", 2, 1 << 30), gradient=False)
    feeds = [
        (rng.normal(size=graph.feed_units[False]), rng.normal(size=(40, graph.feed_units[True]))) for _ in range(24)
    ]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda feed: contraction(feed[0], ArrayRows(feed[1]), FlopMeter())[0], feeds))
    for result, feed in zip(results, feeds, strict=True):
        np.testing.assert_allclose(result, outputs([node], *feed), atol=1e-9)
