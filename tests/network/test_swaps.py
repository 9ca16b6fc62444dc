"""Swaps become a renaming of wires."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

import qknit
from qknit.interop.qiskit import from_qiskit
from qknit.network.fusion import FusedCircuit
from tests import oracle


@pytest.mark.parametrize("way", ["as planned", "only_networks"])
def test_random_circuits_with_many_swaps(way, request):
    if way == "only_networks":
        request.getfixturevalue(way)
    for seed in range(30):
        case = oracle.random_case(seed, most_gates=40, names=["swap", "iswap", "cx", "cx", "ry", "u", "crx", "mcx"])
        t, x = np.random.default_rng(seed).uniform(-2, 2, (2, 3))
        bits = format(5, f"0{case.qubits}b")
        result = qknit.run(qknit.parse(case.text), observe=["a", "b"], amplitude=bits, params={"t": t}, inputs=x)
        assert np.allclose(list(result.values.values()), case.values(t, x)), seed
        assert result.amplitudes[bits] == pytest.approx(case.state(t, x)[5]), seed


@pytest.mark.parametrize("basis", [["swap", "cx", "u"], ["cx", "u"], ["cz", "sx", "rz"], ["ecr", "sx", "rz", "x"]])
def test_a_routers_swaps_leave_no_gate_between_their_qubits(basis):
    circuit = QuantumCircuit(9)
    circuit.ry(0.7, range(9))
    for first, second in [(0, 8), (1, 6), (2, 7), (3, 5)]:
        circuit.cx(first, second)
    options = {"initial_layout": range(9), "optimization_level": 1, "seed_transpiler": 0}
    routed = transpile(circuit, coupling_map=CouplingMap.from_line(9), basis_gates=basis, **options)
    program = from_qiskit(routed)
    assert sum(len(step.qubits) == 2 for step in program.operations) > 10
    assert sum(len(gate.qubits) == 2 for gate in FusedCircuit(program, None).gates) == 4

    observable = SparsePauliOp("ZIIIIIIXZ").apply_layout(routed.layout)
    (value,) = qknit.run(program, observe=observable).values.values()
    assert value == pytest.approx(Statevector(routed).expectation_value(observable).real)
