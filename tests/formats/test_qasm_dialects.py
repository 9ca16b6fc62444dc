"""OpenQASM as other tools write it, against those tools' own states and their documented matrices."""

import logging

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from scipy.linalg import expm

import qknit
from qknit.circuit.rewriting import unitary_of
from tests.oracle import FACTORS, marginal, state_of

X, Y, Z = FACTORS["X"], FACTORS["Y"], FACTORS["Z"]


def matrix(text):
    program = qknit.parse(text)
    return unitary_of(program.operations, range(program.qubits))


def state(text):
    program = qknit.parse(text)
    every_string = [f"{number:0{program.qubits}b}" for number in range(2**program.qubits)]
    return np.array(list(qknit.run(program, amplitude=every_string).amplitudes.values()))


def assert_same_state(text, right):
    assert abs(np.vdot(state(text), right)) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_qiskits_exporters_before_and_after_transpiling(seed, dumps):
    circuit = random_circuit(4, 5, max_operands=3, seed=seed)
    assert_same_state(dumps(circuit), state_of(circuit))

    # Routing moves the qubits, and scheduling adds delays. The bits are still those of the first circuit.
    backend = GenericBackendV2(6, coupling_map=[[k, k + 1] for k in range(5)] + [[k + 1, k] for k in range(5)], seed=1)
    routed = transpile(circuit.measure_all(inplace=False), backend, seed_transpiler=seed, scheduling_method="alap")
    found = qknit.run(qknit.parse(dumps(routed)), marginal=range(4), measured=True).probabilities
    assert list(found.values()) == pytest.approx(marginal(state_of(circuit), [0, 1, 2, 3]), abs=1e-9)


def test_a_delay_of_version_2_may_follow_a_measurement():
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.delay(100, 0)
    assert qknit.run(qknit.parse(qasm2.dumps(circuit)), observe="Z").values == {"Z": -1}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_cirqs_exporter(seed, version):
    cirq = pytest.importorskip("cirq")
    a, b, c = np.random.default_rng(seed).uniform(-1, 1, 3)
    gates = [cirq.H, cirq.S**-1, cirq.X**0.5, cirq.X**-0.5, cirq.Y**a, cirq.rz(b), cirq.I, cirq.H**c]
    gates += [cirq.PhasedXZGate(x_exponent=a, z_exponent=b, axis_phase_exponent=c), cirq.CZ**a, cirq.ISWAP**b]
    gates += [
        cirq.FSimGate(a, b),
        cirq.SWAP**c,
        cirq.CCX,
        cirq.CCZ**a,
        cirq.CSWAP,
        cirq.XX**a,
        cirq.ControlledGate(cirq.Y),
    ]
    qubits = cirq.LineQubit.range(4)
    circuit = cirq.testing.random_circuit(qubits, 8, 1, {gate: gate.num_qubits() for gate in gates}, random_state=seed)
    right = circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)
    circuit.append(cirq.measure(*qubits, key="a key"))
    assert_same_state(circuit.to_qasm(precision=14, qubit_order=qubits, version=version), right)


def in_plane(azimuth):
    return np.cos(azimuth) * X + np.sin(azimuth) * Y


def turn(angle, axis):
    return expm(-0.5j * angle * axis)


PHASE = np.exp(0.3j)
SWAP = np.eye(4)[[0, 2, 1, 3]]


