import numpy as np
import pytest
from qiskit import QuantumCircuit

from qknit.circuit.gate_table import GATES, haar, multi_controlled
from qknit.circuit.instructions import Operation
from qknit.circuit.kak import kak
from qknit.circuit.rewriting import controlled, inverse, rewrite_until, unitary_of
from qknit.circuit.synthesis import synthesise
from tests import oracle

every_gate = pytest.mark.parametrize(
    "gate",
    [*GATES.values(), multi_controlled("x", 3), multi_controlled("z", 4), haar(1, 3)],
    ids=lambda gate: gate.name,
)


def applied(gate):
    return Operation(gate, tuple(range(gate.qubits)), (0.7, -2.1, 4.0, 1.3)[: gate.angle_count])


@every_gate
def test_matrices_are_qiskits(gate):
    operation, circuit = applied(gate), QuantumCircuit(gate.qubits)
    oracle.append(circuit, gate.name, operation.angles or [gate.seed][: gate.name == "haar"], list(operation.qubits))
    np.testing.assert_allclose(operation.matrix(), oracle.unitary_of(circuit), atol=1e-14)


@every_gate
def test_the_fourier_series_gives_the_matrix(gate):
    operation, matrix = applied(gate), gate.fourier_coefficients
    for term, angle in zip(gate.fourier_terms, operation.angles, strict=True):
        matrix = np.tensordot(term.basis(angle), matrix, 1)
    np.testing.assert_allclose(matrix, operation.matrix(), atol=1e-14)


@every_gate
def test_rewriting_inverting_and_controlling_keep_the_phase(gate):
    operation, n = applied(gate), gate.qubits
    basic = list(rewrite_until([operation], lambda part: part.gate.name in ("ry", "rz", "gphase", "cx")))
    np.testing.assert_allclose(unitary_of(basic, range(n)), operation.matrix(), atol=1e-12)
    np.testing.assert_allclose(unitary_of([operation, *inverse(operation)], range(n)), np.eye(2**n), atol=1e-12)
    for controls in ((n,), (n, n + 1)):
        expected = np.eye(2 ** (n + len(controls)), dtype=complex)
        expected[-(2**n) :, -(2**n) :] = operation.matrix()
        np.testing.assert_allclose(
            unitary_of(controlled(operation, controls), [*controls, *range(n)]), expected, atol=1e-12
        )


@pytest.mark.parametrize(
    "gate", [*(g for g in GATES.values() if g.qubits), *(haar(2, n) for n in (1, 2, 4))], ids=lambda g: g.name
)
def test_any_matrix_can_be_synthesised(gate):
    matrix, qubits = applied(gate).matrix(), range(gate.qubits)
    np.testing.assert_allclose(unitary_of(synthesise(matrix, qubits), qubits), matrix, atol=1e-12)


@pytest.mark.parametrize(("name", "entangling"), [("cz", 1), ("ecr", 1), ("cu", 1), ("iswap", 2), ("swap", 3)])
def test_cartans_form_has_no_needless_angle(name, entangling):
    assert np.count_nonzero(kak(applied(GATES[name]).matrix()).angles) == entangling
