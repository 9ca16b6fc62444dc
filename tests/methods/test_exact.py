import numpy as np
import pytest
from scipy.stats import chisquare

import qknit
from qknit.simulation import sampling
from qknit.simulation.whole_state import WholeState
from tests import oracle
from tests.places import EXAMPLES


@pytest.mark.parametrize("seed", range(120))
def test_exact_and_knit_equal_a_state_vector(seed, monkeypatch):
    if seed % 2:  # small circuits would nearly all share one state vector
        monkeypatch.setattr(WholeState, "work_to_beat", lambda *_: np.inf)
    case, rng = oracle.random_case(seed), np.random.default_rng(seed)
    t, rows = rng.uniform(-2, 2, 3), rng.uniform(-2, 2, (rng.choice([1, 3, 11, 19]), 3))
    index, qubits = int(rng.integers(2**case.qubits)), rng.choice(case.qubits, 2, replace=False).tolist()
    bits = format(index, f"0{case.qubits}b")
    states = [case.state(t, x) for x in rows]
    for method in ("exact", "knit"):
        result = qknit.run(
            qknit.parse(case.text),
            observe=["a", "b"],
            amplitude=bits,
            marginal=qubits,
            params={"t": t},
            inputs=rows,
            method=method,
        )
        for name, terms in case.observables.items():
            np.testing.assert_allclose(
                result.values[name], [oracle.expectation(state, terms) for state in states], atol=1e-10
            )
        np.testing.assert_allclose(result.amplitudes[bits], [state[index] for state in states], atol=1e-10)
        chances = np.transpose(list(result.probabilities.values()))
        np.testing.assert_allclose(chances, [oracle.marginal(state, qubits) for state in states], atol=1e-10)


@pytest.mark.parametrize("seed", range(200, 230))
def test_the_pullback_matches_finite_differences_of_a_state_vector(seed):
    case, rng = oracle.random_case(seed, most_qubits=5, most_gates=16), np.random.default_rng(seed)
    t, rows, cotangent = rng.uniform(-2, 2, 3), rng.uniform(-2, 2, (5, 3)), rng.normal(size=(5, 2))
    gradient = qknit.compile(qknit.parse(case.text), method=("exact", "knit")[seed % 2]).vjp({"t": t}, rows)[1](
        cotangent
    )
    by_t = oracle.central_differences(
        lambda t: sum(case.values(t, x) @ c for x, c in zip(rows, cotangent, strict=True)), t
    )
    np.testing.assert_allclose(gradient["t"], by_t, atol=1e-7)
    np.testing.assert_allclose(
        gradient["x"][4], oracle.central_differences(lambda x: case.values(t, x) @ cotangent[4], rows[4]), atol=1e-7
    )


