"""The state-vector routines, against Qiskit's `Statevector` and finite differences."""

import pickle
from math import inf

import numpy as np
import pytest

import qknit
from qknit.engine.graph.nodes import Kind
from qknit.simulation import limits, whole_state
from qknit.simulation.whole_state import WholeState
from qknit.statevector import gate_run, passes, readout
from tests import oracle


def routines_of(plan):
    executors = plan._method.evaluator.planned.compiled.executors
    return [node.routine for each in executors for node in each.tape.nodes if node.kind is Kind.ROUTINE]


@pytest.fixture(params=["one tile", "many tiles"])
def only_routines(request, monkeypatch):
    """Makes the routines the cheapest way for any circuit; and perhaps tiles so small that a few qubits need many."""
    work_by_routines = WholeState._work_by_routines
    monkeypatch.setattr(WholeState, "_work_by_routines", lambda *given: 0 if work_by_routines(*given) < inf else inf)
    if request.param == "many tiles":
        monkeypatch.setattr(passes, "_TILE_BYTES", 256)
        monkeypatch.setattr(gate_run, "_MOST_MULTIPLY_ADDS_PER_JOB", 1)
        monkeypatch.setattr(passes, "_ALWAYS_INSIDE", 0b111)
        monkeypatch.setattr(readout, "_BLOCK_FLOATS", 16)
        monkeypatch.setattr(readout, "_FLOATS_PER_JOB", 1)
        monkeypatch.setattr(whole_state, "_AMPLITUDES_WORTH_MERGING", 1)


def random_strings(generator, qubits, count):
    return ["".join(generator.choice(list("IXYZ"), qubits)) for _ in range(count)]


def value_of(state, string):
    return oracle.expectation(state, [(1, dict(enumerate(string)))])


@pytest.mark.usefixtures("only_routines")
@pytest.mark.parametrize(("dtype", "tolerance"), [("complex128", 1e-12), ("complex64", 2e-5)])
def test_values_amplitudes_and_marginals_of_random_circuits(dtype, tolerance):
    for seed in range(25):
        case = oracle.random_case(seed, most_qubits=9, most_gates=60)
        generator = np.random.default_rng(seed)
        t = generator.uniform(-2, 2, 3)
        rows = generator.uniform(-2, 2, (2, 3))
        strings = list(dict.fromkeys(random_strings(generator, case.qubits, 6)))
        outcomes = sorted(set(generator.integers(2**case.qubits, size=3)))
        bit_strings = [format(outcome, f"0{case.qubits}b") for outcome in outcomes]

        options = {"observe": ["a", *strings, "b"], "amplitude": bit_strings, "marginal": [2, 0], "dtype": dtype}
        plan = qknit.compile(qknit.parse(case.text), **options)
        assert routines_of(plan)
        result = plan.run({"t": t}, rows)
        for row, x in enumerate(rows):
            state = case.state(t, x)
            a, b = case.values(t, x)
            expected = [a, *(value_of(state, string) for string in strings), b]
            expected += [*state[outcomes], *oracle.marginal(state, [2, 0])]
            found = [*result.values.values(), *result.amplitudes.values(), *result.probabilities.values()]
            assert np.allclose([each[row] for each in found], expected, rtol=0, atol=tolerance), seed


@pytest.mark.usefixtures("only_routines")
@pytest.mark.parametrize("seed", range(12))
def test_gradients_match_finite_differences(seed):
    case = oracle.random_case(seed, most_qubits=8, most_gates=50)
    generator = np.random.default_rng(seed)
    strings = list(dict.fromkeys(random_strings(generator, case.qubits, 5)))
    # Without inputs the routines are in the tape's shared stages, and with them in its row stages.
    has_inputs = seed % 2 == 0
    text = case.text if has_inputs else case.text.replace("input x[3]", "param x[3]")
    plan = qknit.compile(qknit.parse(text), observe=["a", *strings])
    weights = generator.normal(size=1 + len(strings))
    point = generator.uniform(-2, 2, 6)

    def weighted_sum(point):
        state = case.state(point[:3], point[3:])
        values = [oracle.expectation(state, case.observables["a"]), *(value_of(state, each) for each in strings)]
        return weights @ values

    if has_inputs:
        gradient = plan.pull_back({"t": point[:3]}, point[3:], weights)
    else:
        gradient = plan.pull_back({"t": point[:3], "x": point[3:]}, None, weights)
    expected = oracle.central_differences(weighted_sum, point)
    assert np.allclose([*gradient["t"], *gradient["x"]], expected, atol=1e-7)


