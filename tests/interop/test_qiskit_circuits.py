"""What users' Qiskit circuits hold, against Qiskit's own answers. CI also runs this on the oldest Qiskit."""

import operator

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import (
    HamiltonianGate,
    PauliEvolutionGate,
    PermutationGate,
    efficient_su2,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import (
    Operator,
    PauliList,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_hermitian,
    random_unitary,
)
from qiskit.synthesis import LieTrotter, QDrift
from scipy.linalg import expm

import qknit
from qknit.circuit.bindings import with_numbers
from qknit.circuit.rewriting import unitary_of
from qknit.interop.qiskit import Estimator, from_qiskit
from tests import oracle


def matrix(circuit, **params):
    """In Qiskit's order of qubits."""
    program = with_numbers(from_qiskit(circuit), params, None)
    return unitary_of(program.operations, range(program.qubits)[::-1])


def holding(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, range(gate.num_qubits))
    return circuit


def random_expression(generator, leaves, depth):
    """As a function of the leaves' values."""
    if depth == 0:
        place = generator.integers(leaves)
        return lambda values: values[place]
    left = random_expression(generator, leaves, depth - 1)
    if generator.random() < 0.2:
        return lambda values: np.sin(left(values))
    right = random_expression(generator, leaves, generator.integers(depth))
    operation = generator.choice([operator.add, operator.sub, operator.mul, operator.truediv])
    number = float(generator.integers(2, 5))
    return generator.choice(
        [
            lambda values: operation(left(values), right(values)),
            lambda values: operation(right(values), operation(number, left(values))),
            lambda values: operation(right(values) ** 2, number) - 2 / left(values),
        ]
    )


def test_every_expression_has_its_value():
    generator = np.random.default_rng(0)
    parameters = [Parameter("a"), Parameter("b"), Parameter("c d")]
    numbers = [0.37, -1.21, 2.3]
    checked = 0
    for expression in [lambda v: v[1] - 2 / v[0], *(random_expression(generator, 3, 3) for _ in range(150))]:
        try:
            angle = expression(parameters)
            right = float(angle.bind(dict(zip(parameters, numbers, strict=True)), allow_unknown_parameters=True))
        except ArithmeticError:
            continue
        circuit = QuantumCircuit(1)
        circuit.ry(angle, 0)
        program = from_qiskit(circuit)
        params = {p.name: number for p, number in zip(parameters, numbers, strict=True) if p.name in program.params}
        assert with_numbers(program, params, None).operations[0].angles[0] == pytest.approx(right, abs=1e-9), angle
        checked += 1
    assert checked > 100


HAMILTONIANS = [
    SparsePauliOp(["X", "Z"]),
    SparsePauliOp(["XXI", "YYI", "IZZ", "III", "XIZ"], [0.3, -1, 0.7, 2, 0.2]),
    SparsePauliOp(["IIXX", "IIYY", "IIZZ", "XIII", "ZIII", "IYII"], [0.3, -1, 0.7, 2, 0.2, 1]),
    SparseObservable.from_list([("+0I", 0.5), ("IXr", -0.8), ("1IZ", 1)]),
    [SparsePauliOp("XX"), SparsePauliOp(["ZI", "IY"], [0.4, 0.1])],
]


@pytest.mark.parametrize("hamiltonian", HAMILTONIANS)
@pytest.mark.parametrize("time", [0.9, 2 * Parameter("t") + 0.1])
def test_a_narrow_evolution_is_exact(hamiltonian, time, caplog):
    total = sum(hamiltonian[1:], hamiltonian[0]) if isinstance(hamiltonian, list) else hamiltonian
    if isinstance(total, SparseObservable):
        total = SparsePauliOp.from_sparse_observable(total)
    params = {} if time == 0.9 else {"t": 0.4}
    found = matrix(holding(PauliEvolutionGate(hamiltonian, time)), **params)
    np.testing.assert_allclose(found, expm(-0.9j * total.to_matrix()), atol=1e-12)
    assert not caplog.records


def chain(qubits, field):
    couplings = [("ZZ", [k, k + 1], 1) for k in range(qubits - 1)]
    return SparsePauliOp.from_sparse_list(couplings + [(field, [k], 0.5) for k in range(qubits)], qubits)


def test_a_wide_evolution_is_exact_if_it_commutes_and_otherwise_says_what_was_done(caplog):
    circuit = QuantumCircuit(40)
    circuit.h(range(40))
    circuit.append(PauliEvolutionGate(chain(40, "Z"), 0.3, synthesis=QDrift(seed=1)), range(40))
    assert qknit.run(circuit, observe="X7").values["X7"] == pytest.approx(np.cos(0.6) ** 2 * np.cos(0.3))
    assert not caplog.records

    circuit = holding(PauliEvolutionGate(chain(12, "X"), 0.3))
    trotter = Statevector(circuit.decompose()).expectation_value(SparsePauliOp("Y"), [5]).real
    assert qknit.run(circuit, observe="Y5").values["Y5"] == pytest.approx(trotter)
    assert "LieTrotter with reps=1" in caplog.text


def test_a_wide_evolution_keeps_its_own_function_for_each_term():
    formula = LieTrotter(atomic_evolution=lambda circuit, term, time: circuit.rx(time, 0))
    circuit = holding(PauliEvolutionGate(chain(12, "X"), 0.3, synthesis=formula))
    expected = Statevector(circuit.decompose()).expectation_value(SparsePauliOp("Z"), [0])
    assert qknit.run(circuit, observe="Z0").values["Z0"] == pytest.approx(expected)


def test_the_estimator_keeps_an_evolution_narrow_enough_to_cut(caplog):
    pub = (holding(PauliEvolutionGate(chain(6, "X"), 0.3)), SparsePauliOp("IIYIII"))
    assert Estimator().run([pub]).result()[0].data.evs == pytest.approx(
        Statevector(pub[0]).expectation_value(pub[1]).real
    )
    Estimator(max_qubits=3).run([pub]).result()
    assert "over 3" in caplog.text


class OnlyAMatrix(Gate):
    def __init__(self, entries):
        super().__init__("mine", 2, [])
        self.entries = entries

    def to_matrix(self):
        return self.entries


@pytest.mark.parametrize(
    "gate", [OnlyAMatrix(random_unitary(4, seed=1).data), random_clifford(3, seed=1), PermutationGate([2, 0, 3, 1])]
)
def test_a_gate_without_a_definition(gate):
    found = matrix(holding(gate))
    assert abs(np.vdot(found, gate.to_matrix())) == pytest.approx(len(found))


def test_a_hamiltonian_gate_with_a_parameter():
    hamiltonian = random_hermitian(8, seed=3).data
    found = matrix(holding(HamiltonianGate(hamiltonian, Parameter("t"))), t=0.7)
    np.testing.assert_allclose(found, expm(-0.7j * hamiltonian), atol=1e-12)


def test_boxes_and_loops_are_unrolled():
    theta = Parameter("theta")
    circuit = QuantumCircuit(3, 1)
    plain = QuantumCircuit(3)
    with circuit.box():
        circuit.h(2)
        with circuit.for_loop(range(1, 6, 2)) as turn:
            circuit.ry(theta * turn, 0)
            with circuit.for_loop((0, 1)):
                circuit.crx(0.2, 0, 1)
    circuit.measure(2, 0)
    with circuit.box():
        circuit.barrier()
        circuit.x(1)

    plain.h(2)
    for turn in (1, 3, 5):
        plain.ry(0.3 * turn, 0)
        plain.crx(0.4, 0, 1)
    plain.x(1)
    assert from_qiskit(circuit).params == {"theta": ()}
    np.testing.assert_allclose(matrix(circuit, theta=0.3), oracle.unitary_of(plain.reverse_bits()), atol=1e-12)


def test_an_error_names_the_users_own_instruction():
    circuit = QuantumCircuit(2)
    circuit.x(1)
    circuit.h(0)
    circuit.initialize([0, 1], 0)
    with pytest.raises(qknit.InputError, match="instruction 3, 'initialize', holds a 'reset' that"):
        from_qiskit(circuit)
    with pytest.raises(qknit.InputError, match="instruction 1, 'mine', is not unitary"):
        from_qiskit(holding(OnlyAMatrix(np.ones((4, 4)))))

    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(3000)), circuit.for_loop(range(3000)):
        circuit.h(0)
    with pytest.raises(qknit.LimitError):
        from_qiskit(circuit)


