"""A new method is one class and one line in the table."""

import pytest

import qknit
from qknit.engine.contraction import Work
from qknit.methods import table
from qknit.methods.base import Method
from qknit.methods.figures import work_figures
from tests.places import EXAMPLES


class CountingMethod(Method):
    def cost(self, bindings):
        return work_figures(Work(flops=self.task.program.gates))

    def run(self, bindings):
        return qknit.Result(values=dict.fromkeys(self.task.request.observables, self.task.program.gates))


def test_a_trial_method_is_run_costed_and_refused_shots(monkeypatch):
    monkeypatch.setitem(table.METHODS, "counting", (__name__, "CountingMethod"))
    bell = qknit.load(EXAMPLES / "bell.qk")
    assert qknit.run(bell, method="counting", observe="zz").values == {"zz": 2}

    report = qknit.cost(bell, method="counting")
    assert report.flops == 2
    assert report.steps == qknit.cost(bell).steps
    assert "counting" in str(qknit.cost(bell))
    with pytest.raises(qknit.InputError, match=r"takes no shots.*quasi, hadamard or shadows"):
        qknit.run(bell, method="counting", shots=100)
