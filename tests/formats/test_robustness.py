"""Files as people save them, damaged files, limits, and faults of the machine."""

import errno
import json
import os
import re
import signal
import subprocess
import sys
import zipfile
import zlib
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import qknit
from qknit.formats import limits
from qknit.formats.qk.writer import write_qk
from tests.formats.readers import SEEDS, read_inputs, read_or_refuse
from tests.places import EXAMPLES

TEXTS = {
    "qk": "# Größe\nqubits q[2]\nrx(2 * 3 - 1) q[0]\ncx q[0], q[1]\n",
    "qasm": 'OPENQASM 2.0; // Größe\ninclude "qelib1.inc";\nqreg q[2];\nrx(2 * 3 - 1) q[0];\ncx q[0], q[1];\n',
    "qsim": "2\n# Größe\n0 rx 0 5\n1 cx 0 1\n",
}
FORMS = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "pasted": lambda text: text.replace(" ", "\u00a0").replace("-", "−").replace("*", "×").replace('"', "”").encode(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("language", TEXTS)
def test_a_program_reads_the_same_however_it_was_saved(language, form, tmp_path):
    path = tmp_path / f"p.{language.upper()}"
    path.write_bytes(FORMS[form](TEXTS[language]))
    assert write_qk(qknit.load(path)) == "qubits q[2]\n\nrx(5) q[0]\ncx q[0], q[1]\n"


@pytest.mark.parametrize(("text", "name"), [("rx(√2) q", "square root"), ("rx(2²) q", "²"), ("h q\x1b[2J", "u+001b")])
def test_other_characters_are_named(text, name):
    with pytest.raises(qknit.InputError, match=re.escape(name)) as refusal:
        qknit.parse(f"qubits q[1]\n{text}")
    assert "\x1b" not in str(refusal.value)


def test_a_spreadsheet(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["Readings"], [], [None, "a", "b"], [0, 0.5, "-1.25"], [], [1, 2, 0.03]):
        workbook.active.append(row)
    workbook.save(tmp_path / "d.XLSX")
    np.testing.assert_array_equal(read_inputs(tmp_path / "d.XLSX"), [[0.5, -1.25], [2, 0.03]])
    workbook.active["C6"] = "=1/0"
    workbook.save(tmp_path / "d.xlsx")
    with pytest.raises(qknit.InputError, match=r"row 6, column 3 \('b'\): the cell is empty"):
        read_inputs(tmp_path / "d.xlsx")
    workbook.create_sheet("More").append([1])
    workbook.save(tmp_path / "d.xlsx")
    with pytest.raises(qknit.InputError, match="Sheet and More"):
        read_inputs(tmp_path / "d.xlsx")


@pytest.mark.parametrize("language", SEEDS)
def test_mutated_text_is_read_or_refused(language, monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 3000)
    rng = np.random.default_rng(0)
    seed_words = [re.findall(r"\w+|\s+|.", text) for text in SEEDS[language]]
    vocabulary = [*chain.from_iterable(seed_words), "1e308", "9" * 30, "0", "-"]
    tried = set()
    for _ in range(700):
        words = list(seed_words[rng.integers(len(seed_words))])
        for position in rng.integers(len(words), size=rng.integers(1, 4)):
            replacement = vocabulary[rng.integers(len(vocabulary))]
            repeats = int(rng.choice([0, 1, 1, 1, 2]))
            words[position] = replacement * repeats
        text = "".join(words)
        tried.add(text)
        read_or_refuse(language, text)
    assert len(tried) > 300


STORED = Path(__file__).with_name("version1")
OPENERS = {
    "plan": lambda path: qknit.run(qknit.load(path)).values["energy"],
    "model": lambda path: qknit.Model.load(path).predict_proba([[0.3, -0.2]])[0, 1],
    "shadow": lambda path: qknit.Shadow.load(path).estimate("X0 Y2").values["X0 Y2"],
}


@pytest.mark.parametrize("kind", OPENERS)
def test_files_of_format_version_1_open_whole(kind):
    assert OPENERS[kind](STORED / f"{kind}.qkz") == pytest.approx(
        json.loads((STORED / "values.json").read_text())[kind], abs=1e-6
    )


def test_an_exported_folder_of_format_version_1_reconstructs():
    assert qknit.reconstruct(STORED / "export").values["o"] == pytest.approx(
        json.loads((STORED / "values.json").read_text())["export"]
    )


def scrambled(value, rng):
    """JSON with one part, at any depth, replaced by something else."""
    keys = []
    if isinstance(value, dict):
        keys = list(value)
    elif isinstance(value, list):
        keys = range(len(value))
    if not keys or rng.random() < 0.15:
        return [None, -1, 7, 0.5, "x", [], {}, [[]], True][rng.integers(9)]
    key = keys[rng.integers(len(keys))]
    value[key] = scrambled(value[key], rng)
    return value


def write_damaged(original, path, trial, rng):
    """Copy an archive with damage that goes by turns: to the zip file itself, to its manifest, or to any member."""
    with zipfile.ZipFile(original) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    damages_zip = trial % 4 == 0
    name = list(members)[rng.integers(len(members))]
    data = bytearray(original.read_bytes() if damages_zip else members[name])
    data[rng.integers(len(data))] = rng.integers(256)
    if damages_zip:
        path.write_bytes(data[: rng.integers(len(data) // 2, 2 * len(data))])  # sometimes cut short as well
        return

    if trial % 2:
        members["manifest.json"] = json.dumps(scrambled(json.loads(members["manifest.json"]), rng))
    else:
        members[name] = data
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)


@pytest.mark.parametrize("kind", OPENERS)
def test_a_damaged_archive_opens_or_is_refused(kind, tmp_path):
    rng = np.random.default_rng(0)
    path = tmp_path / "d.qkz"
    refused = 0
    for trial in range(240):
        write_damaged(STORED / f"{kind}.qkz", path, trial, rng)
        try:
            with np.errstate(all="ignore"):
                OPENERS[kind](path)
        except qknit.QknitError:
            refused += 1
        except KeyError as error:  # an observable was renamed, which only this test's own lookup minds
            assert error.args == ("energy",)  # noqa: PT017
    assert refused > 60


@pytest.mark.parametrize(
    ("limit", "size", "text"),
    [
        ("FILE_BYTES", 20, "qubits q[1]" + " " * 30),
        ("TERMS", 100, "qubits q[22]; observe o = sum(i in 0..11, X(q[i])) * sum(i in 11..22, X(q[i]))"),
        (
            "STEPS",
            None,
            "qubits q[1]; gate g0 w { x w }\n"
            + "".join(f"gate g{k + 1} w {{ g{k} w; g{k} w }}\n" for k in range(60))
            + "g60 q",
        ),
        ("ARRAY_ENTRIES", None, "param t[10 ** 6, 10 ** 6]"),
        ("ANGLE_SIZE", None, "qubits q[1]; param t; rx(" + " * ".join("t" * 500) + ") q"),
    ],
    ids=lambda value: value if str(value).isupper() else "",
)
def test_past_a_limit_the_refusal_says_so(limit, size, text, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, size or getattr(limits, limit))
    (tmp_path / "p.qk").write_text(text)
    with pytest.raises(qknit.LimitError, match="limit of"):
        qknit.load(tmp_path / "p.qk")


def test_an_archive_is_not_unpacked_past_the_limit(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "bomb.qkz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", " " * 10**6)
    monkeypatch.setattr(limits, "DATA_BYTES", 10**5)
    with pytest.raises(qknit.LimitError, match="unpacked"):
        qknit.load(tmp_path / "bomb.qkz")


def test_a_full_disk_leaves_the_earlier_file_whole(cli, monkeypatch):
    cli("compile", EXAMPLES / "bell.qk", "-o", "p.qkz")
    before = Path("p.qkz").read_bytes()

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    outcome = cli("compile", EXAMPLES / "cascade.qk", "-o", "p.qkz")
    assert (outcome.status, os.listdir(), Path("p.qkz").read_bytes()) == (2, ["p.qkz"], before)
    assert "p.qkz: cannot be written: No space left" in outcome.err


def start(*arguments, **environment):
    """Start the command line in a process of its own."""
    command = [sys.executable, "-m", "qknit", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=os.environ | environment
    )


@pytest.mark.slow
def test_two_processes_share_a_cache(tmp_path):
    runs = [
        start("run", EXAMPLES / "ring.qk", "--set", "n=30", "--rows", 2000, "--json", QKNIT_CACHE=str(tmp_path))
        for _ in range(2)
    ]
    first, second = (json.loads(run.communicate()[0])["values"]["parity"] for run in runs)
    assert first == pytest.approx(second)
    assert [bool(json.loads(path.read_text())["path"]) for path in (tmp_path / "plans").iterdir()] == [True]


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
def test_a_process_that_is_stopped_while_it_trains_leaves_a_model_that_resumes(stop, cli, request):
    command = [
        "reduce",
        EXAMPLES / "ring.qk",
        "--set",
        "n=6",
        "--blocks",
        3,
        "--terms",
        2,
        "--rows",
        64,
        "--json",
        "-o",
        "m.qkz",
    ]
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass on "ignore"
    process = start(*command, "--epochs", 10**6)
    signal.signal(signal.SIGINT, handler)
    request.addfinalizer(process.kill)
    while process.poll() is None and not (Path("m.qkz").exists() and len(qknit.Model.load("m.qkz").history) > 5):
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.05)
    process.send_signal(stop)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop), errors
    assert "Traceback" not in errors
    assert ("add --resume" in errors) == (stop == signal.SIGINT)
    epochs = len(qknit.Model.load("m.qkz").history) + 1
    assert cli(*command, "--epochs", epochs, "--resume").json["epochs"] == epochs


def test_users_names_stay_text(cli):
    Path("p.qk").write_text(
        "qubits measure[1]; param gate; gate while = [[0, 1], [1, 0]]; while measure; ry(gate) measure"
    )
    cli("convert", "p.qk", "-o", "p.qasm")
    assert qknit.run(qknit.load("p.qasm"), observe="Z", params={"gate_2": 0}).values["Z"] == pytest.approx(-1)
    Path("d.csv").write_text("x,y\n" + "0,[bold]<a>\x1b[2J\n1,@b\n" * 9)
    Path("m.qk").write_text("qubits q[1]; input x; ry(x) q; observe z = Z(q)")
    cli("train", "m.qk", "--data", "d.csv", "--target", "y", "--epochs", 1, "-o", "m.qkz")
    assert cli("predict", "m.qkz", "--data", "d.csv").out.splitlines()[:2] == ["[bold]<a>\\x1b[2J", "@b"]


def test_ctrl_c_in_the_middle_of_a_save_is_raised_once_the_file_is_whole(monkeypatch, request):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    compressor = zlib.compressobj

    def interrupted_compressor(*arguments):
        signal.raise_signal(signal.SIGINT)
        return compressor(*arguments)

    plan = qknit.compile(qknit.parse("qubits q[1]; x q"), observe="Z0")
    monkeypatch.setattr(zlib, "compressobj", interrupted_compressor)
    with pytest.raises(KeyboardInterrupt):
        plan.save("flip.qkz")
    assert qknit.run(qknit.load("flip.qkz")).values == {"Z0": -1.0}
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
