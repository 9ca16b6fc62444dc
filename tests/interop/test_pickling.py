"""Every adapter's object can be copied, before and after use, and the copy goes on as the original does."""

import copy
import pickle
import subprocess
import sys

import cloudpickle
import jax
import numpy as np
import pennylane as qml
import pytest
from qiskit.circuit import library
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.primitives import SamplerV2 as AerSampler
from sklearn.model_selection import cross_val_score

import qknit
from qknit.interop.jax import function
from qknit.interop.qiskit import Device, Estimator
from qknit.interop.sklearn import Classifier, Regressor
from tests import oracle

PROGRAM = qknit.parse("""qubits q[2]; param t[2] ~ normal(0, 1); input x[2]
ry(t * x + 0.3) q; cut cz q[0], q[1]; haar(1) q[1]; observe o = Z(q[0]) * X(q[1])""")
X = np.random.default_rng(0).normal(size=(24, 2))

COPIERS = {
    "pickle": lambda original: pickle.loads(pickle.dumps(original)),
    "cloudpickle": lambda original: cloudpickle.loads(cloudpickle.dumps(original)),
    "deepcopy": copy.deepcopy,
}
SAMPLERS = {
    "statevector": lambda: StatevectorSampler(seed=1),
    "aer": lambda: AerSampler(seed=1),
    "back end": lambda: BackendSamplerV2(backend=GenericBackendV2(3, seed=1), options={"seed_simulator": 1}),
}


def check_copies(original, use):
    """Copy in each way before the first use and after it. Each copy must give just what the original gives next."""
    for _ in range(2):
        copies = {name: copier(original) for name, copier in COPIERS.items()}
        expected = use(original)
        for name, duplicate in copies.items():
            np.testing.assert_equal(use(duplicate), expected, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("has_file", [False, True], ids=["in memory", "with a file"])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_qiskit_device(sampler, has_file, tmp_path):
    path = tmp_path / "counts.jsonl" if has_file else None

    def use(device):
        return qknit.run(PROGRAM, inputs=X[0], method="hadamard", shots=200, device=device).values

    check_copies(Device(SAMPLERS[sampler](), store=path), use)
    if has_file:  # the copies have written to the file too, and it still holds the first run
        assert use(Device(SAMPLERS[sampler](), store=path)) == use(Device(SAMPLERS[sampler]()))


@pytest.mark.parametrize("sampler", ["exact", "built-in", "statevector", "aer", "aer with a file"])
def test_a_qiskit_estimator(sampler, tmp_path):
    options = {
        "exact": {},
        "built-in": {"default_precision": 0.3},
        "statevector": {"sampler": StatevectorSampler(seed=1), "method": "hadamard", "default_precision": 0.3},
        "aer": {"sampler": AerSampler(seed=1), "default_precision": 0.3},
        "aer with a file": {"sampler": Device(AerSampler(seed=1), store=tmp_path / "c"), "default_precision": 0.3},
    }[sampler]
    circuit = library.real_amplitudes(4, reps=1)
    circuit.unitary(oracle.haar_matrix(0, 1), [0])

    def use(estimator):
        data = estimator.run([(circuit, "ZXIZ", X[:4].ravel())]).result()[0].data
        return data.evs, data.stds

    check_copies(Estimator(max_qubits=3, **options), use)


def test_a_copy_of_an_estimator_keeps_its_plans(monkeypatch):
    circuit = library.real_amplitudes(3, reps=1)
    circuit.unitary(oracle.haar_matrix(0, 1), [0])
    pub = (circuit, "ZXZ", X[:3].ravel())
    estimator = Estimator()
    estimator.run([pub]).result()
    monkeypatch.setattr(qknit, "compile", lambda *_, **__: pytest.fail("it was compiled again"))
    for copier in COPIERS.values():
        copier(estimator).run([pub]).result()


def cut_circuit(angle):
    qml.RX(angle, 0)
    qml.CNOT([0, 1])
    qml.WireCut(1)
    qml.CRY(2 * angle, [1, 2])
    return qml.expval(qml.Z(2))


def test_a_pennylane_device():
    def use(device):
        node = qml.QNode(cut_circuit, device)
        return node(0.4), qml.set_shots(node, 500)(0.4)

    check_copies(qml.device("qknit", wires=3), use)


def test_a_qnode():
    def use(node):
        # The plain call comes last. On any device a QNode keeps its last tape, and pickle refuses autograd's tracers.
        derivative = qml.grad(node)(qml.numpy.array(0.4))
        return float(derivative), node(0.4)

    check_copies(qml.QNode(cut_circuit, qml.device("qknit", wires=3)), use)
    check_copies(qml.QNode(cut_circuit, qml.device("qknit", wires=3), shots=500), lambda node: node(0.4))


def test_a_jax_function():
    def use(f):
        value, gradient = jax.jit(jax.value_and_grad(lambda t: f({"t": t}, X).sum()))(X[0])
        return np.asarray(value), np.asarray(gradient)

    check_copies(function(PROGRAM), use)


def test_a_torch_module(tmp_path):
    torch = pytest.importorskip("torch")
    from qknit.interop.torch import Module

    def train_one_step(module):
        optimiser = torch.optim.SGD(module.parameters(), lr=0.1)
        optimiser.zero_grad()
        values = module(torch.tensor(X))
        values.sum().backward()
        optimiser.step()
        return values.detach().numpy(), module.params["t"].detach().numpy().copy()

    module = Module(PROGRAM)
    assert repr(module.plan) in repr(module)
    check_copies(module, train_one_step)
    for original in (Module(PROGRAM), module):
        torch.save(original, tmp_path / "module.pt")
        loaded = torch.load(tmp_path / "module.pt", weights_only=False)
        np.testing.assert_equal(train_one_step(loaded), train_one_step(original))


@pytest.mark.parametrize("program", [None, PROGRAM], ids=["default circuit", "program"])
@pytest.mark.parametrize("kind", [Classifier, Regressor])
def test_a_scikit_learn_estimator(kind, program):
    y = X[:, 0] > 0 if kind is Classifier else X[:, 0]

    def answers(estimator):
        return estimator.predict_proba(X) if kind is Classifier else estimator.predict(X)

    estimator = kind(program, epochs=2)
    check_copies(estimator, lambda unfitted: answers(unfitted.fit(X, y)))
    check_copies(estimator, answers)


@pytest.mark.slow
def test_cross_validation_in_two_processes():
    classifier = Classifier(PROGRAM, epochs=2)
    y = X[:, 0] > 0
    scores = [cross_val_score(classifier, X, y, cv=2, scoring="neg_log_loss", n_jobs=jobs) for jobs in (1, 2)]
    np.testing.assert_allclose(*scores, rtol=1e-9)


def test_a_used_estimator_works_in_another_process():
    pub = (library.real_amplitudes(3, reps=1), "ZXZ", X[:3].ravel())
    estimator = Estimator(max_qubits=2)
    expected = estimator.run([pub]).result()[0].data.evs
    script = "import pickle, sys; e, pub = pickle.load(sys.stdin.buffer); print(e.run([pub]).result()[0].data.evs)"
    outcome = subprocess.run([sys.executable, "-c", script], input=pickle.dumps((estimator, pub)), capture_output=True)
    assert outcome.returncode == 0, outcome.stderr.decode()
    assert float(outcome.stdout) == pytest.approx(expected, abs=1e-12)
