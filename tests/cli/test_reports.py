from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import qknit
from tests.places import EXAMPLES

CUTREG = EXAMPLES / "cutreg.qk"


def test_the_full_report(cli):
    report = cli("cost", CUTREG, "--terms", 5, "--steps", "--json").json
    assert (report["terms"], report["circuits"], report["shots_bound"]) == (256, 675, 65_610_000)
    assert report["cuts"][0] == {"line": 11, "gate": "rzz", "qubits": [5, 6], "rank": 2, "gamma": pytest.approx(3)}
    assert list(report["methods"]) == ["exact", "knit", "reduced", "quasi", "hadamard", "shadows"]
    assert [report["methods"][name]["terms"] for name in ("knit", "reduced", "quasi")] == [256, 5, 6**4]
    assert report["methods"]["knit"]["flops"] == cli("cost", CUTREG, "--method", "knit", "--json").json["flops"]
    assert 0.9 < sum(step["share"] for step in report["steps"]) <= 1 + 1e-12
    assert report["generalisation"]["log10_frequencies"] == pytest.approx(36 * np.log10(3))
    assert cli("cost", CUTREG, "--epsilon", 0.1, "--json").json["shots_bound"] == 656_100


@pytest.mark.parametrize(
    ("gates", "gamma"),
    [*((f"for k in 0..{n} {{ cz q[0], q[1]; h q }}", 2 ** (n + 1) - 1) for n in (1, 2, 5)), ("g q[0], q[1]", 5.854)],
)
def test_hadamard_tests_cut_gates_jointly(gates, gamma):
    root_swap = (
        "const a = (1 + 1j) / 2; const b = 1 - a; gate g = [[1, 0, 0, 0], [0, a, b, 0], [0, b, a, 0], [0, 0, 0, 1]]"
    )
    report = qknit.cost(
        qknit.parse(f"qubits q[2]; {root_swap}; {gates}; blocks of 1"), observe="XY", method="hadamard", epsilon=0.001
    )
    assert np.sqrt(report.shots_bound) / 1000 == pytest.approx(gamma, abs=1e-3)


def test_the_spectrum_adds_the_frequencies_of_one_input():
    program = qknit.parse(
        "qubits q[2]; input x[2]; param s = 3; rx(x[0]) q[0]; ry(3 * (x[0] + s) + 1) q[1]; crx(x[1]) q[0], q[1]"
    )
    figures = qknit.cost(program).generalisation
    assert (10 ** figures["log10_frequencies"], figures["max_frequency"]) == (pytest.approx(9 * 5), 4)


@pytest.mark.parametrize("angle", ["s * x", "x / s", "sin(x + s)", "2 * (1 + s * x)", "(x + s) * (x - 1)", "x ** s"])
def test_the_bound_does_not_apply_where_a_parameter_scales_an_input(angle, cli):
    Path("p.qk").write_text(f"qubits q[1]; input x; param s = 1\nrx(x) q\nry({angle}) q; observe z = Z(q)")
    figures = qknit.cost(qknit.load("p.qk")).generalisation
    assert (figures["applies"], figures["log10_frequencies"]) == (False, np.inf)
    assert cli("cost", "p.qk", "--json").json["generalisation"]["log10_frequencies"] is None
    assert "does not apply: on line 3" in cli("cost", "p.qk").out


@pytest.mark.parametrize(("gate", "exact_count"), [("cp(x)", 3), ("crx(x)", 5), ("rzz(2 * x)", 3)])
def test_the_spectrum_of_a_cut_encoding_gate_is_what_each_model_has(gate, exact_count):
    program = qknit.parse(
        f"qubits q[2]; input x; haar(1) q[0]; haar(2) q[1]; {gate} q[0], q[1]; haar(3) q[0]; haar(4) q[1]\n"
        "blocks of 1; observe z = Z(q)"
    )
    grid = np.linspace(0, 8 * np.pi, 64, endpoint=False)[:, None]

    def counted_frequencies(terms):
        values = qknit.Model(program, terms, dtype="complex128").predict(grid)
        return int((np.abs(np.fft.fft(values)) > 1e-9).sum())

    exact, reduced = (qknit.cost(program, terms=terms).generalisation for terms in (None, 3))
    assert round(10 ** exact["log10_frequencies"]) == counted_frequencies(None) == exact_count
    assert round(10 ** reduced["log10_frequencies"]) == counted_frequencies(3)
    assert exact.get("log10_frequencies_reduced", exact["log10_frequencies"]) == reduced["log10_frequencies"]


