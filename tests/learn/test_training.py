import logging
import tracemalloc

import numpy as np
import pytest

import qknit
from qknit.learn.trainer import Trainer
from tests.places import EXAMPLES

SMALL = """qubits q[4]; input x[4]; param s[4] = 0.5; param t[2, 4] ~ normal(0, 0.3)
ry(s * x + t[0]) q; cz q[0..3], q[1..4]; ry(t[1]) q; blocks of 2; observe z = Z(q)"""
PROGRAM = qknit.parse(SMALL)
X = np.random.default_rng(0).uniform(-1, 1, (240, 4))
Y = 300 + 50 * qknit.run(PROGRAM, inputs=X, params={"s": [0.9, 0.2, 0.7, 0.4]}).values["z"]


@pytest.mark.parametrize(
    "options",
    [
        {"optimizer": "adam", "schedule": "cosine", "learning_rate": 0.03},
        {"optimizer": "amsgrad"},
        {"optimizer": "sgd", "learning_rate": 0.02},
        {"optimizer": "L-BFGS", "epochs": 3},
        {"loss": "absolute"},
        {"gradient": "spsa", "epochs": 150},
        {"gradient": "guided-spsa", "epochs": 25, "learning_rate": 0.03},
    ],
    ids=str,
)
def test_every_way_of_training_learns_a_regression(options):
    model = qknit.Model(PROGRAM).fit(X, Y, **options)
    assert np.mean((model.predict(X) - Y) ** 2) < 0.1 * Y.var()


@pytest.mark.parametrize(
    ("terms", "names"), [(None, ["no", "yes"]), (2, [False, True]), (4, ["a", "b", "c"]), (None, [7, 8, 9])]
)
def test_classes_come_back_as_they_were_given(terms, names):
    labels = np.array(names)[X[:, : len(names)].argmax(axis=1)]
    observe = (
        [f"Z{k}" for k in range(len(names))]
        if terms is None and len(names) > 2
        else "X0 Z1 Z2"
        if terms
        else "X(q[0]) - X(q[1])"
    )
    model = qknit.Model(qknit.parse(SMALL.replace("cz q[0..3], q[1..4]", "cz q[1], q[2]")), terms, observe=observe).fit(
        X, labels, learning_rate=0.03
    )
    assert model.classes == tuple(names)
    assert np.mean(model.predict(X) == labels) > 0.8
    np.testing.assert_array_equal(np.array(names)[model.predict_proba(X).argmax(axis=1)], model.predict(X))


@pytest.mark.parametrize("name", ["s", "theta", "zeta", "lambda", "scale", "bias"])
def test_what_is_frozen_stays(name):
    model = qknit.Model(PROGRAM, 2)
    before = model.params | model.weights
    after = model.fit(X, Y, epochs=1, freeze=name).params | model.weights
    assert {key for key in before if (before[key] == after[key]).all()} == ({"s", "t"} if name == "theta" else {name})


def test_patience_stops_early_and_keeps_the_best_epoch():
    model = qknit.Model(PROGRAM, 3).fit(
        X[:40], np.random.default_rng(1).normal(size=40), epochs=300, patience=4, validation=0.5
    )
    losses = [record["validation_loss"] for record in model.history]
    assert model.summary["epochs"] == np.argmin(losses) + 4
    assert model.summary["validation_loss"] == pytest.approx(min(losses))


@pytest.mark.parametrize("failure", [KeyboardInterrupt, SystemError])
@pytest.mark.parametrize(
    "options", [{}, {"gradient": "spsa", "schedule": "cosine", "rollback": True}, {"optimizer": "lbfgs"}], ids=str
)
def test_a_run_that_is_stopped_and_resumed_ends_as_one_left_alone(failure, options, tmp_path, monkeypatch):
    options = {"epochs": 4, "checkpoint": tmp_path / "m.qkz", **options}
    alone = qknit.Model(PROGRAM, 2).fit(X, Y, **options)
    stepped = Trainer.stepped
    last = alone._state.trainer_state.step * 2 // 3

    def stepped_until_last(trainer, state, rows):
        if state.step >= last:
            raise failure
        return stepped(trainer, state, rows)

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "stepped", stepped_until_last)
        with pytest.raises(failure):
            qknit.Model(PROGRAM, 2).fit(X, Y, **options)
    saved = qknit.Model.load(tmp_path / "m.qkz")._state.trainer_state
    assert saved.step == last if failure is KeyboardInterrupt else saved.epochs_done == 2
    resumed = qknit.Model(PROGRAM, 2).fit(X, Y, resume=True, **options)
    np.testing.assert_array_equal(resumed._state.weights.flat(), alone._state.weights.flat())
    assert resumed.history == alone.history
    with pytest.raises(qknit.InputError, match="differs from that one in: batch_size and data"):
        qknit.Model(PROGRAM, 2).fit(X, -Y, resume=True, batch_size=8, **options)


