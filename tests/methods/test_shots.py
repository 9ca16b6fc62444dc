from dataclasses import replace

import numpy as np
import pytest

import qknit
from qknit.api.tasks import bindings_of, make_task
from qknit.circuit.instructions import Measure
from qknit.methods.table import method_named
from tests import oracle
from tests.methods.devices import Probabilities
from tests.places import EXAMPLES

both_methods = pytest.mark.parametrize("method", ["quasi", "hadamard"])
MANY = 10**12


def assert_exact(program, method, **options):
    expected = qknit.run(program, **options)
    found = qknit.run(program, method=method, shots=MANY, device=Probabilities(), **options)
    for section in ("values", "probabilities"):
        for key, value in getattr(expected, section).items():
            np.testing.assert_allclose(getattr(found, section)[key], value, atol=1e-10)


@both_methods
@pytest.mark.parametrize("name", [*oracle.TWO, *oracle.THREE, "haar", "mcx", "mcz"])
def test_every_gate_across_a_cut_gives_the_uncut_value(name, method):
    angles = "(9)" if name == "haar" else f"({', '.join(f't[{k}] * x' for k in range(oracle.angle_count(name)))})"
    operands = "q[2], q[1], q[0]" if name in oracle.THREE else "q[3], q[0..3]" if name[0] == "m" else "q[2], q[1]"
    text = f"""qubits q[4]; param t[4] ~ normal(0, 2); input x; haar(1) q[0..2]; haar(2) q[2..4]
    {name}{angles} {operands}; haar(3) q[0..2]; haar(4) q[2..4]"""
    blocks = "\nblock a = q[0..3]" if name[0] == "m" else "\nblocks of 2"
    assert_exact(qknit.parse(text + blocks), method, observe=["XYZX", "Y1"], inputs=[[1.0], [0.3]])


@both_methods
@pytest.mark.parametrize("seed", range(30))
def test_random_cuts_give_the_uncut_values_and_marginals(seed, method):
    names = [*oracle.ONE, "ry", "h", "rx", "cx", "cz", "rzz", "cry", "cp"]
    case = oracle.random_case(seed, most_qubits=5, most_gates=11, cuts=0.15, names=names)
    assert_exact(qknit.parse(case.text), method, observe=["a", "b"], marginal=[2, 0], rows=2, seed=seed)


@both_methods
def test_two_cuts_on_one_qubit_and_a_cut_inside_a_fragment(method):
    assert_exact(qknit.load(EXAMPLES / "mixed_cuts.qk"), method)
    text = """qubits q[3]; haar(1) q[0..2]; ry(1) q[2]; blocks of 2
    cz q[1], q[2]; h q[1]; cut q[1]; rxx(0.4) q[2], q[1]; h q"""
    assert_exact(qknit.parse(text), method, observe=["XYZ", "ZIX"])


def circuits_sent(text, observe, method="quasi"):
    device = Probabilities()
    qknit.run(qknit.parse(text), observe=observe, method=method, shots=MANY, device=device)
    for batch in device.batches:
        assert len(np.unique(batch.rows, axis=0)) == len(batch.rows)
        assert all(
            any(isinstance(op, Measure) for op in batch.instructions_of(k)) for k in range(min(30, len(batch.rows)))
        )
    return [len(batch.rows) for batch in device.batches]


def test_circuit_counts():
    gate, wire = "qubits q[2]; h q; cut cz q[0], q[1]", "qubits q[2]; h q[0]; cut q[0]; cx q[0], q[1]"
    assert circuits_sent(gate, "XX") == [5, 5]
    assert circuits_sent(gate, ["XX", "XI", "IX"]) == [5, 5]
    assert circuits_sent(gate, ["XX", "XY"]) == [5, 10]
    assert circuits_sent(gate, "XI") == [5, 1]  # the other side matters only where the cut itself measures
    assert circuits_sent(gate, "ZI") == [1]  # the gate commutes with Z, so it is outside the light cone
    assert circuits_sent(gate, "II") == []
    assert circuits_sent(wire, "ZX") == [3, 6]
    assert circuits_sent((EXAMPLES / "cutreg.qk").read_text(), "parity") == [25, 625, 25]


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize(
    ("name", "observe", "shots"),
    [("bell", ["xx", "yy"], 2000), ("mixed_cuts", ["energy", "y"], 40_000), ("cutreg", "parity", 60_000)],
)
def test_estimates_are_unbiased_and_their_errors_honest(name, observe, shots, method):
    program = qknit.load(EXAMPLES / f"{name}.qk")
    check_coverage(program, observe, method=method, shots=shots)


