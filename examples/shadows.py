"""Fragment shadows: figures 4 to 7 of Chen, Saleem and Perlin (2022) drawn again, and a table of the estimators.

Usage: python examples/shadows.py [table] [noisy] [figures]
"""

import logging
import sys
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import qknit

CLUSTERED = Path(__file__).with_name("clustered.qk").read_text()
CASCADE = """const seed = 0; const fragments = 1; qubits q[13]
for k in 0..12 { if k > 0 and k % (12 // fragments) == 0 { cut q[k] }; haar(100 * seed + k) q[k], q[k + 1] }"""
WEIGHTS, FRAGMENTS, SHOTS, STRINGS = (1, 3, 5, 7, 9), (1, 2, 3, 4, 6, 12), 12_000, 25


def clustered(seed: int, cut: bool = True) -> qknit.Program:
    return qknit.parse(CLUSTERED if cut else CLUSTERED.replace("cut q", "# cut q"), {"seed": seed})


def cascade(seed: int, fragments: int) -> qknit.Program:
    return qknit.parse(CASCADE, {"seed": seed, "fragments": fragments})


def strings(weight: int, seed: int) -> list[str]:
    rng = np.random.default_rng([weight, seed])
    return [" ".join(f"{rng.choice([*'XYZ'])}{q}" for q in rng.choice(12, weight, False)) for _ in range(STRINGS)]


def trial(
    program: qknit.Program,
    seed: int,
    shots: int = SHOTS,
    weights: Sequence[int] = WEIGHTS,
    estimator: str = "mean",
    device: Any = None,
) -> np.ndarray:
    """The truth, the estimate and whether it was never observed; each of shape (weights, strings)."""
    asked = [word for weight in weights for word in strings(weight, seed)]
    distinct = sorted(set(asked))
    truth = qknit.run(program, observe=distinct).values
    found = qknit.shadows(program, shots, seed=seed, device=device).estimate(distinct, estimator=estimator)
    columns = [(truth[word], found.values[word], word in found.unobserved) for word in asked]
    return np.transpose(columns).reshape(3, len(weights), STRINGS)


def trials(make: Callable[[int], qknit.Program], circuits: int = 10, **options: Any) -> np.ndarray:
    return np.concatenate([trial(make(seed), seed, **options) for seed in range(circuits)], axis=2)


def error(outcome: np.ndarray) -> np.ndarray:
    return np.abs(outcome[1] - outcome[0]).mean(axis=1)


def row(name: str, figures: Iterable[float]) -> None:
    print(f"| {name} | {' | '.join(f'{figure:.2g}' for figure in figures)} |", flush=True)


def header(title: str) -> None:
    row(title, WEIGHTS)
    print("| --- " * (len(WEIGHTS) + 1) + "|")


def table() -> None:
    header("Mean absolute error at weight")
    uncut = trials(lambda seed: clustered(seed, cut=False))
    row("uncut, mean", error(uncut))
    row("(the share never observed)", uncut[2].mean(axis=1))
    for estimator in ("mean", "median", "likelihood"):
        row(f"fragments, {estimator}", error(trials(clustered, estimator=estimator)))
    row("always answering 0", np.abs(uncut[0]).mean(axis=1))


def noisy() -> None:
    """The likelihood fit where each measured bit is wrong 2 % of the time. Without bias the slope would be 1."""
    from qiskit_aer.noise import NoiseModel, ReadoutError
    from qiskit_aer.primitives import SamplerV2

    from qknit.interop.qiskit import Device

    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.02, 0.98]]))
    sampler = SamplerV2(seed=0, options={"backend_options": {"noise_model": noise}})
    header("The likelihood fit at weight")
    for name, device in (("ideal", None), ("2 % read-out error", Device(sampler))):
        outcome = trials(clustered, 2, estimator="likelihood", device=device)
        row(f"{name}: mean absolute error", error(outcome))
        row(f"{name}: slope against the truth", (outcome[0] * outcome[1]).sum(axis=1) / (outcome[0] ** 2).sum(axis=1))


def figures(path: str = "shadows.png") -> None:
    figure = Figure((13, 6.2), layout="constrained")
    axes, amounts = figure.subplots(2, 4), (750, 3000, 12_000, 48_000)
    for cut, label in ((True, "3 fragments"), (False, "uncut")):
        make = lambda seed, cut=cut: clustered(seed, cut)  # noqa: E731
        by_shots = np.concatenate([trials(make, 4, shots=shots, weights=[9]) for shots in amounts], axis=1)
        for column, (places, outcome) in enumerate(((amounts, by_shots), (WEIGHTS, trials(make, 4)))):
            axes[0, column].plot(places, error(outcome), "o-", label=label)
            axes[1, column].plot(places, outcome[2].mean(axis=1), "o-", label=label)
            if not cut:  # an answer that no snapshot supports counts as an error of 1
                penalised = np.where(outcome[2], 1, np.abs(outcome[1] - outcome[0])).mean(axis=1)
                axes[0, column].plot(places, penalised, "o-", label="uncut, penalised")
    for (line, name), column in product(enumerate(("4: absolute error", "5: share never observed")), (0, 1)):
        where = (("shots, at weight 9", "log"), ("weight, at 12,000 shots", "linear"))[column]
        axes[line, column].set(title=name, xlabel=where[0], xscale=where[1])
    for shots, own, title in ((SHOTS, axes[0, 2], "6: cascade, 12,000 shots"), (240, axes[1, 3], "7: 240 shots")):
        errors = [error(trials(lambda s, n=n: cascade(s, n), 4, shots=shots, weights=(3, 6, 9))) for n in FRAGMENTS]
        own.plot(FRAGMENTS, errors, "o-", label=[f"weight {weight}" for weight in (3, 6, 9)])
        own.set(title=title, xlabel="fragments", ylabel="absolute error", yscale="log")
    for key, own, title in (("shots", axes[0, 3], "qknit's estimate"), ("shots_bound", axes[1, 2], "7: theorem 4.1")):
        for weight in (3, 6, 9, 12):
            costs = [qknit.cost(cascade(0, n), observe=strings(weight, 0)[0], method="shadows") for n in FRAGMENTS]
            own.plot(FRAGMENTS, [getattr(cost, f"log10_{key}") for cost in costs], "o-", label=f"weight {weight}")
        own.set(title=title, xlabel="fragments", ylabel="log₁₀ shots for ε = 0.01")
    for own in axes.flat:
        own.legend(frameon=False, fontsize=8)
    figure.savefig(path, dpi=90)
    print(f"wrote {path}")


if __name__ == "__main__":
    logging.getLogger("qknit").setLevel(logging.ERROR)  # strings that were never observed are counted here
    for part in sys.argv[1:] or ["table", "noisy", "figures"]:
        {"table": table, "noisy": noisy, "figures": figures}[part]()
