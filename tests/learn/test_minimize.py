"""`qknit.minimize`, against closed forms, Qiskit's state vector and SciPy."""

import json
import logging
import pickle
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.optimize import rosen, rosen_der

import qknit
from qknit.interop.qiskit import Device
from qknit.learn import lbfgs
from qknit.learn.trainer import Trainer
from tests.places import EXAMPLES

PAIR_TEXT = """qubits q[2]; param t[3] ~ normal(0, 0.3)
ry(t[0]) q[0]; cx q[0], q[1]; ry(t[1..3]) q
observe energy = -Z(q[0]) * Z(q[1]) - X(q[0]) - X(q[1])"""
PAIR = qknit.parse(PAIR_TEXT)
PAIR_ENERGY = -np.sqrt(5)
# With f = cos t + cos 3t + 0.3 sin t, this has three valleys.
VALLEYS = qknit.parse("""qubits q[2]; param t ~ uniform(-3, 3); ry(t) q[0]; ry(3 * t) q[1]
observe f = Z(q[0]) + Z(q[1]) + 0.3 * X(q[0])""")


def chain(sites, layers=3):
    return qknit.load(EXAMPLES / "ising_ground.qk", {"n": sites, "layers": layers})


def ground_energy(sites):
    return 1 - 1 / np.sin(np.pi / (4 * sites + 2))


def true_value(program, params):
    return qknit.run(program, params=params).values["energy"]


def test_lbfgs_finds_the_end_of_rosenbrocks_valley_from_each_start():
    def evaluate(_, points):
        return np.array([rosen(point) for point in points]), np.array([rosen_der(point) for point in points])

    state = lbfgs.LbfgsState.at(np.random.default_rng(0).uniform(0, 2, (4, 6)), evaluate)
    for _ in range(100):
        earlier, state = state, lbfgs.iterated(state, evaluate, 1e-14)
        assert (state.values <= earlier.values).all()
    assert state.has_converged.all()
    np.testing.assert_allclose(state.points, 1, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 1e-8),
        ({"method": "knit", "blocks": 1}, 1e-8),
        ({"gradient": "parameter-shift"}, 1e-8),
        ({"gradient": "finite-differences", "restarts": 2}, 1e-8),
        ({"dtype": "complex64"}, 1e-4),
        ({"optimizer": "adam", "iterations": 200}, 1e-3),
        ({"optimizer": "sgd", "learning_rate": 1, "iterations": 150}, 1e-3),
        ({"optimizer": "spsa"}, 1e-2),
    ],
    ids=str,
)
def test_every_way_reaches_the_ground_state(options, tolerance):
    found = qknit.minimize(PAIR, **options)
    assert found.value == pytest.approx(PAIR_ENERGY, abs=tolerance)
    assert found.value == pytest.approx(true_value(PAIR, found.params), abs=1e-5)
    assert found.error is None
    assert found.evaluations >= len(found.history) - 1 > 0


@pytest.mark.parametrize(
    "options",
    [
        {"shots": 4000, "iterations": 150},
        {"shots": 4000, "blocks": 1, "gradient": "parameter-shift", "iterations": 50, "restarts": 2},
        {"shots": 4000, "max_qubits": 2, "method": "hadamard", "gradient": "finite-differences", "iterations": 50},
        pytest.param({"shots": 4000, "method": "shadows", "iterations": 100}, marks=pytest.mark.slow),
        pytest.param({"epsilon": 0.05, "blocks": 1, "iterations": 100}, marks=pytest.mark.slow),
        pytest.param(
            {"shots": 600, "device": Device(StatevectorSampler(seed=0)), "iterations": 100}, marks=pytest.mark.slow
        ),
    ],
    ids=lambda options: ",".join(options),
)
def test_shots_come_close_and_the_error_is_honest(options):
    found = qknit.minimize(PAIR, **options)
    true = true_value(PAIR, found.params)
    assert true < 0.96 * PAIR_ENERGY
    assert abs(found.value - true) < 4 * found.error
    assert found.shots >= found.evaluations * options.get("shots", 1)


