import tracemalloc

import numpy as np
import pytest

import qknit
from qknit.api.tasks import bindings_of, make_task
from qknit.engine.paths import planner
from qknit.methods.result_memory import result_bytes
from qknit.methods.table import method_named
from qknit.simulation import limits
from qknit.simulation.planning import PlannedGraph
from tests.places import EXAMPLES

DEEP = """const n = 18; qubits q[n]
for l in 0..12 { for i in 0..n { haar(100 * l + i) q[i], q[(i + 1 + l) % n] } }
observe z = Z(q)"""


@pytest.mark.parametrize(
    ("program", "options"),
    [
        (qknit.load(EXAMPLES / "ring.qk", {"n": 32}), {"rows": 203}),
        (qknit.load(EXAMPLES / "ring.qk", {"n": 32}), {"rows": 203, "method": "knit", "dtype": "complex64"}),
        (qknit.load(EXAMPLES / "classifier.qk"), {"rows": 200_001}),
        (qknit.parse(DEEP), {}),
        (qknit.parse(DEEP), {"marginal": range(17)}),
        (qknit.parse(DEEP.replace("0..12", "0..4")), {"amplitude": "0" * 18, "memory": "2MB"}),
    ],
)
def test_the_report_counts_what_the_executor_does(program, options):
    report = qknit.cost(program, **options)
    params, inputs, *_ = bindings_of(program, options)
    task = make_task(program, options).for_one_call(len(inputs))
    method_named(task.method).plan(task).evaluator(params, inputs)  # loads the kernels
    evaluator = method_named(task.method).plan(task).evaluator
    tracemalloc.start()
    evaluator(params, inputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert evaluator.planned.flops == report.flops
    beside_the_executor = result_bytes(task.request, program.qubits, len(inputs)) + task.drawn_bytes
    assert 1 / 1.5 < peak / (report.memory_bytes - beside_the_executor) < 1.5


@pytest.mark.slow
def test_without_data_cost_contracts_nothing(monkeypatch):
    monkeypatch.delattr(PlannedGraph, "execute")
    report = qknit.cost(qknit.parse("qubits q[520]; input x; rzz(x) q[0..519], q[1..520]; blocks of 1"), observe="Z0")
    assert (report.terms, report.gate_cuts) == (None, 519)
    assert "2.9e312" in str(report)
    assert report.shots_from == "bound"


def test_work_over_a_limit_is_refused_with_the_way_out(monkeypatch):
    program = qknit.load(EXAMPLES / "ring.qk")
    with pytest.raises(qknit.LimitError, match=r"(?s)memory limit of 100 B.*Estimate.*option memory raises"):
        qknit.run(program, memory=100)
    monkeypatch.setattr(limits, "HOUR", 1e-9)
    with pytest.raises(qknit.LimitError, match=r"(?s)over an hour.*force=True"):
        qknit.run(program)
    assert abs(qknit.run(program, force=True).values["parity"]) <= 1


@pytest.mark.parametrize("method", ["exact", "knit"])
def test_a_saved_plan_searches_no_path(method, tmp_path, monkeypatch):
    plan = qknit.compile(
        qknit.load(EXAMPLES / "ring.qk", {"n": 24, "depth": 2}), method=method, observe=["parity", "X0 Y7"]
    )
    plan.save(tmp_path / "ring.qkz")
    monkeypatch.delattr(planner, "search")
    loaded = qknit.load(tmp_path / "ring.qkz")
    assert list(qknit.run(loaded).values.values()) == pytest.approx(plan()[0], abs=1e-14)
    assert len(qknit.run(loaded, rows=50, threads=1).values["parity"]) == 50
    assert qknit.compile(loaded)() == pytest.approx(plan())


@pytest.mark.slow
def test_a_network_far_out_of_reach_is_costed_without_its_steps():
    generator = np.random.default_rng(0)
    builder = qknit.Builder(700).ry(1, range(700))
    for _ in range(8):
        builder.cx(*generator.permutation(700).reshape(2, -1)).ry(1, range(700))
    report = qknit.cost(builder.build())
    assert report.log10_flops > 90
    assert report.steps[0]["routine"] == "a contraction far out of reach"
    assert "no exact method fits" in report.recommendation
