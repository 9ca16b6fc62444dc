import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    ParameterVector,
    PowerModifier,
    library,
)
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparseObservable, SparsePauliOp, random_pauli

import qknit
from qknit.circuit.bindings import with_numbers
from qknit.circuit.instructions import WireCut
from qknit.circuit.rewriting import unitary_of
from qknit.interop.qiskit import Estimator, from_qiskit, to_qiskit
from tests import oracle


def symbolic_circuit(seed):
    a, t = Parameter("a"), ParameterVector("t", 12)
    circuit = random_circuit(4, 3, max_operands=4, seed=seed)
    circuit.global_phase = a / 2 + 0.3
    circuit.rzz(2 - (a * t[11]).sin(), 0, 3)
    circuit.cry(3 / (t[2] ** 2 + 1) - 2**a, 2, 1, ctrl_state=0)
    circuit.append(
        library.RXGate(t[0] - 2 * a).control(2, ctrl_state=1, annotated=True).inverse(annotated=True), [3, 0, 1]
    )
    circuit.append(library.real_amplitudes(2, reps=1, parameter_prefix="w").to_gate(), [2, 0])
    circuit.mcx([0, 1, 3], 2, ctrl_state=5)
    circuit.unitary(oracle.haar_matrix(seed, 2), [3, 1])
    return circuit


@pytest.mark.parametrize("seed", range(6))
def test_circuits_go_both_ways_with_their_expressions_and_phase(seed):
    circuit = symbolic_circuit(seed)
    program, rng = from_qiskit(circuit.measure_all(inplace=False)), np.random.default_rng(seed)
    assert program.params == {"a": (), "t": (12,), "w": (4,)}
    values = {name: rng.normal(size=shape) for name, shape in program.params.items()}

    def bound(own):
        return own.assign_parameters(
            {
                p: float(values[p.vector.name][p.index] if hasattr(p, "vector") else values[p.name])
                for p in own.parameters
            }
        )

    expected = oracle.unitary_of(bound(circuit))
    np.testing.assert_allclose(
        unitary_of(with_numbers(program, values, None).operations, range(4)), expected, atol=1e-10
    )
    np.testing.assert_allclose(oracle.unitary_of(bound(to_qiskit(program))), expected, atol=1e-10)
    assert from_qiskit(circuit, inputs=["t"]).inputs == {"t": (12,)}


@pytest.mark.parametrize(
    ("modifiers", "expected"),
    [
        ([], "ry cx cut s"),
        ([InverseModifier()], "sdg cut cx ry"),
        ([PowerModifier(2)], "ry cx cut s ry cx cut s"),
        ([PowerModifier(2), InverseModifier()], "sdg cut cx ry sdg cut cx ry"),
        ([PowerModifier(0.5)], "power"),
        ([ControlModifier(1)], "cry ccx cu3 p"),
    ],
)
def test_a_wire_cut_survives_an_inverse_and_a_whole_power(modifiers, expected):
    body = QuantumCircuit(2)
    body.ry(0.3, 0)
    body.cx(0, 1)
    body.append(Gate("cut_wire", 1, []), [1])
    body.s(1)
    annotated = AnnotatedOperation(body.to_gate(), modifiers)
    circuit = QuantumCircuit(annotated.num_qubits)
    circuit.append(annotated, circuit.qubits)
    names = ["cut" if isinstance(step, WireCut) else step.gate.name for step in from_qiskit(circuit).instructions]
    assert names == expected.split()


@pytest.mark.parametrize(
    ("seed", "sets", "observables"), [(0, (), ()), (1, (5,), ()), (2, (), (3,)), (3, (4, 1), (3,)), (4, (2, 3), (2, 3))]
)
@pytest.mark.parametrize("max_qubits", [None, 4])
def test_the_estimator_agrees_with_qiskits(seed, sets, observables, max_qubits):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(6)
    circuit.compose(symbolic_circuit(seed), range(4), inplace=True)
    circuit.compose(random_circuit(3, 3, max_operands=2, seed=seed), range(3, 6), inplace=True)
    operators = np.empty(observables, object)
    for index in np.ndindex(observables):
        operators[index] = SparsePauliOp([random_pauli(6, seed=rng) for _ in range(3)], rng.normal(size=3))
    pubs = [
        (circuit, operators.tolist(), rng.normal(size=(*sets, circuit.num_parameters))),
        (random_circuit(2, 3, seed=seed), ["XI", "IZ"]),
    ]
    for ours, theirs in zip(
        Estimator(max_qubits=max_qubits).run(pubs).result(), StatevectorEstimator().run(pubs).result(), strict=True
    ):
        assert ours.data.shape == theirs.data.shape == ours.data.evs.shape
        np.testing.assert_allclose(ours.data.evs, theirs.data.evs, atol=1e-10)
        assert not ours.data.stds.any()


@pytest.mark.parametrize(
    "options", [{}, {"sampler": StatevectorSampler(seed=1), "method": "hadamard"}], ids=["built-in", "sampler"]
)
def test_a_precision_takes_shots_and_gives_standard_errors(options):
    circuit = library.real_amplitudes(4, reps=1)
    pub = (circuit, [["ZZXI"], [SparseObservable.from_label("+I0I")]], np.random.default_rng(0).normal(size=(2, 8)))
    exact = Estimator().run([pub]).result()[0].data.evs
    data = Estimator(max_qubits=3, **options).run([pub], precision=0.03).result()[0].data
    assert (np.abs(data.evs - exact) <= 4 * data.stds).all()
    assert 0 < data.stds.max() < 0.04


def test_a_variational_loop_on_a_hundred_qubits_compiles_once(monkeypatch):
    compiled, compile_ = [], qknit.compile
    monkeypatch.setattr(qknit, "compile", lambda *args, **options: compiled.append(1) or compile_(*args, **options))
    circuit = library.real_amplitudes(100, reps=1, entanglement="pairwise")
    energy = SparsePauliOp.from_sparse_list(
        [("ZZ", [k, k + 1], 1) for k in range(99)] + [("X", [k], 0.5) for k in range(100)], 100
    )
    estimator, angles, energies = Estimator(), np.random.default_rng(0).normal(1, 0.1, 200), []
    for _ in range(4):
        shifts = np.vstack([np.zeros(200), np.eye(200), -np.eye(200)]) * np.pi / 2
        values = estimator.run([(circuit, energy, angles + shifts)]).result()[0].data.evs
        angles -= 0.15 * (values[1:201] - values[201:]) / 2
        energies.append(values[0])
    assert len(compiled) == 1
    assert energies == sorted(energies, reverse=True)
