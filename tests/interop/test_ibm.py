"""IBM's own sampler, on one of its fake back ends, which has the noise of the real one."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import Batch, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qknit
from qknit.interop.qiskit import Device, Estimator
from tests.places import EXAMPLES

BELL = qknit.load(EXAMPLES / "bell.qk")
DEVICE_ERROR = 0.25  # more than its read-out errors take from a two-qubit value


@pytest.fixture(scope="module")
def backend():
    return FakeManilaV2()


def seeded(mode):
    return SamplerV2(mode, options={"simulator": {"seed_simulator": 1}})


@pytest.mark.parametrize("method", ["quasi", "hadamard"])
def test_a_cut_gate(method, backend):
    result = qknit.run(BELL, observe="xx", method=method, shots=2000, device=Device(seeded(backend)))
    assert result.shots == 2000
    assert 1 - DEVICE_ERROR - 3 * result.errors["xx"] < result.values["xx"] < 1


def test_shadows_in_a_batch(backend):
    program = qknit.parse("qubits q[1]; ry(0.5) q; observe o = Z(q)")
    with Batch(backend) as batch:
        result = qknit.run(program, method="shadows", shots=1500, device=Device(seeded(batch)))
    assert abs(result.values["o"] - np.cos(0.5)) < 0.1 + 3 * result.errors["o"]


@pytest.mark.slow
def test_training(backend):
    program = qknit.parse("qubits q[1]; input x; param t = 1; ry(x + t) q; observe o = Z(q)")
    X = np.array([[0.0], [0.5], [1.0]])
    y = np.cos(X[:, 0])
    options = {"epochs": 2, "learning_rate": 0.2, "schedule": "constant", "validation": 0, "freeze": ["scale", "bias"]}
    exact = qknit.Model(program).fit(X, y, **options)
    measured = qknit.Model(program).fit(X, y, shots=300, device=Device(seeded(backend)), **options)
    assert exact.params["t"] < 0.9
    assert measured.params["t"] == pytest.approx(exact.params["t"], abs=0.03)


def test_the_estimator(backend):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    data = Estimator(sampler=seeded(backend)).run([(circuit, ["ZZ", "YY"])], precision=0.04).result()[0].data
    assert data.stds.max() <= 0.048
    assert data.evs == pytest.approx([1, -1], abs=DEVICE_ERROR)


@pytest.mark.slow
def test_a_seed_gives_each_circuit_its_own_noise_and_repeats_a_run(backend):
    coin = qknit.parse("qubits q[1]; input x; h q; rz(x) q; observe o = Z(q)")
    first, again = (
        qknit.run(coin, inputs=np.zeros((5, 1)), shots=200, device=Device(seeded(backend))).values["o"]
        for _ in range(2)
    )
    assert (first == again).all()
    assert len(set(first)) > 2
