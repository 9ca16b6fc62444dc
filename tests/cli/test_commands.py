import json
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

from qknit.cli import progress_bar
from tests.places import EXAMPLES

BELL, RING = EXAMPLES / "bell.qk", EXAMPLES / "ring.qk"


def test_check(cli):
    summary = cli("check", RING, "--set", "n=20", "--blocks", 8, "--json").json
    assert [fragment["qubits"] for fragment in summary["fragments"]] == [8, 8, 4]
    assert (summary["qubits"], summary["params"]) == (20, {"theta": [4, 3, 20]})
    assert "2 of 6 qubits" in cli("check", RING).out


def test_run_gives_every_kind_of_answer(cli):
    assert cli("run", BELL, "--json").json == {"values": pytest.approx({"zz": 1, "xx": 1, "yy": -1})}
    asked = ["--observe", "Z0", "--amplitude", "11", "--marginal", "1", "--sample", 50]
    answer = cli("run", BELL, *asked, "--json").json
    assert answer["amplitudes"]["11"] == pytest.approx([0.5**0.5, 0])
    assert answer["probabilities"] == pytest.approx({"0": 0.5, "1": 0.5})
    assert answer["counts"]["00"] + answer["counts"]["11"] == 50
    assert "0.707106781187 + 0i" in cli("run", BELL, *asked).out


def test_data_and_parameters_come_from_any_kind_of_file(cli):
    Path("p.qk").write_text("qubits q[1]; param t; input x[2]; ry(t + x[0] - x[1]) q; observe z = Z(q)")
    rows = np.array([[0.5, 0.1], [0.2, 0.9]])
    Path("t.json").write_text('{"t": 1}')
    np.savez("t.npz", t=1)
    np.savetxt("x.csv", rows, delimiter=",")
    np.savetxt("x.tsv", rows, delimiter="\t", header="a\tb")
    np.save("x.npy", rows)
    np.savez("x.npz", x=rows)
    Path("x.json").write_text(json.dumps({"x": rows.tolist()}))
    for data, params in zip(("csv", "tsv", "npy", "npz", "json"), ("json", "npz") * 3, strict=False):
        answer = cli("run", "p.qk", "--data", f"x.{data}", "--params", f"t.{params}", "--json").json
        assert answer["values"]["z"] == pytest.approx(np.cos([1.4, 0.3]))
    np.save("one.npy", rows[:1])
    assert cli("run", "p.qk", "--data", "one.npy", "--params", "t.json", "--json").json["values"]["z"] == pytest.approx(
        np.cos(1.4)
    )


def test_one_seed_gives_one_result(cli):
    first, again, other = (cli("run", RING, "--rows", 30, "--seed", seed).out for seed in (1, 1, 2))
    assert first == again != other
    assert "10 more rows" in first


def test_compile_and_convert_keep_the_answers(cli):
    assert cli("compile", RING, "--set", "n=8", "--observe", "Z0 X3", "--amplitude", "0" * 8, "-o", "r.qkz").status == 0
    assert cli("run", "r.qkz").out == cli("run", RING, "--set", "n=8", "--observe", "Z0 X3", "--amplitude", "0" * 8).out
    assert "kept as comments" in cli("convert", BELL, "-o", "b.qasm").err
    assert cli("convert", "b.qasm", "-o", "b.qk").status == 0
    assert cli("run", "b.qk", "--observe", "YY", "--json").json["values"] == pytest.approx({"YY": -1})


def test_a_damaged_or_newer_archive_says_so(cli):
    cli("compile", BELL, "-o", "b.qkz")
    Path("cut.qkz").write_bytes(Path("b.qkz").read_bytes()[:200])
    assert "damaged" in cli("run", "cut.qkz").err
    with zipfile.ZipFile("new.qkz", "w") as archive:
        archive.writestr("manifest.json", '{"kind": "plan", "format_version": 99}')
    assert "format version 99, which is newer" in cli("run", "new.qkz").err


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["run", EXAMPLES / "bel.qk"], 2, "no such file. Did you mean 'bell.qk'"),
        (["run", EXAMPLES], 2, "cannot be read"),
        (["run", BELL, "--set", "n"], 2, "NAME=VALUE"),
        (["run", BELL, "--threads", "x"], 2, "--threads"),
        (["run", BELL, "--memory", "1B"], 3, "memory limit"),
        (["convert", BELL, "-o", BELL], 2, "also an input"),
        (["convert", BELL, "-o", "b.txt"], 2, "must end in .qk or .qasm"),
        (["compile", BELL, "-o", "missing/b.qkz"], 2, "no folder"),
    ],
)
def test_failures_have_a_status_and_a_message(cli, arguments, status, message):
    outcome = cli(*arguments, "--json")
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err


@pytest.mark.parametrize("terminal", [False, True])
def test_long_work_shows_its_progress(terminal, capsys, monkeypatch):
    monkeypatch.setattr(progress_bar, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress_bar, "_LINE_SECONDS", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    seen = ""
    with progress_bar.progress_bar("contracting", 4) as advance:
        advance(1)
        for _ in range(3000):
            if "25%" in (seen := seen + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "contracting" in seen
    assert "25%" in seen


def test_importing_loads_nothing_heavy_and_sets_nothing():
    script = """
import os, sys
before = dict(os.environ)
import qknit.cli.app
assert "numpy" not in sys.modules
qknit.run
assert before == dict(os.environ)
assert not {"qiskit", "jax", "torch", "matplotlib", "quimb"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
