import pytest

import qknit
from qknit.circuit.lightcone import LightCones
from qknit.network.fusion import FusedCircuit


def test_a_fourier_transform_of_a_basis_state_folds_away():
    text = """qubits q[40]; x q[0..40 by 3]
    for i in 0..40 { h q[i]; for j in i + 1..40 { cx q[i], q[j]; rz(1 / j) q[j]; cx q[i], q[j] } }"""
    assert not FusedCircuit(qknit.parse(text), None).gates


def test_a_control_on_hundreds_of_qubits_forms_no_matrix():
    program = qknit.parse("qubits q[300]; ry(3) q[0..299]; mcx q; observe hit = P1(q[299]); blocks of 50")
    for method in ("exact", "knit"):
        assert qknit.run(program, method=method).values["hit"] == pytest.approx(0.9949962483002227**299)


def test_a_sandwich_of_cx_becomes_one_diagonal_gate():
    program = qknit.parse("qubits q[2]; h q; cx q[0], q[1]; rz(0.3) q[1]; cx q[0], q[1]")
    assert [gate.diagonal for gate in FusedCircuit(program, None).gates] == [(True, True)]


def test_the_light_cone_does_not_travel_along_commuting_gates():
    cones = LightCones([(k, k + 1) for k in range(6)], [(True, True)] * 6)
    assert cones.gates_affecting({5: True}) == []
    assert cones.gates_affecting({5: False}) == [4, 5]
    assert LightCones([(k, k + 1) for k in range(6)], [(True, False)] * 6).gates_affecting({3: True}) == [0, 1, 2]


def test_traced_gates_know_the_lines_that_went_into_them():
    program = qknit.parse("qubits q[2]; param t\nh q[0]\ncx q[0], q[1]\nt q[1]\ncz q[1], q[0]\nrx(t) q[0]\ns q[0]")
    circuit = FusedCircuit(program, None, is_traced=True)
    assert circuit.start_lines == {0: {2}}
    assert [gate.lines for gate in circuit.gates] == [{3, 4, 5}, {6, 7}]
    assert [gate.lines for gate in FusedCircuit(program, None).gates] == [None, None]
