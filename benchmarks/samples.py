"""Samples of a shallow circuit on 100 qubits, against Aer's matrix product state."""

from collections.abc import Iterator, Mapping

import numpy as np
from qiskit_aer import AerSimulator

import qknit
from benchmarks.harness import Row, once, typical
from qknit.interop.qiskit import to_qiskit

SHOTS = 100_000
AER_ALGORITHMS = {"mps_probabilities": "its faster way to sample", "mps_heuristic": "its default"}
BRICKWORK = "qubits q[100]; for l in 0..4 { for i in l % 2..99 by 2 { haar(100 * l + i) q[i], q[i + 1] } }"


def mean_parities(counts: Mapping[str, int]) -> np.ndarray:
    """⟨Z⟩ of each qubit, and ⟨ZZ⟩ of each two neighbours."""
    signs = 1 - 2.0 * (np.frombuffer("".join(counts).encode(), np.uint8).reshape(len(counts), -1) - ord("0"))
    times = np.array(list(counts.values()))
    return times @ np.hstack([signs, signs[:, 1:] * signs[:, :-1]]) / times.sum()


def rows() -> Iterator[Row]:
    program = qknit.parse(BRICKWORK)
    circuit = to_qiskit(program)
    circuit.measure_all()
    seconds, counts = typical(lambda: qknit.run(program, sample=SHOTS).counts)

    for algorithm, note in AER_ALGORITHMS.items():
        simulator = AerSimulator(
            method="matrix_product_state", mps_sample_measure_algorithm=algorithm, seed_simulator=0
        )
        simulator.run(circuit, shots=10).result()
        their_seconds, their_counts = once(
            lambda simulator=simulator: simulator.run(circuit, shots=SHOTS).result().get_counts()
        )
        expected = mean_parities({bits[::-1]: times for bits, times in their_counts.items()})
        deviations = np.abs(mean_parities(counts) - expected).max() / np.sqrt(2 / SHOTS)
        if deviations > 4.5:
            raise SystemExit(f"the samples differ by {deviations:.1f} standard errors")
        workload = "100,000 samples of a depth-4 brickwork on 100 qubits, planning counted"
        yield Row(workload, f"Aer's matrix product state, `{algorithm}`", seconds, their_seconds, note)
