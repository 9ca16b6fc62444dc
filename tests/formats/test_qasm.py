"""OpenQASM, read and written, against what Qiskit makes of it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import ParameterVector, library
from qiskit.circuit.random import random_circuit

import qknit
from qknit.circuit.bindings import with_numbers
from qknit.circuit.rewriting import unitary_of
from qknit.formats.qasm.writer import write_qasm
from qknit.formats.qk.writer import write_qk
from tests import oracle

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


def matrix(program):
    return unitary_of(program.operations, range(program.qubits))


def assert_same_up_to_phase(a, b):
    assert abs(np.vdot(a, b)) == pytest.approx(len(a), abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_what_qiskit_exports(seed, dumps):
    circuit = random_circuit(5, 6, max_operands=4, seed=seed)
    program = qknit.parse(dumps(circuit.measure_all(inplace=False)))
    assert_same_up_to_phase(matrix(program), oracle.unitary_of(circuit))
    np.testing.assert_allclose(matrix(qknit.parse(write_qk(program))), matrix(program), atol=1e-13)


def test_the_gates_that_only_qelib1_has():
    text = """OPENQASM 2.0; include "qelib1.inc"; qreg q[5]; creg c[5];
    rccx q[0], q[2], q[1]; rc3x q[3], q[0], q[1], q[2]; c3sqrtx q[1], q[4], q[0], q[2]; u0(1) q[0];
    c3x q[0], q[1], q[2], q[4]; c4x q[4], q[3], q[2], q[1], q[0]; U(1, ln(2), 2^3) q; CX q[0], q[1];"""
    expected = oracle.unitary_of(QuantumCircuit.from_qasm_str(text))
    np.testing.assert_allclose(matrix(qknit.parse(text)), expected, atol=1e-13)


def test_inputs_become_parameters_and_a_spelled_out_gate_stays_whole():
    theta = ParameterVector("θ", 2)
    circuit = QuantumCircuit(3)
    circuit.rzz(2 * theta[0] + 1, 0, 1)
    circuit.append(library.RYGate(theta[1]).control(2, annotated=False), [0, 1, 2])
    program = qknit.parse(qasm3.dumps(circuit))
    assert program.operations[0].gate.name == "rzz"
    bound = with_numbers(program, dict(zip(program.params, (0.3, 0.9), strict=True)), None)
    assert_same_up_to_phase(matrix(bound), oracle.unitary_of(circuit.assign_parameters([0.3, 0.9])))


@pytest.mark.parametrize(
    "body",
    [
        "ctrl @ rx(0.3) q[1], q[0]; ctrl(2) @ h q[3], q[0], q[1];",
        "negctrl(2) @ ctrl @ U(1, 2, 3) q[0], q[1], q[3], q[2];",
        "inv @ s q[0]; inv @ cu(1, 2, 3, 4) q[1], q[2]; pow(3) @ t q[3]; pow(-2) @ ch q[0], q[1];",
        "pow(0.5) @ x q[0]; pow(0.3) @ swap q[1], q[2]; ctrl @ pow(0.5) @ z q[0], q[3]; pow(0.5) @ rx(1) q[1];",
        "gate g(a) v, w { h v; gphase(a); crz(a) v, w; } ctrl @ inv @ g(0.4) q[2], q[0], q[1];",
        "h q; cx q[0:1], q[2:3]; x q[{0, 3}]; y q[-1]; let r = q[1:2]; s r;",
    ],
)
def test_modifiers_and_operands_mean_what_they_do_in_qiskit(body):
    text = f"{HEAD}qubit[4] q;\n{body}"
    np.testing.assert_allclose(matrix(qknit.parse(text)), oracle.unitary_of(qasm3.loads(text)), atol=1e-10)


def test_physical_qubits_constants_and_loops():
    text = f"""{HEAD}const int n = 2; bit[1] c; reset $4; barrier $0; delay[20ns] $1;
    for int i in [0:2:4] {{ rx(i * τ / n) $1; }} for float a in {{0.5}} ry(a) $2;
    if (n == 2 && !false) x $0; else y $0; c[0] = measure $0;"""
    program = qknit.parse(text)
    expected = [("rx", 1, 0), ("rx", 1, 2 * np.pi), ("rx", 1, 4 * np.pi), ("ry", 2, 0.5), ("x", 0)]
    assert [(op.gate.name, *op.qubits, *op.angles) for op in program.operations] == expected
    assert program.qubits == 5


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("c = measure q;\nh q[0];", r":5:1: mid-circuit measurement: q\[0\] is measured on line 4"),
        ("h q;\nreset q[1];", ":5:1: mid-circuit reset"),
        ("c = measure q;\nif (c[0]) { x q[1]; }", ":5:1: mid-circuit branch"),
        ("while (true) { x q; }", ":4:1: 'while' is not supported"),
        ("def f(qubit a) { x a; }", ":4:1: 'def' is not supported"),
        ("opaque g a;\ng q;", ":5:1: gate 'g' is opaque"),
        ("h q[0]\nh q[1];", ":4:7: found 'h' after ']'; expected ';'"),
        ("c[0] = measure q;", "2 qubits into 1 bit"),
        ("x $0;", "cannot be mixed"),
        ('include "/etc/passwd";', "in the program's own folder"),
        ("pow(1e9) @ h q;", "limit"),
    ],
)
def test_refusals(body, message):
    with pytest.raises(qknit.QknitError, match=message):
        qknit.parse(f"{HEAD}qubit[2] q; bit[2] c;\n{body}")


def test_an_include_is_read_only_from_the_programs_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    for folder in (tmp_path, tmp_path / "inner"):
        (folder / "gates.inc").write_text("gate flip a { x a; }")
    path = tmp_path / "inner" / "main.qasm"
    path.write_text('include "gates.inc"; qreg q[1]; flip q;')
    assert qknit.run(qknit.load(path), observe="Z").values == {"Z": -1}
    path.write_text('include "../gates.inc"; qreg q[1]; flip q;')
    with pytest.raises(qknit.InputError, match="own folder"):
        qknit.load(path)


def test_an_error_in_an_included_gate_names_both_files(tmp_path):
    (tmp_path / "gates.inc").write_text("gate turn(t) a { rx(1 / t) a; }")
    (tmp_path / "main.qasm").write_text('include "gates.inc";\nqreg q[1];\nturn(0) q;')
    with pytest.raises(qknit.InputError, match=r"(?s)gates.inc:1:23: division by zero.*on line 3 of .*main.qasm"):
        qknit.load(tmp_path / "main.qasm")


@pytest.mark.parametrize("seed", range(15))
def test_written_openqasm_runs_in_qiskit_and_reads_back(seed):
    case = oracle.random_case(seed, most_qubits=5)
    t = [0.3, -1.2, 2]
    x = [1.1, 0.4, -0.6]
    program = qknit.parse(case.text)
    circuit = qasm3.loads(write_qasm(with_numbers(program, {"t": t}, x)))
    np.testing.assert_allclose(oracle.state_of(circuit), case.state(t, x), atol=1e-10)
    again = qknit.parse(write_qasm(program))
    bound = with_numbers(again, dict(zip(again.params, [*t, *x], strict=True)), None)
    np.testing.assert_allclose(matrix(bound)[:, 0], case.state(t, x), atol=1e-10)


def test_a_range_of_a_huge_register_of_bits_is_counted():
    with pytest.raises(qknit.InputError, match="2 qubits into 1,000,000,000,000,000,000,000 bits"):
        qknit.parse(f"qreg q[2]; creg c[{10**21}]; measure q -> c[0:];")
