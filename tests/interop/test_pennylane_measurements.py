"""PennyLane's observables, seeds and classical shadows, against default.qubit and closed forms."""

from functools import reduce

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from qiskit.quantum_info import random_hermitian, random_statevector

import qknit


def prepare(wires):
    for wire in range(wires):
        qml.Rot(0.3, 1.2 + 0.03 * wire, 0.2, wire)
    for wire in range(0, wires - 1, 2):
        qml.CRX(0.4, [wire, wire + 1])


def answer(device, measure, wires, shots=None):
    def circuit():
        prepare(wires)
        return measure()

    return qml.set_shots(qml.QNode(circuit, device), shots=shots)()


@qml.QueuingManager.stop_recording()
def ising(wires):
    return qml.dot(np.linspace(0.2, 1, wires - 1), [qml.Y(k) @ qml.X(k + 1) for k in range(wires - 1)])


def hermitian(wires, seed):
    return qml.Hermitian(random_hermitian(2 ** len(wires), seed=seed).data, wires)


def applied(operator, state):
    if isinstance(operator, qml.ops.Prod):
        return reduce(lambda image, factor: applied(factor, image), operator.operands[::-1], state)
    matrix = operator.sparse_matrix() if isinstance(operator, qml.SparseHamiltonian) else qml.matrix(operator)
    in_front = np.moveaxis(state, list(operator.wires), range(len(operator.wires)))
    image = (matrix @ in_front.reshape(matrix.shape[1], -1)).reshape(in_front.shape)
    return np.moveaxis(image, range(len(operator.wires)), list(operator.wires))


PLUS = np.ones(2) / 2**0.5
OBSERVABLES = [
    lambda: qml.SparseHamiltonian(ising(12).sparse_matrix(), range(12)[::-1]),
    lambda: hermitian([7, 0, 3, 9, 1, 11, 5, 2], 1),
    lambda: qml.prod(*(hermitian([wire], wire) for wire in range(12))),
    lambda: 0.5 * qml.Projector([0, 1, 1], [4, 2, 0]) + qml.Hadamard(3) @ hermitian([5, 1], 2) - qml.X(2),
    lambda: qml.Projector(np.kron(random_statevector(8, seed=1).data, PLUS), [3, 0, 8, 1]),
    lambda: (qml.X(0) @ qml.Y(0)) @ (qml.Hadamard(1) @ qml.Y(1)),
]


@pytest.mark.parametrize("observable", OBSERVABLES)
def test_a_mean_and_a_variance(observable):
    state = answer(qml.device("default.qubit", wires=12), qml.state, 12)
    image = applied(observable(), state.reshape((2,) * 12))
    mean = np.vdot(state, image).real
    found = answer(qml.device("qknit", wires=12), lambda: (qml.expval(observable()), qml.var(observable())), 12)
    assert found == pytest.approx((mean, np.vdot(image, image).real - mean**2), abs=1e-9)


@pytest.mark.parametrize(
    "projector",
    [
        lambda: qml.Projector(reduce(np.kron, [PLUS] * 20), range(20)),
        lambda: qml.prod(*(qml.Projector(PLUS, [wire]) for wire in range(20))),
        lambda: qml.prod(
            *map(qml.Hadamard, range(20)), qml.Projector([0] * 20, range(20)), *map(qml.Hadamard, range(20))
        ),
    ],
)
def test_a_projector_on_twenty_wires_in_the_basis_of_x(projector):
    @qml.qnode(qml.device("qknit"))
    def circuit(angle):
        for wire in range(20):
            qml.RY(angle, wire)
        return qml.expval(projector())

    assert circuit(1.4) == pytest.approx(((1 + np.sin(1.4)) / 2) ** 20)


def test_an_operator_as_the_observable_of_a_run():
    program = qknit.parse("qubits q[3]; ry(0.4) q[0]; ry(1) q[2]")
    assert qknit.run(program, observe=2 * qml.Z(0) - qml.X(2)).values == {
        "value": pytest.approx(2 * np.cos(0.4) - np.sin(1))
    }
    with pytest.raises(qknit.InputError, match="wire 'a'"):
        qknit.run(program, observe=qml.Z("a"))
    with pytest.raises(qknit.InputError, match="not Hermitian"):
        qknit.run(program, observe=qml.X(0) @ qml.Y(0))


def test_a_sparse_hamiltonian_with_shots():
    def measure():
        return qml.expval(qml.SparseHamiltonian(ising(4).sparse_matrix(), range(4)))

    right = answer(qml.device("default.qubit"), measure, 4)
    assert answer(qml.device("qknit", seed=1), measure, 4, shots=20_000) == pytest.approx(right, abs=0.04)


