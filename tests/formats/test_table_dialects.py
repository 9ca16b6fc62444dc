"""Tables as other tools write them, and the choice of their columns."""

import io
import json
import logging
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import qknit

TEXT = "qubits q[2]; input a; input b; ry(a) q[0]; ry(b) q[1]; observe first = Z(q[0]); observe second = X(q[1])"
ROWS = np.array([[0.5, -1.25], [2, 3]])
RIGHT = {"first": pytest.approx(np.cos(ROWS[:, 0])), "second": pytest.approx(np.sin(ROWS[:, 1]))}
FRAME = pd.DataFrame({"id": [7, 8], "b": ROWS[:, 1], "site": ["north", "south"], "a": ROWS[:, 0]})


def values(inputs, text=TEXT, **options):
    return qknit.run(qknit.parse(text), inputs=inputs, **options).values


def written(content, name="d.txt"):
    Path(name).write_text(content)
    return name


def by_numpy(rows, **options):
    text = io.StringIO()
    np.savetxt(text, rows, **options)
    return text.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "b,a\n-1.25,0.5\n3,2\n",
        "0.5 -1.25\n# 9 9\n2 3\n",
        "# 9 9\n#8 8\n0.5 -1.25 # the first\n\n2 3  #the second\n",
        "# it's \"open\n# made by: a script, in May\nb,a\n-1.25,0.5\n#9,9\n3,2\n# the end\n",
        by_numpy(ROWS[:, ::-1], header="a run of May\nb a", footer="2 rows"),
        by_numpy(ROWS[:, ::-1], header="b,a", delimiter=",", comments="#"),
        by_numpy(ROWS, header="from MATLAB, as text", comments="% ", delimiter="\t"),
        FRAME.to_csv(),
        FRAME.to_csv(index=False, sep=";", decimal=","),
        FRAME.set_index(["site", "id"]).to_csv(),
        FRAME.to_string(),
        FRAME.to_json(orient="records"),
        pd.DataFrame(ROWS, columns=[400, 410]).to_csv(),
        # R's write.table and write.csv
        '"b" "a"\n"1" -1.25 0.5\n"2" 3 2\n',
        '"u"\t"v"\n"north"\t0.5\t-1.25\n"south"\t2\t3\n',
        '"","V1","V2"\n"1",0.5,-1.25\n"2",2,3\n',
        # Octave's save
        "# Created by Octave 8.4.0, Mon May 06 2024 <u@h>\n# name: X\n# type: matrix\n# rows: 2\n# columns: 2\n"
        " 0.5 -1.25\n 2 3\n\n\n",
        "Sample ID,u,v\n7,0.5,-1.25\n8,2,3\n",
        "north,0.5,-1.25\nsouth,2,3\n",
        "#ff0000,0.5,-1.25\n#00ff00,2,3\n",
        "400,410\n0.5,-1.25\n2.0,3.0\n",
        "Readings, north site\nb,a\n-1.25,0.5\n3,2\n",
        "Readings of May, 2024\nu,v\n0.5,-1.25\n2,3\n",
        "Run 3, May 4, 2024\nu,v\n0.5,-1.25\n2,3\n",
        "Run 3, May 4, 2024\n0.5,-1.25\n2,3\n",
        "b,a\nrad,rad\n-1.25,0.5\n3,2\n",
        "Readings,,,\n,,,\n,,b,a\n,,-1.25,0.5\n,,3,2\n",
        by_numpy(ROWS[:, ::-1], header="b a", delimiter=","),
        by_numpy(ROWS[:, ::-1], header="columns: b, a\nin radians"),
        "b (rad),a [rad]\n-1.25,0.5\n3,2\n",
        FRAME.to_json(),
        "b|a\n-1.25|0.5\n3|2\n",
    ],
)
def test_a_table_gives_the_same_rows_whoever_wrote_it(content):
    assert values(written(content)) == RIGHT


def test_a_header_with_only_some_of_the_names_is_taken_in_order_with_a_warning(caplog):
    assert values(written("b,c\n0.5,-1.25\n2,3\n")) == RIGHT
    assert "no column for a, so the columns are taken in order" in caplog.text


def test_records_are_matched_by_name():
    assert values(FRAME.to_dict("records")) == RIGHT
    assert values(FRAME[["b", "a"]].to_records(index=False)) == RIGHT


