"""Exported folders: their files in other tools, the counts that come back, and an export that is killed."""

import json
import subprocess
import sys
from pathlib import Path

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from qiskit import qasm3, transpile
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator

import qknit
from tests import oracle
from tests.places import EXAMPLES

TEXT = """qubits q[4]; ry([0.3, 1.1, 2, 0.7]) q; haar(1) q[0..2]; rzz(0.5) q[1], q[2]; cx q[2], q[3]; rx(0.8) q
blocks of 2; observe o = Y(q[1]) * Z(q[2]) + 0.5 * X(q[3])"""
WIRE = "qubits q[2]; haar(1) q; cut q[1]; ry(1) q[1]; observe o = Y(q[0]) * X(q[1])"


def run_folder(folder):
    backend = AerSimulator()
    circuits = json.loads(Path(folder, "manifest.json").read_text())["circuits"]
    for seed, entry in enumerate(circuits):
        circuit = transpile(qasm3.load(Path(folder, entry["file"])), basis_gates=["u", "cx"], optimization_level=0)
        assert len(circuit.cregs) == 1
        counts = backend.run(circuit, shots=entry["shots"], seed_simulator=seed << 20).result().get_counts()
        Path(folder, entry["file"]).with_suffix(".counts.json").write_text(json.dumps(counts))
    return circuits


@pytest.mark.parametrize("method", ["quasi", "hadamard", "shadows"])
def test_exported_files_run_in_qiskit_and_reconstruct(method, cli):
    Path("p.qk").write_text(WIRE if method == "shadows" else TEXT)
    request = ("--observe", "o", "--marginal", 1)
    assert cli("export", "p.qk", "--method", method, "--shots", 40_000, *request, "-o", "out").status == 0
    assert sum(entry["shots"] for entry in run_folder("out")) == 40_000
    answer = cli("reconstruct", "out", "--json").json
    truth = cli("run", "p.qk", *request, "--json").json
    assert abs(answer["values"]["o"] - truth["values"]["o"]) < 3 * answer["errors"]["o"] < 0.12
    assert abs(answer["probabilities"]["1"] - truth["probabilities"]["1"]) < 3 * answer["probability_errors"]["1"]
    assert "already exists" in cli("export", "p.qk", "--shots", 100, "-o", "out").err


def test_exported_files_run_in_cirq_and_reconstruct(tmp_path):
    program = qknit.parse(TEXT)
    simulator = cirq.DensityMatrixSimulator(seed=0)
    for entry in qknit.export(program, tmp_path, shots=8000, method="hadamard"):
        circuit = circuit_from_qasm((tmp_path / entry["file"]).read_text())
        records = simulator.run(circuit, repetitions=entry["shots"]).measurements
        bits = np.hstack([records[f"c_{bit}"] for bit in reversed(range(entry["bits"]))])
        outcomes, times = np.unique(["".join(map(str, shot)) for shot in bits], return_counts=True)
        counts = dict(zip(outcomes.tolist(), times.tolist(), strict=True))
        (tmp_path / entry["file"]).with_suffix(".counts.json").write_text(json.dumps(counts))
    result = qknit.reconstruct(tmp_path)
    assert abs(result.values["o"] - qknit.run(program).values["o"]) < 3 * result.errors["o"] < 0.2


WIDTHS = (
    dict.fromkeys(oracle.ONE, 1)
    | dict.fromkeys(oracle.TWO, 2)
    | dict.fromkeys(oracle.THREE, 3)
    | {"haar 1": 1, "haar 2": 2, "haar 3": 3, "mcx 3": 3, "mcx 4": 4, "mcz 4": 4, "mcx 7": 7}
)


@pytest.mark.parametrize("label", WIDTHS)
def test_every_exported_gate_means_the_same_in_qiskit_and_in_cirq(label, tmp_path):
    name = label.split()[0]
    width = WIDTHS[label]
    angles = [7] if name == "haar" else [7.3, -0.4, 2.9, 1.1][: oracle.angle_count(name)]
    operands = ", ".join(f"q[{qubit}]" for qubit in range(width))
    if name.startswith("mc"):
        operands = f"q[0..{width - 1}], q[{width - 1}]"
    call = f"{name}({', '.join(map(str, angles))})" if angles else name
    program = qknit.parse(f"qubits q[{width}]; gphase(0.3); h q; {call} {operands}; h q; blocks of {width}")
    (entry,) = qknit.export(program, tmp_path, observe="Z" * width, shots=10)
    text = (tmp_path / entry["file"]).read_text()
    assert "gphase" not in text

    expected = oracle.QuantumCircuit(width)
    expected.h(range(width))
    oracle.append(expected, name, angles, list(range(width)))
    expected.h(range(width))
    assert Operator(qasm3.loads(text).remove_final_measurements(inplace=False)).equiv(expected)
    in_cirq = circuit_from_qasm(text).unitary()
    assert Operator(in_cirq).reverse_qargs().equiv(expected)


