"""The forms in which a user gives an observable, against dense matrices on Qiskit's state vector."""

import json
from functools import reduce
from pathlib import Path

import numpy as np
import pandas
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, PauliList, SparsePauliOp, Statevector, random_hermitian

import qknit
from tests.oracle import FACTORS, state_of

TEXT = (
    "const J = 0.5; qubits q[3]; ry(0.4) q[0]; rx(1.1) q[1]; ry(2) q[2]; cx q[0], q[1]; cut rzz(0.7) q[1], q[2]; "
    "observe link = Z(q[0]) * Z(q[1])"
)


def circuit():
    made = QuantumCircuit(3)
    made.ry(0.4, 0)
    made.rx(1.1, 1)
    made.ry(2, 2)
    made.cx(0, 1)
    made.rzz(0.7, 1, 2)
    return made


def right(**weights):
    state = state_of(circuit())
    matrix = sum(weight * reduce(np.kron, [FACTORS[letter] for letter in word]) for word, weight in weights.items())
    return pytest.approx(np.vdot(state, matrix @ state).real, abs=1e-12)


def values(observe, **options):
    return qknit.run(qknit.parse(TEXT), observe=observe, **options).values


@pytest.mark.parametrize(
    "text",
    [
        "0.5*ZZI - IIX + 0.25",
        "0.5 Z0 Z1 - X2 + 0.25 I",
        "0.5*Z0*Z1 + -1*X2 + .25*III",
        "5e-1 z0 z1 − x2 + 0.25",
        "0.5Z0Z1-X2+0.25",
        "0.5 Z_0 Z_1 - X_2 + 0.25 I_0",
        "0.5 [Z0 Z1] +\n-1.0 [X2] +\n0.25 []",
        "(0.5+0j) [Z0 Z1] + (-1-0j) [X2] + (0.25+0j) []",
        "0.5 * (Z(0) @ Z(1)) + -1.0 * X(2) + 0.25 * I()",
        "(0.5 * Z(0)) @ Z(1) + -1 * X(2) + 0.25 * I()",
        "0.5 Z0 Z1\n-X2\n0.25\n",
        "J * ZZI - X2 + 1/4",
        "(link - 2 * X(q[2])) / 2 + J**2",
    ],
)
def test_a_weighted_sum_as_text(text):
    assert values(text) == {text: right(ZZI=0.5, IIX=-1, III=0.25)}


def test_weights_by_term_are_one_observable_and_anything_else_by_name_is_several():
    expected = right(ZII=2, IIX=-0.5)
    assert values({"Z0": 2.0, "X2": -0.5}) == {"value": expected}
    assert values({"Z0": "2.0", "X2": "-0.5"}) == {"value": expected}
    assert values(pandas.Series({"Z0": 2.0, "X2": -0.5})) == {"value": expected}
    assert values({((0, "Z"),): 2.0, ((2, "X"),): -0.5, (): 0}) == {"value": expected}
    assert values([("ZII", 2), ("IIX", np.float32(-0.5))]) == {"value": expected}
    assert values({"link": 3}) == {"value": right(ZZI=3)}
    named = values({"energy": {"Z0": 2, "X2": -0.5 + 0j}, "link": "ZZZ"})
    assert named == {"energy": expected, "link": right(ZZZ=1)}
    assert values(["Z0", {"X2": 2}]) == {"Z0": right(ZII=1), "value1": right(IIX=2)}


def test_a_name_of_the_program_is_never_taken_for_paulis():
    program = qknit.parse("const X0 = 3; qubits q[2]; param z1 = 1; x q[1]; observe ZZ = 5")
    assert qknit.run(program, observe=["X0 * Z1", "2 * ZZ"]).values == {"X0 * Z1": -3, "2 * ZZ": 10}
    with pytest.raises(qknit.InputError, match="'z1' can vary"):
        qknit.run(program, observe="z1 * Z0")


@pytest.mark.parametrize(
    ("observe", "cause"),
    [
        ("0.5*ZZ + XII", "'ZZ' has 2 letters, but the program has 3"),
        ("Z0 + 2 X3", "has qubit 3, but the qubits are 0 to 2"),
        ("0.5 Z0 X0 + Z1", "two factors on qubit 0"),
        ("(0.5+0.1j) [Z0]", "not Hermitian"),
        ("1e999 Z0", "must be finite"),
        ("Z0 +", "observe:1:"),
        ("0.5 * + Z0 Z1", "observe:1:"),
        ({"Z0": 1, "energy": "Z1"}, "either weights by term, or observables by name"),
        ({"Z0": float("nan")}, "must be finite"),
        ({3: "Z0"}, "must be text"),
        (SparsePauliOp("ZZ"), "on 2 qubits, but the program has 3"),
        (SparsePauliOp("ZZI", 1j), "not Hermitian"),
        (Operator(np.triu(np.ones((8, 8)))), "not Hermitian"),
        ("@missing.txt", "missing.txt"),
    ],
)
def test_a_wrong_observable_is_refused_with_its_cause(observe, cause):
    with pytest.raises(qknit.InputError, match=cause):
        values(observe)


