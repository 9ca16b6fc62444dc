"""QASMBench from text to six expectation values, against quimb and Aer."""

import json
import warnings
from collections.abc import Iterator
from itertools import product
from statistics import geometric_mean
from typing import Any

import numpy as np

import qknit
from benchmarks.harness import CIRCUITS, Row, Worker, needs_circuits, once

LIMIT = 30  # seconds for one file
WARM_UP_QUBITS = (3, 12, 40)  # so that each side has loaded its code for narrow circuits and for wide ones


def with_qknit(text: str, observables: list[str]) -> tuple[float, list[float]]:
    return once(lambda: list(qknit.run(qknit.parse(text), observe=observables).values.values()))


def with_quimb(text: str, observables: list[str]) -> tuple[float, list[float]]:
    """quimb's own reader lacks some of these files' syntax, so Qiskit's quick one reads for it."""
    import quimb
    import quimb.tensor

    def work() -> list[float]:
        source = read(text)
        circuit = quimb.tensor.Circuit(source.num_qubits)
        for step in source.data:
            circuit.apply_gate_raw(matrix_of(step.operation), [source.find_bit(q).index for q in step.qubits][::-1])
        return [expectation(circuit, factors(observable)) for observable in observables]

    def expectation(circuit: Any, paulis: list[tuple[str, int]]) -> float:
        if len(paulis) <= 2:
            operator = quimb.kron(*(quimb.pauli(letter) for letter, _ in paulis))
            return float(np.real(circuit.local_expectation(operator, [qubit for _, qubit in paulis])))
        ket = circuit.psi
        bra = ket.H
        for letter, qubit in paulis:
            ket.gate_(quimb.pauli(letter), qubit)
        return float(np.real((bra & ket).full_simplify(output_inds=()).contract(output_inds=(), optimize="auto-hq")))

    return once(work)


def with_aer(text: str, observables: list[str]) -> tuple[float, list[float]]:
    """A state vector while that is small, and a matrix product state above."""
    from qiskit.quantum_info import Pauli
    from qiskit_aer import AerSimulator

    def work() -> list[float]:
        circuit = read(text)
        for observable in observables:
            letters, qubits = zip(*factors(observable), strict=True)
            circuit.save_expectation_value(Pauli("".join(letters)[::-1]), list(qubits), label=observable)
        method = "statevector" if circuit.num_qubits <= 20 else "matrix_product_state"
        simulator = AerSimulator(method=method, enable_truncation=False)
        known = set(simulator.configuration().basis_gates)
        while foreign := set(circuit.count_ops()) - known:
            circuit = circuit.decompose(list(foreign))
        data = simulator.run(circuit, shots=1).result().data()
        return [data[observable] for observable in observables]

    return once(work)


def read(text: str) -> Any:
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit.from_qasm_str(text)
    circuit.data = [step for step in circuit.data if step.name not in ("measure", "barrier")]
    return circuit


def matrix_of(gate: Any) -> Any:
    from qiskit.quantum_info import Operator

    return Operator(gate).data


def factors(observable: str) -> list[tuple[str, int]]:
    return [(word[0], int(word[1:])) for word in observable.split()]


def warm_up(simulators: tuple[Any, ...] = (with_quimb, with_aer)) -> None:
    warnings.simplefilter("ignore")
    for qubits, simulate in product(WARM_UP_QUBITS, simulators):
        layer = "".join(f"ry(1) q[{qubit}]; cx q[{qubit}], q[{qubit + 1}];\n" for qubit in range(qubits - 1))
        text = f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{qubits}];\n{3 * layer}'
        simulate(text, ["Z0", f"X0 X1 X{qubits - 1}"])


def rows() -> Iterator[Row]:
    needs_circuits()
    cases = [json.loads(line) for line in (CIRCUITS / "values.jsonl").read_text().splitlines()]
    texts = [(CIRCUITS / "qasmbench" / case["file"]).read_text() for case in cases]

    def seconds(outcome: tuple[float, list[float]] | None, case: dict[str, Any]) -> float | None:
        right = outcome is not None and np.allclose(outcome[1], list(case["values"].values()), rtol=0, atol=1e-7)
        return outcome[0] if outcome and right else None

    warm_up((with_qknit,))
    ours = [seconds(with_qknit(text, list(case["values"])), case) for text, case in zip(texts, cases, strict=True)]
    if None in ours:
        raise SystemExit(f"{cases[ours.index(None)]['file']}: qknit's answer is wrong")
    for peer, simulate in (("quimb", with_quimb), ("Aer", with_aer)):
        worker = Worker(warm_up, LIMIT)
        theirs = [
            seconds(worker(simulate, t, list(case["values"])), case) for t, case in zip(texts, cases, strict=True)
        ]
        worker.close()
        both = [(a, b) for a, b in zip(ours, theirs, strict=True) if a and b]
        missed = [case["file"].removesuffix(".qasm") for case, time in zip(cases, theirs, strict=True) if not time]
        note = f"qknit's slowest file: {max(filter(None, ours)):.2g} s"
        note += f"; left out, as the peer had no right answer in {LIMIT} s: {', '.join(missed)}" * bool(missed)
        means = (geometric_mean(times) for times in zip(*both, strict=True))
        yield Row(f"QASMBench, text to six values, geometric mean of {len(both)} files", peer, *means, note=note)
