"""One amplitude of some random circuits, search included: against quimb, Qulacs and qsim."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import qknit
from benchmarks.harness import CIRCUITS, Row, agree, needs_circuits, once


def brickwork() -> qknit.Program:
    return qknit.parse("qubits q[24]; for l in 0..40 { for i in l % 2..23 by 2 { haar(24 * l + i) q[i], q[i + 1] } }")


def random_pairs() -> qknit.Program:
    generator = np.random.default_rng(0)
    builder = qknit.Builder(24)
    for layer in range(40):
        for number, pair in enumerate(generator.permutation(24).reshape(12, 2)):
            builder.haar(12 * layer + number, pair)
    return builder.build()


def quimb_circuit(program: qknit.Program) -> Any:
    import quimb.tensor

    circuit = quimb.tensor.Circuit(program.qubits)
    for operation in program.operations:
        circuit.apply_gate_raw(operation.matrix(), operation.qubits)
    return circuit


def with_quimb(program: qknit.Program) -> complex:
    import cotengra

    optimiser = cotengra.HyperOptimizer(
        minimize="combo",
        reconf_opts={},
        slicing_reconf_opts={"target_size": 2**27},
        max_time="rate:1e9",
        max_repeats=128,
        parallel=True,
    )
    return complex(quimb_circuit(program).amplitude("0" * program.qubits, optimize=optimiser))


def with_qulacs(program: qknit.Program) -> complex:
    import qulacs

    circuit, state = qulacs.QuantumCircuit(program.qubits), qulacs.QuantumState(program.qubits)
    for operation in program.operations:
        native = {"cz": circuit.add_CZ_gate, "t": circuit.add_T_gate, "h": circuit.add_H_gate}.get(operation.gate.name)
        native(*operation.qubits) if native else circuit.add_dense_matrix_gate(operation.qubits[0], operation.matrix())
    qulacs.circuit.QuantumCircuitOptimizer().optimize_light(circuit)
    circuit.update_quantum_state(state)
    return complex(state.get_amplitude(0))


def for_qsim(program: qknit.Program) -> Any:
    import cirq

    qubits = cirq.LineQubit.range(program.qubits)
    native = {"cz": cirq.CZ, "t": cirq.T, "h": cirq.H}
    circuit = cirq.Circuit()
    for operation in program.operations:
        gate = native.get(operation.gate.name) or cirq.MatrixGate(operation.matrix())
        circuit.append(gate.on(*(qubits[qubit] for qubit in operation.qubits)))
    return circuit


def with_qsim(circuit: Any) -> complex:
    import qsimcirq

    options = qsimcirq.QSimOptions(max_fused_gate_size=4, cpu_threads=os.cpu_count())
    return complex(qsimcirq.QSimSimulator(options).compute_amplitudes(circuit, [0])[0])


def amplitude_of(program: qknit.Program, dtype: str) -> complex:
    zeros = "0" * program.qubits
    return complex(qknit.run(program, amplitude=zeros, dtype=dtype).amplitudes[zeros])


def load_kernels() -> None:
    """Of both a network and a state vector, in both precisions."""
    for dtype in ("complex128", "complex64"):
        for width in (5, 7):
            text = f"qubits q[18]; for l in 0..40 {{ haar(l) q[l % 12..l % 12 + {width}] }}"
            amplitude_of(qknit.parse(text), dtype)


def rows() -> Iterator[Row]:
    import cirq  # noqa: F401 - the peers' imports are not timed
    import quimb.tensor  # noqa: F401

    needs_circuits()
    load_kernels()
    circuit_q24 = partial(qknit.load, CIRCUITS / "qsim" / "circuit_q24.qsim")
    sycamore = partial(qknit.load, CIRCUITS / "qsim" / "sycamore_n53_m10.qsim")
    for name, read, peer, simulate, dtype in (
        ("circuit_q24", circuit_q24, "Qulacs", with_qulacs, "complex128"),
        ("circuit_q24", circuit_q24, "qsim", with_qsim, "complex64"),
        ("24 qubits, 40 layers of Haar gates on neighbours", brickwork, "qsim", with_qsim, "complex64"),
        ("24 qubits, 40 layers of Haar gates on any pairs", random_pairs, "qsim", with_qsim, "complex64"),
        ("sycamore_n53_m10", sycamore, "quimb with cotengra's HyperOptimizer", with_quimb, "complex128"),
    ):
        # qknit's time includes reading the circuit. qsim's rows are short enough to be run three times, in turns.
        times = []
        for _ in range(3 if peer == "qsim" else 1):
            seconds, amplitude = once(lambda read=read, dtype=dtype: amplitude_of(read(), dtype))
            circuit = for_qsim(read()) if peer == "qsim" else read()
            their_seconds, expected = once(partial(simulate, circuit))
            agree(amplitude, expected, 1e-8 if dtype == "complex128" else 1e-3, name)
            times.append((seconds, their_seconds))
        yield Row(f"{name}, one amplitude, {dtype}, search counted", peer, *np.median(times, axis=0))
