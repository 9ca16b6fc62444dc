import numpy as np
import pytest

import qknit
from tests.oracle import central_differences


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("a * b - a / b + a", lambda a, b: a * b - a / b + a),
        ("-a ** b + 2 ** a", lambda a, b: -(a**b) + 2**a),
        ("(a - b) ** 2", lambda a, b: (a - b) ** 2),
        ("sin(a) * cos(b) + tan(a * b)", lambda a, b: np.sin(a) * np.cos(b) + np.tan(a * b)),
        ("arcsin(a) + arccos(b) * arctan(a)", lambda a, b: np.arcsin(a) + np.arccos(b) * np.arctan(a)),
        ("exp(a) * log(b) + sqrt(a) * abs(a - b)", lambda a, b: np.exp(a) * np.log(b) + np.sqrt(a) * abs(a - b)),
        ("7 * b % a + 8 * b // a", lambda a, b: 7 * b % a + 8 * b // a),
    ],
)
def test_every_operator_has_its_value_and_its_derivative(text, function):
    plan = qknit.compile(qknit.parse(f"qubits q[1]; param a; input b; ry({text}) q; observe z = Z(q)"))
    values, pullback = plan.vjp({"a": 0.3}, {"b": 0.8})
    assert values[0, 0] == pytest.approx(np.cos(function(0.3, 0.8)))
    gradient = pullback(1.0)
    expected = central_differences(lambda point: np.cos(function(*point)), [0.3, 0.8], 1e-6)
    assert [gradient["a"], gradient["b"]] == pytest.approx(expected, abs=1e-7)


def test_an_angle_outside_its_domain_names_the_line_and_the_row():
    program = qknit.parse("qubits q[1]\ninput x\nrx(log(x)) q\nobserve z = Z(q)")
    with pytest.raises(qknit.InputError, match=r":3: an angle is not a finite number for row 3 "):
        qknit.run(program, inputs=[[1], [2], [-1]])