def test_a_constant_from_a_frame_without_names():
    pd.DataFrame([[0, 2], [1, 2]]).to_csv("edges.csv")
    text = "const E = [[0, 1]]; qubits q[3]; for k in 0..len(E) { cz q[E[k][0]], q[E[k][1]] }"
    assert [gate.qubits for gate in qknit.parse(text, {"E": "@edges.csv"}).operations] == [(0, 2), (1, 2)]


def test_what_is_left_aside_is_said(caplog):
    caplog.set_level(logging.INFO, "qknit")
    values(written("id,b,site,a\n7,-1.25,north,0.5\n# 8,1,east,1\n9,3,south,2\n"))
    assert caplog.text.count("row 3 is a comment") == 1
    assert "left aside: column id and site" in caplog.text


@pytest.mark.parametrize(
    "header",
    [
        ["w[1, 0]", "x[1]", "w[0,0]", "x[0]"],
        ["w_1_0", "x_1", "w_0_0", "x_0"],
        ["w[1][0]", "X1", "W0", "X0"],
        ["w.2.1", "x.2", "w.1.1", "x(1)"],
    ],
)
def test_entries_of_arrays_are_matched_by_name(header):
    text = "qubits q[4]; input x[2]; input w[2, 1]; ry(x) q[0..2]; ry(w[0]) q[2]; ry(w[1]) q[3]"
    frame = pd.DataFrame([[0.4, 0.2, 0.3, 0.1]], columns=header)
    frame.to_csv("d.csv", index=False)
    for inputs in ("d.csv", frame, frame.iloc[0]):
        found = values(inputs, text, observe=["Z0", "Z1", "Z2", "Z3"])
        assert np.ravel(list(found.values())) == pytest.approx(np.cos([0.1, 0.2, 0.3, 0.4]))


def test_columns_can_be_chosen(cli):
    Path("p.qk").write_text(TEXT)
    written("v,t,u\n-1.25,9,0.5\n3,9,2\n")
    assert cli("run", "p.qk", "--data", "d.txt", "--columns", "u,v", "--json").json["values"] == RIGHT
    assert "--columns" in cli("run", "p.qk", "--data", "d.txt").err
    assert values("d.txt", columns=[2, 0]) == RIGHT
    assert values(FRAME.rename(columns={"a": "u"}), columns=["u", "b"]) == RIGHT
    assert values(ROWS[:, ::-1], columns="1,0") == RIGHT


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("b,c,d\n1,2,3\n", {}, "has b of the inputs, but no column for a"),
        ("a,b,a\n1,2,3\n", {}, "'a' and 'a' both name a"),
        ("u,v,w\n1,2,3\n", {"columns": "u"}, "has 1 column, but a row of inputs has 2"),
        ("u,v,w\n1,2,3\n", {"columns": "u,x"}, "no column 'x'"),
        ("a,b\n1,2\n#N/A,3\n", {}, "row 3, column 1 .*#N/A"),
        ("a,b\noops,2\n1,3\n4,5\n", {}, "row 2, column 1 .*oops"),
        (",,1,2\n,,3,4\n" * 150 + "5,,6,7\n", {}, "row 301 has a cell to the left"),
        ("# name: A\n# type: matrix\n 1 2\n# name: B\n# type: matrix\n 3 4\n", {}, "variables A, B"),
    ],
)
def test_a_doubtful_table_is_refused(content, options, cause):
    with pytest.raises(qknit.InputError, match=cause):
        values(written(content), **options)


def test_rising_whole_numbers_are_data_unless_something_says_otherwise():
    assert values(written("1,2\n3,4\n5,6\n"))["first"] == pytest.approx(np.cos([1, 3, 5]))
    assert values(written("1,2\n3.5,4\n5,6.5\n"))["first"] == pytest.approx(np.cos([1, 3.5, 5]))


def test_a_workbook_with_notes_and_a_table_that_starts_at_column_c():
    workbook = openpyxl.Workbook()
    for row in (["Notes"], ["Taken in May"], ["Version", 2]):
        workbook.active.append(row)
    sheet = workbook.create_sheet("Data")
    for row in (["Readings, north site"], [], [None, None, "b", "a"], [None, None, -1.25, 0.5], [None, None, 3, 2]):
        sheet.append(row)
    workbook.save("d.xlsx")
    assert values("d.xlsx") == RIGHT
    sheet["D5"] = "two"
    workbook.save("d.xlsx")
    with pytest.raises(qknit.InputError, match=r"row 5, column 4 \('a'\)"):
        values("d.xlsx")


