"""A deep circuit on few qubits, asked once for many Pauli strings, against Qiskit's `Statevector`."""

from collections.abc import Iterator

import numpy as np
from qiskit.quantum_info import Pauli, Statevector

import qknit
from benchmarks.harness import Row, agree, in_turns
from qknit.interop.qiskit import to_qiskit


def random_circuit(qubits: int, gates: int) -> qknit.Program:
    """Half of the gates are cx on any pair, and the others are rotations by any angle."""
    generator = np.random.default_rng(0)
    builder = qknit.Builder(qubits)
    for _ in range(gates // 2):
        builder.gate(generator.choice(["rx", "ry", "rz"]), generator.uniform(0, 2 * np.pi), generator.integers(qubits))
        builder.cx(*generator.choice(qubits, 2, replace=False))
    return builder.build()


def rows() -> Iterator[Row]:
    program = random_circuit(10, 6000)
    circuit = to_qiskit(program)
    strings = ["".join(letters) for letters in np.random.default_rng(1).choice(list("IXYZ"), (300, 10))]

    def ours() -> list[float]:
        return list(qknit.run(program, observe=strings).values.values())

    def theirs() -> list[float]:
        state = Statevector(circuit)
        return [state.expectation_value(Pauli(string[::-1])).real for string in strings]

    agree(ours(), theirs(), 1e-9, "300 Pauli strings")
    workload = "10 qubits, 6,000 fixed gates, 300 Pauli strings, planning counted"
    yield Row(workload, "Qiskit's `Statevector`", *in_turns(ours, theirs))
