"""Every kind of quimb circuit, from zeros and from a state of its own, against a plain state vector."""

import numpy as np
import pytest
import quimb.tensor as qtn

import qknit
from qknit.interop.quimb import from_quimb

pytestmark = pytest.mark.slow  # quimb compiles its own kernels first

GATES = [("H", 0), ("CX", 0, 3), ("RY", 0.4, 1), ("RZZ", 0.3, 4, 1), ("FSIM", 0.2, 0.5, 2, 0), ("CX", 3, 2), ("T", 3)]
STARTS = {
    "zeros": lambda: None,
    "bits": lambda: qtn.MPS_computational_state("01101", dtype="complex128"),
    "nearly zeros": lambda: qtn.MPS_product_state([np.array([1j, 9e-5]) / np.hypot(1, 9e-5), *[np.array([1, 0j])] * 4]),
    "entangled": lambda: qtn.MPS_rand_state(5, 3, dtype="complex128", seed=1),
}


def state_of(program):
    every_string = [f"{number:0{program.qubits}b}" for number in range(2**program.qubits)]
    return list(qknit.run(program, amplitude=every_string).amplitudes.values())


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(
    "kind", [qtn.Circuit, qtn.CircuitDense, qtn.CircuitMPS, qtn.CircuitPermMPS, qtn.CircuitMPSLazy]
)
def test_the_state_is_quimbs(kind, start):
    lazy = qtn.Circuit(5, psi0=STARTS[start]())
    circuit = kind(5, psi0=STARTS[start]())
    for made in (lazy, circuit):
        made.apply_gates(GATES)
    circuit.local_expectation(np.diag([1, -1]), 2)  # which may change the gauge
    program = from_quimb(circuit)
    np.testing.assert_allclose(state_of(program), np.ravel(lazy.to_dense()), atol=1e-9)
    if start == "zeros":
        assert program.gates == len(GATES)


def test_a_wide_circuit_from_a_product_state_stays_a_product():
    circuit = qtn.Circuit(psi0=qtn.MPS_neel_state(60))
    circuit.apply_gates([("RY", 0.3, qubit) for qubit in range(60)])
    assert qknit.run(circuit, observe=["Z0", "Z59"]).values == pytest.approx({"Z0": np.cos(0.3), "Z59": -np.cos(0.3)})
    assert all(len(operation.qubits) < 2 for operation in from_quimb(circuit).operations)


def test_a_truncated_circuit_is_read_exactly_unless_its_start_is_lost():
    exact = qtn.Circuit(5)
    truncated = qtn.CircuitMPS(5, max_bond=1)
    lost = qtn.CircuitMPS(psi0=STARTS["entangled"](), max_bond=1)
    for made in (exact, truncated, lost):
        made.apply_gates([("RY", 0.7, 0), *GATES])
    np.testing.assert_allclose(state_of(from_quimb(truncated)), np.ravel(exact.to_dense()), atol=1e-12)
    with pytest.raises(qknit.InputError, match="truncated"):
        from_quimb(lost)