def test_numpy_files_without_names_and_with_fields():
    np.savez("unnamed.npz", ROWS)
    np.save("fields.npy", np.rec.fromarrays([ROWS[:, 1], ["n", "s"], ROWS[:, 0]], names="b,site,a"))
    assert values("unnamed.npz") == RIGHT
    assert values("fields.npy") == RIGHT


def test_a_pipe():
    Path("p.qk").write_text(TEXT)
    content = io.BytesIO()
    np.save(content, ROWS)
    command = [sys.executable, "-m", "qknit", "run", "p.qk", "--data", "-", "--max-qubits", "1", "--json"]
    done = subprocess.run(command, input=content.getvalue(), capture_output=True, check=True)
    assert json.loads(done.stdout)["values"] == RIGHT


CUT_VALUE = """
const E = [[0, 1]]
const weights = [1]
qubits q[3]
x q[0]
observe cut = sum(k in 0..len(E), weights[k] * (1 - Z(q[E[k, 0]], q[E[k, 1]])) / 2) + 100 * len(q)
"""


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("e.csv", "source,target\n0,1\n1,2\n0,2\n"),
        ("e.txt", "# a triangle\n0 1 {}\n1 2 {}\n0 2 {}\n"),
        ("e.csv", "0,1,2\n1,2,0.5\n0,2,0.5\n"),
        ("e.json", '{"edges": [[0, 1], [1, 2], [0, 2]]}'),
    ],
)
@pytest.mark.parametrize("weights", ["1,10,0.5\n", "weight\n1\n10\n0.5\n"])
def test_a_constant_from_a_file(name, content, weights, cli):
    settings = ["--set", f"E=@{written(content, name)}", "--set", f"weights=@{written(weights, 'w.csv')}"]
    assert cli("run", written(CUT_VALUE, "p.qk"), *settings, "--json").json == {"values": {"cut": pytest.approx(301.5)}}


MODEL = "qubits q[1]; input a; input b; param t[2] = 0.1; ry(t[0] * a + t[1] - b / 3) q; observe z = Z(q)"


def test_training_and_prediction_find_the_columns_and_a_run_uses_the_trained_angles(cli):
    a, b = np.random.default_rng(0).uniform(0, 1, (2, 40))
    frame = pd.DataFrame({"name": [f"s{k}" for k in range(40)], "b": b, "y": np.cos(a + 0.5 - b / 3), "a": a})
    frame.to_csv("d.csv", index=False)
    training = [
        "--target",
        "y",
        "--optimizer",
        "lbfgs",
        "--freeze",
        "scale",
        "--freeze",
        "bias",
        "--dtype",
        "complex128",
    ]
    assert cli("train", written(MODEL, "p.qk"), "--data", "d.csv", *training, "-o", "m.qkz").status == 0

    model = qknit.Model.load("m.qkz")
    slope, shift = model.params["t"]
    assert abs(slope - 0.1) > 0.3
    predictions = model.predict({"a": a, "b": b})
    assert cli("predict", "m.qkz", "--data", "d.csv", "--json").json["predictions"] == pytest.approx(predictions)
    assert model.predict(frame[["b", "a"]]) == pytest.approx(predictions)

    right = {"z": pytest.approx(np.cos(slope * a + shift - b / 3))}
    assert cli("run", "m.qkz", "--data", "d.csv", "--json").json["values"] == right
    assert cli("run", "p.qk", "--params", "m.qkz", "--data", "d.csv", "--json").json["values"] == right
    assert values("d.csv", MODEL, params="m.qkz") == right


def test_a_run_says_what_it_leaves_out_of_a_model(caplog):
    model = qknit.Model(qknit.parse(MODEL))
    model.fit(10 * ROWS, [0.3, 0.6], epochs=1, scale_inputs=(0, 1), task="regression")
    model.save("m.qkz")
    qknit.load("m.qkz")
    assert "not its scaling of the inputs" in caplog.text
