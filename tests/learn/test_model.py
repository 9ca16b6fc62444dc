"""The public `Model` as an object: its copies, its keywords and its plot."""

import copy
import inspect
import pickle
import re

import cloudpickle
import numpy as np
import pytest

import qknit

PROGRAM = qknit.parse("""qubits q[4]; input x[4]; param t[4] ~ normal(0, 0.3)
ry(x + t) q; cz q[0], q[1]; haar(1) q[1], q[2]; cx q[2], q[3]; blocks of 2; observe z = Z(q)""")
X = np.random.default_rng(0).uniform(-1, 1, (40, 4))
LABELS = np.where(X[:, 0] > 0, "right", "left")

COPIERS = {
    "pickle": lambda model: pickle.loads(pickle.dumps(model)),
    "cloudpickle": lambda model: cloudpickle.loads(cloudpickle.dumps(model)),
    "deepcopy": copy.deepcopy,
}


@pytest.mark.parametrize("copier", COPIERS)
@pytest.mark.parametrize("observe", [None, "X0 Z3", ["0.5 * X(q[0]) - Z(q[1]) * Z(q[2])", "z"]], ids=str)
@pytest.mark.parametrize("terms", [None, 2])
@pytest.mark.parametrize("is_trained", [False, True])
def test_a_copy_is_the_same_model(copier, observe, terms, is_trained):
    model = qknit.Model(PROGRAM, terms, observe=observe)
    if is_trained:
        model.fit(X, LABELS, epochs=2, scale_inputs=(0, 1))
    predictions = model.predict(X)
    twin = COPIERS[copier](model)

    np.testing.assert_array_equal(twin.predict(X), predictions)
    np.testing.assert_array_equal(twin.outputs(X), model.outputs(X))
    assert bool(twin.summary) == is_trained
    assert (twin.summary, twin.history, repr(twin)) == (model.summary, model.history, repr(model))

    # Training the copy leaves the original alone, and leads where training the original does.
    twin.fit(X, LABELS, epochs=1)
    np.testing.assert_array_equal(model.predict(X), predictions)
    assert twin.history == model.fit(X, LABELS, epochs=1).history


def test_none_stands_for_the_default_of_every_keyword():
    def nones(function):
        parameters = inspect.signature(function).parameters.values()
        return {parameter.name: None for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}

    plain = qknit.Model(PROGRAM).fit(X[:8], LABELS[:8])
    spelt_out = qknit.Model(PROGRAM, **nones(qknit.Model)).fit(X[:8], LABELS[:8], **nones(plain.fit))
    assert spelt_out.history == plain.history
    assert spelt_out._state.run_signature == plain._state.run_signature
    np.testing.assert_array_equal(plain.measure(X[:2], 900, **nones(plain.measure)), plain.measure(X[:2], 900))


@pytest.mark.parametrize(("blocks", "named", "others"), [(2, 2, []), (10, 10, []), (11, 7, ["4"]), (40, 7, ["33"])])
def test_the_plots_legend_names_every_block_or_the_weakest(blocks, named, others, tmp_path):
    program = qknit.parse(f"qubits q[{blocks}]; input x; ry(x / 4) q; ry(1) q[1]; blocks of 1; observe z = Z(q)")
    qknit.Model(program).fit(X[:, :1], X[:, 1], epochs=1, plot=tmp_path / "run.svg")
    picture = (tmp_path / "run.svg").read_text("utf-8")  # each text stands in a comment beside its outline
    names = re.findall(r"<!-- block (\d+) -->", picture)
    assert len(names) == named
    assert "1" in names
    assert re.findall(r"<!-- (\d+) others -->", picture) == others