@pytest.mark.parametrize("options", [{}, {"seed": "global"}])
def test_a_device_without_a_seed_takes_one_from_numpy(options):
    def samples():
        return answer(qml.device("qknit", **options), qml.sample, 3, shots=50).tolist()

    np.random.seed(1)  # noqa: NPY002
    first, second = samples(), samples()
    np.random.seed(1)  # noqa: NPY002
    assert samples() == first != second
    with pytest.raises(qknit.InputError, match="seed"):
        qml.device("qknit", seed="local")


def test_a_classical_shadow_has_pennylanes_recipes_and_the_right_values():
    def measure():
        return qml.classical_shadow([2, 0, 1], seed=5)

    bits, recipes = answer(qml.device("qknit", wires=4, seed=1), measure, 4, shots=20_000)
    _, own_recipes = answer(qml.device("default.qubit", wires=4, seed=1), measure, 4, shots=20_000)
    np.testing.assert_array_equal(recipes, own_recipes)

    observables = [qml.X(0), qml.Y(1), qml.Z(2), qml.X(0) @ qml.Y(1), qml.Y(0) @ qml.Z(1)]
    right = answer(qml.device("default.qubit"), lambda: [qml.expval(each) for each in observables], 4)
    for half in (slice(10_000), slice(10_000, None)):  # the shots are in no order
        found = qml.ClassicalShadow(bits[half], recipes[half], wire_map=[2, 0, 1]).expval(observables)
        assert found == pytest.approx(right, abs=0.1)


def test_shadow_expval_beside_another_measurement_and_in_bins():
    right = answer(qml.device("default.qubit"), lambda: (qml.expval(ising(4)), qml.expval(qml.Z(0))), 4)
    bins = answer(
        qml.device("qknit", seed=1),
        lambda: (qml.shadow_expval(ising(4), seed=2), qml.expval(qml.Z(0))),
        4,
        [8000, 9000],
    )
    np.testing.assert_allclose(bins, [right, right], atol=0.15)


def sparse(operator):
    return qml.SparseHamiltonian(operator.sparse_matrix(), operator.wires)


@pytest.mark.parametrize("kind", [qml.expval, qml.var])
@pytest.mark.parametrize(
    "make",
    [
        lambda: sparse(qml.X(0)) + qml.Z(1),
        lambda: sparse(qml.X(0)) @ qml.Z(1),
        lambda: sparse(qml.X(0)),
        lambda: qml.SWAP([0, 1]),
        lambda: qml.X(0) + 2 * qml.Y(1),
    ],
)
def test_shots_measure_an_observable_without_a_basis_of_its_own(kind, make):
    observable, state = make(), answer(qml.device("default.qubit", 2), qml.state, 2)
    matrix = observable.sparse_matrix(wire_order=[0, 1]).toarray()
    mean, mean_square = (np.vdot(state, power @ state).real for power in (matrix, matrix @ matrix))
    measured = answer(qml.device("qknit", 2, seed=0), lambda: kind(observable), 2, shots=100_000)
    assert measured == pytest.approx(mean if kind is qml.expval else mean_square - mean**2, abs=0.04)


@pytest.mark.parametrize("shots", [None, 10])
@pytest.mark.parametrize("flipped", [[1], [2, 0], [1, 0]])
def test_a_device_without_wires_orders_them_as_default_qubit_does(flipped, shots):
    def circuit():
        qml.X(flipped[0])
        qml.Identity(flipped[-1])
        return qml.probs(), qml.expval(qml.Z(0)), qml.expval(qml.Z(3))

    ours, theirs = (qml.set_shots(qml.QNode(circuit, qml.device(name)), shots)() for name in ("qknit", "default.qubit"))
    assert ours[0] == pytest.approx(theirs[0])


def test_a_sparse_matrix_of_a_few_entries_is_not_expanded_in_paulis():
    size, row, column = 2**20, 0b1011, 0b0110
    matrix = scipy.sparse.csr_matrix(([2, 1 + 3j, 1 - 3j], ([0, row, column], [0, column, row])), shape=(size, size))
    program = qknit.parse("qubits q[20]; ry(0.4) q; for k in 0..20 { p(k) q[k] }")
    state = reduce(np.kron, [[np.cos(0.2), np.exp(1j * k) * np.sin(0.2)] for k in range(20)])
    value = qknit.run(program, observe=qml.SparseHamiltonian(matrix, range(20))).values["value"]
    assert value == pytest.approx(np.vdot(state, matrix @ state).real, abs=1e-12)
