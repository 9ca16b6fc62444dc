"""The linear head over several observables, and how much a reduced model's terms differ."""

import logging

import numpy as np
import pytest

import qknit
from qknit.learn.rank import effective_rank

PROGRAM = qknit.parse("""qubits q[3]; input x[3]; param t[3] ~ normal(0, 0.3)
ry(x + t) q; cz q[0..2], q[1..3]; blocks of 2""")
OBSERVABLES = ["Z0", "Z1", "Z1 X2", "X0 - 0.5 Z2"]
X = np.random.default_rng(0).uniform(0, 3, (200, 3))
VALUES = np.transpose(list(qknit.run(PROGRAM, observe=OBSERVABLES, inputs=X).values.values()))


@pytest.mark.parametrize("terms", [None, 4])
def test_an_untrained_head_gives_each_observable(terms):
    model = qknit.Model(PROGRAM, terms, observe=OBSERVABLES, head=True, dtype="complex128")
    np.testing.assert_allclose(model.outputs(X), VALUES, atol=1e-12)


def test_a_head_alone_is_linear_regression_on_the_observables():
    targets = VALUES @ np.array([[1, -2, 0.5, 3], [0, 1, 1, -1]]).T + [4, 0]
    model = qknit.Model(PROGRAM, observe=OBSERVABLES, head=True, dtype="complex128")
    model.fit(X, targets, optimizer="lbfgs", epochs=3, freeze="theta", validation=0)
    weights = model.weights
    head = weights["scale"][:, None] * weights["lambda"][:, :, 0]
    np.testing.assert_allclose(head, [[1, -2, 0.5, 3], [0, 1, 1, -1]], atol=1e-4)


@pytest.mark.parametrize("terms", [None, 2])
def test_a_classifier_with_a_head_is_stored_resumed_and_measured(terms):
    labels = np.array(list("abc"))[VALUES[:, :3].argmax(axis=1)]

    def trained(epochs, **options):
        model = qknit.Model(PROGRAM, terms, observe=OBSERVABLES, head=True)
        return model.fit(X, labels, learning_rate=0.05, epochs=epochs, **options)

    trained(4, checkpoint="m.qkz")
    model = trained(20, checkpoint="m.qkz", resume=True)
    assert model.summary == pytest.approx(trained(20).summary, rel=1e-3)
    assert np.mean(model.predict(X) == labels) > 0.9
    np.testing.assert_array_equal(qknit.Model.load("m.qkz").outputs(X), model.outputs(X))
    measured, errors = model.measure(X[:3], 20_000)
    assert (np.abs(measured - model.outputs(X[:3])) < 4.5 * errors).all()


def test_the_effective_rank_counts_unrelated_terms():
    waves = np.exp(2j * np.pi * np.outer(np.arange(32), [1, 2, 3]) / 32)[:, None]
    assert effective_rank(waves * [1, 100, 0.01] + 7) == pytest.approx(3)
    assert effective_rank(waves[:, :, :1] * [1, 2j, -3]) == pytest.approx(1)
    assert effective_rank(waves[:, :, :1] * [[1, 2, 3], [3, -1, 0]]) == pytest.approx(1)
    assert effective_rank(np.ones((5, 1, 3))) == 1


@pytest.mark.parametrize(("cut_qubits", "are_copies"), [("q[1], q[2]", True), ("q[0], q[3]", False)])
def test_terms_are_copies_where_the_cuts_meet_no_varying_input(cut_qubits, are_copies, caplog):
    program = qknit.parse(f"""qubits q[4]; input x[2]; ry(x[0]) q[0]; ry(x[1]) q[3]; ry(1) q[1..3]
    cz {cut_qubits}; blocks of 2; observe z = Z(q)""")
    with caplog.at_level(logging.WARNING):
        summary = qknit.Model(program, 3).fit(X[:, :2], X[:, 0], epochs=1).summary
    assert (summary["effective_rank"] == pytest.approx(1, abs=1e-3)) == are_copies
    assert ("copies of each other" in caplog.text and "blocks=N" in caplog.text) == are_copies


def test_zeta_starts_with_the_spread_that_was_asked_for():
    program = qknit.parse("qubits q[2]; for l in 0..9 { h q; cut cz q[0], q[1] }; observe z = Z(q)")
    assert qknit.Model(program, 50, zeta_spread=0.7).weights["zeta"].std() == pytest.approx(0.7, rel=0.1)
    with pytest.raises(qknit.InputError, match="for a reduced model"):
        qknit.Model(program, zeta_spread=0.7)
