import numpy as np
import pytest

import qknit
from qknit.api.keywords import checked_options
from qknit.learn.config import TrainingConfig
from qknit.learn.features import SimulatedFeatures
from qknit.learn.history import TrainingMonitor
from qknit.learn.objectives.supervised import supervised_objective
from qknit.learn.run import TrainingRun
from qknit.learn.trainer import Trainer
from qknit.network.terms import ZETA
from tests import oracle
from tests.places import EXAMPLES

AROUND = """qubits q[4]; param t[4] ~ normal(0, 1); input x[2] ~ uniform(0, 2)
haar(1) q[0..2]; haar(2) q[2..4]; rx(x * t[0]) q[1..3]
{}
haar(3) q[0..2]; haar(4) q[2..4]; blocks of 2
observe o = X(q[0]) * Y(q[2]) - 0.5 * Z(q[1]) + 0.2"""
ROWS = np.random.default_rng(0).uniform(0, 2, (9, 2))


@pytest.mark.parametrize(
    ("statement", "terms"),
    [
        *(
            (f"{name}({', '.join(f't[{k}]' for k in range(oracle.angle_count(name)))}) q[2], q[1]", 16)
            for name in oracle.TWO
        ),
        ("cz q[1], q[2]", 4),
        ("haar(7) q[1], q[2]", 16),
        ("rzz(x[0]) q[1], q[2]; rzz(0) q[0], q[3]", 16),
        ("ccx q[0], q[1], q[2]", 64),
        ("haar(8) q[1..4]; cx q[0], q[3]; cut q[1]; cut cy q[0], q[1]", 16),
        ("", 3),
    ],
)
def test_with_all_terms_it_is_the_uncut_circuit(statement, terms, tmp_path):
    program = qknit.parse(AROUND.format(statement))
    expected = qknit.run(program, inputs=ROWS).values["o"]
    model = qknit.Model(program, terms, dtype="complex128")
    np.testing.assert_allclose(model.predict(ROWS), expected, atol=1e-10)
    model.save(tmp_path / "m.qkz")
    np.testing.assert_allclose(qknit.Model.load(tmp_path / "m.qkz").predict(ROWS), expected, atol=1e-10)


def test_a_term_is_the_product_of_its_blocks_with_the_papers_partition_gate():
    """The second block has no observable, and still contributes its inner product."""
    model = qknit.Model(
        qknit.parse("qubits q[2]; input x; ry([1, 2]) q; cz q[0], q[1]; blocks of 1; observe o = X(q[0])"),
        1,
        dtype="complex128",
    )
    ((ket, bra),) = model.weights["zeta"]
    states = [
        np.array([[np.cos(a / 2), np.sin(a / 2) * np.exp(1j * np.pi * (0.5 - side[k]))] for side in (ket, bra)])
        for k, a in enumerate((1, 2))
    ]
    product = np.vdot(states[0][1], states[0][0][::-1]) * np.vdot(states[1][1], states[1][0])
    assert model.predict([[0]]) == pytest.approx(product.real)


SHARED = """ry(2 * t[1]) q; crx(t[1] - t[2]) q[0], q[1]; fsim(t[3], t[2] * x[1]) q[2], q[3]; cp(t[0] ** 2) q[1], q[2]
u(t[0], t[1], 1) q[3]; cu(t[0], t[1], t[2], t[3]) q[0], q[1]; swap q[0], q[3]; gphase(t[0])"""


