"""Runs the benchmarks that are named, or all of them, and prints one Markdown table."""

import argparse
import os
import platform
from importlib import import_module, metadata
from pathlib import Path

from benchmarks.harness import Row

BENCHMARKS = (
    "training",
    "ring",
    "cutreg",
    "chemistry",
    "cutting",
    "shadows",
    "qasmbench",
    "reading",
    "deep",
    "samples",
    "amplitudes",
    "search",
    "scaling",
    "estimates",
    "cluster",
    "start",
)
PACKAGES = (
    "qknit",
    "numpy",
    "numba",
    "quimb",
    "cotengra",
    "kahypar",
    "qiskit",
    "qiskit-aer",
    "jax",
    "qiskit-addon-cutting",
    "pennylane",
    "pennylane-lightning",
    "tensorcircuit-ng",
    "qulacs",
    "qsimcirq",
)


def figure(value: float, unit: str) -> str:
    return f"{value * 1000:.3g} ms" if unit == "s" and value < 1 else f"{value:.3g} {unit}".strip()


def line(row: Row) -> str:
    ratio = row.ours / row.theirs if "/s" in row.unit else row.theirs / row.ours
    shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
    cells = (row.workload, row.peer, figure(row.ours, row.unit), figure(row.theirs, row.unit), shown, row.note)
    return f"| {' | '.join(cells)} |"


def machine() -> str:
    listing = Path("/proc/cpuinfo")
    names = [text for text in listing.read_text().splitlines() if "model name" in text] if listing.exists() else []
    installed = {package.name.lower().replace("_", "-"): package.version for package in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    processor = names[0].split(": ")[1] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()}; there are {', '.join(BENCHMARKS)}")
    os.environ["QKNIT_CACHE"] = ""  # every plan is searched for afresh
    print(machine(), "", "| Workload | Peer | qknit | Peer's | Ratio | Notes |", "|" + " --- |" * 6, sep="\n")
    for name in names:
        try:
            for row in import_module(f"benchmarks.{name}").rows():
                print(line(row), flush=True)
        except (ImportError, FileNotFoundError) as error:
            print(f"| {name} | | | | | skipped: {error} |")


if __name__ == "__main__":
    main()
