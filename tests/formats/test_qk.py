"""The .qk language: statements, errors, observables, and text that is written and read again."""

import numpy as np
import pytest

import qknit
from qknit.formats.qk.writer import write_qk
from tests import oracle
from tests.places import EXAMPLES


def gates(text, **constants):
    """(name, *qubits, *angles) for each gate that the text applies to a register q of four qubits."""
    return [(op.gate.name, *op.qubits, *op.angles) for op in qknit.parse(f"qubits q[4]\n{text}", constants).operations]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cz q[0..3], q[1..4]", [("cz", 0, 1), ("cz", 1, 2), ("cz", 2, 3)]),
        ("CNOT q[0],\n q[1..4 BY 2]", [("cx", 0, 1), ("cx", 0, 3)]),
        ("x q[3..-1 by -2]; x q[2..2]; mcx q[1..1]; cz q[0], q[9..9]", [("x", 3), ("x", 1)]),
        ("rx([1, 2] * 2 +\n 1) q[0]", [("rx", 0, 3), ("rx", 0, 5)]),
        (
            "const a = [[1, 2],\n [3, 4]]; rx(a[1]) q[0..2]; ry(a[0..2, 0][1]) q[0]",
            [("rx", 0, 3), ("rx", 1, 4), ("ry", 0, 3)],
        ),
        ("rx(-2 ** 2 + 7 // 2 % 2 + 2 ** -1 + PI - π) q[4 / 2]", [("rx", 2, pytest.approx(-2.5))]),
        ("rx(sum(i in 1..4, i * i)) q[0]", [("rx", 0, 14)]),
        ("const x = 1; const input = 2; x q[x]; h q[input]", [("x", 1), ("h", 2)]),
        (
            "for i in 0..4 { if i == 0 or not (i < 3 and 1 < 2) { x q[i] } else if (i + 1) > 2 { y q[i] } }",
            [("x", 0), ("y", 2), ("x", 3)],
        ),
        ("IF 1 > 2\n{\n x q[0]\n}\n# why\nELSE {\n y q[0]\n}", [("y", 0)]),
        ("gate Twice(n) w { for i in 0..n { const a = i + 1; rx(a) w } }; twice(2) q[1]", [("rx", 1, 1), ("rx", 1, 2)]),
        ("qubits r[2]; mcz r, q[0]; mcx r[1], q[0..3]", [("ccz", 4, 5, 0), ("mcx", 5, 0, 1, 2)]),
        ("rx(2 × 3 − 1)\u00a0q[0]", [("rx", 0, 5)]),
        (
            "gate force w { h w }; gate elsewhere w { x w }; if 1 < 2 { force q[0] }\nelsewhere q[1]",
            [("h", 0), ("x", 1)],
        ),
    ],
)
def test_statements(text, expected):
    assert gates(text) == expected


