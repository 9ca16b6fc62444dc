import json
from pathlib import Path

import pytest
from qiskit import qasm3, transpile
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

import qknit
from qknit.interop.qiskit import Device
from tests.places import EXAMPLES

TEXT = """qubits q[4]; ry([0.3, 1.1, 2, 0.7]) q; haar(1) q[0..2]; rzz(0.5) q[1], q[2]; cx q[2], q[3]; rx(0.8) q
blocks of 2; observe o = Y(q[1]) * Z(q[2]) + 0.5 * X(q[3])"""
PROGRAM, BELL = qknit.parse(TEXT), qknit.load(EXAMPLES / "bell.qk")
TRUTH = qknit.run(PROGRAM).values["o"]


def run_folder(folder):
    backend = AerSimulator()
    circuits = json.loads(Path(folder, "manifest.json").read_text())["circuits"]
    for seed, entry in enumerate(circuits):
        circuit = qasm3.load(Path(folder, entry["file"]))
        assert len(circuit.cregs) == 1
        counts = backend.run(unrolled(circuit), shots=entry["shots"], seed_simulator=1000 * seed).result().get_counts()
        Path(folder, entry["file"]).with_suffix(".counts.json").write_text(json.dumps(counts))
    return circuits


def unrolled(circuit):
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)


@pytest.mark.parametrize("method", ["quasi", "hadamard", "shadows"])
def test_exported_files_run_in_qiskit_and_reconstruct(method, cli):
    Path("p.qk").write_text(
        TEXT if method != "shadows" else "qubits q[2]; haar(1) q; cut q[1]; ry(1) q[1]; observe o = Y(q[0]) * X(q[1])"
    )
    assert (
        cli(
            "export", "p.qk", "--method", method, "--shots", 40_000, "--observe", "o", "--marginal", 1, "-o", "out"
        ).status
        == 0
    )
    assert sum(entry["shots"] for entry in run_folder("out")) == 40_000
    answer, truth = (
        cli("reconstruct", "out", "--json").json,
        cli("run", "p.qk", "--observe", "o", "--marginal", 1, "--json").json,
    )
    assert abs(answer["values"]["o"] - truth["values"]["o"]) < 3 * answer["errors"]["o"] < 0.12
    assert abs(answer["probabilities"]["1"] - truth["probabilities"]["1"]) < 3 * answer["probability_errors"]["1"]
    assert "already exists" in cli("export", "p.qk", "--shots", 100, "-o", "out").err


def test_faulty_counts_files_are_each_named(cli):
    cli("export", EXAMPLES / "bell.qk", "--shots", 1000, "--observe", "xx", "-o", "out")
    run_folder("out")
    files = sorted(Path("out").glob("*.counts.json"))
    files[0].unlink()
    faults = {
        "": "is empty",
        "{}": "no counts",
        '{"00": 4, "0': "not valid JSON",
        '{"000": 9}': "has 2 bits",
        '{"01": -1}': "from 0 up",
        "[1]": "an object",
    }
    for file, text in zip(files[1:], faults, strict=False):
        file.write_text(text)
    outcome = cli("reconstruct", "out")
    assert outcome.status == 2
    assert f"missing: {files[0].name}" in outcome.err
    for file, message in zip(files[1:], faults.values(), strict=False):
        assert any(file.name in line and message in line for line in outcome.err.splitlines())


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


class Flaky:
    def __init__(self, failing):
        self.failing, self.jobs, self.sampler = failing, [], StatevectorSampler()

    def run(self, pubs):
        self.jobs.append(len(pubs))
        assert max(shots for _, _, shots in pubs) <= 500
        if len(self.jobs) in self.failing:
            raise OSError("the queue is down")
        return self.sampler.run(pubs)


def test_a_failed_job_is_repeated_alone_and_no_counts_are_lost(tmp_path):
    def run(sampler, store):
        device = Device(sampler, max_circuits=4, max_shots=500, retries=1, store=tmp_path / store)
        return qknit.run(BELL, observe="xx", method="hadamard", shots=8000, device=device)

    run(smooth := Flaky(()), "smooth")
    run(once := Flaky({2}), "once")
    assert once.jobs == [*smooth.jobs[:2], *smooth.jobs[1:]]
    with pytest.raises(qknit.QknitError, match=r"failed 2 times.*queue is down.*store="):
        run(Flaky({3, 4}), "broken")
    with (tmp_path / "broken").open("a") as file:
        file.write('\n{"circuit": "cut sh')
    resumed = run(later := Flaky(()), "broken")
    assert later.jobs == smooth.jobs[2:]
    assert run(never := Flaky(()), "broken") == resumed
    assert not never.jobs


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
