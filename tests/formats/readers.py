"""Texts to mutate, and the property that every reader must keep: a result, or one of qknit's own errors."""

from contextlib import suppress

# qknit imports each reader at its first use, which would be too late for a fuzzer to instrument it.
import qknit
import qknit.formats.qasm.reader
import qknit.formats.qk.reader
import qknit.formats.qsim
from qknit.formats import data
from qknit.formats.qk.writer import write_qk
from qknit.formats.tables import table_from_text
from tests.places import EXAMPLES

SEEDS = {
    "qk": [
        *(path.read_text() for path in sorted(EXAMPLES.glob("*.qk")) if path.stem != "digits"),
        """const a = [[0, 1j], [1j, 0]]; gate g = a; qubits q[4]; param t[2] = [1, 2 ** -1]; input x
        block b = q[0..4 by 2]; if not 1 < 2 or 2 >= 1 and 3 != 4 { g q } else if 1 == 1 { mcz q } else { }
        gate f(u) v, w { for i in 0..u { const c = i % 2; cut cu(c, 1, u // 2, 3) v, w } }; f(2) q[0], q[1]
        gphase(-abs(sqrt(t[0..1][0]) / exp(x))); cut q[1..3]; observe o = P0(q[1]) * -(Y(q[2]) - 1) / 2""",
    ],
    "qasm": [
        """OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; creg c[3]; opaque o(a) b; // c
        gate rzz(t) a, b { cx a, b; u1(t) b; cx a, b; barrier a; } reset q; U(pi/2, -1e-3, 2^2) q[0]; u0(1) q;
        rzz(ln(2)) q[0], q[1]; rccx q[0], q[1], q[2]; measure q -> c; if (c == 1) x q[0];""",
        """OPENQASM 3; include "stdgates.inc"; input float[64] t; const int n = 2; uint[4] k = 5; qubit[4] q; bit[4] c;
        let r = q[0:1] ++ q[{3}]; gate g(a) v { rx(a) v; gphase(a); } /* c */
        for int i in [0:1:n] { if (bool(k[i]) && !false) ctrl @ inv @ g(t * i) q[i], q[-1];
        else negctrl(2) @ pow(0.5) @ h r[0], r[1], r[2]; } pow(-2) @ cu(1, 2, 3, t) q[0], q[2];
        for float a in {0.5, 1} rz(mod(floor(a), pow(2, τ))) q[1:2:3]; delay[2ns] q;
        c[0:1] = measure q[:1];""",
        "bit c = measure $0; h $3; barrier $1, $2;",
    ],
    "qsim": [
        "3\n0 h 0\n0 x_1_2 1 # c\n1 fs 0 2 0.5 -1e-1\n2 c 0 1 rxy 2 1 2\n3 p 0.3\n3 cp 0 1 2\n3 c 2 id2 0 1\n4 m 0 1\n"
    ],
    "table": ['Title\n,a,"b, c"\n0,1.5,x\n\n1,-2e3,y\n', "sep=;\n0;1\n1,5;2\n", "# a b\n1 2\n3 4"],
}


def read_or_refuse(language, text):
    """Read a text and use the result. Any error that is not one of qknit's own is let through."""
    with suppress(qknit.QknitError):
        if language == "table":
            table = table_from_text("table", text)
            table.labels(table.column("-1"))
            table.numbers(range(table.width))
            return
        program = qknit.parse(text, format=language)
        if program.gates < 200:
            qknit.cost(program).gate_cuts  # noqa: B018 - what was read can be laid out, and written
            write_qk(program)


def read_inputs(path):
    """The rows of a table, for a program with two inputs."""
    return data.read_inputs(path, qknit.parse("qubits q[1]; input x[2]"))