FILES = {
    "lines.txt": "# a Hamiltonian\n0.5 Z0 Z1\n\n-1.0 X2  # the field\n0.25\n",
    "openfermion.txt": "(0.5+0j) [Z0 Z1] +\n(-1+0j) [X2] +\n0.25 []\n",
    "signs.txt": "J * link -\nIIX\n+ 0.25 * III",
    "excel.csv": "sep=;\nOur model;\n;\nterm;weight;remark\nZZI;0,5;checked\nIIX;-1;\nIII;0,25;a guess\n",
    "commas.txt": "0.5 * Z(q[0], q[1])\n-X2\n0.25\n",
    "series.csv": ",0\nZZI,0.5\nIIX,-1\nIII,0.25\n",
    "frame.tsv": "0\t1\nZZI\t0.5\nIIX\t-1\nIII\t0.25\n",
    "saved.data": "QubitOperator:\n0.5 [Z0 Z1] +\n-1.0 [X2] +\n0.25 []",
    "spaces.dat": "ZZI 0.5\nIIX -1\nIII +0.25\n",
    "numbered.dat": "Z0 Z1 0.5\nX2 -1\nI 0.25\n",
    "table.csv": "pauli,weight\r\nZZI,0.5\r\nIIX,-1\r\nIII,0.25\r\n",
    "pandas.csv": ",coeff,term\n0,(0.5+0j),ZZI\n1,(-1+0j),IIX\n2,(0.25+0j),III\n",
    "r.csv": '"","pauli","weight"\n"1","Z0 Z1",0.5\n"2","X2",-1\n"3","I",0.25\n',
    "tabs.tsv": "0.5\tZZI\n-1\tIIX\n0.25\tIII\n",
    "object.json": '{"ZZI": 0.5, "X2": -1, "III": 0.25}',
    "pairs.json": '[["ZZI", [0.5, 0]], [-1, "X2"], "0.25"]',
    "records.json": json.dumps(
        {
            "paulis": [
                {"label": label, "coeff": {"real": weight, "imag": 0}}
                for label, weight in (("ZZI", 0.5), ("IIX", -1), ("III", 0.25))
            ]
        }
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_of_terms(name, cli):
    Path("p.qk").write_text(TEXT)
    Path(name).write_text(FILES[name], newline="")
    expected = {f"@{name}": right(ZZI=0.5, IIX=-1, III=0.25)}
    assert cli("run", "p.qk", "--observe", f"@{name}", "--json").json["values"] == expected
    assert values(Path(name)) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0.5 Z0\n0.5 Z7\n", "h.txt:2: observable 'Z7' has qubit 7"),
        ("ZZI,0.5\nZZA,0.5\n", "h.txt:2: "),
        ("ZZI,0.5,0.1\n", "h.txt:1: a row must have one product of Paulis and one weight"),
        ("term,weight\nZZI,0.5\nTotal,0.5\n", "h.txt:3: a row must have .* 'Total'"),
        ("ZZI,(0.5)\n", "h.txt:1: the brackets of .0.5. may mean a minus sign"),
        ("0.5 [Z0] +\n", "h.txt:1: the file ends in '\\+'"),
        ("# nothing\n", "no terms"),
        ('{"ZZI": true, "X0": 1}', "entry 1 is not a term"),
    ],
)
def test_a_wrong_file_of_terms_is_refused_with_its_line(content, cause):
    Path("h.txt").write_text(content)
    with pytest.raises(qknit.InputError, match=cause):
        values("@h.txt")


@pytest.mark.parametrize(
    "operator", [SparsePauliOp(["IZZ", "XYI", "III"], [0.5, -1, 2]), Pauli("-XIZ"), random_hermitian(8, seed=1)]
)
@pytest.mark.parametrize("method", ["exact", "knit"])
def test_an_operator_of_qiskit_keeps_its_order_of_qubits(operator, method):
    expected = pytest.approx(Statevector(circuit()).expectation_value(operator).real, abs=1e-12)
    assert values(operator, method=method) == {"value": expected}
    assert qknit.run(circuit(), observe={"energy": operator}, method=method).values == {"energy": expected}


