from itertools import pairwise, product

import numpy as np
import pytest

import qknit
from qknit.formats.qk.writer import write_qk
from tests import oracle
from tests.places import EXAMPLES, SHARED, shared_rows


def widest(program):
    return max(fragment["qubits"] for fragment in qknit.cost(program).fragments)


@shared_rows("cuts.jsonl")
def test_no_more_overhead_than_the_peer_and_the_same_values(row):
    program = qknit.load(SHARED / "circuits/qasmbench" / row["file"])
    small = qknit.parse(write_qk(qknit.cut(program, row["max_qubits"], effort=0.3)))
    assert widest(small) <= row["max_qubits"]
    assert qknit.cost(small).log10_overhead <= (row["log10_overhead"] or 14) + 1e-4
    observe = ["Z0", f"X{program.qubits // 2}", "Z3 Y4"]
    assert qknit.run(small, observe=observe, method="knit").values == pytest.approx(
        qknit.run(program, observe=observe).values, abs=1e-9
    )


def brute_force(qubits, gates, width):
    """Every way to keep or cut each gate, and each wire between two gates."""
    visits = [(k, qubit) for k, (pair, _) in enumerate(gates) for qubit in pair]
    edges = [(2 * k, 2 * k + 1, 2 * np.log10(1 + 2 * abs(np.sin(angle))), 0) for k, (_, angle) in enumerate(gates)]
    for qubit in range(qubits):
        own = [at for at, visit in enumerate(visits) if visit[1] == qubit]
        edges += [(a, b, np.log10(16), 1) for a, b in pairwise(own)]
    best = np.inf
    for cuts in product((0, 1), repeat=len(edges)):
        if (cost := sum(edge[2] for edge, cut in zip(edges, cuts, strict=True) if cut)) < best:
            part, widths = list(range(len(visits))), [1] * len(visits)
            for a, b, _, is_wire in (edge for edge, cut in zip(edges, cuts, strict=True) if not cut):
                x, y = part[a], part[b]
                widths[x] += (widths[y] if x != y else 0) - is_wire
                part = [x if own == y else own for own in part]
            best = cost if max(widths[own] for own in part) <= width else best
    return best


@pytest.mark.parametrize("seed", range(25))
def test_the_finder_matches_brute_force(seed, monkeypatch):
    monkeypatch.setattr("qknit.cutting.finder.proof._SECONDS", 600)  # or a busy machine would cut the proof short
    rng, gates = np.random.default_rng(seed), []
    qubits, width = int(rng.integers(4, 7)), int(rng.integers(2, 4))
    while len(gates) < 6:  # no pair twice, so that nothing merges
        pair = sorted(
            rng.choice(qubits, 2, replace=False, p=None if seed % 2 else rng.dirichlet([1] * qubits)).tolist()
        )
        gates += [(pair, float(rng.choice([np.pi / 2, rng.uniform(0, 2)])))] * all(pair != other for other, _ in gates)
    program = qknit.parse(
        f"qubits q[{qubits}]; " + "; ".join(f"rx(1) q; rzz({t}) q[{a}], q[{b}]" for (a, b), t in gates)
    )
    report = qknit.cost(program, max_qubits=width)
    assert report.log10_overhead == pytest.approx(brute_force(qubits, gates, width), abs=1e-5)
    assert report.proved


@pytest.mark.parametrize("seed", range(30))
def test_any_program_is_cut_to_fit_and_keeps_its_state(seed):
    case = oracle.random_case(
        seed,
        most_gates=14,
        names=["rx", "rz", "p", "h", "cx", "cx", "cz", *oracle.TWO[:: 1 + seed % 5], *oracle.THREE, "haar"],
    )
    width, t, x = 2 + seed % 3, [0.3, 1.2, -1], [0.5, 0.1, 2]
    small = qknit.cut(qknit.parse(case.text), width, effort=0.05, minimize="gates" if seed % 7 == 0 else None)
    assert widest(small) <= width
    bits = [format(k, f"0{case.qubits}b") for k in range(8)]
    amplitudes = qknit.run(qknit.parse(write_qk(small)), amplitude=bits, params={"t": t}, inputs=x).amplitudes
    np.testing.assert_allclose(list(amplitudes.values()), case.state(t, x)[:8], atol=1e-10)


