"""OpenQASM 3's own arithmetic. The right values are those of its specification, and of C where that refers to C."""

from math import pi

import numpy as np
import pytest

import qknit
from qknit.circuit.bindings import with_numbers
from qknit.formats import limits
from qknit.formats.qasm.writer import write_qasm
from qknit.formats.reading.statements import StatementReader


def angles(body, header="OPENQASM 3;"):
    return [operation.angles[0] for operation in qknit.parse(f"{header} qreg q[8]; {body}").operations]


BITS = 'bit[8] a = "1000_1111"; const bit[8] b = "01110000";'
ANGLES = "angle[4] a = 7 * (pi / 8); angle[4] b = pi / 8; angle[4] c = 5 * (pi / 4); uint[4] two = 2;"


@pytest.mark.parametrize(
    ("declarations", "expression", "value"),
    [
        ("const int n = 3;", "pi * (n/2)", pi),
        ("const int n = 3;", "pi * n / 2", 1.5 * pi),
        ("", "-7 / 2", -3),
        ("", "-7 % 3", -1),
        ("", "7 % -3", 1),
        ("", "mod(-7.5, 2)", -1.5),
        ("", "7 / 2.", 3.5),
        ("", "floor(7.5) / 2", 3.5),
        ("", "ceiling(-0.5) + pow(4, -2) + 2 ** 3 / 3", 2.0625),
        ("", "-2 ** 2", -4),
        ("", "2 ** 3 ** 2", 512),
        ("", "6 ^ 3", 5),
        ("", "1 | 2 ^ 7 & 12", 7),
        ("", "1 << 2 + 1", 8),
        ("", "256 >> 2 >> 1", 32),
        ("", "1 < 2 == 3 >= 3", 1),
        ("", "!0 + 1", 2),
        ("", "~5", -6),
        ("", "false && 1 / 0 || 2 > 1", 1),
        ("", "0xff + 0XB_E + 0o73 + 0b1101 + 1_000", 255 + 190 + 59 + 13 + 1000),
        ("", "2e+1 + .5 + 1_0.2_5E-1", 21.525),
        ("", "int(-2.7) + float(3) / 2 + bool(0.1)", 0.5),
        ("", "uint[4](-1) + 0", 15),
        ("", "int[4](uint[4](13))", -3),
        ("uint[4] a = 15; uint[4] b = 2;", "a + b", 17),
        ("uint[4] a = 15; a += 2;", "a", 1),
        ("uint[8] k = 1;", "-k * 0.1", -0.1),
        ("int[8] a = -6; uint[8] b = 2;", "a / b", -3),
        ("int[32] a = -6; uint[32] b = 2;", "a / b", 2**31 - 3),
        ("uint[4] k = 5; int n = 0; for int i in [0:3] { if (~k[i]) n += 1 << i; }", "n", 10),
        ("int i = 5; float x; for float i in {0.5} { i += 0.25; x = i; }", "x + i", 5.75),
        ("int i = 100; { i *= 2; float i = 0.5; i *= 3; } if (i > 0) { int j = 1; i += j; } int j = 2;", "i * j", 402),
        ("uint[4] a = 5;", "~a", 10),
        ("uint[4] a = 5;", "a << 2", 4),
        ("int[8] a = -8;", "a >> 1", -4),
        ("uint[6] b = 37;", "popcount(b) + 100 * rotl(b, 3)", 4403),
        ("uint[6] b = 37;", "rotr(b, 1)", 50),
        ("int[32] k = 0b0110_1100;", "k[2] + 10 * k[-1] + 100 * uint[3](k[3:5])", 501),
        (BITS, "uint[8](a << 1)", 0b00011110),
        (BITS, "uint[8](rotl(a, 2))", 0b00111110),
        (BITS, "uint[8](a | b) + uint[8](a & b)", 255),
        (BITS, "int[8](a)", -113),
        (BITS, "angle[8](b)", 7 * pi / 8),
        (ANGLES, "a + b", pi),
        (ANGLES, "b - a", 5 * pi / 4),
        (ANGLES, "a / two", 3 * pi / 8),
        (ANGLES, "two * c", pi / 2),
        (ANGLES, "c / b", 10),
        (ANGLES, "-b", 15 * pi / 8),
        (ANGLES, "2 * c < c && a + b == pi", 1),
        ("angle[4] a = 9 * (pi / 8);", "a >> 2", pi / 4),
        ("angle[2] a = 1.0;", "a", pi / 2),
        ("angle a = -pi / 2;", "a", 3 * pi / 2),
        ("float[32] x = 0.1;", "x", float(np.float32(0.1))),
        ("complex[float[64]] z = 10.0 + 5.0im; complex w = -2 - 7 im;", "real(z * w) + imag(z / w)", 15 + 60 / 53),
        ("array[float[64], 2, 3] m = {{1, 2, 3}, {4, 5, 6}};", "m[1, 0] / m[0][-1] + sizeof(m, 1)", 4 / 3 + 3),
        ("array[int, 3] v; v[1] = 7; v[1] /= 2;", "v[0] + v[1]", 3),
        ("int i; i = 2; i **= 3; i <<= 1; for int k in [1:3] { i -= k; }", "i", 10),
        ('uint[4] k = 0; k[0] = 1; k[2:3] = "10";', "k", 9),
        ("float x = 0; for float f in {1, 2} x += f / 4;", "x", 0.75),
        ('bit[3] s = "110"; int n = 0; for bit b in s { n = 2 * n + b; }', "n", 3),
        ("duration d = 2 * 10ns; stretch s; delay[d + s] q; box [1us] { barrier q; }", "1", 1),
    ],
)
def test_the_value_of_an_expression(declarations, expression, value):
    assert angles(f"{declarations} rx({expression}) q[0];") == [pytest.approx(value, abs=1e-14)]


