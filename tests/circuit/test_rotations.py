"""`rotate` and the excitations, from the language to every method, against Qiskit and PennyLane."""

import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter, library
from qiskit.quantum_info import Pauli, SparsePauliOp

import qknit
from qknit.circuit.rewriting import rewrite_once, unitary_of
from qknit.circuit.rotations import rotation
from qknit.interop.qiskit import from_qiskit, to_qiskit
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")  # inside Qiskit


def random_case(seed, qubits=6, gates=8, cut_share=0.0):
    """Rotations of every length and excitations, with fixed and symbolic angles, after a layer of ry."""
    generator = np.random.default_rng(seed)
    lines = [f"qubits q[{qubits}]", "param t[3]", "input x[3]", "ry(0.9) q"]
    steps = [("ry", [lambda t, x: 0.9], [qubit]) for qubit in range(qubits)]
    for _ in range(gates):
        k = int(generator.integers(3))
        forms = {"0.7": lambda t, x: 0.7, f"t[{k}]": lambda t, x, k=k: t[k], f"x[{k}]": lambda t, x, k=k: x[k]}
        angle = str(generator.choice(list(forms)))
        name = str(generator.choice(["rotate"] * 4 + ["single_excitation", "double_excitation", "xx_plus_yy"]))
        width = {"rotate": generator.integers(1, qubits + 1), "double_excitation": 4}.get(name, 2)
        on = generator.permutation(qubits)[:width].tolist()
        mark = "cut " if width > 1 and generator.random() < cut_share else ""
        if name == "rotate":
            axis = "".join(generator.choice(list("XYZ"), width))
            paulis = " * ".join(f"{letter}(q[{qubit}])" for letter, qubit in zip(axis, on, strict=True))
            lines.append(f"{mark}rotate({angle}) {paulis}")
            steps.append((f"rotate_{axis}", [forms[angle]], on))
        else:
            count = 1 + (name == "xx_plus_yy")
            lines.append(f"{mark}{name}({', '.join([angle] * count)}) {', '.join(f'q[{qubit}]' for qubit in on)}")
            steps.append((name, [forms[angle]] * count, on))
    lines.append(f"observe a = X(q[0]) * Z(q[{qubits - 1}]) + Y(q[1])")
    return oracle.Case("\n".join(lines), qubits, steps, {"a": [(1, {0: "X", qubits - 1: "Z"}), (1, {1: "Y"})]})


T = np.array([0.3, -1.1, 2.0])
X = np.array([1.4, 0.2, -0.8])


@pytest.mark.parametrize("axis", ["XY", "YZ", "ZZZ", "XYZX", "YYIXZ"])
def test_the_definition_is_the_rotation(axis):
    operation = rotation(0.8, axis, range(len(axis)))
    circuit = QuantumCircuit(len(axis))
    oracle.append(circuit, f"rotate_{axis}", [0.8], range(len(axis)))
    for operations in ([operation], rewrite_once(operation)):
        assert np.allclose(unitary_of(operations, range(len(axis))), oracle.unitary_of(circuit))


@pytest.mark.parametrize("way", ["as planned", "only_networks", "knit"])
def test_values_amplitudes_and_gradients(way, request):
    if way == "only_networks":
        request.getfixturevalue(way)
    method = "knit" if way == "knit" else "exact"
    for seed in range(6):
        case = random_case(seed, cut_share=0.3)
        program = qknit.parse(case.text + "\nblocks of 3")
        result = qknit.run(program, observe="a", amplitude="010011", params={"t": T}, inputs=X, method=method)
        assert result.values["a"] == pytest.approx(case.values(T, X)[0], abs=1e-12)
        assert result.amplitudes["010011"] == pytest.approx(case.state(T, X)[0b010011], abs=1e-12)
        gradient = qknit.compile(program, method=method).pull_back({"t": T}, X, 1.0)["t"]
        assert np.allclose(
            gradient, oracle.central_differences(lambda t, case=case: case.values(t, X)[0], T), atol=1e-7
        )


def test_programs_are_written_pickled_and_converted_whole(tmp_path):
    case = random_case(1, gates=14)
    program = qknit.parse(case.text)
    qknit.save(program, tmp_path / "again.qk")
    for copy in (qknit.load(tmp_path / "again.qk"), pickle.loads(pickle.dumps(program))):
        assert [step[:3] for step in copy.instructions] == [step[:3] for step in program.instructions]

    qknit.save(program, tmp_path / "again.qasm")
    for circuit in (to_qiskit(program), qasm3.load(tmp_path / "again.qasm")):
        values = {
            each: (T if each.name[0] == "t" else X)[int(each.name.rstrip("]")[-1])] for each in circuit.parameters
        }
        assert np.allclose(oracle.state_of(circuit.assign_parameters(values)), case.state(T, X))


def test_a_rotation_about_a_hundred_paulis_needs_no_matrix():
    program = qknit.parse("qubits q[100]; param t = 0.6; rotate(t) Y(q[0]) * X(q[1..100]); observe z = Z(q[99])")
    assert program.gates == 1
    assert qknit.run(program).values["z"] == pytest.approx(np.cos(0.6))
    assert qknit.compile(program).pull_back(None, None, 1.0)["t"] == pytest.approx(-np.sin(0.6))
    assert "rotate" in str(qknit.draw(program))

    # Between two blocks it is one cut, with the γ of an rzz.
    (cut,) = qknit.cost(program, blocks=50).cuts
    assert (cut["rank"], cut["gamma"]) == (2, pytest.approx(1 + 2 * np.sin(0.6)))


