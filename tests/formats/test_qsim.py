"""qsim's format: the gates that differ from qknit's own, and the errors."""

import numpy as np
import pytest
from scipy.linalg import expm

import qknit
from qknit.circuit.rewriting import unitary_of
from tests.oracle import FACTORS

X = FACTORS["X"]
Y = FACTORS["Y"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("x_1_2 0", expm(-0.25j * np.pi * X)),
        ("y_1_2 0", expm(-0.25j * np.pi * Y)),
        ("hz_1_2 0", expm(-0.25j * np.pi * (X + Y) / np.sqrt(2))),
        ("rxy 0 0.3 1.1", expm(-0.55j * (np.cos(0.3) * X + np.sin(0.3) * Y))),
        ("cp 0 1 0.4", np.diag([1, 1, 1, np.exp(-0.4j)])),
        ("c 0 s 1", np.diag([1, 1, 1, 1j])),
    ],
)
def test_gates(line, expected):
    qubits = len(expected) // 2
    np.testing.assert_allclose(
        unitary_of(qknit.parse(f"{qubits}\n0 {line}\n").operations, range(qubits)), expected, atol=1e-14
    )


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("0 hh 0", "Did you mean 'h'"),
        ("0 cz 0", "takes 2 qubits"),
        ("0 h 2", "out of range"),
        ("0 cz 1 1", "twice"),
        ("0 m 0\n1 h 0", "measured on line 2"),
    ],
)
def test_errors(lines, message):
    with pytest.raises(qknit.InputError, match=rf":\d:\d+: .*{message}"):
        qknit.parse(f"2\n{lines}")
