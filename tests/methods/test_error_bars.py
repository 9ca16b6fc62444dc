"""Error bars, runs that aim for an error, and the forecast. `benchmarks/error_bars.py` runs the whole family."""

import tracemalloc

import numpy as np
import pytest
import scipy.stats

import qknit
from qknit.api.tasks import bindings_of, make_task
from qknit.methods import rehearsal_budget
from qknit.methods.shots.allocation import allocate
from qknit.methods.shots.method import QuasiMethod
from tests.methods.devices import Noisy, Recording
from tests.methods.family import FAMILY, error_of_plain_sampling, for_depth, sample

METHODS = ("quasi", "hadamard", "shadows")
NEARLY_CERTAIN = qknit.parse(FAMILY["nearly certain"])
every_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture(params=["rehearsal", "pilots"])
def trials(request, monkeypatch):
    if request.param == "pilots":
        monkeypatch.setattr(rehearsal_budget, "_PLANNING_SECONDS", 0)
    return request.param


@pytest.mark.parametrize("number", range(len(FAMILY)), ids=list(FAMILY))
def test_few_shots_give_no_bias_and_errors_that_cover_the_truth(number):
    """The cases take the methods and the shots in turn."""
    name, text = list(FAMILY.items())[number]
    program, method, shots = qknit.parse(text), METHODS[number % 3], (50, 400)[number // 3 % 2]
    if method == "shadows" and (name.startswith("depth") or "four" in name):
        method = "quasi"  # these have too many cut wires to be quick
    runs = sample(program, method, seeds=30, shots=shots)
    assert abs(runs.bias) < 3.5
    assert runs.coverage >= 0.85
    assert runs.errors.min() > 0
    if method != "shadows":
        assert runs.rms < 1.3 * error_of_plain_sampling(program, shots)


@pytest.mark.parametrize("options", [{"shots": 100}, {"epsilon": 0.01}], ids=str)
def test_a_lucky_sample_neither_ends_a_run_nor_looks_certain(options, trials):
    runs = sample(NEARLY_CERTAIN, "quasi", seeds=60, **options)
    assert abs(runs.bias) < 3
    assert runs.coverage >= 0.9
    assert runs.errors.min() > 0
    if "epsilon" in options:
        assert max(runs.rms, runs.errors.max()) <= 0.012


@every_method
def test_only_the_identity_has_no_error(method):
    result = qknit.run(qknit.parse("qubits q[2]; x q[0]"), observe=["II", "ZI"], method=method, shots=600)
    assert result.values == {"II": 1, "ZI": -1}
    assert result.errors["II"] == 0 < result.errors["ZI"] < 0.02


def test_a_long_product_of_noisy_factors_is_covered():
    assert sample(qknit.parse(FAMILY["ten apart"]), "quasi", seeds=100, shots=100).coverage >= 0.9


def test_equal_rows_each_take_what_one_needs(trials):
    program = qknit.parse("qubits q[2]; input x; ry(x) q; cut rxx(0.1) q[0], q[1]; observe o = Z(q)")
    result = qknit.run(program, inputs=np.full((200, 1), 0.3), epsilon=0.01)
    plain = qknit.run(program, inputs=np.full((200, 1), 0.3), shots=result.shots // 400)
    assert result.errors["o"].max() <= 0.012
    assert result.values["o"].std() < 0.012
    assert plain.values["o"].std() > 0.01  # so half of the shots would not have done


def test_each_row_gets_the_shots_that_it_needs(trials):
    program, device = qknit.parse("qubits q[1]; input x; ry(x) q; observe o = Z(q)"), Recording()
    qknit.run(program, inputs=[[0.3], [np.pi / 2]], epsilon=0.004, device=device)
    (main_round,) = max(device.rounds, key=lambda batches: batches[0].shots.sum())
    assert main_round.shots == pytest.approx(np.sin([0.3, np.pi / 2]) ** 2 / 0.004**2, rel=0.3)


@every_method
def test_a_device_that_is_noisier_than_the_rehearsal_is_topped_up(method):
    result = qknit.run(qknit.parse("qubits q[1]; x q"), observe="Z0", method=method, epsilon=0.01, device=Noisy(0.1))
    assert result.errors["Z0"] <= 0.012
    assert abs(result.values["Z0"] + 0.8) < 0.03
    needed = (3 if method == "shadows" else 1) * (1 - 0.8**2) / 0.01**2
    assert result.shots < 2 * needed


@pytest.mark.parametrize("method", ["quasi", "shadows"])
def test_the_likeliest_outcomes_of_a_flat_distribution_are_not_too_high(method):
    program = qknit.parse("qubits q[4]; h q; cut q[1]; cz q[1], q[2]; cz q[2], q[3]")
    deviations = []
    for seed in range(12):
        result = qknit.run(program, top=3, method=method, shots=20_000, seed=seed)
        probabilities, errors = (np.array(list(s.values())) for s in (result.probabilities, result.probability_errors))
        assert (np.diff(probabilities) <= 0).all()
        deviations += list((probabilities - 1 / 16) / errors)
    assert abs(np.mean(deviations)) < 0.55  # chosen and estimated on the same counts, it is about 1.4


def test_a_certain_outcome_is_found_with_a_shot_or_two_for_each_circuit(caplog):
    program = qknit.parse("qubits q[6]; x q; cx q[0..5], q[1..6]; blocks of 2")
    found = [next(iter(qknit.run(program, top=1, shots=50, seed=seed).probabilities)) for seed in range(10)]
    assert found.count("101010") >= 7
    assert "had one shot" in caplog.text


def test_the_forecast_for_many_qubits_sees_noise_in_the_last_ones():
    program = qknit.parse("qubits q[10]; h q[8..10]; blocks of 2")
    needed = qknit.run(program, top=2, epsilon=0.01).shots
    assert 1 / 3 < qknit.cost(program, top=2, epsilon=0.01).shots / needed < 3


def test_the_forecast_for_a_sweep_is_not_that_of_its_cheap_first_row():
    program, rows = (
        qknit.parse("qubits q[1]; input x; ry(x) q; observe o = Z(q)"),
        np.linspace(0, np.pi / 2, 9)[:, None],
    )
    assert qknit.cost(program, inputs=rows, epsilon=0.01).shots == pytest.approx(1 / 0.01**2, rel=0.3)


@pytest.mark.slow
def test_draws_that_are_cut_down_to_fit_the_shots_do_not_favour_heavy_terms():
    """The surprise, −log p, of fair draws averages to the entropy of their distribution."""
    program = qknit.parse("qubits q[5]; for i in 0..4 { cut rxx(0.3) q[i], q[i + 1] }; observe o = Z(q)")
    experiment = QuasiMethod.plan(make_task(program, {"method": "quasi", "shots": 50})).experiment
    params, inputs, *_ = bindings_of(program, {})
    weights = np.array([np.cos(0.15) ** 2, np.sin(0.15) ** 2, *[np.sin(0.3) / 2] * 4])
    entropy_of_a_cut = scipy.stats.entropy(weights)
    ratios = []
    for seed in range(300):
        terms = allocate(experiment, params, inputs, np.ones(1), 50, [seed]).design.terms
        surprise = np.average(-np.log(terms.probabilities), weights=terms.draw_counts)
        ratios.append(surprise / (len(terms.drawn_cuts) * entropy_of_a_cut))
    assert abs(np.mean(ratios) - 1) < 3 * scipy.stats.sem(ratios) < 0.1


def test_cuts_for_depth_run_only_their_terms():
    program = qknit.parse(for_depth(0, 3, "cut cx q[2], q[0]"))
    result = qknit.run(program, shots=10**6)
    assert result.circuits == 216
    assert abs(result.values["o"] - qknit.run(program).values["o"]) < 3 * result.errors["o"] <= 3 * 0.027


LONG_CHAIN = """qubits q[51]; ry(0.3) q; for k in 0..2 { cx q[0..51 by 3], q[1..51 by 3]; rx(0.2) q }
cx q[2..50 by 3], q[3..51 by 3]; cx q[1..51 by 3], q[2..51 by 3]; blocks of 3; observe o = Z(q)"""


@pytest.mark.parametrize(
    ("text", "method"),
    [
        (LONG_CHAIN, "quasi"),
        (FAMILY["depth, three cx"], "quasi"),
        (FAMILY["sum on a chain"], "hadamard"),
        (FAMILY["three wires in turn"], "shadows"),
    ],
)
def test_the_forecast_is_what_a_run_needs(text, method):
    program = qknit.parse(text)
    report = qknit.cost(program, method=method, epsilon=0.03)
    assert report.shots_from == "simulation"
    assert report.shots <= 1.1 * report.shots_bound
    assert qknit.run(program, method=method, shots=report.shots).errors["o"] == pytest.approx(0.03, rel=0.4)


def test_without_a_rehearsal_the_forecast_respects_the_graph_and_says_so(monkeypatch):
    monkeypatch.setattr(rehearsal_budget, "_PLANNING_SECONDS", 0)
    report = qknit.cost(qknit.parse(LONG_CHAIN))
    assert (report.shots_from, report.shots_bound) == ("bound", pytest.approx(9**16 / 0.01**2))
    assert report.shots == pytest.approx((2 * 3 + 15 * 9) ** 2 / 0.01**2)  # two ends, and fifteen fragments between
    assert "from a bound" in str(report)
    assert "on a device, use" in report.recommendation


def test_every_forecast_grows_with_the_square_of_the_norm():
    program = qknit.parse(FAMILY["pair, cz"])
    small, large = (qknit.cost(program, observe=f"{weight} * Z(q) + 7").methods for weight in (1, 10))
    for name in ("reduced", *METHODS):
        assert large[name]["shots_bound"] == pytest.approx(100 * small[name]["shots_bound"], rel=0.1)
        assert large[name]["shots"] == pytest.approx(100 * small[name]["shots"], rel=0.2)


def test_an_export_for_an_error_takes_the_shots_of_the_forecast(tmp_path):
    program = qknit.parse(FAMILY["chain of 3"])
    circuits = qknit.export(program, tmp_path / "out", epsilon=0.02)
    assert sum(entry["shots"] for entry in circuits) == pytest.approx(qknit.cost(program, epsilon=0.02).shots, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["quasi", "shadows"])
def test_a_long_sum_is_knitted_in_stretches_that_fit_the_memory(method):
    text = """qubits q[120]; ry(0.4) q; cx q[0..120 by 2], q[1..120 by 2]; cx q[1..119 by 2], q[2..120 by 2]
    blocks of 4; observe o = sum(i in 0..119, Z(q[i]) * Z(q[i + 1]))"""
    program, options = qknit.parse(text), {"method": method, "shots": 30_000}
    whole = qknit.run(program, **options)
    tracemalloc.start()
    in_stretches = qknit.run(program, memory="8MB", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert in_stretches.values == pytest.approx(whole.values)
    assert in_stretches.errors == pytest.approx(whole.errors, rel=0.02)
    assert abs(whole.values["o"] - qknit.run(program).values["o"]) < 3 * whole.errors["o"]
    assert peak < 8e6


def test_shadows_of_a_diagonal_chain_leave_out_the_far_cuts():
    chain = "qubits q[12]; ry(0.9) q; rzz(0.7) q[0..11], q[1..12]; rx(0.3) q; blocks of 3; observe o = "
    beside_a_cut = sample(qknit.parse(chain + "Y(q[9])"), "shadows", seeds=20, shots=8000)
    assert abs(beside_a_cut.bias) < 3
    assert beside_a_cut.coverage >= 0.9
    # As if there were no cut: a third of this fragment's quarter of the snapshots measure Y.
    inside_a_fragment = qknit.run(qknit.parse(chain + "Y(q[11])"), method="shadows", shots=8000)
    assert inside_a_fragment.errors["o"] < 1.1 / np.sqrt(8000 / 4 / 3)


@pytest.mark.parametrize(
    ("text", "estimator"),
    [(FAMILY["depth, three cx"], None), ("qubits q[13]; h q; cz q[0..12], q[1..13]; observe o = X(q)", "likelihood")],
)
def test_snapshots_that_could_not_be_used_are_not_paid_for(text, estimator, tmp_path):
    device, options = Recording(), {"method": "shadows", "estimator": estimator, "shots": 100}
    with pytest.raises(qknit.LimitError, match="over the limit"):
        qknit.run(qknit.parse(text), device=device, **options)
    with pytest.raises(qknit.LimitError, match="over the limit"):
        qknit.export(qknit.parse(text), tmp_path / "out", **options)
    assert device.rounds == []