@pytest.mark.parametrize(
    ("middle", "gate"),
    [
        ("cx a, b; rz(t) b; cx a, b", "rzz(t)"),
        ("cx a, b; p(t) b; rz(1) a; cx a, b", "rzz(t)"),
        ("cz a, b; rx(t) a; cz a, b", "rzx(t)"),
        ("cx a, b; h b; ry(0.1) b; h b; cx a, b", "r"),
        ("crz(t) a, b; crz(t) a, b", "crz(t + t)"),
    ],
)
def test_neighbouring_gates_are_cut_as_one_weak_gate(middle, gate):
    program = qknit.parse(
        f"qubits q[2]; param t = 0.1; gate g(t) a, b {{ {middle} }}; haar(1) q[0]; haar(2) q[1]; g(t) q[0], q[1]"
    )
    small = qknit.cut(program, 1)
    assert f"cut {gate}" in write_qk(small)
    assert 10 ** qknit.cost(small).log10_overhead == pytest.approx((1 + 2 * np.sin(0.1)) ** 2)
    assert qknit.run(small, amplitude="01").amplitudes == pytest.approx(qknit.run(program, amplitude="01").amplitudes)


@pytest.mark.parametrize(
    ("text", "width", "overhead"),
    [
        ("qubits q[40]; for i in 0..40 { for j in 0..i { rzz(0) q[i], q[j] } }", 5, 1),
        ("qubits q[30]; cx q[0..30 by 2], q[1..30 by 2]", 3, 1),
        ("qubits q[30]; cx q[3], q[4]; cx q[4], q[20]", 2, 9),
        ("qubits q[3]; ccx q[0], q[1], q[2]", 2, (1 + np.sqrt(2)) ** 6),
        ("qubits q[7]; mcx q[0..4]; mcz q[3..7]", 4, 16),
    ],
)
def test_awkward_circuits(text, width, overhead):
    report = qknit.cost(qknit.parse(text), max_qubits=width)
    assert max(fragment["qubits"] for fragment in report.fragments) <= width
    assert (10**report.log10_overhead, report.proved) == (pytest.approx(overhead), True)


def test_what_each_method_needs_of_a_cut():
    chain = qknit.parse("qubits q[8]; h q[0]; cx q[0..7], q[1..8]; observe z = Z(q[1])")
    assert [widest(qknit.cut(chain, 4, method=method)) for method in ("quasi", "hadamard")] == [4, 3]
    assert qknit.cost(chain, max_qubits=4, method="shadows").gate_cuts == 0
    assert not qknit.cost(chain, max_qubits=4, light_cone=True).cuts
    assert qknit.run(chain, max_qubits=3, light_cone=True, observe="Z0 Z5", shots=10**6).values[
        "Z0 Z5"
    ] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_qubits": 3}, ":2: no cut fits 3 qubits: 'mcx' acts on 5.*Allow 5"),
        ({"max_qubits": 0}, "from 1 up"),
        ({"max_qubits": 1, "method": "hadamard"}, "one more qubit"),
    ],
)
def test_an_impossible_width_says_why(options, message):
    with pytest.raises(qknit.InputError, match=message):
        qknit.cut(qknit.parse("qubits q[5]\nmcx q"), **options)


def test_the_command_writes_a_readable_program_that_repeats(cli):
    reports = [
        cli("cut", EXAMPLES / "ring.qk", "--max-qubits", 4, "--effort", 0.2, "-o", name, "--json").json
        for name in ("a.qk", "b.qk")
    ]
    assert reports[0] == reports[1]
    assert (reports[0]["gate_cuts"], "proved" in reports[0]) == (9, True)
    assert "rx(theta[0, 0, 0]) q[0]" in write_qk(qknit.load("a.qk")) == write_qk(qknit.load("b.qk"))
    assert cli("cost", "a.qk", "--json").json["log10_overhead"] == reports[0]["log10_overhead"]
