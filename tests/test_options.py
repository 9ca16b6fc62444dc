"""The table of options, the keywords, the flags and the docstrings tell one story."""

import copy
import inspect
import logging
import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import get_args

import cloudpickle
import numpy as np
import pytest
import typer

import qknit
from qknit.api.config import OPTIONS
from qknit.cli.app import app
from qknit.engine.paths import planner
from qknit.methods import table
from qknit.methods.base import DeviceMethod
from tests.places import EXAMPLES

BELL = qknit.load(EXAMPLES / "bell.qk")
COPIES = pytest.mark.parametrize(
    "copied",
    [lambda x: pickle.loads(pickle.dumps(x)), lambda x: cloudpickle.loads(cloudpickle.dumps(x)), copy.deepcopy],
    ids=["pickle", "cloudpickle", "deepcopy"],
)
# What a command calls; --set goes to qknit.load.
FUNCTIONS_OF = {
    "run": [qknit.run],
    "cost": [qknit.cost],
    "cut": [qknit.cut],
    "compile": [qknit.compile],
    "export": [qknit.export],
    "shadows": [qknit.shadows],
    "estimate": [qknit.Shadow.load, qknit.Shadow.estimate],
    "minimize": [qknit.minimize],
    "train": [qknit.Model, qknit.Model.fit],
    "predict": [qknit.Model.load, qknit.Model.predict],
}


@pytest.mark.parametrize("command", FUNCTIONS_OF)
def test_every_option_of_a_command_is_a_keyword(command):
    flags = {flag.name for flag in typer.main.get_command(app).commands[command].params} & OPTIONS.keys()
    functions = [qknit.load, *FUNCTIONS_OF[command]]
    keywords = {name for function in functions for name in inspect.signature(function).parameters}
    assert flags - keywords == set()


def test_the_literals_name_the_methods_of_the_table():
    measuring = {name for name in table.METHODS if issubclass(table.method_named(name), DeviceMethod)}
    assert get_args(table.MethodName) == tuple(table.METHODS)
    assert set(get_args(table.DeviceMethodName)) == measuring
    assert set(get_args(table.ExactMethodName)) == table.METHODS.keys() - measuring


def test_none_stands_for_every_default():
    keywords = dict.fromkeys(list(inspect.signature(qknit.run).parameters)[1:])
    assert qknit.run(BELL, **keywords) == qknit.run(BELL)


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(qknit.InputError, match=r"no option 'max_qubit'.*Did you mean 'max_qubits'"):
        qknit.run(BELL, max_qubit=1)


@pytest.mark.parametrize(
    ("keywords", "flags", "keyword", "flag"),
    [
        ({"max_qubits": 0}, ["--max-qubits", 0], "max_qubits is 0", "--max-qubits is 0"),
        ({"light_cone": True}, ["--light-cone"], "needs max_qubits", "needs --max-qubits"),
        ({"sample": 5, "shots": 9}, ["--sample", 5, "--shots", 9], 'method="knit"', "--method knit"),
        ({"memory": 10}, ["--memory", 10], 'dtype="complex64"', "--dtype complex64"),
        ({"observe": "Z(q[7])"}, ["--observe", "Z(q[7])"], "observe:1:", "--observe:1:"),
    ],
)
def test_an_error_names_the_keyword_in_python_and_the_flag_on_the_command_line(keywords, flags, keyword, flag, cli):
    assert flag in cli("run", EXAMPLES / "bell.qk", *flags).err
    with pytest.raises(qknit.QknitError) as raised:
        qknit.run(BELL, **keywords)
    assert keyword in str(raised.value)
    assert "--" not in str(raised.value)


def test_cut_says_what_its_cuts_need_for_an_error(caplog):
    with caplog.at_level(logging.INFO, "qknit"):
        cut = qknit.cut(BELL, 1, epsilon=0.1, observe="zz")
    assert qknit.cost(cut).gate_cuts == 1
    assert f"about {qknit.cost(cut, epsilon=0.1, observe='zz').shots} shots" in caplog.text


