"""The runtime against a plain NumPy executor: values, gradients and counts of work."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qknit.engine.contraction import CompiledGraph
from qknit.engine.graph.network import Network
from qknit.engine.graph.nodes import Graph, Tensor
from qknit.engine.lanes import VECTOR_BYTES
from qknit.engine.paths.budget import SearchBudget
from qknit.engine.paths.cache import PathCache
from qknit.engine.paths.planner import Planner
from qknit.engine.runtime import reverse, schedule
from qknit.engine.runtime.blas import suits_blas
from qknit.engine.runtime.meter import FlopMeter
from qknit.engine.runtime.resources import Resources
from tests.engine.reference import ArrayRows, outputs


def random_network(rng, graph):
    """Hyperedges, traces, odd sizes, conjugates, and tensors of every kind."""
    sizes = rng.choice([1, 2, 2, 2, 3, 4], 9).tolist()
    tensors = []
    for _ in range(rng.integers(1, 10)):
        legs = tuple(rng.integers(9, size=rng.integers(5)).tolist())
        shape = tuple(sizes[leg] for leg in legs)
        real = bool(rng.random() < 0.3)
        if rng.random() < 0.2:
            values = rng.normal(size=shape)
            if not real:
                values = values + 1j * rng.normal(size=shape)
            node = graph.constant(values)
        else:
            node = graph.variable(shape, per_row=bool(rng.random() < 0.5), real=real, needs_gradient=True)
        tensors.append(Tensor(node, legs))
        if rng.random() < 0.25:
            tensors.append(Tensor(graph.conjugate(node), legs))
    present = sorted({leg for tensor in tensors for leg in tensor.legs})
    return Network(tensors, tuple(rng.permutation(present)[: rng.integers(3)].tolist()))


def contracted(graph, network, dtype):
    return Planner(graph, SearchBudget(), PathCache(), dtype).contract(network)


def check(graph, nodes, unsliced_nodes, rng, rows, dtype):
    """Compare the engine on ``nodes`` with the reference on ``unsliced_nodes``. Returns the compiled forward pass."""
    is_single = dtype == "complex64"
    resources = Resources(dtype, threads=2, memory=1 << 32)
    shared = rng.normal(size=graph.shared_feed_size)
    table = rng.normal(size=(rows, graph.row_feed_size))
    expected = outputs(unsliced_nodes, shared, table)

    forward = CompiledGraph(graph, nodes, resources, gradient=False)
    meter = FlopMeter()
    tolerance = (2e-4 if is_single else 1e-11) * max(1, np.abs(expected).max())
    np.testing.assert_allclose(forward(shared, ArrayRows(table), meter).outputs, expected, atol=tolerance)
    assert meter.flops == forward.work(rows).flops

    cotangent = rng.normal(size=expected.shape) + 1j * rng.normal(size=expected.shape)
    with_gradient = CompiledGraph(graph, nodes, resources, gradient=True)
    source = ArrayRows(table)
    meter = FlopMeter()
    shared_gradient = with_gradient(shared, source, meter, lambda chosen, _: cotangent[chosen]).shared_gradient
    assert meter.flops == with_gradient.work(rows).flops

    # The derivative along a random direction, against a central difference.
    shared_direction = rng.normal(size=shared.shape)
    table_direction = rng.normal(size=table.shape)

    def objective(distance):
        values = outputs(unsliced_nodes, shared + distance * shared_direction, table + distance * table_direction)
        return (values * cotangent).real.sum()

    derivative = shared_gradient @ shared_direction + (source.gradient * table_direction).sum()
    difference = (objective(1e-6) - objective(-1e-6)) / 2e-6
    scale = np.abs(shared_gradient).sum() + np.abs(source.gradient).sum() + np.abs(expected).max()
    assert derivative == pytest.approx(difference, abs=scale * (1e-4 if is_single else 1e-7))
    return forward


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
@pytest.mark.parametrize("seed", range(60))
def test_the_kernel_matches_the_reference_sliced_or_not(seed, dtype, monkeypatch):
    is_threaded = seed % 2 == 1  # however small the work
    recomputes = seed % 4 < 2
    is_sliced = seed % 3 != 0
    monkeypatch.setattr(schedule, "_WAKING_SECONDS", -1 if is_threaded else 0)
    monkeypatch.setattr(schedule, "_PYTHON_SECONDS", 0)
    monkeypatch.setattr(reverse, "_CACHE_FLOATS", 64 if recomputes else 10**9)

    rng = np.random.default_rng(seed)
    graph = Graph()
    networks = [random_network(rng, graph) for _ in range(2)]
    if seed % 2 == 1:  # one output is asked for twice
        networks.append(networks[0])

    plain_planner = Planner(graph, SearchBudget(), PathCache(), dtype)
    planner = Planner(graph, SearchBudget(4 if is_sliced else np.inf), PathCache(), dtype)
    planner._drift_limit = 3  # rescales often
    unsliced_nodes = [plain_planner.contract(network) for network in networks]
    nodes = [planner.contract(network) for network in networks]
    check(graph, nodes, unsliced_nodes, rng, int(rng.choice([1, 2, 7, 17, 33, 50])), dtype)


def test_many_rows_take_the_simd_and_threaded_path():
    graph = Graph()
    ring = []
    for k in range(20):
        variable = graph.variable((2, 2, 2), per_row=True, real=False, needs_gradient=True)
        ring.append(Tensor(variable, (k, (k + 1) % 20, k % 3 - 3)))
    node = contracted(graph, Network(ring), "complex64")
    executor = check(graph, [node], [node], np.random.default_rng(0), 1003, "complex64").executors[0]
    assert executor.schedule(1003).lanes == VECTOR_BYTES // 4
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
@pytest.mark.parametrize(("left_real", "right_real"), [(False, False), (True, False), (False, True), (True, True)])
def test_large_steps(left, right, out, sizes, blas, left_real, right_real):
    graph = Graph()

    def tensor(legs, per_row, real):
        shape = tuple(sizes[leg] for leg in legs)
        return Tensor(graph.variable(shape, per_row=per_row, real=real, needs_gradient=True), tuple(legs))

    a = tensor(left, per_row=True, real=left_real)
    b = tensor(right, per_row=False, real=right_real)
    node = graph.product(a, b, set(out), tuple(out)).node
    assert suits_blas(node.pattern) == blas
    check(graph, [node], [node], np.random.default_rng(1), 2, "complex128")


def test_a_long_product_keeps_its_size_and_its_gradient_in_single_precision():
    graph = Graph()
    factors = [Tensor(graph.variable((), per_row=k % 2 == 0, real=False, needs_gradient=True), ()) for k in range(400)]
    node = contracted(graph, Network(factors), "complex64")
    compiled = CompiledGraph(graph, [node], Resources("complex64", threads=1, memory=1 << 30), gradient=True)

    # 200 factors are 0.3, and the other 200 are the row's number.
    row_numbers = np.array([0.3, 0.6, 0, 9, 1])
    shared = np.tile([0.3, 0], 200)
    rows = ArrayRows(np.outer(row_numbers, np.tile([1, 0], 200)))
    values = compiled(shared, rows, FlopMeter(), lambda chosen, values: np.ones_like(values)).outputs
    expected = (0.3 * row_numbers) ** 200
    np.testing.assert_allclose(values[:, 0], expected, rtol=1e-4)
    np.testing.assert_allclose(rows.gradient[:2, 0], expected[:2] / row_numbers[:2], rtol=1e-4)


def test_a_mirrored_product_is_computed_once():
    graph = Graph()
    a = graph.variable((2, 2), per_row=False, real=False)
    b = graph.variable((2, 2), per_row=False, real=False)
    ket = graph.product(Tensor(a, (0, 1)), Tensor(b, (1, 2)), {0, 2})
    bra = graph.product(Tensor(graph.conjugate(a), (5, 6)), Tensor(graph.conjugate(b), (6, 7)), {5, 7})
    assert bra.node is graph.conjugate(ket.node)


def test_one_contraction_serves_several_threads_at_once():
    rng = np.random.default_rng(5)
    graph = Graph()
    node = contracted(graph, random_network(rng, graph), "complex128")
    compiled = CompiledGraph(graph, [node], Resources("complex128", threads=2, memory=1 << 30), gradient=False)
    feeds = [(rng.normal(size=graph.shared_feed_size), rng.normal(size=(40, graph.row_feed_size))) for _ in range(24)]

    def run(feed):
        shared, table = feed
        return compiled(shared, ArrayRows(table), FlopMeter()).outputs

    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(run, feeds))
    for result, feed in zip(results, feeds, strict=True):
        np.testing.assert_allclose(result, outputs([node], *feed), atol=1e-9)