def test_a_circuit_and_an_operator_of_qiskit():
    circuit = efficient_su2(3, reps=3)
    operator = SparsePauliOp(["ZZI", "IXX", "YIY", "IIZ"], [1, -0.7, 0.4, 0.3])
    found = qknit.minimize(circuit, observe=operator, restarts=3)
    state = Statevector(circuit.assign_parameters(found.params["θ"]))
    assert found.value == pytest.approx(state.expectation_value(operator).real, abs=1e-10)
    assert found.value == pytest.approx(np.linalg.eigvalsh(operator.to_matrix())[0], abs=1e-5)


def test_restarts_find_the_deepest_valley_and_do_not_disturb_each_other():
    grid = np.linspace(-np.pi, np.pi, 200_001)
    curve = np.cos(grid) + np.cos(3 * grid) + 0.3 * np.sin(grid)
    alone = qknit.minimize(VALLEYS, params={"t": 1.0})
    several = qknit.minimize(VALLEYS, restarts=12)
    assert alone.value > curve.min() + 1
    assert several.value == pytest.approx(curve.min(), abs=1e-7) == min(several.restart_values)
    assert several.restart_values[:5] == pytest.approx(qknit.minimize(VALLEYS, restarts=5).restart_values)
    assert qknit.minimize(VALLEYS, restarts=12, maximize=True).value == pytest.approx(curve.max(), abs=1e-7)


def test_a_stationary_start_is_left(caplog):
    with caplog.at_level(logging.INFO, "qknit"):
        found = qknit.minimize(qknit.parse("qubits q[2]; param t[2] = [0, 0.5]; ry(t) q"), observe="Z0 + Z1")
    assert found.value == pytest.approx(-2)
    assert "gradient is 0" in caplog.text


def test_frozen_parameters_and_inputs_keep_their_values():
    program = qknit.parse("qubits q[2]; input x; param a ~ normal(0, 1); param b = 1; ry(a + x) q[0]; ry(b) q[1]")
    found = qknit.minimize(program, observe="Z0 + Z1", freeze="a", params={"a": 0.3}, inputs=[0.4], restarts=3)
    assert found.params["a"] == 0.3
    assert found.restart_values == pytest.approx([np.cos(0.7) - 1] * 3)


def test_a_trial_outside_an_angles_domain_is_taken_back():
    program = qknit.parse("qubits q[1]; param t ~ uniform(0.01, 0.05); ry(sqrt(t) - 0.05) q")
    assert qknit.minimize(program, observe="-Z0", restarts=3).restart_values == pytest.approx([-1] * 3)


def test_cutreg_trades_energy_for_overhead():
    program = chain(6, layers=2)
    found = qknit.minimize(program, blocks=3, cutreg=[0, 0.05, 1], plot="curve.svg")
    values = [point["value"] for point in found.trade_off]
    overheads = [point["log10_overhead"] for point in found.trade_off]
    assert values == sorted(values)
    assert overheads == sorted(overheads, reverse=True)
    for point in found.trade_off:
        gammas = 1 + 2 * np.abs(np.sin(point["params"]["coupling"][:, 2]))
        assert 10 ** point["log10_overhead"] == pytest.approx(np.prod(gammas**2))
        assert point["value"] == pytest.approx(true_value(program, point["params"]))
    # The strongest switches the cut gates off, which leaves two chains of three.
    assert values[-1] == pytest.approx(2 * ground_energy(3), abs=0.01)
    alone = qknit.minimize(program, blocks=3, cutreg=0.05)
    per_decade = 0.05 * np.log(10)
    assert values[1] + per_decade * overheads[1] <= alone.value + per_decade * alone.log10_overhead + 1e-3
    assert "sampling overhead" in Path("curve.svg").read_text("utf-8")


@pytest.mark.parametrize("seed", range(3))
def test_cutreg_moves_a_cut_that_starts_at_the_top_of_its_penalty(seed):
    program = qknit.parse("qubits q[2]; param t[2, 2] ~ normal(0, 1); ry(t[0]) q; cut cz q[0], q[1]; ry(t[1]) q")
    found = qknit.minimize(program, observe="-ZZ - XI - IX", trainable_cuts=True, cutreg=1, seed=seed)
    assert found.log10_overhead < 0.01


def test_starts_outside_an_angles_domain():
    program = qknit.parse("qubits q[1]; param t = 0.2; ry(sqrt(t) + 1) q; observe z = Z(q)")
    assert qknit.minimize(program, restarts=8).restart_values == pytest.approx([-1] * 8)
    with pytest.raises(qknit.InputError, match="gradient is not finite at the start"):
        qknit.minimize(program, params={"t": 0})