def test_version_2_has_only_real_numbers():
    assert angles("rx(1/2 + 2^3*2) q[0];", header="// first\nOPENQASM 2.0;") == [16.5]
    assert angles("rx(1/2) q[0];", header='include "qelib1.inc";') == [0.5]
    assert angles("rx(1/2) q[0];", header='include "stdgates.inc";') == [0]
    # The words of version 3 are free there.
    body = "gate box(angle) a { rx(angle) a; } gate array a { box(1) a; } gate duration a { array a; } duration q[0];"
    assert angles(body, header="OPENQASM 2.0;") == [1]


def test_only_a_remainder_that_is_dropped_in_an_angle_gets_a_warning(caplog):
    body = "const int n = 3; for int i in [0:n/2-1] h q[i]; rx(pi * (4/2) + int(n/2)) q[n/2];"
    assert qknit.parse(f"OPENQASM 3; qubit[2] q; {body}").gates == 2
    assert not caplog.records
    angles("const int n = 3;\nfor int i in [0:4] rx(pi * (n/2)) q[0];\nconst float t = 1/4;")
    assert [record.getMessage().split(": ")[0] for record in caplog.records] == ["<text>:2:30", "<text>:3:18"]
    assert "3 / 2 is 1" in caplog.text


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        ("uint[32] k = 1; rx(-k) q[0];", "wraps around to 4294967295"),
        ("rx(1) q[3:0];", "range of 'q' is empty"),
        ("input float t; angle a = t; rx(a) q[0];", "not rounded"),
        ("input float t; pow(0.5) @ p(t) q[0];", "principal power only"),
    ],
)
def test_what_may_surprise_gets_a_warning(body, warning, caplog):
    angles(body)
    assert warning in caplog.text


def test_a_range_that_counts_down_starts_at_the_last_qubit():
    assert [gate.qubits for gate in qknit.parse("OPENQASM 3; qubit[3] q; x q[:-1:0];").operations] == [(2,), (1,), (0,)]


def test_a_fractional_power_of_a_global_phase_is_the_principal_one():
    assert angles("pow(0.5) @ gphase(4);") == [pytest.approx(np.angle(np.exp(4j) ** 0.5))]


def test_bits_in_version_2_divide_as_integers_and_are_not_raised_to_a_power():
    bits = "creg a[3]; creg b[3]; creg c[3]; a = 7; b = 2;"
    assert angles(f"{bits} c = a / b; if (c == 3) rx(1) q[0];", header="OPENQASM 2.0;") == [1]
    with pytest.raises(qknit.InputError, match="a power in OpenQASM 2"):
        angles(f"{bits} c[0] = a[0] ^ b[0];", header="OPENQASM 2.0;")


def test_bits_that_are_not_measured_can_steer_the_circuit():
    text = 'OPENQASM 3; qubit[3] q; bit[3] s = "011"; for int i in [0:2] if (s[i]) x q[i];'
    assert qknit.run(qknit.parse(text), sample=1).counts == {"110": 1}