def test_an_interruption_while_the_checkpoint_is_written_still_leaves_that_epoch(tmp_path, monkeypatch):
    save = qknit.Model.save

    def interrupted_once(model, path):
        if len(model.history) == 3:
            monkeypatch.setattr(qknit.Model, "save", save)
            raise KeyboardInterrupt
        save(model, path)

    monkeypatch.setattr(qknit.Model, "save", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        qknit.Model(PROGRAM).fit(X, Y, epochs=4, checkpoint=tmp_path / "m.qkz")
    assert len(qknit.Model.load(tmp_path / "m.qkz").history) == 3


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows():
    program = qknit.load(EXAMPLES / "ring.qk", {"n": 32, "depth": 1})
    peaks = []
    for rows in (100, 3000, 30_000):  # the first loads the kernels
        inputs = np.random.default_rng(0).uniform(0, 0.3, (rows, 32))
        tracemalloc.start()
        qknit.Model(program, 8).fit(inputs, inputs[:, 0], epochs=1, batch_size=512).predict(inputs)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < inputs.nbytes / 4


def test_a_loss_that_is_not_a_number_stops_training_and_keeps_the_last_good_checkpoint(tmp_path):
    with pytest.raises(qknit.InputError, match=r"training stopped in epoch.*lower learning_rate"):
        qknit.Model(PROGRAM, 2).fit(X, Y, optimizer="sgd", learning_rate=1e4, checkpoint=tmp_path / "m.qkz")
    assert np.isfinite(qknit.Model.load(tmp_path / "m.qkz").predict(X)).all()


def test_a_dead_block_is_named_and_a_healthy_run_is_not(caplog):
    program, inputs = qknit.load(EXAMPLES / "digits.qk", {"n": 24}), np.random.default_rng(0).uniform(0, 1, (40, 24))
    with caplog.at_level(logging.WARNING):
        healthy = qknit.Model(program, 2).fit(inputs, inputs[:, 0], epochs=1)
        assert not caplog.text
        theta = healthy.params["theta"] * 0
        theta[-1, 1, 8:16] = 1.5
        model = qknit.Model(program, 2, params={"theta": theta}).fit(inputs, inputs[:, 0], epochs=1)
    assert "block 1 is nearly dead" in caplog.text
    assert "normal(0, 0.05)" in caplog.text
    assert model.history[1]["gradient_norms"].keys() == model.history[0]["factors"].keys() == {"0", "1", "2"}


def test_a_collapsing_block_is_rolled_back():
    """Block 1 has the only free angle, and the targets pull its factor, cos t, to 0."""
    program = qknit.parse("qubits q[2]; input x; param t = 0.8; ry(x) q[0]; ry(t) q[1]; blocks of 1; observe z = Z(q)")
    options = {"freeze": ["scale", "bias"], "task": "regression", "optimizer": "lbfgs", "epochs": 2}
    plain, guarded = (
        qknit.Model(program).fit(X[:, :1], np.zeros(240), rollback=flag, **options) for flag in (False, True)
    )
    assert abs(np.cos(plain.params["t"])) < 0.01
    assert guarded.params["t"] == 0.8
    assert guarded.history[-1]["rolled_back"] == ["1"]


def test_trainable_cuts_start_as_the_same_gates_and_cutreg_weakens_them():
    program = qknit.parse(SMALL + "\ncx q[3], q[0]; cut cz q[0], q[1]; h q[0]")
    model = qknit.Model(program, trainable_cuts=True, dtype="complex128")
    np.testing.assert_allclose(model.predict(X), qknit.run(program, inputs=X).values["z"], atol=1e-12)
    history = model.fit(X, (Y - 300) / 50, cutreg="0.05,40:0.001", epochs=45, learning_rate=0.02).history
    assert 10 ** history[0]["log10_overhead"] == pytest.approx(9**3)
    assert 10 ** history[-1]["log10_overhead"] < 10


@pytest.mark.parametrize(
    ("text", "measure"),
    [("h q", 0), ("h q[0]; cx q[0..59], q[1..60]", 1), ("ry(1) q[0]; cx q[0], q[1]", np.sin(1) ** 2 / 30)],
)
def test_meyer_wallach_entanglement(text, measure):
    model = qknit.Model(qknit.parse(f"qubits q[60]; input x; {text}; rz(x) q; observe z = Z(q[0])"))
    assert model.fit(X[:5, :1], X[:5, 0], cutreg=0, epochs=0).history[0]["entanglement"] == pytest.approx(
        measure, abs=1e-5
    )


@pytest.mark.parametrize(
    ("targets", "options", "message"),
    [
        (Y[:5], {}, "240 rows of inputs, but 5 targets"),
        (np.where(X[:, 0] > 0.9, np.nan, Y), {}, "must be finite"),
        (["a"] * 240, {}, "at least two classes"),
        (list("abc") * 80, {}, "one observable for each of the 3 classes"),
        (list("abc") * 80, {"loss": "logistic"}, "use softmax"),
        (Y, {"loss": "softmax"}, "too many for classes"),
        (Y, {"freeze": "thta"}, "Did you mean 'theta'"),
        (Y, {"validation": 1}, "from 0 to below 1"),
        (Y, {"learning_rate": 0}, "above 0"),
        (Y, {"cutreg": "0.1,0.2"}, "two strengths for one epoch"),
        (Y, {"resume": True}, "needs checkpoint"),
        (Y, {"epoch": 3}, "Did you mean 'epochs'"),
        (None, {}, "needs terms=L"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_training_options_are_named(targets, options, message):
    with pytest.raises(qknit.InputError, match=message):
        qknit.Model(PROGRAM).fit(X, targets, **options)
