"""The ground state of LiH from a file of Pauli terms, beside exact diagonalisation. PennyLane makes the terms.

Usage: python examples/lih.py
"""

import time
from pathlib import Path

import numpy as np
import pennylane as qml
from scipy.sparse.linalg import eigsh

import qknit

BOND = 3.0  # Bohr radii

molecule = qml.qchem.Molecule(["Li", "H"], np.array([[0, 0, 0], [0, 0, BOND]]))
hamiltonian, qubits = qml.qchem.molecular_hamiltonian(molecule)
with open("lih.txt", "w") as file:
    for word, weight in hamiltonian.pauli_rep.items():
        paulis = " ".join(f"{letter}{qubit}" for qubit, letter in word.items())
        print(f"{float(np.real(weight))!r} [{paulis}]", file=file)

start = time.perf_counter()
program = qknit.load(Path(__file__).with_name("lih.qk"))
found = qknit.minimize(program, observe="@lih.txt")
seconds = time.perf_counter() - start

(hartree_fock,) = qknit.run(program, observe="@lih.txt").values.values()
(exact,), _ = eigsh(hamiltonian.sparse_matrix(range(qubits)), k=1, which="SA")
print("| Hartree-Fock | Found | Exact diagonalisation | Error | Iterations | Time |\n" + "| --- " * 6 + "|")
energies = f"{hartree_fock:.6f} | {found.value:.6f} | {exact:.6f}"
print(f"| {energies} | {1000 * (found.value - exact):.3f} mHa | {len(found.history) - 1} | {seconds:.1f} s |")
