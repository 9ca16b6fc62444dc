"""The costliest steps of a cost report, and the part of the program that each is said to work on."""

import json

import pytest

import qknit
from qknit.engine.paths import planner
from qknit.report.steps import step_place_text
from tests.places import EXAMPLES

# Only `deep` costs anything to speak of, and only lines 5 and 6 act on it.
ONE_DEEP_REGISTER = """qubits before[4]; qubits deep[8]; qubits after[4]
ry(0.3) before; ry(0.4) after
for i in 0..3 { cz before[i], before[i + 1]; cz after[i], after[i + 1] }
for l in 0..8 {
  for i in 0..8 { haar(10 * l + i) deep[i], deep[(i + 1 + l % 7) % 8] }
  rx(0.1) deep
}
"""
DEEP_QUBITS = set(range(4, 12))
CHAINED = "cz before[3], deep[0]; cz deep[7], after[0]\n"
BLOCKS = "block left = before; block middle = deep; block right = after\n"


@pytest.mark.usefixtures("only_networks")
def test_the_costliest_step_is_in_the_deep_register():
    costliest = qknit.cost(qknit.parse(ONE_DEEP_REGISTER)).steps[0]
    # The other operand is everything that has been contracted so far, which may include the cheap registers.
    assert set(costliest["added_qubits"]) == DEEP_QUBITS
    assert costliest["added_lines"] == [5, 6]
    assert costliest["fragments"] == []
    assert "deep[0]–deep[7]" in step_place_text(costliest)


@pytest.mark.parametrize("memory", [None, "400kB"], ids=["whole", "sliced"])
def test_knitting_names_the_costly_fragment(memory):
    program = qknit.parse(ONE_DEEP_REGISTER + CHAINED + BLOCKS)
    report = qknit.cost(program, method="knit", observe="X" * 16, memory=memory)
    costliest = report.steps[0]
    assert costliest["fragments"] == ["middle"]
    assert set(costliest["qubits"]) <= DEEP_QUBITS
    assert {5, 6} <= set(costliest["lines"]) <= {5, 6, 8}
    assert step_place_text(costliest).startswith("fragment middle; deep[")
    assert step_place_text(costliest) in report.to_text(steps=True)


def test_work_that_two_fragments_share_is_placed_in_both():
    def twins(registers):
        text = "qubits a[6]; qubits b[6]\n"
        for name in registers:
            text += f"for l in 0..5 {{ for i in 0..6 {{ haar(6 * l + i) {name}[i], {name}[(i + 1 + l) % 6] }} }}\n"
        return qknit.cost(qknit.parse(text + "blocks of 6"), method="knit", observe="Z" * 12).steps[0]

    alone = twins("a")
    both = twins("ab")
    assert both["log10_flops"] == alone["log10_flops"]  # the second fragment is the same nodes, and costs nothing
    assert (alone["fragments"], alone["lines"]) == (["0"], [2])
    assert (both["fragments"], both["lines"]) == (["0", "1"], [2, 3])
    assert both["qubits"] == alone["qubits"] + [qubit + 6 for qubit in alone["qubits"]]


@pytest.mark.usefixtures("only_networks")
def test_a_step_on_a_state_vector_covers_the_gates_that_made_it_and_adds_the_operator():
    program = qknit.parse("qubits q[6]\nfor l in 0..5 { for i in 0..6 { haar(6 * l + i) q[i], q[(i + 1 + l) % 6] } }")
    steps = qknit.cost(program, observe=["X2", "Y2", "Z2", "X4", "Y4", "Z4"]).steps
    (closing,) = [step for step in steps if step["log2_sizes"] == pytest.approx([6, 6, 0])]
    assert (closing["qubits"], closing["lines"]) == ([0, 1, 2, 3, 4, 5], [2])
    (measuring,) = [step for step in steps if step["log2_sizes"] == pytest.approx([6, 2, 6])]
    assert (measuring["added_qubits"], measuring["added_lines"]) == ([2, 4], [])


def test_a_gate_outside_the_light_cone_is_in_no_step():
    program = qknit.parse("qubits q[40]; param t\nry(t) q[0..2]\nhaar(1) q[0], q[1]\nry(t) q[39]")
    for step in qknit.cost(program, observe="Z0").steps:
        assert set(step["qubits"]) <= {0, 1}
        assert set(step["lines"]) <= {2, 3}


@pytest.mark.parametrize("method", ["exact", "knit"])
@pytest.mark.parametrize("example", ["bell", "ring", "cutreg"])
def test_every_step_has_a_place_and_finding_it_needs_no_search(example, method, monkeypatch):
    report = qknit.cost(qknit.load(EXAMPLES / f"{example}.qk"), method=method)
    assert report.flops
    monkeypatch.delattr(planner, "search")
    for step in report.steps:
        assert list(step)[:4] == ["log10_flops", "share", "log10_times", "log2_sizes"]
        assert step["qubits"]
        assert set(step["added_qubits"]) <= set(step["qubits"])
        assert set(step["added_lines"]) <= set(step["lines"])
        assert bool(step["fragments"]) == (method == "knit")
    assert json.loads(json.dumps(report.steps)) == report.steps


def test_the_plot_says_where_the_steps_are(tmp_path):
    program = qknit.parse(ONE_DEEP_REGISTER + CHAINED + BLOCKS)
    qknit.cost(program, method="knit", plot=tmp_path / "cost.svg")
    picture = (tmp_path / "cost.svg").read_text()
    for words in ("in fragment middle", "deep[0]–deep[7]", "lines 5–6"):
        assert words in picture


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_plot_without_steps_has_only_the_overhead(tmp_path):
    qknit.cost(qknit.parse("qubits q[3]; h q; cz q[0], q[1]"), sample=5, plot=tmp_path / "cost.svg")
    picture = (tmp_path / "cost.svg").read_text()
    assert "Sampling overhead" in picture
    assert "costliest" not in picture


def test_the_table_says_whose_steps_and_whose_lines_it_lists():
    program = qknit.load(EXAMPLES / "ising.qk")
    assert "a step of exact" in qknit.cost(program, shots=10_000).to_text(run=False, steps=True)

    qknit.compile(program, method="knit").save("ising.qkz")
    stored = qknit.cost(qknit.load("ising.qkz"))
    assert "a step of knit" in stored.to_text(run=False, steps=True)
    assert "are those of the unrolled program in ising.qkz" in stored.to_text(run=False)

    qknit.save(stored.program, "unrolled.qk")
    assert qknit.cost(qknit.load("unrolled.qk")).cuts == stored.cuts