def test_a_projector_on_thirty_qubits_in_the_bases_of_x_and_y():
    circuit = QuantumCircuit(30)
    circuit.ry(1.4, range(15))
    circuit.rx(1.3, range(15, 30))
    projector = SparseObservable("l" * 15 + "+" * 15)
    right = ((1 + np.sin(1.4)) * (1 + np.sin(1.3)) / 4) ** 15
    assert qknit.run(circuit, observe=projector).values["value"] == pytest.approx(right)
    data = Estimator(blocks=10).run([(circuit, projector)], precision=0.02).result()[0].data
    assert abs(data.evs - right) < 4 * data.stds < 0.12


def expectation(circuit, pauli):
    return pytest.approx(Statevector(circuit).expectation_value(pauli).real, abs=1e-9)


def test_the_gates_that_the_addon_has_marked_are_cut():
    addon = pytest.importorskip("qiskit_addon_cutting")
    circuit = efficient_su2(4, reps=1, entanglement="linear").assign_parameters(np.linspace(0.2, 3, 16))
    circuit.rzz(-0.4, 1, 2)
    circuit.crx(5.0, 2, 1)
    circuit.unitary(random_unitary(4, seed=2), [0, 3])
    circuit.ry(0.7, range(4))
    program = from_qiskit(addon.partition_circuit_qubits(circuit, "AABB"))

    cut_gates = [operation.gate.name for operation in program.operations if operation.cut]
    assert cut_gates == ["cx", "rzz", "crx", "cut_gate"]
    assert [fragment["qubits"] for fragment in qknit.cost(program).fragments] == [2, 2]
    for pauli in PauliList(["ZXYZ", "IZXI"]):
        assert qknit.run(program, observe=pauli, method="knit").values["value"] == expectation(circuit, pauli)
    with pytest.raises(qknit.InputError, match="before it is partitioned"):
        from_qiskit(addon.partition_problem(circuit, "AABB").subcircuits["A"])