@pytest.mark.parametrize("value", [-7.5, 7.5, 0.0])
def test_a_remainder_of_an_input_keeps_its_sign_in_each_language(value):
    read = qknit.parse("OPENQASM 3; input float w; qubit q; rx(w % 2) q;")
    written = qknit.parse(write_qasm(qknit.parse("qubits q[1]; param w; rx(w % 2) q")))
    assert with_numbers(read, {"w": value}, None).operations[0].angles == (np.fmod(value, 2),)
    assert with_numbers(written, {"w": value}, None).operations[0].angles == (value % 2,)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("rx(pi^2) q[0];", "exclusive or"),
        ("const int n = 1; n = 2;", "cannot be assigned"),
        ("int n; rx(n) q[0];", "has no value yet"),
        ("rx(1 % 0) q[0];", "division by zero"),
        ("rx(rotl(5, 1)) q[0];", "with a width"),
        ("rx(1 << -1) q[0];", "from 0 up"),
        ("rx(1 << 100000) q[0];", "over the limit"),
        ("uint[4] k = 1; rx(k[4]) q[0];", "out of range"),
        ("array[int, 2] v = {1, 2, 3};", "needs the shape"),
        ("array[int[8], 2] a = {1, 2}; array[int[8], 2] b = a ++ a;", "only for qubits"),
        ("array[int[8], 2] a = {1, 2}; array[int[8], 2] b = 2 * a;", "no arithmetic"),
        ("duration d = 20 ns x q[0];", "expected ';'"),
        ("if (true) { float a = 1; } rx(a) q[0];", "unknown name 'a'"),
        ("rx(1im) q[0];", "real number"),
        ("duration d = 1ns; rx(d) q[0];", "is a duration"),
        ("bit c; c = measure q[0]; rx(c) q[1];", "measured bits"),
    ],
)
def test_what_has_no_value_is_refused(body, cause):
    with pytest.raises(qknit.QknitError, match=cause):
        angles(body)


@pytest.mark.parametrize(
    "text",
    [
        "qubits q[2]; for i in 0..3000 { for j in 0..3000 { h q[0] } }",
        "qubits q[2]; for i in 0..4000 { const k = i + 1; for j in 0..k { rx(j) q[j % 2] } }",
        "qubits q[3000]; for i in 0..3000 { h q }",
        "qubits q[4000]; for i in 0..4000 { cx q[0..i], q[1..i + 1] }",
        "qubits q[1]; gate g(a) v { for j in 0..3000 { rx(a) v } }; for i in 0..3000 { g(i) q }",
        "OPENQASM 3; qubit q; for int i in [1:3000] for int j in [1:3000] h q;",
        "OPENQASM 3; qubit q; for int i in [0:2999] { int m = 2999; for int j in [0:m] { x q; } }",
        "qubits q[2]; observe o = sum(i in 0..3000, 2 * sum(j in 0..3000, Z(q[0])))",
        "OPENQASM 3; qubit q; int n = 4000; for int i in [1:n] { for int j in [1:i] { h q; } }",
    ],
)
def test_a_program_past_the_limit_is_refused_before_any_gate_is_made(text, monkeypatch):
    monkeypatch.setattr(StatementReader, "broadcast", lambda *_: pytest.fail("a gate was unrolled"))
    with pytest.raises(qknit.LimitError, match="unrolls"):
        qknit.parse(text)


def test_many_broadcasts_are_refused_after_the_first(monkeypatch):
    with pytest.raises(qknit.LimitError, match=r":3:1: this unrolls"):
        qknit.parse("qubits q[60000]\n" + "h q\n" * 100)


def test_counting_ahead_refuses_nothing_that_fits(monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 200)
    assert qknit.parse("qubits q[90]; for i in 0..90 { h q[i..i]; if i == 0 { for j in 0..9 { h q[j] } } }").gates == 9
    hidden = "OPENQASM 3; qubit q; const int n = 900; for int i in [1:9] { uint n = 1; for int j in [1:n] h q; }"
    assert qknit.parse(hidden).gates == 9
    shrinking = "OPENQASM 3; qubit q; int n = 40; for int i in [1:40] { for int j in [1:n] h q; n = 0; }"
    assert qknit.parse(shrinking).gates == 40
