import inspect
import pydoc

import numpy as np
import pytest

import qknit
from qknit.circuit.gate_table import ALIASES, ANY_WIDTH, GATES

FLIP = [[0, 1], [1, 0]]


def test_a_builder_makes_the_program_that_the_text_does():
    text = qknit.parse("""
        qubits q[4]; param theta[4] = 0.3; input x
        ry(2 * theta) q
        cx q[0], q[1..4]
        cut rzz(sin(theta[0]) + x) q[1], q[2]
        cut q[3]
        mcx q
        haar(7) q[0..2]
        observe energy = Z(q[0]) * Z(q[3]) - 0.5 * X(q[1])
    """)
    builder = qknit.Builder()
    q = builder.qubits("q", 4)
    theta = builder.param("theta", 4, values=0.3)
    x = builder.input("x")
    builder.ry(2 * theta, q).cnot(0, q[1:]).rzz(np.sin(theta[0]) + x, 1, 2, cut=True).cut(3).mcx(q).haar(7, 0, 1)
    built = builder.observe("energy", {"Z0 Z3": 1.0, "X1": -0.5}).build()

    def without_lines(program):
        return [operation._replace(line=0) for operation in program.operations]

    assert without_lines(built) == without_lines(text)
    assert [type(instruction) for instruction in built.instructions] == [type(each) for each in text.instructions]
    assert built.variables == text.variables
    assert built.named_observables == text.named_observables


def test_dir_lists_the_gates_with_those_that_the_user_defined():
    builder = qknit.Builder(1).define("flip", FLIP)
    assert {*GATES, *ALIASES, *ANY_WIDTH, "flip", "build"} <= set(dir(builder))
    assert all(hasattr(builder, name) for name in dir(builder))
    assert "flip" not in dir(qknit.Builder(1))


@pytest.mark.parametrize(
    ("name", "signature", "meaning"),
    [
        ("rx", "(θ, qubit, /, *, cut=False)", "exp(−iθ X / 2)"),
        ("CNOT", "(control, target, /, *, cut=False)", "`x` under one control"),
        ("cswap", "(control, target0, target1, /, *, cut=False)", "`swap` under one control"),
        ("fsim", "(θ, φ, qubit0, qubit1, /, *, cut=False)", "cp(−φ)"),
        ("gphase", "(θ, /, *, cut=False)", "exp(iθ)"),
        ("mcz", "(*qubits, cut=False)", "any number of controls"),
        ("haar", "(seed, /, *qubits, cut=False)", "Haar measure"),
        ("flip", "(qubit, /, *, cut=False)", "given to `define`"),
    ],
)
def test_help_says_what_a_gate_is_and_takes(name, signature, meaning):
    method = getattr(qknit.Builder(1).define("flip", FLIP), name)
    assert str(inspect.signature(method)) == signature
    shown = pydoc.plain(pydoc.render_doc(method))
    assert name + signature in shown
    assert meaning in shown


def test_a_built_program_does_not_change_with_its_builder():
    builder = qknit.Builder(2).h(0)
    program = builder.build()
    assert repr(builder.cx(0, 1).cut(1)) == "<Builder: 2 qubits, 2 gates>"
    assert program.gates == 1


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda builder: builder.gate("rxz", 1, 0), "unknown gate 'rxz'. Did you mean"),
        (lambda builder: builder.rx(0), "takes 1 angle and then 1 operand, but has 1 argument"),
        (lambda builder: builder.rx([1, 2], [0, 1, 2]), r"one length, but have \[2, 3\]"),
        (lambda builder: builder.rx(np.nan, 0), "an angle must be finite"),
        (lambda builder: builder.rx(qknit.Builder().param("other"), 0), "symbols of another Builder"),
        (lambda builder: builder.cx([0, 1], 1), r"\(1, 1\), which must differ"),
        (lambda builder: builder.h(3), "qubit 3 is out of range"),
        (lambda builder: builder.cut([0, -1]), "a qubit is -1"),
        (lambda builder: builder.haar(1), "takes a seed and at least one qubit"),
        (lambda builder: builder.mcx(), "takes at least one qubit"),
        (lambda builder: builder.param("q"), "not a new name"),
        (lambda builder: builder.param("t", 2, values=[1, 2, 3]), "takes one of"),
        (lambda builder: builder.param("t", values=1, normal=(0, 1)), "takes one of"),
        (lambda builder: builder.input("x", uniform=(1, 0)), "takes one of"),
        (lambda builder: builder.input("x", normal=(0, 1, 2)), "takes one of"),
        (lambda builder: builder.define("Build", FLIP), "cannot name a new gate"),
        (lambda builder: builder.define("shear", [[1, 1], [0, 1]]), "not unitary"),
        (lambda builder: builder.block("a", [0, 1]).block("b", [1, 2]), "that no other block has"),
        (lambda builder: builder.observe("z", "Z0").observe("z", "Z1"), "cannot name a new observable"),
        (lambda builder: builder.observe("z", {"Z0": 1j}), "a coefficient must be real"),
        (lambda builder: qknit.Builder().build(), "no qubits"),
    ],
)
def test_a_mistake_is_named_and_adds_no_instruction(mistake, message):
    builder = qknit.Builder(3)
    with pytest.raises(qknit.InputError, match=message):
        mistake(builder)
    assert builder.build().instructions == ()


@pytest.mark.parametrize("kind", ["param", "input"])
def test_another_builders_symbol_of_the_same_name_is_refused(kind):
    other = qknit.Builder(1)
    foreign = getattr(other, kind)("t", (2, 2))
    builder = qknit.Builder(1)
    builder.param("first", 4)
    own = builder.param("t", (2, 2))
    with pytest.raises(qknit.InputError, match="another Builder"):
        builder.ry(own[0, 1] + 2 * foreign[1, 0], 0)
    program = builder.ry(own[1, 0], 0).build()
    result = qknit.run(program, observe="Z0", params={"first": np.zeros(4), "t": [[0, 0], [0.7, 0]]})
    assert result.values["Z0"] == pytest.approx(np.cos(0.7))