def check_coverage(program, observe, seeds=200, **options):
    """One plan serves all seeds, so that nothing is planned twice."""
    task = make_task(program, {"observe": observe, "method": "quasi", **options})
    method = method_named(task.method).plan(task)
    bindings = bindings_of(program, {})
    results = []
    for seed in range(seeds):
        method.task = replace(task, seed=seed)
        results.append(method.run(bindings))
    for key, truth in qknit.run(program, observe=observe).values.items():
        values, errors = np.array([(result.values[key], result.errors[key]) for result in results]).T
        assert abs(values.mean() - truth) < 3.5 * values.std() / np.sqrt(seeds)
        assert np.mean(np.abs(values - truth) <= 2 * errors) >= 0.9
        assert 0.5 < errors.mean() / values.std() < 2
    return results


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize(("angle", "layers"), [(0.05, 12), (0.4, 5)])
def test_settings_are_drawn_without_bias_when_they_outnumber_the_shots(angle, layers, method):
    text = f"qubits q[4]; ry(0.5) q; for l in 0..{layers} {{ rzz({angle}) q[0..3], q[1..4]; rx(0.3) q }}; blocks of 2"
    results = check_coverage(qknit.parse(text), ["Z1 Z2", "X0"], seeds=100, method=method, shots=900)
    assert all(result.shots == 900 >= result.circuits for result in results)


def test_a_pilot_adds_no_bias_and_lowers_the_error():
    program = qknit.load(EXAMPLES / "mixed_cuts.qk")
    piloted = check_coverage(program, "y", seeds=60, shots=60_000, pilot=True)
    assert piloted[0].shots == 60_000
    assert (
        np.mean([result.errors["y"] for result in piloted]) < qknit.run(program, observe="y", shots=60_000).errors["y"]
    )


@pytest.mark.parametrize("method", ["quasi", "hadamard", "shadows"])
def test_epsilon_chooses_the_shots(method):
    program = qknit.load(EXAMPLES / "cascade.qk")
    result = qknit.run(program, method=method, epsilon=0.02, observe=["early", "late"])
    assert 0.005 < max(result.errors.values()) <= 0.022
    assert result.values == pytest.approx(qknit.run(program, observe=["early", "late"]).values, abs=0.07)


@pytest.mark.parametrize("options", [{}, {"shots": 400_000}, {"shots": 40_000, "method": "shadows"}], ids=str)
def test_the_likeliest_outcomes_of_a_wide_circuit(options):
    text = "qubits q[36]; ry(2 * arccos(sqrt(0.7))) q[0]; cx q[0..17], q[1..18]; cut q[17]; cx q[17..35], q[18..36]"
    if options.get("method"):
        text = text.replace("36", "6").replace("35", "5").replace("17", "2").replace("18", "3")
    program = qknit.parse(text)
    result = qknit.run(program, top=2, **options)
    assert list(result.probabilities) == ["0" * program.qubits, "1" * program.qubits]
    assert list(result.probabilities.values()) == pytest.approx([0.7, 0.3], abs=0.08 if options else 1e-12)
    assert result.probability_errors.keys() == (result.probabilities.keys() if options else set())


def test_a_reduced_model_by_hadamard_tests_keeps_the_papers_bound():
    program, terms, each = qknit.load(EXAMPLES / "ring.qk", {"n": 6, "depth": 2}), 3, 200
    model, rows = qknit.Model(program, terms, blocks=2, dtype="complex128"), np.full((200, 6), 0.3)
    exact = model.outputs(rows[:1])[0, 0]
    assert model.measure(rows[:1], MANY, device=Probabilities())[0][0, 0] == pytest.approx(exact, abs=1e-10)
    values, errors = model.measure(rows, each * terms * 3)
    unit = values * terms  # λ is 1 / L here, and the bound is for |λ| up to 1
    assert unit.var() < 4 * 3**2 * terms / each
    assert abs(values.mean() - exact) < 3.5 * values.std() / np.sqrt(200)
    assert 0.7 < errors.mean() / values.std() < 1.4


@pytest.mark.parametrize(("terms", "gradient"), [(None, None), (2, "spsa")])
def test_training_on_sampled_values(terms, gradient):
    program = qknit.parse(
        "qubits q[2]; input x[2]; param t[2] = 1; ry(x + t) q; rzz(0.3) q[0], q[1]; blocks of 1; observe o = X(q)"
    )
    X = np.random.default_rng(0).uniform(-1, 1, (64, 2))
    y = np.sin(X[:, 0] + 0.2) * np.sin(X[:, 1] + 1.4)
    model = qknit.Model(program, terms).fit(
        X, y, shots=2000, gradient=gradient, epochs=25, learning_rate=0.05, validation=0, batch_size=16
    )
    assert np.mean((model.predict(X) - y) ** 2) < 0.1 * y.var() < model.history[0]["loss"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 100, "method": "knit"}, "takes no shots"),
        ({"shots": 100, "epsilon": 0.1}, "not both"),
        ({"shots": 3}, "too few"),
        ({"epsilon": 1e-9}, "over the limit"),
        ({"epsilon": 0}, "above 0"),
        ({"shots": 100, "amplitude": "00"}, 'method="knit"'),
        ({"shots": 100, "device": object()}, "Wrap a Qiskit sampler"),
        ({"shots": 100, "estimator": "median"}, "belong to method shadows"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(qknit.QknitError, match=message):
        qknit.run(qknit.load(EXAMPLES / "bell.qk"), **options)
