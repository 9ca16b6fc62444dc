import csv
from pathlib import Path

import numpy as np
import pytest

import qknit
from tests.places import EXAMPLES

X = np.random.default_rng(0).uniform(100, 300, (80, 2))
LABELS = np.where(X[:, 0] > X[:, 1], "=high, very", "низкий")
TRAIN = ("train", "p.qk", "--scale-inputs", "0,1", "--epochs", 40, "--learning-rate", 0.05, "-o", "m.qkz", "--json")


@pytest.fixture(autouse=True)
def _program(cli):
    Path("p.qk").write_text("qubits q[2]; input x[2]; param t[2] = 0.3; ry(x + t) q; observe z = X(q[0]) - X(q[1])")


def write(name, header, *columns):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([*[header] * bool(header), *zip(*columns, strict=True)])


def test_train_then_predict_with_text_labels_and_columns_in_another_order(cli):
    write("d.csv", ("left", "Kind", "right side"), X[:, 0], LABELS, X[:, 1])
    summary = cli(*TRAIN, "--data", "d.csv", "--target", "kind", "--validation", 0.25, "--plot", "loss.png").json
    assert summary["epochs"] == 40
    assert summary["validation_accuracy"] > 0.85
    assert Path("loss.png").read_bytes().startswith(b"\x89PNG")
    write("new.csv", (" Right  Side", "note", "LEFT"), X[:, 1], LABELS, X[:, 0])
    outcome = cli("predict", "m.qkz", "--data", "new.csv", "--json", "-o", "out.csv")
    assert outcome.json["predictions"] == qknit.Model.load("m.qkz").predict(X).tolist()
    assert np.mean(outcome.json["predictions"] == LABELS) > 0.9
    assert "left aside: column note" in outcome.err
    assert set(Path("out.csv").read_text("utf-8").splitlines()) == {"prediction", '"\'=high, very"', "низкий"}
    write("bad.csv", ("left", "rigt side"), *X.T)
    assert "missing here: right side. Did you mean 'rigt side'" in cli("predict", "m.qkz", "--data", "bad.csv").err


def test_every_kind_of_table_trains_the_same_model(cli):
    y = 1 * (X[:, 0] > X[:, 1])
    write("d.csv", (), *X.T, y)
    np.save("d.npy", np.column_stack([y, X]))
    np.savez("named.npz", x=X, label=y)
    np.savez("plain.npz", X=X, y=y)
    runs = []
    for data, target in (("d.csv", -1), ("d.npy", 0), ("named.npz", "label"), ("plain.npz", "y")):
        runs.append(
            (
                cli(*TRAIN, "--data", data, "--target", target).json["loss"],
                cli("predict", "m.qkz", "--data", data, "--json").json,
            )
        )
    assert all(run == runs[0] for run in runs)
    assert "no column 'y'" in cli(*TRAIN, "--data", "d.csv", "--target", "y").err


def test_reduce_needs_no_data_and_goes_on_where_it_stopped(cli):
    command = ("reduce", EXAMPLES / "ring.qk", "--set", "n=8", "--blocks", 4, "--terms", 3, "--rows", 300, "--json")
    whole = cli(*command, "--epochs", 4, "-o", "whole.qkz").json
    cli(*command, "--epochs", 2, "-o", "part.qkz")
    assert cli(*command, "--epochs", 4, "-o", "part.qkz", "--resume").json == whole
    program, rows = qknit.load(EXAMPLES / "ring.qk", {"n": 8}), np.random.default_rng(1).uniform(0, 1, (2000, 8))
    exact = qknit.run(program, inputs=rows).values["parity"]
    error = np.mean((qknit.Model.load("whole.qkz").predict(rows) - exact) ** 2) / np.mean(exact**2)
    assert whole["loss"] / 2 < error < min(0.2, 2 * whole["loss"])
    assert (
        "holds a plan, but a model"
        in (cli("compile", "p.qk", "-o", "p.qkz"), cli("predict", "p.qkz", "--data", "p.qk"))[1].err
    )


def test_predictions_from_shots_come_with_an_error_for_each_output(cli):
    model = qknit.Model(qknit.load("p.qk"), observe=["Z0", "X1"])
    model.save("m.qkz")
    write("d.csv", (), *X[:3].T)
    outcome = cli("predict", "m.qkz", "--data", "d.csv", "--shots", 500, "--seed", 3, "--json", "-o", "out.csv")
    values, errors = model.measure(X[:3], 500, seed=3)
    assert outcome.json == {"predictions": values.tolist(), "errors": errors.tolist()}
    assert Path("out.csv").read_text().splitlines()[0] == "prediction_0,prediction_1,error_0,error_1"
    np.testing.assert_array_equal(np.loadtxt("out.csv", delimiter=",", skiprows=1), np.hstack([values, errors]))


def test_messages_name_flags_on_the_command_line(cli):
    write("d.csv", (), *X.T, X[:, 0])
    train = ("train", "p.qk", "--data", "d.csv", "--target", -1, "--epochs", 1, "-o", "m.qkz")
    assert "consider --scale-inputs 0,1" in cli(*train).err
    assert "--start chooses the terms of a reduced model" in cli(*train, "--start", "subset").err
    assert "in: --batch-size. Repeat the first run with --resume" in cli(*train, "--batch-size", 8, "--resume").err
