"""Bias, coverage, `epsilon` and the forecast, on every case of the tests' family and for every method that measures.

Run it as ``python -m benchmarks.error_bars``. It prints a line for each case, and then the manual's table.
"""

import argparse
import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import qknit
from tests.methods.family import FAMILY, error_of_plain_sampling, sample, shots_needed

METHODS = ("quasi", "hadamard", "shadows")
SHOTS = (50, 500, 10_000)
# A case gets the first of these that takes at most so many shots. Every snapshot is a circuit to simulate.
EPSILONS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)
MOST_SHOTS = {"quasi": 10**9, "hadamard": 10**9, "shadows": 50_000}


class Figures(NamedTuple):
    """Of one method on one case."""

    biases: list[float]  # at each number of shots and then with epsilon, in standard errors of the mean of the runs
    coverages: list[float]  # likewise: the share of runs within two errors of the truth
    against_plain: list[float]  # at each number of shots: the scatter, over that of plain sampling
    epsilon: float
    scatter_at_epsilon: float  # over epsilon
    shots_spent: float  # with epsilon, over those needed
    forecast: float  # over the shots needed


def measure(name: str, method: str, seeds: int) -> Figures | None:
    """None if the method refuses the case."""
    program = qknit.parse(FAMILY[name])
    try:
        samples = [sample(program, method, seeds, shots=shots) for shots in SHOTS]
    except qknit.LimitError:
        return None
    against_plain = [runs.rms / error_of_plain_sampling(program, n) for runs, n in zip(samples, SHOTS, strict=True)]

    for epsilon in EPSILONS:
        forecast = qknit.cost(program, method=method, epsilon=epsilon).shots
        if forecast <= MOST_SHOTS[method]:
            break
    aimed = sample(program, method, seeds, epsilon=epsilon)
    needed = shots_needed(program, method, epsilon, forecast, seeds)
    return Figures(
        biases=[runs.bias for runs in (*samples, aimed)],
        coverages=[runs.coverage for runs in (*samples, aimed)],
        against_plain=against_plain,
        epsilon=epsilon,
        scatter_at_epsilon=aimed.rms / epsilon,
        shots_spent=aimed.shots.mean() / needed,
        forecast=forecast / needed,
    )


def case_line(name: str, method: str, figures: Figures) -> str:
    cells = [f"{name:26}{method:9}"]
    for field, numbers in figures._asdict().items():
        cells.append(f"{field} {' '.join(f'{number:.2f}' for number in np.atleast_1d(numbers))}")
    return " | ".join(cells)


def table_line(label: str, field: str, summary: Callable[[np.ndarray], str], columns: Sequence[list[Figures]]) -> str:
    cells = [summary(np.ravel([getattr(figures, field) for figures in column])) for column in columns]
    return f"| {label} | {' | '.join(cells)} |"


def span(numbers: np.ndarray) -> str:
    return f"{np.median(numbers):.2f} ({numbers.min():.2f} to {numbers.max():.2f})"


def bias_summary(numbers: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(numbers**2)):.2f} ({np.abs(numbers).max():.1f})"


def start_worker() -> None:
    threadpool_limits(1)
    logging.getLogger("qknit").setLevel(logging.ERROR)  # few snapshots leave strings unobserved, in every run


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.error_bars", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help="default: all")
    parser.add_argument("--method", action="append", choices=METHODS, help="repeats; default: all")
    parser.add_argument("--seeds", type=int, default=200, help="runs for each figure")
    arguments = parser.parse_args()
    methods = arguments.method or METHODS
    os.environ["QKNIT_CACHE"] = ""

    columns: dict[str, list[Figures]] = {method: [] for method in methods}
    jobs = list(product(methods, arguments.names or FAMILY))
    method_of_job, name_of_job = zip(*jobs, strict=True)
    with ProcessPoolExecutor(initializer=start_worker) as pool:
        measured = pool.map(partial(measure, seeds=arguments.seeds), name_of_job, method_of_job)
        for (method, name), figures in zip(jobs, measured, strict=True):
            if figures is None:
                print(f"{name:26}{method:9} | refused")
                continue
            columns[method].append(figures)
            print(case_line(name, method, figures), flush=True)

    print(f"\n| | {' | '.join(f'`{method}`' for method in methods)} |\n|{' --- |' * (1 + len(methods))}")
    for label, field, summary in (
        ("Bias, in errors of the mean of the runs: root mean square (largest)", "biases", bias_summary),
        ("Share of runs within two errors of the truth", "coverages", span),
        ("Scatter with `--epsilon`, over ε", "scatter_at_epsilon", span),
        ("Shots spent with `--epsilon`, over those needed", "shots_spent", span),
        ("Forecast, over the shots needed", "forecast", span),
        ("Scatter, over that of plain sampling", "against_plain", span),
    ):
        print(table_line(label, field, summary, list(columns.values())))


if __name__ == "__main__":
    main()
