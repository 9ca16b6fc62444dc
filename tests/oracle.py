"""Random programs written twice, as .qk text and as a Qiskit circuit, so that Qiskit can judge qknit."""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.quantum_info import Operator, Pauli, Statevector
from scipy.linalg import expm

STANDARD = library.get_standard_gate_name_mapping()
ONE = "id x y z h s sdg t tdg sx sxdg rx ry rz p u u1 u2 u3".split()
TWO = "cx cy cz ch csx cp cu1 cu3 cu crx cry crz swap iswap ecr rxx ryy rzz rzx fsim".split()
THREE = ["ccx", "ccz", "cswap"]
FACTORS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
    "P0": np.diag([1, 0]),
    "P1": np.diag([0, 1]),
}


def angle_count(name):
    if name.endswith("_excitation"):
        return 1
    return 2 if name == "fsim" else len(STANDARD[name].params) if name in STANDARD else 0


def haar_matrix(seed, qubits):
    generator = np.random.RandomState(seed)
    a, b = generator.standard_normal((2, 2**qubits, 2**qubits))
    q, r = np.linalg.qr(a + 1j * b)
    return q @ np.diag(np.exp(1j * np.angle(np.diag(r))))


def append(circuit, name, angles, qubits):
    if name == "haar":
        circuit.unitary(haar_matrix(angles[0], len(qubits)), qubits[::-1])
    elif name == "fsim":
        circuit.append(library.XXPlusYYGate(2 * angles[0]), qubits)
        circuit.cp(-angles[1], *qubits)
    elif name.endswith("_excitation"):
        empty, filled = ("01", "10") if len(qubits) == 2 else ("0011", "1100")
        raising = np.outer(Statevector.from_label(filled), Statevector.from_label(empty))
        circuit.unitary(expm(angles[0] / 2 * (raising - raising.T)), qubits[::-1])
    elif name.startswith("rotate_"):
        circuit.append(library.PauliEvolutionGate(Pauli(name.removeprefix("rotate_")[::-1]), angles[0] / 2), qubits)
    elif name == "gphase":
        circuit.global_phase += angles[0]
    elif name in ("mcx", "mcz"):
        matrix = np.eye(2 ** len(qubits), dtype=complex)
        matrix[-2:, -2:] = FACTORS[name[-1].upper()]
        circuit.unitary(matrix, qubits[::-1])
    else:
        circuit.append(STANDARD[name].base_class(*angles), qubits)


def state_of(circuit):
    """With qubit 0 as the most significant bit."""
    return Statevector(circuit).reverse_qargs().data


def unitary_of(circuit):
    return Operator(circuit).reverse_qargs().data


def expectation(state, terms):
    total = 0.0
    for weight, factors in terms:
        changed = state.reshape((2,) * (len(state).bit_length() - 1))
        for qubit, name in factors.items():
            changed = np.moveaxis(np.tensordot(FACTORS[name], changed, (1, qubit)), 0, qubit)
        total += weight * np.vdot(state, changed.ravel()).real
    return total


def marginal(state, qubits):
    chances = np.abs(state.reshape((2,) * (len(state).bit_length() - 1))) ** 2
    return np.einsum(chances, range(chances.ndim), qubits).ravel()


ANGLES = {
    "t[{k}]": lambda t, x, k: t[k],
    "x[{k}]": lambda t, x, k: x[k],
    "2 * t[{k}] - x[0]": lambda t, x, k: 2 * t[k] - x[0],
    "sin(t[{k}]) * x[{k}]": lambda t, x, k: np.sin(t[k]) * x[k],
    "t[{k}] ** 2 / 3": lambda t, x, k: t[k] ** 2 / 3,
}


class Case(NamedTuple):
    text: str
    qubits: int
    gates: list  # (name, functions of (t, x) for the angles, qubits)
    observables: dict  # name to [(weight, {qubit: factor})]

    def state(self, t, x):
        circuit = QuantumCircuit(self.qubits)
        for name, angles, qubits in self.gates:
            append(circuit, name, [angle(t, x) for angle in angles], qubits)
        return state_of(circuit)

    def values(self, t, x):
        state = self.state(t, x)
        return np.array([expectation(state, terms) for terms in self.observables.values()])


def random_case(seed, most_qubits=7, most_gates=24, cuts=0.12, names=None):
    """A program with parameters t[3], inputs x[3], blocks, gate cuts, wire cuts and two observables."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, most_qubits + 1))
    lines = [f"qubits q[{n}]", "param t[3] ~ uniform(-2, 2)", "input x[3] ~ uniform(-2, 2)"]
    gates = []

    def angle():
        if rng.random() < 0.5:
            value = float(rng.choice([rng.uniform(-4, 4), np.pi / 2, np.pi, 0], p=[0.7, 0.1, 0.1, 0.1]))
            return repr(value), lambda t, x: value
        form, k = str(rng.choice(list(ANGLES))), int(rng.integers(3))
        return form.format(k=k), lambda t, x: ANGLES[form](t, x, k)

    for _ in range(rng.integers(4, most_gates + 1)):
        if rng.random() < cuts:
            lines.append(f"cut q[{rng.integers(n)}]")
        name = str(
            rng.choice(names or [*ONE, "h", "h", "ry", "ry", *TWO, *THREE, "mcx", "mcz", "haar", "haar", "gphase"])
        )
        fixed = {"gphase": 0, "haar": rng.integers(1, 4), "mcx": rng.integers(1, n + 1), "mcz": rng.integers(1, n + 1)}
        width = int(fixed.get(name, 1 + (name in TWO) + 2 * (name in THREE)))
        qubits = rng.choice(n, width, replace=False).tolist()
        angles = [angle() for _ in range(angle_count(name) + (name == "gphase"))]
        if name == "haar":
            angles = [(str(number := int(rng.integers(99))), lambda t, x, number=number: number)]
        arguments = f"({', '.join(text for text, _ in angles)})" if angles else ""
        mark = "cut " * (width > 1 and rng.random() < cuts)
        lines.append(f"{mark}{name}{arguments} {', '.join(f'q[{qubit}]' for qubit in qubits)}")
        gates.append((name, [function for _, function in angles], qubits))
    if (style := rng.integers(3)) == 0:
        lines.append(f"blocks of {rng.integers(2, n)}")
    elif style == 1:
        lines.append(f"block some = {', '.join(f'q[{qubit}]' for qubit in rng.choice(n, n // 2, replace=False))}")
    observables = {}
    for name in ("a", "b"):
        supports = [rng.choice(n, rng.integers(1, n + 1), replace=False).tolist() for _ in range(rng.integers(1, 4))]
        terms = [(round(rng.normal(), 3), {q: str(rng.choice(list(FACTORS))) for q in support}) for support in supports]
        observables[name] = terms
        products = (
            " * ".join([str(weight), *(f"{f}(q[{q}])" for q, f in factors.items())]) for weight, factors in terms
        )
        lines.append(f"observe {name} = {' + '.join(products)}")
    return Case("\n".join(lines), n, gates, observables)


def central_differences(function, point, step=1e-5):
    point = np.asarray(point, float)
    moves = np.eye(point.size).reshape(-1, *point.shape) * step
    return np.array([(function(point + move) - function(point - move)) / (2 * step) for move in moves]).reshape(
        point.shape
    )
