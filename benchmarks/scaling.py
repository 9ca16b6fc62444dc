"""How qknit's own time and memory grow, each at ten times the size."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import psutil

import qknit
from benchmarks.harness import EXAMPLES, Row, once, typical
from benchmarks.training import Step

TRAINING = f"""import sys, numpy as np, qknit
X = np.random.default_rng(0).uniform(0, 1, (int(sys.argv[1]), 64))
qknit.Model(qknit.load({str(EXAMPLES / "digits.qk")!r}), 20).fit(X, X[:, 0] > 0.5, epochs=3, batch_size=64)"""


def measured(*arguments: Any) -> tuple[float, float]:
    """The seconds and peak megabytes of a new Python process."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - start, peak / 1e6


def tenfold(name: str, small: int, seconds: Callable[[int], float]) -> Row:
    return Row(
        f"{name}: {small:,}", f"qknit at {10 * small:,}", seconds(small), seconds(10 * small), "linear growth is 10"
    )


def cascade(fragments: int, shots: int) -> float:
    text = f"""qubits q[{4 * fragments + 1}]
    for f in 0..{fragments} {{ if f > 0 {{ cut q[4 * f] }}; haar(f) q[4 * f..4 * f + 5] }}"""
    generator = np.random.default_rng(0)
    words = [
        " ".join(f"{generator.choice(list('XYZ'))}{q}" for q in generator.choice(4 * fragments, 3, replace=False))
        for _ in range(1000)
    ]
    return once(lambda: qknit.shadows(qknit.parse(text), shots).estimate(words))[0]


def reading(gates: int) -> float:
    lines = (f"rz({k}e-6) q[{k % 50}];\ncx q[{k % 50}], q[{k % 49 + 50}];\n" for k in range(gates // 2))
    text = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[100];\n' + "".join(lines)
    return once(lambda: qknit.parse(text))[0]


def cutting(qubits: int) -> float:
    generator = np.random.default_rng(0)
    gates = 20 * qubits
    first = generator.integers(qubits, size=gates)
    angles = generator.uniform(0, 2, gates)
    second = (first + generator.integers(1, 12, gates)) % qubits
    program = qknit.Builder(qubits).rzz(angles, first, second).build()
    return once(lambda: qknit.cut(program, 50))[0]


def rows() -> Iterator[Row]:
    for name, size in (("rows", 64), ("terms", 20), ("blocks", 8)):
        yield tenfold(f"a training step, {name}", size, lambda n, name=name: typical(Step(**{name: n}), 1)[0])
    ring = [
        measured("-m", "qknit", "run", EXAMPLES / "ring.qk", "--rows", 1000, "--set", f"n={n}") for n in (102, 1020)
    ]
    yield Row(
        "qknit run ring.qk on 1,000 rows, qubits: 102",
        "qknit at 1,020",
        ring[0][0],
        ring[1][0],
        f"{ring[0][1]:.0f} and {ring[1][1]:.0f} MB",
    )
    yield tenfold("reading OpenQASM, gates", 100_000, reading)
    cascade(3, 1000)
    yield tenfold(
        "shadows of a cascade and 1,000 observables, at 4,000 shots each, fragments", 25, lambda n: cascade(n, 4000 * n)
    )
    yield tenfold("the same on 25 fragments, shots", 100_000, lambda n: cascade(25, n))
    _, few = measured("-c", TRAINING, 1000)
    _, many = measured("-c", TRAINING, 10_000)
    yield Row("peak memory of a 64-qubit training run, rows: 1,000", "qknit at 10,000", few, many, unit="MB")
    yield tenfold("cutting to 50 qubits, with 20 gates for each, qubits", 100, cutting)