def test_constants_can_be_overridden_by_numbers_lists_and_text():
    text = "const n = 1; const a = [0]; const m = n + 1; rx(a) q[m]"
    assert gates(text, n=np.int64(2), a=[0.5]) == [("rx", 3, 0.5)]
    assert gates(text, a="[pi / 2]") == [("rx", 2, np.pi / 2)]
    with pytest.raises(qknit.InputError, match=r"no constant 'nn'.*Did you mean 'n'"):
        gates(text, nn=2)


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("h q[0", 2, r"found the end of the text after '0'; expected .*'\]'"),
        ("rx(0.1 q[0]\nh q", 2, "found 'q' after '0.1'"),
        ("cx q[0] q[1]", 2, "found 'q' after ']'; expected .*','"),
        ("h q[0] $", 2, r"found the character '\$'"),
        ("qubit r[2]", 2, "Did you mean 'qubits'"),
        ("obseve z = Z(q)", 2, "Did you mean 'observe'"),
        ("for i in 0..2 {\n h q[i]\n", 3, "found the end of the text.*'}'"),
        ("const theta = 1\nrx(thta) q", 3, "Did you mean 'theta'"),
        ("rx(sine(1)) q", 2, "Did you mean 'sin'"),
        ("rx(sqrt(-1)) q", 2, "not defined for -1"),
        ("rx(1j) q", 2, "an angle is a real number"),
        ("rx(1e999) q", 2, "too large"),
        ("h q[0.5]", 2, "whole number, but this is 0.5"),
        ("h q[0..5]", 2, "index 4 is out of range"),
        ("h q[0..4 by 0]", 2, "step cannot be zero"),
        ("cx q[0]", 2, "takes 2 operands, but has 1"),
        ("param t[2, 2]\nrx(t) q[0]", 3, "a number or a vector"),
        ("param t[2] = [1, 2, 3]", 2, r"shape \[3\], but the parameter has \[2\]"),
        ("param t ~ normal(0, -1)", 2, "cannot be negative"),
        ("param t\nif t > 0 { h q }", 3, "must be a real constant"),
        ("param t\nobserve o = t * Z(q)", 3, "real constants"),
        ("param t\ngate g w {\n rx(t) w }\ng q", 4, r"(?s)sees only its arguments.*in 'g', called on line 5"),
        ("gate a w { b w }\ngate b w { a w }\na q", 3, "calls itself"),
        ("gate g w { hh w }", 2, "unknown gate 'hh'"),
        ("gate h w { x w }", 2, "built-in gate"),
        ("gate g = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]", 2, "side 2, 4, 8"),
        ("qubits q[1]", 2, "already declared"),
        ("const pi = 3", 2, "built-in constant"),
        ("for i in 0..2 { qubits r[1] }", 2, "cannot stand in a loop"),
        ("cut h q[0]", 2, "no gate to cut"),
        ("blocks of 2\nblock a = q[0]", 3, "use one or the other"),
        ("observe o = Z(q) ** 2", 2, "does not apply"),
        ("for i in 0..3 {\n for j in 0..3 { h q[i + j] } }", 3, r"(?s)with j = 2.*with i = 2"),
        ("for i in 0..10 ** 4 { for j in 0..10 ** 4 { } }", 2, "limit"),
        ("qubits r[10 ** 9]", 2, "limit"),
        ("haar(0) q; qubits r[40]; haar(0) r", 2, "limit"),
        ("rx(" + "(" * 200 + "1" + ")" * 201 + " q", 2, "limit"),
        ("rx(" + "-" * 5000 + "1) q", 2, "limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_name_the_place_and_the_cause(text, line, message):
    with pytest.raises(qknit.QknitError, match=message) as refusal:
        gates(text)
    assert str(refusal.value).startswith(f"<text>:{line}:{refusal.value.column}: ")
    assert "^" in str(refusal.value).splitlines()[2]


def test_observables_are_written_in_every_form():
    program = qknit.parse("const n = 2; qubits q[n]; ry([1, 2]) q; observe ZZ = x(q[0]); observe both = 2 * ZZ + 1")
    expected = {
        "ZZ": np.sin(1),
        "both": 2 * np.sin(1) + 1,
        "zx": np.cos(1) * np.sin(2),
        "X1 Z0": np.cos(1) * np.sin(2),
        "-(1 - sum(i in 0..n, P1(q[i]))) / 2": (np.sin(0.5) ** 2 + np.sin(1) ** 2 - 1) / 2,
        "Z(q) - Z(q)": 0,
    }
    assert qknit.run(program, observe=list(expected)).values == pytest.approx(expected)


def test_a_mistake_in_an_options_text_names_the_keyword_in_python():
    with pytest.raises(qknit.InputError, match=r"^constants n:1:3: division by zero"):
        qknit.load(EXAMPLES / "ring.qk", {"n": "1 / 0"})
    with pytest.raises(qknit.InputError, match=r"^observe:1:5: index 7 is out of range"):
        qknit.run(qknit.parse("qubits q[2]"), observe="Z(q[7])")


def test_a_mistake_in_an_options_text_names_the_flag_on_the_command_line(cli):
    assert "--set n:1:3: division by zero" in cli("check", EXAMPLES / "ring.qk", "--set", "n=1 / 0").err
    assert "--observe:1:5: index 7 is out of range" in cli("run", EXAMPLES / "bell.qk", "--observe", "Z(q[7])").err


@pytest.mark.parametrize("seed", range(20))
def test_written_text_reads_back_to_the_same_program(seed):
    program = qknit.parse(
        oracle.random_case(seed).text + "\ngate g = [[0, 1j], [1j, 0]]; g q; rx(-(t[0] - 2) ** -x[1] ** 0) q"
    )
    again = qknit.parse(write_qk(program))
    assert write_qk(again) == write_qk(program)
    assert qknit.run(again, method="knit").values == qknit.run(program, method="knit").values
    first = qknit.cost(program)
    second = qknit.cost(again)
    assert [cut | {"line": 0} for cut in first.cuts] == [cut | {"line": 0} for cut in second.cuts]
    assert (first.fragments, first.flops) == (second.fragments, second.flops)
