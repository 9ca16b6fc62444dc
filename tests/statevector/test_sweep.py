"""Samples by a sweep, against the distribution of Qiskit's `Statevector` and against closed forms."""

import numpy as np
import pytest
from scipy.stats import chisquare

import qknit
from qknit.simulation import sampler_choice, sweep
from qknit.simulation.sweep import SweepSampler
from qknit.statevector import passes, transfer, walk
from tests import oracle


@pytest.fixture(params=["in one array", "in many parts", "by matrices"])
def always_sweep(request, monkeypatch):
    monkeypatch.setattr(sampler_choice, "ALWAYS_AT_ONCE", 0)
    monkeypatch.setattr(sampler_choice, "_LEAST_SECONDS_TO_PLAN", np.inf)
    if request.param == "in many parts":
        monkeypatch.setattr(passes, "_TILE_BYTES", 256)
        monkeypatch.setattr(passes, "_ALWAYS_INSIDE", 0b111)
        monkeypatch.setattr(sweep, "_AMPLITUDES_AT_ONCE", 64)
    if request.param == "by matrices":
        monkeypatch.setattr(walk, "matrices_pay", lambda prefixes, shots: True)


def assert_drawn_from(counts, probabilities):
    """Pearson's test, with the rare outcomes taken together."""
    observed = np.zeros(len(probabilities))
    observed[[int(bits, 2) for bits in counts]] = list(counts.values())
    expected = probabilities * observed.sum()
    assert not observed[probabilities < 1e-14].any()
    common = expected > 5
    rare = [observed[~common].sum() + 5], [expected[~common].sum() + 5]
    assert chisquare([*observed[common], *rare[0]], [*expected[common], *rare[1]]).pvalue > 1e-4


@pytest.mark.usefixtures("always_sweep")
@pytest.mark.parametrize("dtype", ["complex128", "complex64"])
def test_random_circuits_on_two_rows(dtype):
    for seed in range(12):
        case = oracle.random_case(seed, most_qubits=9, most_gates=50)
        t, *rows = np.random.default_rng(seed).uniform(-2, 2, (3, 3))
        plan = qknit.compile(qknit.parse(case.text), sample=20_000, dtype=dtype)
        assert isinstance(plan._method._sampler, SweepSampler)
        counts = plan.run({"t": t}, np.array(rows)).counts
        for row, x in enumerate(rows):
            assert_drawn_from({bits: times[row] for bits, times in counts.items()}, abs(case.state(t, x)) ** 2)


@pytest.mark.usefixtures("always_sweep")
def test_qubits_that_are_not_asked_for_are_traced_out():
    case = oracle.random_case(3, most_qubits=9, most_gates=60, names=["ry", "cx", "rzz", "u", "swap"])
    t, x = np.random.default_rng(0).uniform(-2, 2, (2, 3))
    program = qknit.parse(case.text + "\nbits c[2]; measure q[2] -> c[0]; measure q[0] -> c[1]")
    counts = qknit.run(program, sample=50_000, measured=True, params={"t": t}, inputs=x).counts
    assert_drawn_from(counts, oracle.marginal(case.state(t, x), [2, 0]))


def signs_of(counts):
    return 1 - 2 * np.array([list(map(int, bits)) for bits in counts]).repeat(list(counts.values()), axis=0)


def test_qaoa_on_a_cubic_graph_of_60_nodes_has_the_closed_forms_cut():
    """On an edge in no triangle, ⟨ZZ⟩ = sin 2β · sin γ · cos² γ, for rzz(γ) and rx(β) (Wang et al., 2018)."""
    edges = [(node, (node + 1) % 60) for node in range(60)] + [(node, (node + 17) % 60) for node in range(0, 60, 2)]
    first, second = np.transpose(edges)
    program = qknit.Builder(60).h(range(60)).rzz(0.6, first, second).rx(0.8, range(60)).build()
    signs = signs_of(qknit.run(program, sample=600).counts)
    by_shot = (signs[:, first] * signs[:, second]).mean(axis=1)
    expected = np.sin(1.6) * np.sin(0.6) * np.cos(0.6) ** 2
    assert abs(by_shot.mean() - expected) < 4 * by_shot.std() / np.sqrt(600) < 0.02


def test_a_brickwork_on_100_qubits_has_the_exact_correlations_on_any_threads():
    text = "qubits q[100]; for l in 0..4 { for i in l % 2..99 by 2 { haar(100 * l + i) q[i], q[i + 1] } }"
    program = qknit.parse(text)
    counts = qknit.run(program, sample=10_000, threads=2).counts
    assert counts == qknit.run(program, sample=10_000, threads=1).counts
    signs = signs_of(counts)
    exact = qknit.run(program, observe=[f"Z{qubit} Z{qubit + 1}" for qubit in range(0, 99, 3)]).values
    assert np.abs((signs[:, :-1] * signs[:, 1:]).mean(axis=0)[::3] - list(exact.values())).max() < 0.04


def test_shots_that_agree_share_their_work():
    program = qknit.parse("qubits q[300]; h q[0]; cx q[0..299], q[1..300]")
    counts = qknit.run(program, sample=10**6).counts
    assert set(counts) == {"0" * 300, "1" * 300}
    assert counts["0" * 300] == pytest.approx(500_000, abs=2500)


def test_shots_that_have_parted_go_through_matrices_and_those_of_a_ghz_state_do_not(monkeypatch):
    shots = []
    outcomes = transfer.TransferMatrices.outcomes

    def counted(matrices, states, *others):
        shots.append(len(states))
        return outcomes(matrices, states, *others)

    monkeypatch.setattr(transfer.TransferMatrices, "outcomes", counted)
    assert len(qknit.run(qknit.parse("qubits q[60]; h q[0]; cx q[0..59], q[1..60]"), sample=5000).counts) == 2
    assert shots == []
    # Each bit is the one before, flipped with the probability sin²(θ / 2).
    chain = qknit.parse("qubits q[60]; ry(1.2) q; cx q[0..59], q[1..60]")
    signs = signs_of(qknit.run(chain, sample=5000).counts)
    assert sum(shots) == 5000
    assert (signs[:, 1:] * signs[:, :-1]).mean(axis=0) == pytest.approx(np.cos(1.2), abs=4 / np.sqrt(5000))