@pytest.mark.parametrize("options", [{"blocks": 3}, {"blocks": 2, "method": "hadamard"}, {"max_qubits": 4}], ids=str)
def test_a_cut_rotation_from_shots(options):
    text = "qubits q[6]; ry(0.9) q; rotate(0.8) X(q[0]) * Z(q[1..3]) * Y(q[3..6]); rotate(0.4) Y(q[2]) * X(q[4])"
    program = qknit.parse(text + "\nobserve a = Z(q[0]) * X(q[2]) + Z(q[4])")
    result = qknit.run(program, shots=200_000, **options)
    exact = oracle.expectation(oracle.state_of(to_qiskit(program)), [(1, {0: "Z", 2: "X"}), (1, {4: "Z"})])
    assert abs(result.values["a"] - exact) < 4 * result.errors["a"] < 0.15


def test_a_programs_own_gates_keep_the_names():
    text = """qubits q[2]; gate rotate(a) v { rx(a) v }; gate single_excitation = [[0, 1], [1, 0]]
    rotate(pi) q[0]; single_excitation q[1]"""
    assert qknit.run(qknit.parse(text), observe=["Z0", "Z1"]).values == pytest.approx({"Z0": -1, "Z1": -1})
    builder = qknit.Builder(1).define("rotate", [[0, 1], [1, 0]]).rotate(0)
    assert qknit.run(builder.build(), observe="Z0").values == {"Z0": -1}
    with pytest.raises(qknit.InputError, match="already defined"):
        qknit.parse("qubits q[1]; gate rotate v { x v }; gate rotate v { y v }")


def test_the_builder_takes_letters_and_qubits():
    built = qknit.Builder(5).rotate(0.3, "XIZY", [0, 1], 4, 2).build()
    written = qknit.parse("qubits q[5]; rotate(0.3) X(q[0]) * Z(q[4]) * Y(q[2])")
    assert built.instructions[0][:3] == written.instructions[0][:3]
    for wrong in ((0.3, "XX", 0), (0.3, "XQ", 0, 1), (0.3, "XI", 0, 0), ([1, 2], "X", 0), (0.3, 0, 1)):
        with pytest.raises(qknit.InputError, match="gate 'rotate'"):
            qknit.Builder(2).rotate(*wrong)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("rotate(1) q[0]", "a product of Paulis, as in"),
        ("rotate(1) X(q[0]) Y(q[1])", "a product of Paulis, as in"),
        ("rotate(1) -X(q[0])", "a product of Paulis, as in"),
        ("rotate(1, 2) X(q[0])", "one angle"),
        ("rotate(1) X(q[0]) * Z(q[0])", "has q\\[0\\] twice"),
        ("rotate(1) P0(q[0])", "'P0' is not a Pauli"),
        ("rotate([1, 2]) X(q)", "an angle is a real number"),
        ("rx(1) X(q[0])", "only the built-in 'rotate'"),
        ("mcx(1) X(q[0])", "only the built-in 'rotate'"),
    ],
)
def test_mistakes_are_named(statement, words):
    with pytest.raises(qknit.InputError, match=f":2:.*{words}"):
        qknit.parse(f"qubits q[2]\n{statement}")


def test_qiskits_rotations_arrive_whole():
    time = Parameter("t")
    circuit = QuantumCircuit(5)
    circuit.h(range(5))
    circuit.append(
        library.PauliEvolutionGate(SparsePauliOp(["XZZY", "YZZX", "IIII"], [0.5, -0.2, 1]), time), [4, 0, 1, 2]
    )
    circuit.append(library.XXPlusYYGate(time, 0.3), [3, 1])
    if hasattr(library, "PauliProductRotationGate"):
        circuit.append(library.PauliProductRotationGate(Pauli("-XIYZ"), time), [1, 3, 0, 2])
    program = from_qiskit(circuit)
    assert program.gates <= 10
    amplitudes = qknit.run(program, amplitude=[format(k, "05b") for k in range(32)], params={"t": 0.7}).amplitudes
    assert np.allclose(list(amplitudes.values()), oracle.state_of(circuit.assign_parameters([0.7])))


def test_pennylanes_excitations_arrive_whole():
    qml = pytest.importorskip("pennylane")

    def energy(w):
        for wire in range(7):
            qml.RY(0.4 + wire, wire)
        qml.FermionicDoubleExcitation(w[0], wires1=[0, 1, 2], wires2=[3, 5, 6, 4])
        qml.FermionicSingleExcitation(w[1], wires=[6, 2, 0, 1])
        qml.DoubleExcitation(w[2], [5, 0, 3, 1])
        qml.SingleExcitation(w[3], [4, 2])
        qml.PauliRot(w[4], "XIYZ", [1, 2, 6, 3])
        qml.MultiRZ(w[5], [0, 4, 5])
        qml.IsingXY(w[6], [5, 1])
        return qml.expval(qml.X(0) @ qml.Z(4) + qml.Y(5) @ qml.X(1) + qml.X(2) + qml.Z(6) @ qml.X(3))

    weights = qml.numpy.array(np.random.default_rng(0).uniform(-2, 2, 7))
    ours, theirs = (qml.QNode(energy, qml.device(name, wires=7)) for name in ("qknit", "default.qubit"))
    assert ours(weights) == pytest.approx(theirs(weights))
    assert np.allclose(qml.grad(ours)(weights), qml.grad(theirs)(weights))
    (tape,), _ = qml.workflow.construct_batch(ours, level="device")(weights)
    assert len(tape.operations) == 14