@pytest.mark.parametrize(
    ("call", "right"),
    [
        ("si", np.diag([1, -1j])),
        ("ti", np.diag([1, np.exp(-0.25j * np.pi)])),
        ("vi", (np.eye(2) * (1 - 1j) + X * (1 + 1j)) / 2),
        ("i", np.eye(2)),
        ("phaseshift(0.3)", np.diag([1, PHASE])),
        ("gpi(0.3)", in_plane(0.3)),
        ("gpi2(0.3)", turn(np.pi / 2, in_plane(0.3))),
        ("prx(0.3, 0.5)", turn(0.3, in_plane(0.5))),
        ("cnot", np.eye(4)[[0, 1, 3, 2]]),
        ("cphaseshift01(0.3)", np.diag([1, PHASE, 1, 1])),
        ("cphaseshift00(0.3)", np.diag([PHASE, 1, 1, 1])),
        ("pswap(0.3)", SWAP @ np.diag([1, PHASE, PHASE, 1])),
        ("xy(0.3)", turn(-0.15, np.kron(X, X) + np.kron(Y, Y))),
        ("ms(0.3, 0.5, 0.7)", turn(0.7, np.kron(in_plane(0.3), in_plane(0.5)))),
        ("U1q(0.3, 0.5)", turn(0.3, in_plane(0.5))),
        ("ZZ()", turn(np.pi / 2, np.kron(Z, Z))),
        ("Rxxyyzz(0.3, 0.5, 0.7)", turn(1, 0.3 * np.kron(X, X) + 0.5 * np.kron(Y, Y) + 0.7 * np.kron(Z, Z))),
        ("csdg", np.diag([1, 1, 1, -1j])),
        ("order2", np.eye(4)),
    ],
)
def test_the_gates_of_braket_and_pytket(call, right):
    qubits = len(right) // 2
    operands = ", ".join(f"q[{qubit}]" for qubit in range(qubits))
    found = matrix(f'OPENQASM 2.0; include "hqslib1.inc"; qreg q[{qubits}]; {call} {operands};')
    np.testing.assert_allclose(found, right, atol=1e-12)


def test_a_programs_own_gate_wins_over_a_makers_and_an_opaque_one_is_not_guessed():
    np.testing.assert_allclose(matrix("qreg q[1]; gate v a { x a; } v q;"), X)
    with pytest.raises(qknit.InputError, match="is opaque"):
        qknit.parse("qreg q[1]; opaque gpi(turns) a; gpi(0.25) q;")


def test_pragmas_and_annotations_are_dropped_with_a_note_unless_they_are_gates(caplog):
    caplog.set_level(logging.INFO, "qknit")
    text = """OPENQASM 3.0;
        pragma compiler off; really
        #pragma braket verbatim
        box{
        @bind [2:3] ( {
        x $0;
        }
        #pragma braket unitary([[1.0, 0, 0, 0], [0, 1.0, 0, 0], [0, 0, 0, 0.6 - 0.8im], [0, 0, -1.0im, 0]]) $0, $1
        ctrl @x $1, $2;
        #pragma braket result expectation z($0)
    """
    assert state(text)[0b111] == pytest.approx(-1j)
    assert "<text>:2: 'pragma compiler off; really' is ignored, as are 3 more" in caplog.text


@pytest.mark.parametrize(
    ("pragma", "cause"),
    [
        ("noise bit_flip(0.1) q[0]", ":2:1: this pragma adds noise"),
        ("unitary([[1, 1], [0, 1]]) q[0]", "not unitary"),
        ("unitary([[0, one], [1, 0]]) q[0]", "expected a matrix"),
        ("unitary([[0, 1], [1, 0]]) q[2]", ":2:44: index 2 is out of range"),
        ("unitary([[0, 1], [1, 0]]) q", "takes 1 operand"),
    ],
)
def test_a_pragma_that_would_change_the_answer_is_never_dropped(pragma, cause):
    with pytest.raises(qknit.InputError, match=cause):
        qknit.parse(f"OPENQASM 3; qubit[2] q;\n#pragma braket {pragma}\n")


@pytest.mark.parametrize("seed", range(5))
def test_pennylanes_exporter(seed):
    qml = pytest.importorskip("pennylane")
    generator = np.random.default_rng(seed)
    kinds = [qml.Hadamard, qml.SX, qml.T, qml.Rot, qml.U2, qml.U3, qml.PhaseShift, qml.CRot, qml.CRY, qml.IsingXY]
    kinds += [qml.ISWAP, qml.SingleExcitation, qml.DoubleExcitation, qml.Toffoli, qml.CSWAP, qml.ControlledPhaseShift]
    operations = [qml.Hadamard(wire) for wire in range(4)]
    for number in generator.permutation(len(kinds)):
        kind = kinds[number]
        wires = generator.permutation(4)[: kind.num_wires].tolist()
        operations.append(kind(*generator.uniform(-3, 3, kind.num_params), wires=wires))
    operations += [qml.adjoint(qml.S(1)), qml.GlobalPhase(0.3), qml.GlobalPhase(0.2, wires=[0])]
    tape = qml.tape.QuantumScript(operations, [qml.state()])
    assert_same_state(qml.to_openqasm(tape, rotations=False), qml.device("default.qubit", wires=4).execute(tape))