def objective(terms, targets, head=False, **options):
    """What the trainer minimises, as a function that gives its value and gradient; and a point at which to try it."""
    program = qknit.parse(AROUND.format(SHARED) + "\nobserve p = Z(q)\nobserve r = X(q[3])" * (terms is None or head))
    model = qknit.Model(program, terms, head=head, dtype="complex128")
    config = TrainingConfig.of(checked_options({"validation": 0, "epochs": 2000, **options}))
    supervised = supervised_objective(model._state, ROWS, targets, config, model._settings, 0)
    run = TrainingRun(model._state, supervised, config, model._settings, 0)
    untrained = supervised.adapted(model._state).weights.flat()
    point = untrained + np.random.default_rng(1).normal(0, 0.3, len(untrained))
    state = run.first_state()._replace(step_units=np.ones(len(point)))  # so that no entry's gradient is masked
    trainer = Trainer(run, TrainingMonitor(run), state)

    def at(vector, draw=0):
        halfway = state._replace(step=run.total_steps // 2 + draw)  # each step has its own random directions
        evaluation = trainer._evaluate(halfway, vector, np.arange(9))
        return evaluation.loss + evaluation.penalty, evaluation.gradient

    return at, point


@pytest.mark.parametrize(
    ("terms", "targets", "options"),
    [
        (3, ROWS[:, 0], {}),
        (3, ROWS, {"loss": "absolute"}),
        (2, list("ababbabba"), {}),
        (2, list("abcabcabc"), {}),
        (2, ROWS, {"head": True}),
        (None, list("ababbabba"), {"head": True}),
        (None, list("abcabcabc"), {"cutreg": 0.3}),
        (None, ROWS[:, 0], {"cutreg": 0.1, "cutreg_form": "sum"}),
    ],
)
def test_gradients_of_every_weight_match_finite_differences(terms, targets, options):
    at, point = objective(terms, targets, **options)
    np.testing.assert_allclose(at(point)[1], oracle.central_differences(lambda vector: at(vector)[0], point), atol=1e-7)


def test_the_gradient_of_the_inputs_matches_finite_differences():
    model = qknit.Model(qknit.parse(AROUND.format(SHARED)), 3, dtype="complex128")
    weights = model._state.weights
    features = SimulatedFeatures(model._state.model, model._settings, frozenset(("x", ZETA)))
    gradient = features.gradient(
        weights.angles, ROWS, lambda rows, values: weights.feature_cotangent(np.ones((len(values), 1)), 1), True
    )
    np.testing.assert_allclose(
        gradient.inputs, oracle.central_differences(lambda rows: model.predict(rows).sum(), ROWS), atol=1e-8
    )


@pytest.mark.parametrize("terms", [None, 3])
def test_what_a_device_can_do_matches_the_reverse_pass(terms):
    at, point = objective(terms, ROWS[:, 0])
    exact = at(point)[1]
    for method, tolerance in (("parameter-shift", 1e-11), ("finite-differences", 1e-7)):
        np.testing.assert_allclose(objective(terms, ROWS[:, 0], gradient=method)[0](point)[1], exact, atol=tolerance)
    angles = slice(4 if terms is None else 40)
    for method, draws, least in (("spsa", 600, 0.95), ("guided-spsa", 10, 0.5)):
        noisy = objective(terms, ROWS[:, 0], gradient=method)[0]
        mean = np.mean([noisy(point, draw)[1][angles] for draw in range(draws)], axis=0)
        assert mean @ exact[angles] > least * np.linalg.norm(mean) * np.linalg.norm(exact[angles])


def test_the_reduced_model_ends_no_worse_than_the_subset_model_that_it_starts_from():
    program = qknit.load(EXAMPLES / "ring.qk", {"n": 6, "depth": 2})
    params = {"theta": np.random.default_rng(0).uniform(0, np.pi, (3, 3, 6))}

    def fitted(terms, epochs):
        return qknit.Model(program, terms, blocks=3, params=params).fit(
            rows=600, start="subset", epochs=epochs, freeze="theta"
        )

    subsets = [fitted(terms, 0) for terms in (1, 4, 16, 136)]
    losses = [model.summary["loss"] for model in subsets]
    assert losses == sorted(losses, reverse=True)
    assert losses[-1] < 1e-5  # 136 terms and their conjugates are all 256
    assert set(subsets[1].weights["zeta"].ravel()) == {0, 1}
    assert fitted(4, 8).summary["validation_loss"] < 0.7 * subsets[1].summary["validation_loss"]


def test_terms_are_sampled_where_there_are_too_many_to_list():
    program = qknit.load(EXAMPLES / "ring.qk", {"n": 16, "depth": 2})
    few, more = (qknit.Model(program, terms, blocks=4).fit(rows=900, start="subset", epochs=0) for terms in (3, 30))
    assert more.summary["validation_loss"] < min(0.3, few.summary["validation_loss"])