def test_a_later_strength_is_applied_even_after_convergence():
    found = qknit.minimize(chain(2, layers=1), blocks=1, cutreg={0: 0, 40: 2})
    assert found.history[40]["log10_overhead"] > 0.3
    assert found.log10_overhead < 0.01


@pytest.mark.parametrize("failure", [KeyboardInterrupt, SystemError])
@pytest.mark.parametrize(
    "options", [{"restarts": 2, "cutreg": [0, 0.1]}, {"optimizer": "adam"}, {"shots": 500, "restarts": 2}], ids=str
)
def test_a_run_that_is_stopped_and_resumed_ends_as_one_left_alone(failure, options, monkeypatch):
    program = chain(4, layers=1)
    options = {"iterations": 8, "blocks": 2, **options}
    alone = qknit.minimize(program, **options)
    stepped = Trainer.stepped

    def stepped_four_times(trainer, state, rows):
        if state.step == 4:
            raise failure
        return stepped(trainer, state, rows)

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "stepped", stepped_four_times)
        with pytest.raises(failure):
            qknit.minimize(program, checkpoint="run.qkz", **options)
    assert qknit.minimize(program, checkpoint="run.qkz", resume=True, **options).to_json() == alone.to_json()
    with pytest.raises(qknit.InputError, match="differs from that one in: maximize"):
        qknit.minimize(program, checkpoint="run.qkz", resume=True, maximize=True, **options)


def test_the_command_writes_what_run_reads(cli):
    Path("pair.qk").write_text(PAIR_TEXT)
    assert "still improving" in cli("minimize", "pair.qk", "-o", "best.json", "--iterations", 2).err
    found = cli("minimize", "pair.qk", "-o", "best.json", "--resume", "--json").json
    assert found["value"] == pytest.approx(PAIR_ENERGY)
    assert json.loads(Path("best.json").read_text()) == found["params"]
    for arguments in (["pair.qk", "--params", "best.json"], ["best.checkpoint.qkz"]):
        assert cli("run", *arguments, "--json").json["values"]["energy"] == pytest.approx(found["value"])
    assert "cutreg  value" in cli("minimize", EXAMPLES / "ising_ground.qk", "--set", "n=2", "--cutreg", "0,1").out


def test_a_checkpoint_runs_the_observable_that_was_minimised():
    found = qknit.minimize(PAIR, observe="X0 - 2 Z1", checkpoint="run.qkz")
    assert qknit.run(qknit.load("run.qkz")).values == {"value": pytest.approx(found.value)}


def test_an_unfinished_descent_and_drawn_inputs_are_announced(caplog):
    program = qknit.parse("qubits q[1]; input x ~ uniform(0, 1); param t = 1; ry(t + x) q; observe z = Z(q)")
    qknit.minimize(program, optimizer="adam", iterations=15)
    assert "still improving" in caplog.text
    assert "one row of inputs that seed 0 draws" in caplog.text


def test_a_minimum_can_be_pickled():
    found = qknit.minimize(PAIR, iterations=1)
    assert pickle.loads(pickle.dumps(found)).to_json() == found.to_json()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": ["Z0", "Z1"]}, "one observable is minimised, but there are 2"),
        ({"freeze": "t"}, "nothing to vary"),
        ({"freeze": "tt"}, "Did you mean 't'"),
        ({"shots": 100, "optimizer": "lbfgs"}, "L-BFGS needs exact values"),
        ({"shots": 100, "gradient": "reverse"}, "reverse pass needs exact values"),
        ({"shots": 100, "method": "exact"}, "takes no shots"),
        ({"learning_rate": 0.1}, "finds its own steps"),
        ({"gradient": "guided-spsa"}, "rows of data"),
        ({"cutreg": [0.1, -1]}, "strengths from 0 up"),
        ({"resume": True}, "needs checkpoint"),
        ({"restart": 2}, "Did you mean 'restarts'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(qknit.InputError, match=message):
        qknit.minimize(PAIR, **options)


@pytest.mark.slow
def test_three_layers_come_close_to_a_long_critical_chain():
    assert 0.98 < qknit.minimize(chain(40)).value / ground_energy(40) < 1
