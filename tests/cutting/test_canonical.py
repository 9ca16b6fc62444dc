import numpy as np
import pytest
from qiskit.synthesis import TwoQubitWeylDecomposition

from qknit.circuit.gate import matrix_gate
from qknit.circuit.gate_table import GATES, haar
from qknit.circuit.instructions import Operation
from qknit.circuit.matrices import PAULIS
from qknit.circuit.rewriting import unitary_of
from qknit.cutting.canonical import canonical, pauli_weights
from qknit.cutting.schemes.quasi import QuasiProbabilityScheme

TWO_QUBIT = [gate for gate in GATES.values() if gate.qubits == 2]
MATRICES = [haar(5, 2), *(matrix_gate(f"{name} as a matrix", GATES[name].matrix()) for name in ("cy", "swap", "ecr"))]


@pytest.mark.parametrize("gate", [*TWO_QUBIT, *MATRICES], ids=lambda gate: gate.name)
@pytest.mark.parametrize("angles", [(0.7, -2.1, 4.0, 1.3), (0, 0, 0, 0), (np.pi, 0, np.pi, 0)])
def test_the_form_is_the_gate_and_gamma_is_its_quasi_probabilities_norm(gate, angles):
    operation = Operation(gate, (0, 1), angles[: gate.angle_count])
    form = canonical(operation)
    middle = sum(u * np.kron(p, p) for u, p in zip(pauli_weights(np.array(form.angles)), PAULIS.values(), strict=True))
    rebuilt = unitary_of(form.after, (0, 1)) @ middle @ unitary_of(form.before, (0, 1))
    assert abs(np.vdot(rebuilt, operation.matrix())) == pytest.approx(4)
    weyl = TwoQubitWeylDecomposition(operation.matrix(), fidelity=None)
    u = pauli_weights(2 * np.array([weyl.a, weyl.b, weyl.c]))
    pairs = np.triu(np.outer(u, u.conj()), 1)
    assert QuasiProbabilityScheme().gamma(operation) == pytest.approx(
        1 + 4 * (np.abs(pairs.real) + np.abs(pairs.imag)).sum()
    )
