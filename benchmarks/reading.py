"""Reading a long OpenQASM file, against Qiskit's reader, which is written in Rust."""

from collections.abc import Iterator

import numpy as np
from qiskit import qasm2

import qknit
from benchmarks.harness import Row, agree, in_turns


def random_text(gates: int) -> str:
    """In turn, a u3 with three angles of 17 digits, and a cx on any two of 100 qubits."""
    generator = np.random.default_rng(0)
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', "qreg q[100];"]
    for angles in generator.normal(size=(gates // 2, 3)).tolist():
        first, second = generator.choice(100, 2, replace=False)
        lines += [f"u3({','.join(map(repr, angles))}) q[{first}];", f"cx q[{first}],q[{second}];"]
    return "\n".join(lines)


def rows() -> Iterator[Row]:
    text = random_text(200_000)
    circuit = qasm2.loads(text)
    ours = [number for step in qknit.parse(text).operations for number in (*step.angles, *step.qubits)]
    theirs = [
        number
        for step in circuit.data
        for number in (*step.params, *(circuit.find_bit(qubit).index for qubit in step.qubits))
    ]
    agree(ours, theirs, 0, "the angles and qubits")
    times = in_turns(lambda: qknit.parse(text), lambda: qasm2.loads(text), rounds=2)
    yield Row("reading 200,000 OpenQASM gates", "`qiskit.qasm2.loads`", *times)