@pytest.mark.usefixtures("only_routines")
@pytest.mark.parametrize("width", [2, 3, 4, 5])
def test_dense_gates_on_any_of_the_qubits(width):
    generator = np.random.default_rng(width)
    gates = [(seed, generator.permutation(8)[:width].tolist()) for seed in range(25)]
    text = "qubits q[8]\n" + "\n".join(f"haar({seed}) " + ", ".join(f"q[{k}]" for k in on) for seed, on in gates)
    circuit = oracle.QuantumCircuit(8)
    for seed, qubits in gates:
        oracle.append(circuit, "haar", [seed], qubits)
    every_outcome = [format(outcome, "08b") for outcome in range(256)]
    for dtype in ("complex128", "complex64"):
        amplitudes = qknit.run(qknit.parse(text), amplitude=every_outcome, dtype=dtype).amplitudes
        assert np.allclose(list(amplitudes.values()), oracle.state_of(circuit), rtol=0, atol=1e-6)


DEEP = """
qubits q[n]
param t[layers, n] ~ uniform(0, 3)
for l in 0..layers { ry(t[l]) q; cx q[0..n - 1], q[1..n]; rzz(t[l, 0]) q[0], q[n - 1] }
observe parity = Z(q)
observe energy = sum(i in 0..n - 1, X(q[i]) * X(q[i + 1]))
"""


def deep(n, layers):
    return qknit.parse(f"const n = {n}; const layers = {layers}" + DEEP)


def test_the_planner_takes_a_state_vector_for_a_deep_circuit_and_light_cones_for_a_shallow_one():
    assert routines_of(qknit.compile(deep(12, 30)))
    assert not routines_of(qknit.compile(deep(26, 1)))


def test_the_memory_of_a_gradient_grows_only_by_the_gates_own_tables():
    shallow, deeper = (qknit.compile(deep(16, layers))._reverse.planned.work(1).memory_bytes for layers in (20, 80))
    state_bytes = 16 * 2**16
    assert shallow < 4 * state_bytes
    assert deeper - shallow < state_bytes / 1000 * (deep(16, 80).gates - deep(16, 20).gates)


def test_threads_change_no_digit_and_the_multiply_adds_are_as_foretold():
    program = deep(17, 12)
    gradients = []
    for threads in (1, 2):
        plan = qknit.compile(program, threads=threads)
        gradients.append(plan.pull_back(None, None, 1.0)["t"])
        assert plan._reverse.planned.flops == plan._reverse.planned.work(1).flops
    assert routines_of(plan)
    assert np.array_equal(*gradients)


def test_a_plan_with_routines_can_be_pickled_and_stored(tmp_path):
    plan = qknit.compile(deep(13, 30))
    plan.save(tmp_path / "deep.qkz")
    assert routines_of(plan)
    assert np.array_equal(pickle.loads(pickle.dumps(plan))(), plan())
    assert np.array_equal(qknit.compile(qknit.load(tmp_path / "deep.qkz"))(), plan())


@pytest.mark.usefixtures("only_routines")
def test_jax_differentiates_a_plan_that_has_routines():
    jax = pytest.importorskip("jax")
    plan = qknit.compile(deep(4, 2))
    assert routines_of(plan)
    t = np.random.default_rng(0).uniform(0, 3, (2, 4))
    gradient = jax.grad(lambda angles: plan({"t": angles}).sum())(jax.numpy.asarray(t))
    assert np.allclose(gradient, plan.pull_back({"t": t}, None, 1.0)["t"], atol=1e-4)


def test_the_cost_report_names_the_routines():
    report = qknit.cost(deep(12, 30))
    assert report.steps[0]["routine"] == "gates on a state vector"
    assert report.steps[0]["qubits"] == list(range(12))
    assert "gates on a state vector of 2^12" in report.to_text(steps=True)


def test_an_angle_that_is_not_finite_is_blamed_on_its_line():
    text = "qubits q[6]\nparam t = 0\nfor l in 0..40 { ry(t + l) q; cx q[0..5], q[1..6] }\nrx(1 / t) q[3]\n"
    with pytest.raises(qknit.InputError, match=":4: an angle is not a finite number"):
        qknit.run(qknit.parse(text), observe="ZZZZZZ")


@pytest.mark.usefixtures("only_routines")
def test_the_cost_counts_the_gates_matrices_which_are_held_once():
    program = qknit.parse("qubits q[10]; for l in 0..200 { haar(l) q[l % 5..l % 5 + 5] }")
    of_matrices = 200 * 4**5 * 16
    assert of_matrices < qknit.cost(program, observe="Z0 Z4 Z8").memory_bytes < 1.2 * of_matrices


@pytest.mark.slow
def test_a_state_vector_may_fill_the_memory_and_a_refusal_names_what_it_needs(monkeypatch):
    program = deep(18, 12)
    state_bytes = 16 * 2**18
    assert routines_of(qknit.compile(program, memory=int(1.6 * state_bytes), threads=1))
    monkeypatch.setattr(limits, "HOUR", 1e-9)
    with pytest.raises(qknit.LimitError, match=r'Try: memory="[5-7]MB", with which a row takes'):
        qknit.run(program, memory=state_bytes, threads=1, search_time=0.05)
