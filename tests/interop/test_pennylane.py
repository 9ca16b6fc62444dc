import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest


def circuit(x, weights):
    qml.AngleEmbedding(x, wires=["a", "b", "c"])
    qml.StronglyEntanglingLayers(weights, wires=["a", "b", "c"])
    qml.WireCut("c")
    qml.CRot(*weights[0, 0], wires=["c", "d"])
    qml.MultiControlledX(["a", "c", "b", "d"], control_values=[1, 0, 1])


WEIGHTS = qml.numpy.array(np.random.default_rng(0).normal(size=(1, 3, 3)))
X = np.random.default_rng(1).normal(size=(5, 3))
ENERGY = qml.Hamiltonian([0.5, -2], [qml.X("a") @ qml.Y("d"), qml.Hermitian(np.array([[1, 1j], [-1j, 0]]), "b")])


def both(measure, **options):
    devices = (qml.device(name, wires=["a", "b", "c", "d"]) for name in ("qknit", "default.qubit"))
    return [
        qml.QNode(lambda x, w: (circuit(x, w), measure())[1], device, **(options if at == 0 else {}))
        for at, device in enumerate(devices)
    ]


def test_batches_of_every_analytic_measurement():
    ours, theirs = both(
        lambda: (qml.expval(ENERGY), qml.var(qml.Z("c") @ qml.X("a")), qml.probs(["d", "a"]), qml.probs(op=qml.Y("b")))
    )
    for found, expected in zip(ours(X, WEIGHTS), theirs(X, WEIGHTS), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("method", ["device", "best", "parameter-shift"])
def test_gradients(method):
    nodes = both(lambda: (qml.expval(qml.X("a") @ qml.Y("d")), qml.expval(qml.Z("c"))), diff_method=method)
    with qml.Tracker(nodes[0].device) as tracker:
        ours, theirs = (qml.jacobian(lambda w, node=node: qml.math.stack(node(X[:2], w)))(WEIGHTS) for node in nodes)
    np.testing.assert_allclose(ours, theirs, atol=1e-9)
    assert ("derivatives" in tracker.totals) == (method != "parameter-shift")


def test_samples_and_a_wire_cut_with_shots():
    ours, _ = both(lambda: (qml.expval(ENERGY), qml.probs(["d", "a"]), qml.sample(qml.X("b")), qml.counts(wires="c")))
    energy, chances, signs, counts = qml.set_shots(ours, 20_000)(X[0], WEIGHTS)
    exact = both(lambda: (qml.expval(ENERGY), qml.probs(["d", "a"]), qml.expval(qml.X("b"))))[1](X[0], WEIGHTS)
    np.testing.assert_allclose([energy, *chances, signs.mean()], [exact[0], *exact[1], exact[2]], atol=0.05)
    assert sum(counts.values()) == 20_000
    cut = qml.set_shots(both(lambda: qml.expval(ENERGY))[0], [200_000] * 2)(X[0], WEIGHTS)
    assert cut[0] != cut[1]
    np.testing.assert_allclose(cut, exact[0], atol=0.1)


@pytest.mark.slow
def test_pennylanes_own_device_suite(tmp_path):
    suite = Path(qml.__file__).parent / "devices" / "tests"
    files = [
        str(suite / f"test_{name}.py")
        for name in (
            "gates",
            "gates_with_expval",
            "measurements",
            "gradients_autograd",
            "compare_default_qubit",
            "wires",
        )
    ]
    unsupported = "not test_custom_state_measurement"  # the device does not give its state
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--tb=line",
        "-p",
        "no:cacheprovider",
        "--device=qknit",
        "--shots=None",
        "-k",
        unsupported,
        *files,
    ]
    outcome = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"PYTEST_ADDOPTS": ""}
    )
    assert outcome.returncode == 0, outcome.stdout[-3000:]
    assert int(re.findall(r"(\d+) passed", outcome.stdout)[-1]) > 250


def test_a_matrix_that_is_not_unitary_gets_a_warning_and_is_not_undone(caplog):
    matrix = np.diag([1, 0.5, 1, 1]) @ np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]

    def circuit(angle):
        for layer in range(12):
            for wire in range(10):
                qml.RY(angle * (1 + wire / 10), wire)
            for wire in range(10):
                qml.CNOT([wire, (wire + 1 + layer % 3) % 10])
            if layer == 5:
                qml.QubitUnitary(matrix, [0, 1])
        return qml.expval(qml.Z(0))

    ours, theirs = (qml.QNode(circuit, qml.device(name, wires=10)) for name in ("qknit", "default.qubit"))
    assert qml.grad(ours)(qml.numpy.array(0.3)) == pytest.approx((theirs(0.300001) - theirs(0.299999)) / 2e-6, abs=1e-7)
    assert "the matrix of 'QubitUnitary' is not unitary" in caplog.text