@pytest.mark.parametrize("name", [*oracle.TWO, *oracle.THREE])
def test_every_gate_can_be_cut_at_symbolic_angles(name):
    angles = f"({', '.join(f't[{k}]' for k in range(oracle.angle_count(name)))})"
    operands = "q[2], q[1], q[0]" if name in oracle.THREE else "q[2], q[1]"
    text = f"""qubits q[4]; param t[4] ~ normal(0, 2); haar(1) q[0..2]; haar(2) q[2..4]
    {name}{angles} {operands}; haar(3) q[0..2]"""
    program = qknit.parse(text)
    whole, cut = (
        qknit.run(program, observe="XYZX", **options).values for options in ({}, {"method": "knit", "blocks": 2})
    )
    assert cut == pytest.approx(whole, abs=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_sliced_equals_unsliced(seed):
    rng = np.random.default_rng(seed)
    pairs = [rng.choice(14, 2, replace=False) for _ in range(34)]
    gates = "\n".join(f"haar({k}) q[{a}], q[{b}]; rx(t * x) q[{a}]" for k, (a, b) in enumerate(pairs))
    program = qknit.parse(
        f"qubits q[14]; param t = 0.7; input x\n{gates}\nblocks of 7\nobserve z = Z(q[0]) + X(q[1..4])"
    )
    rows, options = rng.normal(size=(3, 1)), {"method": ("exact", "knit")[seed % 2], "threads": 2}
    memory = qknit.cost(program, inputs=rows[:1], **options).memory_bytes // 5
    report = qknit.cost(program, inputs=rows, memory=memory, **options)
    assert report.slices > 1
    assert report.memory_bytes <= memory
    (whole, back), (sliced, sliced_back) = (
        qknit.compile(program, memory=limit, **options).vjp(None, rows) for limit in (None, memory * 3)
    )
    np.testing.assert_allclose(
        qknit.run(program, inputs=rows, memory=memory, **options).values["z"], whole[:, 0], atol=1e-12
    )
    np.testing.assert_allclose(sliced, whole, atol=1e-12)
    for name, gradient in back(rows).items():
        np.testing.assert_allclose(sliced_back(rows)[name], gradient, atol=1e-12)


def test_a_wide_ring_does_not_underflow_in_single_precision():
    program = qknit.load(EXAMPLES / "ring.qk", {"n": 400, "depth": 2})
    single, double = (
        qknit.run(program, rows=5, dtype=dtype, method="knit").values["parity"] for dtype in ("complex64", "complex128")
    )
    assert 0 < np.abs(double).max() < 1e-45
    np.testing.assert_allclose(single, double, rtol=2e-2)


@pytest.mark.parametrize("staged", [False, True])
def test_samples_follow_the_state(staged, monkeypatch):
    if staged:
        monkeypatch.setattr(sampling, "_STAGE_QUBITS", 2)
        monkeypatch.setattr(sampling, "ALWAYS_AT_ONCE", 0)
        monkeypatch.setattr(sampling, "_NEVER_AT_ONCE", 0)
    program = qknit.parse("qubits q[5]; input x; haar(1) q; rx(x) q; blocks of 3")
    circuit = oracle.QuantumCircuit(5)
    oracle.append(circuit, "haar", [1], list(range(5)))
    circuit.rx(0.4, range(5))
    counts = qknit.run(program, sample=100_000, inputs=[0.4], seed=3).counts
    observed = [counts.get(format(k, "05b"), 0) for k in range(32)]
    assert chisquare(observed, 100_000 * np.abs(oracle.state_of(circuit)) ** 2).pvalue > 0.001
    assert counts == qknit.run(program, sample=100_000, inputs=[0.4], seed=3).counts


def test_samples_of_a_wide_circuit():
    program = qknit.parse("qubits a[30]; qubits b[150]; h a[0]; cx a[0..29], a[1..30]; h b")
    counts = qknit.run(program, sample=200, dtype="complex64").counts
    assert {bits[:30] for bits in counts} == {"0" * 30, "1" * 30}
    assert len(counts) == 200
    assert np.mean([bits[-100:].count("1") for bits in counts]) == pytest.approx(50, abs=1.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": "ZZZ"}, "3 letters, but the program has 2 qubits"),
        ({"observe": "Z0 X2"}, "qubit 2, but the qubits are 0 to 1"),
        ({"observe": "Z0 X0"}, "two factors on qubit 0"),
        ({"observe": "xxx_"}, "Did you mean 'xx'"),
        ({"observe": "Z(r)"}, "unknown register 'r'"),
        ({"amplitude": "0"}, "1 bit, but the program has 2 qubits"),
        ({"amplitude": "0x"}, "string of 0 and 1"),
        ({"marginal": "0,0"}, "qubit 0 twice"),
        ({"marginal": [-1]}, "from 0 to 1"),
        ({"sample": 0}, "whole number from 1"),
        ({"method": "nit"}, "Did you mean 'knit'"),
        ({"dtype": float}, "complex64 or complex128"),
        ({"memory": "lots"}, "a size such as"),
        ({"blocks": 0}, "whole number from 1"),
        ({"observable": "ZZ"}, "Did you mean 'observe'"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(qknit.InputError, match=message):
        qknit.run(qknit.load(EXAMPLES / "bell.qk"), **options)
