"""Outcomes as classical bits, the proof of the likeliest ones, and the memory that results take."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorSampler

import qknit
from tests.oracle import state_of

CROSSED = "OPENQASM 2.0; qreg q[2]; creg c[2]; x q[0]; measure q[1] -> c[0]; measure q[0] -> c[1];"


def test_bits_in_another_order_are_noted_and_can_be_asked_for(cli):
    Path("p.qasm").write_text(CROSSED)
    plain = cli("run", "p.qasm", "--sample", 5, "--json")
    assert plain.json == {"counts": {"10": 5}}
    assert plain.err.startswith("note: ")
    assert "--measured" in plain.err
    measured = cli("run", "p.qasm", "--sample", 5, "--measured", "--json")
    assert (measured.json, measured.err) == ({"counts": {"01": 5}}, "")

    Path("plain.qasm").write_text("OPENQASM 2.0; qreg q[2]; creg c[2]; measure q -> c;")
    assert cli("run", "plain.qasm", "--sample", 5).err == ""
    assert cli("run", "p.qasm", "--observe", "Z0").err == ""


def scrambled():
    """Two registers of bits; a qubit in two bits, a bit that is overwritten, and one that is never written."""
    made = QuantumCircuit(QuantumRegister(4, "q"), ClassicalRegister(2, "low"), ClassicalRegister(3, "high"))
    made.ry(1.0, 0)
    made.cx(0, 2)
    made.ry(2.2, 3)
    made.h(1)
    for qubit, bit in ((1, 0), (3, 0), (2, 1), (0, 3), (3, 4)):
        made.measure(qubit, bit)
    return made


ONE = np.sin(0.5) ** 2  # the chance of qubits 0 and 2
THREE = np.sin(1.1) ** 2
OF_BITS = {
    "00000": (1 - ONE) * (1 - THREE),
    "10001": (1 - ONE) * THREE,
    "01010": ONE * (1 - THREE),
    "11011": ONE * THREE,
}


def through_file(suffix):
    qknit.save(scrambled(), f"p{suffix}")
    return qknit.load(f"p{suffix}")


@pytest.mark.parametrize(
    "make",
    [
        scrambled,
        lambda: qknit.parse(qasm2.dumps(scrambled())),
        lambda: qknit.parse(qasm3.dumps(scrambled())),
        lambda: through_file(".qk"),
        lambda: through_file(".qasm"),
        lambda: qknit.cut(scrambled(), 1),
    ],
)
def test_the_map_of_measurements_survives_every_door(make):
    program = make()
    result = qknit.run(program, top=4, sample=2000, measured=True)
    assert result.probabilities == pytest.approx(OF_BITS)
    assert result.counts.keys() == OF_BITS.keys()
    by_qiskit = StatevectorSampler(seed=1).run([scrambled()], shots=2000).result()[0].join_data().get_counts()
    assert {bits[::-1] for bits in by_qiskit} == OF_BITS.keys()

    marginal = qknit.run(program, marginal=[4, 2, 1], measured=True).probabilities
    assert marginal == pytest.approx({bits[4] + "0" + bits[1]: chance for bits, chance in OF_BITS.items()})


@pytest.mark.parametrize("method", ["quasi", "shadows"])
def test_bits_from_shots(method):
    result = qknit.run(scrambled(), top=2, measured=True, blocks=2, method=method, shots=60_000)
    assert list(result.probabilities) == ["10001", "11011"]
    for bits, probability in result.probabilities.items():
        assert abs(probability - OF_BITS[bits]) < 4 * result.probability_errors[bits]


def test_a_plan_remembers_that_it_was_compiled_for_bits():
    program = qknit.parse(CROSSED)
    qknit.compile(program, marginal=[1], measured=True).save("bits.qkz")
    assert qknit.run(qknit.load("bits.qkz")).probabilities == {"0": 0, "1": 1}
    qknit.compile(program, sample=3).save("qubits.qkz")
    assert qknit.run(qknit.load("qubits.qkz"), measured=True).counts == {"01": 3}


def test_the_new_words_stay_free_as_names():
    program = qknit.parse("gate bits a { x a }; gate measure a { x a }; qubits q[2]; bits q[0]; measure q[1]")
    assert qknit.run(program, sample=1).counts == {"11": 1}
    program = qknit.parse(
        "qubits bits[2]; bits measure[2]; x bits[0]; for i in 0..2 { measure bits[i] -> measure[1-i] }"
    )
    assert qknit.run(program, sample=1, measured=True).counts == {"01": 1}


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("qubits q[2]", {"sample": 1}, "measures nothing"),
        (CROSSED, {"observe": "Z0"}, "needs sample, marginal or top"),
        (CROSSED, {"marginal": [2]}, "bit numbers from 0 to 1"),
        ("qubits q[1]; bits c[2]; measure q -> c[0]", {"marginal": [1]}, "they stay 0"),
        ("qubits q[2]; bits c[1]; measure q -> c", {}, "2 qubits into 1 bit"),
        ("qubits q[1]; bits c[1]; measure q -> c; h q", {}, "mid-circuit measurement"),
        ("qubits q[1]; measure q", {}, "needs its bits"),
        ("qubits q[1]; bits c[1]; h q -> c", {}, "only 'measure' takes an arrow"),
    ],
)
def test_what_measured_cannot_do_is_refused(text, options, cause):
    with pytest.raises(qknit.InputError, match=cause):
        qknit.run(qknit.parse(text), measured=True, **options)


@pytest.mark.parametrize("qubits", [16, 18, 20])
def test_the_search_widens_until_it_finds_a_peak_behind_many_small_outcomes(qubits, caplog):
    program = qknit.parse(f"qubits q[{qubits}]; ry(3.1) q[0]; ch q[0], q[1..{qubits}]")
    result = qknit.run(program, top=1)
    assert result.probabilities == {"0" * qubits: pytest.approx(np.cos(1.55) ** 2)}
    assert result.missed_bound == 0
    assert not caplog.records


@pytest.mark.parametrize("seed", range(3))
def test_the_likeliest_outcomes_of_a_random_circuit(seed):
    made = random_circuit(14, 3, max_operands=2, seed=seed)
    largest = np.sort(np.abs(state_of(made)) ** 2)[::-1][:5]
    result = qknit.run(made, top=5)
    found = list(result.probabilities.values())
    assert found == pytest.approx(largest[: len(found)], abs=1e-12)
    assert largest[len(found) :].sum() < 1e-20
    assert result.missed_bound == 0


@pytest.mark.parametrize("options", [{"memory": "20MB"}, {"shots": 2000, "blocks": 6}])
def test_an_answer_that_is_not_proved_says_so(options, caplog):
    result = qknit.run(qknit.parse("qubits q[36]; ry(1.5) q"), top=2, **options)
    assert result.missed_bound > np.cos(0.75) ** 72
    assert "not proved" in caplog.text


@pytest.mark.parametrize(
    "options",
    [
        {"marginal": range(20)},
        {"marginal": range(20), "shots": 100},
        {"sample": 10**6},
        {"observe": "Z0", "rows": 10**8},
    ],
)
def test_results_and_drawn_rows_count_towards_the_memory_limit(options):
    program = qknit.parse("qubits q[40]; input x[40] ~ uniform(0, 3); ry(x) q; blocks of 5")
    with pytest.raises(qknit.LimitError, match="memory limit of 100 MB"):
        qknit.run(program, memory="100MB", **options)


PEAK = """
import resource, sys
from qknit.cli.app import main
for marginal in ("0", ",".join(map(str, range(18)))):
    try:
        main(["run", "p.qk", "--marginal", marginal, "--memory", "100MB", *sys.argv[1:]])
    except SystemExit as stop:
        print(stop.code, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, file=sys.stderr)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the unit of ru_maxrss is Linux's")
def test_a_large_marginal_that_is_admitted_stays_within_the_limit():
    Path("p.qk").write_text("qubits q[18]; ry(1) q; cx q[0..17], q[1..18]")
    done = subprocess.run([sys.executable, "-c", PEAK, "--json"], capture_output=True, text=True, check=True)
    (_, before), (status, after) = (map(int, line.split()) for line in done.stderr.splitlines())
    assert status == 0
    assert (after - before) * 1024 < 100e6
    assert sum(json.loads(done.stdout.splitlines()[1])["probabilities"].values()) == pytest.approx(1)
