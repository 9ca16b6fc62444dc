import numpy as np
import pytest

import qknit

PROGRAM = qknit.parse(
    "qubits q[1]; param t[2] = 0.1; input a; input b[2, 2]; ry(t[0] + a + 2 * b[0, 1]) q; observe z = Z(q)"
)


def test_columns_fill_the_inputs_in_order_and_row_major():
    rows = np.random.default_rng(0).normal(size=(3, 5))
    expected = np.cos(0.1 + rows[:, 0] + 2 * rows[:, 2])
    by_name = {"a": rows[:, 0], "b": rows[:, 1:].reshape(3, 2, 2)}
    for inputs in (rows, by_name):
        np.testing.assert_allclose(qknit.run(PROGRAM, inputs=inputs).values["z"], expected)
    assert qknit.run(PROGRAM, inputs=rows[0]).values["z"] == pytest.approx(expected[0])


def test_an_input_given_once_serves_every_row_and_sums_its_gradient():
    gradient = qknit.compile(PROGRAM).vjp(None, {"a": [0.2, 0.4], "b": np.zeros((2, 2))})[1](np.ones((2, 1)))
    np.testing.assert_allclose(gradient["a"], -np.sin([0.3, 0.5]))
    np.testing.assert_allclose(gradient["b"], [[0, -2 * np.sin([0.3, 0.5]).sum()], [0, 0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "input 'a' has no values.*inputs=VALUES"),
        ({"inputs": np.zeros((2, 4))}, r"4 columns.*5 numbers: a and b\[2, 2\]"),
        ({"inputs": np.zeros((0, 5))}, "no rows"),
        ({"inputs": [[0, 0, np.nan, 0, 0]]}, r"entry \[0, 2\] is nan"),
        ({"inputs": [[0, 0], [0]]}, "rectangular"),
        ({"inputs": np.ones(5) * 1j}, "real numbers"),
        ({"inputs": {"a": 1}}, "input 'b' is missing"),
        ({"inputs": {"a": [1, 2], "b": np.zeros((3, 2, 2))}}, "a has 2 and b has 3"),
        ({"params": {"tt": [1, 2]}}, "Did you mean 't'"),
        ({"params": {"t": [1, 2, 3]}}, r"shape \(3,\), but is declared as t\[2\]"),
        ({"inputs": np.zeros(5), "rows": 3}, "already has its rows"),
    ],
)
def test_wrong_values_are_named(options, message):
    with pytest.raises(qknit.InputError, match=message):
        qknit.run(PROGRAM, **options)


def test_the_command_line_names_the_flag_for_missing_values(cli, tmp_path):
    path = tmp_path / "program.qk"
    path.write_text("qubits q[1]; input a; ry(a) q; observe z = Z(q)")
    assert "input 'a' has no values. Give them with --data FILE." in cli("run", path).err