def test_a_plan_answers_all_that_it_was_compiled_for(tmp_path):
    program = qknit.parse("qubits q[2]; param t = 0.3; ry(t) q[0]; cx q[0], q[1]")
    plan = qknit.compile(program, observe="Z1", amplitude="00", marginal=[1])
    result = plan.run({"t": 1.0})
    assert result.amplitudes["00"] == pytest.approx(np.cos(0.5))
    assert result.probabilities["1"] == pytest.approx(np.sin(0.5) ** 2)
    values, pullback = plan.vjp({"t": 1.0})
    assert values.tolist() == [[pytest.approx(np.cos(1))]]
    assert pullback(1)["t"] == pytest.approx(-np.sin(1))

    amplitude_only = qknit.compile(program, amplitude="11")
    amplitude_only.save(tmp_path / "plan.qkz")
    assert qknit.run(qknit.load(tmp_path / "plan.qkz")).amplitudes == {"11": pytest.approx(np.sin(0.15))}
    with pytest.raises(qknit.InputError, match=r"Plan\.run"):
        amplitude_only()


@COPIES
@pytest.mark.parametrize("method", ["exact", "knit"])
def test_a_copy_of_a_plan_gives_the_same_numbers_without_a_search(copied, method, monkeypatch):
    plan = qknit.compile(qknit.load(EXAMPLES / "ring.qk", {"depth": 2}), method=method)
    values, pullback = plan.vjp()
    gradient = pullback(1)["theta"]
    monkeypatch.delattr(planner, "search")
    again, pullback = copied(plan).vjp()
    assert np.array_equal(again, values)
    assert np.array_equal(pullback(1)["theta"], gradient)


@COPIES
def test_results_reports_and_contractions_can_be_copied(copied):
    result = qknit.run(BELL, shots=100)
    assert copied(result) == result
    report = qknit.cost(BELL)
    figures = report.to_json()
    assert copied(report).to_json() == figures
    assert copied(report).steps == report.steps
    matrices = np.random.default_rng(0).normal(size=(2, 9, 9))
    contract = qknit.contraction("ij,jk->ik", [(9, 9), (9, 9)])
    contract(*matrices)
    np.testing.assert_allclose(copied(contract)(*matrices), matrices[0] @ matrices[1])


def test_a_pickled_plan_says_that_it_leaves_its_cluster_behind(caplog):
    with ThreadPoolExecutor(1) as pool:
        plan = qknit.compile(BELL, observe="zz", cluster=pool)
        again = pickle.loads(pickle.dumps(plan))
    assert "cluster cannot be pickled" in caplog.text
    assert again()[0, 0] == pytest.approx(1)


def test_draw_and_save_cut_a_program_as_their_commands_do(cli):
    path = EXAMPLES / "ising.qk"
    program = qknit.load(path)
    for keyword, flag in (("blocks", "--blocks"), ("max_qubits", "--max-qubits")):
        drawing = str(qknit.draw(program, view="fragments", **{keyword: 2}))
        assert drawing.count(": 2 qubits") == 4
        assert cli("draw", path, "--fragments", flag, 2).out.strip() == drawing.strip()
    with pytest.raises(qknit.InputError, match="blocks or max_qubits, not both"):
        qknit.draw(program, blocks=2, max_qubits=2)

    qknit.save(program, "pairs.qk", blocks=2, comment=None)
    assert [fragment["qubits"] for fragment in qknit.cost(qknit.load("pairs.qk")).fragments] == [2, 2, 2, 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qknit.save(BELL, None), "the name of a file to write, but this is None"),
        (lambda: qknit.draw(BELL, 3), "the name of a file to write, but this is 3"),
        (lambda: qknit.cost(BELL, plot=3), "the name of a file to write, but this is 3"),
        (lambda: qknit.save(BELL, "bell.qk", comment=3), "comment.*text"),
        (lambda: qknit.compile(BELL).run(shots=3), "no option 'shots' here; there are params and inputs"),
        (lambda: qknit.run(BELL, marginal=[9]), r"as in marginal=\[0, 1, 5\]"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(qknit.InputError, match=message):
        call()


def test_a_models_summary_can_be_assigned():
    model = qknit.Model(BELL)
    model.summary = {"loss": 1.0}
    assert model.summary == {"loss": 1.0}


def test_an_executor_is_taken_by_a_contraction_and_a_loaded_model():
    qknit.Model(qknit.parse("qubits q[1]; input x; ry(x) q; observe z = Z(q)")).save("model.qkz")
    with ThreadPoolExecutor(1) as executor:
        product = qknit.contraction("ij,jk->ik", [(2, 2), (2, 2)], executor=executor)
        assert product(np.eye(2), np.ones((2, 2))) == pytest.approx(np.ones((2, 2)))
        assert qknit.Model.load("model.qkz", executor=executor).predict([[1.0]]) == pytest.approx(np.cos(1.0))
