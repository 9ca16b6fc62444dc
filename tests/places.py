"""Where the tests find files.

The language's own test programs are in tests/programs. The public circuits and their reference values lie beside the
checkout, in ../shared/circuits, and the tests that read them are skipped where they are absent.
"""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
PROGRAMS = ROOT / "tests" / "programs"
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(not (SHARED / "circuits").is_dir(), reason="../shared/circuits is absent")


def each_program(folder):
    """Run a test once for each ``path`` of a .qk program in this folder of tests/programs."""
    paths = sorted((PROGRAMS / folder).glob("*.qk"))
    assert paths, f"there are no programs in {PROGRAMS / folder}"  # pytest would only skip the test
    return pytest.mark.parametrize("path", paths, ids=[path.stem for path in paths])


def shared_rows(name):
    """Run a test once for each ``row`` of a file of reference values for the public circuits."""
    path = SHARED / "circuits" / name
    rows = []
    if path.exists():
        rows = [json.loads(line) for line in path.read_text().splitlines()]
    return pytest.mark.parametrize("row", rows, ids=[row["file"] for row in rows])
