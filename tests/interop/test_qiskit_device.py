import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2

import qknit
from qknit.interop.qiskit import Device

TEXT = """qubits q[4]; ry([0.3, 1.1, 2, 0.7]) q; haar(1) q[0..2]; rzz(0.5) q[1], q[2]; cx q[2], q[3]; rx(0.8) q
blocks of 2; observe o = Y(q[1]) * Z(q[2]) + 0.5 * X(q[3])"""
PROGRAM = qknit.parse(TEXT)
TRUTH = qknit.run(PROGRAM).values["o"]


@pytest.mark.parametrize("method", ["quasi", "hadamard", "shadows"])
def test_a_noisy_back_end_with_a_coupling_map(method):
    backend = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3]], seed=1)
    device = Device(BackendSamplerV2(backend=backend, options={"seed_simulator": 1}), max_shots=3000)
    program = (
        qknit.parse("qubits q[2]; h q[0]; cut q[0]; cx q[0], q[1]; observe o = X(q)")
        if method == "shadows"
        else PROGRAM
    )
    result = qknit.run(program, method=method, shots=20_000, device=device)
    assert result.values["o"] == pytest.approx(qknit.run(program).values["o"], abs=0.06 + 3 * result.errors["o"])


def test_a_sampler_without_mid_circuit_measurement_is_pointed_to_hadamard():
    with pytest.raises(qknit.InputError, match='method="hadamard"'):
        qknit.run(PROGRAM, shots=1000, device=Device(StatevectorSampler()))
    result = qknit.run(PROGRAM, shots=20_000, method="hadamard", device=Device(StatevectorSampler(seed=0)))
    assert abs(result.values["o"] - TRUTH) < 3 * result.errors["o"]


@pytest.mark.parametrize("seeding", [{"seed": 3}, {"options": {"run_options": {"seed_simulator": 3}}}])
def test_a_seeded_aer_sampler_gives_each_job_its_own_noise(seeding):
    from qiskit_aer.primitives import SamplerV2

    coin = qknit.parse("qubits q[1]; h q; observe o = Z(q)")
    first, again = (
        qknit.run(coin, shots=100, device=Device(SamplerV2(**seeding), max_shots=1, max_circuits=1)).values["o"]
        for _ in range(2)
    )
    assert first == again
    assert abs(first) < 0.4  # one seed for every job would give ±1


def test_aer_applies_a_matrix_gate_the_right_way_round():
    from qiskit_aer.primitives import SamplerV2

    program = qknit.parse("qubits q[2]; haar(1) q; observe o = Y(q[1])")
    result = qknit.run(program, shots=10_000, device=Device(SamplerV2(seed=0)))
    assert abs(result.values["o"] - qknit.run(program).values["o"]) < 4 * result.errors["o"]


@pytest.mark.parametrize("mimics_a_device", [False, True])
def test_aers_own_sampler_gets_gates_that_it_knows(mimics_a_device):
    from qiskit_aer.primitives import SamplerV2

    sampler = SamplerV2.from_backend(GenericBackendV2(2, seed=1), seed=0) if mimics_a_device else SamplerV2(seed=0)
    program = qknit.parse("qubits q[2]; ry([0.9, 0.2]) q; ch q[0], q[1]; iswap q[0], q[1]; observe o = Z(q[0])")
    result = qknit.run(program, shots=4000, device=Device(sampler))
    assert result.values["o"] == pytest.approx(qknit.run(program).values["o"], abs=0.06)


def test_a_bare_sampler_is_pointed_to_its_wrapper():
    with pytest.raises(qknit.InputError, match="Wrap a Qiskit sampler"):
        qknit.run(PROGRAM, shots=100, device=StatevectorSampler())