def test_the_wires_that_the_addon_has_moved_are_cut():
    addon = pytest.importorskip("qiskit_addon_cutting")
    circuit = QuantumCircuit(3)
    marked = QuantumCircuit(3)
    for made in (circuit, marked):
        made.ry(0.8, range(3))
        made.cx(0, 1)
        if made is marked:
            made.append(addon.instructions.CutWire(), [1])
        made.crx(1.1, 1, 2)
    moved = addon.cut_wires(marked)
    [expanded] = addon.expand_observables(PauliList(["YZX"]), marked, moved)

    report = qknit.cost(moved)
    assert (report.wire_cuts, report.gate_cuts) == (1, 0)
    assert qknit.run(moved, observe=expanded, method="knit").values["value"] == expectation(
        circuit, PauliList(["YZX"])[0]
    )


STANDARD_GATES = {
    name: gate for name, gate in get_standard_gate_name_mapping().items() if isinstance(gate, Gate) and gate.num_qubits
}


@pytest.mark.parametrize("name", STANDARD_GATES)
def test_every_standard_gate(name):
    gate = STANDARD_GATES[name]
    circuit = holding(gate.base_class(*[0.3, 1.1, -0.7, 2.0][: len(gate.params)]))
    np.testing.assert_allclose(matrix(circuit), Operator(circuit).data, atol=1e-12)


@pytest.mark.parametrize("name", ["delay", "barrier", "reset", "measure", "cut_wire", "unitary", "x"])
def test_a_users_gate_may_have_any_name(name):
    body = QuantumCircuit(1, name=name)
    body.ry(0.4, 0)
    np.testing.assert_allclose(matrix(holding(body.to_gate())), Operator(body).data, atol=1e-12)


def test_a_loops_variable_may_also_be_a_parameter_outside_the_loop():
    angle, body, circuit = Parameter("p"), QuantumCircuit(1), QuantumCircuit(1)
    body.ry(angle, 0)
    circuit.ry(angle, 0)
    circuit.for_loop(range(3), angle, body, [0], [])
    circuit.ry(angle, 0)
    assert qknit.run(circuit, observe="Z0", params={"p": 0.1}).values["Z0"] == pytest.approx(np.cos(3.2))


def test_values_may_be_given_by_qiskits_own_parameters():
    circuit = efficient_su2(2, reps=1)
    circuit.rx(Parameter("last"), 0)
    values = dict(zip(circuit.parameters, np.linspace(0.1, 2, 9), strict=True))
    expected = Statevector(circuit.assign_parameters(values)).expectation_value(SparsePauliOp("IZ")).real
    assert qknit.run(circuit, observe="Z0", params=values).values["Z0"] == pytest.approx(expected)


def test_a_bare_gate_is_neither_a_circuit_nor_an_observable():
    with pytest.raises(qknit.InputError, match="expected a Program"):
        qknit.run(STANDARD_GATES["x"])
    with pytest.raises(qknit.InputError, match="observable"):
        qknit.run(qknit.parse("qubits q[1]"), observe=STANDARD_GATES["x"])
