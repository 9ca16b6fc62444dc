"""quimb, torch, JAX and scikit-learn."""

import subprocess
import sys

import jax
import numpy as np
import pytest
import quimb.tensor
from jax.test_util import check_grads
from sklearn.datasets import make_moons
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import qknit
from qknit.interop.jax import function
from qknit.interop.quimb import from_quimb, to_quimb
from qknit.interop.sklearn import Classifier, Regressor
from tests import oracle
from tests.places import EXAMPLES

jax.config.update("jax_enable_x64", True)
PROGRAM = qknit.parse("""qubits q[3]; param t[2] ~ normal(0, 1); param s = 0.4; input x[2]; input y
ry(t * x) q[0..2]; cut crx(abs(s) ** 2 - y) q[1], q[2]; haar(1) q[1..3]; observe a = X(q) + 2; observe b = P1(q[2])""")
PARAMS, ROWS = {"t": np.array([0.3, -1.1]), "s": np.array(0.7)}, np.random.default_rng(0).normal(size=(4, 3))
VALUES, PULLBACK = qknit.compile(PROGRAM).vjp(PARAMS, ROWS)
GRADIENT = PULLBACK(np.ones((4, 2)))


@pytest.mark.parametrize("seed", range(8))
def test_a_network_in_quimb_contracts_to_the_state(seed):
    case, t, x = oracle.random_case(seed, most_gates=12), [0.3, 1, 2], [1, 0.2, -1]
    network = to_quimb(qknit.parse(case.text), {"t": t}, x)
    assert not network.get_hyperinds()
    np.testing.assert_allclose(
        network.to_dense([f"k{q}" for q in range(case.qubits)], optimize="greedy").ravel(), case.state(t, x), atol=1e-10
    )


@pytest.mark.slow
def test_tags_and_a_circuit_from_quimb():
    assert set(to_quimb(qknit.load(EXAMPLES / "bell.qk")).tags) == {"FRAGMENT_0", "FRAGMENT_1", "CUT_0"}
    circuit = quimb.tensor.Circuit(3)
    circuit.apply_gates(
        [("H", 0), ("RZZ", 0.3, 0, 2), ("FSIM", 0.2, 0.5, 1, 0), ("U3", 1, 2, 3, 1), ("SWAP", 0, 1), ("X_1_2", 2)]
    )
    circuit.apply_gate("RY", 0.4, 2, controls=(0, 1))
    amplitudes = qknit.run(from_quimb(circuit), amplitude=[format(k, "03b") for k in range(8)]).amplitudes
    np.testing.assert_allclose(list(amplitudes.values()), np.ravel(circuit.to_dense()), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [True, False], ids=["lane kernel", "autoray"])
def test_jax(kernel):
    values = function(PROGRAM) if kernel else qknit.compile(PROGRAM, method="knit")
    np.testing.assert_allclose(jax.jit(values)(PARAMS, ROWS), VALUES, atol=1e-12)
    by_params, by_rows = jax.jit(jax.grad(lambda p, x: values(p, x).sum(), (0, 1)))(PARAMS, ROWS)
    np.testing.assert_allclose(by_params["t"], GRADIENT["t"], atol=1e-12)
    np.testing.assert_allclose(by_rows, np.column_stack([GRADIENT["x"], GRADIENT["y"]]), atol=1e-12)
    np.testing.assert_allclose(jax.vmap(lambda row: values(PARAMS, row)[0])(ROWS), VALUES, atol=1e-12)
    check_grads(jax.jit(values), (PARAMS, {"x": ROWS[:, :2], "y": ROWS[:, 2]}), order=1, modes=["rev"])


def test_a_sliced_contraction_in_jax():
    arrays = [np.random.default_rng(k).normal(size=(5, 5, 5)) for k in range(6)]
    equation = "abc,ade,bfg,cdh,efi,ghi->"
    contract = qknit.contraction(equation, [array.shape for array in arrays], memory=34_000, threads=1)
    assert contract.cost.slices > 1
    assert float(contract(*map(jax.numpy.asarray, arrays))) == pytest.approx(
        np.einsum(equation, *arrays, optimize=True)
    )


def test_torch():
    torch = pytest.importorskip("torch")
    from qknit.interop.torch import Module

    module, rows = Module(PROGRAM, PARAMS).double(), torch.tensor(ROWS, requires_grad=True)
    t, s = (torch.tensor(PARAMS[name], requires_grad=True) for name in "ts")
    plan = qknit.compile(PROGRAM)
    for values in (
        lambda t, s, x: torch.func.functional_call(module, {"params.t": t, "params.s": s}, x),
        lambda t, s, x: plan({"t": t, "s": s}, x),
    ):
        np.testing.assert_allclose(values(t, s, rows).detach(), VALUES, atol=1e-12)
        assert torch.autograd.gradcheck(values, (t, s, rows))
    assert Module(PROGRAM)(rows.float()).dtype == torch.float32
    a, b = torch.randn(9, 3, dtype=torch.complex128, requires_grad=True), torch.randn(3, dtype=torch.float64)
    assert torch.autograd.gradcheck(lambda a: qknit.contraction("bi,i->b", [(9, 3), (3,)])(a, b), (a,))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [Classifier, Regressor])
def test_scikit_learns_checks(kind):
    results = check_estimator(kind(epochs=12, learning_rate=0.1), on_fail=None)
    assert [(own["check_name"], own["exception"]) for own in results if own["status"] == "failed"] == []


def test_a_program_of_ones_own_in_cross_validation():
    X, y = make_moons(200, noise=0.1, random_state=0)
    classifier = Classifier(qknit.load(EXAMPLES / "classifier_scaled.qk", {"n": 2}), epochs=40, learning_rate=0.05)
    assert cross_val_score(classifier, X / 2, np.where(y, "up", "down"), cv=2).mean() > 0.8


def test_without_the_extras_each_adapter_says_what_to_install_and_the_rest_works():
    script = f"""
import importlib, sys
names = ["qiskit", "pennylane", "quimb", "torch", "jax", "sklearn"]
sys.modules.update(dict.fromkeys([*names, "matplotlib", "distributed", "openpyxl"]))
import qknit
for name in names:
    try:
        importlib.import_module("qknit.interop." + name)
    except ImportError as error:
        print(error)
program = qknit.load({str(EXAMPLES / "bell.qk")!r})
assert qknit.run(program, shots=900).values["zz"] > 0.5
try:
    qknit.run(program, cluster="local")
except qknit.QknitError as error:
    print(error)
"""
    outcome = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert outcome.stdout.count("pip install") == 7, outcome.stderr
