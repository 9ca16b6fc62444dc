"""A model's columns mean at prediction what they meant in training, with names or without."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest

import qknit

TEXT = "qubits q[1]; input a; input b; param w[2] = 0.5; ry(w[0] * a + w[1] * b) q; observe z = Z(q)"
FRAME = pandas.DataFrame(np.random.default_rng(0).uniform(0, 2, (40, 2)), columns=["b", "a"])
TARGETS = np.cos(1.5 * FRAME["b"].to_numpy())
RIGHT = pytest.approx(TARGETS, abs=1e-2)


def fitted(rows):
    return qknit.Model(qknit.parse(TEXT)).fit(rows, TARGETS, optimizer="lbfgs", epochs=3, validation=0)


def as_format_1_had_it(path):
    """Its manifest said nothing of the columns' order, since that was always the table's."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    manifest["columns"] = {key: manifest["columns"][key] for key in ("names", "target")}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)


def predicted(cli, frame, **options):
    frame.to_csv("rows.csv", index=False, **options)
    return cli("predict", "model.qkz", "--data", "rows.csv", "--json").json["predictions"]


@pytest.mark.parametrize("trained_by", ["Python", "command"])
def test_names_are_matched_and_rows_without_them_have_the_training_order(trained_by, cli):
    if trained_by == "Python":
        fitted(FRAME).save("model.qkz")
    else:
        Path("p.qk").write_text(TEXT)
        FRAME.assign(y=TARGETS).to_csv("train.csv", index=False)
        cli(*"train p.qk --data train.csv --target y --optimizer lbfgs --epochs 3 -o model.qkz".split())

    model = qknit.Model.load("model.qkz")
    assert np.abs(model.params["w"]) == pytest.approx([0, 1.5], abs=1e-2)
    for rows in (FRAME, FRAME[["a", "b"]], FRAME.to_numpy(), dict(FRAME)):
        assert model.predict(rows) == RIGHT
    assert predicted(cli, FRAME[["a", "b"]]) == RIGHT
    assert predicted(cli, FRAME, header=False) == RIGHT


def test_a_stored_model_that_took_its_columns_in_order_still_does(cli, caplog):
    fitted(FRAME.to_numpy()).save("model.qkz")
    as_format_1_had_it("model.qkz")
    assert qknit.Model.load("model.qkz").predict(FRAME) == RIGHT
    assert "took its columns in order" in caplog.text
    assert predicted(cli, FRAME) == RIGHT


def test_such_a_model_can_be_resumed_by_its_own_command(cli):
    Path("p.qk").write_text(TEXT)
    FRAME.assign(y=TARGETS).to_csv("train.csv", index=False)
    train = "train p.qk --data train.csv --target y --schedule constant -o model.qkz --json".split()
    whole = cli(*train, "--columns", "b,a", "--epochs", "2").json
    cli(*train, "--columns", "b,a", "--epochs", "1")
    as_format_1_had_it("model.qkz")
    assert cli(*train, "--epochs", "2", "--resume").json["loss"] == pytest.approx(whole["loss"])


def test_scikit_learns_estimators_match_names_too():
    pytest.importorskip("sklearn")
    from qknit.interop.sklearn import Regressor

    options = {"epochs": 3, "fit_options": {"optimizer": "lbfgs"}}
    fit = Regressor(qknit.parse(TEXT), **options).fit(FRAME, TARGETS)
    assert np.abs(fit.model_.params["w"]) == pytest.approx([0, 1.5], abs=1e-2)
    assert fit.predict(FRAME) == RIGHT
