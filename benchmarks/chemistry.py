"""The gradient of a molecule's energy under the UCCSD ansatz, against PennyLane Lightning's adjoint method."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

import qknit
from benchmarks.harness import Row, agree, once, typical

PEER = "PennyLane Lightning, adjoint"
GEOMETRIES = {  # in Bohr radii
    "LiH": (["Li", "H"], [[0, 0, 0], [0, 0, 3.0]]),
    "water": (["O", "H", "H"], [[0, 0, 0], [0, 1.43, 1.11], [0, -1.43, 1.11]]),
}
QK_NAMES = {"Hadamard": "h", "PauliX": "x", "RX": "rx", "RZ": "rz", "CNOT": "cx"}


class Problem(NamedTuple):
    hamiltonian: Any
    qubits: int
    ansatz: Callable[[Any], Any]
    weights: Any

    def gradient_on(self, device: Any) -> Callable[[], Any]:
        @qml.qnode(device, diff_method="adjoint")
        def energy(weights: Any) -> Any:
            self.ansatz(weights)
            return qml.expval(self.hamiltonian)

        return lambda: qml.grad(energy)(qml.numpy.array(self.weights))

    @property
    def size(self) -> str:
        return f"{self.qubits} qubits, {len(self.hamiltonian.pauli_rep):,} terms"


def problem(name: str) -> Problem:
    """In the STO-3G basis, by Jordan and Wigner's mapping."""
    symbols, coordinates = GEOMETRIES[name]
    molecule = qml.qchem.Molecule(symbols, np.array(coordinates, float))
    hamiltonian, qubits = qml.qchem.molecular_hamiltonian(molecule)
    singles, doubles = qml.qchem.excitations_to_wires(*qml.qchem.excitations(molecule.n_electrons, qubits))
    occupied = qml.qchem.hf_state(molecule.n_electrons, qubits)

    def ansatz(weights: Any) -> Any:
        return qml.UCCSD(weights, range(qubits), singles, doubles, occupied)

    weights = np.random.default_rng(0).normal(0, 0.1, len(singles) + len(doubles))
    return Problem(hamiltonian, qubits, ansatz, weights)


def as_qk(case: Problem, whole_rotations: bool) -> str:
    """PennyLane's own decomposition of the ansatz; or the same with a `rotate` in place of each ladder of gates."""
    lines = [f"qubits q[{case.qubits}]", f"param w[{len(case.weights)}]"]
    # Each excitation is given its number as its weight, by which its gates are then told apart.
    preparation, *excitations = case.ansatz(1.0 + np.arange(len(case.weights))).decomposition()
    lines += [f"x q[{qubit}]" for qubit in np.flatnonzero(preparation.data[0])]
    for excitation in excitations:
        (number,) = excitation.data
        basis: dict[int, str] = {}
        for gate in excitation.decomposition():
            angle = f"{gate.data[0]!r}" if gate.data else ""
            if gate.name == "RZ":
                angle = f"{float(gate.data[0] / number)!r} * w[{int(number) - 1}]"
            if not whole_rotations:
                operands = ", ".join(f"q[{wire}]" for wire in gate.wires)
                lines.append(f"{QK_NAMES[gate.name]}{f'({angle})' if angle else ''} {operands}")
            elif gate.name == "RZ":
                paulis = " * ".join(f"{basis.get(wire, 'Z')}(q[{wire}])" for wire in excitation.wires)
                # The ladder's rx(−π/2) turns −Y, and not Y, into Z.
                sign = "-" if list(basis.values()).count("Y") % 2 else ""
                lines.append(f"rotate({sign}{angle}) {paulis}")
            elif gate.name != "CNOT":
                basis[gate.wires[0]] = "X" if gate.name == "Hadamard" else "Y"
    terms = [
        " * ".join([repr(float(np.real(weight))), *(f"{letter}(q[{wire}])" for wire, letter in word.items())])
        for word, weight in case.hamiltonian.pauli_rep.items()
    ]
    return "\n".join([*lines, "observe energy = " + " +\n".join(terms)])


def first_and_later(gradient: Callable[[], Any]) -> tuple[float, float, Any]:
    first, answer = once(gradient)
    return first, typical(gradient)[0], answer


def on_lightning(case: Problem) -> tuple[float, float, Any, str]:
    """As `first_and_later`, with a note of the time inside the device. The rest is PennyLane's work on the tape."""
    device = qml.device("lightning.qubit", wires=case.qubits)
    execute = device.execute_and_compute_derivatives
    inside = []

    def timed(*arguments: Any) -> Any:
        seconds, results = once(lambda: execute(*arguments))
        inside.append(seconds)
        return results

    device.execute_and_compute_derivatives = timed
    first, later, gradient = first_and_later(case.gradient_on(device))
    return first, later, gradient, f"inside Lightning's device: {np.median(inside[1:]):.2g} s"


def load_kernels() -> None:
    small = Problem(qml.Z(0) @ qml.X(9), 12, lambda weights: qml.StronglyEntanglingLayers(weights, range(12)), None)
    for name in ("qknit", "lightning.qubit"):
        small._replace(weights=np.ones((12, 12, 3))).gradient_on(qml.device(name, wires=12))()


def rows() -> Iterator[Row]:
    load_kernels()
    lithium_hydride = problem("LiH")
    first, later, gradient = first_and_later(lithium_hydride.gradient_on(qml.device("qknit", wires=12)))
    their_first, their_later, expected, note = on_lightning(lithium_hydride)
    agree(gradient, expected, 1e-8, "LiH")
    yield Row(f"LiH ({lithium_hydride.size}), `qml.UCCSD`, the first gradient", PEER, first, their_first)
    yield Row("the same, each later gradient", PEER, later, their_later, note)

    water = problem("water")
    their_first, their_later, expected, note = on_lightning(water)
    for whole_rotations in (False, True):
        text = as_qk(water, whole_rotations)
        reading, program = once(lambda text=text: qknit.parse(text))
        planning, plan = once(lambda program=program: qknit.compile(program))
        first, later, gradient = first_and_later(lambda plan=plan: plan.pull_back({"w": water.weights}, None, 1.0)["w"])
        agree(gradient, expected, 1e-8, "water")
        gates = f"{program.gates:,} {'rotations and flips' if whole_rotations else 'basic gates'}"
        workload = f"water ({water.size}) as .qk text of {gates}, the first gradient"
        yield Row(
            workload, PEER, reading + planning + first, their_first, f"of which reading the text: {reading:.2g} s"
        )
        yield Row("the same, each later gradient", PEER, later, their_later, note)
