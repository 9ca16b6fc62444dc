"""How long the command takes to start, against importing NumPy."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import qknit
from benchmarks.harness import EXAMPLES, Row, in_turns, once

QKNIT = Path(sys.executable).with_name("qknit")


def run(*command: Any, **environment: str) -> None:
    subprocess.run(list(map(str, command)), check=True, capture_output=True, env=os.environ | environment)


def rows() -> Iterator[Row]:
    compileall.compile_dir(Path(qknit.__file__).parent, quiet=1)  # as pip does, unless the install is editable
    bell = ["run", EXAMPLES / "bell.qk"]
    ring = ["run", EXAMPLES / "ring.qk", "--set", "n=64", "--rows", 100]

    numpy, for_help, for_bell = in_turns(
        partial(run, sys.executable, "-c", "import numpy"), partial(run, QKNIT, "--help"), partial(run, QKNIT, *bell)
    )
    for name, ours in (("--help", for_help), ("run bell.qk", for_bell)):
        yield Row(f"qknit {name}", "import numpy", ours, numpy, f"{ours / numpy:.1f} times as long")

    for name, arguments in (("bell.qk", bell), ("ring.qk, 64 qubits, 100 rows", ring)):
        with tempfile.TemporaryDirectory() as no_kernels:
            command = partial(run, QKNIT, *arguments, NUMBA_CACHE_DIR=no_kernels)
            first, _ = once(command)
            second, _ = once(command)
        yield Row(f"the very first run, with no kernel compiled: {name}", "the second run", first, second)