def test_lines_that_may_have_been_meant_otherwise_get_a_warning(caplog):
    assert values({"o": "Z0 Z1\nX2"}) == {"o": right(ZZX=1)}
    assert "lines of this observable are multiplied" in caplog.text
    Path("h.txt").write_text("ZZI\n0.5\nIIX\n2\n")
    assert values("@h.txt") == {"@h.txt": right(ZZI=1, IIX=1, III=2.5)}
    assert "a weight must be on the line of its term" in caplog.text


def test_a_pauli_list_is_several_observables():
    assert values(PauliList(["IIZ", "XII"])) == {"value0": right(ZII=1), "value1": right(IIX=1)}


def test_a_plan_and_a_model_keep_observables_that_their_names_do_not_spell():
    Path("h.txt").write_text("2 Z0\n-0.5 X2\n")
    matrix = random_hermitian(8, seed=2)
    observe = {"link": "@h.txt", "two words": {"ZZZ": 3}, "dense": matrix}
    dense = Statevector(circuit()).expectation_value(matrix).real
    expected = {"link": right(ZII=2, IIX=-0.5), "two words": right(ZZZ=3), "dense": pytest.approx(dense, abs=1e-12)}
    qknit.compile(qknit.parse(TEXT), observe=observe).save("plan.qkz")
    qknit.Model(qknit.parse(TEXT + "; input x"), observe=observe, dtype="complex128").save("model.qkz")
    Path("h.txt").unlink()

    assert qknit.run(qknit.load("plan.qkz")).values == expected
    assert qknit.Model.load("model.qkz").predict([[0.0]])[0].tolist() == list(expected.values())


def tilted(qubits):
    return f"qubits q[{qubits}]; ry(1.4) q; rz(0.2) q; blocks of 5"


def test_a_product_of_many_sums_is_not_multiplied_out():
    projector = " * ".join(f"(1 + X{qubit}) / 2" for qubit in range(60))
    program = qknit.parse(tilted(60))
    one_qubit = (1 + np.sin(1.4) * np.cos(0.2)) / 2
    assert qknit.run(program, observe=projector).values[projector] == pytest.approx(one_qubit**60, rel=1e-10)

    # The projector onto 20 Bell pairs, which is 4²⁰ Pauli terms, and its gradient.
    pairs = " * ".join(
        f"(1 + X(q[{k}..{k + 2}]) - Y(q[{k}..{k + 2}]) + Z(q[{k}..{k + 2}])) / 4" for k in range(0, 40, 2)
    )
    program = qknit.parse(
        f"qubits q[40]; param t; ry(t) q[0..40 by 2]; cx q[0..40 by 2], q[1..40 by 2]; observe f = {pairs}"
    )
    qknit.save(program, "pairs.qk")
    value, pullback = qknit.compile(qknit.load("pairs.qk")).vjp({"t": 1.3})
    fidelity = (1 + np.sin(1.3)) / 2
    assert value.item() == pytest.approx(fidelity**20, rel=1e-10)
    assert pullback(1.0)["t"] == pytest.approx(10 * np.cos(1.3) * fidelity**19, rel=1e-10)
    with pytest.raises(qknit.LimitError, match="product of sums"):
        qknit.run(program, params={"t": 1.3}, shots=100)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "quasi"},
        {"method": "hadamard"},
        {"method": "shadows"},
        {"method": "shadows", "estimator": "likelihood"},
    ],
)
def test_projectors_of_x_and_y_are_measured_in_their_own_bases(options):
    # Each pair of qubits is a block, and the last two pairs are joined by a cut.
    made = QuantumCircuit(8)
    for qubit, (theta, phi) in enumerate([(1.4, 0.2), (1.5, 3.0), (1.7, 1.4), (1.6, -1.3)] * 2):
        made.u(theta, phi, 0, qubit)
    made.rzz(0.3, 5, 6)
    signs_and_paulis = [(1, "X"), (-1, "X"), (1, "Y"), (-1, "Y")] * 2
    projector = " * ".join(f"(1 + {sign} * {pauli}{k}) / 2" for k, (sign, pauli) in enumerate(signs_and_paulis))
    matrix = reduce(np.kron, [(np.eye(2) + sign * FACTORS[pauli]) / 2 for sign, pauli in signs_and_paulis])
    expected = np.vdot(state_of(made), matrix @ state_of(made)).real

    result = qknit.run(made, observe=projector, blocks=2, shots=40_000, **options)
    assert 0 < result.errors[projector] < expected / 5
    assert abs(result.values[projector] - expected) < 4 * result.errors[projector]
    if options["method"] == "quasi":
        assert result.circuits <= 12  # one basis, for each setting of the cut