def test_the_bound_for_shadows_gives_each_fragment_its_due_as_shots_are_really_shared():
    """The third fragment is outside the light cone, and takes its share all the same."""
    program = qknit.parse("qubits q[4]; haar(1) q[0..2]; cut q[1]; haar(2) q[1..3]; cut q[2]; haar(3) q[2..4]")
    total = qknit.cost(program, observe="XYII", method="shadows", epsilon=0.1, delta=0.02).shots_bound
    taken = [len(snapshots.bits) for snapshots in qknit.shadows(program, 300)._collection.snapshots]
    due = 2 * np.log(2 * 2 * 4**2 / 0.02) * 34 * 2 / 0.1**2 * 4 ** (2 + 2)
    assert total * min(taken) / sum(taken) == pytest.approx(due)


def test_the_bound_for_shadows_is_theorem_4_1():
    """Both fragments have one cut wire; the product has weight 1 on the first and 2 on the second."""
    program = qknit.parse("qubits q[3]; haar(1) q[0..2]; cut q[1]; haar(2) q[1..3]")
    report = qknit.cost(program, observe="XYZ", method="shadows", epsilon=0.1, delta=0.02)
    bound = 2 * max(2 * np.log(2 * 2 * 4**degree / 0.02) * 34 * 2 / 0.1**2 * 4 ** (degree + 2) for degree in (2, 3))
    assert 10**report.log10_shots_bound == pytest.approx(bound)
    assert (report.cutting_helps, report.recommended_fragments) == (False, 1)
    assert report.shots < bound / 1000
    wide = qknit.cost(
        qknit.parse("qubits q[16]; cz q[0..8], q[1..9]; cut q[8]; cz q[8..15], q[9..16]"),
        observe="X" * 16,
        method="shadows",
    )
    assert wide.cutting_helps
    assert wide.recommended_fragments > 1


@pytest.mark.slow
def test_huge_figures_never_overflow(cli):
    Path("p.qk").write_text("qubits q[4]; for l in 0..400 { swap q[1], q[2]; rx(1) q }; blocks of 2; observe z = Z(q)")
    outcome = cli("cost", "p.qk", "--json")
    assert (outcome.json["terms"], outcome.json["shots"]) == (None, None)
    assert outcome.json["log10_overhead"] == pytest.approx(800 * np.log10(7))
    assert "Infinity" not in outcome.out
    assert "e676" in cli("cost", "p.qk").out


def test_the_circuit_in_a_terminal(cli):
    assert cli("draw", EXAMPLES / "bell.qk").out.splitlines()[:3] == ["q[0] ─h──●─", "         ╎", "q[1] ────x─"]
    large = " ".join(cli("draw", EXAMPLES / "ring.qk", "--set", "n=200").out.split())
    assert "summarised by fragment" in large
    assert "are not drawn" in large
    assert "0 ╌╌ 2 wires ╌╌ 1" in cli("draw", EXAMPLES / "clustered.qk", "--fragments").out
    assert "2 cut" in cli("draw", CUTREG, "--network").out


def test_the_flags_of_draw(cli):
    drawing = cli("draw", EXAMPLES / "ising.qk", "--fragments", "--max-qubits", 2, "--json").json["drawing"]
    assert drawing.count(": 2 qubits") == 4
    assert cli("draw", EXAMPLES / "bell.qk", "-o", "bell.svg", "--json").json == {"output": "bell.svg"}
    assert cli("draw", EXAMPLES / "bell.qk", "--fragments", "--network").status == 2


@pytest.mark.parametrize("kind", [(), ("--fragments",), ("--network",)])
def test_pictures(kind, cli):
    for name in ("p.svg", "p.png"):
        assert cli("draw", EXAMPLES / "mixed_cuts.qk", *kind, "-o", name).status == 0
    strokes = {element.get("stroke") or element.get("fill") for element in ElementTree.parse("p.svg").iter()}
    assert {"#1f77b4", "#e68a00", "#2ca02c", "#d62728"} <= strokes
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_and_the_notebook_forms(cli):
    assert cli("cost", CUTREG, "--set", "n=6", "--plot", "c.svg").status == 0
    assert "Sampling overhead against device width" in Path("c.svg").read_text()
    Path("<b>.qk").write_text((EXAMPLES / "bell.qk").read_text())
    program = qknit.load("<b>.qk")
    for html in (program._repr_html_(), qknit.cost(program)._repr_html_()):
        assert not ElementTree.fromstring(f"<div>{html}</div>").findall(".//b")


def test_draw_takes_blocks_or_a_width_but_not_both(cli):
    outcome = cli("draw", CUTREG, "--blocks", 6, "--max-qubits", 6)
    assert (outcome.status, "not both" in outcome.err) == (2, True)
