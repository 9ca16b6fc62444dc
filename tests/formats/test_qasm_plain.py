"""Plain statements skip the parser. Whatever the text, the outcome must be the one that lark alone gives."""

import random
import re

import pytest
from lark import Lark

import qknit
from qknit.formats import limits
from qknit.formats.grammar import grammar_text
from qknit.formats.qasm.plain_statements import PlainStatements
from qknit.formats.reading import syntax

HEADERS = [
    'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[4];qreg r[2];creg c[4];\ngate g(a) v, w { rz(a / 2) v; cx v, w; }\n',
    "OPENQASM 3;\nqubit[4] q;\nqubit one;\nbit[4] c;\nlet r = q[2:3];\ngate g(a) v, w { rz(1 / a) v; cx v, w; }\n",
]
ANGLES = "0.5 -0.25 1e-3 .5 2. 3 -0 0 pi -pi pi/2 -3*pi/4 pi*-0.5 1/2 4/2 0*-1 2*3/4 pi/0 1/1e999 1e308*10 tau".split()
ANGLES += ["99999999999999999999*3", "65536*65536*65537*3*pi", "pi / 2 * 3", "1 + 2", "-0*pi", "0*-2*pi", "007"]
QUBITS = ["q[0]", "q[1]", "q[2]", "q[3]", "r[0]", "r[1]"] * 8 + ["q[4]", "c[0]", "z[0]", "$1", "q", "one[0]", "q[01]"]
FORMS = ["h Q;", "cx Q,Q;", "cx Q , Q ;", "rz(A) Q;", "u3(A,A, A) Q;", "g(A) Q, Q;", "barrier Q,Q;"] * 4 + [
    *("measure Q -> c[1];", "c[2] = measure Q;", "measure Q->c[7];", "q[0] = measure Q;", "rz Q;", "h Q, Q;"),
    *("nope Q;", "u0(A) Q;", "gphase(A) Q;", "reset Q;", "if (1) x Q;", "if (0) x Q;", "else y Q;", "while(1) Q;"),
    *("for int i in [0:1] x Q;", "{ h Q; x Q; }", "delay(A) Q;", "ctrl @ x Q, Q;", "U1q(A, A) Q;", "sleep(A) Q;"),
]
GAPS = ["\n"] * 6 + ["", " ", "\n\n  ", " // h q[0];\n", "\t/* x q[1]; */ ", "\n#pragma x q[0];\n"]


def random_text(generator):
    text = generator.choice(HEADERS)
    if generator.random() < 0.4:
        body = "".join(generator.choice(FORMS[:30]) + generator.choice(GAPS[:9]) for _ in range(3))
        body = re.sub("A", lambda _: generator.choice([*ANGLES, "t"]), body)
        body = re.sub("Q", lambda _: generator.choice("abcdef" * 5 + "tq"), body)
        text += f"gate k(t) a, b, c, d, e, f {{ {body} }}\nqreg s[2];\nk(2) s[1], q[0], q[3], s[0], q[1], q[2];\n"
    for _ in range(generator.randint(1, 6)):
        statement = re.sub("A", lambda _: generator.choice(ANGLES), generator.choice(FORMS))
        text += re.sub("Q", lambda _: generator.choice(QUBITS), statement) + generator.choice(GAPS)
    if generator.random() < 0.2:
        place = generator.randrange(len(text) - 20, len(text))
        text = text[:place] + generator.choice(["", ";", " ", "\n", "(", "["]) + text[place + 1 :]
    return text


def outcome(text, caplog):
    caplog.clear()
    try:
        program = qknit.parse(text)
    except qknit.QknitError as error:
        return str(error)
    return repr(program.instructions), program.registers, program.measurement_map, list(caplog.messages)


def by_lark_alone(text, caplog, monkeypatch):
    with monkeypatch.context() as patch:
        for pattern in ("RUN", "RUN_IN_A_GATE"):
            patch.setattr(syntax, pattern, re.compile("(?!)"))
        return outcome(text, caplog)


@pytest.mark.parametrize("seed", range(3))
def test_programs_errors_and_warnings_are_those_of_the_parser(seed, caplog, monkeypatch):
    generator = random.Random(seed)
    refused = 0
    for _ in range(300):
        text = random_text(generator)
        expected = by_lark_alone(text, caplog, monkeypatch)
        assert outcome(text, caplog) == expected, text
        refused += isinstance(expected, str)
    assert 60 < refused < 260


def test_no_keyword_of_the_grammar_is_taken_for_a_gate(caplog, monkeypatch):
    terminals = Lark(grammar_text("qasm"), start="program", parser="lalr").terminals
    words = {"uint"} | {word for terminal in terminals for word in re.findall("[A-Za-z]{2,}", terminal.pattern.value)}
    for word in sorted(words):
        text = f"OPENQASM 3; qubit[2] q; gate {word} a {{ x a; }} gate g a {{ h a; {word} a; }} g q[0];"
        assert outcome(text, caplog) == by_lark_alone(text, caplog, monkeypatch), text
        for statement in (f"{word} q[0];", f"{word}(1) q[0];", f"{word}[0] = measure q[0];"):
            text = f"OPENQASM 3; qubit[2] q; gate {word} a {{ x a; }} h q[0]; {statement} x q[1];"
            assert outcome(text, caplog) == by_lark_alone(text, caplog, monkeypatch), text


@pytest.mark.parametrize(
    "lines",
    [
        "gate g q0,q1 { u(0.1,0,-pi) q0; cx q0,q1; }\nqreg q[2];\ng q[1],q[0];",
        "qreg q[2]; creg c[2];\nu(pi/2,-3*pi/4,1.e-05) q[0];\ncx q[0],q[1];\nbarrier q[0],q[1];\nmeasure q[0] -> c[0];",
        "bit[2] c;\nrz(pi*-0.5) $0;\necr $1, $0;  // routed\nc[0] = measure $1;",
    ],
)
def test_what_exporters_write_never_needs_the_parser(lines, monkeypatch):
    monkeypatch.delattr(PlainStatements, "_run_through_lark")
    monkeypatch.setattr(PlainStatements, "do_apply", None)
    assert qknit.parse(f"OPENQASM 3.0;\n{lines}").gates == 2


def test_a_run_that_expands_past_the_limit_is_refused_at_the_call_that_does(monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 100)
    text = "OPENQASM 3; gate g a { for int i in [1:20] x a; } qubit[1] q;\nh q[0];\ng q[0];\ng q[0];\ng q[0];\n"
    with pytest.raises(qknit.LimitError) as refusal:
        qknit.parse(text)
    assert refusal.value.line == 5
