"""What the tests and the docstrings' examples share."""

import os
from importlib.util import find_spec

import pytest

# An adapter's docstrings can be run only where its framework is installed.
collect_ignore = ["qknit/__main__.py", "tests/formats/fuzz.py"]
collect_ignore += [
    f"qknit/interop/{name}{suffix}"
    for name in ("jax", "pennylane", "qiskit", "quimb", "sklearn", "torch")
    for suffix in ("", ".py")
    if find_spec(name) is None
]


def pytest_configure():
    os.environ["QKNIT_CACHE"] = ""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads spin, which starves the other test process


@pytest.fixture(autouse=True)
def files_are_written_in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