def test_an_exported_gate_with_many_controls_stays_short(tmp_path):
    (entry,) = qknit.export(qknit.parse("qubits q[21]; h q; mcx q[0..20], q[20]"), tmp_path, observe="Z20", shots=9)
    assert len((tmp_path / entry["file"]).read_text().splitlines()) < 8 * 20**2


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
        '{"0b100": 9}': "has 2 bits",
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


def rewrite_counts(folder, rewrite):
    for file in folder.glob("*.counts.json"):
        file.write_text(json.dumps(rewrite(json.loads(file.read_text()))))


@pytest.mark.parametrize("key_of", [bin, hex, "0b{:08b}".format], ids=["bin", "hex", "padded"])
def test_outcomes_may_be_numbers_in_binary_or_hexadecimal(key_of, tmp_path):
    qknit.export(qknit.parse(TEXT), tmp_path, shots=2000)
    run_folder(tmp_path)
    plain = qknit.reconstruct(tmp_path)
    rewrite_counts(tmp_path, lambda counts: {key_of(int(key, 2)): times for key, times in counts.items()})
    assert qknit.reconstruct(tmp_path) == plain


@pytest.mark.slow
@pytest.mark.parametrize("digits", [2, 4])
@pytest.mark.parametrize("method", ["quasi", "shadows"])
def test_rounded_probabilities_stand_for_the_shots_of_the_manifest(method, digits, tmp_path, caplog):
    # Some of its circuits have a certain outcome, which is written as a whole 1.
    program = qknit.parse("qubits q[2]; ry(1) q[0]; cut q[0]; cx q[0], q[1]; observe o = Z(q[1])")
    qknit.export(program, tmp_path, shots=20_000, method=method)
    run_folder(tmp_path)
    plain = qknit.reconstruct(tmp_path)

    def as_probabilities(counts):
        shares = {key: round(times / sum(counts.values()), digits) for key, times in counts.items()}
        return {key: 1 if share == 1 else share for key, share in shares.items()}

    rewrite_counts(tmp_path, as_probabilities)
    rounded = qknit.reconstruct(tmp_path)
    assert rounded.shots == 20_000
    assert rounded.values["o"] == pytest.approx(plain.values["o"], abs=2 * 10**-digits + 0.001)
    assert rounded.errors["o"] == pytest.approx(plain.errors["o"], rel=0.05)
    assert "hold probabilities" in caplog.text


KILLED_EXPORT = """
import os, pathlib, qknit
method = getattr(pathlib.Path, {method!r})
calls = []
def dying(*arguments, **keywords):
    calls.append(method(*arguments, **keywords))
    if len(calls) == 4:
        os._exit(9)
setattr(pathlib.Path, {method!r}, dying)
qknit.export(qknit.load({program!r}), {folder!r}, shots=1000)
"""


@pytest.mark.parametrize("method", ["write_text", "replace"], ids=["while writing", "while moving"])
def test_a_killed_export_can_be_run_again(method, tmp_path):
    script = KILLED_EXPORT.format(method=method, program=str(EXAMPLES / "bell.qk"), folder=str(tmp_path))
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    program = qknit.load(EXAMPLES / "bell.qk")

    (tmp_path / "fragment0_0.counts.json").write_text("{}")
    with pytest.raises(qknit.InputError, match="may hold counts"):
        qknit.export(program, tmp_path, shots=1000, observe="zz")
    (tmp_path / "fragment0_0.counts.json").unlink()

    entries = qknit.export(program, tmp_path, shots=1000, observe="zz")
    expected = {"manifest.json", "knit.qkz", *(entry["file"] for entry in entries)}
    assert {file.name for file in tmp_path.iterdir()} == expected
    with pytest.raises(qknit.InputError, match="already exists"):  # its circuits may be in a queue by now
        qknit.export(program, tmp_path, shots=1000)
